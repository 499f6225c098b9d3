//! Vulkan programs that each misuse queries in one way: `vkq-mistakes NAME`.
//!
//! Run them on the null driver, which does nothing with what it is given. A real one may crash or hang.

use std::process::ExitCode;

use ash::vk::{self, QueryResultFlags as Flags};
use vkqtrace_tests::gpu::{Buffer, Cmd, Feature, Gpu, Pool, Style};

const WAIT: Flags = Flags::WAIT;

fn begin(cmd: &Cmd, pool: &Pool, slot: u32) {
    // SAFETY: the handles are valid, and the null driver ignores the rest.
    unsafe { cmd.gpu.device.cmd_begin_query(cmd.handle, pool.handle, slot, Default::default()) }
}

fn end(cmd: &Cmd, pool: &Pool, slot: u32) {
    // SAFETY: as for `begin`.
    unsafe { cmd.gpu.device.cmd_end_query(cmd.handle, pool.handle, slot) }
}

/// Gets the first `count` slots, saying that there is room for `size` bytes.
fn get(gpu: &Gpu, pool: &Pool, count: u32, size: usize, stride: u64, flags: Flags) {
    let (mut data, get) = ([0_u64; 64], gpu.device.fp_v1_0().get_query_pool_results);
    // SAFETY: `data` is larger than any program here needs, whatever it says.
    _ = unsafe { get(gpu.device.handle(), pool.handle, 0, count, size, data.as_mut_ptr().cast(), stride, flags) };
}

fn copy(cmd: &Cmd, pool: &Pool, count: u32, to: &Buffer, offset: u64, stride: u64, flags: Flags) {
    let device = &cmd.gpu.device;
    // SAFETY: as for `begin`.
    unsafe { device.cmd_copy_query_pool_results(cmd.handle, pool.handle, 0, count, to.handle, offset, stride, flags) }
}

/// Resets a pool, and issues each of its slots.
fn issue(cmd: &Cmd, pool: &Pool) {
    cmd.reset(pool);
    for slot in 0..pool.count {
        if pool.ty == vk::QueryType::TIMESTAMP { cmd.timestamp(pool, slot) } else { cmd.query(pool, slot, || {}) }
    }
}

/// The same, and waits for that.
fn issued(gpu: &Gpu, pool: Pool) -> Pool {
    gpu.run(|cmd| issue(cmd, &pool));
    pool
}

fn in_pass(cmd: &Cmd, views: u32, commands: impl FnOnce()) {
    let canvas = cmd.gpu.styled_canvas(Style { views, ..Style::default() });
    cmd.render_pass(&canvas.begin_info(), vk::SubpassContents::INLINE, commands);
}

