//! What commands, enumerants, flag bits and chained structures need, and which of them a replay can do without.

use trace_format::View;
use trace_format::api::{Command, Enum, Enumerant, Struct};
use trace_format::call::Kind;

use crate::Offer;
use crate::withheld::needs_no_device;

/// Commands and enumerants, by the start of their names, with the features of which they need one.
#[rustfmt::skip]
pub(super) const FEATURES: &[(&str, &str)] = &[
    ("vkBuildAccelerationStructuresKHR", "accelerationStructureHostCommands"),
    ("vkCmdBeginConditionalRenderingEXT", "conditionalRendering"),
    ("vkCmdBeginRendering", "dynamicRendering"),
    ("vkCmdBeginTransformFeedbackEXT", "transformFeedback"),
    ("vkCmdBindTransformFeedbackBuffersEXT", "transformFeedback"),
    ("vkCmdBuildAccelerationStructuresIndirectKHR", "accelerationStructureIndirectBuild"),
    ("vkCmdDrawIndexedIndirectCount", "drawIndirectCount VK_AMD_draw_indirect_count"),
    ("vkCmdDrawIndirectByteCountEXT", "transformFeedbackDraw&1"),
    ("vkCmdDrawIndirectCount", "drawIndirectCount VK_AMD_draw_indirect_count"),
    ("vkCmdDrawMulti", "multiDraw"),
    ("vkCmdPipelineBarrier2", "synchronization2"),
    ("vkCmdPushDescriptorSet", "pushDescriptor"),
    ("vkCmdSetLogicOpEXT", "extendedDynamicState2LogicOp shaderObject"),
    ("vkCmdSetPatchControlPointsEXT", "extendedDynamicState2PatchControlPoints shaderObject"),
    ("vkCmdSetRenderingAttachmentLocations", "dynamicRenderingLocalRead"),
    ("vkCmdSetVertexInputEXT", "vertexInputDynamicState shaderObject"),
    ("vkCmdTraceRaysIndirect2KHR", "rayTracingPipelineTraceRaysIndirect2"),
    ("vkCmdTraceRaysIndirectKHR", "rayTracingPipelineTraceRaysIndirect"),
    ("vkCopyAccelerationStructure", "accelerationStructureHostCommands"),
    ("vkCopyImageTo", "hostImageCopy"),
    ("vkCopyMemoryToImage", "hostImageCopy"),
    ("vkCreateAccelerationStructureKHR", "accelerationStructure"),
    ("vkCreateRayTracingPipelinesKHR", "rayTracingPipeline"),
    ("vkCreateSamplerYcbcrConversion", "samplerYcbcrConversion"),
    ("vkCreateShadersEXT", "shaderObject"),
    ("vkQueueBindSparse", "sparseBinding"),
    ("vkQueueSubmit2", "synchronization2"),
    ("vkResetQueryPool", "hostQueryReset"),
    ("vkWriteAccelerationStructuresPropertiesKHR", "accelerationStructureHostCommands"),
    ("VK_BLEND_FACTOR_ONE_MINUS_SRC1", "dualSrcBlend"),
    ("VK_BLEND_FACTOR_SRC1", "dualSrcBlend"),
    ("VK_BUFFER_CREATE_PROTECTED", "protectedMemory"),
    ("VK_BUFFER_CREATE_SPARSE_ALIASED", "sparseResidencyAliased"),
    ("VK_BUFFER_CREATE_SPARSE_BINDING", "sparseBinding"),
    ("VK_BUFFER_CREATE_SPARSE_RESIDENCY", "sparseResidencyBuffer"),
    ("VK_BUFFER_USAGE_2_SHADER_DEVICE_ADDRESS", "bufferDeviceAddress bufferDeviceAddressEXT"),
    ("VK_BUFFER_USAGE_SHADER_DEVICE_ADDRESS", "bufferDeviceAddress bufferDeviceAddressEXT"),
    ("VK_DESCRIPTOR_BINDING_PARTIALLY_BOUND", "descriptorBindingPartiallyBound"),
    ("VK_DESCRIPTOR_BINDING_UPDATE_UNUSED_WHILE_PENDING", "descriptorBindingUpdateUnusedWhilePending"),
    ("VK_DESCRIPTOR_BINDING_VARIABLE_DESCRIPTOR_COUNT", "descriptorBindingVariableDescriptorCount"),
    ("VK_DESCRIPTOR_SET_LAYOUT_CREATE_PUSH_DESCRIPTOR", "pushDescriptor"),
    ("VK_DESCRIPTOR_TYPE_INLINE_UNIFORM_BLOCK", "inlineUniformBlock"),
    ("VK_DYNAMIC_STATE_LOGIC_OP_EXT", "extendedDynamicState2LogicOp"),
    ("VK_DYNAMIC_STATE_PATCH_CONTROL_POINTS", "extendedDynamicState2PatchControlPoints"),
    ("VK_DYNAMIC_STATE_VERTEX_INPUT_EXT", "vertexInputDynamicState"),
    ("VK_FRAMEBUFFER_CREATE_IMAGELESS", "imagelessFramebuffer"),
    ("VK_IMAGE_CREATE_2D_VIEW_COMPATIBLE", "image2DViewOf3D"),
    ("VK_IMAGE_CREATE_PROTECTED", "protectedMemory"),
    ("VK_IMAGE_CREATE_SPARSE_ALIASED", "sparseResidencyAliased"),
    ("VK_IMAGE_CREATE_SPARSE_BINDING", "sparseBinding"),
    ("VK_IMAGE_VIEW_TYPE_CUBE_ARRAY", "imageCubeArray"),
    ("VK_INDEX_TYPE_UINT8", "indexTypeUint8"),
    ("VK_LINE_RASTERIZATION_MODE_BRESENHAM", "bresenhamLines"),
    ("VK_LINE_RASTERIZATION_MODE_RECTANGULAR_SMOOTH", "smoothLines"),
    ("VK_LINE_RASTERIZATION_MODE_RECTANGULAR", "rectangularLines"),
    ("VK_PIPELINE_SHADER_STAGE_CREATE_ALLOW_VARYING_SUBGROUP_SIZE", "subgroupSizeControl"),
    ("VK_PIPELINE_SHADER_STAGE_CREATE_REQUIRE_FULL_SUBGROUPS", "computeFullSubgroups"),
    ("VK_POLYGON_MODE_LINE", "fillModeNonSolid"),
    ("VK_POLYGON_MODE_POINT", "fillModeNonSolid"),
    ("VK_PRIMITIVE_TOPOLOGY_LINE_LIST_WITH", "geometryShader"),
    ("VK_PRIMITIVE_TOPOLOGY_LINE_STRIP_WITH", "geometryShader"),
    ("VK_PRIMITIVE_TOPOLOGY_PATCH_LIST", "tessellationShader"),
    ("VK_PRIMITIVE_TOPOLOGY_TRIANGLE_LIST_WITH", "geometryShader"),
    ("VK_PRIMITIVE_TOPOLOGY_TRIANGLE_STRIP_WITH", "geometryShader"),
    ("VK_PROVOKING_VERTEX_MODE_LAST", "provokingVertexLast"),
    ("VK_SAMPLER_ADDRESS_MODE_MIRROR_CLAMP", "samplerMirrorClampToEdge"),
    ("VK_SAMPLER_REDUCTION_MODE_M", "samplerFilterMinmax"),
    ("VK_SEMAPHORE_TYPE_TIMELINE", "timelineSemaphore"),
];

