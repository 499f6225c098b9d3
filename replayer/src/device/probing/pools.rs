//! The query pools that probes take their slots from.

use ash::vk::{self, QueryPipelineStatisticFlags as Statistics};
use trace_format::api::{Command, cmd};
use trace_format::execution::SAMPLES;

use crate::stop::Result;

/// Slots in a pool. A query takes one for each view, and there are at most 32 of those.
pub const SLOTS: u32 = 64;

/// What a pool counts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Samples,
    Graphics,
    /// Around a mesh draw, no query may count the stages that it replaces.
    Fragments,
    /// A queue with no graphics may count nothing else.
    Compute,
}

impl Kind {
    pub const COUNT: usize = 4;

    /// The statistics that fit a command, if it is a draw or a dispatch.
    pub fn statistics_of(command: &Command) -> Option<Kind> {
        match command.canonical() {
            cmd::CmdDispatch | cmd::CmdDispatchBase | cmd::CmdDispatchIndirect | cmd::CmdDispatchIndirect2KHR => {
                Some(Kind::Compute)
            }
            _ => match command.name.strip_prefix("vkCmdDraw")? {
                rest if rest.starts_with("Mesh") || rest.starts_with("Cluster") => Some(Kind::Fragments),
                _ => Some(Kind::Graphics),
            },
        }
    }

    /// A bit for each of its counters, whose order is that of a slot's values.
    pub fn counters(self) -> u16 {
        match self {
            Kind::Samples => 1 << SAMPLES,
            Kind::Graphics => Statistics::COMPUTE_SHADER_INVOCATIONS.as_raw() as u16 - 1,
            Kind::Fragments => Statistics::FRAGMENT_SHADER_INVOCATIONS.as_raw() as u16,
            Kind::Compute => Statistics::COMPUTE_SHADER_INVOCATIONS.as_raw() as u16,
        }
    }

    pub fn slot_bytes(self) -> u64 {
        8 * u64::from(self.counters().count_ones())
    }
}

/// A pool, and how many of its slots a command buffer uses.
#[derive(Clone, Copy)]
pub struct Chunk {
    pub pool: vk::QueryPool,
    pub kind: Kind,
    pub used: u32,
}

#[derive(Default)]
pub struct Pools {
    all: Vec<vk::QueryPool>,
    free: [Vec<vk::QueryPool>; Kind::COUNT],
}

impl Pools {
    pub unsafe fn take(&mut self, functions: &ash::Device, kind: Kind) -> Result<Chunk> {
        if let Some(pool) = self.free[kind as usize].pop() {
            return Ok(Chunk { pool, kind, used: 0 });
        }
        let info = vk::QueryPoolCreateInfo::default().query_count(SLOTS);
        let info = match kind {
            Kind::Samples => info.query_type(vk::QueryType::OCCLUSION),
            _ => info
                .query_type(vk::QueryType::PIPELINE_STATISTICS)
                .pipeline_statistics(Statistics::from_raw(kind.counters().into())),
        };
        let pool = functions.create_query_pool(&info, None)?;
        self.all.push(pool);
        Ok(Chunk { pool, kind, used: 0 })
    }

    pub fn give_back(&mut self, chunk: Chunk) {
        self.free[chunk.kind as usize].push(chunk.pool);
    }

    pub unsafe fn destroy(&mut self, functions: &ash::Device) {
        self.all.drain(..).for_each(|pool| functions.destroy_query_pool(pool, None));
    }
}