/// Makes the mistake with this name, if there is one.
fn make(name: &str, gpu: &Gpu) -> bool {
    let (pool, clock) = (gpu.occlusion(2), gpu.pool(vk::QueryType::TIMESTAMP, 2));
    let counters = gpu.statistics(vk::QueryPipelineStatisticFlags::from_raw(7), 2);
    let usage = vk::BufferUsageFlags::TRANSFER_DST | vk::BufferUsageFlags::TRANSFER_SRC;
    let to = gpu.buffer_of(&[0_u8; 64], usage);
    let copy_issued = |count, to: &Buffer, offset, stride, flags| {
        gpu.run(|cmd| {
            issue(cmd, &pool);
            copy(cmd, &pool, count, to, offset, stride, flags);
        });
    };
    let after_reset = |commands: &dyn Fn(&Cmd)| {
        gpu.run(|cmd| {
            [pool, clock].iter().for_each(|pool| cmd.reset(pool));
            commands(cmd);
        });
    };
    let record = |commands: &dyn Fn(&Cmd)| _ = gpu.record(commands);
    match name {
        "never_reset" => gpu.run(|cmd| cmd.query(&pool, 0, || {})),
        "reused" => after_reset(&|cmd| (0..2).for_each(|_| cmd.query(&pool, 0, || {}))),
        "timestamp_reused" => after_reset(&|cmd| (0..2).for_each(|_| cmd.timestamp(&clock, 0))),
        "resubmitted" => {
            gpu.reset(&pool);
            let commands = gpu.record(|cmd| cmd.query(&pool, 0, || {}));
            (0..2).for_each(|_| gpu.execute(commands));
        }
        "uninitialized" => get(gpu, &pool, 1, 4, 4, Flags::empty()),
        "reset_while_active" => record(&|cmd| cmd.query(&pool, 0, || cmd.reset(&pool))),
        "copy_while_active" => record(&|cmd| cmd.query(&pool, 0, || copy(cmd, &pool, 1, &to, 0, 4, WAIT))),
        "host_reset_too_soon" => {
            gpu.submit(gpu.record(|cmd| issue(cmd, &pool)), vk::Fence::null());
            gpu.reset(&pool);
        }
        "timestamp_past_the_end" => record(&|cmd| cmd.timestamp(&clock, 2)),
        "reset_past_the_end" => record(&|cmd| cmd.reset(&Pool { count: 3, ..pool })),
        "views_past_the_end" => record(&|cmd| in_pass(cmd, 2, || cmd.timestamp(&clock, 1))),
        "views_overlap" => {
            let wide = gpu.occlusion(4);
            gpu.reset(&wide);
            gpu.run(|cmd| in_pass(cmd, 2, || (0..2).for_each(|slot| cmd.query(&wide, slot, || {}))));
        }
        "copy_waits_for_ever" => after_reset(&|cmd| copy(cmd, &pool, 1, &to, 0, 4, WAIT)),
        "get_waits_for_ever" => {
            gpu.reset(&pool);
            get(gpu, &pool, 1, 4, 4, WAIT);
        }
        "stale" => {
            issued(gpu, pool);
            gpu.submit(gpu.record(|cmd| issue(cmd, &pool)), vk::Fence::null());
            get(gpu, &pool, 2, 8, 4, WAIT);
        }
        "copy_races" => copy_issued(2, &to, 0, 4, Flags::empty()),
        "no_barrier" => gpu.run(|cmd| {
            issue(cmd, &pool);
            copy(cmd, &pool, 2, &to, 0, 4, WAIT);
            cmd.copy(&to, &gpu.buffer_of(&[0_u8; 64], usage));
        }),
        "wrong_usage" => copy_issued(1, &gpu.buffer_of(&[0_u8; 8], vk::BufferUsageFlags::TRANSFER_SRC), 0, 4, WAIT),
        "stride_of_one_counter" => get(gpu, &issued(gpu, counters), 2, 48, 8, WAIT | Flags::TYPE_64),
        "no_room_for_availability" => get(gpu, &issued(gpu, pool), 2, 16, 4, WAIT | Flags::WITH_AVAILABILITY),
        "misaligned_stride" => get(gpu, &issued(gpu, pool), 2, 32, 12, WAIT | Flags::TYPE_64),
        "misaligned_offset" => copy_issued(1, &to, 2, 4, WAIT),
        "small_array" => get(gpu, &issued(gpu, pool), 2, 4, 4, WAIT),
        "small_buffer" => copy_issued(2, &to, 56, 8, WAIT | Flags::TYPE_64),
        "partial_timestamp" => get(gpu, &issued(gpu, clock), 1, 8, 8, Flags::PARTIAL | Flags::TYPE_64),
        "narrow_timestamp" => get(gpu, &issued(gpu, clock), 1, 4, 4, WAIT),
        "timestamp_in_occlusion_pool" => record(&|cmd| cmd.timestamp(&pool, 0)),
        "begin_in_timestamp_pool" => record(&|cmd| cmd.query(&clock, 0, || {})),
        "precise_statistics" => record(&|cmd| cmd.precise(&counters, 0, || {})),
        "nested" => record(&|cmd| cmd.query(&pool, 0, || cmd.query(&pool, 1, || {}))),
        "not_begun" => record(&|cmd| end(cmd, &pool, 0)),
        "not_ended" => record(&|cmd| begin(cmd, &pool, 0)),
        "leaves_pass" => record(&|cmd| {
            in_pass(cmd, 1, || begin(cmd, &pool, 0));
            end(cmd, &pool, 0);
        }),
        "reset_in_pass" => record(&|cmd| in_pass(cmd, 1, || cmd.reset(&pool))),
        "not_inherited" => record(&|cmd| cmd.query(&pool, 0, || cmd.execute(&[gpu.record_secondary(None, |_| {})]))),
        "empty_pool" => _ = gpu.occlusion(0),
        // These two are no mistakes, though they look it.
        "one_slot_any_stride" => get(gpu, &issued(gpu, counters), 1, 12, 4, WAIT),
        "count_of_0" => after_reset(&|cmd| copy(cmd, &pool, 0, &to, 0, 0, WAIT)),
        _ => return false,
    }
    true
}

fn main() -> ExitCode {
    let name = std::env::args().nth(1).unwrap_or_default();
    if make(&name, &Gpu::new(&[Feature::Statistics])) {
        return ExitCode::SUCCESS;
    }
    eprintln!("usage: vkq-mistakes NAME, with a name from tests/src/bin/mistakes.rs");
    ExitCode::from(2)
}
