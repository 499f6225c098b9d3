//! Repeats the host's writes to mapped memory, without pasting a captured shader's answer over the replay's unseen.

use std::borrow::Cow;
use std::ops::Range;

use trace_format::container::{Certainty, HostWrite};

use super::Device;
use super::addresses::Towards;
use crate::stop::{Result, bad_trace};

/// Bytes in which this device had written something else than an uncertain write holds.
#[derive(Default)]
pub struct Uncertain {
    overwritten: u64,
    kept: u64,
    /// Bytes that this device had left as they were.
    filled: u64,
    first_call: Option<u64>,
}

impl Device {
    /// Where a write that is surely the host's may be put as it is, in place of [`Self::host_write`].
    pub fn place_of_write(&self, memory: u64, range: Range<u64>) -> Option<&mut [u8]> {
        self.memory.allocations.get(&memory).filter(|_| self.addresses.is_empty())?.only_place(range)
    }

    pub fn host_write(&mut self, write: &HostWrite) -> Result {
        if write.certainty != Certainty::Host {
            // SAFETY: the device is alive.
            unsafe { self.settle(|_| Ok(true)) }?;
        }
        let end = write.offset.checked_add(write.bytes.len() as u64);
        let found =
            self.memory.allocations.get_mut(&write.memory).zip(end).filter(|(allocation, end)| *end <= allocation.size);
        let (allocation, end) = found.ok_or_else(|| bad_trace("a write reaches beyond its memory"))?;
        // SAFETY: the device is alive.
        unsafe { allocation.mirror(&self.functions, &self.memory.allocator, u32::MAX) }?;

        // A write may hold only the half of an address that changed, so it is widened to whole words.
        let (translates, unit) = (!self.addresses.is_empty(), self.addresses.unit());
        let range = if translates {
            write.offset / unit * unit..end.saturating_add(end.wrapping_neg() % unit).min(allocation.size)
        } else {
            write.offset..end
        };
        let for_replay = |bytes| {
            if !translates {
                return Cow::Borrowed(bytes);
            }
            let mut whole = allocation.read(range.clone());
            self.addresses.translate(&mut whole, Towards::Capture);
            whole[(write.offset - range.start) as usize..][..write.bytes.len()].copy_from_slice(bytes);
            self.addresses.translate(&mut whole, Towards::Replay);
            Cow::Owned(whole)
        };
        let new = for_replay(write.bytes);
        if write.certainty == Certainty::Host {
            allocation.write(range.start, &new);
            return Ok(());
        }

        let (before, now) = (for_replay(write.before), allocation.read(range.clone()));
        let mut start = None;
        for (index, ((new_word, before), now)) in new.chunks(4).zip(before.chunks(4)).zip(now.chunks(4)).enumerate() {
            let tally = match () {
                _ if new_word == before || new_word == now => None,
                _ if now == before => Some((&mut self.uncertain.filled, true)),
                _ if write.certainty == Certainty::Uncertain => Some((&mut self.uncertain.overwritten, true)),
                // The captured bytes may be those of a shader that was halfway.
                _ => Some((&mut self.uncertain.kept, false)),
            };
            let pastes = tally.is_some_and(|(count, pastes)| {
                *count += new_word.len() as u64;
                self.uncertain.first_call =
                    self.uncertain.first_call.or(self.host.outlet.shared.running().map(|it| it.0));
                pastes
            });
            match (pastes, start) {
                (true, None) => start = Some(4 * index),
                (false, Some(from)) => {
                    allocation.write(range.start + from as u64, &new[from..4 * index]);
                    start = None;
                }
                _ => {}
            }
        }
        start.into_iter().for_each(|from| allocation.write(range.start + from as u64, &new[from..]));
        Ok(())
    }

    pub fn report_uncertain_writes(&mut self) {
        let Uncertain { overwritten, kept, filled, first_call } = std::mem::take(&mut self.uncertain);
        let cases = [
            (overwritten, "this device had written something else, and the captured bytes replaced it"),
            (kept, "this device had written something else, which was kept"),
            (filled, "this device had written nothing, and the captured bytes were used"),
        ];
        for (bytes, what) in cases.into_iter().filter(|(bytes, _)| *bytes > 0) {
            self.host.outlet.note(format!(
                "uncertain writes: at capture, either the host or a shader changed mapped memory; in {bytes} bytes of it \
                 {what} (from call {} on)",
                first_call.unwrap_or(0)
            ));
        }
    }
}
