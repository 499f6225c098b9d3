//! The ways in which real programs draw. Each makes the area depend on the feature, so a lost argument shows.

use ash::vk::{self, BufferUsageFlags as Usage, DescriptorType, PipelineBindPoint, ShaderStageFlags as Stage};
use ash::{ext, khr};
use vkqtrace_tests::gpu::{Buffer, Canvas, Cmd, Feature, Gpu, Place, Rect, Slots, Style, shaders};

use crate::occlusion::RECTS;

/// Runs `draw(cmd, slot)` inside a precise query for each expected area.
pub fn measure_each(gpu: &Gpu, canvas: &Canvas, vertices: &Buffer, areas: &[u64], draw: impl Fn(&Cmd, u32)) {
    let pool = gpu.occlusion(areas.len());
    gpu.run(|cmd| {
        cmd.reset(&pool);
        cmd.pass(canvas, vertices, || (0..pool.count).for_each(|slot| cmd.precise(&pool, slot, || draw(cmd, slot))));
    });
    gpu.check(pool.all(), areas);
}

/// Dynamic rendering, with the scissor and the cull mode as dynamic state.
pub fn dynamic_rendering() {
    let gpu = Gpu::new(&[]);
    let dynamic_state = &[vk::DynamicState::SCISSOR, vk::DynamicState::CULL_MODE];
    let canvas = gpu.styled_canvas(Style { dynamic_rendering: true, dynamic_state, ..Style::default() });
    let states = [(64, vk::CullModeFlags::NONE), (5, vk::CullModeFlags::NONE), (64, vk::CullModeFlags::FRONT_AND_BACK)];
    measure_each(&gpu, &canvas, &gpu.vertices(&RECTS), &[32 * 32, 5 * 32, 0], |cmd, slot| {
        let (width, cull) = states[slot as usize];
        // SAFETY: both states are dynamic in the bound pipeline.
        unsafe {
            gpu.device.cmd_set_scissor(cmd.handle, 0, &[vk::Extent2D { width, height: 64 }.into()]);
            gpu.device.cmd_set_cull_mode(cmd.handle, cull);
        }
        cmd.draw(0);
    });
}

/// A canvas that stretches a square of 4 x 4 by factors from a uniform buffer.
pub struct Stretched {
    pub canvas: Canvas,
    pub vertices: Buffer,
    /// Factors for slot `n` are at `n * STEP`.
    pub factors: Buffer,
}

impl Stretched {
    /// An offset that every device accepts.
    pub const STEP: u64 = 256;
    pub const AREAS: [u64; 2] = [16 * 2 * 3, 16 * 5 * 7];

    pub fn new(gpu: &Gpu, set_layout: vk::DescriptorSetLayout) -> Self {
        let stages = [(Stage::VERTEX, shaders::SCALED_VERT), (Stage::FRAGMENT, shaders::WHITE_FRAG)];
        let canvas = gpu.styled_canvas(Style { shaders: &stages, set_layout: Some(set_layout), ..Style::default() });
        let factors = gpu.buffer(2 * Self::STEP, Usage::UNIFORM_BUFFER, Place::Mapped);
        factors.write(0, &[2.0_f32, 3.0]);
        factors.write(Self::STEP as usize, &[5.0_f32, 7.0]);
        Self { canvas, vertices: gpu.vertices(&[Rect(4, 4)]), factors }
    }

    /// The descriptor for a slot's factors.
    pub fn factors(&self, slot: u32) -> vk::DescriptorBufferInfo {
        self.factors.range(u64::from(slot) * Self::STEP, 8)
    }

    /// Draws once for each slot, after `bind` has bound that slot's factors.
    pub fn measure(&self, gpu: &Gpu, bind: impl Fn(&Cmd, u32)) {
        measure_each(gpu, &self.canvas, &self.vertices, &Self::AREAS, |cmd, slot| {
            bind(cmd, slot);
            cmd.draw(0);
        });
    }
}

/// Template data in which the descriptor does not come first.
#[repr(C)]
pub struct TemplateData {
    pub unrelated: [u64; 3],
    pub buffer: vk::DescriptorBufferInfo,
}

