//! Recordings: which commands go together, and the role of each.

use ash::vk::PipelineBindPoint;
use trace_format::api::{Command, cmd};
use trace_format::{Decoded, View};

use super::objects::Facts;
use super::passes::Pass;
use super::queues::EventUse;
use super::{Builder, CONTENTS, Effects, Error, Id, Recording, Role, draws};

/// Secondary command buffers nest no deeper than this.
const MAX_NESTING: u32 = 64;

/// A recording under way.
#[derive(Default)]
pub struct Open {
    recording: Recording,
    state: draws::State,
    /// The commands that began a pass, conditional rendering or the like, which has not ended.
    scopes: Vec<u32>,
    pass: Pass,
    /// The active queries: their pool, first slot and first command.
    queries: Vec<(Option<Id>, u32, u32)>,
}

impl Builder {
    pub(super) fn begin(&mut self, args: View) {
        let Some(buffer) = self.id(args.field("commandBuffer")) else { return };
        let pool = if let Facts::CommandBuffer { pool } = self.facts(Some(buffer)) { *pool } else { None };
        let reset = if let Facts::CommandPool { reset } = self.facts(pool) { *reset } else { None };
        let recording = Recording { buffer, begin: self.now, reset, ..Recording::default() };
        self.open.insert(buffer, Open { recording, ..Open::default() });
        self.finished.remove(&buffer);
    }

    pub(super) fn end(&mut self, args: View) {
        let Some(open) = self.id(args.field("commandBuffer")).and_then(|id| self.open.remove(&id)) else { return };
        self.graph.nodes[open.recording.begin as usize].needs.push(self.now);
        self.finished.insert(open.recording.buffer, self.graph.recordings.len());
        self.graph.recordings.push(open.recording);
    }

    pub(super) fn record(&mut self, command: &'static Command, decoded: &Decoded) -> Result<(), Error> {
        let buffer = self.id(decoded.args().field("commandBuffer"));
        let Some(mut open) = buffer.and_then(|id| self.open.remove(&id)) else { return Ok(()) };
        open.recording.commands.push(self.now);
        open.recording.weight = open.recording.weight.saturating_add(1);
        let mut effects = self.effects(command, decoded);
        if draws::sets_state(command) {
            // State outlasts the pass that it is set in, but is of no use without the one that uses it.
            self.set_state(&mut open.state, command, decoded.args(), effects);
        } else {
            self.node().needs.extend(&open.scopes);
            let role = self.role(&mut open, command, decoded.args(), &mut effects);
            self.work += (effects.reads.len() + effects.writes.len() + effects.sets.len()) as u64;
            (self.node().role, self.node().effects) = (role, Some(Box::new(effects)));
        }
        if open.recording.depth > MAX_NESTING {
            return Err(Error::TooLarge { what: "levels of secondary command buffers", limit: MAX_NESTING.into() });
        }
        self.open.insert(open.recording.buffer, open);
        Ok(())
    }

    /// Makes this call and an earlier one need each other.
    fn pair_with(&mut self, begin: Option<u32>) {
        if let Some(begin) = begin {
            self.node().needs.push(begin);
            self.graph.nodes[begin as usize].needs.push(self.now);
        }
    }

