//! Where the bytes of one captured allocation lie on the replay device.
//!
//! Buffers keep their captured offsets in a *mirror* of the allocation wherever the device allows it, so that those
//! which overlap still do. Any other resource gets a *block* of its own, and a host write goes to every place that
//! stands for its bytes.

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use ash::vk::{self, MemoryPropertyFlags as Flags};
use trace_format::records::Subresource;

use crate::stop::{Result, unsupported};

/// Room after a mirror, for a last resource that is larger here.
const SLACK: u64 = 64 << 10;
/// Up to this size, a buffer that cannot lie in the mirror gets a shifted mirror, which others may share.
const SMALL: u64 = 4 << 20;

/// A driver is asked for this much even if its heap is smaller: CPU drivers report less than they give.
const ALWAYS_ASKED: u64 = 4 << 30;

/// What allocating needs.
pub struct Allocator {
    pub properties: vk::PhysicalDeviceMemoryProperties,
    /// Whether buffers may have device addresses.
    pub addresses: bool,
    /// Whether the device's memory is the process's own.
    pub is_cpu: bool,
}

/// One of the replay's allocations.
pub struct Block {
    pub memory: vk::DeviceMemory,
    ty: u32,
    size: u64,
    /// Its mapping, or null.
    address: *mut u8,
    /// Whether reading the mapping is quick.
    is_cached: bool,
}

impl Block {
    /// Its bytes at `offset`, as far as there are any.
    #[allow(clippy::mut_from_ref, reason = "device memory is shared with the device in any case")]
    pub fn bytes(&self, offset: u64, len: usize) -> &mut [u8] {
        if self.address.is_null() || offset >= self.size {
            return &mut [];
        }
        // SAFETY: the range is cut to the mapping, which lasts until the block is freed.
        unsafe {
            std::slice::from_raw_parts_mut(self.address.add(offset as usize), len.min((self.size - offset) as usize))
        }
    }

    fn write(&self, offset: u64, bytes: &[u8]) {
        let to = self.bytes(offset, bytes.len());
        let len = to.len();
        to.copy_from_slice(&bytes[..len]);
    }

    fn takes(&self, needs: &vk::MemoryRequirements, offset: u64) -> bool {
        needs.memory_type_bits >> self.ty & 1 == 1
            && offset.is_multiple_of(needs.alignment.max(1))
            && offset.checked_add(needs.size).is_some_and(|end| end <= self.size)
    }
}

impl Allocator {
    fn clear(&self, bytes: &mut [u8]) {
        // Pages that were never touched are zero already, and touching them would make them take up room.
        let used = if self.is_cpu { crate::os::used_pages(bytes) } else { None };
        match used {
            Some(ranges) => ranges.into_iter().for_each(|range| bytes[range].fill(0)),
            None => bytes.fill(0),
        }
    }

    /// Memory like the captured one. If that was mappable, this is mapped, coherent and zeroed, as the layer assumes.
    pub unsafe fn allocate(&self, functions: &ash::Device, size: u64, allowed: u32, like: Flags) -> Result<Block> {
        let mappable = like.contains(Flags::HOST_VISIBLE);
        let required = if mappable { Flags::HOST_VISIBLE | Flags::HOST_COHERENT } else { Flags::empty() };
        let mut flags = vk::MemoryAllocateFlagsInfo::default().flags(vk::MemoryAllocateFlags::DEVICE_ADDRESS);
        let (mut left, mut error) =
            (allowed, unsupported(format!("the device has no memory for it that is {required:?}")));
        // A heap that is full gives way to the next best.
        while let Some(ty) = driver_calls::memory_type(&self.properties, left, required, like) {
            left &= !(1 << ty);
            let heap = self.properties.memory_heaps[self.properties.memory_types[ty as usize].heap_index as usize];
            if size > heap.size.max(ALWAYS_ASKED) {
                error = unsupported(format!("it needs {size} bytes, and the device's heap has {}", heap.size));
                continue;
            }
            let info = vk::MemoryAllocateInfo::default().allocation_size(size.max(1)).memory_type_index(ty);
            match functions.allocate_memory(&if self.addresses { info.push_next(&mut flags) } else { info }, None) {
                Ok(memory) => {
                    let address = if mappable {
                        functions.map_memory(memory, 0, vk::WHOLE_SIZE, Default::default())?
                    } else {
                        std::ptr::null_mut()
                    };
                    let is_cached =
                        self.properties.memory_types[ty as usize].property_flags.contains(Flags::HOST_CACHED);
                    let block = Block { memory, ty, size, address: address.cast(), is_cached };
                    self.clear(block.bytes(0, size as usize));
                    return Ok(block);
                }
                Err(refusal) => error = refusal.into(),
            }
        }
        Err(error)
    }
}

/// The captured and the replay's layout of each subresource of a linear image.
pub type Rows = Vec<(Subresource, Subresource)>;

