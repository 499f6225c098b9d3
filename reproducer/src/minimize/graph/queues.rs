//! Submissions and waits: which signal each wait is for, and when each submission can first run.

use ash::vk;
use rustc_hash::{FxHashMap, FxHashSet};
use trace_format::api::{Command, cmd, handle};
use trace_format::{Call, View};

use super::objects::Facts;
use super::{Builder, CONTENTS, Effects, Id, LAYOUT, Span, Step};
use crate::batches::{batches, semaphores};

/// One thing that a call signals.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Signal {
    pub call: u32,
    /// Its place among the call's semaphores, or none for the call's fence.
    pub index: Option<usize>,
}

/// A call on a queue: a submission, a sparse binding or a presentation.
#[derive(Default)]
pub struct Submission {
    pub call: u32,
    pub queue: Id,
    /// The lists run through all its batches.
    pub recordings: Vec<Option<usize>>,
    pub waits: Vec<Option<Signal>>,
    pub signals: Vec<Option<Id>>,
    /// With the call that last reset it.
    pub fence: Option<(Id, Option<u32>)>,
    /// The call that lets it run, which is itself unless it waits for a later one.
    pub released: u32,
}

/// What a wait of the host's shows to be finished.
pub enum Proof {
    /// What comes before these signals; if `all` is false, before some of them.
    Signals { signals: Vec<Option<Signal>>, all: bool },
    /// All on this queue, or on every queue.
    Idle(Option<Id>),
    /// Who knows what: the program saw a query's result, an event or a free image.
    Poll,
}

#[derive(Clone, Copy, PartialEq)]
pub enum EventUse {
    Set,
    Reset,
    Wait,
}

impl EventUse {
    pub fn of(command: &Command) -> EventUse {
        match command.name {
            name if name.contains("Reset") => EventUse::Reset,
            name if name.contains("Set") => EventUse::Set,
            _ => EventUse::Wait,
        }
    }
}

#[derive(Default)]
pub struct Sync {
    /// By timeline semaphore, its values and what gives it each. Nothing gives it the first.
    timelines: FxHashMap<Id, Vec<(u64, Option<Signal>)>>,
    /// By binary semaphore or fence.
    last_signal: FxHashMap<Id, Signal>,
    last_reset: FxHashMap<Id, u32>,
    /// The waits of submissions for a timeline's value: the submission, the wait, the semaphore and the value.
    unresolved: Vec<(usize, usize, Id, u64)>,
    set_events: FxHashSet<Id>,
    /// By event, the submissions that wait for the host to set it.
    held: FxHashMap<Id, Vec<usize>>,
}

impl Sync {
    fn signal(&mut self, object: Option<Id>, value: u64, signal: Signal) {
        let Some(object) = object else { return };
        match self.timelines.get_mut(&object) {
            Some(values) => values.insert(values.partition_point(|it| it.0 <= value), (value, Some(signal))),
            None => _ = self.last_signal.insert(object, signal),
        }
    }

    fn reaching(&self, timeline: Id, value: u64) -> Option<Signal> {
        let values = self.timelines.get(&timeline)?;
        values.get(values.partition_point(|it| it.0 < value))?.1
    }
}

impl Builder {
    pub(super) fn semaphore_created(&mut self, id: Id, kind: View) {
        if kind.field("semaphoreType").bool() {
            self.sync.timelines.insert(id, vec![(kind.field("initialValue").u64(), None)]);
        }
    }

