//! Statistics, timestamps, transform feedback and primitives generated.

use ash::ext::transform_feedback;
use ash::vk::{
    self, BufferUsageFlags as Usage, QueryPipelineStatisticFlags as Counter, QueryResultFlags as Flags,
    ShaderStageFlags as Stage,
};
use vkqtrace_tests::gpu::{ANY, Buffer, Cmd, Feature, Gpu, Place, Pool, Style, shaders};

use crate::occlusion::{RECTS, every_layout};

/// One value for each of: vertices, primitives, vertex invocations, fragment invocations, compute invocations.
const COUNTED: [[u64; 5]; 3] = [[6, 2, ANY, ANY, 0], [18, 6, ANY, ANY, 0], [0, 0, 0, 0, 5 * 8]];

fn counted(gpu: &Gpu) -> Pool {
    let counters = Counter::INPUT_ASSEMBLY_VERTICES
        | Counter::INPUT_ASSEMBLY_PRIMITIVES
        | Counter::VERTEX_SHADER_INVOCATIONS
        | Counter::FRAGMENT_SHADER_INVOCATIONS
        | Counter::COMPUTE_SHADER_INVOCATIONS;
    let (canvas, vertices, pool) = (gpu.canvas(), gpu.vertices(&RECTS), gpu.statistics(counters, 3));
    let compute = gpu.compute_pipeline(shaders::IDLE_COMP, gpu.pipeline_layout(None), |_| {});
    gpu.run(|cmd| {
        cmd.reset(&pool);
        cmd.pass(&canvas, &vertices, || {
            cmd.query(&pool, 0, || cmd.draw(0));
            cmd.query(&pool, 1, || [0, 1, 3].into_iter().for_each(|n| cmd.draw(n)));
        });
        cmd.query(&pool, 2, || cmd.dispatch(compute, 5));
    });
    pool
}

/// Five counters over one draw, three draws and a dispatch.
pub fn statistics() {
    let gpu = Gpu::new(&[Feature::Statistics]);
    gpu.check(counted(&gpu).all(), &COUNTED);
}

/// The same in every layout.
pub fn statistics_layouts() {
    let gpu = Gpu::new(&[Feature::Statistics]);
    every_layout(counted(&gpu)).for_each(|read| gpu.check(read, &COUNTED));
}

/// A slot of three counters that was reset and never issued.
pub fn unissued_statistics() {
    let gpu = Gpu::new(&[Feature::Statistics]);
    let counters =
        Counter::INPUT_ASSEMBLY_VERTICES | Counter::INPUT_ASSEMBLY_PRIMITIVES | Counter::VERTEX_SHADER_INVOCATIONS;
    let pool = gpu.statistics(counters, 1);
    gpu.run(|cmd| cmd.reset(&pool));
    gpu.check(pool.all().without(Flags::WAIT), &[None::<u64>]);
}

/// Timestamps from both commands, with work and a barrier between each two, read in both widths.
pub fn timestamps() {
    let gpu = Gpu::new(&[]);
    let (canvas, vertices, pool) = (gpu.canvas(), gpu.vertices(&RECTS), gpu.pool(vk::QueryType::TIMESTAMP, 4));
    gpu.run(|cmd| {
        cmd.reset(&pool);
        for slot in 0..4 {
            if slot < 2 {
                cmd.timestamp(&pool, slot);
            } else {
                let stage = vk::PipelineStageFlags2::ALL_COMMANDS;
                // SAFETY: synchronization2 is always enabled.
                unsafe { gpu.device.cmd_write_timestamp2(cmd.handle, stage, pool.handle, slot) };
            }
            cmd.pass(&canvas, &vertices, || cmd.draw(3));
            cmd.barrier();
        }
    });
    gpu.check(pool.all(), &[ANY; 4]);
    gpu.check(pool.all().without(Flags::TYPE_64), &[ANY; 4]);
}

