//! Programs that end badly, or not at all.

use ash::vk::BufferUsageFlags as Usage;
use vkqtrace_tests::gpu::{Gpu, Place, Rect};

use crate::occlusion::{RECTS, measure_each, measured};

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

/// Rectangles of ever other sizes.
fn rects(count: u32) -> impl Iterator<Item = Rect> {
    (0..count).map(|round| Rect(1 + round % 61, 1 + round % 59))
}

/// Goes on for long enough to be killed at any moment.
pub fn lengthy() {
    measure_each(&Gpu::new(&[]), rects(100_000));
}

/// Gives the device 20 MiB that no compressor can shrink, enough to fill a small disk.
pub fn bulky() {
    let gpu = Gpu::new(&[]);
    let noise = gpu.buffer(1 << 18, Usage::VERTEX_BUFFER, Place::Mapped);
    let mut random = fastrand::Rng::with_seed(1);
    measure_each(&gpu, rects(80).inspect(|_| noise.write(0, &Vec::from_iter((0..1 << 16).map(|_| random.u32(..))))));
}
