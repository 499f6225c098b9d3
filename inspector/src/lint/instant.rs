//! The queries that one command writes: timestamps, and properties of acceleration structures and micromaps.

use ash::vk::{PipelineStageFlags2 as Stage, QueryType as Type, QueueFlags as Queue};
use trace_format::View;
use trace_format::api::{Enum, cmd};

use super::Rule;
use super::device::unknown_bits;
use super::findings::Sink;
use super::pools::{Pool, require};
use super::recording::CommandBuffer;
use crate::model::Kind;

/// A stage, the features of which it needs one, and the VUIDs of both timestamp commands for that.
const STAGE_FEATURES: &[(Stage, &[&str], &str)] = &[
    (Stage::GEOMETRY_SHADER, &["geometryShader"], "04075 03929"),
    (Stage::TESSELLATION_CONTROL_SHADER, &["tessellationShader"], "04076 03930"),
    (Stage::TESSELLATION_EVALUATION_SHADER, &["tessellationShader"], "04076 03930"),
    (Stage::CONDITIONAL_RENDERING_EXT, &["conditionalRendering"], "04077 03931"),
    (Stage::FRAGMENT_DENSITY_PROCESS_EXT, &["fragmentDensityMap"], "04078 03932"),
    (Stage::TRANSFORM_FEEDBACK_EXT, &["transformFeedback"], "04079 03933"),
    (Stage::MESH_SHADER_EXT, &["meshShader"], "04080 03934"),
    (Stage::TASK_SHADER_EXT, &["taskShader"], "07077 03935"),
    (
        Stage::FRAGMENT_SHADING_RATE_ATTACHMENT_KHR,
        &["attachmentFragmentShadingRate", "shadingRateImage"],
        "07314 07316",
    ),
    (Stage::SUBPASS_SHADER_HUAWEI, &["subpassShading"], "04957"),
    (Stage::INVOCATION_MASK_HUAWEI, &["invocationMask"], "04995"),
    (Stage::NONE, &["synchronization2"], "06489"),
];

/// The capabilities of which a queue needs one to have `stage`, unless any queue has it.
fn queues_with(stage: Stage) -> Option<Queue> {
    Some(match stage {
        Stage::VERTEX_INPUT
        | Stage::INDEX_INPUT
        | Stage::VERTEX_ATTRIBUTE_INPUT
        | Stage::VERTEX_SHADER
        | Stage::TESSELLATION_CONTROL_SHADER
        | Stage::TESSELLATION_EVALUATION_SHADER
        | Stage::GEOMETRY_SHADER
        | Stage::TASK_SHADER_EXT
        | Stage::MESH_SHADER_EXT
        | Stage::PRE_RASTERIZATION_SHADERS
        | Stage::TRANSFORM_FEEDBACK_EXT
        | Stage::FRAGMENT_SHADER
        | Stage::EARLY_FRAGMENT_TESTS
        | Stage::LATE_FRAGMENT_TESTS
        | Stage::COLOR_ATTACHMENT_OUTPUT
        | Stage::FRAGMENT_DENSITY_PROCESS_EXT
        | Stage::FRAGMENT_SHADING_RATE_ATTACHMENT_KHR
        | Stage::SUBPASS_SHADER_HUAWEI
        | Stage::INVOCATION_MASK_HUAWEI
        | Stage::CLUSTER_CULLING_SHADER_HUAWEI
        | Stage::ALL_GRAPHICS => Queue::GRAPHICS,
        Stage::COMPUTE_SHADER
        | Stage::RAY_TRACING_SHADER_KHR
        | Stage::ACCELERATION_STRUCTURE_BUILD_KHR
        | Stage::MICROMAP_BUILD_EXT => Queue::COMPUTE,
        Stage::DRAW_INDIRECT | Stage::CONDITIONAL_RENDERING_EXT | Stage::COMMAND_PREPROCESS_NV => {
            Queue::GRAPHICS | Queue::COMPUTE
        }
        Stage::ALL_TRANSFER | Stage::COPY | Stage::RESOLVE | Stage::BLIT | Stage::CLEAR => Queue::TRANSFER,
        Stage::VIDEO_DECODE_KHR => Queue::VIDEO_DECODE_KHR,
        Stage::VIDEO_ENCODE_KHR => Queue::VIDEO_ENCODE_KHR,
        Stage::OPTICAL_FLOW_NV => Queue::OPTICAL_FLOW_NV,
        _ => return None,
    })
}