/// Enumerants and bits that the device may lack, by parts of their names, with what takes their place. A bit that
/// only allows something goes, since a call that does that thing has a need of its own. The first row that fits holds.
#[rustfmt::skip]
pub(super) const STAND_INS: &[(&[&str], u64)] = &[
    (&["VK_ACCESS_"], 0),
    (&["VK_ATTACHMENT_LOAD_OP_NONE"], 0),
    (&["VK_ATTACHMENT_STORE_OP_NONE"], 0),
    (&["VK_BUFFER_USAGE_"], 0),
    (&["_CREATE_", "_CAPTURE_"], 0),
    (&["VK_IMAGE_LAYOUT_DEPTH_", "_OPTIMAL"], GENERAL),
    (&["VK_IMAGE_LAYOUT_STENCIL_", "_OPTIMAL"], GENERAL),
    (&["VK_IMAGE_LAYOUT_ATTACHMENT_"], GENERAL),
    (&["VK_IMAGE_LAYOUT_READ_ONLY_"], GENERAL),
    (&["VK_IMAGE_USAGE_ATTACHMENT_FEEDBACK_LOOP"], 0),
    (&["VK_IMAGE_USAGE_HOST_TRANSFER"], 0),
    (&["VK_PIPELINE_CREATE_", "_ATTACHMENT_FEEDBACK_LOOP"], 0),
    (&["VK_PIPELINE_CREATE_", "_EARLY_RETURN_ON_FAILURE"], 0),
    (&["VK_PIPELINE_CREATE_", "_FAIL_ON_PIPELINE_COMPILE_REQUIRED"], 0),
    (&["VK_PIPELINE_CREATE_", "_NO_PROTECTED_ACCESS"], 0),
    (&["VK_PIPELINE_STAGE_", "_TRANSFORM_FEEDBACK"], ALL_GRAPHICS),
    (&["VK_PIPELINE_STAGE_", "_GEOMETRY_SHADER"], ALL_GRAPHICS),
    (&["VK_PIPELINE_STAGE_", "_TESSELLATION_"], ALL_GRAPHICS),
    (&["VK_PIPELINE_STAGE_", "_MESH_SHADER"], ALL_GRAPHICS),
    (&["VK_PIPELINE_STAGE_", "_TASK_SHADER"], ALL_GRAPHICS),
    (&["VK_PIPELINE_STAGE_", "_FRAGMENT_"], ALL_GRAPHICS),
    (&["VK_PIPELINE_STAGE_", "_CONDITIONAL_RENDERING"], ALL_GRAPHICS),
    (&["VK_PIPELINE_STAGE_"], ALL_COMMANDS),
    (&["VK_SHADER_STAGE_"], 0),
];

