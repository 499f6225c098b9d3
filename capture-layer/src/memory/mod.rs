//! Finds what the host wrote to mapped memory, and tells it from what the device wrote.
//!
//! Each allocation has a shadow of what a replay's memory holds, which starts as zeros. A write is a difference from
//! the shadow. The kernel says which pages to compare; where it cannot, all that is bound is compared.

mod allocation;
mod bindings;
mod diff;
mod mapping;
mod shadow;

use std::ops::Range;
use std::sync::Arc;

use ash::vk::{self, BufferUsageFlags as Usage, Handle, MemoryPropertyFlags as Flags};
use rustc_hash::{FxHashMap, FxHashSet};
use trace_format::container::{Certainty, Lane};
use trace_format::native::slice;
use trace_format::progress::{Progress, Ticket};

use crate::os::Watcher;
use allocation::{Allocation, Reach};
pub use bindings::Content;
use bindings::Resource;

/// Bytes that a command is sure to write.
#[derive(Clone)]
pub struct DeviceWrite {
    memory: u64,
    range: Range<u64>,
}

struct Buffer {
    size: u64,
    usage: Usage,
    /// Whether its address was taken, or it was bound for transform feedback.
    exposed: bool,
    /// Its memory and its offset there, if that is tracked.
    place: Option<(u64, u64)>,
}

/// The mappable memory of one device.
pub struct Tracker {
    types: Vec<Flags>,
    watcher: Option<Arc<Watcher>>,
    allocations: FxHashMap<u64, Allocation>,
    mapped: FxHashSet<u64>,
    /// The allocations with writes of the device's that are not known to be done.
    awaited: FxHashSet<u64>,
    buffers: FxHashMap<u64, Buffer>,
    /// The memory of each image that is in tracked memory.
    images: FxHashMap<u64, u64>,
    /// The usages through which the program's descriptors let shaders write. Many give each buffer every usage.
    writable: Usage,
    /// How many batches were submitted.
    batches: u64,
    /// How many of them were known to be done at the last wait.
    finished: u64,
    /// Whether the device may have run since everything that shaders can write was last compared.
    ran: bool,
}

fn range_of(offset: u64, size: u64) -> Range<u64> {
    offset..offset.saturating_add(size)
}

impl Tracker {
    pub fn new(memory: &vk::PhysicalDeviceMemoryProperties, watcher: Option<Arc<Watcher>>) -> Tracker {
        Tracker {
            types: memory.memory_types_as_slice().iter().map(|ty| ty.property_flags).collect(),
            watcher,
            allocations: FxHashMap::default(),
            mapped: FxHashSet::default(),
            awaited: FxHashSet::default(),
            buffers: FxHashMap::default(),
            images: FxHashMap::default(),
            writable: Usage::empty(),
            batches: 0,
            finished: 0,
            ran: false,
        }
    }

    /// `imported` memory has contents from the start. Memory with an `address` is the program's own, and always mapped.
    pub fn allocate(&mut self, memory: u64, size: u64, ty: u32, imported: bool, address: Option<usize>) {
        let flags = self.types.get(ty as usize).copied().unwrap_or_default();
        if flags.contains(Flags::HOST_VISIBLE) || address.is_some() {
            let mut allocation =
                Allocation::new(memory, size, flags.contains(Flags::HOST_COHERENT), imported || address.is_some());
            if let Some(address) = address {
                allocation.map(0..size, address, None);
                allocation.always_mapped = true;
                self.mapped.insert(memory);
            }
            self.allocations.insert(memory, allocation);
        }
    }

    /// Follows imported memory through a mapping of the layer's own, since others write it whether or not the program
    /// maps it.
    pub fn map_for_good(&mut self, memory: u64, address: usize) {
        if let Some(allocation) = self.allocations.get_mut(&memory) {
            allocation.map(0..u64::MAX, address, None);
            (allocation.always_mapped, allocation.own_mapping) = (true, Some(address));
            self.mapped.insert(memory);
        }
    }

    pub fn own_mapping(&self, memory: u64) -> Option<usize> {
        self.allocations.get(&memory)?.own_mapping
    }

    pub fn is_tracked(&self, memory: u64) -> bool {
        self.allocations.contains_key(&memory)
    }

    pub fn free(&mut self, memory: u64) {
        self.allocations.remove(&memory);
        self.mapped.remove(&memory);
        self.awaited.remove(&memory);
    }

