//! Stores each short `vkCmd*` call as its difference from the last call of the same command.
//!
//! A value that changes every frame and is the same for all its draws, such as the time, then cancels out, and the
//! frame is one long repeat of the frame before.

use super::layout::{only_records, take_record};
use crate::api::COMMANDS;

/// Bytes that are worked on at once. Most calls fit, so that the loop has no branch to mispredict.
const LANE: usize = 48;
/// A call of more lanes is left as it is.
const LANES: usize = 5;
/// An output has this much room beyond the records, so that a call's last lane can be written whole.
pub const SLACK: usize = LANE;

type Lane = [u64; LANE / 8];

/// A window on this is the mask of the bytes that count in a last lane.
static MASKS: [[u8; LANE]; 2] = [[0xff; LANE], [0; LANE]];

/// For each command, the lanes of its last calls in a chunk.
pub struct History(Vec<[Lane; LANES]>);

impl Default for History {
    fn default() -> History {
        History(vec![[Lane::default(); LANES]; COMMANDS.len()])
    }
}

/// The lane at the start of `bytes`, filled up with zeros.
#[inline(always)]
fn read(bytes: &[u8]) -> Lane {
    #[cold]
    fn padded(bytes: &[u8]) -> [u8; LANE] {
        let mut lane = [0; LANE];
        lane[..bytes.len()].copy_from_slice(bytes);
        lane
    }
    bytemuck::cast(if let Some(lane) = bytes.first_chunk() { *lane } else { padded(bytes) })
}

/// Works on the lane at the start of `input`, of which `len` bytes count.
#[inline(always)]
fn lane<const UNDO: bool>(input: &[u8], len: usize, last: &mut Lane, output: &mut [u8]) {
    let (mut words, mask) = (read(input), read(&MASKS.as_flattened()[LANE - len.min(LANE)..]));
    for ((word, last), mask) in words.iter_mut().zip(last).zip(mask) {
        let other = *word ^ *last;
        (*word, *last) = (other, if UNDO { other } else { *word } & mask);
    }
    // What is written beyond the call is written again by the next.
    output[..LANE].copy_from_slice(bytemuck::bytes_of(&words));
}

impl History {
    /// Forgets every call.
    pub fn clear(&mut self) {
        self.0.as_flattened_mut().as_flattened_mut().fill(0);
    }

    /// Writes to `output` the calls that only record, as far as `input` starts with whole ones. It takes differences,
    /// or with `UNDO` adds them back. Returns their bytes and their number.
    pub fn apply<const UNDO: bool>(&mut self, input: &[u8], output: &mut [u8]) -> (usize, u32) {
        let (mut at, mut count) = (0, 0);
        while let Some((id, body)) = take_record(&mut &input[at..]).filter(|(id, _)| only_records(*id)) {
            let (from, to, len) = (&input[at..], &mut output[at..], body.len());
            let lanes = &mut self.0[usize::from(id)];
            to[..4].copy_from_slice(&from[..4]);
            if len <= LANE {
                lane::<UNDO>(&from[4..], len, &mut lanes[0], &mut to[4..]);
            } else if len <= LANES * LANE {
                for (done, last) in (0..len).step_by(LANE).zip(lanes) {
                    lane::<UNDO>(&from[4 + done..], len - done, last, &mut to[4 + done..]);
                }
            } else {
                to[4..4 + len].copy_from_slice(body);
            }
            (at, count) = (at + 4 + len, count + 1);
        }
        (at, count)
    }

    /// Turns the `stored` records of a whole chunk back, at the start of `output`. None if one is cut.
    pub fn undo(&mut self, stored: &[u8], output: &mut Vec<u8>) -> Option<()> {
        self.clear();
        output.resize(output.len().max(stored.len() + SLACK), 0);
        let mut at = 0;
        loop {
            at += self.apply::<true>(&stored[at..], &mut output[at..]).0;
            if at == stored.len() {
                return Some(());
            }
            let other = at..at + 4 + take_record(&mut &stored[at..])?.1.len();
            at = other.end;
            output[other.clone()].copy_from_slice(&stored[other]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::layout::{record_header, tag};
    use super::*;
    use crate::api::cmd;

    #[test]
    fn a_repeat_becomes_zeros_and_any_calls_come_back() {
        let mut random = fastrand::Rng::with_seed(1);
        let header = record_header(cmd::CmdDraw, 3);
        let mut records = [&header[..], &[1, 2, 3], &header, &[1, 2, 4]].concat();
        for _ in 0..2000 {
            let len = random.usize(..300);
            records.extend(record_header(random.choice([cmd::CmdDraw, cmd::CmdDispatch]).unwrap(), len));
            records.extend((0..len).map(|_| random.u8(..)));
        }
        let len = records.len();
        records.extend([record_header(tag::WRITE, 4), [1; 4]].as_flattened());
        let (mut history, mut stored, mut back) = (History::default(), vec![0; records.len() + SLACK], Vec::new());
        assert_eq!(history.apply::<false>(&records, &mut stored), (len, 2002));
        assert_eq!(stored[11..14], [0, 0, 7]);
        stored.splice(len.., records[len..].iter().copied());
        history.undo(&stored, &mut back).unwrap();
        assert_eq!(back[..records.len()], records);
        assert_eq!(history.undo(&stored[..len - 1], &mut back), None);
    }
}