/// Runs `draws` with transform feedback into `buffers`.
fn with_feedback(cmd: &Cmd, buffers: &[Buffer], draws: impl FnOnce()) {
    let feedback = transform_feedback::Device::new(&cmd.gpu.instance, &cmd.gpu.device);
    let (fp, null) = (feedback.fp(), std::ptr::null());
    // SAFETY: the command buffer is in a pass, and each pointer is to the one element that its count says.
    unsafe {
        for (binding, buffer) in (0..).zip(buffers) {
            (fp.cmd_bind_transform_feedback_buffers_ext)(cmd.handle, binding, 1, &buffer.handle, &0, &buffer.size);
        }
        (fp.cmd_begin_transform_feedback_ext)(cmd.handle, 0, 0, null, null.cast());
        draws();
        (fp.cmd_end_transform_feedback_ext)(cmd.handle, 0, 0, null, null.cast());
    }
}

fn feedback_buffer(gpu: &Gpu, vertices: u64) -> Buffer {
    gpu.buffer(vertices * 16, Usage::TRANSFORM_FEEDBACK_BUFFER_EXT, Place::Device)
}

/// Two triangles that fit the feedback buffer, then six of which only four do.
pub fn feedback() {
    let gpu = Gpu::new(&[Feature::Feedback]);
    let stages = [(Stage::VERTEX, shaders::FEEDBACK_VERT), (Stage::FRAGMENT, shaders::WHITE_FRAG)];
    let canvas = gpu.styled_canvas(Style { shaders: &stages, ..Style::default() });
    let (vertices, pool) = (gpu.vertices(&RECTS), gpu.pool(vk::QueryType::TRANSFORM_FEEDBACK_STREAM_EXT, 2));
    gpu.run(|cmd| {
        cmd.reset(&pool);
        cmd.pass(&canvas, &vertices, || {
            for (slot, instances) in [(0, 1), (1, 3)] {
                // SAFETY: the command buffer is in a pass.
                let draw = || unsafe { gpu.device.cmd_draw(cmd.handle, 6 * instances, 1, 0, 0) };
                cmd.query(&pool, slot, || with_feedback(cmd, &[feedback_buffer(&gpu, 12)], draw));
            }
        });
    });
    gpu.check(pool.all(), &[[2, 2], [4, 6]]);
    gpu.check(pool.all().without(Flags::TYPE_64), &[[2, 2], [4, 6]]);
}

/// A feedback query on each of two vertex streams at once.
pub fn streams() {
    let gpu = Gpu::new(&[Feature::Feedback, Feature::Streams]);
    let stages = [(Stage::VERTEX, shaders::RECT_VERT), (Stage::GEOMETRY, shaders::STREAMS_GEOM)];
    let canvas = gpu.styled_canvas(Style { shaders: &stages, discard: true, ..Style::default() });
    let (vertices, pool) = (gpu.vertices(&RECTS), gpu.pool(vk::QueryType::TRANSFORM_FEEDBACK_STREAM_EXT, 2));
    let buffers = [feedback_buffer(&gpu, 16), feedback_buffer(&gpu, 16)];
    let feedback = transform_feedback::Device::new(&gpu.instance, &gpu.device);
    gpu.run(|cmd| {
        cmd.reset(&pool);
        // SAFETY: the command buffer is in a pass, and the device has two streams.
        cmd.pass(&canvas, &vertices, || unsafe {
            for n in 0..2 {
                (feedback.fp().cmd_begin_query_indexed_ext)(cmd.handle, pool.handle, n, Default::default(), n);
            }
            with_feedback(cmd, &buffers, || cmd.draw(0));
            for n in 0..2 {
                (feedback.fp().cmd_end_query_indexed_ext)(cmd.handle, pool.handle, n, n);
            }
        });
    });
    gpu.check(pool.all(), &[[2, 2], [6, 6]]);
}

/// Primitives generated by one draw, by three and by none.
pub fn primitives_generated() {
    let gpu = Gpu::new(&[Feature::Feedback, Feature::PrimitivesGenerated]);
    let (canvas, vertices) = (gpu.canvas(), gpu.vertices(&RECTS));
    let pool = gpu.pool(vk::QueryType::PRIMITIVES_GENERATED_EXT, 3);
    gpu.run(|cmd| {
        cmd.reset(&pool);
        cmd.pass(&canvas, &vertices, || {
            for (slot, draws) in [(0, 1), (1, 3), (2, 0)] {
                cmd.query(&pool, slot, || (0..draws).for_each(|_| cmd.draw(0)));
            }
        });
    });
    gpu.check(pool.all(), &[2, 6, 0]);
}