    /// Stops watching pages, before the device's memory goes.
    pub fn clear(&mut self) {
        self.allocations.clear();
    }

    pub fn map(&mut self, memory: u64, offset: u64, size: u64, address: usize, lane: &mut Lane) {
        let Some(allocation) = self.allocations.get_mut(&memory).filter(|it| !it.always_mapped) else { return };
        allocation.map(range_of(offset, size), address, self.watcher.as_ref());
        allocation.catch_up(self.batches, lane);
        self.mapped.insert(memory);
    }

    pub fn unmap(&mut self, memory: u64, progress: &Progress, lane: &mut Lane) {
        let certainty = self.certainty(progress);
        let Some(allocation) = self.allocations.get_mut(&memory).filter(|it| !it.always_mapped) else { return };
        allocation.collect(Reach::Within(0..u64::MAX), certainty, lane);
        allocation.unmap(if certainty == Certainty::Racing { self.batches - 1 } else { self.batches });
        self.mapped.remove(&memory);
    }

    /// Who may have changed bytes that a shader can write.
    fn certainty(&self, progress: &Progress) -> Certainty {
        match (self.ran, progress.busy_queues().next()) {
            (false, _) => Certainty::Host,
            (true, None) => Certainty::Uncertain,
            (true, Some(_)) => Certainty::Racing,
        }
    }

    fn collect_all(&mut self, reach: Reach, progress: &Progress, lane: &mut Lane) {
        let certainty = self.certainty(progress);
        for memory in &self.mapped {
            self.allocations.entry(*memory).and_modify(|allocation| allocation.collect(reach.clone(), certainty, lane));
        }
        self.ran = certainty == Certainty::Racing;
    }

    /// Records all that the device may be about to read.
    pub fn collect(&mut self, progress: &Progress, lane: &mut Lane) {
        self.collect_all(Reach::Bound, progress, lane);
    }

    /// Records these ranges. Only non-coherent memory needs it now: an invalidation may undo what was written.
    pub fn flush(&mut self, ranges: &[vk::MappedMemoryRange], progress: &Progress, lane: &mut Lane) {
        let certainty = self.certainty(progress);
        for range in ranges {
            if let Some(allocation) = self.allocations.get_mut(&range.memory.as_raw()).filter(|it| !it.coherent) {
                allocation.collect(Reach::Within(range_of(range.offset, range.size)), certainty, lane);
            }
        }
    }

    /// What the device wrote to these ranges may only now have appeared.
    pub fn invalidated(&mut self, ranges: &[vk::MappedMemoryRange]) {
        for range in ranges {
            if let Some(allocation) = self.allocations.get_mut(&range.memory.as_raw()).filter(|it| !it.coherent) {
                allocation.absorb(range_of(range.offset, range.size));
            }
        }
    }