impl TemplateData {
    pub const OFFSET: usize = std::mem::offset_of!(Self, buffer);

    pub fn new(buffer: vk::DescriptorBufferInfo) -> Self {
        Self { unrelated: [0xbad; 3], buffer }
    }
}

/// A descriptor set with a dynamic offset.
pub fn dynamic_offsets() {
    let gpu = Gpu::new(&[]);
    let layout = gpu.set_layout(DescriptorType::UNIFORM_BUFFER_DYNAMIC, Default::default());
    let scene = Stretched::new(&gpu, layout);
    let set = gpu.buffer_set(layout, DescriptorType::UNIFORM_BUFFER_DYNAMIC, scene.factors(0));
    scene.measure(&gpu, |cmd, slot| {
        cmd.bind_set(PipelineBindPoint::GRAPHICS, scene.canvas.layout, set, &[slot * Stretched::STEP as u32]);
    });
}

/// Descriptor sets written through a template.
pub fn update_template() {
    update_template_from(vk::DescriptorUpdateTemplateCreateInfo::default());
}

/// The same, with the template's other fields taken from `info`.
pub fn update_template_from(info: vk::DescriptorUpdateTemplateCreateInfo) {
    let gpu = Gpu::new(&[]);
    let layout = gpu.set_layout(DescriptorType::UNIFORM_BUFFER, Default::default());
    let scene = Stretched::new(&gpu, layout);
    let template = gpu.uniform_template(info.descriptor_set_layout(layout), TemplateData::OFFSET);
    scene.measure(&gpu, |cmd, slot| {
        let set = gpu.empty_set(layout, &[DescriptorType::UNIFORM_BUFFER]);
        let data = TemplateData::new(scene.factors(slot));
        // SAFETY: the data has the layout that the template describes.
        unsafe { gpu.device.update_descriptor_set_with_template(set, template, (&raw const data).cast()) };
        cmd.bind_set(PipelineBindPoint::GRAPHICS, scene.canvas.layout, set, &[]);
    });
}

/// Push descriptors, plain and through a template.
pub fn push_descriptors() {
    push_descriptors_from(vk::WriteDescriptorSet::default(), vk::DescriptorUpdateTemplateCreateInfo::default());
}

/// The same, with the other fields of the write and the template taken from those given.
pub fn push_descriptors_from(write: vk::WriteDescriptorSet, info: vk::DescriptorUpdateTemplateCreateInfo) {
    let gpu = Gpu::new(&[Feature::Extension(khr::push_descriptor::NAME)]);
    let push = khr::push_descriptor::Device::new(&gpu.instance, &gpu.device);
    let flags = vk::DescriptorSetLayoutCreateFlags::PUSH_DESCRIPTOR_KHR;
    let scene = Stretched::new(&gpu, gpu.set_layout(DescriptorType::UNIFORM_BUFFER, flags));
    let layout = scene.canvas.layout;
    let info = info.template_type(vk::DescriptorUpdateTemplateType::PUSH_DESCRIPTORS_KHR).pipeline_layout(layout);
    let template = gpu.uniform_template(info, TemplateData::OFFSET);
    let (first, second) = ([scene.factors(0)], TemplateData::new(scene.factors(1)));
    let write = write.descriptor_type(DescriptorType::UNIFORM_BUFFER).buffer_info(&first);
    // SAFETY: the write and the template both fit the pipeline's layout.
    scene.measure(&gpu, |cmd, slot| unsafe {
        match slot {
            0 => push.cmd_push_descriptor_set(cmd.handle, PipelineBindPoint::GRAPHICS, layout, 0, &[write]),
            _ => {
                push.cmd_push_descriptor_set_with_template(cmd.handle, template, layout, 0, (&raw const second).cast())
            }
        }
    });
}

