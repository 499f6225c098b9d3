//! The two commands that read results. Both fetch the whole pool from the real driver and hand it to [`results`].

use std::ffi::c_void;
use std::sync::atomic::{AtomicBool, Ordering};

use ash::vk::{self, QueryResultFlags as Flags};

use crate::modes::{Mode, is_on};
use crate::objects::{BUFFERS, COMMAND_BUFFERS};
use crate::pause;
use crate::pools::POOLS;
use crate::real::Hook;
use crate::results::{self, Read};

/// Whether any result has been asked for.
pub static HAS_READ: AtomicBool = AtomicBool::new(false);

pub const HOOKS: &[Hook] = hooks![
    PFN_vkGetQueryPoolResults => get_query_pool_results,
    PFN_vkCmdCopyQueryPoolResults => cmd_copy_query_pool_results,
];

/// Calls `fetch(first, count, stride, flags)` so that the last call leaves every slot with its availability, after
/// any wait that `read` asks for.
fn fetch_pool(read: Read, mut fetch: impl FnMut(u32, u32, u64, Flags)) {
    let (slots, words) = POOLS.with(read.pool, |pool| (pool.issues.len() as u32, pool.real_values as u64 + 1));
    let flags = Flags::TYPE_64 | Flags::WITH_AVAILABILITY;
    if read.flags.contains(Flags::WAIT) && read.count > 0 {
        fetch(read.first, read.count, 8 * words, flags | Flags::WAIT);
    }
    fetch(0, slots, 8 * words, flags);
}

unsafe extern "system" fn get_query_pool_results(
    device: vk::Device,
    pool: vk::QueryPool,
    first: u32,
    count: u32,
    size: usize,
    data: *mut c_void,
    stride: u64,
    flags: Flags,
) -> vk::Result {
    HAS_READ.store(true, Ordering::Relaxed);
    let read = Read { pool, first, count, offset: 0, stride, flags };
    let mut fetched = Vec::new();
    fetch_pool(read, |first, count, stride, flags| {
        fetched = vec![0_u64; count as usize * stride as usize / 8];
        let (size, words) = (size_of_val(&fetched[..]), fetched.as_mut_ptr().cast());
        let _ = real!(PFN_vkGetQueryPoolResults)(device, pool, first, count, size, words, stride, flags);
    });
    // The overrun is the fault: a caller that leaves no room behind its data is damaged, as by a real driver.
    let size = size + if is_on(Mode::PastTheEnd) { 8 } else { 0 };
    let ready = results::write(read, &fetched, std::slice::from_raw_parts_mut(data.cast(), size));
    if ready && !is_on(Mode::NeverReady) { vk::Result::SUCCESS } else { vk::Result::NOT_READY }
}

unsafe extern "system" fn cmd_copy_query_pool_results(
    commands: vk::CommandBuffer,
    pool: vk::QueryPool,
    first: u32,
    count: u32,
    buffer: vk::Buffer,
    offset: u64,
    stride: u64,
    flags: Flags,
) {
    let read = Read { pool, first, count, offset, stride, flags };
    let device = COMMAND_BUFFERS.get(commands).device;
    pause::record(
        commands,
        |scratch| {
            fetch_pool(read, |first, count, stride, flags| {
                // lavapipe leaves out the availability of some unissued slots.
                real!(PFN_vkCmdFillBuffer)(commands, scratch, 0, u64::from(count) * stride, 0);
                real!(PFN_vkCmdCopyQueryPoolResults)(commands, pool, first, count, scratch, 0, stride, flags);
            });
        },
        move |fetched| {
            HAS_READ.store(true, Ordering::Relaxed);
            results::write(read, fetched, BUFFERS.get(buffer).bytes(device));
        },
    );
}
