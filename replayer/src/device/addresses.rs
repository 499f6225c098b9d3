//! Translates device addresses wherever the host passed them.
//!
//! In untyped bytes, any aligned 64-bit word that lies within a buffer whose address the program took counts as one.

use ash::vk;
use rangemap::RangeMap;
use rustc_hash::FxHashMap;
use trace_format::View;

use super::{Device, Step, hooks};
use crate::stop::Result;

hooks! {
    GetBufferDeviceAddress => |device, step| {
        let buffer = step.args.args().field("pInfo").field("buffer").u64();
        let (captured, replayed) = both(device, step)?;
        device.addresses.insert(captured, device.memory.buffer_size(buffer), replayed);
        Ok(())
    },
    GetAccelerationStructureDeviceAddressKHR => |device, step| {
        let (captured, replayed) = both(device, step)?;
        device.addresses.structures.insert(captured, replayed);
        device.addresses.structures_back.insert(replayed, captured);
        Ok(())
    },
    CmdPushConstants => |device, step| inline(device, step, |args| (args.field("offset"), args.field("pValues"))),
    CmdPushConstants2 => |device, step| inline(device, step, |args| {
        let info = args.field("pPushConstantsInfo");
        (info.field("offset"), info.field("pValues"))
    }),
    CmdUpdateBuffer => |device, step| inline(device, step, |args| (args.field("dstOffset"), args.field("pData"))),
}

/// Bytes in the handle of a ray-tracing shader group, and its alignment in a table.
pub const GROUP_HANDLE: usize = 32;
type Group = [u8; GROUP_HANDLE];

/// Which way to translate.
#[derive(Clone, Copy, PartialEq)]
pub enum Towards {
    Replay,
    Capture,
}

#[derive(Default)]
pub struct Addresses {
    /// By captured range, what to add to an address.
    forward: RangeMap<u64, u64>,
    /// By the replay's range, what to take away.
    back: RangeMap<u64, u64>,
    /// An acceleration structure's address need not lie in its buffer.
    structures: FxHashMap<u64, u64>,
    structures_back: FxHashMap<u64, u64>,
    /// The handles of shader groups that differ here, by captured handle and by the replay's.
    groups: [FxHashMap<Group, Group>; 2],
}

fn shifted(range: &std::ops::Range<u64>, shift: u64) -> Option<std::ops::Range<u64>> {
    Some(range.start.wrapping_add(shift)..range.end.wrapping_add(shift)).filter(|range| !range.is_empty())
}

impl Addresses {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.forward.is_empty() && self.structures.is_empty()
    }

    /// A range outlasts its buffer, which another may overlap, until a later one takes its place.
    fn insert(&mut self, captured: u64, size: u64, replayed: u64) {
        let (range, shift) = (captured..captured.saturating_add(size), replayed.wrapping_sub(captured));
        if let Some(there) = shifted(&range, shift).filter(|_| captured != 0 && !range.is_empty()) {
            self.forward.insert(range, shift);
            self.back.insert(there, shift);
        }
    }

    pub fn group(&mut self, captured: Group, here: Group) {
        if captured != here {
            self.groups[Towards::Replay as usize].insert(captured, here);
            self.groups[Towards::Capture as usize].insert(here, captured);
        }
    }

    /// The size and alignment of what is translated as one.
    pub fn unit(&self) -> u64 {
        if self.groups[0].is_empty() { 8 } else { GROUP_HANDLE as u64 }
    }

    /// The replay's address for a captured one. Any other number stays as it is.
    pub fn forward(&self, word: u64) -> u64 {
        // A pointer just past the end of a buffer is still that buffer's.
        let shift = || self.forward.get(&word).or_else(|| self.forward.get(&word.wrapping_sub(1)));
        self.structures.get(&word).copied().unwrap_or_else(|| word.wrapping_add(shift().copied().unwrap_or(0)))
    }

    /// The captured address for one of the replay's.
    fn back(&self, word: u64) -> u64 {
        let shift = || self.back.get(&word).or_else(|| self.back.get(&word.wrapping_sub(1)));
        self.structures_back.get(&word).copied().unwrap_or_else(|| word.wrapping_sub(shift().copied().unwrap_or(0)))
    }

    /// Translates each whole address and group handle in `bytes`, which start at a multiple of [`Self::unit`].
    pub fn translate(&self, bytes: &mut [u8], towards: Towards) {
        let one = if towards == Towards::Replay { Self::forward } else { Self::back };
        let groups = &self.groups[towards as usize];
        if !groups.is_empty() {
            bytes.as_chunks_mut().0.iter_mut().for_each(|group| *group = *groups.get(group).unwrap_or(group));
        }
        // Most words are nowhere near any address.
        let ends = [&self.forward, &self.back]
            .into_iter()
            .flat_map(|map| [map.first_range_value(), map.last_range_value()])
            .flatten();
        let known = ends.flat_map(|(range, _)| [range.start, range.end]);
        let (low, high) = known.fold((u64::MAX, 0), |(low, high), it| (low.min(it), high.max(it)));
        for word in bytes.as_chunks_mut().0 {
            let value = u64::from_le_bytes(*word);
            if (low..=high).contains(&value) || (value != 0 && !self.structures.is_empty()) {
                *word = one(self, value).to_le_bytes();
            }
        }
    }
}

/// What a call returned at capture, and what it returns now.
unsafe fn both(device: &mut Device, step: &mut Step) -> Result<(vk::DeviceAddress, vk::DeviceAddress)> {
    device.link(step)?;
    step.native::<u64>(1)?;
    Ok((step.call.result.unwrap_or(0), device.call(step.call.command, step.args.words())?))
}

/// Translates the bytes that a command carries, which `find` gives along with the offset that they are meant for.
#[inline(always)]
unsafe fn inline(device: &mut Device, step: &mut Step, find: fn(View) -> (View, View)) -> Result {
    if !device.addresses.is_empty() {
        let (offset, bytes) = find(step.args.args());
        let lead = (offset.u64() % device.addresses.unit()) as usize;
        let mut translated = [&[0; GROUP_HANDLE][..lead], bytes.bytes()].concat();
        device.addresses.translate(&mut translated, Towards::Replay);
        step.args.set_bytes(bytes.place(), &translated[lead..]);
    }
    device.pass(step)
}