    /// Notes a call if it submits, signals or waits, and returns whether it does.
    pub(super) fn synchronise(&mut self, call: &Call, args: View) -> bool {
        let (now, is_done) = (self.now, call.result == Some(0));
        let mut proof = None;
        match call.command.canonical() {
            cmd::QueueSubmit | cmd::QueueSubmit2 | cmd::QueueBindSparse | cmd::QueuePresentKHR => self.submit(args),
            cmd::QueueWaitIdle | cmd::DeviceWaitIdle => proof = Some(Proof::Idle(self.id(args.field("queue")))),
            cmd::WaitForFences | cmd::GetFenceStatus => {
                let fences = args.field("pFences").present().unwrap_or(args.field("fence"));
                let signals = fences.items().map(|it| self.sync.last_signal.get(&self.id(it)?).copied()).collect();
                let all = fences.len() == 1 || args.field("waitAll").bool();
                proof = is_done.then_some(Proof::Signals { signals, all });
            }
            cmd::WaitSemaphores | cmd::GetSemaphoreCounterValue => {
                let (named, values, any) = match args.field("pWaitInfo").present() {
                    Some(info) => (info.field("pSemaphores"), info.field("pValues"), info.field("flags").bool()),
                    None => (args.field("semaphore"), args.field("pValue"), false),
                };
                let signals =
                    named.items().zip(values.items()).map(|(it, value)| self.sync.reaching(self.id(it)?, value.u64()));
                proof = is_done.then(|| Proof::Signals { signals: signals.collect(), all: !any || named.len() == 1 });
            }
            cmd::GetEventStatus => proof = (call.vk_result() == Some(vk::Result::EVENT_SET)).then_some(Proof::Poll),
            cmd::GetQueryPoolResults => {
                let mut effects = Effects::default();
                self.add_slots(&mut effects, call.command, args);
                self.host_step(effects);
                proof = call.expects.is_some_and(|it| it.answered).then_some(Proof::Poll);
            }
            cmd::WaitForPresentKHR | cmd::WaitForPresent2KHR => proof = is_done.then_some(Proof::Poll),
            cmd::AcquireNextImageKHR | cmd::AcquireNextImage2KHR => {
                let info = args.field("pAcquireInfo").present().unwrap_or(args);
                self.sync.signal(self.id(info.field("semaphore")), 0, Signal { call: now, index: Some(0) });
                self.sync.signal(self.id(info.field("fence")), 0, Signal { call: now, index: None });
                proof = info.field("fence").bool().then_some(Proof::Poll);
            }
            cmd::SignalSemaphore => {
                let (info, signal) = (args.field("pSignalInfo"), Signal { call: now, index: Some(0) });
                self.sync.signal(self.id(info.field("semaphore")), info.field("value").u64(), signal);
            }
            cmd::ResetFences => {
                for fence in args.field("pFences").items().filter_map(|it| self.id(it)).collect::<Vec<_>>() {
                    self.sync.last_signal.remove(&fence);
                    self.sync.last_reset.insert(fence, now);
                }
            }
            cmd::SetEvent | cmd::ResetEvent => {
                self.host_event(self.id(args.field("event")), EventUse::of(call.command))
            }
            _ => return false,
        }
        self.graph.waits.extend(proof.map(|proof| (now, proof)));
        true
    }

    fn host_event(&mut self, event: Option<Id>, how: EventUse) {
        let Some(of) = event else { return };
        let (mut effects, span) = (Effects::default(), Span { of, range: 0..1 });
        if how == EventUse::Set {
            effects.writes.push(span);
            self.sync.set_events.insert(of);
            for held in self.sync.held.remove(&of).unwrap_or_default() {
                self.graph.submissions[held].released = self.now;
            }
        } else {
            effects.replace(span);
            self.sync.set_events.remove(&of);
        }
        self.host_step(effects);
    }

