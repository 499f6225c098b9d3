//! The programs that `cargo xtask bench` times: `vkq-workloads NAME [TIMES]`, where `TIMES` multiplies the length.

use ash::vk::{self, BufferUsageFlags as Usage, QueryResultFlags as Flags};
use vkqtrace_tests::gpu::{Buffer, Cmd, Gpu, Place, Rect, Style};

const MIB: u64 = 1 << 20;

/// A seeded stream of numbers that no compressor predicts.
struct Random(u64);

impl Random {
    fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb) >> 8
    }
}

/// Records, submits and awaits `count` frames, reusing one command buffer and one fence as an engine does.
fn frames(gpu: &Gpu, count: u64, mut record: impl FnMut(&Cmd, u64)) {
    let (recorder, fence, device) = (gpu.recorder(), gpu.fence(), &gpu.device);
    let handle = recorder.record(vk::CommandBufferLevel::PRIMARY, &Default::default(), |_| {});
    for frame in 0..count {
        // SAFETY: the last frame has finished, and the pool is this thread's.
        unsafe {
            device.reset_command_pool(recorder.pool, Default::default()).unwrap();
            device.begin_command_buffer(handle, &Default::default()).unwrap();
            record(&Cmd { gpu, handle }, frame);
            device.end_command_buffer(handle).unwrap();
            gpu.submit(handle, fence);
            gpu.wait(fence);
            device.reset_fences(&[fence]).unwrap();
        }
    }
}

/// What one object of a scene is drawn with.
struct Object {
    uniforms: u32,
    vertices: u64,
    count: u32,
    position: [f32; 3],
}

fn scene(seed: u64) -> Vec<Object> {
    let mut random = Random(seed);
    let object = |index: u32| Object {
        uniforms: 256 * index,
        vertices: random.next() % 4096 * Rect::BYTES,
        count: 3 * (1 + random.next() % 100) as u32,
        position: [(); 3].map(|()| (random.next() % 2048) as f32 / 8.0),
    };
    (0..1000).map(object).collect()
}

/// 1,000 frames of 1,000 draws of four calls each, shared among `threads`. The scene changes every 16 frames.
fn calls(times: u64, threads: u64) {
    let gpu = &Gpu::new(&[]);
    let ty = vk::DescriptorType::UNIFORM_BUFFER_DYNAMIC;
    let (set_layouts, stage) = ([gpu.set_layout(ty, Default::default())], vk::ShaderStageFlags::VERTEX);
    let set = gpu.buffer_set(set_layouts[0], ty, gpu.buffer(MIB, Usage::UNIFORM_BUFFER, Place::Device).range(0, 256));
    let constants = [vk::PushConstantRange::default().stage_flags(stage).size(16)];
    let info = vk::PipelineLayoutCreateInfo::default().set_layouts(&set_layouts).push_constant_ranges(&constants);
    // SAFETY: the description is complete.
    let layout =
        gpu.own(unsafe { gpu.device.create_pipeline_layout(&info, None) }, ash::Device::destroy_pipeline_layout);
    let mut canvas = gpu.canvas();
    canvas.layout = layout;
    canvas.pipeline = gpu.graphics_pipeline(&canvas, Style::default(), |_| {});
    let vertices = gpu.buffer(MIB, Usage::VERTEX_BUFFER, Place::Device);

    let draw = |cmd: &Cmd, object: &Object, time: f32| {
        let [x, y, z] = object.position;
        cmd.bind_set(vk::PipelineBindPoint::GRAPHICS, layout, set, &[object.uniforms]);
        cmd.push(layout, 0, [x, y, z, time].map(f32::to_ne_bytes).as_flattened());
        // SAFETY: the command buffer is recording, inside a pass.
        unsafe {
            gpu.device.cmd_bind_vertex_buffers(cmd.handle, 0, &[vertices.handle], &[object.vertices]);
            gpu.device.cmd_draw(cmd.handle, object.count, 1, 0, 0);
        }
    };
    let run = |thread: u64| {
        let mut objects = Vec::new();
        frames(gpu, 1000 * times / threads, |cmd, frame| {
            if frame % 16 == 0 {
                objects = scene(thread << 32 | frame);
            }
            cmd.pass(&canvas, &vertices, || objects.iter().for_each(|object| draw(cmd, object, frame as f32 / 60.0)));
        });
    };
    std::thread::scope(|scope| (0..threads).for_each(|thread| drop(scope.spawn(move || run(thread)))));
}

