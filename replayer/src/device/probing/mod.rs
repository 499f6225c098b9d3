//! The probing replay behind `vkqtrace bisect`: queries of the replay's own around each draw and dispatch.
//!
//! Only one query of a type can be active, so the program's occlusion and statistics pools are left out. Where it
//! copied their results for the device to use, the captured results are *fed* to the same place. Both drivers thus get
//! the work that the program made, and a difference in one count does not spread to later draws.

mod hooks;
mod pools;
mod recording;
mod runs;
mod survey;
mod views;

use std::rc::Rc;

use ash::vk::{self, Handle};
use driver_calls::snapshot::{Buffers, Spares};
use rustc_hash::FxHashMap;
use trace_format::query::PoolShape;

use crate::stop::Result;
use pools::Pools;
use recording::Recording;
pub use survey::Survey;

/// What the probes use, where the device has it.
pub const FEATURES: &[&str] = &["occlusionQueryPrecise", "pipelineStatisticsQuery"];

/// The probes of one device.
pub struct Probing {
    survey: &'static Survey,
    pools: Pools,
    buffers: Buffers,
    spares: Spares,
    passes: views::Passes,
    /// By the replay's command buffer.
    recordings: FxHashMap<vk::CommandBuffer, Rc<Recording>>,
    /// By the replay's secondary: others that hold the same commands, since a query cannot run twice in one pass.
    twins: FxHashMap<vk::CommandBuffer, Vec<(u32, vk::CommandBuffer)>>,
    /// By queue family: the pool that twins come from, and those that are free.
    spare_twins: FxHashMap<u32, (vk::CommandPool, Vec<vk::CommandBuffer>)>,
    /// By captured handle, the program's pools that are left out.
    displaced: FxHashMap<u64, PoolShape>,
    runs: runs::Runs,
}

impl Probing {
    pub fn new(survey: &'static Survey, memory: vk::PhysicalDeviceMemoryProperties) -> Box<Probing> {
        Box::new(Probing {
            survey,
            pools: Pools::default(),
            buffers: Buffers::new(memory),
            spares: Spares::new(None),
            passes: Default::default(),
            recordings: Default::default(),
            twins: Default::default(),
            spare_twins: Default::default(),
            displaced: Default::default(),
            runs: Default::default(),
        })
    }

    /// Starts the record of a command buffer afresh.
    fn restart(&mut self, commands: vk::CommandBuffer, fresh: Recording) {
        if let Some(old) = self.recordings.insert(commands, Rc::new(fresh)) {
            // A primary that still holds the old record can no longer be submitted.
            old.chunks.iter().for_each(|chunk| self.pools.give_back(*chunk));
            Rc::into_inner(old).into_iter().flat_map(Recording::into_windows).for_each(|it| self.buffers.give_back(it));
        }
    }

    unsafe fn new_twin(&mut self, functions: &ash::Device, family: u32) -> Result<vk::CommandBuffer> {
        let (pool, free) = self.spare_twins.entry(family).or_default();
        if pool.is_null() {
            let flags = vk::CommandPoolCreateFlags::RESET_COMMAND_BUFFER;
            let info = vk::CommandPoolCreateInfo::default().flags(flags).queue_family_index(family);
            *pool = functions.create_command_pool(&info, None)?;
        }
        let info = vk::CommandBufferAllocateInfo::default().command_pool(*pool).command_buffer_count(1);
        let allocate = || Ok(functions.allocate_command_buffers(&info.level(vk::CommandBufferLevel::SECONDARY))?[0]);
        free.pop().map_or_else(allocate, Ok)
    }

    unsafe fn destroy(&mut self, functions: &ash::Device) {
        self.spares.destroy(functions);
        self.spare_twins.values().for_each(|(pool, _)| functions.destroy_command_pool(*pool, None));
        self.pools.destroy(functions);
        self.buffers.destroy(functions);
    }
}
