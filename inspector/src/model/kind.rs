//! The query types, and the names of their values.

use ash::vk::QueryType;
use trace_format::records::{Counter, Device};

use super::Pool;

/// Bit positions of the pipeline statistics that have rules of their own.
#[allow(missing_docs, reason = "the names are Vulkan's")]
pub mod statistic {
    pub const INPUT_VERTICES: u32 = 0;
    pub const INPUT_PRIMITIVES: u32 = 1;
    pub const VERTEX_INVOCATIONS: u32 = 2;
    pub const CLIPPING_INVOCATIONS: u32 = 5;
    pub const CLIPPING_PRIMITIVES: u32 = 6;
    pub const FRAGMENT_INVOCATIONS: u32 = 7;
    pub const COMPUTE_INVOCATIONS: u32 = 10;
}

pub(crate) const STATISTICS: [&str; 14] = [
    "input_assembly_vertices",
    "input_assembly_primitives",
    "vertex_shader_invocations",
    "geometry_shader_invocations",
    "geometry_shader_primitives",
    "clipping_invocations",
    "clipping_primitives",
    "fragment_shader_invocations",
    "tessellation_control_shader_patches",
    "tessellation_evaluation_shader_invocations",
    "compute_shader_invocations",
    "task_shader_invocations",
    "mesh_shader_invocations",
    "cluster_culling_shader_invocations",
];

const ENCODE_FEEDBACK: [&str; 10] = [
    "bitstream_buffer_offset",
    "bitstream_bytes_written",
    "bitstream_has_overrides",
    "average_quantization",
    "min_quantization",
    "max_quantization",
    "intra_pixels",
    "inter_pixels",
    "skipped_pixels",
    "picture_partition_count",
];

/// What a pool counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
    /// Samples that passed.
    #[default]
    Occlusion,
    /// Pipeline statistics.
    Statistics,
    /// Timestamps.
    Timestamp,
    /// Ticks between a begin and its end.
    Elapsed,
    /// Primitives written to a transform feedback buffer, and those needed.
    Feedback,
    /// Primitives generated.
    Primitives,
    /// Mesh primitives generated.
    MeshPrimitives,
    /// One of the sizes of an acceleration structure or a micromap.
    Size(QueryType),
    /// Bottom-level pointers in a serialized acceleration structure.
    Pointers,
    /// Typed performance counters.
    Performance,
    /// Intel's performance data, whose layout only its driver knows.
    PerformanceIntel,
    /// A status and nothing else.
    Status,
    /// Video encode feedback.
    Encode,
    /// A type whose layout this tool does not know.
    Unknown(QueryType),
}

/// Each kind with its query type, its name in output, and the name of its value where it has just one.
#[rustfmt::skip]
const KINDS: [(Kind, QueryType, &str, &str); 18] = {
    use QueryType as T;
    const fn size(ty: T, name: &'static str) -> (Kind, T, &'static str, &'static str) {
        (Kind::Size(ty), ty, name, "bytes")
    }
    [
        (Kind::Occlusion, T::OCCLUSION, "occlusion", "samples"),
        (Kind::Statistics, T::PIPELINE_STATISTICS, "pipeline_statistics", ""),
        (Kind::Timestamp, T::TIMESTAMP, "timestamp", "ticks"),
        // VK_QUERY_TYPE_TIME_ELAPSED_QCOM is newer than ash.
        (Kind::Elapsed, T::from_raw(1_000_173_000), "time_elapsed", "ticks"),
        (Kind::Feedback, T::TRANSFORM_FEEDBACK_STREAM_EXT, "transform_feedback_stream", ""),
        (Kind::Primitives, T::PRIMITIVES_GENERATED_EXT, "primitives_generated", "primitives"),
        (Kind::MeshPrimitives, T::MESH_PRIMITIVES_GENERATED_EXT, "mesh_primitives_generated", "primitives"),
        size(T::ACCELERATION_STRUCTURE_COMPACTED_SIZE_KHR, "acceleration_structure_compacted_size"),
        size(T::ACCELERATION_STRUCTURE_COMPACTED_SIZE_NV, "acceleration_structure_compacted_size_nv"),
        size(T::ACCELERATION_STRUCTURE_SERIALIZATION_SIZE_KHR, "acceleration_structure_serialization_size"),
        size(T::ACCELERATION_STRUCTURE_SIZE_KHR, "acceleration_structure_size"),
        size(T::MICROMAP_COMPACTED_SIZE_EXT, "micromap_compacted_size"),
        size(T::MICROMAP_SERIALIZATION_SIZE_EXT, "micromap_serialization_size"),
        (Kind::Pointers, T::ACCELERATION_STRUCTURE_SERIALIZATION_BOTTOM_LEVEL_POINTERS_KHR,
            "acceleration_structure_serialization_bottom_level_pointers", "pointers"),
        (Kind::Performance, T::PERFORMANCE_QUERY_KHR, "performance_query", ""),
        (Kind::PerformanceIntel, T::PERFORMANCE_QUERY_INTEL, "performance_query_intel", "data"),
        (Kind::Status, T::RESULT_STATUS_ONLY_KHR, "result_status_only", ""),
        (Kind::Encode, T::VIDEO_ENCODE_FEEDBACK_KHR, "video_encode_feedback", ""),
    ]
};

impl Kind {
    /// The kind of a `VkQueryType`.
    pub fn of(ty: QueryType) -> Kind {
        KINDS.iter().find(|entry| entry.1 == ty).map_or(Kind::Unknown(ty), |entry| entry.0)
    }

    /// The names of all known kinds.
    pub fn names() -> impl Iterator<Item = &'static str> {
        KINDS.iter().map(|entry| entry.2)
    }

    /// Its `VkQueryType`.
    pub fn query_type(self) -> QueryType {
        match self {
            Kind::Unknown(ty) | Kind::Size(ty) => ty,
            _ => self.entry().map_or(QueryType::OCCLUSION, |entry| entry.1),
        }
    }

    /// Its name in output and in rules files.
    pub fn name(self) -> &'static str {
        self.entry().map_or("unknown", |entry| entry.2)
    }

    fn entry(self) -> Option<&'static (Kind, QueryType, &'static str, &'static str)> {
        KINDS.iter().find(|entry| entry.0 == self)
    }
}

impl Pool {
    /// The bit of `counter_bits` that value `index` of a slot belongs to.
    pub fn counter_bit(&self, index: usize) -> Option<u32> {
        (0..32).filter(|bit| self.counter_bits >> bit & 1 != 0).nth(index)
    }

    /// The performance counter that value `index` of a slot belongs to on `device`.
    pub fn counter<'a>(&self, device: &'a Device, index: usize) -> Option<&'a Counter> {
        let performance = self.performance.as_ref()?;
        let family = device.queue_families.get(performance.family as usize)?;
        family.counters.get(*performance.indices.get(index)? as usize)
    }

    /// The name of value `index` of a slot.
    pub fn value_name<'a>(&self, device: &'a Device, index: usize) -> &'a str {
        let by_bit = |names: &[&'static str]| names.get(self.counter_bit(index)? as usize).copied();
        let name = match self.kind {
            Kind::Statistics => by_bit(&STATISTICS),
            Kind::Encode => by_bit(&ENCODE_FEEDBACK),
            Kind::Feedback => ["primitives_written", "primitives_needed"].get(index).copied(),
            Kind::Performance => self.counter(device, index).map(|counter| counter.name.as_str()),
            kind => kind.entry().map(|entry| entry.3),
        };
        name.unwrap_or("unknown")
    }
}