const GENERAL: u64 = 1;
const ALL_GRAPHICS: u64 = 0x8000;
const ALL_COMMANDS: u64 = 0x1_0000;

/// Chained structures that only help the driver, or only matter to a query that it cannot make.
pub(super) const HINTS: &[&str] = &[
    "VkImageCompressionControlEXT",
    "VkImageFormatListCreateInfo",
    "VkPerformanceQuerySubmitInfoKHR",
    "VkPipelineCompilerControlCreateInfoAMD",
    "VkPipelineRasterizationDepthClipStateCreateInfoEXT",
    "VkRenderPassCreationControlEXT",
    "VkRenderPassCreationFeedbackCreateInfoEXT",
    "VkRenderPassSubpassFeedbackCreateInfoEXT",
    "VkSamplerBorderColorComponentMappingCreateInfoEXT",
    "VkSamplerCustomBorderColorCreateInfoEXT",
    "VkShaderModuleValidationCacheCreateInfoEXT",
];

/// Something that the device lacks.
#[derive(Clone)]
pub struct Absent {
    pub name: &'static str,
    /// What would provide it.
    pub ways: String,
}

/// An enumerant or a bit that the device lacks.
pub struct AbsentValue {
    pub absent: Absent,
    pub value: u64,
    pub stand_in: Option<u64>,
}

/// The features of which `name` needs one, beside its version or extension.
fn features_of(name: &str, owners: &str) -> Option<String> {
    let listed = FEATURES.iter().find(|row| name.starts_with(row.0)).map(|row| row.1.to_owned());
    listed.or_else(|| match name.strip_prefix("VK_DYNAMIC_STATE_") {
        Some(state) if owners.contains("VK_EXT_extended_dynamic_state3") => {
            let words = state.rsplit_once('_')?.0.split('_');
            let camel: String = words.map(|word| format!("{}{}", &word[..1], word[1..].to_lowercase())).collect();
            Some(format!("extendedDynamicState3{camel}"))
        }
        None if name.starts_with("vkCmdSet") && owners.contains("VK_EXT_extended_dynamic_state3") => {
            let state = name["vkCmdSet".len()..].trim_end_matches(|letter: char| letter.is_ascii_uppercase());
            Some(format!("extendedDynamicState3{state} shaderObject"))
        }
        _ if !name.starts_with("VK_PIPELINE_STAGE_") => None,
        _ if name.contains("_GEOMETRY_") => Some("geometryShader".into()),
        _ => name.contains("_TESSELLATION_").then(|| "tessellationShader".into()),
    })
}

fn absent(offer: &Offer, name: &'static str, owners: &str) -> Option<Absent> {
    let mut ways = [Some(owners.to_owned()), features_of(name, owners)].into_iter().flatten();
    ways.find(|ways| !offer.provides(ways) && !needs_no_device(ways)).map(|ways| Absent { name, ways })
}

