//! Resources whose place in memory matters, and bytes that the device writes.

use ash::vk::{self, BufferUsageFlags as Usage};
use vkqtrace_tests::gpu::{Buffer, Gpu, Place, Rect, shaders};

use crate::occlusion::RECTS;

/// Measures the rectangles that a buffer should hold.
pub fn check_vertices(gpu: &Gpu, vertices: &Buffer, expected: &[Rect]) {
    let (canvas, pool) = (gpu.canvas(), gpu.occlusion(expected.len()));
    gpu.run(|cmd| {
        cmd.barrier();
        cmd.measure(&canvas, vertices, &pool);
    });
    gpu.check(pool.all(), expected);
}

/// Buffers packed as tightly as this device allows into one mapped allocation, written by one pass over it.
pub fn suballocated() {
    let gpu = Gpu::new(&[]);
    let buffers = RECTS.map(|_| gpu.unbound_buffer(Rect::BYTES, Usage::VERTEX_BUFFER));
    let needs = buffers[0].1;
    let step = needs.size.next_multiple_of(needs.alignment);
    let memory = gpu.allocate(needs.size(step * RECTS.len() as u64), Place::Mapped);
    let base = gpu.map(memory);
    let placed: Vec<_> = (0..)
        .zip(buffers)
        .map(|(n, (handle, _))| Buffer { handle, memory, size: Rect::BYTES, address: base + (n * step) as usize })
        .collect();
    // Writing first leaves a recorder with bytes that belong to no resource yet.
    placed.iter().zip(RECTS).for_each(|(buffer, rect)| buffer.write(0, &rect.vertices()));
    (0..).zip(&placed).for_each(|(n, buffer)| gpu.bind(buffer.handle, memory, n * step));
    placed.iter().zip(RECTS).for_each(|(buffer, rect)| check_vertices(&gpu, buffer, &[rect]));
}

/// A vertex buffer that lies inside another buffer, and is written only through that one.
pub fn aliased() {
    const INSIDE: u64 = 4096;
    let gpu = Gpu::new(&[]);
    let (outer, needs) = gpu.unbound_buffer(2 * INSIDE, Usage::TRANSFER_DST);
    let (inner, _) = gpu.unbound_buffer(Rect::BYTES, Usage::VERTEX_BUFFER);
    let memory = gpu.allocate(needs.size(needs.size + needs.alignment), Place::Device);
    gpu.bind(outer, memory, needs.alignment);
    gpu.bind(inner, memory, needs.alignment + INSIDE);
    let bytes: Vec<u8> = RECTS[1].vertices().as_flattened().iter().flat_map(|n| n.to_ne_bytes()).collect();
    // SAFETY: the update stays inside the outer buffer.
    gpu.run(|cmd| unsafe { gpu.device.cmd_update_buffer(cmd.handle, outer, INSIDE, &bytes) });
    check_vertices(&gpu, &Buffer { handle: inner, memory, size: Rect::BYTES, address: 0 }, &RECTS[1..2]);
}

/// Vertices written into a linear image, a rectangle a row, by this device's row pitch.
pub fn linear_image() {
    let gpu = Gpu::new(&[]);
    let extent = vk::Extent3D { width: Rect::BYTES as u32 / 4, height: RECTS.len() as u32, depth: 1 };
    // An odd width gives drivers a reason to pad the rows.
    let info = vk::ImageCreateInfo::default()
        .format(vk::Format::R8G8B8A8_UNORM)
        .extent(extent.width(extent.width + 1))
        .array_layers(1)
        .tiling(vk::ImageTiling::LINEAR)
        .initial_layout(vk::ImageLayout::PREINITIALIZED)
        .usage(vk::ImageUsageFlags::TRANSFER_SRC);
    let (image, memory) = gpu.image(info, Place::Mapped);
    let color = vk::ImageAspectFlags::COLOR;
    // SAFETY: the image is linear.
    let layout =
        unsafe { gpu.device.get_image_subresource_layout(image, vk::ImageSubresource::default().aspect_mask(color)) };
    let address = gpu.map(memory) + layout.offset as usize;
    let texels = Buffer { handle: vk::Buffer::null(), memory, size: layout.size, address };
    (0..).zip(RECTS).for_each(|(row, rect)| texels.write(row * layout.row_pitch as usize, &rect.vertices()));

    let vertices = gpu.buffer(5 * Rect::BYTES, Usage::VERTEX_BUFFER | Usage::TRANSFER_DST, Place::Device);
    let layers = vk::ImageSubresourceLayers::default().aspect_mask(color).layer_count(1);
    let regions = [vk::BufferImageCopy::default().image_subresource(layers).image_extent(extent)];
    gpu.run(|cmd| {
        cmd.to_general(image, vk::ImageLayout::PREINITIALIZED);
        // SAFETY: the region fits both the image and the buffer.
        unsafe {
            gpu.device.cmd_copy_image_to_buffer(cmd.handle, image, vk::ImageLayout::GENERAL, vertices.handle, &regions)
        };
    });
    check_vertices(&gpu, &vertices, &RECTS);
}

