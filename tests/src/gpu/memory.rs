//! Memory, buffers and images.

use ash::vk::{self, BufferUsageFlags as Usage, MemoryPropertyFlags as Property};

use super::{Gpu, Rect};

/// Where a resource lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    /// Coherent memory that stays mapped.
    Mapped,
    /// Host-visible memory, not coherent where the device has such, and not yet mapped.
    Cached,
    /// Device-local memory, which cannot be mapped where the device has such.
    Device,
}

/// A buffer bound to memory.
#[derive(Clone, Copy, Debug)]
pub struct Buffer {
    /// The buffer.
    pub handle: vk::Buffer,
    /// Its memory.
    pub memory: vk::DeviceMemory,
    /// Its size in bytes.
    pub size: u64,
    /// The host address of its first byte, or 0 when it is not mapped.
    pub address: usize,
}

impl Buffer {
    /// The host pointer to `length` bytes at `offset`.
    pub fn pointer(&self, offset: usize, length: usize) -> *mut u8 {
        assert!(self.address != 0 && (offset + length) as u64 <= self.size, "outside the mapping");
        (self.address + offset) as *mut u8
    }

    /// Writes through the mapping.
    pub fn write<T: Copy>(&self, offset: usize, data: &[T]) {
        let length = size_of_val(data);
        // SAFETY: `pointer` checks the range.
        unsafe { self.pointer(offset, length).copy_from(data.as_ptr().cast(), length) }
    }

    /// Reads the whole buffer through the mapping.
    pub fn read(&self) -> Vec<u8> {
        let length = self.size as usize;
        // SAFETY: `pointer` checks the range.
        unsafe { std::slice::from_raw_parts(self.pointer(0, length), length) }.to_vec()
    }
}

impl Gpu {
    /// The memory type for `place`, among the `allowed` bits.
    pub fn memory_type(&self, allowed: u32, place: Place) -> u32 {
        let (wanted, avoided) = match place {
            Place::Mapped => (Property::HOST_VISIBLE | Property::HOST_COHERENT, Property::empty()),
            Place::Cached => (Property::HOST_VISIBLE, Property::HOST_COHERENT),
            Place::Device => (Property::DEVICE_LOCAL, Property::HOST_VISIBLE),
        };
        // SAFETY: the physical device belongs to the instance.
        let memory = unsafe { self.instance.get_physical_device_memory_properties(self.physical) };
        let flags = |index: u32| memory.memory_types[index as usize].property_flags;
        (0..memory.memory_type_count)
            .filter(|&index| allowed >> index & 1 == 1 && flags(index).contains(wanted))
            .min_by_key(|&index| flags(index).intersects(avoided))
            .expect("no suitable memory type")
    }

    /// Allocates memory.
    pub fn allocate(&self, needs: vk::MemoryRequirements, place: Place) -> vk::DeviceMemory {
        self.allocate_with(needs, place, false)
    }

    fn allocate_with(&self, needs: vk::MemoryRequirements, place: Place, addressable: bool) -> vk::DeviceMemory {
        let mut flags = vk::MemoryAllocateFlagsInfo::default().flags(vk::MemoryAllocateFlags::DEVICE_ADDRESS);
        let mut info = vk::MemoryAllocateInfo::default()
            .allocation_size(needs.size)
            .memory_type_index(self.memory_type(needs.memory_type_bits, place));
        if addressable {
            info = info.push_next(&mut flags);
        }
        // SAFETY: the type is one of the device's.
        self.own(unsafe { self.device.allocate_memory(&info, None) }, ash::Device::free_memory)
    }

    /// Maps all of `memory` and returns its host address.
    pub fn map(&self, memory: vk::DeviceMemory) -> usize {
        // SAFETY: the memory is host-visible and not mapped.
        unsafe { self.device.map_memory(memory, 0, vk::WHOLE_SIZE, Default::default()) }.unwrap() as usize
    }

    /// A buffer with no memory yet, and what it needs.
    pub fn unbound_buffer(&self, size: u64, usage: Usage) -> (vk::Buffer, vk::MemoryRequirements) {
        let info = vk::BufferCreateInfo::default().size(size).usage(usage);
        // SAFETY: the description is complete.
        unsafe {
            let handle = self.own(self.device.create_buffer(&info, None), ash::Device::destroy_buffer);
            (handle, self.device.get_buffer_memory_requirements(handle))
        }
    }

    /// Binds a buffer to memory.
    pub fn bind(&self, buffer: vk::Buffer, memory: vk::DeviceMemory, offset: u64) {
        // SAFETY: the caller placed the buffer by its requirements.
        unsafe { self.device.bind_buffer_memory(buffer, memory, offset) }.unwrap();
    }

    /// A buffer in an allocation of its own.
    pub fn buffer(&self, size: u64, usage: Usage, place: Place) -> Buffer {
        let (handle, needs) = self.unbound_buffer(size, usage);
        let memory = self.allocate_with(needs, place, usage.contains(Usage::SHADER_DEVICE_ADDRESS));
        self.bind(handle, memory, 0);
        Buffer { handle, memory, size, address: if place == Place::Mapped { self.map(memory) } else { 0 } }
    }

    /// A mapped buffer that holds `data`.
    pub fn buffer_of<T: Copy>(&self, data: &[T], usage: Usage) -> Buffer {
        let buffer = self.buffer(size_of_val(data) as u64, usage, Place::Mapped);
        buffer.write(0, data);
        buffer
    }

    /// A mapped vertex buffer that holds the rectangles.
    pub fn vertices(&self, rects: &[Rect]) -> Buffer {
        self.buffer_of(&rects.iter().map(|rect| rect.vertices()).collect::<Vec<_>>(), Usage::VERTEX_BUFFER)
    }

    /// A buffer's device address.
    pub fn address(&self, buffer: &Buffer) -> u64 {
        // SAFETY: the buffer is bound.
        unsafe { self.device.get_buffer_device_address(&vk::BufferDeviceAddressInfo::default().buffer(buffer.handle)) }
    }

    /// A two-dimensional image of one level and one sample, in an allocation of its own.
    pub fn image(&self, info: vk::ImageCreateInfo, place: Place) -> (vk::Image, vk::DeviceMemory) {
        let info = info.image_type(vk::ImageType::TYPE_2D).mip_levels(1).samples(vk::SampleCountFlags::TYPE_1);
        // SAFETY: the memory is allocated by the image's requirements.
        unsafe {
            let image = self.own(self.device.create_image(&info, None), ash::Device::destroy_image);
            let memory = self.allocate(self.device.get_image_memory_requirements(image), place);
            self.device.bind_image_memory(image, memory, 0).unwrap();
            (image, memory)
        }
    }
}
