//! Pipelines.

use ash::vk;

use super::canvas::{AREA, FORMAT};
use super::{Canvas, Gpu, SIDE, Style};

impl Gpu {
    /// A pipeline layout with at most one descriptor set, and 8 bytes of push constants for the vertex stage.
    pub fn pipeline_layout(&self, set: Option<vk::DescriptorSetLayout>) -> vk::PipelineLayout {
        let constants = [vk::PushConstantRange::default().stage_flags(vk::ShaderStageFlags::VERTEX).size(8)];
        let info = vk::PipelineLayoutCreateInfo::default().set_layouts(set.as_slice()).push_constant_ranges(&constants);
        // SAFETY: the description is complete.
        self.own(unsafe { self.device.create_pipeline_layout(&info, None) }, ash::Device::destroy_pipeline_layout)
    }

    /// A shader stage.
    pub fn stage(&self, stage: vk::ShaderStageFlags, code: &[u8]) -> vk::PipelineShaderStageCreateInfo<'static> {
        let words = ash::util::read_spv(&mut std::io::Cursor::new(code)).unwrap();
        // SAFETY: the code is valid SPIR-V.
        let module =
            unsafe { self.device.create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&words), None) };
        let module = self.own(module, ash::Device::destroy_shader_module);
        vk::PipelineShaderStageCreateInfo::default().stage(stage).module(module).name(c"main")
    }

    /// A compute pipeline, whose description `change` may alter.
    pub fn compute_pipeline(
        &self,
        code: &[u8],
        layout: vk::PipelineLayout,
        change: impl FnOnce(&mut vk::ComputePipelineCreateInfo),
    ) -> vk::Pipeline {
        let stage = self.stage(vk::ShaderStageFlags::COMPUTE, code);
        let mut info = vk::ComputePipelineCreateInfo::default().stage(stage).layout(layout);
        change(&mut info);
        // SAFETY: the description is complete.
        let made = unsafe { self.device.create_compute_pipelines(vk::PipelineCache::null(), &[info], None) };
        self.own(made.map(|all| all[0]).map_err(|(_, error)| error), ash::Device::destroy_pipeline)
    }

    /// A pipeline for the canvas, whose description `change` may alter.
    pub fn graphics_pipeline(
        &self,
        canvas: &Canvas,
        style: Style,
        change: impl FnOnce(&mut vk::GraphicsPipelineCreateInfo),
    ) -> vk::Pipeline {
        let mut stages: Vec<_> = style.shaders.iter().map(|&(stage, code)| self.stage(stage, code)).collect();
        if let Some(specialization) = style.specialization {
            stages[0] = stages[0].specialization_info(specialization);
        }
        let bindings = [vk::VertexInputBindingDescription::default().stride(8)];
        let attributes = [vk::VertexInputAttributeDescription::default().format(vk::Format::R32G32_SFLOAT)];
        let input = vk::PipelineVertexInputStateCreateInfo::default()
            .vertex_binding_descriptions(&bindings)
            .vertex_attribute_descriptions(&attributes);
        let assembly =
            vk::PipelineInputAssemblyStateCreateInfo::default().topology(vk::PrimitiveTopology::TRIANGLE_LIST);
        let viewports = [vk::Viewport::default().width(SIDE as f32).height(SIDE as f32).max_depth(1.0)];
        let viewport = vk::PipelineViewportStateCreateInfo::default().viewports(&viewports).scissors(&[AREA]);
        let raster = vk::PipelineRasterizationStateCreateInfo::default()
            .line_width(1.0)
            .rasterizer_discard_enable(style.discard);
        let samples =
            vk::PipelineMultisampleStateCreateInfo::default().rasterization_samples(vk::SampleCountFlags::TYPE_1);
        let writes = [vk::PipelineColorBlendAttachmentState::default().color_write_mask(vk::ColorComponentFlags::RGBA)];
        let blend = vk::PipelineColorBlendStateCreateInfo::default().attachments(&writes);
        let dynamic = vk::PipelineDynamicStateCreateInfo::default().dynamic_states(style.dynamic_state);
        let mut rendering =
            vk::PipelineRenderingCreateInfo::default().view_mask(canvas.view_mask).color_attachment_formats(&[FORMAT]);
        let mut info = vk::GraphicsPipelineCreateInfo::default()
            .stages(&stages)
            .vertex_input_state(&input)
            .input_assembly_state(&assembly)
            .viewport_state(&viewport)
            .rasterization_state(&raster)
            .multisample_state(&samples)
            .color_blend_state(&blend)
            .dynamic_state(&dynamic)
            .layout(canvas.layout)
            .render_pass(canvas.render_pass);
        if style.dynamic_rendering {
            info = info.push_next(&mut rendering);
        }
        change(&mut info);
        // SAFETY: everything that `info` points to lives until this function returns.
        let made = unsafe { self.device.create_graphics_pipelines(style.cache, &[info], None) };
        self.own(made.map(|all| all[0]).map_err(|(_, error)| error), ash::Device::destroy_pipeline)
    }
}
