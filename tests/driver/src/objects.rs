//! What the hooks need to know about buffers and command buffers.

use std::collections::BTreeMap;
use std::ptr::null_mut;
use std::sync::Mutex;

use ash::vk;

use crate::card;
use crate::real::{Hook, array};

/// What is known of each object of one type. Entries stay until a new object takes the handle.
pub struct Table<K, V>(Mutex<BTreeMap<K, V>>);

impl<K: Ord, V> Table<K, V> {
    pub const fn new() -> Self {
        Self(Mutex::new(BTreeMap::new()))
    }

    pub fn insert(&self, handle: K, value: V) {
        self.0.lock().unwrap().insert(handle, value);
    }

    pub fn with<T>(&self, handle: K, action: impl FnOnce(&mut V) -> T) -> T {
        action(self.0.lock().unwrap().get_mut(&handle).expect("the driver was given an unknown handle"))
    }

    pub fn get(&self, handle: K) -> V
    where
        V: Clone,
    {
        self.with(handle, |value| value.clone())
    }

    pub fn for_each(&self, action: impl FnMut(&mut V)) {
        self.0.lock().unwrap().values_mut().for_each(action);
    }
}

#[derive(Clone, Copy, Default)]
pub struct Buffer {
    pub size: u64,
    pub usage: vk::BufferUsageFlags,
    /// Its device address, once that has been asked for.
    pub address: u64,
    memory: vk::DeviceMemory,
    offset: u64,
}

impl Buffer {
    /// Its bytes. A CPU driver lets any memory be mapped, any number of times.
    pub unsafe fn bytes<'a>(self, device: vk::Device) -> &'a mut [u8] {
        let mut start = null_mut();
        let result = real!(PFN_vkMapMemory)(device, self.memory, 0, vk::WHOLE_SIZE, Default::default(), &mut start);
        result.result().unwrap();
        std::slice::from_raw_parts_mut(start.byte_add(self.offset as usize).cast(), self.size as usize)
    }
}

#[derive(Clone, Copy)]
pub struct CommandBuffer {
    pub device: vk::Device,
    /// The queue family, as the program knows it.
    pub family: u32,
    /// The views of the pass that it is in.
    pub views: u32,
}

pub static BUFFERS: Table<vk::Buffer, Buffer> = Table::new();
pub static COMMAND_BUFFERS: Table<vk::CommandBuffer, CommandBuffer> = Table::new();
static FAMILIES: Table<vk::CommandPool, u32> = Table::new();
/// The view mask of each render pass's first subpass, which is all that the test programs have.
static VIEW_MASKS: Table<vk::RenderPass, u32> = Table::new();

pub const HOOKS: &[Hook] = hooks![
    PFN_vkCreateBuffer => create_buffer,
    PFN_vkBindBufferMemory => bind_buffer_memory,
    PFN_vkBindBufferMemory2 => bind_buffer_memory2,
    PFN_vkCreateCommandPool => create_command_pool,
    PFN_vkAllocateCommandBuffers => allocate_command_buffers,
    PFN_vkCreateRenderPass => create_render_pass,
    PFN_vkCreateRenderPass2 => create_render_pass2,
    PFN_vkCmdBeginRenderPass => cmd_begin_render_pass,
    PFN_vkCmdEndRenderPass => cmd_end_render_pass,
    PFN_vkCmdBeginRendering => cmd_begin_rendering,
    PFN_vkCmdEndRendering => cmd_end_rendering,
];

pub unsafe extern "system" fn create_buffer(
    device: vk::Device,
    info: *const vk::BufferCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    buffer: *mut vk::Buffer,
) -> vk::Result {
    let result = real!(PFN_vkCreateBuffer)(device, info, allocator, buffer);
    BUFFERS.insert(*buffer, Buffer { size: (*info).size, usage: (*info).usage, ..Buffer::default() });
    result
}