/// A block, and the captured bytes that it stands for.
#[derive(Clone)]
struct Part {
    range: Range<u64>,
    block: Rc<Block>,
    /// Where in the block `range` starts.
    offset: u64,
    /// For a linear image whose layout differs here.
    rows: Option<Rc<Rows>>,
}

impl Part {
    fn write(&self, start: u64, bytes: &[u8]) {
        let (first, end) = (start.max(self.range.start), (start + bytes.len() as u64).min(self.range.end));
        if first >= end {
            return;
        }
        let (bytes, at) = (&bytes[(first - start) as usize..(end - start) as usize], first - self.range.start);
        match &self.rows {
            None => self.block.write(self.offset + at, bytes),
            Some(rows) => rows
                .iter()
                .for_each(|(from, to)| each_row(from, to, at, bytes, |offset, row| self.block.write(offset, row))),
        }
    }
}

/// Cuts `bytes`, which lie at `start` in the captured image, into rows of the subresource `from`, and gives each with
/// its offset in `to`.
fn each_row(from: &Subresource, to: &Subresource, start: u64, bytes: &[u8], mut put: impl FnMut(u64, &[u8])) {
    let end = (start + bytes.len() as u64).min(from.offset.saturating_add(from.size));
    let (pitch, slice_pitch) = (from.row_pitch.max(1), if from.depth_pitch == 0 { u64::MAX } else { from.depth_pitch });
    let mut at = start.max(from.offset);
    while at < end {
        let (slice, in_slice) = ((at - from.offset) / slice_pitch, (at - from.offset) % slice_pitch);
        let (row, column) = (in_slice / pitch, in_slice % pitch);
        let len = (pitch - column).min(slice_pitch - in_slice).min(end - at);
        let place = slice
            .saturating_mul(to.depth_pitch)
            .saturating_add(row.saturating_mul(to.row_pitch))
            .saturating_add(column);
        // What does not fit is padding.
        let kept = len.min(to.row_pitch.saturating_sub(column)).min(to.size.saturating_sub(place));
        put(to.offset.saturating_add(place), &bytes[(at - start) as usize..][..kept as usize]);
        at += len;
    }
}

/// What a resource asks of its place.
pub struct Request {
    /// Its captured offset.
    pub offset: u64,
    pub needs: vk::MemoryRequirements,
    pub kind: Kind,
}

pub enum Kind {
    /// This many bytes that lie here as they did at capture.
    Plain(u64),
    /// A linear image with another layout here.
    Linear(Rc<Rows>),
    /// An image in the driver's own layout.
    Opaque,
}

/// One captured allocation.
pub struct Allocation {
    pub size: u64,
    flags: Flags,
    /// The mirror, and then the shifted ones.
    mirrors: Vec<Part>,
    /// The other parts, by their start and the id of the resource that has them.
    parts: BTreeMap<(u64, u64), Part>,
    /// The length of the longest of those that takes host writes.
    longest: u64,
}

impl Allocation {
    pub fn new(size: u64, flags: Flags) -> Allocation {
        Allocation { size, flags, mirrors: Vec::new(), parts: BTreeMap::new(), longest: 0 }
    }

    /// The mirror, which is made now, in one of the `allowed` types, if there is none.
    pub unsafe fn mirror(&mut self, functions: &ash::Device, allocator: &Allocator, allowed: u32) -> Result<Rc<Block>> {
        if self.mirrors.is_empty() {
            let with = |slack: u64| allocator.allocate(functions, self.size.saturating_add(slack), allowed, self.flags);
            let block = Rc::new(with(SLACK).or_else(|_| with(0))?);
            self.mirrors.push(Part { range: 0..self.size, block, offset: 0, rows: None });
        }
        Ok(self.mirrors[0].block.clone())
    }

    fn overlapping(&self, range: &Range<u64>) -> impl Iterator<Item = &Part> {
        let (start, end) = (range.start, range.end);
        let near = self.parts.range((start.saturating_sub(self.longest), 0)..(end.max(start), 0));
        near.map(|(_, part)| part).filter(move |part| part.range.end > start)
    }

