//! Stores each short call as its difference from the last call of the same command.
//!
//! A value that changes every frame and is the same for all its draws, such as the time, then cancels out, and the
//! frame is one long repeat of the frame before.

use crate::api::COMMANDS;

/// A longer call is left as it is.
const LONGEST: usize = 256;
/// Bytes that are worked on at once.
const LANE: usize = 16;
/// The input is followed by this many bytes of slack, so that a call's last lane can be read whole.
pub const SLACK: usize = LANE;

/// For each length of a last lane, its bytes that count.
static MASKS: [u128; LANE + 1] = {
    let mut masks = [u128::MAX; LANE + 1];
    let mut len = 0;
    while len < LANE {
        masks[len] = (1 << (8 * len)) - 1;
        len += 1;
    }
    masks
};

/// Writes the records of `input`, which ends in [`SLACK`], to the start of `output`, which is as long. It takes
/// differences, or with `UNDO` adds them back. None if a record is cut.
pub fn apply<const UNDO: bool>(input: &[u8], output: &mut [u8]) -> Option<()> {
    // For each command, the lanes of its last calls.
    let mut history = vec![[0u128; LONGEST / LANE]; COMMANDS.len()];
    let (mut at, end) = (0, input.len().checked_sub(SLACK)?);
    let output = output.get_mut(..input.len())?;
    while at < end {
        let header = *input[at..].first_chunk::<4>()?;
        *output[at..].first_chunk_mut()? = header;
        let header = u32::from_le_bytes(header) as usize;
        let (start, len) = (at + 4, header >> 12);
        at = Some(start + len).filter(|next| *next <= end)?;
        let Some(lanes) = history.get_mut(header & 0xfff).filter(|_| len <= LONGEST) else {
            output[start..at].copy_from_slice(&input[start..at]);
            continue;
        };
        let mut from = start;
        for last in lanes {
            if from >= at {
                break;
            }
            // What is written beyond the call is written again by the next.
            let read = u128::from_le_bytes(*input[from..].first_chunk()?);
            let written = read ^ *last;
            *output[from..].first_chunk_mut()? = written.to_le_bytes();
            *last = if UNDO { written } else { read } & MASKS[(at - from).min(LANE)];
            from += LANE;
        }
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::super::layout::{record_header, tag};
    use super::*;

    #[test]
    fn a_repeat_becomes_zeros_and_any_records_come_back() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut records = [&record_header(7, 3)[..], &[1, 2, 3], &record_header(7, 3), &[1, 2, 4]].concat();
        for _ in 0..2000 {
            let len = random.usize(..300);
            records.extend(record_header(random.choice([1, 2, tag::WRITE]).unwrap(), len));
            records.extend((0..len).map(|_| random.u8(..)));
        }
        let len = records.len();
        records.extend([0; SLACK]);
        let (mut stored, mut back) = (vec![0; len + SLACK], vec![0; len + SLACK]);
        apply::<false>(&records, &mut stored).unwrap();
        assert_eq!(stored[11..14], [0, 0, 7]);
        apply::<true>(&stored, &mut back).unwrap();
        assert_eq!(back[..len], records[..len]);
        assert_eq!(apply::<true>(&stored[..len], &mut back), None);
    }
}
