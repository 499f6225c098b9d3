//! Vulkan from many threads.

use std::thread;

use ash::vk;
use vkqtrace_tests::gpu::{Gpu, Pool, Rect};

use crate::occlusion::RECTS;

/// Threads that create, record, submit, read and destroy at once, so that the driver hands one thread the handles
/// that another has just given up.
pub fn busy() {
    let gpu = &Gpu::new(&[]);
    let work = |width| {
        let (canvas, vertices) = (gpu.canvas(), gpu.vertices(&RECTS[..1]));
        for height in 1..=12 {
            let info = vk::QueryPoolCreateInfo::default().query_count(1);
            // SAFETY: the pools are destroyed after the fence shows that the device is done with them.
            unsafe {
                let handle = gpu.device.create_query_pool(&info, None).unwrap();
                let pool = Pool { handle, count: 1, values: 1, ty: info.query_type };
                let (recorder, fence) = (gpu.recorder(), gpu.device.create_fence(&Default::default(), None).unwrap());
                vertices.write(0, &Rect(width, height).vertices());
                let commands = recorder.record(vk::CommandBufferLevel::PRIMARY, &Default::default(), |cmd| {
                    cmd.measure(&canvas, &vertices, &pool);
                });
                gpu.submit(commands, fence);
                gpu.wait(fence);
                // lavapipe's get waits on the queue without taking any lock.
                gpu.with_queue(|_| gpu.get(pool.all())).report(&[Rect(width, height)]);
                gpu.device.free_command_buffers(recorder.pool, &[commands]);
                gpu.device.destroy_fence(fence, None);
                gpu.device.destroy_query_pool(handle, None);
            }
        }
    };
    thread::scope(|scope| {
        for width in [13, 17, 19, 23, 29, 31] {
            scope.spawn(move || work(width));
        }
    });
}

/// One thread waits inside Vulkan for work that another has yet to record, submit and release.
pub fn handover() {
    let gpu = Gpu::new(&[]);
    let (canvas, vertices, pool) = (gpu.canvas(), gpu.vertices(&RECTS), gpu.occlusion(RECTS.len()));
    let timeline = gpu.timeline();
    thread::scope(|scope| {
        scope.spawn(|| {
            gpu.wait_for(timeline, 2);
            gpu.check(pool.all().without(vk::QueryResultFlags::WAIT), &RECTS);
        });
        thread::sleep(std::time::Duration::from_millis(50));
        let commands = scope.spawn(|| gpu.record(|cmd| cmd.measure(&canvas, &vertices, &pool))).join().unwrap();
        gpu.submit_after(commands, timeline, 1);
        scope.spawn(|| gpu.signal(timeline, 1));
    });
}
