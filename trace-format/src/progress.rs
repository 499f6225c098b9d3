//! What the host's waits prove about submitted work, on one device. All handles are raw.

use std::collections::{BTreeMap, VecDeque};

use rustc_hash::FxHashMap;

/// One batch of one queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ticket {
    /// The queue.
    pub queue: u64,
    /// Which of its batches, from 1.
    pub serial: u64,
}

/// A semaphore, with the value that counts if it is a timeline.
pub type SemaphoreOp = (u64, u64);

/// What a batch waits for.
enum Wait {
    Batch(Ticket),
    Value(SemaphoreOp),
}

#[derive(Default)]
struct Queue {
    finished: u64,
    /// The waits of each batch after those.
    pending: VecDeque<Vec<Wait>>,
}

#[derive(Default)]
struct Timeline {
    /// The highest value that it is known to have had.
    reached: u64,
    /// Submitted signals above that.
    signals: BTreeMap<u64, Ticket>,
}

/// Follows submissions through fences and semaphores.
#[derive(Default)]
pub struct Progress {
    queues: FxHashMap<u64, Queue>,
    fences: FxHashMap<u64, Ticket>,
    binary: FxHashMap<u64, Ticket>,
    timelines: FxHashMap<u64, Timeline>,
}

impl Progress {
    /// A semaphore was created: a timeline if it has an initial value.
    pub fn semaphore_created(&mut self, semaphore: u64, initial: Option<u64>) {
        self.binary.remove(&semaphore);
        self.timelines.remove(&semaphore);
        self.timelines.extend(initial.map(|reached| (semaphore, Timeline { reached, ..Timeline::default() })));
    }

    /// Whether this semaphore is a timeline.
    pub fn is_timeline(&self, semaphore: u64) -> bool {
        self.timelines.contains_key(&semaphore)
    }

    /// A fence was created, reset or destroyed.
    pub fn fence_cleared(&mut self, fence: u64) {
        self.fences.remove(&fence);
    }

    /// One batch was submitted.
    pub fn submit(&mut self, queue: u64, waits: &[SemaphoreOp], signals: &[SemaphoreOp]) -> Ticket {
        let waits = waits.iter().filter_map(|wait| match self.timelines.contains_key(&wait.0) {
            true => Some(Wait::Value(*wait)),
            false => self.binary.remove(&wait.0).map(Wait::Batch),
        });
        let waits = waits.collect();
        self.queues.entry(queue).or_default().pending.push_back(waits);
        let ticket = self.last(queue);
        for &(semaphore, value) in signals {
            match self.timelines.get_mut(&semaphore) {
                Some(timeline) => timeline.signals.insert(value, ticket),
                None => self.binary.insert(semaphore, ticket),
            };
        }
        ticket
    }

    /// The latest batch of `queue`.
    pub fn last(&self, queue: u64) -> Ticket {
        Ticket { queue, serial: self.queues.get(&queue).map_or(0, |state| state.finished + state.pending.len() as u64) }
    }

    /// `fence` will signal when all that `queue` has so far is done.
    pub fn fence_submitted(&mut self, queue: u64, fence: u64) {
        self.fences.insert(fence, self.last(queue));
    }

    /// Whether `fence` was submitted since it was last cleared.
    pub fn fence_is_submitted(&self, fence: u64) -> bool {
        self.fences.contains_key(&fence)
    }

    /// The host saw `fence` signalled.
    pub fn fence_reached(&mut self, fence: u64) {
        self.finish(self.fences.get(&fence).copied().map(Wait::Batch));
    }

    /// The host set a timeline to `value`.
    pub fn host_signal(&mut self, semaphore: u64, value: u64) {
        self.timelines.entry(semaphore).and_modify(|timeline| timeline.reached = timeline.reached.max(value));
    }

    /// The host saw a timeline at `value` or above.
    pub fn value_reached(&mut self, semaphore: u64, value: u64) {
        self.finish(Some(Wait::Value((semaphore, value))));
    }

    /// The host saw this batch, and so all before it, finish.
    pub fn batch_finished(&mut self, ticket: Ticket) {
        self.finish(Some(Wait::Batch(ticket)));
    }

    /// The host saw `queue` idle.
    pub fn queue_idle(&mut self, queue: u64) {
        self.batch_finished(self.last(queue));
    }

    /// The host saw the device idle.
    pub fn device_idle(&mut self) {
        for queue in self.queues.values_mut() {
            queue.finished += queue.pending.drain(..).len() as u64;
        }
    }

