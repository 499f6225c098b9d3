//! The `card` mode. A CPU driver forgives memory of the wrong type or at the wrong offset, so this one aborts on it.

use std::ffi::c_void;

use ash::vk::{self, MemoryPropertyFlags as Property, QueueFlags};

use crate::modes::{Mode, is_on};
use crate::objects::Table;
use crate::real::{Hook, array};

/// Type 0 and family 0 are the only ones that the CPU drivers have, so here they are the least capable.
const TYPES: [(Property, u32); 3] = [
    (Property::DEVICE_LOCAL, 0),
    (Property::from_raw(Property::HOST_VISIBLE.as_raw() | Property::HOST_CACHED.as_raw()), 1),
    (Property::from_raw(Property::HOST_VISIBLE.as_raw() | Property::HOST_COHERENT.as_raw()), 1),
];
const GRAPHICS_FAMILY: u32 = 2;
const ANY_TYPE: u32 = 0b111;
const BUFFER_ALIGNMENT: u64 = 4096;
const IMAGE_ALIGNMENT: u64 = 65536;
/// Texels added to each row of a linear image, which changes its pitch.
const ROW_PADDING: u32 = 80;

/// Each allocation's type and size.
static MEMORY: Table<vk::DeviceMemory, (u32, u64)> = Table::new();
static TILINGS: Table<vk::Image, vk::ImageTiling> = Table::new();

pub const HOOKS: &[Hook] = hooks![
    PFN_vkGetPhysicalDeviceMemoryProperties => get_memory_properties,
    PFN_vkGetPhysicalDeviceMemoryProperties2 => get_memory_properties2,
    PFN_vkAllocateMemory => allocate_memory,
    PFN_vkMapMemory => map_memory,
    PFN_vkCreateImage => create_image,
    PFN_vkGetBufferMemoryRequirements => get_buffer_needs,
    PFN_vkGetBufferMemoryRequirements2 => get_buffer_needs2,
    PFN_vkGetDeviceBufferMemoryRequirements => get_planned_buffer_needs,
    PFN_vkGetImageMemoryRequirements => get_image_needs,
    PFN_vkGetImageMemoryRequirements2 => get_image_needs2,
    PFN_vkGetDeviceImageMemoryRequirements => get_planned_image_needs,
    PFN_vkBindImageMemory => bind_image_memory,
    PFN_vkBindImageMemory2 => bind_image_memory2,
];

/// A transfer family, a compute family and then the real one.
pub fn families(real: vk::QueueFamilyProperties) -> Vec<vk::QueueFamilyProperties> {
    vec![real.queue_flags(QueueFlags::TRANSFER), real.queue_flags(QueueFlags::COMPUTE | QueueFlags::TRANSFER), real]
}

pub fn check_can_draw(family: u32) {
    assert!(!is_on(Mode::Card) || family == GRAPHICS_FAMILY, "queue family {family} cannot draw");
}

fn check_binding(needs: vk::MemoryRequirements, memory: vk::DeviceMemory, offset: u64) {
    if is_on(Mode::Card) {
        let (ty, size) = MEMORY.get(memory);
        let fits = needs.memory_type_bits >> ty & 1 == 1 && offset + needs.size <= size;
        assert!(
            fits && offset.is_multiple_of(needs.alignment),
            "{needs:?} bound at {offset} in {size} bytes of type {ty}"
        );
    }
}

pub unsafe fn check_buffer_binding(device: vk::Device, buffer: vk::Buffer, memory: vk::DeviceMemory, offset: u64) {
    let mut needs = vk::MemoryRequirements::default();
    get_buffer_needs(device, buffer, &mut needs);
    check_binding(needs, memory, offset);
}

fn adjust_types(memory: &mut vk::PhysicalDeviceMemoryProperties) {
    if is_on(Mode::Card) {
        let heap = memory.memory_heaps[0];
        let types = TYPES.map(|(property_flags, heap_index)| vk::MemoryType { property_flags, heap_index });
        *memory = memory.memory_types(&types).memory_heaps(&[heap, heap.flags(vk::MemoryHeapFlags::empty())]);
    }
}

fn adjust_needs(needs: &mut vk::MemoryRequirements, alignment: u64, memory_type_bits: u32) {
    if is_on(Mode::Card) {
        let alignment = alignment.max(needs.alignment);
        *needs = vk::MemoryRequirements { size: needs.size.next_multiple_of(alignment), alignment, memory_type_bits };
    }
}

fn adjust_image_needs(needs: &mut vk::MemoryRequirements, tiling: vk::ImageTiling) {
    adjust_needs(needs, IMAGE_ALIGNMENT, if tiling == vk::ImageTiling::LINEAR { ANY_TYPE } else { 1 });
}

/// A wider image has another pitch, and the same texels for a copy. Sampling would tell the difference.
fn widened(mut info: vk::ImageCreateInfo) -> vk::ImageCreateInfo {
    if is_on(Mode::Card) && info.tiling == vk::ImageTiling::LINEAR && !info.usage.contains(vk::ImageUsageFlags::SAMPLED)
    {
        info.extent.width += ROW_PADDING;
    }
    info
}

