//! The queries that have a begin and an end.

use std::rc::Rc;

use ash::vk::{self, QueryPipelineStatisticFlags as Statistics, QueryType as Type, QueueFlags as Queue};
use trace_format::View;
use trace_format::api::cmd;

use super::Rule;
use super::device::unknown_bits;
use super::findings::Sink;
use super::pools::{Pool, require};
use super::recording::{Active, CommandBuffer, MAX_ACTIVE};
use crate::model::Kind;

fn has_streams(pool: &Pool) -> bool {
    matches!(pool.kind, Kind::Feedback | Kind::Primitives)
}

impl CommandBuffer {
    /// `vkCmdBeginQuery` or its indexed form.
    pub fn begin_query(&mut self, sink: &mut Sink, pool: &Rc<Pool>, args: View) {
        let [query, flags, stream] = ["query", "flags", "index"].map(|name| args.field(name).u32());
        self.check_either_end(sink, pool, query, stream);
        self.check_type(sink, pool, stream);
        self.check_session(sink, pool);
        self.begin_profiling(sink, pool, query);
        if unknown_bits("VkQueryControlFlagBits", flags.into()) != 0 {
            sink.flag_as(Rule::Control, "flags-parameter", format!("flags {flags:#x} has unknown bits"));
        }
        if vk::QueryControlFlags::from_raw(flags).contains(vk::QueryControlFlags::PRECISE) {
            if pool.kind != Kind::Occlusion {
                sink.flag(Rule::Control, format!("PRECISE is set on a query of type {}", pool.kind.name()));
            } else if !self.device().has("occlusionQueryPrecise") {
                sink.flag(Rule::Control, "PRECISE is set, and the occlusionQueryPrecise feature is not enabled");
            }
        }
        let contents = &mut self.contents;
        if let Some(other) = contents.active.iter().find(|it| (it.pool.kind, it.stream) == (pool.kind, stream)) {
            let kind = pool.kind.name();
            sink.flag(Rule::Nested, format!("query {query} begins inside the {kind} query of call {}", other.call));
        }
        if !contents.kinds.contains(&pool.kind) && contents.kinds.len() < MAX_ACTIVE {
            contents.kinds.push(pool.kind);
        }
        if contents.active.len() == MAX_ACTIVE {
            contents.active.remove(0);
        }
        let (pool, call, subpass) = (pool.clone(), sink.call, contents.subpass);
        contents.active.push(Active { pool, query, stream, flags, call, subpass, spent: false });
    }

    /// `vkCmdEndQuery` or its indexed form.
    pub fn end_query(&mut self, sink: &mut Sink, pool: &Pool, args: View) {
        let [query, stream] = ["query", "index"].map(|name| args.field(name).u32());
        self.check_either_end(sink, pool, query, stream);
        self.end_profiling(sink, pool);
        let active = &mut self.contents.active;
        let Some(index) = active.iter().rposition(|it| (it.pool.index, it.query) == (pool.index, query)) else {
            return sink.flag(Rule::NotBegun, format!("query {query} is not active in this command buffer"));
        };
        let begin = active.remove(index);
        if has_streams(pool) && begin.stream != stream {
            let detail = format!("query {query} began on stream {} and ends on stream {stream}", begin.stream);
            sink.flag_as(Rule::Stream, "06696", detail);
        }
        let (vuid, how) = match (begin.subpass, self.contents.subpass) {
            (before, now) if before == now => return,
            (None, _) => ("07007", "outside the render pass that it ends in"),
            (_, Some(_)) => ("07007", "in another subpass than it ends in"),
            (_, None) => ("07008", "inside a render pass, and ends outside"),
        };
        sink.flag_as(Rule::Subpass, vuid, format!("query {query} was begun by call {} {how}", begin.call));
    }

    fn check_either_end(&self, sink: &mut Sink, pool: &Pool, query: u32, stream: u32) {
        self.check_slot(sink, pool, query);
        if self.pool.protected {
            sink.flag_as(Rule::CommandBuffer, "01885 01886 02344", "the command buffer is protected");
        }
        if stream == 0 {
            return;
        }
        if !has_streams(pool) {
            let detail = format!("index is {stream}, and a query of type {} has no streams", pool.kind.name());
            sink.flag_as(Rule::Stream, "06692 06695", detail);
        } else if let Some(limit) = self.device().answers.borrow().feedback_streams.filter(|limit| stream >= *limit) {
            let vuids = if pool.kind == Kind::Feedback { "02339 06694" } else { "06690 06694" };
            sink.flag_as(Rule::Stream, vuids, format!("index is {stream}, and maxTransformFeedbackStreams is {limit}"));
        }
    }