    fn finish(&mut self, first: Option<Wait>) {
        let mut work = Vec::from_iter(first);
        while let Some(wait) = work.pop() {
            match wait {
                Wait::Batch(ticket) => {
                    let queue = self.queues.entry(ticket.queue).or_default();
                    let count = (ticket.serial.saturating_sub(queue.finished) as usize).min(queue.pending.len());
                    work.extend(queue.pending.drain(..count).flatten());
                    queue.finished += count as u64;
                }
                Wait::Value((semaphore, value)) => {
                    let Some(timeline) = self.timelines.get_mut(&semaphore).filter(|it| it.reached < value) else {
                        continue;
                    };
                    // Values only rise, so every signal up to the first that suffices has happened.
                    while let Some((signalled, ticket)) = timeline.signals.pop_first() {
                        work.push(Wait::Batch(ticket));
                        timeline.reached = timeline.reached.max(signalled);
                        if signalled >= value {
                            break;
                        }
                    }
                    timeline.reached = timeline.reached.max(value);
                }
            }
        }
    }

    /// Whether the host knows that this batch has finished.
    pub fn is_finished(&self, ticket: Ticket) -> bool {
        self.queues.get(&ticket.queue).is_none_or(|queue| ticket.serial <= queue.finished)
    }

    /// How many batches the host knows to have finished.
    pub fn finished(&self) -> u64 {
        self.queues.values().map(|queue| queue.finished).sum()
    }

    /// The queues with batches that are not known to have finished.
    pub fn busy_queues(&self) -> impl Iterator<Item = u64> + '_ {
        self.queues.iter().filter(|(_, state)| !state.pending.is_empty()).map(|(queue, _)| *queue)
    }

    /// Whether a timeline has reached `value`, or something was submitted that will take it there.
    pub fn value_is_coming(&self, semaphore: u64, value: u64) -> bool {
        self.timelines
            .get(&semaphore)
            .is_some_and(|it| it.reached >= value || it.signals.range(value..).next().is_some())
    }

    /// Whether some batch cannot run until the host signals or submits more. A signal behind it does not count.
    pub fn is_blocked(&self) -> bool {
        let mut runs: FxHashMap<u64, u64> = self.queues.iter().map(|(queue, state)| (*queue, state.finished)).collect();
        loop {
            let (mut moved, mut stuck) = (false, false);
            for (queue, state) in &self.queues {
                for waits in state.pending.range((runs[queue] - state.finished) as usize..) {
                    let will_run =
                        |ticket: &Ticket| runs.get(&ticket.queue).is_none_or(|serial| ticket.serial <= *serial);
                    let is_met = |wait: &Wait| match wait {
                        Wait::Batch(ticket) => will_run(ticket),
                        Wait::Value((semaphore, value)) => self.timelines.get(semaphore).is_none_or(|timeline| {
                            timeline.reached >= *value
                                || timeline.signals.range(value..).next().is_some_and(|it| will_run(it.1))
                        }),
                    };
                    if !waits.iter().all(is_met) {
                        stuck = true;
                        break;
                    }
                    runs.entry(*queue).and_modify(|serial| *serial += 1);
                    moved = true;
                }
            }
            if !(moved && stuck) {
                return stuck;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fence_finishes_what_its_queue_waited_for_and_nothing_later() {
        let mut progress = Progress::default();
        let first = progress.submit(1, &[], &[(7, 0)]);
        let later = progress.submit(1, &[], &[]);
        let waiter = progress.submit(2, &[(7, 0)], &[]);
        progress.fence_submitted(2, 9);
        assert!(!progress.is_finished(first));
        progress.fence_reached(9);
        assert!(progress.is_finished(first) && progress.is_finished(waiter));
        assert!(!progress.is_finished(later));
    }

    #[test]
    fn a_wait_before_its_signal_blocks_until_the_signal_is_submitted() {
        let mut progress = Progress::default();
        progress.semaphore_created(7, Some(0));
        progress.submit(1, &[(7, 5)], &[]);
        assert!(progress.is_blocked());
        let (signal, higher) = (progress.submit(2, &[], &[(7, 6)]), progress.submit(2, &[], &[(7, 8)]));
        assert!(!progress.is_blocked());
        progress.queue_idle(1);
        assert!(progress.is_finished(signal) && !progress.is_finished(higher));
    }

    #[test]
    fn a_batch_does_not_unblock_itself() {
        let mut progress = Progress::default();
        progress.semaphore_created(7, Some(0));
        progress.submit(1, &[(7, 1)], &[(7, 2)]);
        assert!(progress.is_blocked());
        progress.host_signal(7, 1);
        assert!(!progress.is_blocked());
    }

    #[test]
    fn a_value_that_the_host_set_proves_nothing() {
        let mut progress = Progress::default();
        progress.semaphore_created(7, Some(0));
        let batch = progress.submit(1, &[(7, 1)], &[(7, 2)]);
        progress.host_signal(7, 1);
        progress.value_reached(7, 1);
        assert!(!progress.is_finished(batch));
    }
}
