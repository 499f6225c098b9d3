//! Garbage in every place that Vulkan says is ignored. A recorder that follows one of these pointers crashes.

use ash::vk::{self, BufferUsageFlags as Usage, DescriptorType, Handle, PipelineBindPoint, ShaderStageFlags as Stage};
use vkqtrace_tests::gpu::{Buffer, Feature, Gpu, Place, Rect, SIDE, Style, shaders};

use crate::drawing::{Stretched, measure_each, push_descriptors_from, update_template_from};
use crate::memory::check_vertices;
use crate::occlusion::RECTS;

/// An address in the page that is never mapped.
const GARBAGE: usize = 0xbad0;

fn pointer<T>() -> *const T {
    std::ptr::without_provenance(GARBAGE)
}

fn handle<H: Handle>() -> H {
    H::from_raw(GARBAGE as u64)
}

fn garbage_write() -> vk::WriteDescriptorSet<'static> {
    vk::WriteDescriptorSet {
        p_image_info: pointer(),
        p_buffer_info: pointer(),
        p_texel_buffer_view: pointer(),
        ..Default::default()
    }
}

/// In descriptor writes and set layouts: whatever the descriptor's type does not use.
pub fn descriptors() {
    let gpu = Gpu::new(&[]);
    let types = [DescriptorType::UNIFORM_BUFFER, DescriptorType::SAMPLER];
    let uniform = vk::DescriptorSetLayoutBinding { p_immutable_samplers: pointer(), ..Default::default() };
    let sampler = vk::DescriptorSetLayoutBinding::default().binding(1).descriptor_type(types[1]);
    let layout = gpu.set_layout_of(&[uniform.descriptor_type(types[0]), sampler], Default::default());
    let scene = Stretched::new(&gpu, layout);
    // SAFETY: the default description is valid.
    let sampler =
        gpu.own(unsafe { gpu.device.create_sampler(&Default::default(), None) }, ash::Device::destroy_sampler);
    scene.measure(&gpu, |cmd, slot| {
        let (set, buffers) = (gpu.empty_set(layout, &types), [scene.factors(slot)]);
        let images = [vk::DescriptorImageInfo::default().sampler(sampler).image_view(handle())];
        let writes = [
            garbage_write().dst_set(set).descriptor_type(types[0]).buffer_info(&buffers),
            garbage_write().dst_set(set).dst_binding(1).descriptor_type(types[1]).image_info(&images),
        ];
        // SAFETY: each write has the array that its type uses.
        unsafe { gpu.device.update_descriptor_sets(&writes, &[]) };
        cmd.bind_set(PipelineBindPoint::GRAPHICS, scene.canvas.layout, set, &[]);
    });
}

/// In a template for sets: the pipeline layout.
pub fn template() {
    update_template_from(vk::DescriptorUpdateTemplateCreateInfo::default().pipeline_layout(handle()).set(77));
}

/// In a push: the destination set. In its template: the set layout.
pub fn push() {
    let template = vk::DescriptorUpdateTemplateCreateInfo::default().descriptor_set_layout(handle());
    push_descriptors_from(garbage_write().dst_set(handle()), template);
}

/// In exclusive resources: the list of queue families. And a structure that no registry knows, in a chain.
pub fn resources() {
    let gpu = Gpu::new(&[]);
    let image = vk::ImageCreateInfo {
        queue_family_index_count: 1 << 30,
        p_queue_family_indices: pointer(),
        ..Default::default()
    };
    let extent = vk::Extent3D { width: 4, height: 4, depth: 1 };
    let image = image.format(vk::Format::R8G8B8A8_UNORM).extent(extent).array_layers(1);
    gpu.image(image.usage(vk::ImageUsageFlags::TRANSFER_DST), Place::Device);

    let unknown = vk::BaseInStructure { s_type: vk::StructureType::from_raw(1_000_999_123), ..Default::default() };
    let info = vk::BufferCreateInfo {
        p_next: (&raw const unknown).cast(),
        queue_family_index_count: 1 << 30,
        p_queue_family_indices: pointer(),
        ..Default::default()
    };
    // SAFETY: a driver skips structures that it does not know.
    let (buffer, needs) = unsafe {
        let buffer = gpu.device.create_buffer(&info.size(Rect::BYTES).usage(Usage::VERTEX_BUFFER), None);
        let buffer = gpu.own(buffer, ash::Device::destroy_buffer);
        (buffer, gpu.device.get_buffer_memory_requirements(buffer))
    };
    let memory = gpu.allocate(needs, Place::Mapped);
    gpu.bind(buffer, memory, 0);
    let vertices = Buffer { handle: buffer, memory, size: Rect::BYTES, address: gpu.map(memory) };
    vertices.write(0, &RECTS[1].vertices());
    check_vertices(&gpu, &vertices, &RECTS[1..2]);
}