    /// Finds or makes the place of the resource `id`, and returns its memory and its offset there.
    pub unsafe fn place(
        &mut self,
        functions: &ash::Device,
        allocator: &Allocator,
        id: u64,
        request: Request,
    ) -> Result<(vk::DeviceMemory, u64)> {
        let Request { offset, needs, kind } = request;
        let at = |part: &Part| {
            Some(part.offset + offset.checked_sub(part.range.start)?).filter(|at| part.block.takes(&needs, *at))
        };
        let len = match &kind {
            Kind::Plain(len) => *len,
            Kind::Linear(rows) => rows.iter().map(|(from, _)| from.offset.saturating_add(from.size)).max().unwrap_or(0),
            Kind::Opaque => 0,
        };
        let range = offset..offset.saturating_add(len).min(self.size).max(offset);
        let shared = match &kind {
            Kind::Plain(_) => {
                self.mirror(functions, allocator, needs.memory_type_bits)?;
                if let Some(found) = self.mirrors.iter().find_map(|mirror| Some((mirror.block.memory, at(mirror)?))) {
                    return Ok(found);
                }
                self.overlapping(&range)
                    .find(|part| part.rows.is_none() && part.range.end >= range.end && at(part).is_some())
            }
            // Images that start together are aliases, and those that only overlap have no defined contents.
            _ => (self.parts.range((offset, 0)..=(offset, u64::MAX)).map(|(_, part)| part))
                .find(|part| part.range == range && part.rows.is_some() == (len > 0) && at(part).is_some()),
        };
        let is_mirror = shared.is_none() && matches!(kind, Kind::Plain(_)) && self.size <= SMALL;
        let part = match shared {
            Some(part) => part.clone(),
            None if is_mirror => {
                let shift = offset.next_multiple_of(needs.alignment.max(1)) - offset;
                let size = shift + self.size.max(offset.saturating_add(needs.size)).saturating_add(SLACK);
                let block = Rc::new(allocator.allocate(functions, size, needs.memory_type_bits, self.flags)?);
                self.filled(Part { range: 0..self.size, block, offset: shift, rows: None })
            }
            None => {
                let like = if len == 0 { Flags::DEVICE_LOCAL } else { self.flags };
                let block = Rc::new(allocator.allocate(functions, needs.size, needs.memory_type_bits, like)?);
                self.filled(Part {
                    range,
                    block,
                    offset: 0,
                    rows: if let Kind::Linear(rows) = kind { Some(rows) } else { None },
                })
            }
        };
        let place = (part.block.memory, part.offset + offset - part.range.start);
        if is_mirror {
            self.mirrors.push(part);
        } else {
            self.longest = self.longest.max(part.range.end - part.range.start);
            self.parts.insert((offset, id), part);
        }
        Ok(place)
    }

    /// Gives a new part what the host wrote before it was bound.
    fn filled(&self, part: Part) -> Part {
        if let Some(mirror) = self.mirrors.first() {
            part.write(
                part.range.start,
                mirror.block.bytes(part.range.start, (part.range.end - part.range.start) as usize),
            );
        }
        part
    }

    /// The resource `id`, bound at `offset`, is destroyed.
    pub unsafe fn release(&mut self, functions: &ash::Device, offset: u64, id: u64) {
        if let Some(block) = self.parts.remove(&(offset, id)).and_then(|part| Rc::into_inner(part.block)) {
            functions.free_memory(block.memory, None);
        }
    }

    pub unsafe fn free(self, functions: &ash::Device) {
        let blocks =
            self.mirrors.into_iter().chain(self.parts.into_values()).filter_map(|part| Rc::into_inner(part.block));
        blocks.for_each(|block| functions.free_memory(block.memory, None));
    }

    /// The bytes of `range`, if they have just one place and that is as quick as ordinary memory.
    pub fn only_place(&self, range: Range<u64>) -> Option<&mut [u8]> {
        let [mirror] = &self.mirrors[..] else { return None };
        let is_only = range.end <= self.size && mirror.block.is_cached && self.overlapping(&range).next().is_none();
        is_only.then(|| mirror.block.bytes(range.start, (range.end - range.start) as usize))
    }

    /// Writes to every place that stands for these bytes, which lie within the allocation.
    pub fn write(&self, offset: u64, bytes: &[u8]) {
        self.mirrors
            .iter()
            .chain(self.overlapping(&(offset..offset + bytes.len() as u64)))
            .for_each(|part| part.write(offset, bytes));
    }

    /// What the device sees in `range`, which lies within the allocation. A place that differs from the mirror is one
    /// that the device wrote.
    pub fn read(&self, range: Range<u64>) -> Vec<u8> {
        let len = (range.end - range.start) as usize;
        let mut bytes = self.mirrors.first().map_or(Vec::new(), |mirror| mirror.block.bytes(range.start, len).to_vec());
        bytes.resize(len, 0);
        let base = bytes.clone();
        for part in self.mirrors.iter().skip(1).chain(self.overlapping(&range)).filter(|part| part.rows.is_none()) {
            let (first, end) = (range.start.max(part.range.start), range.end.min(part.range.end));
            let own = part.block.bytes(part.offset + first - part.range.start, end.saturating_sub(first) as usize);
            let from = (first - range.start) as usize;
            own.iter()
                .zip(&base[from..])
                .zip(&mut bytes[from..])
                .filter(|((own, base), _)| own != base)
                .for_each(|((own, _), to)| *to = *own);
        }
        bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_follow_the_new_pitch_and_padding_is_dropped() {
        let layout = |offset, row_pitch| Subresource {
            aspect: 1,
            level: 0,
            layer: 0,
            offset,
            size: 3 * row_pitch,
            row_pitch,
            depth_pitch: 0,
        };
        let mut rows = Vec::new();
        each_row(&layout(2, 4), &layout(100, 3), 3, &[1, 2, 3, 4, 5, 6, 7, 8], |at, row| rows.push((at, row.to_vec())));
        assert_eq!(rows, [(101, vec![1, 2]), (103, vec![4, 5, 6]), (106, vec![8])]);
    }
}