impl CommandBuffer {
    /// `vkCmdWriteTimestamp` or `vkCmdWriteTimestamp2`.
    pub fn timestamp(&self, sink: &mut Sink, pool: &Pool, args: View) {
        self.check_slot(sink, pool, args.field("query").u32());
        if pool.kind != Kind::Timestamp {
            sink.flag(Rule::WrongType, format!("its type is {}, not timestamp", pool.kind.name()));
        }
        let (device, family) = (self.device(), self.pool.family);
        if device.families.get(family as usize).is_some_and(|family| family.timestamp_bits == 0) {
            sink.flag_as(Rule::Queue, "00829 03863", format!("queue family {family} has 0 timestampValidBits"));
        }
        let second = sink.command.canonical() == cmd::CmdWriteTimestamp2;
        if second {
            require(sink, device, "synchronization2", "03858");
        }
        let bits = args.field(if second { "stage" } else { "pipelineStage" }).u64();
        let names = if second { "VkPipelineStageFlagBits2" } else { "VkPipelineStageFlagBits" };
        if unknown_bits(names, bits) != 0 {
            return sink.flag_as(Rule::TimestampStage, "parameter", format!("{bits:#x} is no stage"));
        } else if bits.count_ones() > 1 {
            let vuids = "pipelineStage-parameter 03859";
            return sink.flag_as(Rule::TimestampStage, vuids, format!("{bits:#x} is more than one stage"));
        }
        let (stage, name) = (Stage::from_raw(bits), || Enum::label(names, bits as i64));
        if queues_with(stage).is_some_and(|queues| !self.queue_has(queues)) {
            sink.flag_as(Rule::TimestampStage, "04074 03860", format!("queue family {family} lacks {}", name()));
        }
        if let Some((_, features, vuids)) = STAGE_FEATURES.iter().find(|row| row.0 == stage && (bits != 0 || !second))
            && !features.iter().any(|feature| device.has(feature))
        {
            sink.flag_as(Rule::TimestampStage, vuids, format!("{} needs the {} feature", name(), features[0]));
        }
    }
}

/// One of the commands that write properties.
pub(super) fn properties(sink: &mut Sink, pool: &Pool, args: View) {
    let (count, types): (_, &[Type]) = match sink.command.canonical() {
        cmd::CmdWriteMicromapsPropertiesEXT => {
            ("micromapCount", &[Type::MICROMAP_COMPACTED_SIZE_EXT, Type::MICROMAP_SERIALIZATION_SIZE_EXT])
        }
        cmd::CmdWriteAccelerationStructuresPropertiesNV => {
            ("accelerationStructureCount", &[Type::ACCELERATION_STRUCTURE_COMPACTED_SIZE_NV])
        }
        _ => (
            "accelerationStructureCount",
            &[
                Type::ACCELERATION_STRUCTURE_COMPACTED_SIZE_KHR,
                Type::ACCELERATION_STRUCTURE_SERIALIZATION_SIZE_KHR,
                Type::ACCELERATION_STRUCTURE_SIZE_KHR,
                Type::ACCELERATION_STRUCTURE_SERIALIZATION_BOTTOM_LEVEL_POINTERS_KHR,
            ],
        ),
    };
    pool.check_range(sink, args.field("firstQuery").u32(), args.field(count).u32());
    let ty = Type::from_raw(args.field("queryType").u32() as i32);
    let name = Kind::of(ty).name();
    if !types.contains(&ty) {
        sink.flag_as(Rule::WrongType, "06742 06216 07503", format!("this command cannot write a {name} query"));
    }
    if ty != pool.shape.ty {
        sink.flag(Rule::WrongType, format!("its type is {}, and queryType is {name}", pool.kind.name()));
    }
}
