//! Much work around one draw of the second rectangle, which the test driver can be told to drop.

use std::thread;

use ash::vk::{self, BufferUsageFlags as Usage};
use vkqtrace_tests::gpu::{Gpu, Pool, Read, Rect};

use crate::occlusion::RECTS;

const THREADS: u32 = 4;
const ROUNDS: u32 = 50;
/// The slot whose query holds that draw.
const NEEDLE: u32 = 137;

fn rect_of(slot: u32) -> u32 {
    if slot == NEEDLE { 1 } else { [0, 3, 4][slot as usize % 3] }
}

/// Four threads make 50 submissions each, of one query. `after` follows the wait for each.
fn crowd(gpu: &Gpu, after: impl Fn(Read) + Sync) -> Pool {
    let (vertices, pool) = (gpu.vertices(&RECTS), gpu.occlusion((THREADS * ROUNDS) as usize));
    let work = |thread: u32| {
        let (canvas, recorder, fence) = (gpu.canvas(), gpu.recorder(), gpu.fence());
        for slot in thread * ROUNDS..(thread + 1) * ROUNDS {
            let commands = recorder.record(vk::CommandBufferLevel::PRIMARY, &Default::default(), |cmd| {
                // SAFETY: the slot is this thread's alone.
                unsafe { gpu.device.cmd_reset_query_pool(cmd.handle, pool.handle, slot, 1) };
                cmd.pass(&canvas, &vertices, || cmd.precise(&pool, slot, || cmd.draw(rect_of(slot))));
            });
            gpu.submit(commands, fence);
            gpu.wait(fence);
            // SAFETY: the fence is signalled.
            unsafe { gpu.device.reset_fences(&[fence]).unwrap() };
            after(Read { first: slot, count: 1, ..pool.all() });
        }
    };
    thread::scope(|scope| (0..THREADS).for_each(|thread| drop(scope.spawn(move || work(thread)))));
    pool
}

/// Each result is read as soon as it is there.
pub fn threads() {
    let gpu = Gpu::new(&[]);
    // lavapipe's get waits on the queue without taking any lock.
    crowd(&gpu, |read| drop(gpu.with_queue(|_| gpu.get(read))));
}

/// All results are read together in the end.
pub fn gathered() {
    let gpu = Gpu::new(&[]);
    let expected: Vec<Rect> = (0..THREADS * ROUNDS).map(|slot| RECTS[rect_of(slot) as usize]).collect();
    gpu.check(crowd(&gpu, |_| ()).all(), &expected);
}

/// One query of that draw and of twenty empty ones, from a buffer that goes on with a mebibyte of noise.
pub fn noise() {
    let gpu = Gpu::new(&[]);
    let step = |state: &u32| Some(state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223));
    let noise: Vec<u32> = std::iter::successors(Some(1), step).take(1 << 18).collect();
    let (canvas, vertices, pool) = (gpu.canvas(), gpu.buffer_of(&noise, Usage::VERTEX_BUFFER), gpu.occlusion(1));
    vertices.write(0, &RECTS.map(Rect::vertices));
    gpu.run(|cmd| {
        cmd.reset(&pool);
        let draws = || (0..21).for_each(|n| cmd.draw(if n == 13 { 1 } else { 2 }));
        cmd.pass(&canvas, &vertices, || cmd.precise(&pool, 0, draws));
    });
    gpu.check(pool.all(), &RECTS[1..2]);
}

/// A pool whose name would end a C string or a comment, or steer a terminal.
pub fn odd_name() {
    let gpu = Gpu::new(&[]);
    let pool = crate::occlusion::measured(&gpu, &RECTS);
    gpu.name(pool.handle, c"\"); */ exit(7); /* %s%n ??/\n#error\x1b[2J\\");
    gpu.check(pool.all(), &RECTS);
}