unsafe extern "system" fn get_memory_properties(
    physical: vk::PhysicalDevice,
    out: *mut vk::PhysicalDeviceMemoryProperties,
) {
    real!(PFN_vkGetPhysicalDeviceMemoryProperties)(physical, out);
    adjust_types(&mut *out);
}

unsafe extern "system" fn get_memory_properties2(
    physical: vk::PhysicalDevice,
    out: *mut vk::PhysicalDeviceMemoryProperties2,
) {
    real!(PFN_vkGetPhysicalDeviceMemoryProperties2)(physical, out);
    adjust_types(&mut (*out).memory_properties);
}

pub unsafe extern "system" fn allocate_memory(
    device: vk::Device,
    info: *const vk::MemoryAllocateInfo,
    allocator: *const vk::AllocationCallbacks,
    memory: *mut vk::DeviceMemory,
) -> vk::Result {
    let result = real!(PFN_vkAllocateMemory)(device, &(*info).memory_type_index(0), allocator, memory);
    MEMORY.insert(*memory, ((*info).memory_type_index, (*info).allocation_size));
    result
}

unsafe extern "system" fn map_memory(
    device: vk::Device,
    memory: vk::DeviceMemory,
    offset: u64,
    size: u64,
    flags: vk::MemoryMapFlags,
    data: *mut *mut c_void,
) -> vk::Result {
    assert!(!is_on(Mode::Card) || MEMORY.get(memory).0 != 0, "memory of type 0 cannot be mapped");
    real!(PFN_vkMapMemory)(device, memory, offset, size, flags, data)
}

unsafe extern "system" fn create_image(
    device: vk::Device,
    info: *const vk::ImageCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    image: *mut vk::Image,
) -> vk::Result {
    let result = real!(PFN_vkCreateImage)(device, &widened(*info), allocator, image);
    TILINGS.insert(*image, (*info).tiling);
    result
}

unsafe extern "system" fn get_buffer_needs(device: vk::Device, buffer: vk::Buffer, needs: *mut vk::MemoryRequirements) {
    real!(PFN_vkGetBufferMemoryRequirements)(device, buffer, needs);
    adjust_needs(&mut *needs, BUFFER_ALIGNMENT, ANY_TYPE);
}

unsafe extern "system" fn get_buffer_needs2(
    device: vk::Device,
    info: *const vk::BufferMemoryRequirementsInfo2,
    needs: *mut vk::MemoryRequirements2,
) {
    real!(PFN_vkGetBufferMemoryRequirements2)(device, info, needs);
    adjust_needs(&mut (*needs).memory_requirements, BUFFER_ALIGNMENT, ANY_TYPE);
}

unsafe extern "system" fn get_planned_buffer_needs(
    device: vk::Device,
    info: *const vk::DeviceBufferMemoryRequirements,
    needs: *mut vk::MemoryRequirements2,
) {
    real!(PFN_vkGetDeviceBufferMemoryRequirements)(device, info, needs);
    adjust_needs(&mut (*needs).memory_requirements, BUFFER_ALIGNMENT, ANY_TYPE);
}

unsafe extern "system" fn get_image_needs(device: vk::Device, image: vk::Image, needs: *mut vk::MemoryRequirements) {
    real!(PFN_vkGetImageMemoryRequirements)(device, image, needs);
    adjust_image_needs(&mut *needs, TILINGS.get(image));
}

unsafe extern "system" fn get_image_needs2(
    device: vk::Device,
    info: *const vk::ImageMemoryRequirementsInfo2,
    needs: *mut vk::MemoryRequirements2,
) {
    real!(PFN_vkGetImageMemoryRequirements2)(device, info, needs);
    adjust_image_needs(&mut (*needs).memory_requirements, TILINGS.get((*info).image));
}

unsafe extern "system" fn get_planned_image_needs(
    device: vk::Device,
    info: *const vk::DeviceImageMemoryRequirements,
    needs: *mut vk::MemoryRequirements2,
) {
    let image = widened(*(*info).p_create_info);
    real!(PFN_vkGetDeviceImageMemoryRequirements)(device, &(*info).create_info(&image), needs);
    adjust_image_needs(&mut (*needs).memory_requirements, image.tiling);
}

unsafe fn check_image_binding(device: vk::Device, image: vk::Image, memory: vk::DeviceMemory, offset: u64) {
    // A swapchain's image is bound to no memory of the program's.
    if memory != vk::DeviceMemory::null() {
        let mut needs = vk::MemoryRequirements::default();
        get_image_needs(device, image, &mut needs);
        check_binding(needs, memory, offset);
    }
}

unsafe extern "system" fn bind_image_memory(
    device: vk::Device,
    image: vk::Image,
    memory: vk::DeviceMemory,
    offset: u64,
) -> vk::Result {
    check_image_binding(device, image, memory, offset);
    real!(PFN_vkBindImageMemory)(device, image, memory, offset)
}

unsafe extern "system" fn bind_image_memory2(
    device: vk::Device,
    count: u32,
    infos: *const vk::BindImageMemoryInfo,
) -> vk::Result {
    array(infos, count).iter().for_each(|it| check_image_binding(device, it.image, it.memory, it.memory_offset));
    real!(PFN_vkBindImageMemory2)(device, count, infos)
}
