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
