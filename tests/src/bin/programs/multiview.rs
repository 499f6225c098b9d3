//! Queries in a pass of two views, where each takes two slots.

use ash::vk;
use vkqtrace_tests::gpu::{ANY, Gpu, Style};

use crate::occlusion::RECTS;

/// Two occlusion queries. The expected slots are those of drivers that put the sum in the first.
pub fn occlusion() {
    let gpu = Gpu::new(&[]);
    let canvas = gpu.styled_canvas(Style { views: 2, ..Style::default() });
    let (vertices, pool) = (gpu.vertices(&RECTS), gpu.occlusion(4));
    gpu.run(|cmd| {
        cmd.reset(&pool);
        cmd.pass(&canvas, &vertices, || (0..2).for_each(|n| cmd.precise(&pool, 2 * n, || cmd.draw(n))));
    });
    gpu.check(pool.all(), &[2 * RECTS[0].area(), 0, 2 * RECTS[1].area(), 0]);
}

/// Two timestamps, under dynamic rendering.
pub fn timestamps() {
    let gpu = Gpu::new(&[]);
    let canvas = gpu.styled_canvas(Style { views: 2, dynamic_rendering: true, ..Style::default() });
    let (vertices, pool) = (gpu.vertices(&RECTS), gpu.pool(vk::QueryType::TIMESTAMP, 4));
    gpu.run(|cmd| {
        cmd.reset(&pool);
        cmd.pass(&canvas, &vertices, || {
            cmd.timestamp(&pool, 0);
            cmd.draw(3);
            cmd.timestamp(&pool, 2);
        });
    });
    gpu.check(pool.all(), &[ANY; 4]);
}