    fn role(&mut self, open: &mut Open, command: &Command, args: View, effects: &mut Effects) -> Role {
        let query = (self.id(args.field("queryPool")), args.field("query").u32());
        match command.canonical() {
            cmd::CmdBeginQuery | cmd::CmdBeginQueryIndexedEXT => {
                open.queries.push((query.0, query.1, self.now));
                Role::BeginsQuery
            }
            cmd::CmdEndQuery | cmd::CmdEndQueryIndexedEXT => {
                self.work += open.queries.len() as u64;
                let Some(at) = open.queries.iter().rposition(|it| (it.0, it.1) == query) else { return Role::Acts };
                let (.., begin) = open.queries.remove(at);
                self.pair_with(Some(begin));
                effects.writes =
                    self.graph.node(begin).effects.as_ref().map(|it| it.writes.clone()).unwrap_or_default();
                Role::EndsQuery { begin }
            }
            cmd::CmdBeginRenderPass | cmd::CmdBeginRenderPass2 | cmd::CmdBeginRendering => {
                open.pass = self.begin_pass(args);
                *effects = std::mem::take(&mut open.pass.begin);
                open.scopes.push(self.now);
                if open.pass.is_piece { Role::Accompanies } else { Role::Acts }
            }
            cmd::CmdNextSubpass | cmd::CmdNextSubpass2 | cmd::CmdControlVideoCodingKHR => {
                self.pair_with(open.scopes.last().copied());
                Role::Plain
            }
            _ if command.name.starts_with("vkCmdEndRender") => {
                self.pair_with(open.scopes.pop());
                let Pass { end, colors, depths, .. } = std::mem::take(&mut open.pass);
                *effects = end;
                Role::EndsPass { colors, depths }
            }
            cmd::CmdPipelineBarrier | cmd::CmdPipelineBarrier2 => {
                open.recording.has_barrier = true;
                self.node().uses.truncate(1);
                *effects = Effects::default();
                self.barrier(args)
            }
            cmd::CmdSetEvent
            | cmd::CmdSetEvent2
            | cmd::CmdResetEvent
            | cmd::CmdResetEvent2
            | cmd::CmdWaitEvents
            | cmd::CmdWaitEvents2 => {
                let how = EventUse::of(command);
                let events = args.field("event").present().unwrap_or(args.field("pEvents"));
                open.recording.events.extend(events.items().filter_map(|it| self.id(it)).map(|event| (event, how)));
                open.recording.has_barrier |= how == EventUse::Wait;
                if how == EventUse::Wait { Role::Accompanies } else { Role::Acts }
            }
            cmd::CmdExecuteCommands => {
                let named = args.field("pCommandBuffers").items();
                let inner: Vec<_> = named.filter_map(|it| self.finished.get(&self.id(it)?).copied()).collect();
                for secondary in inner.iter().map(|index| &self.graph.recordings[*index]) {
                    let own = &mut open.recording;
                    self.graph.nodes[self.now as usize].needs.push(secondary.begin);
                    own.weight = own.weight.saturating_add(secondary.weight);
                    own.depth = own.depth.max(secondary.depth + 1);
                    own.has_barrier |= secondary.has_barrier;
                    self.work += 8 * secondary.events.len() as u64;
                    own.events.extend(secondary.events.iter().filter(|_| self.work <= super::MAX_WORK));
                }
                // A secondary may inherit the viewport.
                self.need_state(&open.state, Some(PipelineBindPoint::GRAPHICS));
                Role::Executes(inner)
            }
            cmd::CmdClearAttachments => Role::Shades { draws: true, tests: CONTENTS },
            _ if !capabilities::reaches_device(command) => Role::Plain,
            _ if command.name.starts_with("vkCmdBegin") => {
                if command.name.contains("TransformFeedback") {
                    self.need_state(&open.state, Some(PipelineBindPoint::GRAPHICS));
                }
                open.scopes.push(self.now);
                Role::Acts
            }
            _ if command.name.starts_with("vkCmdEnd") => {
                // Conditional rendering and transform feedback need not nest.
                let name = command.name.trim_start_matches("vkCmdEnd");
                let at = open.scopes.iter().rposition(|it| self.graph.node(*it).command.name.ends_with(name));
                self.pair_with(at.map(|at| open.scopes.remove(at)));
                Role::Acts
            }
            _ => match draws::point_of(command) {
                Some(point) => {
                    let is_generated = command.name.contains("Generated");
                    self.need_state(&open.state, (!is_generated).then_some(point));
                    let role = self.shade(&open.state, point, args, effects);
                    effects.stores |= is_generated;
                    role
                }
                None if effects.writes.is_empty() && !effects.roams => Role::Accompanies,
                None => Role::Acts,
            },
        }
    }
}
