//! The ways in which programs learn that the device is done.

use std::thread::sleep;
use std::time::Duration;

use ash::khr::external_semaphore_fd;
use ash::vk::{self, BufferUsageFlags as Usage, PipelineStageFlags as Stage, QueryResultFlags as Flags};
use vkqtrace_tests::gpu::{Cmd, Feature, Gpu, Place, Rect, Slots, Via};

use crate::occlusion::RECTS;

fn poll(mut is_done: impl FnMut() -> bool) {
    while !is_done() {
        sleep(Duration::from_millis(1));
    }
}

/// Work submitted before the signal that starts it, whose vertices are written in between.
pub fn timeline() {
    let gpu = Gpu::new(&[]);
    let (canvas, vertices, pool) = (gpu.canvas(), gpu.vertices(&RECTS[..1]), gpu.occlusion(1));
    let timeline = gpu.timeline();
    for (start, rect) in [(1, RECTS[1]), (3, RECTS[3])] {
        let commands = gpu.record(|cmd| {
            let host = vk::MemoryBarrier::default()
                .src_access_mask(vk::AccessFlags::HOST_WRITE)
                .dst_access_mask(vk::AccessFlags::VERTEX_ATTRIBUTE_READ);
            let (from, to) = (Stage::HOST, Stage::VERTEX_INPUT);
            // SAFETY: the command buffer is recording.
            unsafe { gpu.device.cmd_pipeline_barrier(cmd.handle, from, to, Default::default(), &[host], &[], &[]) };
            cmd.measure(&canvas, &vertices, &pool);
        });
        gpu.submit_after(commands, timeline, start);
        vertices.write(0, &rect.vertices());
        gpu.signal(timeline, start);
        gpu.wait_for(timeline, start + 1);
        gpu.check(pool.all().without(Flags::WAIT), &[rect]);
    }
}

/// Polls of a fence, an event, a semaphore and a query, each the only thing that keeps the host from overwriting
/// vertices that the device has yet to read.
pub fn polls() {
    const REPEATS: u64 = 200;
    let gpu = Gpu::new(&[]);
    let (canvas, vertices) = (gpu.canvas(), gpu.vertices(&[Rect(64, 64), Rect(1, 1)]));
    let (fence, event, timeline) = (gpu.fence(), gpu.event(), gpu.timeline());
    for kind in 0..4 {
        let (pool, rect) = (gpu.occlusion(1), Rect(10 + kind, 9));
        gpu.reset(&pool);
        vertices.write(Rect::BYTES as usize, &rect.vertices());
        let work = |cmd: &Cmd| {
            cmd.pass(&canvas, &vertices, || (0..REPEATS).for_each(|_| cmd.draw(0)));
            cmd.barrier();
            cmd.pass(&canvas, &vertices, || cmd.precise(&pool, 0, || cmd.draw(1)));
        };
        // SAFETY: each object belongs to the device, and is signalled once.
        unsafe {
            match kind {
                0 => {
                    gpu.submit(gpu.record(work), fence);
                    poll(|| gpu.device.get_fence_status(fence).unwrap());
                }
                1 => {
                    let commands = gpu.record(|cmd| {
                        work(cmd);
                        gpu.device.cmd_set_event(cmd.handle, event, Stage::ALL_COMMANDS);
                    });
                    gpu.submit(commands, vk::Fence::null());
                    poll(|| gpu.device.get_event_status(event).unwrap());
                }
                2 => {
                    gpu.submit_after(gpu.record(work), timeline, 0);
                    poll(|| gpu.device.get_semaphore_counter_value(timeline).unwrap() == 1);
                }
                _ => {
                    gpu.submit(gpu.record(work), vk::Fence::null());
                    poll(|| {
                        // SwiftShader's availability word is set too early, and its result code is not.
                        let slots = gpu.get(pool.all().without(Flags::WAIT | Flags::WITH_AVAILABILITY));
                        slots.report_available(&[rect]);
                        slots.are_available()
                    });
                }
            }
        }
        vertices.write(Rect::BYTES as usize, &Rect(1, 1).vertices());
        gpu.get(pool.all()).report(&[rect]);
    }
}

fn race(flags: Flags) {
    let gpu = Gpu::new(&[]);
    let (canvas, vertices, pool) = (gpu.canvas(), gpu.vertices(&RECTS), gpu.occlusion(RECTS.len()));
    let early = pool.all().without(Flags::WAIT).with(flags);
    let (destination, fence) = (gpu.destination(early), gpu.fence());
    gpu.reset(&pool);
    let commands = gpu.record(|cmd| {
        cmd.pass(&canvas, &vertices, || (0..pool.count).for_each(|n| cmd.precise(&pool, n, || cmd.draw(n))));
        if !Via::Get.is_wanted() {
            cmd.copy_results(early, &destination);
            cmd.barrier();
        }
    });
    gpu.submit(commands, fence);
    let got = Via::Get.is_wanted().then(|| gpu.get(early));
    gpu.wait(fence);
    got.unwrap_or_else(|| Slots::copied(early, &destination)).report_available(&RECTS);
    gpu.check(pool.all(), &RECTS);
}

