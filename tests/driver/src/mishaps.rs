//! Work that is done wrongly or not at all, and failures of the driver as a whole.

use std::sync::atomic::Ordering;

use ash::vk;

use crate::modes::{Mode, is_on};
use crate::objects::BUFFERS;
use crate::reading::HAS_READ;
use crate::real::Hook;

pub const HOOKS: &[Hook] = hooks![
    PFN_vkCmdDraw => cmd_draw,
    PFN_vkCmdCopyBuffer => cmd_copy_buffer,
    PFN_vkCmdDispatch => cmd_dispatch,
];

unsafe extern "system" fn cmd_draw(
    commands: vk::CommandBuffer,
    vertices: u32,
    instances: u32,
    first: u32,
    first_instance: u32,
) {
    let is_short = is_on(Mode::HalfDrawn) || is_on(Mode::OneDrawShort) && first_instance == 2718;
    let vertices = if is_short { vertices / 2 } else { vertices };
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

/// Fails as a submission is to fail. Returns only if it does not, or by losing the device.
pub unsafe fn loses_device() -> bool {
    if !HAS_READ.load(Ordering::Relaxed) {
        return false;
    }
    if is_on(Mode::Crash) {
        // Rust's own handler would swallow a signal that no bad access caused.
        libc::signal(libc::SIGSEGV, libc::SIG_DFL);
        libc::raise(libc::SIGSEGV);
    }
    while is_on(Mode::Hang) {
        std::thread::park();
    }
    is_on(Mode::DeviceLost)
}
