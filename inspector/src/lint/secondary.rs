//! Secondary command buffers, and the queries that they inherit.

use ash::vk;
use trace_format::View;

use super::Rule;
use super::device::{Device, unknown_bits};
use super::findings::Sink;
use super::recording::{Active, CommandBuffer};
use crate::model::Kind;

/// The queries that a secondary command buffer says it can run inside.
#[derive(Clone, Copy, Default)]
pub(super) struct Inherited {
    occlusion: bool,
    flags: u32,
    statistics: u32,
}

impl Inherited {
    /// Reads and checks a `VkCommandBufferInheritanceInfo`.
    pub fn declare(sink: &mut Sink, device: &Device, info: View) -> Self {
        let occlusion = info.field("occlusionQueryEnable").bool();
        let [flags, statistics] = ["queryFlags", "pipelineStatistics"].map(|name| info.field(name).u32());
        let precise = flags & vk::QueryControlFlags::PRECISE.as_raw() != 0;
        let (inherits, counts) = (device.has("inheritedQueries"), device.has("pipelineStatisticsQuery"));
        let problems = [
            (occlusion && !inherits, "00056", "occlusionQueryEnable needs the inheritedQueries feature"),
            (flags != 0 && !inherits, "02788", "queryFlags needs the inheritedQueries feature"),
            (
                inherits && unknown_bits("VkQueryControlFlagBits", flags.into()) != 0,
                "00057",
                "queryFlags has unknown bits",
            ),
            (statistics != 0 && !counts, "00058", "pipelineStatistics needs the pipelineStatisticsQuery feature"),
            (
                counts && unknown_bits("VkQueryPipelineStatisticFlagBits", statistics.into()) != 0,
                "02789",
                "pipelineStatistics has unknown bits",
            ),
            (
                precise && !(occlusion && device.has("occlusionQueryPrecise")),
                "00052",
                "PRECISE needs occlusionQueryEnable and the occlusionQueryPrecise feature",
            ),
        ];
        for (_, vuid, detail) in problems.into_iter().filter(|problem| problem.0) {
            sink.flag_as(Rule::Inheritance, vuid, detail);
        }
        Inherited { occlusion, flags, statistics }
    }
}

fn flag(sink: &mut Sink, active: &Active, vuid: &str, problem: &str) {
    sink.pool = Some(active.pool.index);
    sink.flag_as(
        Rule::Secondary,
        vuid,
        format!("query {} is active since call {}, and {problem}", active.query, active.call),
    );
}

impl CommandBuffer {
    /// Checks that the active queries allow a `vkCmdExecuteCommands` at all.
    pub fn check_can_execute(&self, sink: &mut Sink) {
        for active in &self.contents.active {
            if !self.device().has("inheritedQueries") {
                flag(sink, active, "00101", "the inheritedQueries feature is not enabled");
            }
            if !matches!(active.pool.kind, Kind::Occlusion | Kind::Statistics) {
                flag(sink, active, "07594", "only occlusion and statistics queries are inherited");
            }
        }
    }

    /// Executes one secondary, which is element `index` of the call's list.
    pub fn execute(&mut self, sink: &mut Sink, index: usize, secondary: &CommandBuffer) {
        let (inherited, mut problems) = (secondary.contents.inherited, Vec::new());
        for active in &self.contents.active {
            if active.pool.kind == Kind::Occlusion && !inherited.occlusion {
                problems.push((active, "00102", "lacks occlusionQueryEnable"));
            }
            if active.pool.kind == Kind::Occlusion && active.flags & !inherited.flags != 0 {
                problems.push((active, "00103", "lacks its flags in queryFlags"));
            }
            if active.pool.kind == Kind::Statistics && active.pool.counter_bits & !inherited.statistics != 0 {
                problems.push((active, "00104", "lacks some of its counters in pipelineStatistics"));
            }
            if secondary.contents.kinds.contains(&active.pool.kind) {
                problems.push((active, "00105", "begins another query of its type"));
            }
        }
        for (active, vuid, problem) in problems {
            flag(sink, active, vuid, &format!("pCommandBuffers[{index}] {problem}"));
        }
        let several_pools = self.takes_several_pools();
        self.contents.profiling.absorb(sink, several_pools, &secondary.contents.profiling);
    }
}
