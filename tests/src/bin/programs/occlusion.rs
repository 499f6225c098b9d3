//! Occlusion queries, in every layout and every kind of command buffer.

use ash::vk::{self, BufferUsageFlags as Usage, QueryResultFlags as Flags};
use vkqtrace_tests::gpu::{ANY, Feature, Gpu, Place, Pool, Read, Rect, Slots};

/// Areas that differ from each other, one of them zero.
pub const RECTS: [Rect; 5] = [Rect(32, 32), Rect(10, 7), Rect(0, 5), Rect(64, 64), Rect(3, 1)];

/// Draws the rectangles and waits. Slot `n` of the pool then holds the area of rectangle `n`.
pub fn measured(gpu: &Gpu, rects: &[Rect]) -> Pool {
    let (canvas, vertices, pool) = (gpu.canvas(), gpu.vertices(rects), gpu.occlusion(rects.len()));
    gpu.run(|cmd| cmd.measure(&canvas, &vertices, &pool));
    pool
}

/// Five precise queries in a named pool, under a debug label.
pub fn precise() {
    let gpu = Gpu::new(&[]);
    let (canvas, vertices, pool) = (gpu.canvas(), gpu.vertices(&RECTS), gpu.occlusion(RECTS.len()));
    gpu.name(pool.handle, c"rectangles");
    gpu.run(|cmd| cmd.label(c"measuring", || cmd.measure(&canvas, &vertices, &pool)));
    gpu.check(pool.all(), &RECTS);
}

/// Queries that only have to tell zero from not zero, read in both widths.
pub fn imprecise() {
    let gpu = Gpu::new(&[]);
    let (canvas, vertices, pool) = (gpu.canvas(), gpu.vertices(&RECTS), gpu.occlusion(3));
    gpu.reset(&pool);
    gpu.run(|cmd| cmd.pass(&canvas, &vertices, || (0..3).for_each(|n| cmd.query(&pool, n, || cmd.draw(n)))));
    gpu.check(pool.all(), &[ANY, ANY, 0]);
    gpu.check(pool.all().without(Flags::TYPE_64), &[ANY, ANY, 0]);
}

/// Every combination of width, availability and WAIT, each with several ranges, strides and offsets.
pub fn every_layout(pool: Pool) -> impl Iterator<Item = Read> {
    let choices = [Flags::TYPE_64, Flags::WITH_AVAILABILITY, Flags::WAIT];
    (0..8).flat_map(move |bits| {
        let flags = (0..3).filter(|bit| bits >> bit & 1 == 1).fold(Flags::empty(), |all, bit| all | choices[bit]);
        let last = pool.count - 1;
        [(0, pool.count, 0, 0), (1, last, 24, 40), (last, 1, 0, 8), (0, 2, 8, 8200)]
            .map(|(first, count, padding, offset)| Read { pool, first, count, flags, padding, offset })
    })
}

/// The same results in every layout.
pub fn layouts() {
    let gpu = Gpu::new(&[]);
    every_layout(measured(&gpu, &RECTS)).for_each(|read| gpu.check(read, &RECTS));
}

/// One read that has a first query, an offset and padding, of slots that follow unissued ones.
pub fn padded() {
    let gpu = Gpu::new(&[]);
    let (canvas, vertices, pool) = (gpu.canvas(), gpu.vertices(&RECTS), gpu.occlusion(5));
    gpu.run(|cmd| {
        cmd.reset(&pool);
        cmd.pass(&canvas, &vertices, || (2..5).for_each(|n| cmd.precise(&pool, n, || cmd.draw(n))));
    });
    gpu.check(Read { first: 2, count: 3, padding: 16, offset: 32, ..pool.all() }, &RECTS);
}

/// Slots that were reset and never issued, between ones that were.
pub fn gaps() {
    let gpu = Gpu::new(&[]);
    let (canvas, vertices, pool) = (gpu.canvas(), gpu.vertices(&RECTS), gpu.occlusion(4));
    // An earlier use leaves values that must not show through.
    gpu.run(|cmd| cmd.measure(&canvas, &vertices, &pool));
    gpu.run(|cmd| {
        cmd.reset(&pool);
        cmd.pass(&canvas, &vertices, || [0, 2].into_iter().for_each(|n| cmd.precise(&pool, n, || cmd.draw(n + 1))));
    });
    gpu.check(pool.all().without(Flags::WAIT), &[Some(RECTS[1]), None, Some(RECTS[3]), None]);
}

