//! Programs that break Vulkan's rules, and that still have to be replayed.

use vkqtrace_tests::gpu::Gpu;

use crate::occlusion::{RECTS, measured};

/// Waits for a slot that nothing will issue. lavapipe returns at once, and other drivers never.
pub fn endless_wait() {
    let gpu = Gpu::new(&[]);
    gpu.get(measured(&gpu, &RECTS).all()).report(&RECTS);
    let pool = gpu.occlusion(1);
    gpu.run(|cmd| cmd.reset(&pool));
    gpu.get(pool.all()).report(&[None::<u64>]);
}

/// The same by a copy, which is recorded long before it runs.
pub fn endless_copy() {
    let gpu = Gpu::new(&[]);
    let pool = gpu.occlusion(1);
    let late = gpu.record(|cmd| {
        cmd.reset(&pool);
        cmd.copy_results(pool.all(), &gpu.destination(pool.all()));
    });
    gpu.get(measured(&gpu, &RECTS).all()).report(&RECTS);
    gpu.record(|cmd| (0..50_000).for_each(|_| cmd.reset(&pool)));
    gpu.execute(late);
}

/// Issues a slot twice with no reset in between.
pub fn reused_slot() {
    let gpu = Gpu::new(&[]);
    let pool = gpu.occlusion(1);
    gpu.run(|cmd| {
        cmd.reset(&pool);
        (0..2).for_each(|_| cmd.query(&pool, 0, || {}));
    });
    gpu.check(pool.all(), &[0]);
}
