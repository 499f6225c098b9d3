//! Recording and submitting.

use std::ffi::CStr;

use ash::vk::{self, AccessFlags as Access, PipelineStageFlags as Stage};

use super::{Buffer, Canvas, Gpu};

/// A command pool. Each thread needs its own.
pub struct Recorder<'a> {
    gpu: &'a Gpu,
    /// The pool.
    pub pool: vk::CommandPool,
}

/// A command buffer that is being recorded.
pub struct Cmd<'a> {
    /// Its device.
    pub gpu: &'a Gpu,
    /// The command buffer.
    pub handle: vk::CommandBuffer,
}

impl Recorder<'_> {
    /// Allocates a command buffer and records it.
    pub fn record(
        &self,
        level: vk::CommandBufferLevel,
        begin: &vk::CommandBufferBeginInfo,
        commands: impl FnOnce(&Cmd),
    ) -> vk::CommandBuffer {
        let info =
            vk::CommandBufferAllocateInfo::default().command_pool(self.pool).level(level).command_buffer_count(1);
        let device = &self.gpu.device;
        // SAFETY: the pool is used by this thread alone.
        unsafe {
            let handle = device.allocate_command_buffers(&info).unwrap()[0];
            device.begin_command_buffer(handle, begin).unwrap();
            commands(&Cmd { gpu: self.gpu, handle });
            device.end_command_buffer(handle).unwrap();
            handle
        }
    }
}

impl Gpu {
    /// A new command pool for the graphics queue.
    pub fn recorder(&self) -> Recorder<'_> {
        self.recorder_for(self.family)
    }

    /// A new command pool.
    pub fn recorder_for(&self, family: u32) -> Recorder<'_> {
        let info = vk::CommandPoolCreateInfo::default().queue_family_index(family);
        // SAFETY: the device has a queue of this family.
        let pool = unsafe { self.device.create_command_pool(&info, None) };
        Recorder { gpu: self, pool: self.own(pool, ash::Device::destroy_command_pool) }
    }

    /// Records a primary command buffer.
    pub fn record(&self, commands: impl FnOnce(&Cmd)) -> vk::CommandBuffer {
        self.recorder().record(vk::CommandBufferLevel::PRIMARY, &Default::default(), commands)
    }

    /// Records a secondary command buffer, to run inside the canvas's render pass or outside any.
    pub fn record_secondary(&self, inside: Option<&Canvas>, commands: impl FnOnce(&Cmd)) -> vk::CommandBuffer {
        let mut inheritance = vk::CommandBufferInheritanceInfo::default();
        let mut flags = vk::CommandBufferUsageFlags::SIMULTANEOUS_USE;
        if let Some(canvas) = inside {
            inheritance.render_pass = canvas.render_pass;
            flags |= vk::CommandBufferUsageFlags::RENDER_PASS_CONTINUE;
        }
        let begin = vk::CommandBufferBeginInfo::default().flags(flags).inheritance_info(&inheritance);
        self.recorder().record(vk::CommandBufferLevel::SECONDARY, &begin, commands)
    }

    /// Submits without waiting. The fence may be null.
    pub fn submit(&self, commands: vk::CommandBuffer, fence: vk::Fence) {
        let commands = [commands];
        let submits = [vk::SubmitInfo::default().command_buffers(&commands)];
        // SAFETY: the queue is locked.
        self.with_queue(|queue| unsafe { self.device.queue_submit(queue, &submits, fence) }).unwrap();
    }

    /// Submits work that starts when `timeline` reaches `after`, and then sets it to `after + 1`.
    pub fn submit_after(&self, commands: vk::CommandBuffer, timeline: vk::Semaphore, after: u64) {
        let at =
            vk::SemaphoreSubmitInfo::default().semaphore(timeline).stage_mask(vk::PipelineStageFlags2::ALL_COMMANDS);
        let (waits, signals) = ([at.value(after)], [at.value(after + 1)]);
        let commands = [vk::CommandBufferSubmitInfo::default().command_buffer(commands)];
        let submit = vk::SubmitInfo2::default()
            .wait_semaphore_infos(&waits)
            .command_buffer_infos(&commands)
            .signal_semaphore_infos(&signals);
        // SAFETY: the queue is locked.
        self.with_queue(|queue| unsafe { self.device.queue_submit2(queue, &[submit], vk::Fence::null()) }).unwrap();
    }

    /// Waits for a fence.
    pub fn wait(&self, fence: vk::Fence) {
        // SAFETY: the fence belongs to this device.
        unsafe { self.device.wait_for_fences(&[fence], true, u64::MAX) }.unwrap();
    }

    /// Submits and waits.
    pub fn execute(&self, commands: vk::CommandBuffer) {
        let fence = self.fence();
        self.submit(commands, fence);
        self.wait(fence);
    }

    /// Records, submits and waits.
    pub fn run(&self, commands: impl FnOnce(&Cmd)) {
        self.execute(self.record(commands));
    }
}