/// A copy into memory that cannot be mapped, which the next command overwrites.
pub fn overwritten_copy() {
    let gpu = Gpu::new(&[]);
    let (canvas, vertices, pool) = (gpu.canvas(), gpu.vertices(&RECTS), gpu.occlusion(RECTS.len()));
    let destination = gpu.buffer(pool.all().room(), Usage::TRANSFER_DST, Place::Device);
    gpu.run(|cmd| {
        cmd.measure(&canvas, &vertices, &pool);
        cmd.copy_results(pool.all(), &destination);
        cmd.barrier();
        cmd.fill(&destination, 0xdead_beef);
    });
    Slots::report_unseen(&RECTS);
}

/// Queries in secondary command buffers, and a secondary with a copy that one primary runs twice.
pub fn secondary() {
    let gpu = Gpu::new(&[]);
    let (canvas, vertices, pool) = (gpu.canvas(), gpu.vertices(&RECTS), gpu.occlusion(2));
    let destination = gpu.destination(pool.all());
    let draw = |slot, rect| {
        gpu.record_secondary(Some(&canvas), |cmd| {
            cmd.bind(&canvas, &vertices);
            cmd.precise(&pool, slot, || cmd.draw(rect));
        })
    };
    let copy = gpu.record_secondary(None, |cmd| cmd.copy_results(pool.all(), &destination));
    gpu.run(|cmd| {
        for rect in [0, 3] {
            let draws = [draw(0, rect), draw(1, rect + 1)];
            cmd.reset(&pool);
            cmd.render_pass(&canvas.begin_info(), vk::SubpassContents::SECONDARY_COMMAND_BUFFERS, || {
                cmd.execute(&draws)
            });
            cmd.execute(&[copy]);
            cmd.barrier();
        }
    });
    Slots::report_unseen(&RECTS[..2]);
    Slots::copied(pool.all(), &destination).report(&RECTS[3..]);
}

/// Measures one rectangle after another with the same command buffer, by get and by copy.
pub fn measure_each(gpu: &Gpu, rects: impl IntoIterator<Item = Rect>) {
    let (canvas, vertices, pool) = (gpu.canvas(), gpu.vertices(&RECTS[..1]), gpu.occlusion(1));
    let destination = gpu.destination(pool.all());
    let commands = gpu.record(|cmd| {
        cmd.measure(&canvas, &vertices, &pool);
        cmd.copy_results(pool.all(), &destination);
        cmd.barrier();
    });
    for rect in rects {
        vertices.write(0, &rect.vertices());
        gpu.execute(commands);
        Slots::copied(pool.all(), &destination).report(&[rect]);
        gpu.get(pool.all()).report(&[rect]);
    }
}

/// One command buffer submitted five times, with its mapped vertices changed in between.
pub fn resubmit() {
    measure_each(&Gpu::new(&[]), RECTS);
}

/// One command buffer pending three times at once, with another that changes its vertices in between.
pub fn simultaneous() {
    let gpu = Gpu::new(&[]);
    let (canvas, pool) = (gpu.canvas(), gpu.occlusion(1));
    let vertices = gpu.buffer(Rect::BYTES, Usage::VERTEX_BUFFER | Usage::TRANSFER_DST, Place::Device);
    let destination = gpu.destination(pool.all());
    let begin = vk::CommandBufferBeginInfo::default().flags(vk::CommandBufferUsageFlags::SIMULTANEOUS_USE);
    let measure = gpu.recorder().record(vk::CommandBufferLevel::PRIMARY, &begin, |cmd| {
        cmd.barrier();
        cmd.measure(&canvas, &vertices, &pool);
        cmd.copy_results(pool.all(), &destination);
        cmd.barrier();
    });
    for rect in [RECTS[0], RECTS[1], RECTS[3]] {
        let source = gpu.buffer_of(&rect.vertices(), Usage::TRANSFER_SRC);
        gpu.submit(gpu.record(|cmd| cmd.copy(&source, &vertices)), vk::Fence::null());
        gpu.submit(measure, vk::Fence::null());
        Slots::report_unseen(&[rect]);
    }
}

/// Enables features and extensions that not every driver has, and uses none of them.
pub fn unused_features() {
    let push = Feature::Extension(ash::khr::push_descriptor::NAME);
    let gpu = Gpu::new(&[Feature::Statistics, Feature::Feedback, Feature::MultiDraw, Feature::Conditional, push]);
    gpu.check(measured(&gpu, &RECTS).all(), &RECTS);
}

/// Draws, and reads no result.
pub fn unread() {
    measured(&Gpu::new(&[]), &RECTS);
}