    /// What beginning a query of this type asks of the command, the queue and the device.
    fn check_type(&self, sink: &mut Sink, pool: &Pool, stream: u32) {
        let (device, name) = (self.device(), pool.kind.name());
        let needs = |sink: &mut Sink, queue, vuids| self.require_queue(sink, queue, vuids, "this type of query");
        let mut misfit =
            |vuid| sink.flag_as(Rule::WrongType, vuid, format!("this command cannot begin a {name} query"));
        match pool.kind {
            Kind::Timestamp => misfit("02804"),
            Kind::Pointers | Kind::Size(Type::ACCELERATION_STRUCTURE_SIZE_KHR) => misfit("06741"),
            Kind::Size(Type::ACCELERATION_STRUCTURE_COMPACTED_SIZE_NV) => misfit("04729"),
            Kind::Size(Type::MICROMAP_COMPACTED_SIZE_EXT | Type::MICROMAP_SERIALIZATION_SIZE_EXT) => misfit("08972"),
            Kind::Size(_) => misfit("04728"),
            Kind::MeshPrimitives => match sink.command.canonical() {
                cmd::CmdBeginQuery => needs(sink, Queue::GRAPHICS, "07070"),
                _ => sink.flag_as(Rule::WrongType, "07071", "only vkCmdBeginQuery begins a mesh primitives query"),
            },
            Kind::Occlusion => needs(sink, Queue::GRAPHICS, "00803"),
            Kind::Encode => needs(sink, Queue::VIDEO_ENCODE_KHR, "04862"),
            Kind::Statistics => {
                let compute = Statistics::COMPUTE_SHADER_INVOCATIONS.as_raw();
                if pool.counter_bits & !compute != 0 {
                    self.require_queue(sink, Queue::GRAPHICS, "00804", "graphics counters");
                }
                if pool.counter_bits & compute != 0 {
                    self.require_queue(sink, Queue::COMPUTE, "00805", "the compute counter");
                }
            }
            Kind::Feedback => {
                needs(sink, Queue::GRAPHICS, "02327 02338");
                if device.answers.borrow().feedback_queries == Some(false) {
                    sink.flag_as(Rule::Feature, "02328 02341", "the device lacks transformFeedbackQueries");
                }
            }
            Kind::Primitives => {
                needs(sink, Queue::GRAPHICS, "06687 06689");
                require(sink, device, "primitivesGeneratedQuery", "06688 06693");
                let feature = "primitivesGeneratedQueryWithNonZeroStreams";
                if stream != 0 && !device.has(feature) {
                    sink.flag_as(Rule::Stream, "06691", format!("index is {stream}, and {feature} is not enabled"));
                }
            }
            Kind::Status if device.answers.borrow().status_queries.get(&self.pool.family) == Some(&false) => {
                sink.flag_as(Rule::Queue, "07126", format!("queue family {} has no status queries", self.pool.family));
            }
            _ => {}
        }
    }

    fn check_session(&self, sink: &mut Sink, pool: &Pool) {
        let Some(session) = &self.contents.video else {
            if pool.kind == Kind::Encode {
                sink.flag_as(Rule::Video, "07129", "an encode feedback query begins outside a video coding scope");
            }
            return;
        };
        if let Some(other) = self.contents.active.first() {
            sink.flag_as(Rule::Video, "07127", format!("the query of call {} is active in this scope", other.call));
        }
        if !matches!(pool.kind, Kind::Status | Kind::Encode) {
            sink.flag_as(Rule::Video, "07131", format!("a video coding scope takes no {} query", pool.kind.name()));
        } else if session.as_deref().is_some_and(|profile| pool.profile.as_ref() != Some(profile)) {
            let vuid = if pool.kind == Kind::Status { "07128" } else { "07130" };
            sink.flag_as(Rule::Video, vuid, "it was not created with the video session's profile");
        }
    }

    /// A decode or an encode, which writes the active query.
    pub fn video_operation(&mut self, sink: &mut Sink) {
        self.flag_active(sink, Rule::Video, |active| active.spent, "already holds a video operation");
        self.contents.active.iter_mut().for_each(|active| active.spent = true);
    }
}