/// A read without WAIT that may come too early, and then the final results.
pub fn racing() {
    race(Flags::empty());
}

/// The same with PARTIAL.
pub fn partial() {
    race(Flags::PARTIAL);
}

/// Vertices uploaded on the device's first queue family, which on a card only transfers, and drawn after a semaphore.
pub fn two_queues() {
    upload_and_draw(false);
}

/// The same with the draw submitted first, which only a device with two queues can run.
pub fn wait_before_signal() {
    upload_and_draw(true);
}

fn upload_and_draw(draw_first: bool) {
    let gpu = Gpu::new(&[Feature::FirstFamily]);
    let source = gpu.buffer_of(&RECTS.map(Rect::vertices), Usage::TRANSFER_SRC);
    let vertices = gpu.buffer(source.size, Usage::TRANSFER_DST | Usage::VERTEX_BUFFER, Place::Device);
    let handover = [vk::BufferMemoryBarrier::default()
        .buffer(vertices.handle)
        .size(vk::WHOLE_SIZE)
        .src_access_mask(vk::AccessFlags::MEMORY_WRITE)
        .dst_access_mask(vk::AccessFlags::MEMORY_READ)
        .src_queue_family_index(0)
        .dst_queue_family_index(gpu.family)];
    let all = Stage::ALL_COMMANDS;
    // SAFETY: the command buffer is recording.
    let hand_over = |cmd: &Cmd| unsafe {
        gpu.device.cmd_pipeline_barrier(cmd.handle, all, all, Default::default(), &[], &handover, &[])
    };
    let upload = [gpu.recorder_for(0).record(vk::CommandBufferLevel::PRIMARY, &Default::default(), |cmd| {
        cmd.copy(&source, &vertices);
        hand_over(cmd);
    })];
    let timeline = [gpu.timeline()];
    let mut value = vk::TimelineSemaphoreSubmitInfo::default().signal_semaphore_values(&[1]);
    let submit = vk::SubmitInfo::default().command_buffers(&upload).signal_semaphores(&timeline).push_next(&mut value);

    let (canvas, pool) = (gpu.canvas(), gpu.occlusion(RECTS.len()));
    let draw = gpu.record(|cmd| {
        hand_over(cmd);
        cmd.measure(&canvas, &vertices, &pool);
    });
    if draw_first {
        gpu.submit_after(draw, timeline[0], 1);
    }
    // SAFETY: the device has a queue of family 0, which no other thread uses.
    unsafe { gpu.device.queue_submit(gpu.device.get_device_queue(0, 0), &[submit], vk::Fence::null()) }.unwrap();
    if !draw_first {
        gpu.submit_after(draw, timeline[0], 1);
    }
    gpu.wait_for(timeline[0], 2);
    gpu.check(pool.all().without(Flags::WAIT), &RECTS);
}

/// A semaphore signalled, exported as a file descriptor, imported into another and waited for there.
pub fn imported_semaphore() {
    let gpu = Gpu::new(&[Feature::Extension(external_semaphore_fd::NAME)]);
    let (canvas, vertices, pool) = (gpu.canvas(), gpu.vertices(&RECTS), gpu.occlusion(RECTS.len()));
    let (api, fence) = (external_semaphore_fd::Device::new(&gpu.instance, &gpu.device), gpu.fence());
    let ty = vk::ExternalSemaphoreHandleTypeFlags::OPAQUE_FD;
    let mut export = vk::ExportSemaphoreCreateInfo::default().handle_types(ty);
    let info = vk::SemaphoreCreateInfo::default().push_next(&mut export);
    let commands = [gpu.record(|cmd| cmd.measure(&canvas, &vertices, &pool))];
    // SAFETY: the two semaphores share a payload, which is signalled once and waited for once.
    gpu.with_queue(|queue| unsafe {
        let [ours, theirs] =
            [(); 2].map(|()| [gpu.own(gpu.device.create_semaphore(&info, None), ash::Device::destroy_semaphore)]);
        let fd =
            api.get_semaphore_fd(&vk::SemaphoreGetFdInfoKHR::default().semaphore(theirs[0]).handle_type(ty)).unwrap();
        api.import_semaphore_fd(&vk::ImportSemaphoreFdInfoKHR::default().semaphore(ours[0]).handle_type(ty).fd(fd))
            .unwrap();
        gpu.device
            .queue_submit(queue, &[vk::SubmitInfo::default().signal_semaphores(&theirs)], vk::Fence::null())
            .unwrap();
        let submit = vk::SubmitInfo::default().wait_semaphores(&ours).wait_dst_stage_mask(&[Stage::ALL_COMMANDS]);
        gpu.device.queue_submit(queue, &[submit.command_buffers(&commands)], fence).unwrap();
    });
    gpu.wait(fence);
    gpu.check(pool.all(), &RECTS);
}
