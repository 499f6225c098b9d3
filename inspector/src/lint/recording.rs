//! A command buffer while it is recorded, and what every query command asks of it.

use std::cell::Cell;
use std::rc::Rc;

use ash::vk::QueueFlags as Queue;
use trace_format::api::cmd;

use super::Rule;
use super::device::{Device, Profile};
use super::findings::Sink;
use super::performance::Profiling;
use super::pools::Pool;
use super::secondary::Inherited;
use crate::model::Kind;

/// More queries than this are never lawfully active at once, nor are there more types.
pub(super) const MAX_ACTIVE: usize = 64;

/// A `VkCommandPool`.
pub(super) struct CommandPool {
    pub device: Rc<Device>,
    pub family: u32,
    pub protected: bool,
    /// The call that last reset it.
    pub reset: Cell<u64>,
    pub destroyed: Cell<bool>,
}

/// One instance of a subpass.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Subpass {
    /// The call that entered it.
    pub call: u64,
    /// The slots that a query takes in it.
    pub views: u32,
}

/// A query between its begin and its end.
pub(super) struct Active {
    pub pool: Rc<Pool>,
    pub query: u32,
    pub stream: u32,
    pub flags: u32,
    pub call: u64,
    pub subpass: Option<Subpass>,
    /// Whether a video operation has used it up.
    pub spent: bool,
}

/// What a command buffer holds since `vkBeginCommandBuffer`.
#[derive(Default)]
pub(super) struct Contents {
    /// That call.
    pub begun: u64,
    /// Whether it is still recording.
    pub open: bool,
    pub subpass: Option<Subpass>,
    /// The view masks of the render pass in hand, and which subpass is next.
    pub pass: (Rc<[u32]>, usize),
    /// Inside a video coding scope, the session's profile if that is known.
    pub video: Option<Option<Rc<Profile>>>,
    pub active: Vec<Active>,
    /// The types of query that it begins.
    pub kinds: Vec<Kind>,
    pub inherited: Inherited,
    pub profiling: Profiling,
}

/// A `VkCommandBuffer`.
pub(super) struct CommandBuffer {
    pub pool: Rc<CommandPool>,
    pub secondary: bool,
    pub contents: Contents,
}

impl CommandBuffer {
    pub fn device(&self) -> &Device {
        &self.pool.device
    }

    /// Reports `what` under one of `vuids`, unless its queue family has one of the capabilities.
    pub fn require_queue(&self, sink: &mut Sink, any_of: Queue, vuids: &str, what: &str) {
        if !self.queue_has(any_of) {
            sink.flag_as(Rule::Queue, vuids, format!("queue family {} cannot run {what}", self.pool.family));
        }
    }

    /// Whether its queue family has one of the capabilities, or is unknown.
    pub fn queue_has(&self, any_of: Queue) -> bool {
        self.device().families.get(self.pool.family as usize).is_none_or(|family| {
            let flags = Queue::from_raw(family.flags);
            let implied = if flags.intersects(Queue::GRAPHICS | Queue::COMPUTE) { Queue::TRANSFER } else { flags };
            (flags | implied).intersects(any_of)
        })
    }

    /// Checks that the query command in hand may be recorded here.
    pub fn check_place(&self, sink: &mut Sink) {
        let (work, video) = (Queue::GRAPHICS | Queue::COMPUTE, Queue::VIDEO_DECODE_KHR | Queue::VIDEO_ENCODE_KHR);
        let command = sink.command.canonical();
        // The queues that run it, and whether it is allowed in a render pass and in a video coding scope.
        let (queues, in_pass, in_video) = match command {
            cmd::CmdBeginQuery | cmd::CmdEndQuery => (work | video, true, true),
            cmd::CmdBeginQueryIndexedEXT | cmd::CmdEndQueryIndexedEXT => (work | video, true, false),
            cmd::CmdWriteTimestamp => (Queue::TRANSFER | video | Queue::OPTICAL_FLOW_NV, true, true),
            cmd::CmdWriteTimestamp2 => (Queue::TRANSFER | video, true, true),
            cmd::CmdResetQueryPool => (work | video | Queue::OPTICAL_FLOW_NV, false, false),
            cmd::CmdCopyQueryPoolResults => (work, false, false),
            cmd::CmdCopyQueryPoolResultsToMemoryKHR => (Queue::TRANSFER, false, false),
            _ => (Queue::COMPUTE, false, false),
        };
        self.require_queue(sink, queues, "cmdpool", "this command");
        let contents = &self.contents;
        if !contents.open || contents.begun < self.pool.reset.get() {
            sink.flag_as(Rule::CommandBuffer, "recording", "the command buffer is not recording");
        }
        if let Some(subpass) = contents.subpass.filter(|_| !in_pass) {
            sink.flag_as(Rule::Scope, "renderpass", format!("this is inside the subpass of call {}", subpass.call));
        }
        if contents.video.is_some() && !in_video {
            sink.flag_as(Rule::Scope, "videocoding", "this is inside a video coding scope");
        }
    }

    /// Checks the slots that one query takes here.
    pub fn check_slot(&self, sink: &mut Sink, pool: &Pool, query: u32) {
        pool.check_range(sink, query, 1);
        let views = self.contents.subpass.map_or(1, |subpass| subpass.views);
        if query < pool.count && pool.count - query < views {
            let (last, count) = (u64::from(query) + u64::from(views) - 1, pool.count);
            let detail =
                format!("with {views} views, query {query} takes slots {query}..{last}, and the pool has {count}");
            sink.flag(Rule::ViewsRange, detail);
        }
    }

    /// Checks that none of a range of slots is active.
    pub fn check_inactive(&self, sink: &mut Sink, pool: &Pool, first: u32, count: u32) {
        let inside =
            |it: &&Active| it.pool.index == pool.index && it.query.checked_sub(first).is_some_and(|at| at < count);
        if let Some(Active { query, call, .. }) = self.contents.active.iter().find(inside) {
            sink.flag(Rule::Active, format!("query {query} is active since call {call}"));
        }
    }

    /// Enters a subpass with this view mask.
    pub fn enter_subpass(&mut self, call: u64, view_mask: u32) {
        self.contents.subpass = Some(Subpass { call, views: view_mask.count_ones().max(1) });
    }

    /// Enters the next subpass of the render pass in hand.
    pub fn next_subpass(&mut self, call: u64) {
        let (masks, next) = &mut self.contents.pass;
        let mask = masks.get(*next).copied().unwrap_or(0);
        *next += 1;
        self.enter_subpass(call, mask);
    }

    /// Reports under `rule` each active query that `picked` picks.
    pub fn flag_active(&self, sink: &mut Sink, rule: Rule, picked: impl Fn(&Active) -> bool, problem: &str) {
        for active in self.contents.active.iter().filter(|active| picked(active)) {
            sink.pool = Some(active.pool.index);
            sink.flag(rule, format!("query {}, begun by call {}, {problem}", active.query, active.call));
        }
    }

    /// Leaves a render pass.
    pub fn end_pass(&mut self, sink: &mut Sink) {
        let last = self.contents.subpass.take();
        let problem = "is still active at the end of the subpass that it began in";
        self.flag_active(sink, Rule::Subpass, |active| last.is_some() && active.subpass == last, problem);
    }

    /// `vkEndCommandBuffer`.
    pub fn end(&mut self, sink: &mut Sink) {
        self.flag_active(sink, Rule::NotEnded, |_| true, "is never ended");
        self.contents.active.clear();
        self.contents.open = false;
    }
}
