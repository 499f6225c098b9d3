//! Which work is known to come before which: across queues, and as the host has seen it.

use std::collections::BTreeMap;
use std::rc::Rc;

use ash::vk::PipelineStageFlags2 as Stage;
use rustc_hash::FxHashMap;

/// For each queue, how many of its batches have finished.
#[derive(Clone, Debug, Default)]
pub(super) struct Clock(Vec<u64>);

impl Clock {
    pub(super) fn covers(&self, batch: &Batch) -> bool {
        self.0.get(batch.queue).is_some_and(|&finished| finished >= batch.number)
    }

    fn join(&mut self, other: &Clock) {
        for (queue, &number) in other.0.iter().enumerate() {
            self.raise(queue, number);
        }
    }

    fn raise(&mut self, queue: usize, number: u64) {
        if self.0.len() <= queue {
            self.0.resize(queue + 1, 0);
        }
        self.0[queue] = self.0[queue].max(number);
    }
}

/// One `VkSubmitInfo`, as it executes.
#[derive(Debug)]
pub struct Batch {
    /// Number of the call that submitted it.
    pub call: u64,
    /// The frame of that call.
    pub frame: u64,
    /// Its queue, by order of first use.
    pub queue: usize,
    /// That queue's family.
    pub family: u32,
    /// Its place on that queue, from 1.
    pub number: u64,
    /// What has finished before any of it starts.
    started: Clock,
    /// What has finished before the stages that its semaphores block.
    waited: Clock,
}

impl Batch {
    /// Whether `other` is the same batch.
    pub fn is(&self, other: &Batch) -> bool {
        (self.queue, self.number) == (other.queue, other.number)
    }

    /// Whether all of `other` finishes before any of this starts.
    pub fn starts_after(&self, other: &Batch) -> bool {
        self.started.covers(other)
    }

    /// Whether it waits for all of `other`, at some stage.
    pub fn waits_for(&self, other: &Batch) -> bool {
        self.waited.covers(other)
    }
}

/// A wait on a semaphore, or a signal of one.
#[derive(Clone, Copy, Debug)]
pub struct Semaphore {
    /// The captured handle.
    pub handle: u64,
    /// The timeline value. Ignored for a binary semaphore.
    pub value: u64,
    /// The stages that wait, or that the signal waits for.
    pub stages: Stage,
}

/// Whether `stages`, as the source of a dependency, takes in all earlier work.
pub(super) fn after_all(stages: Stage) -> bool {
    stages.intersects(Stage::ALL_COMMANDS | Stage::BOTTOM_OF_PIPE)
}

/// Whether `stages`, as the destination of a dependency, holds back all later work.
pub(super) fn before_all(stages: Stage) -> bool {
    stages.intersects(Stage::ALL_COMMANDS | Stage::TOP_OF_PIPE)
}

#[derive(Default)]
struct Timeline {
    /// The value that the host has given it or seen it reach.
    reached: u64,
    /// Whether something outside the trace can signal it.
    external: bool,
    /// The signals above `reached`, each with what it proves finished.
    signals: BTreeMap<u64, Clock>,
}

#[derive(Default)]
struct Queue {
    batches: u64,
    started: Clock,
    waited: Clock,
}

/// The state of every queue, semaphore and fence.
#[derive(Default)]
pub(super) struct Order {
    /// What the host has seen finish.
    pub(super) host: Clock,
    queues: Vec<Queue>,
    binaries: FxHashMap<u64, Clock>,
    timelines: FxHashMap<u64, Timeline>,
    fences: FxHashMap<u64, Clock>,
}

impl Order {
    pub(super) fn add_queue(&mut self) {
        self.queues.push(Queue::default());
    }

    pub(super) fn create_semaphore(&mut self, handle: u64, timeline: Option<u64>) {
        self.binaries.remove(&handle);
        match timeline {
            Some(reached) => self.timelines.insert(handle, Timeline { reached, ..Timeline::default() }),
            None => self.timelines.remove(&handle),
        };
    }

