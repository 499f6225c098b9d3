//! Programs that end badly, or not at all.

use ash::vk::BufferUsageFlags as Usage;
use vkqtrace_tests::gpu::{Gpu, Place, Rect, Slots};

use crate::occlusion::{RECTS, measured};

/// Reads results both ways, and ends with everything still alive.
fn end_by(end: impl FnOnce()) {
    let gpu = Gpu::new(&[]);
    gpu.check(measured(&gpu, &RECTS).all(), &RECTS);
    end();
    unreachable!("the program was to end");
}

fn end_by_signal(signal: i32) {
    // SAFETY: the default action ends the process.
    end_by(|| unsafe {
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    });
}

/// `abort`.
pub fn abort() {
    end_by(|| std::process::abort());
}

/// A segmentation fault.
pub fn segfault() {
    end_by_signal(libc::SIGSEGV);
}

/// Ctrl-C.
pub fn interrupt() {
    end_by_signal(libc::SIGINT);
}

/// `SIGKILL`.
pub fn kill() {
    end_by_signal(libc::SIGKILL);
}

/// `_exit(7)`, which runs no handler.
pub fn quick_exit() {
    // SAFETY: it only ends the process.
    end_by(|| unsafe { libc::_exit(7) });
}

/// Measures one rectangle after another, by get and by copy, with `between` before each.
fn measure_rounds(gpu: &Gpu, rounds: u32, mut between: impl FnMut()) {
    let (canvas, vertices, pool) = (gpu.canvas(), gpu.vertices(&RECTS[..1]), gpu.occlusion(1));
    let destination = gpu.destination(pool.all());
    let commands = gpu.record(|cmd| {
        cmd.measure(&canvas, &vertices, &pool);
        cmd.copy_results(pool.all(), &destination);
        cmd.barrier();
    });
    for round in 0..rounds {
        let rect = Rect(1 + round % 61, 1 + round % 59);
        between();
        vertices.write(0, &rect.vertices());
        gpu.execute(commands);
        Slots::copied(pool.all(), &destination).report(&[rect]);
        gpu.get(pool.all()).report(&[rect]);
    }
}

/// Goes on for long enough to be killed at any moment.
pub fn lengthy() {
    measure_rounds(&Gpu::new(&[]), 100_000, || {});
}

/// Gives the device 20 MiB that no compressor can shrink, enough to fill a small disk.
pub fn bulky() {
    let gpu = Gpu::new(&[]);
    let noise = gpu.buffer(1 << 18, Usage::VERTEX_BUFFER, Place::Mapped);
    let mut state = 1_u64;
    let mut next = || {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 32) as u32
    };
    measure_rounds(&gpu, 80, || noise.write(0, &(0..1 << 16).map(|_| next()).collect::<Vec<_>>()));
}
