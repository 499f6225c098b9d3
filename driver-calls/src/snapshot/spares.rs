//! The tool's own command buffers and fences, which follow a submission's copies and say when they are done.

use std::ffi::c_void;

use ash::prelude::VkResult;
use ash::vk::{self, Handle};
use rustc_hash::FxHashMap;

/// The loader's function that makes a dispatchable object which a layer created fit for the layers below.
pub type SetLoaderData = unsafe extern "system" fn(vk::Device, *mut c_void) -> vk::Result;

/// Makes and reuses them.
pub struct Spares {
    set_loader_data: Option<SetLoaderData>,
    /// By queue family, its pool and the command buffers that are free.
    pools: FxHashMap<u32, (vk::CommandPool, Vec<vk::CommandBuffer>)>,
    all_fences: Vec<vk::Fence>,
    free_fences: Vec<vk::Fence>,
}

impl Spares {
    /// A layer passes the loader's `set_loader_data`.
    pub fn new(set_loader_data: Option<SetLoaderData>) -> Self {
        Spares { set_loader_data, pools: FxHashMap::default(), all_fences: Vec::new(), free_fences: Vec::new() }
    }

    /// A command buffer that has been begun.
    ///
    /// # Safety
    /// `device` is the same live device each time, and has a queue of `family`.
    pub unsafe fn begin(&mut self, device: &ash::Device, family: u32) -> VkResult<vk::CommandBuffer> {
        // SAFETY: the caller's promise; the pool is only used through `&mut self`.
        unsafe {
            let (pool, free) = match self.pools.entry(family) {
                std::collections::hash_map::Entry::Occupied(entry) => entry.into_mut(),
                std::collections::hash_map::Entry::Vacant(entry) => {
                    let flags = vk::CommandPoolCreateFlags::RESET_COMMAND_BUFFER;
                    let info = vk::CommandPoolCreateInfo::default().flags(flags).queue_family_index(family);
                    entry.insert((device.create_command_pool(&info, None)?, Vec::new()))
                }
            };
            let commands = match free.pop() {
                Some(commands) => commands,
                None => {
                    let info = vk::CommandBufferAllocateInfo::default().command_pool(*pool).command_buffer_count(1);
                    let commands = device.allocate_command_buffers(&info)?[0];
                    self.set_loader_data.map_or(Ok(()), |set| set(device.handle(), commands.as_raw() as _).result())?;
                    commands
                }
            };
            let once = vk::CommandBufferBeginInfo::default().flags(vk::CommandBufferUsageFlags::ONE_TIME_SUBMIT);
            device.begin_command_buffer(commands, &once).map(|()| commands)
        }
    }

    /// A fence that is not signalled.
    ///
    /// # Safety
    /// `device` is the same live device each time.
    pub unsafe fn fence(&mut self, device: &ash::Device) -> VkResult<vk::Fence> {
        // SAFETY: a fence is only given back once its work is done.
        unsafe {
            if let Some(fence) = self.free_fences.pop() {
                return device.reset_fences(&[fence]).map(|()| fence);
            }
            device.create_fence(&vk::FenceCreateInfo::default(), None).inspect(|fence| self.all_fences.push(*fence))
        }
    }

    /// Takes back what the device is done with.
    pub fn give_back(
        &mut self,
        family: u32,
        commands: impl Iterator<Item = vk::CommandBuffer>,
        fence: Option<vk::Fence>,
    ) {
        self.pools.entry(family).and_modify(|(_, free)| free.extend(commands));
        self.free_fences.extend(fence);
    }

    /// Destroys them.
    ///
    /// # Safety
    /// The device is done with all of them, and none is used again.
    pub unsafe fn destroy(&mut self, device: &ash::Device) {
        // SAFETY: the caller's promise.
        unsafe {
            self.pools.drain().for_each(|(_, (pool, _))| device.destroy_command_pool(pool, None));
            self.all_fences.drain(..).for_each(|fence| device.destroy_fence(fence, None));
        }
    }
}