    /// A batch with these writes was submitted.
    pub fn submitted<'a>(&mut self, writes: impl Iterator<Item = &'a DeviceWrite>, ticket: Ticket) {
        (self.ran, self.batches) = (true, self.batches + 1);
        for write in writes {
            if let Some(allocation) = self.allocations.get_mut(&write.memory) {
                allocation.await_write(write.range.clone(), ticket);
                self.awaited.insert(write.memory);
            }
        }
    }

    /// A wait succeeded: takes in what the device wrote, before the program can write over it.
    pub fn after_wait(&mut self, progress: &Progress, lane: &mut Lane) {
        self.awaited
            .retain(|memory| self.allocations.get_mut(memory).is_some_and(|it| it.finish_writes(progress, lane)));
        // The host may put back the old bytes, which is only a change if the shader's were seen.
        if std::mem::replace(&mut self.finished, progress.finished()) != self.finished && self.ran {
            self.collect_all(Reach::Exposed, progress, lane);
        }
    }

    /// The program may know that writes are done which the layer still awaits, and may write over them.
    pub fn after_sign(&mut self, progress: &Progress, lane: &mut Lane) {
        if self.ran {
            self.collect_all(Reach::Exposed, progress, lane);
        }
        for memory in &self.awaited {
            self.allocations.entry(*memory).and_modify(Allocation::doubt_writes);
        }
    }

    pub fn buffer_created(&mut self, buffer: u64, size: u64, usage: Usage) {
        let exposed = usage.contains(Usage::ACCELERATION_STRUCTURE_STORAGE_KHR);
        self.buffers.insert(buffer, Buffer { size, usage, exposed, place: None });
    }

    pub fn buffer_destroyed(&mut self, buffer: u64) {
        if let Some((memory, _)) = self.buffers.remove(&buffer).and_then(|it| it.place) {
            self.allocations.entry(memory).and_modify(|it| it.unbind(Resource::Buffer(buffer)));
        }
    }

    /// Binds it, or binds it again now that more may write it.
    pub fn bind_buffer(&mut self, handle: u64, memory: u64, offset: u64) {
        let Some((buffer, allocation)) = self.buffers.get_mut(&handle).zip(self.allocations.get_mut(&memory)) else {
            return;
        };
        buffer.place = Some((memory, offset));
        let content =
            if buffer.exposed || buffer.usage.intersects(self.writable) { Content::Exposed } else { Content::Data };
        allocation.bind(Resource::Buffer(handle), range_of(offset, buffer.size), content, self.batches);
    }

    /// From now on the device may write anywhere in this buffer.
    pub fn expose(&mut self, handle: u64) {
        let Some(buffer) = self.buffers.get_mut(&handle).filter(|it| !it.exposed) else { return };
        buffer.exposed = true;
        buffer.place.into_iter().for_each(|(memory, offset)| self.bind_buffer(handle, memory, offset));
    }

    /// A descriptor set layout has a binding of this type.
    pub fn descriptor_declared(&mut self, ty: vk::DescriptorType) {
        let usage = match ty {
            vk::DescriptorType::STORAGE_BUFFER | vk::DescriptorType::STORAGE_BUFFER_DYNAMIC => Usage::STORAGE_BUFFER,
            vk::DescriptorType::STORAGE_TEXEL_BUFFER => Usage::STORAGE_TEXEL_BUFFER,
            vk::DescriptorType::MUTABLE_EXT => Usage::STORAGE_BUFFER | Usage::STORAGE_TEXEL_BUFFER,
            _ => return,
        };
        if !self.writable.contains(usage) {
            self.writable |= usage;
            let reached: Vec<u64> =
                self.buffers.iter().filter(|(_, it)| it.usage.intersects(usage)).map(|(handle, _)| *handle).collect();
            reached.into_iter().for_each(|buffer| self.expose(buffer));
        }
    }

    /// Where these bytes of a buffer lie, if that is in tracked memory.
    pub fn locate(&self, buffer: u64, offset: u64, len: u64) -> Option<DeviceWrite> {
        let buffer = self.buffers.get(&buffer)?;
        let ((memory, start), room) = (buffer.place?, buffer.size.checked_sub(offset)?);
        // A fill of the whole size stops at the last whole word.
        let len = if len == vk::WHOLE_SIZE { room / 4 * 4 } else { len.min(room) };
        (len > 0).then(|| DeviceWrite { memory, range: range_of(start + offset, len) })
    }

    pub fn bind_image(&mut self, image: u64, memory: u64, range: Range<u64>, content: Content) {
        self.allocations.entry(memory).and_modify(|it| it.bind(Resource::Image(image), range, content, self.batches));
        self.images.insert(image, memory);
    }

    pub fn image_destroyed(&mut self, image: u64) {
        if let Some(memory) = self.images.remove(&image) {
            self.allocations.entry(memory).and_modify(|it| it.unbind(Resource::Image(image)));
        }
    }

    /// Memory that backs a sparse buffer is not followed page by page: all of it may be read and written.
    ///
    /// # Safety
    /// The batches are valid.
    pub unsafe fn bound_sparsely(&mut self, batches: &[vk::BindSparseInfo]) {
        // SAFETY: the caller's promise.
        let binds = batches.iter().flat_map(|it| unsafe { slice(it.p_buffer_binds, it.buffer_bind_count) });
        // SAFETY: likewise.
        for bind in binds.flat_map(|it| unsafe { slice(it.p_binds, it.bind_count) }) {
            let range = range_of(bind.memory_offset, bind.size);
            let resource = Resource::Sparse(range.start, range.end);
            self.allocations
                .entry(bind.memory.as_raw())
                .and_modify(|it| it.bind(resource, range, Content::Exposed, self.batches));
        }
    }
}
