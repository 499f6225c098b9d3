//! The objects that query commands depend on, as the calls make and end them.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use ash::vk;
use rustc_hash::{FxHashMap, FxHashSet};
use trace_format::api::cmd;
use trace_format::{Call, View, records};

use super::device::{self, Answers, Device, Profile};
use super::pools::Pool;
use super::reads::Buffer;
use super::recording::{CommandBuffer, CommandPool, Contents};

/// The objects that exist, by captured handle.
#[derive(Default)]
pub(super) struct Objects {
    pub devices: FxHashMap<u64, Rc<Device>>,
    pub pools: FxHashMap<u64, Rc<Pool>>,
    pub buffers: FxHashMap<u64, Buffer>,
    pub command_buffers: FxHashMap<u64, CommandBuffer>,
    /// The view mask of each subpass.
    pub render_passes: FxHashMap<u64, Rc<[u32]>>,
    pub sessions: FxHashMap<u64, Rc<Profile>>,
    command_pools: FxHashMap<u64, Rc<CommandPool>>,
    answers: FxHashMap<u64, Rc<RefCell<Answers>>>,
    /// For each device whose description has yet to follow, its physical device and features.
    created: FxHashMap<u64, (u64, FxHashSet<&'static str>)>,
}

impl Objects {
    /// The commands that [`Self::observe`] needs.
    pub const COMMANDS: &[u16] = &[
        cmd::GetPhysicalDeviceProperties2,
        cmd::GetPhysicalDeviceQueueFamilyProperties2,
        cmd::EnumeratePhysicalDeviceQueueFamilyPerformanceQueryCountersKHR,
        cmd::GetPhysicalDeviceVideoCapabilitiesKHR,
        cmd::CreateDevice,
        cmd::DestroyDevice,
        cmd::DestroyInstance,
        cmd::AcquireProfilingLockKHR,
        cmd::ReleaseProfilingLockKHR,
        cmd::CreateBuffer,
        cmd::DestroyBuffer,
        cmd::BindBufferMemory,
        cmd::BindBufferMemory2,
        cmd::CreateRenderPass,
        cmd::CreateRenderPass2,
        cmd::CreateVideoSessionKHR,
        cmd::CreateCommandPool,
        cmd::ResetCommandPool,
        cmd::DestroyCommandPool,
        cmd::AllocateCommandBuffers,
        cmd::FreeCommandBuffers,
    ];

    /// Takes the description that follows a `vkCreateDevice`.
    pub fn describe_device(&mut self, description: &records::Device) {
        let (physical, features) = self.created.remove(&description.handle).unwrap_or_default();
        let answers = self.answers.entry(physical).or_default().clone();
        let device = Device::new(description.queue_families.clone(), features, answers);
        self.devices.insert(description.handle, Rc::new(device));
    }

    /// Takes note of a call that succeeded.
    pub fn observe(&mut self, call: &Call, args: View) {
        let (handle, info) = (|name| args.field(name).u64(), args.field("pCreateInfo"));
        let device = self.devices.get(&handle("device")).cloned();
        match (call.command.canonical(), device) {
            (cmd::CreateDevice, _) => {
                self.created.insert(handle("pDevice"), (handle("physicalDevice"), device::features(info)));
            }
            (cmd::DestroyDevice, _) => _ = self.devices.remove(&handle("device")),
            // Its physical devices' handles may come back as others.
            (cmd::DestroyInstance, _) => self.answers = FxHashMap::default(),
            (cmd::AcquireProfilingLockKHR, Some(device)) if call.vk_result() == Some(vk::Result::SUCCESS) => {
                device.lock.replace_with(|lock| Some(lock.map_or((call.number, 1), |(since, held)| (since, held + 1))));
            }
            (cmd::ReleaseProfilingLockKHR, Some(device)) => {
                device.lock.replace_with(|lock| lock.map(|(since, held)| (since, held - 1)).filter(|lock| lock.1 > 0));
            }
            (cmd::CreateBuffer, Some(device)) => _ = self.buffers.insert(handle("pBuffer"), Buffer::new(device, info)),
            (cmd::DestroyBuffer, _) => _ = self.buffers.remove(&handle("buffer")),
            (cmd::BindBufferMemory | cmd::BindBufferMemory2, _) => {
                for bind in args.field("pBindInfos").items().chain([args]) {
                    self.buffers.entry(bind.field("buffer").u64()).and_modify(|buffer| buffer.has_memory = true);
                }
            }
            (cmd::CreateRenderPass | cmd::CreateRenderPass2, _) => {
                self.render_passes.insert(handle("pRenderPass"), crate::model::view_masks(info).into());
            }
            (cmd::CreateVideoSessionKHR, _) => {
                let profile = device::profile(info.field("pVideoProfile")).unwrap_or_default();
                self.sessions.insert(handle("pVideoSession"), Rc::new(profile));
            }
            (cmd::CreateCommandPool, Some(device)) => {
                let flags = vk::CommandPoolCreateFlags::from_raw(info.field("flags").u32());
                let pool = CommandPool {
                    device,
                    family: info.field("queueFamilyIndex").u32(),
                    protected: flags.contains(vk::CommandPoolCreateFlags::PROTECTED),
                    reset: Cell::new(0),
                    destroyed: Cell::new(false),
                };
                self.command_pools.insert(handle("pCommandPool"), Rc::new(pool));
            }
            (cmd::ResetCommandPool, _) => {
                self.command_pools.get(&handle("commandPool")).inspect(|pool| pool.reset.set(call.number));
            }
            (cmd::DestroyCommandPool, _) => {
                self.command_pools.remove(&handle("commandPool")).inspect(|pool| pool.destroyed.set(true));
            }
            (cmd::AllocateCommandBuffers, _) => {
                let info = args.field("pAllocateInfo");
                let Some(pool) = self.command_pools.get(&info.field("commandPool").u64()) else { return };
                for made in args.field("pCommandBuffers").items() {
                    let (pool, secondary) = (pool.clone(), info.field("level").bool());
                    self.command_buffers
                        .insert(made.u64(), CommandBuffer { pool, secondary, contents: Contents::default() });
                }
            }
            (cmd::FreeCommandBuffers, _) => {
                args.field("pCommandBuffers").items().for_each(|freed| _ = self.command_buffers.remove(&freed.u64()));
            }
            (command, _) => {
                if let Some(physical) = args.field("physicalDevice").present() {
                    self.answers.entry(physical.u64()).or_default().borrow_mut().observe(command, args);
                }
            }
        }
    }
}
