//! What performance queries ask of the command buffers that hold them.

use std::collections::BTreeSet;
use std::ops::Range;

use ash::vk::PerformanceCounterScopeKHR as Scope;
use trace_format::api::Command;

use super::Rule;
use super::findings::Sink;
use super::pools::Pool;
use super::recording::CommandBuffer;
use crate::model::Kind;

/// Begins, and resets, that are remembered for one command buffer.
const REMEMBERED: usize = 32;

/// The performance queries of one command buffer, with those of the secondaries that it executes.
#[derive(Clone, Default)]
pub(super) struct Profiling {
    /// Pool and slot.
    begins: BTreeSet<(usize, u32)>,
    resets: Vec<Range<(usize, u32)>>,
    /// Whether any command has been recorded.
    has_commands: bool,
    /// The end of a query that has to stay the last command: its call, command and pool.
    last: Option<(u64, &'static Command, usize)>,
}

impl Profiling {
    /// Notes a command of any kind, once it has been checked.
    pub fn note_command(&mut self, sink: &mut Sink) {
        self.has_commands = true;
        if let Some((call, command, pool)) = self.last.take_if(|(call, ..)| *call < sink.call) {
            let detail = format!("its counters cover a whole command buffer, and call {} follows the end", sink.call);
            (sink.call, sink.command, sink.pool) = (call, command, Some(pool));
            sink.flag_as(Rule::CounterScope, "03227", detail);
        }
    }

    fn begin(&mut self, sink: &mut Sink, several_pools: bool, slot: (usize, u32)) {
        if self.resets.iter().any(|reset| reset.contains(&slot)) {
            sink.flag_as(Rule::Mixing, "02863", format!("this command buffer also resets query {}", slot.1));
        }
        if !several_pools && self.begins.first().is_some_and(|other| other.0 != slot.0) {
            let detail = "another performance pool is in use, without performanceCounterMultipleQueryPools";
            sink.flag_as(Rule::Mixing, "03226", detail);
        }
        if self.begins.len() < REMEMBERED {
            self.begins.insert(slot);
        }
    }

    fn reset(&mut self, sink: &mut Sink, slots: Range<(usize, u32)>) {
        if let Some((_, query)) = self.begins.range(slots.clone()).next() {
            sink.flag_as(Rule::Mixing, "02862", format!("this command buffer also begins query {query}"));
        }
        if self.resets.len() < REMEMBERED {
            self.resets.push(slots);
        }
    }

    /// Takes in a secondary's queries, and reports where they clash with those so far.
    pub fn absorb(&mut self, sink: &mut Sink, several_pools: bool, secondary: &Profiling) {
        let mut own = Profiling { begins: self.begins.clone(), ..Profiling::default() };
        for &slot in &secondary.begins {
            sink.pool = Some(slot.0);
            self.begin(sink, several_pools, slot);
        }
        for slots in &secondary.resets {
            sink.pool = Some(slots.start.0);
            own.reset(sink, slots.clone());
        }
        self.resets.extend(own.resets.into_iter().take(REMEMBERED - self.resets.len()));
    }
}

impl CommandBuffer {
    /// Whether its device lets one command buffer use several performance pools.
    pub fn takes_several_pools(&self) -> bool {
        self.device().has("performanceCounterMultipleQueryPools")
    }

    /// The begin of a query of any type.
    pub fn begin_profiling(&mut self, sink: &mut Sink, pool: &Pool, query: u32) {
        let Some(family) = pool.family else { return };
        if family != self.pool.family {
            let detail = format!("its counters are of queue family {family}, not {}", self.pool.family);
            sink.flag_as(Rule::Queue, "07289", detail);
        }
        if !self.device().locked_since(self.contents.begun) {
            sink.flag(Rule::Lock, format!("the profiling lock is not held since before call {}", self.contents.begun));
        }
        if pool.scope == Some(Scope::COMMAND_BUFFER) && self.contents.profiling.has_commands {
            let detail = "its counters cover a whole command buffer, and this is not the first command";
            sink.flag_as(Rule::CounterScope, "03224", detail);
        }
        self.check_pass_scope(sink, pool);
        let several_pools = self.takes_several_pools();
        self.contents.profiling.begin(sink, several_pools, (pool.index, query));
    }

    /// The end of a query of any type.
    pub fn end_profiling(&mut self, sink: &mut Sink, pool: &Pool) {
        self.check_pass_scope(sink, pool);
        if pool.scope == Some(Scope::COMMAND_BUFFER) {
            self.contents.profiling.last.get_or_insert((sink.call, sink.command, pool.index));
        }
    }

    /// A reset of slots of any type.
    pub fn reset_profiling(&mut self, sink: &mut Sink, pool: &Pool, first: u32, count: u32) {
        if pool.kind == Kind::Performance {
            self.contents.profiling.reset(sink, (pool.index, first)..(pool.index, first.saturating_add(count)));
        }
    }

    /// Its submission.
    pub fn submit_profiling(&self, sink: &mut Sink) {
        if let Some(&(pool, _)) = self.contents.profiling.begins.first()
            && !self.device().locked_since(self.contents.begun)
        {
            sink.pool = Some(pool);
            sink.flag(Rule::Lock, format!("the profiling lock is not held since before call {}", self.contents.begun));
        }
    }

    fn check_pass_scope(&self, sink: &mut Sink, pool: &Pool) {
        if pool.scope == Some(Scope::RENDER_PASS) && self.contents.subpass.is_some() {
            sink.flag_as(
                Rule::CounterScope,
                "03225 03228",
                "its counters cover whole render passes, and this is inside one",
            );
        }
    }
}
