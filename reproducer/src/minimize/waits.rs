//! Keeps the order between the submissions of a slice and the host.
//!
//! A wait stays if its signal does. Where dropped calls ordered kept work, a `vkQueueWaitIdle` stands in for them.

use rustc_hash::{FxHashMap, FxHashSet};
use trace_format::api::{Order, cmd, handle};

use super::graph::{Graph, Id, Proof, Role, Signal, Submission};
use super::plan::Plan;
use super::slice::Slice;

/// All that a trial keeps.
pub struct Cut<'a> {
    pub slice: Slice<'a>,
    /// The signals that a kept wait is for. The others are taken out of their submissions.
    pub awaited: FxHashSet<Signal>,
    /// By the call that they come before, the queues to wait for. `u32::MAX` is the end.
    pub idles: FxHashMap<u32, Vec<Id>>,
}

/// The kept work that the host has not seen finish.
#[derive(Default)]
struct Pending {
    /// By queue, the first and the last such submission.
    queues: FxHashMap<Id, (u32, u32)>,
    /// Whether a dropped call ordered some of it before what follows.
    is_owed: bool,
    /// Until this call, some of it waits for the host, which therefore must not wait for it.
    blocked_until: u32,
}

impl Pending {
    fn precedes(&self, call: u32) -> bool {
        self.queues.values().any(|(first, _)| *first <= call)
    }

    fn finish(&mut self, submission: &Submission) {
        match self.queues.get_mut(&submission.queue) {
            Some((first, last)) if *last > submission.call => *first = (*first).max(submission.call + 1),
            _ => _ = self.queues.remove(&submission.queue),
        }
    }
}

impl<'a> Cut<'a> {
    pub fn of(graph: &'a Graph, plan: &Plan) -> Cut<'a> {
        let mut cut = Cut { slice: Slice::of(graph, plan), awaited: FxHashSet::default(), idles: FxHashMap::default() };
        cut.keep_pool_resets(graph);
        let last = cut.slice.calls.iter().rposition(|kept| *kept).unwrap_or(0) as u32;
        let written: FxHashSet<u32> = cut.slice.bytes.keys().map(|index| graph.writes[*index].before).collect();
        let made = graph.objects.iter().filter(|it| cut.slice.has(it.creator));
        let last_made: FxHashMap<u8, u32> = made.map(|it| (it.kind, it.creator)).collect();
        let (mut pending, mut used_pools) = (Pending::default(), FxHashSet::default());
        for (call, node) in (0..=last).zip(&graph.nodes) {
            // Handles, memory and room in pools come round again only if they are given back.
            if let Role::Releases(kind) = node.role
                && last_made.get(&kind).is_some_and(|made| *made > call)
                && !matches!(kind, handle::Fence | handle::Semaphore)
                && node.uses.iter().all(|id| cut.slice.has_object(Some(*id)))
                && (node.command.id != cmd::ResetDescriptorPool
                    || node.uses.last().is_some_and(|it| used_pools.remove(it)))
            {
                cut.slice.keep(call);
            }
            let (is_kept, submission) = (cut.slice.has(call), graph.submission(call));
            if is_kept && node.command.id == cmd::AllocateDescriptorSets {
                used_pools.extend(node.uses.iter().copied());
            }
            if let Some(submission) = submission {
                pending.is_owed |= cut.keep_semaphores(graph, submission, &pending);
            }
            let is_get = node.command.id == cmd::GetQueryPoolResults;
            let is_apart =
                node.command.order == Order::Recording || node.command.returns_handles() || (is_get && plan.is_hasty);
            if pending.is_owed && call > pending.blocked_until && (written.contains(&call) || (is_kept && !is_apart)) {
                cut.idle(call, &mut pending);
            }
            if let Some(submission) = submission.filter(|it| is_kept && !it.recordings.is_empty()) {
                pending.queues.entry(submission.queue).or_insert((call, call)).1 = call;
                pending.blocked_until = pending.blocked_until.max(submission.released);
            }
            if let Some(proof) = graph.waits.get(&call) {
                cut.host_wait(graph, call, proof, &mut pending);
            }
            pending.is_owed &= !pending.queues.is_empty();
        }
        if graph.nodes.get(last as usize).is_some_and(|it| it.command.id != cmd::GetQueryPoolResults) {
            cut.idle(u32::MAX, &mut pending);
        }
        cut
    }

    fn idle(&mut self, before: u32, pending: &mut Pending) {
        let mut queues: Vec<_> = pending.queues.drain().map(|(queue, _)| queue).collect();
        queues.sort_unstable();
        self.idles.insert(before, queues);
        pending.is_owed = false;
    }

    /// A command buffer that is recorded again may rely on the reset of its pool.
    fn keep_pool_resets(&mut self, graph: &Graph) {
        let mut begun = FxHashMap::default();
        for recording in &graph.recordings {
            if self.slice.has(recording.begin)
                && let Some(earlier) = begun.insert(recording.buffer, recording.begin)
                && let Some(reset) = recording.reset.filter(|reset| *reset > earlier)
            {
                self.slice.keep(reset);
            }
        }
    }

    fn await_signal(&mut self, graph: &Graph, signal: Signal) {
        self.awaited.insert(signal);
        let Some(submission) = graph.submission(signal.call) else { return };
        let object = match signal.index {
            Some(index) => submission.signals[index],
            None => submission.fence.map(|(fence, reset)| {
                reset.into_iter().for_each(|call| self.slice.keep(call));
                fence
            }),
        };
        object.into_iter().for_each(|id| self.slice.keep_object(id));
    }

    /// Keeps the semaphore waits that can stay, and returns whether what goes ordered pending work.
    fn keep_semaphores(&mut self, graph: &Graph, submission: &Submission, pending: &Pending) -> bool {
        let is_kept = self.slice.has(submission.call);
        let has_barrier = submission.recordings.iter().flatten().any(|it| graph.recordings[*it].has_barrier);
        let mut ordered = !is_kept && has_barrier && pending.queues.contains_key(&submission.queue);
        for signal in submission.waits.iter().flatten() {
            if is_kept && self.slice.has(signal.call) {
                self.await_signal(graph, *signal);
            } else {
                ordered |= pending.precedes(signal.call);
            }
        }
        ordered
    }

    fn host_wait(&mut self, graph: &Graph, call: u32, proof: &Proof, pending: &mut Pending) {
        match proof {
            Proof::Poll => pending.is_owed |= !self.slice.has(call),
            Proof::Idle(queue) => {
                let before = pending.queues.len();
                let device = graph.node(call).uses.first();
                let device_of = |queue: Id| graph.node(graph.object(queue).creator).uses.first();
                pending.queues.retain(|it, _| queue.map_or(device_of(*it) != device, |queue| queue != *it));
                if pending.queues.len() < before {
                    self.slice.keep(call);
                }
                // Its queue may have waited for another.
                pending.is_owed = true;
            }
            Proof::Signals { signals, all } => {
                if !signals.iter().flatten().any(|it| pending.precedes(it.call)) {
                    return;
                }
                let is_submitted = |it: &Signal| self.slice.has(it.call) && graph.submission(it.call).is_some();
                if !*all || !signals.iter().all(|it| it.as_ref().is_some_and(is_submitted)) {
                    return pending.is_owed = true;
                }
                self.slice.keep(call);
                for signal in signals.iter().flatten() {
                    self.await_signal(graph, *signal);
                    graph.submission(signal.call).into_iter().for_each(|it| pending.finish(it));
                }
            }
        }
    }
}