/// A copy into mapped vertices, which a later submission draws beside ones that the host wrote to the same page.
pub fn device_write() {
    let gpu = Gpu::new(&[]);
    let vertices = gpu.buffer_of(&[RECTS[4].vertices(); 2], Usage::VERTEX_BUFFER | Usage::TRANSFER_DST);
    let source = gpu.buffer_of(&RECTS[0].vertices(), Usage::TRANSFER_SRC);
    gpu.run(|cmd| {
        cmd.copy(&source, &vertices);
        cmd.barrier();
    });
    assert_ne!(vertices.read(), [0; 96], "the host reads what the device wrote");
    vertices.write(Rect::BYTES as usize, &RECTS[1].vertices());
    check_vertices(&gpu, &vertices, &RECTS[..2]);
}

/// Two rectangles in mapped memory, and commands in which a shader doubles the first.
fn doubling(gpu: &Gpu) -> (Buffer, vk::CommandBuffer) {
    let vertices = gpu.buffer_of(&[Rect(5, 6).vertices(); 2], Usage::VERTEX_BUFFER | Usage::STORAGE_BUFFER);
    let set_layout = gpu.set_layout(vk::DescriptorType::STORAGE_BUFFER, Default::default());
    let set = gpu.buffer_set(set_layout, vk::DescriptorType::STORAGE_BUFFER, vertices.range(0, vk::WHOLE_SIZE));
    let layout = gpu.pipeline_layout(Some(set_layout));
    let pipeline = gpu.compute_pipeline(shaders::DOUBLE_COMP, layout, |_| {});
    let commands = gpu.record(|cmd| {
        cmd.bind_set(vk::PipelineBindPoint::COMPUTE, layout, set, &[]);
        cmd.dispatch(pipeline, 1);
        cmd.barrier();
    });
    (vertices, commands)
}

/// The same, with a compute shader as the writer.
pub fn shader_write() {
    let gpu = Gpu::new(&[]);
    let (vertices, commands) = doubling(&gpu);
    gpu.execute(commands);
    vertices.write(Rect::BYTES as usize, &RECTS[1].vertices());
    check_vertices(&gpu, &vertices, &[Rect(10, 12), RECTS[1]]);
}

/// The host undoes a shader's write while a later frame is in flight, as an engine resets a counter.
pub fn reset_in_flight() {
    let gpu = Gpu::new(&[]);
    let ((vertices, commands), timeline) = (doubling(&gpu), gpu.timeline());
    gpu.submit_after(commands, timeline, 1);
    gpu.submit_after(gpu.record(|_| {}), timeline, 3);
    gpu.signal(timeline, 1);
    gpu.wait_for(timeline, 2);
    vertices.write(0, &Rect(5, 6).vertices());
    gpu.signal(timeline, 3);
    check_vertices(&gpu, &vertices, &[Rect(5, 6); 2]);
}

/// The host puts back the very bytes that it wrote before the device replaced them.
pub fn rewritten() {
    let gpu = Gpu::new(&[]);
    let vertices = gpu.buffer_of(&RECTS[1].vertices(), Usage::VERTEX_BUFFER | Usage::TRANSFER_DST);
    let source = gpu.buffer_of(&RECTS[0].vertices(), Usage::TRANSFER_SRC);
    gpu.run(|cmd| {
        cmd.copy(&source, &vertices);
        cmd.barrier();
    });
    vertices.write(0, &RECTS[1].vertices());
    check_vertices(&gpu, &vertices, &RECTS[1..2]);
}
