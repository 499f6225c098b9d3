//! Which state of a graphics pipeline Vulkan ignores: by library subset, stages, discard, dynamic state and attachments.

#![allow(unsafe_op_in_unsafe_fn, reason = "each function only reads a create info that the encoder vouches for")]

use ash::vk::{
    self, DynamicState as Dynamic, GraphicsPipelineLibraryFlagsEXT as Subset, Handle, ShaderStageFlags as Stage,
};

use super::Subpass;
use super::ignored::{Rule, Scope, in_use};
use crate::native::{chained, slice};

/// Makes a rule's test from an expression over the enclosing pipeline. Outside a pipeline the field is in use.
macro_rules! when {
    (|$pipeline:ident| $body:expr) => {
        in_use!(|scope, _it: u8| Pipeline::around(scope).is_none_or(|$pipeline| $body))
    };
}

#[rustfmt::skip]
pub(super) const RULES: &[Rule] = &[
    (INFO, &["stageCount", "pStages"], when!(|p| p.has_shaders())),
    (INFO, &["pVertexInputState"], when!(|p| p.takes_vertices() && !p.is_dynamic(Dynamic::VERTEX_INPUT_EXT))),
    (INFO, &["pInputAssemblyState"], when!(|p| p.takes_vertices())),
    (INFO, &["pTessellationState"], when!(|p| p.has(PRE_RASTER) && p.has_stage(Stage::TESSELLATION_CONTROL))),
    (INFO, &["pRasterizationState"], when!(|p| p.has(PRE_RASTER))),
    (INFO, &["pViewportState"], when!(|p| p.rasterizes(PRE_RASTER))),
    (INFO, &["pMultisampleState"], when!(|p| p.rasterizes(FRAGMENT | OUTPUT))),
    (INFO, &["pDepthStencilState"], when!(|p| p.rasterizes(FRAGMENT) && p.attachments().depth_stencil)),
    (INFO, &["pColorBlendState"], when!(|p| p.rasterizes(OUTPUT) && p.attachments().color)),
    ("VkPipelineRenderingCreateInfo", &["colorAttachmentCount", "pColorAttachmentFormats"], when!(|p| p.renders(OUTPUT))),
    ("VkAttachmentSampleCountInfoAMD", &["colorAttachmentCount", "pColorAttachmentSamples"], when!(|p| p.renders(OUTPUT))),
    ("VkRenderingAttachmentLocationInfo", &["colorAttachmentCount", "pColorAttachmentLocations"], when!(|p| p.renders(OUTPUT))),
    ("VkRenderingInputAttachmentIndexInfo",
        &["colorAttachmentCount", "pColorAttachmentInputIndices", "pDepthInputAttachmentIndex", "pStencilInputAttachmentIndex"],
        when!(|p| p.renders(FRAGMENT))),
    ("VkPipelineViewportStateCreateInfo", &["pViewports"],
        when!(|p| !p.is_dynamic(Dynamic::VIEWPORT) && !p.is_dynamic(Dynamic::VIEWPORT_WITH_COUNT))),
    ("VkPipelineViewportStateCreateInfo", &["pScissors"],
        when!(|p| !p.is_dynamic(Dynamic::SCISSOR) && !p.is_dynamic(Dynamic::SCISSOR_WITH_COUNT))),
    ("VkPipelineMultisampleStateCreateInfo", &["pSampleMask"], when!(|p| !p.is_dynamic(Dynamic::SAMPLE_MASK_EXT))),
    ("VkPipelineColorBlendStateCreateInfo", &["pAttachments"], when!(|p|
        [Dynamic::COLOR_BLEND_ENABLE_EXT, Dynamic::COLOR_BLEND_EQUATION_EXT, Dynamic::COLOR_WRITE_MASK_EXT]
            .iter().any(|state| !p.is_dynamic(*state)))),
    ("VkPipelineColorWriteCreateInfoEXT", &["attachmentCount", "pColorWriteEnables"],
        when!(|p| !p.is_dynamic(Dynamic::COLOR_WRITE_ENABLE_EXT))),
    ("VkPipelineDiscardRectangleStateCreateInfoEXT", &["pDiscardRectangles"],
        when!(|p| p.has(PRE_RASTER) && !p.is_dynamic(Dynamic::DISCARD_RECTANGLE_EXT))),
    ("VkPipelineViewportWScalingStateCreateInfoNV", &["pViewportWScalings"],
        when!(|p| !p.is_dynamic(Dynamic::VIEWPORT_W_SCALING_NV))),
    ("VkPipelineViewportSwizzleStateCreateInfoNV", &["pViewportSwizzles"], when!(|p| !p.is_dynamic(Dynamic::VIEWPORT_SWIZZLE_NV))),
    ("VkPipelineViewportExclusiveScissorStateCreateInfoNV", &["pExclusiveScissors"],
        when!(|p| !p.is_dynamic(Dynamic::EXCLUSIVE_SCISSOR_NV))),
    ("VkPipelineViewportShadingRateImageStateCreateInfoNV", &["pShadingRatePalettes"],
        when!(|p| !p.is_dynamic(Dynamic::VIEWPORT_SHADING_RATE_PALETTE_NV))),
    ("VkPipelineCoverageModulationStateCreateInfoNV", &["coverageModulationTableCount", "pCoverageModulationTable"],
        in_use!(|scope, it: vk::PipelineCoverageModulationStateCreateInfoNV| Pipeline::around(scope).is_none_or(|p|
            p.enabled(it.coverage_modulation_table_enable, Dynamic::COVERAGE_MODULATION_TABLE_ENABLE_NV)
                && !p.is_dynamic(Dynamic::COVERAGE_MODULATION_TABLE_NV)))),
    ("VkPipelineSampleLocationsStateCreateInfoEXT", &["sampleLocationsInfo"],
        in_use!(|scope, it: vk::PipelineSampleLocationsStateCreateInfoEXT| Pipeline::around(scope).is_none_or(|p|
            p.enabled(it.sample_locations_enable, Dynamic::SAMPLE_LOCATIONS_ENABLE_EXT)
                && !p.is_dynamic(Dynamic::SAMPLE_LOCATIONS_EXT)))),
    // The mode follows `pNext`, and 1 is the user-defined range.
    ("VkPipelineViewportDepthClampControlCreateInfoEXT", &["pDepthClampRange"],
        in_use!(|scope, it: [u32; 5]| it[4] == 1 && Pipeline::around(scope).is_none_or(|p| !p.is_dynamic(DEPTH_CLAMP_RANGE)))),
];