    pub(super) fn share_semaphore(&mut self, handle: u64) {
        self.binaries.remove(&handle);
        if let Some(timeline) = self.timelines.get_mut(&handle) {
            timeline.external = true;
        }
    }

    /// Whether a wait has its signal submitted. Only a timeline may be waited for before that.
    pub(super) fn can_pass(&self, wait: &Semaphore) -> bool {
        self.timelines.get(&wait.handle).is_none_or(|timeline| {
            timeline.external || timeline.reached >= wait.value || timeline.signals.range(wait.value..).next().is_some()
        })
    }

    /// What is finished once a timeline has reached `value`.
    fn proven_by(&self, handle: u64, value: u64) -> Option<&Clock> {
        let timeline = self.timelines.get(&handle).filter(|timeline| timeline.reached < value)?;
        let signal = match timeline.external {
            true => timeline.signals.range(..=value).next_back(),
            false => timeline.signals.range(value..).next(),
        };
        signal.map(|(_, clock)| clock)
    }

    /// Starts the next batch of a queue.
    pub(super) fn start(&mut self, queue: usize, family: u32, call: u64, frame: u64, waits: &[Semaphore]) -> Rc<Batch> {
        let Queue { batches, mut started, mut waited } = std::mem::take(&mut self.queues[queue]);
        started.join(&self.host);
        waited.join(&self.host);
        for wait in waits {
            let binary = self.binaries.remove(&wait.handle);
            if let Some(clock) = binary.as_ref().or_else(|| self.proven_by(wait.handle, wait.value)) {
                waited.join(clock);
                if before_all(wait.stages) {
                    started.join(clock);
                }
            }
        }
        let number = batches + 1;
        self.queues[queue] = Queue { batches: number, started: started.clone(), waited: waited.clone() };
        Rc::new(Batch { call, frame, queue, family, number, started, waited })
    }

    /// What is finished once all that has started on `queue` is.
    fn drained(&self, queue: usize) -> Clock {
        let mut clock = self.queues[queue].waited.clone();
        clock.raise(queue, self.queues[queue].batches);
        clock
    }

    /// Signals a semaphore after all that has started on `queue`, or with no such promise.
    pub(super) fn signal(&mut self, queue: Option<usize>, signal: &Semaphore) {
        let clock = queue.filter(|_| after_all(signal.stages)).map(|queue| self.drained(queue)).unwrap_or_default();
        match self.timelines.get_mut(&signal.handle) {
            Some(timeline) => timeline.signals.insert(signal.value, clock),
            None => self.binaries.insert(signal.handle, clock),
        };
    }

    pub(super) fn signal_fence(&mut self, queue: usize, fence: u64) {
        self.fences.insert(fence, self.drained(queue));
    }

    pub(super) fn forget_fence(&mut self, fence: u64) {
        self.fences.remove(&fence);
    }

    pub(super) fn saw_fence(&mut self, fence: u64) {
        if let Some(clock) = self.fences.get(&fence) {
            self.host.join(clock);
        }
    }

    pub(super) fn saw_idle(&mut self, queue: usize) {
        self.host.join(&self.drained(queue));
    }

    pub(super) fn saw_value(&mut self, handle: u64, value: u64) {
        if let Some(clock) = self.proven_by(handle, value).cloned() {
            self.host.join(&clock);
        }
        self.reach(handle, value);
    }

    /// Raises a timeline to `value` without proving anything finished, as a host signal does.
    pub(super) fn reach(&mut self, handle: u64, value: u64) {
        let Some(timeline) = self.timelines.get_mut(&handle) else { return };
        timeline.reached = timeline.reached.max(value);
        while let Some(passed) = timeline.signals.first_entry().filter(|signal| *signal.key() <= value) {
            passed.remove();
        }
    }
}
