//! Small mapped buffers for snapshots, carved from large allocations and reused by size.

use ash::prelude::VkResult;
use ash::vk::{self, MemoryPropertyFlags as Flags};
use rustc_hash::FxHashMap;

const ARENA: u64 = 1 << 20;
/// The buffers of one device hold no more bytes than this.
const MAX_TOTAL: u64 = 2 << 30;

/// One mapped buffer.
pub struct Buffer {
    /// The buffer.
    pub handle: vk::Buffer,
    /// The address of its first byte.
    address: usize,
    size: u64,
}

impl Buffer {
    /// Sets its first `len` bytes, in whole words.
    pub fn fill(&self, len: u64, word: u32) {
        // SAFETY: the mapping is aligned, and holds `size` bytes that the device is not using.
        unsafe { std::slice::from_raw_parts_mut(self.address as *mut u32, len.min(self.size) as usize / 4) }.fill(word);
    }

    /// The first word, which the device may be writing.
    pub fn first_word(&self) -> u32 {
        // SAFETY: the mapping is aligned, and outlives the buffer.
        unsafe { std::sync::atomic::AtomicU32::from_ptr(self.address as *mut u32) }
            .load(std::sync::atomic::Ordering::Acquire)
    }

    /// Its contents, once the device is done with them.
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: the mapping holds `size` bytes, and outlives the buffer.
        unsafe { std::slice::from_raw_parts(self.address as *const u8, self.size as usize) }
    }
}

/// All the buffers of one device.
pub struct Buffers {
    memory: vk::PhysicalDeviceMemoryProperties,
    /// Each allocation; buffers are carved from the last.
    arenas: Vec<vk::DeviceMemory>,
    /// Of the last arena: its address, the bytes used, and its size.
    current: (usize, u64, u64),
    all: Vec<vk::Buffer>,
    /// Bytes in `all`.
    total: u64,
    free: FxHashMap<u64, Vec<Buffer>>,
}

impl Buffers {
    /// For a device with this memory.
    pub fn new(memory: vk::PhysicalDeviceMemoryProperties) -> Self {
        Buffers {
            memory,
            arenas: Vec::new(),
            current: (0, 0, 0),
            all: Vec::new(),
            total: 0,
            free: FxHashMap::default(),
        }
    }

    /// A buffer of `len` bytes at least.
    ///
    /// # Safety
    /// `device` is the same live device each time.
    pub unsafe fn take(&mut self, device: &ash::Device, len: u64) -> VkResult<Buffer> {
        let size = len.next_power_of_two().max(256);
        if let Some(buffer) = self.free.get_mut(&size).and_then(Vec::pop) {
            return Ok(buffer);
        }
        if self.total + size > MAX_TOTAL {
            return Err(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY);
        }
        self.total += size;
        let usage = vk::BufferUsageFlags::TRANSFER_SRC | vk::BufferUsageFlags::TRANSFER_DST;
        // SAFETY: each call gets objects that were just made on `device`, and a range within the arena.
        unsafe {
            let handle = device.create_buffer(&vk::BufferCreateInfo::default().size(size).usage(usage), None)?;
            self.all.push(handle);
            let needs = device.get_buffer_memory_requirements(handle);
            let mut offset = self.current.1.next_multiple_of(needs.alignment.max(8));
            if offset + needs.size.max(size) > self.current.2 {
                let mappable = Flags::HOST_VISIBLE | Flags::HOST_COHERENT;
                let memory_type_index =
                    crate::memory_type(&self.memory, needs.memory_type_bits, mappable, Flags::HOST_CACHED)
                        .ok_or(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY)?;
                // Arenas grow, because a device allows only so many allocations.
                let allocation_size = needs.size.max(size).max(ARENA << self.arenas.len().min(6));
                let info = vk::MemoryAllocateInfo { allocation_size, memory_type_index, ..Default::default() };
                self.arenas.push(device.allocate_memory(&info, None)?);
                self.current = (0, 0, 0);
                let address =
                    device.map_memory(self.arenas[self.arenas.len() - 1], 0, vk::WHOLE_SIZE, Default::default())?;
                if address.is_null() {
                    return Err(vk::Result::ERROR_MEMORY_MAP_FAILED);
                }
                (self.current, offset) = ((address as usize, 0, allocation_size), 0);
            }
            device.bind_buffer_memory(handle, self.arenas[self.arenas.len() - 1], offset)?;
            self.current.1 = offset + needs.size.max(size);
            Ok(Buffer { handle, address: self.current.0 + offset as usize, size })
        }
    }

    /// Takes back a buffer that the device is done with.
    pub fn give_back(&mut self, buffer: Buffer) {
        self.free.entry(buffer.size).or_default().push(buffer);
    }

    /// Destroys them.
    ///
    /// # Safety
    /// The device is done with every buffer, and none is used again.
    pub unsafe fn destroy(&mut self, device: &ash::Device) {
        // SAFETY: the caller's promise.
        unsafe {
            self.all.drain(..).for_each(|buffer| device.destroy_buffer(buffer, None));
            self.arenas.drain(..).for_each(|memory| device.free_memory(memory, None));
        }
    }
}
