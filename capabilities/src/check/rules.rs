//! What the members of structures and the parameters of commands need: one row for each rule.

use ash::vk::DynamicState as Dynamic;
use trace_format::View;
use trace_format::api::Ty;
use trace_format::call::Kind;

use super::walk::Walker;
use super::{descriptors, formats, pipelines, shaders};
use Test::*;

/// What one value is held against.
pub enum Test {
    /// If it is not zero, it needs one of these features.
    Set(&'static str),
    /// As `Set`, in a pipeline that does not make this state dynamic.
    Fixed(Dynamic, &'static str),
    /// If it is above 1, it needs one of these features.
    Several(&'static str),
    /// If it is zero or null, it needs one of these features.
    Unset(&'static str),
    /// It is at most this limit.
    Max(&'static str),
    /// It is at most this element of a limit.
    MaxOf(&'static str, usize),
    /// It is below this limit.
    Below(&'static str),
    /// With the sibling that has this name, it adds up to at most this limit.
    Sum(&'static str, &'static str),
    /// It is a mask of no more views than a device can render at once.
    Views,
    /// It is a multiple of this limit.
    Aligned(&'static str),
    /// The function decides.
    With(fn(&mut Walker, View)),
}

/// A structure or a command, the path to a value in it, and the test. Each element of a list is tested.
pub struct Rule(pub &'static str, pub &'static str, pub Test);

const RASTER: &str = "VkPipelineRasterizationStateCreateInfo";
const MULTISAMPLE: &str = "VkPipelineMultisampleStateCreateInfo";

#[rustfmt::skip]
pub const RULES: &[Rule] = &[
    Rule("VkAccelerationStructureBuildGeometryInfoKHR", "geometryCount", Max("maxGeometryCount")),
    Rule("VkAttachmentDescription", "", With(formats::attachment)),
    Rule("VkAttachmentDescription2", "", With(formats::attachment)),
    Rule("VkBlitImageInfo2", "", With(formats::blit)),
    Rule("VkBufferCreateInfo", "size", Max("maxBufferSize")),
    Rule("VkBufferViewCreateInfo", "", With(formats::buffer_view)),
    Rule("VkBindDescriptorSetsInfo", "", With(descriptors::dynamic_offsets)),
    Rule("VkCommandBufferInheritanceConditionalRenderingInfoEXT", "conditionalRenderingEnable", Set("inheritedConditionalRendering")),
    Rule("VkCommandBufferInheritanceInfo", "", With(pipelines::inherited_queries)),
    Rule("VkFramebufferCreateInfo", "height", Max("maxFramebufferHeight")),
    Rule("VkFramebufferCreateInfo", "layers", Max("maxFramebufferLayers")),
    Rule("VkFramebufferCreateInfo", "width", Max("maxFramebufferWidth")),
    Rule("VkGraphicsPipelineCreateInfo", "", With(pipelines::graphics)),
    Rule("VkGraphicsPipelineCreateInfo", "", With(formats::blending)),
    Rule("VkGraphicsPipelineLibraryCreateInfoEXT", "flags", Set("graphicsPipelineLibrary")),
    Rule("VkImageViewMinLodCreateInfoEXT", "minLod", Set("minLod")),
    Rule("VkPipelineColorBlendStateCreateInfo", "attachmentCount", Max("maxColorAttachments")),
    Rule("VkPipelineColorBlendStateCreateInfo", "logicOpEnable", Fixed(Dynamic::LOGIC_OP_ENABLE_EXT, "logicOp")),
    Rule("VkPipelineColorBlendStateCreateInfo", "pAttachments", With(pipelines::independent_blend)),
    Rule("VkPipelineDepthStencilStateCreateInfo", "depthBoundsTestEnable", Fixed(Dynamic::DEPTH_BOUNDS_TEST_ENABLE, "depthBounds")),
    Rule("VkPipelineInputAssemblyStateCreateInfo", "", With(pipelines::list_restart)),
    Rule(MULTISAMPLE, "alphaToOneEnable", Fixed(Dynamic::ALPHA_TO_ONE_ENABLE_EXT, "alphaToOne")),
    Rule(MULTISAMPLE, "rasterizationSamples", With(pipelines::samples)),
    Rule(MULTISAMPLE, "sampleShadingEnable", Set("sampleRateShading")),
    Rule("VkPipelineRasterizationLineStateCreateInfo", "", With(pipelines::stipple)),
    Rule(RASTER, "", With(pipelines::rasterization)),
    Rule(RASTER, "depthBiasClamp", Fixed(Dynamic::DEPTH_BIAS, "depthBiasClamp")),
    Rule(RASTER, "depthClampEnable", Fixed(Dynamic::DEPTH_CLAMP_ENABLE_EXT, "depthClamp")),
    Rule("VkPipelineRasterizationStateStreamCreateInfoEXT", "rasterizationStream", Set("transformFeedbackRasterizationStreamSelect&1")),
    Rule("VkPipelineRenderingCreateInfo", "viewMask", Views),
    Rule("VkPipelineShaderStageCreateInfo", "", With(shaders::stage)),
    Rule("VkPipelineShaderStageRequiredSubgroupSizeCreateInfo", "requiredSubgroupSize", With(shaders::subgroup_size)),
    Rule("VkPipelineTessellationStateCreateInfo", "patchControlPoints", Max("maxTessellationPatchSize")),
    Rule("VkPipelineViewportDepthClipControlCreateInfoEXT", "negativeOneToOne", Set("depthClipControl")),
    Rule("VkPipelineViewportStateCreateInfo", "viewportCount", Several("multiViewport")),
    Rule("VkPipelineViewportStateCreateInfo", "viewportCount", Max("maxViewports")),
    Rule("VkPushConstantRange", "size", Sum("offset", "maxPushConstantsSize")),
    Rule("VkPushDescriptorSetWithTemplateInfo", "", With(descriptors::templated)),
    Rule("VkRayTracingPipelineCreateInfoKHR", "maxPipelineRayRecursionDepth", Max("maxRayRecursionDepth")),
    Rule("VkRenderPassMultiviewCreateInfo", "pViewMasks", Views),
    Rule("VkRenderingInfo", "colorAttachmentCount", Max("maxColorAttachments")),
    Rule("VkRenderingInfo", "layerCount", Max("maxFramebufferLayers")),
    Rule("VkRenderingInfo", "viewMask", Views),
    Rule("VkSamplerCreateInfo", "", With(pipelines::sampler)),
    Rule("VkSamplerCustomBorderColorCreateInfoEXT", "format", Unset("customBorderColorWithoutFormat")),
    Rule("VkShaderCreateInfoEXT", "", With(shaders::object)),
    Rule("VkShaderModuleCreateInfo", "pCode", With(shaders::module)),
    Rule("VkSubpassDescription", "colorAttachmentCount", Max("maxColorAttachments")),
    Rule("VkSubpassDescription2", "colorAttachmentCount", Max("maxColorAttachments")),
    Rule("VkSubpassDescription2", "viewMask", Views),
    Rule("VkVertexInputAttributeDescription", "format", With(formats::vertex)),
    Rule("VkVertexInputAttributeDescription", "location", Below("maxVertexInputAttributes")),
    Rule("VkVertexInputAttributeDescription", "offset", Max("maxVertexInputAttributeOffset")),
    Rule("VkVertexInputAttributeDescription2EXT", "format", With(formats::vertex)),
    Rule("VkVertexInputAttributeDescription2EXT", "location", Below("maxVertexInputAttributes")),
    Rule("VkVertexInputAttributeDescription2EXT", "offset", Max("maxVertexInputAttributeOffset")),
    Rule("VkVertexInputBindingDescription", "binding", Below("maxVertexInputBindings")),
    Rule("VkVertexInputBindingDescription", "stride", Max("maxVertexInputBindingStride")),
    Rule("VkVertexInputBindingDescription2EXT", "binding", Below("maxVertexInputBindings")),
    Rule("VkVertexInputBindingDescription2EXT", "divisor", Several("vertexAttributeInstanceRateDivisor")),
    Rule("VkVertexInputBindingDescription2EXT", "divisor", Unset("vertexAttributeInstanceRateZeroDivisor")),
    Rule("VkVertexInputBindingDescription2EXT", "stride", Max("maxVertexInputBindingStride")),
    Rule("VkVertexInputBindingDivisorDescription", "divisor", Several("vertexAttributeInstanceRateDivisor")),
    Rule("VkVertexInputBindingDivisorDescription", "divisor", Unset("vertexAttributeInstanceRateZeroDivisor")),
    Rule("VkViewport", "height", MaxOf("maxViewportDimensions", 1)),
    Rule("VkViewport", "width", MaxOf("maxViewportDimensions", 0)),
    Rule("VkWriteDescriptorSet", "", With(descriptors::write)),
    Rule("vkCmdBeginQueryIndexedEXT", "index", Below("maxTransformFeedbackStreams")),
    Rule("vkCmdBindDescriptorSets", "", With(descriptors::dynamic_offsets)),
    Rule("vkCmdBindIndexBuffer", "buffer", Unset("maintenance6")),
    Rule("vkCmdBindIndexBuffer2", "buffer", Unset("maintenance6")),
    Rule("vkCmdBindTransformFeedbackBuffersEXT", "bindingCount", Sum("firstBinding", "maxTransformFeedbackBuffers")),
    Rule("vkCmdBindVertexBuffers", "bindingCount", Sum("firstBinding", "maxVertexInputBindings")),
    Rule("vkCmdBindVertexBuffers", "pBuffers", Unset("nullDescriptor")),
    Rule("vkCmdBindVertexBuffers2", "bindingCount", Sum("firstBinding", "maxVertexInputBindings")),
    Rule("vkCmdBindVertexBuffers2", "pBuffers", Unset("nullDescriptor")),
    Rule("vkCmdBindVertexBuffers2", "pStrides", Max("maxVertexInputBindingStride")),
    Rule("vkCmdBlitImage", "", With(formats::blit)),
    Rule("vkCmdDispatch", "groupCountX", MaxOf("maxComputeWorkGroupCount", 0)),
    Rule("vkCmdDispatch", "groupCountY", MaxOf("maxComputeWorkGroupCount", 1)),
    Rule("vkCmdDispatch", "groupCountZ", MaxOf("maxComputeWorkGroupCount", 2)),
    Rule("vkCmdDrawIndexedIndirect", "drawCount", Several("multiDrawIndirect")),
    Rule("vkCmdDrawIndexedIndirect", "drawCount", Max("maxDrawIndirectCount")),
    Rule("vkCmdDrawIndirect", "drawCount", Several("multiDrawIndirect")),
    Rule("vkCmdDrawIndirect", "drawCount", Max("maxDrawIndirectCount")),
    Rule("vkCmdDrawMeshTasksIndirectEXT", "drawCount", Several("multiDrawIndirect")),
    Rule("vkCmdDrawMultiEXT", "drawCount", Max("maxMultiDrawCount")),
    Rule("vkCmdDrawMultiIndexedEXT", "drawCount", Max("maxMultiDrawCount")),
    Rule("vkCmdPushDescriptorSetWithTemplate", "", With(descriptors::templated)),
    Rule("vkCmdSetAlphaToOneEnableEXT", "alphaToOneEnable", Set("alphaToOne")),
    Rule("vkCmdSetDepthBias", "depthBiasClamp", Set("depthBiasClamp")),
    Rule("vkCmdSetDepthBoundsTestEnable", "depthBoundsTestEnable", Set("depthBounds")),
    Rule("vkCmdSetDepthClampEnableEXT", "depthClampEnable", Set("depthClamp")),
    Rule("vkCmdSetDescriptorBufferOffsetsEXT", "pOffsets", Aligned("descriptorBufferOffsetAlignment")),
    Rule("vkCmdSetLineWidth", "lineWidth", Several("wideLines")),
    Rule("vkCmdSetLogicOpEnableEXT", "logicOpEnable", Set("logicOp")),
    Rule("vkCmdSetRasterizationSamplesEXT", "rasterizationSamples", With(pipelines::any_samples)),
    Rule("vkCmdSetViewport", "firstViewport", Set("multiViewport")),
    Rule("vkCmdSetViewport", "viewportCount", Several("multiViewport")),
    Rule("vkCmdSetViewportWithCount", "viewportCount", Several("multiViewport")),
    Rule("vkCreateDescriptorSetLayout", "", With(descriptors::set_layout)),
    Rule("vkCreateDescriptorUpdateTemplate", "", With(descriptors::template)),
    Rule("vkCreateImage", "", With(formats::image)),
    Rule("vkCreateImageView", "", With(formats::image_view)),
    Rule("vkCreatePipelineLayout", "", With(descriptors::pipeline_layout)),
    Rule("vkCreateRenderPass", "", With(formats::render_pass)),
    Rule("vkCreateRenderPass2", "", With(formats::render_pass)),
    Rule("vkCreateSampler", "", With(formats::sampler)),
    Rule("vkCreateSwapchainKHR", "pCreateInfo", With(formats::swapchain)),
    Rule("vkUpdateDescriptorSetWithTemplate", "", With(descriptors::templated)),
];

/// The size of a number, whatever its type. A viewport's height may be negative.
fn amount(view: View) -> f64 {
    if matches!(view.kind(), Kind::Scalar(Ty::F32)) { view.f64().abs() } else { view.u64() as f64 }
}

impl Rule {
    /// Tests the structure, or the arguments, that `holder` shows.
    pub fn apply(&self, walker: &mut Walker, holder: View) {
        let Rule(name, path, test) = self;
        let whole = if path.is_empty() { holder } else { holder.field(path) };
        if let With(decide) = test {
            return decide(walker, whole);
        }
        let (found, what) = (&mut walker.found, format_args!("{path} of {name}"));
        for value in whole.items() {
            let size = amount(value);
            match *test {
                Set(features) if size != 0.0 => found.need(features, what),
                Fixed(state, features) if size != 0.0 && !walker.dynamic.contains(&(state.as_raw() as u32)) => {
                    found.need(features, what);
                }
                Several(features) if size > 1.0 => found.need(features, format_args!("{what} above 1")),
                Unset(features) if size == 0.0 => found.need(features, format_args!("an empty {what}")),
                Max(limit) => found.at_most(limit, 0, size, what),
                MaxOf(limit, index) => found.at_most(limit, index, size, what),
                Below(limit) => found.at_most(limit, 0, size + 1.0, format_args!("{what} plus 1")),
                Sum(other, limit) => {
                    found.at_most(limit, 0, size + amount(holder.field(other)), format_args!("{other} plus {what}"));
                }
                Views if size != 0.0 => {
                    found.need("multiview", what);
                    found.at_most("maxMultiviewViewCount", 0, (value.u64().ilog2() + 1).into(), "the number of views");
                }
                Aligned(limit) => found.aligned(limit, value.u64(), what),
                _ => {}
            }
        }
    }
}