/// Multi-draw, plain and indexed, from arrays with a stride wider than their elements.
pub fn multi_draw() {
    let gpu = Gpu::new(&[Feature::MultiDraw]);
    let multi = ext::multi_draw::Device::new(&gpu.instance, &gpu.device);
    let indices = gpu.buffer_of(&(0..30).collect::<Vec<u32>>(), Usage::INDEX_BUFFER);
    // First vertex or index, count, and three words of which an indexed draw reads one: its vertex offset.
    let draws: [[u32; 5]; 3] = [[0, 6, 0, 99, 99], [6, 6, 0, 99, 99], [24, 6, 0, 99, 99]];
    let areas = [RECTS[0].area() + RECTS[1].area() + RECTS[4].area(), RECTS[1].area() + RECTS[4].area()];
    // SAFETY: the arrays hold as many elements as the counts say, 20 bytes apart.
    measure_each(&gpu, &gpu.canvas(), &gpu.vertices(&RECTS), &areas, |cmd, slot| unsafe {
        if slot == 0 {
            (multi.fp().cmd_draw_multi_ext)(cmd.handle, 3, draws.as_ptr().cast(), 1, 0, 20);
        } else {
            gpu.device.cmd_bind_index_buffer(cmd.handle, indices.handle, 0, vk::IndexType::UINT32);
            (multi.fp().cmd_draw_multi_indexed_ext)(
                cmd.handle,
                2,
                draws[1..].as_ptr().cast(),
                1,
                0,
                20,
                std::ptr::null(),
            );
        }
    });
}

/// Indexed draws whose arguments come from a mapped buffer.
pub fn indirect() {
    let gpu = Gpu::new(&[]);
    let indices = gpu.buffer_of(&[0_u16, 1, 2, 2, 1, 5], Usage::INDEX_BUFFER);
    let draw = |instance_count, vertex_offset| vk::DrawIndexedIndirectCommand {
        index_count: 6,
        instance_count,
        vertex_offset,
        ..Default::default()
    };
    let arguments = gpu.buffer_of(&[draw(1, 0), draw(3, 6)], Usage::INDIRECT_BUFFER);
    // SAFETY: the arguments stay inside the index and vertex buffers.
    measure_each(
        &gpu,
        &gpu.canvas(),
        &gpu.vertices(&RECTS),
        &[RECTS[0].area(), 3 * RECTS[1].area()],
        |cmd, slot| unsafe {
            gpu.device.cmd_bind_index_buffer(cmd.handle, indices.handle, 0, vk::IndexType::UINT16);
            gpu.device.cmd_draw_indexed_indirect(cmd.handle, arguments.handle, u64::from(slot) * 20, 1, 20);
        },
    );
}

/// Draws that depend on earlier occlusion results, copied into the predicate buffer.
pub fn conditional() {
    let gpu = Gpu::new(&[Feature::Conditional]);
    let conditional = ext::conditional_rendering::Device::new(&gpu.instance, &gpu.device);
    let (canvas, vertices, tests) = (gpu.canvas(), gpu.vertices(&RECTS), gpu.occlusion(3));
    let read = tests.all().without(vk::QueryResultFlags::TYPE_64 | vk::QueryResultFlags::WITH_AVAILABILITY);
    let predicates = gpu.buffer(read.room(), Usage::TRANSFER_DST | Usage::CONDITIONAL_RENDERING_EXT, Place::Device);
    gpu.run(|cmd| {
        cmd.measure(&canvas, &vertices, &tests);
        cmd.copy_results(read, &predicates);
        cmd.barrier();
    });
    Slots::report_unseen(&RECTS[..3]);
    measure_each(&gpu, &canvas, &vertices, &[RECTS[3].area(), RECTS[3].area(), 0], |cmd, slot| {
        let info =
            vk::ConditionalRenderingBeginInfoEXT::default().buffer(predicates.handle).offset(u64::from(slot) * 4);
        // SAFETY: the predicate is inside its buffer.
        unsafe {
            (conditional.fp().cmd_begin_conditional_rendering_ext)(cmd.handle, &info);
            cmd.draw(3);
            (conditional.fp().cmd_end_conditional_rendering_ext)(cmd.handle);
        }
    });
}