    fn submit(&mut self, args: View) {
        let Some(queue) = self.id(args.field("queue")) else { return };
        let (call, own) = (self.now, self.graph.submissions.len());
        let mut submission = Submission { call, queue, released: call, ..Submission::default() };
        for batch in batches(args).items() {
            for (semaphore, value) in semaphores(batch, "Wait") {
                let id = self.id(semaphore);
                if let Some(timeline) = id.filter(|id| self.sync.timelines.contains_key(id)) {
                    self.sync.unresolved.push((own, submission.waits.len(), timeline, value));
                }
                submission.waits.push(id.and_then(|id| self.sync.last_signal.remove(&id)));
            }
            let infos = batch.field("pCommandBufferInfos").items().map(|it| it.field("commandBuffer"));
            for buffer in batch.field("pCommandBuffers").items().chain(infos) {
                submission.recordings.push(self.id(buffer).and_then(|id| self.finished.get(&id).copied()));
            }
            for (semaphore, value) in semaphores(batch, "Signal") {
                self.sync.signal(self.id(semaphore), value, Signal { call, index: Some(submission.signals.len()) });
                submission.signals.push(self.id(semaphore));
            }
        }
        let fence = self.id(args.field("fence"));
        self.sync.signal(fence, 0, Signal { call, index: None });
        submission.fence = fence.map(|fence| (fence, self.sync.last_reset.get(&fence).copied()));
        for recording in submission.recordings.iter().flatten().map(|index| &self.graph.recordings[*index]) {
            self.work = self.work.saturating_add(recording.weight).min(u64::MAX / 2);
            for &(event, how) in recording.events.iter().take_while(|_| self.work <= super::MAX_WORK) {
                match how {
                    EventUse::Set => _ = self.sync.set_events.insert(event),
                    EventUse::Reset => _ = self.sync.set_events.remove(&event),
                    EventUse::Wait if self.sync.set_events.contains(&event) => {}
                    EventUse::Wait => self.sync.held.entry(event).or_default().push(own),
                }
            }
        }
        self.graph.submissions.push(submission);
        self.other_uses(args);
    }

    /// Leaves a call on a queue the objects that no cut takes out of it, and notes what it does to them.
    fn other_uses(&mut self, args: View) {
        let mut uses = std::mem::take(&mut self.node().uses);
        let is_present = !args.field("pPresentInfo").is_null();
        uses.retain(|id| match self.graph.object(*id).kind {
            handle::CommandBuffer | handle::Semaphore => false,
            handle::Fence => is_present,
            _ => true,
        });
        for id in uses.iter().filter(|_| !args.field("pBindInfo").is_null()) {
            let object = &mut self.graph.objects[*id as usize];
            match object.kind {
                handle::DeviceMemory => object.is_sparse = true,
                handle::Buffer | handle::Image => object.attached.push(self.now),
                _ => {}
            }
        }
        self.node().uses = uses;
        let (info, mut effects) = (args.field("pPresentInfo"), Effects::default());
        for (swapchain, index) in info.field("pSwapchains").items().zip(info.field("pImageIndices").items()) {
            if let Facts::Swapchain { images, .. } = self.facts(self.id(swapchain)) {
                let shown = images.get(index.u32() as usize);
                effects.reads.extend(shown.map(|of| Span { of: *of, range: CONTENTS.start..LAYOUT.end }));
            }
        }
        self.node().effects = is_present.then(|| Box::new(effects));
    }

    /// Puts each submission after the calls that it waits for, and makes it need those that come later in the trace.
    pub(super) fn order_submissions(&mut self) {
        let graph = &mut self.graph;
        for &(own, wait, timeline, value) in &self.sync.unresolved {
            graph.submissions[own].waits[wait] = self.sync.reaching(timeline, value);
        }
        // A signal that comes later may itself be held back. Real programs chain few of those.
        for round in 0..4 {
            let mut blockers: FxHashMap<Id, (u32, u32)> = FxHashMap::default();
            for index in 0..graph.submissions.len() {
                let Submission { call, queue, released, ref waits, .. } = graph.submissions[index];
                let when = |signal: &Signal| graph.submission(signal.call).map_or(signal.call, |it| it.released);
                let mut causes: Vec<_> = waits.iter().flatten().map(|it| (when(it), it.call)).collect();
                causes.extend(blockers.get(&queue));
                causes.retain(|(when, _)| *when > call);
                let released = causes.iter().map(|it| it.0).fold(released, u32::max);
                if blockers.get(&queue).is_none_or(|it| it.0 < released) {
                    blockers.insert(queue, (released, call));
                }
                graph.submissions[index].released = released;
                if round == 3 {
                    graph.nodes[call as usize].needs.extend(causes.iter().map(|it| it.1));
                }
            }
        }
        // One that a later submission releases runs after that, which sorting by index would undo.
        let step = |(index, it): (usize, &Submission)| {
            let follows_submission = it.released > it.call && graph.submission(it.released).is_some();
            (it.released + u32::from(follows_submission), Step::Submit(index))
        };
        let steps: Vec<_> = graph.submissions.iter().enumerate().map(step).collect();
        graph.steps.extend(steps);
    }
}