pub unsafe extern "system" fn bind_buffer_memory(
    device: vk::Device,
    buffer: vk::Buffer,
    memory: vk::DeviceMemory,
    offset: u64,
) -> vk::Result {
    BUFFERS.with(buffer, |known| (known.memory, known.offset) = (memory, offset));
    card::check_buffer_binding(device, buffer, memory, offset);
    real!(PFN_vkBindBufferMemory)(device, buffer, memory, offset)
}

unsafe extern "system" fn bind_buffer_memory2(
    device: vk::Device,
    count: u32,
    infos: *const vk::BindBufferMemoryInfo,
) -> vk::Result {
    let mut results =
        array(infos, count).iter().map(|it| bind_buffer_memory(device, it.buffer, it.memory, it.memory_offset));
    results.find(|&result| result != vk::Result::SUCCESS).unwrap_or(vk::Result::SUCCESS)
}

unsafe extern "system" fn create_command_pool(
    device: vk::Device,
    info: *const vk::CommandPoolCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    pool: *mut vk::CommandPool,
) -> vk::Result {
    let result = real!(PFN_vkCreateCommandPool)(device, &(*info).queue_family_index(0), allocator, pool);
    FAMILIES.insert(*pool, (*info).queue_family_index);
    result
}

unsafe extern "system" fn allocate_command_buffers(
    device: vk::Device,
    info: *const vk::CommandBufferAllocateInfo,
    buffers: *mut vk::CommandBuffer,
) -> vk::Result {
    let result = real!(PFN_vkAllocateCommandBuffers)(device, info, buffers);
    let family = FAMILIES.get((*info).command_pool);
    for &buffer in array(buffers, (*info).command_buffer_count) {
        COMMAND_BUFFERS.insert(buffer, CommandBuffer { device, family, views: 1 });
    }
    result
}

unsafe extern "system" fn create_render_pass(
    device: vk::Device,
    info: *const vk::RenderPassCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    pass: *mut vk::RenderPass,
) -> vk::Result {
    let result = real!(PFN_vkCreateRenderPass)(device, info, allocator, pass);
    let multiview = crate::real::chained::<vk::RenderPassMultiviewCreateInfo>((*info).p_next);
    let masks = multiview.map(|it| array((*it).p_view_masks, (*it).subpass_count)).unwrap_or_default();
    VIEW_MASKS.insert(*pass, masks.first().copied().unwrap_or(0));
    result
}

unsafe extern "system" fn create_render_pass2(
    device: vk::Device,
    info: *const vk::RenderPassCreateInfo2,
    allocator: *const vk::AllocationCallbacks,
    pass: *mut vk::RenderPass,
) -> vk::Result {
    let result = real!(PFN_vkCreateRenderPass2)(device, info, allocator, pass);
    VIEW_MASKS.insert(*pass, (*(*info).p_subpasses).view_mask);
    result
}

fn set_views(commands: vk::CommandBuffer, view_mask: u32) {
    COMMAND_BUFFERS.with(commands, |known| {
        card::check_can_draw(known.family);
        known.views = view_mask.count_ones().max(1);
    });
}

unsafe extern "system" fn cmd_begin_render_pass(
    commands: vk::CommandBuffer,
    info: *const vk::RenderPassBeginInfo,
    contents: vk::SubpassContents,
) {
    set_views(commands, VIEW_MASKS.get((*info).render_pass));
    real!(PFN_vkCmdBeginRenderPass)(commands, info, contents);
}

unsafe extern "system" fn cmd_end_render_pass(commands: vk::CommandBuffer) {
    set_views(commands, 0);
    real!(PFN_vkCmdEndRenderPass)(commands);
}

unsafe extern "system" fn cmd_begin_rendering(commands: vk::CommandBuffer, info: *const vk::RenderingInfo) {
    set_views(commands, (*info).view_mask);
    real!(PFN_vkCmdBeginRendering)(commands, info);
}

unsafe extern "system" fn cmd_end_rendering(commands: vk::CommandBuffer) {
    set_views(commands, 0);
    real!(PFN_vkCmdEndRendering)(commands);
}
