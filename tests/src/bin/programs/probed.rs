//! Work for `vkqtrace bisect` to look into. Most have one draw that the test driver's `one-draw-short` mode spoils.

use ash::vk::{self, BufferUsageFlags as Usage};
use vkqtrace_tests::gpu::{Cmd, Gpu, Rect, SIDE, Style, shaders};

use crate::occlusion::RECTS;

/// The first instance of the draw that is spoiled.
const MARKED: u32 = 2718;

fn draw(cmd: &Cmd, rect: u32, first_instance: u32) {
    // SAFETY: the command buffer is recording, inside a pass.
    unsafe { cmd.gpu.device.cmd_draw(cmd.handle, 6, 1, 6 * rect, first_instance) }
}

/// 4,000 draws in two views, all inside one query of the program's own, which is never read.
pub fn thousands() {
    let gpu = Gpu::new(&[]);
    let canvas = gpu.styled_canvas(Style { views: 2, ..Style::default() });
    let (vertices, pool) = (gpu.vertices(&RECTS), gpu.occlusion(2));
    gpu.name(canvas.pipeline, c"tiles\x1b[2J");
    gpu.run(|cmd| {
        cmd.reset(&pool);
        cmd.label(c"closed", || {});
        cmd.label(c"scene", || {
            let all = || cmd.label(c"floor", || (0..4000).for_each(|n| draw(cmd, 1, n)));
            cmd.pass(&canvas, &vertices, || cmd.precise(&pool, 0, all));
        });
    });
}

/// A command buffer that is submitted three times, the last two in one batch, and draws nothing before the last.
pub fn later_run() {
    let gpu = Gpu::new(&[]);
    let canvas = gpu.canvas();
    let vertices = gpu.buffer_of(&Rect(0, 0).vertices(), Usage::VERTEX_BUFFER | Usage::TRANSFER_DST);
    let source = gpu.buffer_of(&RECTS[0].vertices(), Usage::TRANSFER_SRC);
    let begin = vk::CommandBufferBeginInfo::default().flags(vk::CommandBufferUsageFlags::SIMULTANEOUS_USE);
    let drawing = gpu.recorder().record(vk::CommandBufferLevel::PRIMARY, &begin, |cmd| {
        cmd.barrier();
        cmd.pass(&canvas, &vertices, || draw(cmd, 0, MARKED));
        cmd.barrier();
    });
    gpu.execute(drawing);
    submit_together(&gpu, &[drawing, gpu.record(|cmd| cmd.copy(&source, &vertices)), drawing]);
}

fn submit_together(gpu: &Gpu, commands: &[vk::CommandBuffer]) {
    let (submits, fence) = ([vk::SubmitInfo::default().command_buffers(commands)], gpu.fence());
    // SAFETY: the queue is locked.
    gpu.with_queue(|queue| unsafe { gpu.device.queue_submit(queue, &submits, fence) }).unwrap();
    gpu.wait(fence);
}

/// One secondary of two views, run three times in a pass where it draws nothing, and then in one where it does.
pub fn repeated() {
    let gpu = Gpu::new(&[]);
    let canvas = gpu.styled_canvas(Style { views: 2, ..Style::default() });
    let vertices = gpu.buffer_of(&Rect(0, 0).vertices(), Usage::VERTEX_BUFFER | Usage::TRANSFER_DST);
    let source = gpu.buffer_of(&RECTS[0].vertices(), Usage::TRANSFER_SRC);
    let secondary = gpu.record_secondary(Some(&canvas), |cmd| {
        cmd.bind(&canvas, &vertices);
        cmd.label(c"inner", || draw(cmd, 0, MARKED));
    });
    gpu.run(|cmd| {
        let pass = |secondaries: &[_]| {
            let contents = vk::SubpassContents::SECONDARY_COMMAND_BUFFERS;
            cmd.render_pass(&canvas.begin_info(), contents, || cmd.execute(secondaries));
        };
        cmd.label(c"empty", || pass(&[secondary; 3]));
        cmd.barrier();
        cmd.copy(&source, &vertices);
        cmd.barrier();
        cmd.label(c"filled", || pass(&[secondary]));
    });
}

/// A pass that one command buffer suspends and the next resumes.
pub fn suspended() {
    let gpu = Gpu::new(&[]);
    let canvas = gpu.styled_canvas(Style { dynamic_rendering: true, ..Style::default() });
    let vertices = gpu.vertices(&RECTS);
    let colors = [vk::RenderingAttachmentInfo::default()
        .image_view(canvas.view)
        .image_layout(vk::ImageLayout::GENERAL)
        .load_op(vk::AttachmentLoadOp::DONT_CARE)];
    let area = vk::Extent2D { width: SIDE, height: SIDE }.into();
    let info = vk::RenderingInfo::default().render_area(area).layer_count(1).color_attachments(&colors);
    let part = |(flags, first_instance)| {
        // SAFETY: the command buffer is recording, outside a pass.
        gpu.record(|cmd| unsafe {
            gpu.device.cmd_begin_rendering(cmd.handle, &info.flags(flags));
            cmd.bind(&canvas, &vertices);
            draw(cmd, 0, first_instance);
            gpu.device.cmd_end_rendering(cmd.handle);
        })
    };
    submit_together(&gpu, &[(vk::RenderingFlags::SUSPENDING, 0), (vk::RenderingFlags::RESUMING, MARKED)].map(part));
}

/// A draw that is left alone, and then a dispatch.
pub fn dispatches() {
    let gpu = Gpu::new(&[]);
    let (canvas, vertices) = (gpu.canvas(), gpu.vertices(&RECTS));
    let pipeline = gpu.compute_pipeline(shaders::IDLE_COMP, gpu.pipeline_layout(None), |_| {});
    gpu.run(|cmd| {
        cmd.pass(&canvas, &vertices, || cmd.draw(0));
        cmd.dispatch(pipeline, 3);
    });
}