/// Changes a mapped vertex buffer before each of `count` frames, which draw its first rectangle.
fn drawing_from(size: u64, count: u64, mut change: impl FnMut(&Buffer, u64)) {
    let gpu = Gpu::new(&[]);
    let (canvas, vertices) = (gpu.canvas(), gpu.buffer(size, Usage::VERTEX_BUFFER, Place::Mapped));
    frames(&gpu, count, |cmd, frame| {
        change(&vertices, frame);
        vertices.write(0, &Rect(8, 8).vertices());
        cmd.pass(&canvas, &vertices, || cmd.draw(0));
    });
}

/// 1 GiB stays mapped, and 64 scattered writes of 32 bytes come before each of 200 submissions.
fn mapped(times: u64) {
    let mut random = Random(1);
    drawing_from(1024 * MIB, 200 * times, |buffer, _| {
        for _ in 0..64 {
            buffer.write((random.next() % (buffer.size / 32) * 32) as usize, &[(); 4].map(|()| random.next()));
        }
    });
}

/// 16 MiB of new vertices in each of 40 frames: a moving surface, whose heights are noise.
fn streaming(times: u64) {
    let mut random = Random(2);
    drawing_from(16 * MIB, 40 * times, |buffer, frame| {
        for row in 0..1024 {
            let vertex =
                |column| [column as f32, (random.next() % 65536) as f32 / 256.0, (row as u64 + frame) as f32, 1.0];
            buffer.write(row * 16384, &std::array::from_fn::<_, 1024, _>(vertex));
        }
    });
}

/// A million results: 1,000 slots, read by get and by copy in each of 500 frames. A frame issues `issued` of them anew.
fn queries(times: u64, issued: u32) {
    let gpu = Gpu::new(&[]);
    let (pool, flags) = (gpu.pool(vk::QueryType::TIMESTAMP, 1000), Flags::TYPE_64 | Flags::WAIT);
    let copied = gpu.buffer(8000, Usage::TRANSFER_DST, Place::Mapped);
    let mut got = [0u64; 1000];
    frames(&gpu, 500 * times + 1, |cmd, frame| {
        // SAFETY: every slot has been written, and both destinations have room for them.
        unsafe {
            if frame > 0 {
                gpu.device.get_query_pool_results(pool.handle, 0, &mut got, flags).unwrap();
            }
            let first = frame as u32 * issued % 1000;
            let fresh = if frame == 0 { 0..1000 } else { first..first + issued };
            gpu.device.cmd_reset_query_pool(cmd.handle, pool.handle, fresh.start, fresh.len() as u32);
            fresh.for_each(|slot| cmd.timestamp(&pool, slot));
            gpu.device.cmd_copy_query_pool_results(cmd.handle, pool.handle, 0, 1000, copied.handle, 0, 8, flags);
        }
    });
}

fn main() {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let times = args.get(1).map_or(1, |times| times.parse().expect("TIMES is a number"));
    match args.first().map(String::as_str) {
        Some("calls") => calls(times, 1),
        Some("calls-2") => calls(times, 2),
        Some("mapped") => mapped(times),
        Some("streaming") => streaming(times),
        Some("queries") => queries(times, 1000),
        Some("rereads") => queries(times, 2),
        _ => panic!("usage: vkq-workloads calls|calls-2|mapped|streaming|queries|rereads [TIMES]"),
    }
}
