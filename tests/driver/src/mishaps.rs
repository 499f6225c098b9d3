//! Work that is done wrongly or not at all, and failures of the driver as a whole.

use std::sync::atomic::Ordering;

use ash::vk;

use crate::modes::{Mode, is_on};
use crate::objects::BUFFERS;
use crate::offered;
use crate::reading::HAS_READ;
use crate::real::{Hook, array};

pub const HOOKS: &[Hook] = hooks![
    PFN_vkCmdDraw => cmd_draw,
    PFN_vkCmdCopyBuffer => cmd_copy_buffer,
    PFN_vkCmdDispatch => cmd_dispatch,
    PFN_vkQueueSubmit => queue_submit,
];

unsafe extern "system" fn cmd_draw(
    commands: vk::CommandBuffer,
    vertices: u32,
    instances: u32,
    first: u32,
    first_instance: u32,
) {
    let vertices = if is_on(Mode::HalfDrawn) { vertices / 2 } else { vertices };
    if !(is_on(Mode::DrawDropped) && first == 6) {
        real!(PFN_vkCmdDraw)(commands, vertices, instances, first, first_instance);
    }
}

unsafe extern "system" fn cmd_copy_buffer(
    commands: vk::CommandBuffer,
    from: vk::Buffer,
    to: vk::Buffer,
    count: u32,
    regions: *const vk::BufferCopy,
) {
    if !(is_on(Mode::CopyDropped) && BUFFERS.get(to).usage.contains(vk::BufferUsageFlags::VERTEX_BUFFER)) {
        real!(PFN_vkCmdCopyBuffer)(commands, from, to, count, regions);
    }
}

unsafe extern "system" fn cmd_dispatch(commands: vk::CommandBuffer, x: u32, y: u32, z: u32) {
    if !is_on(Mode::DispatchDropped) {
        real!(PFN_vkCmdDispatch)(commands, x, y, z);
    }
}

unsafe extern "system" fn queue_submit(
    queue: vk::Queue,
    count: u32,
    submits: *const vk::SubmitInfo,
    fence: vk::Fence,
) -> vk::Result {
    if HAS_READ.load(Ordering::Relaxed) {
        if is_on(Mode::Crash) {
            // Rust's own handler would swallow a signal that no bad access caused.
            libc::signal(libc::SIGSEGV, libc::SIG_DFL);
            libc::raise(libc::SIGSEGV);
        }
        while is_on(Mode::Hang) {
            std::thread::park();
        }
        if is_on(Mode::DeviceLost) {
            return vk::Result::ERROR_DEVICE_LOST;
        }
    }
    array(submits, count).iter().for_each(|submit| offered::note_pass(submit));
    real!(PFN_vkQueueSubmit)(queue, count, submits, fence)
}
