//! Which queries a device can make. One that it cannot skips those results and stops no replay.

use ash::vk::{QueryPipelineStatisticFlags as Statistics, QueryType};
use trace_format::api::Enum;

use crate::Offer;

/// Query types that their extension alone does not bring, with the feature or property that does.
const NEEDS: &[(QueryType, &str)] = &[
    (QueryType::PIPELINE_STATISTICS, "pipelineStatisticsQuery"),
    (QueryType::TRANSFORM_FEEDBACK_STREAM_EXT, "transformFeedbackQueries"),
    (QueryType::PRIMITIVES_GENERATED_EXT, "primitivesGeneratedQuery"),
    (QueryType::MESH_PRIMITIVES_GENERATED_EXT, "meshShaderQueries"),
    (QueryType::PERFORMANCE_QUERY_KHR, "performanceCounterQueryPools"),
    (QueryType::ACCELERATION_STRUCTURE_SIZE_KHR, "rayTracingMaintenance1"),
    (QueryType::ACCELERATION_STRUCTURE_SERIALIZATION_BOTTOM_LEVEL_POINTERS_KHR, "rayTracingMaintenance1"),
];

impl Offer {
    /// Whether it can make a pool of this type, with these `pipelineStatistics`; if not, why.
    pub fn supports_query(&self, ty: QueryType, statistics: u32) -> Result<(), String> {
        let need = |names: &str| match self.provides(names) {
            true => Ok(()),
            false => Err(format!("the device lacks {}", names.replace(' ', " or "))),
        };
        let entry = Enum::named("VkQueryType").and_then(|types| types.find(ty.as_raw().into()));
        need(entry.ok_or_else(|| format!("query type {} is unknown", ty.as_raw()))?.owners)?;
        NEEDS.iter().filter(|row| row.0 == ty).try_for_each(|row| need(row.1))?;
        if ty == QueryType::TIMESTAMP && self.families.iter().all(|family| family.timestamp_bits == 0) {
            return Err("no queue of the device writes timestamps".into());
        }
        let statistics = Statistics::from_raw(if ty == QueryType::PIPELINE_STATISTICS { statistics } else { 0 });
        if statistics.intersects(Statistics::TASK_SHADER_INVOCATIONS_EXT | Statistics::MESH_SHADER_INVOCATIONS_EXT) {
            need("meshShaderQueries")?;
        }
        if statistics.contains(Statistics::CLUSTER_CULLING_SHADER_INVOCATIONS_HUAWEI) {
            need("clustercullingShader")?;
        }
        Ok(())
    }
}