const INFO: &str = "VkGraphicsPipelineCreateInfo";
const PRE_RASTER: Subset = Subset::PRE_RASTERIZATION_SHADERS;
const FRAGMENT: Subset = Subset::FRAGMENT_SHADER;
const OUTPUT: Subset = Subset::FRAGMENT_OUTPUT_INTERFACE;
/// Newer than `ash`.
const DEPTH_CLAMP_RANGE: Dynamic = Dynamic::from_raw(1_000_582_000);

struct Pipeline<'a> {
    info: &'a vk::GraphicsPipelineCreateInfo<'a>,
    scope: &'a Scope<'a>,
}

impl<'a> Pipeline<'a> {
    unsafe fn around(scope: &'a Scope) -> Option<Self> {
        Some(Pipeline { info: scope.pipeline.cast::<vk::GraphicsPipelineCreateInfo>().as_ref()?, scope })
    }

    /// Whether this create info itself supplies any of these subsets.
    unsafe fn has(&self, subsets: Subset) -> bool {
        let next = self.info.p_next;
        if let Some(library) = chained::<vk::GraphicsPipelineLibraryCreateInfoEXT>(next) {
            return library.flags.intersects(subsets);
        }
        let is_library = match chained::<vk::PipelineCreateFlags2CreateInfoKHR>(next) {
            Some(wide) => wide.flags.contains(vk::PipelineCreateFlags2KHR::LIBRARY),
            None => self.info.flags.contains(vk::PipelineCreateFlags::LIBRARY_KHR),
        };
        !is_library && chained::<vk::PipelineLibraryCreateInfoKHR>(next).is_none_or(|links| links.library_count == 0)
    }

    unsafe fn has_shaders(&self) -> bool {
        self.has(PRE_RASTER | FRAGMENT)
    }

    unsafe fn has_stage(&self, stage: Stage) -> bool {
        self.has_shaders() && slice(self.info.p_stages, self.info.stage_count).iter().any(|it| it.stage == stage)
    }

    unsafe fn takes_vertices(&self) -> bool {
        self.has(Subset::VERTEX_INPUT_INTERFACE) && !self.has_stage(Stage::MESH_EXT)
    }

    unsafe fn is_dynamic(&self, state: Dynamic) -> bool {
        self.info
            .p_dynamic_state
            .as_ref()
            .is_some_and(|it| slice(it.p_dynamic_states, it.dynamic_state_count).contains(&state))
    }

    unsafe fn enabled(&self, switch: vk::Bool32, dynamic_switch: Dynamic) -> bool {
        switch != 0 || self.is_dynamic(dynamic_switch)
    }

    /// Whether it supplies any of these subsets, and primitives may reach the rasterizer.
    unsafe fn rasterizes(&self, subsets: Subset) -> bool {
        let discards = self.has(PRE_RASTER)
            && !self.is_dynamic(Dynamic::RASTERIZER_DISCARD_ENABLE)
            && self.info.p_rasterization_state.as_ref().is_some_and(|state| state.rasterizer_discard_enable != 0);
        self.has(subsets) && !discards
    }

    /// As [`Self::rasterizes`], and with dynamic rendering.
    unsafe fn renders(&self, subsets: Subset) -> bool {
        self.info.render_pass.is_null() && self.rasterizes(subsets)
    }

    unsafe fn attachments(&self) -> Subpass {
        if !self.info.render_pass.is_null() {
            return self.scope.context.subpass(self.info.render_pass.as_raw(), self.info.subpass);
        }
        let formats = chained::<vk::PipelineRenderingCreateInfo>(self.info.p_next).copied().unwrap_or_default();
        let either = [formats.depth_attachment_format, formats.stencil_attachment_format];
        Subpass {
            color: formats.color_attachment_count > 0,
            // A fragment shader library does not know the formats, so it must give the state.
            depth_stencil: !self.has(OUTPUT) || either != [vk::Format::UNDEFINED; 2],
        }
    }
}