/// What the device lacks to run a command under any of its names.
pub fn absent_command(offer: &Offer, command: &'static Command) -> Option<Absent> {
    let mut owners: Vec<_> = command.aliases().flat_map(|alias| alias.owners.split(' ')).collect();
    owners.sort_unstable();
    owners.dedup();
    let serves_queries = owners.iter().all(|owner| owner.ends_with("_performance_query"));
    absent(offer, command.name, &owners.join(" ")).filter(|_| !serves_queries)
}

/// The values of an enumeration that the device lacks.
pub fn absent_values(offer: &Offer, of: &'static Enum) -> Vec<AbsentValue> {
    // Structures and formats have rules of their own, and queries skip.
    if matches!(of.name, "VkStructureType" | "VkFormat" | "VkObjectType") || of.name.starts_with("VkQuery") {
        return Vec::new();
    }
    let judge = |it: &Enumerant| {
        let absent = absent(offer, it.name, it.owners)?;
        let stand_in = STAND_INS.iter().find(|row| row.0.iter().all(|part| it.name.contains(part))).map(|row| row.1);
        Some(AbsentValue { absent, value: it.value as u64, stand_in })
    };
    of.values.iter().filter_map(judge).collect()
}

/// Whether a call means the same without this chained structure. Vulkan's defaults are zeros.
pub fn is_dispensable(layout: &Struct, view: View) -> bool {
    let is_zero = |view: View| match view.kind() {
        Kind::Null => true,
        _ => view.bytes().iter().all(|byte| *byte == 0),
    };
    match layout.name {
        "VkPipelineColorWriteCreateInfoEXT" => view.field("pColorWriteEnables").items().all(View::bool),
        "VkPipelineRasterizationLineStateCreateInfo" => {
            !view.field("lineRasterizationMode").bool() && !view.field("stippledLineEnable").bool()
        }
        "VkPipelineVertexInputDivisorStateCreateInfo" => {
            view.field("pVertexBindingDivisors").items().all(|it| it.field("divisor").u32() == 1)
        }
        "VkPipelineFragmentShadingRateStateCreateInfoKHR" => {
            is_one_pixel(view.field("fragmentSize")) && is_zero(view.field("combinerOps"))
        }
        name => HINTS.contains(&name) || view.fields().all(|(_, member)| is_zero(member)),
    }
}

fn is_one_pixel(size: View) -> bool {
    size.field("width").u32() == 1 && size.field("height").u32() == 1
}

/// Whether a call that the device lacks has no effect. State does nothing until a pipeline that makes it dynamic is
/// bound, or a shader object, and those have needs of their own.
pub fn is_idle(command: &'static Command, args: View) -> bool {
    let command = Command::of(command.canonical());
    match OPTIONAL_STATES.iter().find(|row| row.1 == command.name) {
        Some((.., is_default)) => is_default(args),
        None => command.name.starts_with("vkCmdSet") && command.owners.contains("VK_EXT_shader_object"),
    }
}

type IsDefault = fn(View) -> bool;

/// Dynamic states that a pipeline can leave out as long as every call of this command sets the default.
pub(super) const OPTIONAL_STATES: &[(&str, &str, IsDefault)] = &[
    ("VK_DYNAMIC_STATE_COLOR_WRITE_ENABLE_EXT", "vkCmdSetColorWriteEnableEXT", |args| {
        args.field("pColorWriteEnables").items().all(View::bool)
    }),
    ("VK_DYNAMIC_STATE_FRAGMENT_SHADING_RATE_KHR", "vkCmdSetFragmentShadingRateKHR", |args| {
        is_one_pixel(args.field("pFragmentSize")) && !args.field("combinerOps").items().any(View::bool)
    }),
    // A pattern does nothing until stippling is turned on, which is a need of its own.
    ("VK_DYNAMIC_STATE_LINE_STIPPLE", "vkCmdSetLineStipple", |_| true),
    // Feedback loops become the general layout.
    ("VK_DYNAMIC_STATE_ATTACHMENT_FEEDBACK_LOOP_ENABLE_EXT", "vkCmdSetAttachmentFeedbackLoopEnableEXT", |args| {
        !args.field("aspectMask").bool()
    }),
];