/// In commands: inheritance that does not apply, an imageless framebuffer's views, and arrays of no elements.
pub fn commands() {
    let gpu = Gpu::new(&[]);
    let (canvas, vertices, pool) = (gpu.canvas(), gpu.vertices(&RECTS), gpu.occlusion(1));
    let images = [vk::FramebufferAttachmentImageInfo::default()
        .usage(vk::ImageUsageFlags::COLOR_ATTACHMENT)
        .width(SIDE)
        .height(SIDE)
        .layer_count(1)
        .view_formats(&[vk::Format::R8G8B8A8_UNORM])];
    let mut images = vk::FramebufferAttachmentsCreateInfo::default().attachment_image_infos(&images);
    let framebuffer = gpu.framebuffer(&canvas, |info| {
        let info = vk::FramebufferCreateInfo { p_attachments: pointer(), ..info };
        info.flags(vk::FramebufferCreateFlags::IMAGELESS).push_next(&mut images)
    });

    let outside = vk::CommandBufferInheritanceInfo::default().render_pass(handle()).framebuffer(handle()).subpass(9);
    let begin = vk::CommandBufferBeginInfo::default().inheritance_info(&outside);
    let reset = gpu.recorder().record(vk::CommandBufferLevel::SECONDARY, &begin, |cmd| cmd.reset(&pool));
    let begin = vk::CommandBufferBeginInfo { p_inheritance_info: pointer(), ..Default::default() };
    let commands = [gpu.recorder().record(vk::CommandBufferLevel::PRIMARY, &begin, |cmd| {
        cmd.execute(&[reset]);
        let views = [canvas.view];
        let mut views = vk::RenderPassAttachmentBeginInfo::default().attachments(&views);
        let info = vk::RenderPassBeginInfo { p_clear_values: pointer(), ..canvas.begin_info() };
        cmd.render_pass(&info.framebuffer(framebuffer).push_next(&mut views), vk::SubpassContents::INLINE, || {
            cmd.bind(&canvas, &vertices);
            cmd.precise(&pool, 0, || cmd.draw(0));
        });
    })];
    let submit = vk::SubmitInfo {
        p_wait_semaphores: pointer(),
        p_wait_dst_stage_mask: pointer(),
        p_signal_semaphores: pointer(),
        ..Default::default()
    };
    let fence = gpu.fence();
    // SAFETY: the garbage arrays have no elements.
    gpu.with_queue(|queue| unsafe { gpu.device.queue_submit(queue, &[submit.command_buffers(&commands)], fence) })
        .unwrap();
    gpu.wait(fence);
    gpu.check(pool.all(), &RECTS);
}

/// In pipelines: the base, and state that the stages, the attachments, dynamic state or rasterizer discard rule out.
pub fn pipelines() {
    let gpu = Gpu::new(&[]);
    gpu.compute_pipeline(shaders::IDLE_COMP, gpu.pipeline_layout(None), |info| info.base_pipeline_handle = handle());
    let (canvas, vertices) = (gpu.canvas(), gpu.vertices(&RECTS));
    let viewport =
        vk::PipelineViewportStateCreateInfo { p_viewports: pointer(), p_scissors: pointer(), ..Default::default() };
    let viewport = viewport.viewport_count(1).scissor_count(1);
    // A render pass overrules this structure.
    let rendering = vk::PipelineRenderingCreateInfo {
        color_attachment_count: 3,
        p_color_attachment_formats: pointer(),
        ..Default::default()
    };
    let style = Style { dynamic_state: &[vk::DynamicState::VIEWPORT, vk::DynamicState::SCISSOR], ..Style::default() };
    let drawing = gpu.graphics_pipeline(&canvas, style, |info| {
        info.p_next = (&raw const rendering).cast();
        info.base_pipeline_handle = handle();
        info.p_tessellation_state = pointer();
        info.p_depth_stencil_state = pointer();
        info.p_viewport_state = &raw const viewport;
    });
    let style = Style { shaders: &[(Stage::VERTEX, shaders::RECT_VERT)], discard: true, ..Style::default() };
    let discarding = gpu.graphics_pipeline(&canvas, style, |info| {
        info.p_viewport_state = pointer();
        info.p_multisample_state = pointer();
        info.p_depth_stencil_state = pointer();
        info.p_color_blend_state = pointer();
    });
    measure_each(&gpu, &canvas, &vertices, &[RECTS[0].area(), 0], |cmd, slot| {
        let mut canvas = canvas;
        canvas.pipeline = [drawing, discarding][slot as usize];
        cmd.bind(&canvas, &vertices);
        let whole = vk::Viewport::default().width(SIDE as f32).height(SIDE as f32).max_depth(1.0);
        if slot == 0 {
            // SAFETY: both states are dynamic in the bound pipeline.
            unsafe {
                gpu.device.cmd_set_viewport(cmd.handle, 0, &[whole]);
                gpu.device.cmd_set_scissor(cmd.handle, 0, &[canvas.begin_info().render_area]);
            }
        }
        cmd.draw(0);
    });
}

/// In a mesh pipeline: vertex input and input assembly.
pub fn mesh_pipeline() {
    let gpu = Gpu::new(&[Feature::Mesh]);
    let mesh = ash::ext::mesh_shader::Device::new(&gpu.instance, &gpu.device);
    let stages = [(Stage::MESH_EXT, shaders::SQUARE_MESH), (Stage::FRAGMENT, shaders::WHITE_FRAG)];
    let mut canvas = gpu.canvas();
    canvas.pipeline = gpu.graphics_pipeline(&canvas, Style { shaders: &stages, ..Style::default() }, |info| {
        info.p_vertex_input_state = pointer();
        info.p_input_assembly_state = pointer();
    });
    // SAFETY: a mesh pipeline is bound.
    measure_each(&gpu, &canvas, &gpu.vertices(&RECTS), &[3 * 64], |cmd, _| unsafe {
        mesh.cmd_draw_mesh_tasks(cmd.handle, 3, 1, 1)
    });
}
