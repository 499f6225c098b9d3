//! What the layer keeps of a `VkDevice` and its objects. Handles are raw.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;

use ash::vk;
use driver_calls::snapshot::Copies;
use rustc_hash::FxHashMap;
use trace_format::call::Subpass;
use trace_format::container::Lane;
use trace_format::progress::Progress;
use trace_format::query::PoolShape;

use crate::context::Template;
use crate::memory::{DeviceWrite, Tracker};
use crate::session::Session;

/// One device.
pub struct Device {
    pub functions: ash::Device,
    pub get_proc_addr: vk::PFN_vkGetDeviceProcAddr,
    pub session: Option<&'static Session>,
    pub state: Mutex<State>,
}

/// The lock around this is never held across a call that can block.
pub struct State {
    pub copies: Copies,
    pub memory: Tracker,
    pub progress: Progress,
    pub command_buffers: FxHashMap<u64, CommandBuffer>,
    pub images: FxHashMap<u64, Image>,
    pub query_pools: FxHashMap<u64, PoolShape>,
    /// The family of each queue.
    pub queues: FxHashMap<u64, u32>,
    pub render_passes: FxHashMap<u64, Vec<Subpass>>,
    pub templates: FxHashMap<u64, Template>,
}

pub struct CommandBuffer {
    pub pool: u64,
    pub secondary: bool,
    /// The ranges of mappable memory that it is sure to write.
    pub writes: Vec<DeviceWrite>,
}

#[derive(Clone, Copy)]
pub struct Image {
    pub format: vk::Format,
    pub layers: u32,
    pub tiling: vk::ImageTiling,
    pub usage: vk::ImageUsageFlags,
    pub flags: vk::ImageCreateFlags,
}

impl State {
    pub fn new(copies: Copies, memory: Tracker) -> State {
        State {
            copies,
            memory,
            progress: Progress::default(),
            command_buffers: FxHashMap::default(),
            images: FxHashMap::default(),
            query_pools: FxHashMap::default(),
            queues: FxHashMap::default(),
            render_passes: FxHashMap::default(),
            templates: FxHashMap::default(),
        }
    }

    /// Records the snapshots of the copies that have run.
    pub fn collect_copies(&mut self, lane: &mut Lane) {
        // SAFETY: the state lives no longer than its device.
        unsafe { self.copies.collect(|id, ordinal, snapshot| lane.readback(id, ordinal, &snapshot)) };
    }
}

impl Device {
    /// Works on the state. A panic ends the recording, and never reaches the program.
    pub fn with<R>(&self, work: impl FnOnce(&mut State) -> R) -> Option<R> {
        let outcome = catch_unwind(AssertUnwindSafe(|| work(&mut crate::lock(&self.state))));
        if let (Err(_), Some(session)) = (&outcome, self.session) {
            session.recorder.fail(&std::io::Error::other("a fault in the layer itself"));
        }
        outcome.ok()
    }

    /// At exit, when the driver may be gone and another thread may hold the lock for ever.
    pub fn collect_if_free(&self, lane: &mut Lane) {
        if let Ok(mut state) = self.state.try_lock() {
            state.copies.hand_over(|id, ordinal, snapshot| lane.readback(id, ordinal, &snapshot));
        }
    }
}