impl Cmd<'_> {
    /// Makes all earlier writes visible to all later commands and to the host.
    pub fn barrier(&self) {
        let memory = vk::MemoryBarrier::default()
            .src_access_mask(Access::MEMORY_WRITE)
            .dst_access_mask(Access::MEMORY_READ | Access::MEMORY_WRITE | Access::HOST_READ);
        self.pipeline_barrier(&[memory], &[]);
    }

    /// Moves a colour image to the general layout.
    pub fn to_general(&self, image: vk::Image, from: vk::ImageLayout) {
        let barrier = vk::ImageMemoryBarrier::default()
            .image(image)
            .old_layout(from)
            .new_layout(vk::ImageLayout::GENERAL)
            .src_queue_family_index(vk::QUEUE_FAMILY_IGNORED)
            .dst_queue_family_index(vk::QUEUE_FAMILY_IGNORED)
            .dst_access_mask(Access::MEMORY_READ | Access::MEMORY_WRITE)
            .subresource_range(super::canvas::ALL_LAYERS);
        self.pipeline_barrier(&[], &[barrier]);
    }

    fn pipeline_barrier(&self, memory: &[vk::MemoryBarrier], images: &[vk::ImageMemoryBarrier]) {
        let (from, to) = (Stage::ALL_COMMANDS, Stage::ALL_COMMANDS | Stage::HOST);
        // SAFETY: the command buffer is recording.
        unsafe { self.gpu.device.cmd_pipeline_barrier(self.handle, from, to, Default::default(), memory, &[], images) }
    }

    /// Copies all of `from` to the start of `to`.
    pub fn copy(&self, from: &Buffer, to: &Buffer) {
        let region = vk::BufferCopy::default().size(from.size);
        // SAFETY: the command buffer is recording.
        unsafe { self.gpu.device.cmd_copy_buffer(self.handle, from.handle, to.handle, &[region]) }
    }

    /// Fills a buffer with a word.
    pub fn fill(&self, buffer: &Buffer, word: u32) {
        // SAFETY: the command buffer is recording.
        unsafe { self.gpu.device.cmd_fill_buffer(self.handle, buffer.handle, 0, vk::WHOLE_SIZE, word) }
    }

    /// Runs secondary command buffers.
    pub fn execute(&self, secondaries: &[vk::CommandBuffer]) {
        // SAFETY: the command buffer is recording.
        unsafe { self.gpu.device.cmd_execute_commands(self.handle, secondaries) }
    }

    /// Puts a debug label around `commands`.
    pub fn label(&self, name: &CStr, commands: impl FnOnce()) {
        let debug = ash::ext::debug_utils::Device::new(&self.gpu.instance, &self.gpu.device);
        // SAFETY: the command buffer is recording.
        unsafe {
            debug.cmd_begin_debug_utils_label(self.handle, &vk::DebugUtilsLabelEXT::default().label_name(name));
            commands();
            debug.cmd_end_debug_utils_label(self.handle);
        }
    }

    /// Sets push constants.
    pub fn push(&self, layout: vk::PipelineLayout, offset: u32, bytes: &[u8]) {
        // SAFETY: the command buffer is recording.
        unsafe { self.gpu.device.cmd_push_constants(self.handle, layout, vk::ShaderStageFlags::VERTEX, offset, bytes) }
    }

    /// Binds a compute pipeline and runs a row of groups.
    pub fn dispatch(&self, pipeline: vk::Pipeline, groups: u32) {
        // SAFETY: the command buffer is recording.
        unsafe {
            self.gpu.device.cmd_bind_pipeline(self.handle, vk::PipelineBindPoint::COMPUTE, pipeline);
            self.gpu.device.cmd_dispatch(self.handle, groups, 1, 1);
        }
    }
}
