//! Builds a model from plain events, and executes batches once their waits can end.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use trace_format::records::Device;

use super::commands::{Execution, Run};
use super::history::{Content, History};
use super::order::{Clock, Order};
use super::transfers::Written;
use super::{Batch, Command, Fault, Misuse, Model, ModelError, Op, Pool, Read, Recording, Semaphore, State};
use crate::text::shortened;

/// Slots that may be in use at once, over all pools.
const MAX_SLOTS: u64 = 1 << 22;
/// Queues that may be used.
const MAX_QUEUES: usize = 256;
/// Commands executed and slots touched: this many, and `STEPS_PER_SUBMIT` more for each submission.
const BASE_STEPS: u64 = 1 << 27;
const STEPS_PER_SUBMIT: u64 = 1 << 12;

/// One batch of a submission.
#[derive(Clone, Debug, Default)]
pub struct Submit {
    /// What it waits for.
    pub waits: Vec<Semaphore>,
    /// Handles of its command buffers.
    pub command_buffers: Vec<u64>,
    /// What it signals.
    pub signals: Vec<Semaphore>,
    /// Its performance counter pass.
    pub pass: u32,
}

/// What waits its turn on a queue.
enum Work {
    Batch { call: u64, frame: u64, submit: Submit },
    Fence(u64),
    Label(Option<Rc<str>>),
}

#[derive(Default)]
struct Queue {
    device: u64,
    family: u32,
    blocked: VecDeque<Work>,
    execution: Execution,
    /// The last submission that ran, and the copies that it has made.
    copies: (u64, u32),
}

/// The changing part of a pool.
#[derive(Default)]
pub(super) struct PoolState {
    /// Up to the highest slot used.
    pub(super) slots: Vec<History>,
    /// The passes submitted for each performance query since its reset.
    pub(super) passes: FxHashMap<u32, BTreeSet<u32>>,
    /// Reads that are copies from it and may not have run.
    pub(super) copies: VecDeque<PendingCopy>,
}

/// A copy that may not have run.
pub(super) struct PendingCopy {
    /// Its index in [`Model::reads`], if reads are kept.
    pub(super) read: Option<usize>,
    pub(super) slots: Range<u32>,
    pub(super) batch: Rc<Batch>,
}

/// Copies that wait for a slot: each read's index, and its batch.
type Waiters = Vec<(usize, Rc<Batch>)>;

/// Takes a program's events in trace order and makes its [`Model`]. Handles are the captured ones.
#[derive(Default)]
pub struct Builder {
    pub(super) model: Model,
    pub(super) pools: Vec<PoolState>,
    pub(super) order: Order,
    pub(super) recordings: FxHashMap<u64, Recording>,
    /// Reads that have no bytes yet, by key.
    pub(super) unanswered: FxHashMap<(u64, u32), usize>,
    /// If reads are not kept, those that have no bytes yet, by key.
    pub(super) passing: Option<FxHashMap<(u64, u32), Read>>,
    /// Copies that wait for an unissued slot, by pool and slot.
    pub(super) waiting: FxHashMap<(usize, u32), Waiters>,
    /// What copies have written, oldest first.
    pub(super) written: VecDeque<Written>,
    pub(super) issues: u64,
    pub(super) results: u64,
    pub(super) saw_endless: bool,
    /// What the host had seen at this thread's previous call, if other threads have made calls since.
    pub(super) thread_knew: Option<Clock>,
    thread: u64,
    threads: FxHashMap<u64, Clock>,
    queues: Vec<Queue>,
    queue_handles: FxHashMap<u64, usize>,
    faulted: FxHashSet<(u64, Misuse)>,
    live_slots: u64,
    steps: u64,
    submits: u64,
}

impl Builder {
    /// A builder whose model keeps no reads: [`Self::pass_readback`] hands each one on.
    pub(crate) fn streaming() -> Builder {
        Builder { passing: Some(FxHashMap::default()), ..Builder::default() }
    }

    /// The thread that makes the next call.
    ///
    /// A get is recorded when it returns, so what another thread saw just before may have come after the get looked.
    #[inline]
    pub fn thread(&mut self, thread: u64) {
        self.thread_knew = None;
        if thread != self.thread {
            self.threads.insert(std::mem::replace(&mut self.thread, thread), self.order.host.clone());
            self.thread_knew = Some(self.threads.remove(&thread).unwrap_or_default());
        }
    }

    /// A new device.
    pub fn device(&mut self, mut device: Device) {
        let counters = device.queue_families.iter_mut().flat_map(|family| &mut family.counters);
        counters.for_each(|counter| counter.name = shortened(&counter.name).into_owned());
        self.model.devices.push(device);
    }

    /// A queue that the program fetched from the device with handle `device`.
    pub fn queue(&mut self, handle: u64, device: u64, family: u32) -> Result<(), ModelError> {
        if self.queue_handles.contains_key(&handle) {
            return Ok(());
        }
        // Queues of destroyed devices are used again, so that clocks stay short however many devices there were.
        let index = self.queues.iter().position(|queue| queue.device == 0).unwrap_or(self.queues.len());
        if index == MAX_QUEUES {
            return Err(ModelError::TooLarge { what: "queues", limit: MAX_QUEUES as u64 });
        } else if index == self.queues.len() {
            self.queues.push(Queue::default());
            self.order.add_queue();
        }
        self.queues[index] = Queue { device, family, ..Queue::default() };
        self.queue_handles.insert(handle, index);
        Ok(())
    }

    /// The end of a device, and so of its queues.
    pub fn destroy_device(&mut self, device: u64) {
        self.queue_handles.retain(|_, index| self.queues[*index].device != device);
        self.queues.iter_mut().filter(|queue| queue.device == device).for_each(|queue| *queue = Queue::default());
    }

    /// A new pool. Returns its index.
    pub fn pool(&mut self, pool: Pool) -> usize {
        self.model.pools.push(pool);
        self.pools.push(PoolState::default());
        self.pools.len() - 1
    }

    /// Notes a fault if work on a pool that is about to be destroyed may not have finished.
    pub fn require_idle(&mut self, at: (u64, &'static str), pool: usize) {
        let (state, finished) = (&self.pools[pool], |batch: &Batch| self.order.host.covers(batch));
        let issued = state.slots.iter().position(|slot| slot.is_pending(finished)).map(|query| query as u32);
        let copy = state.copies.iter().find(|copy| !finished(&copy.batch));
        if let Some(query) = issued.or(copy.map(|copy| copy.slots.start)) {
            self.fault(Misuse::PendingDestroy, at, pool, query);
        }
    }

    /// The end of a pool.
    pub fn destroy_pool(&mut self, pool: usize) {
        self.live_slots -= std::mem::take(&mut self.pools[pool]).slots.len() as u64;
    }

    /// Empties a command buffer.
    pub fn clear(&mut self, command_buffer: u64) {
        self.recordings.remove(&command_buffer);
    }

    /// As [`Self::clear`], for one that is about to be filled again.
    pub(super) fn restart(&mut self, command_buffer: u64) {
        match self.recordings.get_mut(&command_buffer).and_then(Rc::get_mut) {
            Some(commands) => commands.clear(),
            None => self.clear(command_buffer),
        }
    }

    /// Adds a command to a command buffer.
    #[inline]
    pub fn record(&mut self, command_buffer: u64, command: Command) {
        let commands = Rc::make_mut(self.recordings.entry(command_buffer).or_default());
        match (commands.last_mut().map(|last| &mut last.op), &command.op) {
            (Some(Op::Draws(sum)), Op::Draws(more)) => sum.add(*more),
            _ => commands.push(command),
        }
    }

    /// A submission, with its fence or 0.
    pub fn submit(
        &mut self,
        call: u64,
        frame: u64,
        queue: u64,
        batches: Vec<Submit>,
        fence: u64,
    ) -> Result<(), ModelError> {
        self.submits += 1;
        self.order.forget_fence(fence);
        let batches = batches.into_iter().map(|submit| Work::Batch { call, frame, submit });
        self.enqueue(queue, batches.chain((fence != 0).then_some(Work::Fence(fence))))
    }

    /// Opens a debug label on a queue, or closes the innermost.
    pub fn queue_label(&mut self, queue: u64, name: Option<Rc<str>>) -> Result<(), ModelError> {
        self.enqueue(queue, [Work::Label(name)])
    }

    fn enqueue(&mut self, queue: u64, work: impl IntoIterator<Item = Work>) -> Result<(), ModelError> {
        if let Some(&index) = self.queue_handles.get(&queue) {
            self.queues[index].blocked.extend(work);
        }
        self.advance()
    }

    /// A new semaphore: a timeline with its initial value, or a binary one.
    pub fn semaphore(&mut self, handle: u64, timeline: Option<u64>) {
        self.order.create_semaphore(handle, timeline);
    }

    /// A semaphore that something outside the trace can now signal.
    pub fn share_semaphore(&mut self, handle: u64) -> Result<(), ModelError> {
        self.order.share_semaphore(handle);
        self.advance()
    }

    /// A signal that says nothing about submitted commands: by the host, a sparse bind or a swapchain.
    pub fn signal(&mut self, signal: Semaphore) -> Result<(), ModelError> {
        self.order.signal(None, &signal);
        self.advance()
    }

    /// A fence that no longer stands for its last submission.
    pub fn forget_fence(&mut self, fence: u64) {
        self.order.forget_fence(fence);
    }

    /// The host saw a fence signalled.
    pub fn saw_fence(&mut self, fence: u64) {
        self.order.saw_fence(fence);
    }

    /// The host saw a timeline semaphore at `value` or above.
    pub fn saw_value(&mut self, semaphore: u64, value: u64) -> Result<(), ModelError> {
        self.order.saw_value(semaphore, value);
        self.advance()
    }

    /// The host saw a queue, or every queue of a device, idle.
    pub fn saw_idle(&mut self, queue_or_device: u64) -> Result<(), ModelError> {
        let only = self.queue_handles.get(&queue_or_device).copied();
        for index in 0..self.queues.len() {
            if only.map_or(self.queues[index].device == queue_or_device, |only| only == index) {
                // Whatever it waited for was signalled, even if the trace does not show how.
                while let Some(work) = self.queues[index].blocked.pop_front() {
                    self.run(index, work)?;
                }
                self.order.saw_idle(index);
            }
        }
        self.advance()
    }

    /// Whether all that was submitted has run, and no read so far has seemed endless.
    pub(super) fn is_clear(&self) -> bool {
        !self.saw_endless && self.queues.iter().all(|queue| queue.blocked.is_empty())
    }

    /// The model so far.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// The finished model.
    pub fn finish(mut self) -> Model {
        // A replay runs these without WAIT, which then promises nothing for their other slots either.
        let endless = self.model.endless_waits();
        for read in self.model.reads.iter_mut().filter(|read| endless.contains(&read.call)) {
            let waited_for = read.slots.iter_mut().filter(|slot| slot.state == State::Finished);
            waited_for.for_each(|slot| slot.state = State::Racing);
        }
        self.model
    }

    /// Runs all work whose waits have their signals submitted.
    fn advance(&mut self) -> Result<(), ModelError> {
        let mut moved = true;
        while std::mem::take(&mut moved) {
            for index in 0..self.queues.len() {
                while let Some(mut work) = self.queues[index].blocked.pop_front() {
                    if let Work::Batch { submit, .. } = &mut work
                        && let Some(stuck) = submit.waits.iter().position(|wait| !self.order.can_pass(wait))
                    {
                        // Looked at first next time, so that a long list is not gone through again and again.
                        submit.waits.swap(0, stuck);
                        self.queues[index].blocked.push_front(work);
                        self.spend(stuck as u64)?;
                        break;
                    }
                    self.run(index, work)?;
                    moved = true;
                }
            }
        }
        Ok(())
    }

    fn run(&mut self, index: usize, work: Work) -> Result<(), ModelError> {
        let queue = &mut self.queues[index];
        match work {
            Work::Fence(fence) => self.order.signal_fence(index, fence),
            Work::Label(name) => queue.execution.label(name.as_ref()),
            Work::Batch { call, frame, submit } => {
                let batch = self.order.start(index, queue.family, call, frame, &submit.waits);
                let mut copies = if queue.copies.0 == call { queue.copies.1 } else { 0 };
                let mut execution = std::mem::take(&mut queue.execution);
                let mut run = Run { batch: &batch, pass: submit.pass, queue: &mut execution, copies: &mut copies };
                for handle in &submit.command_buffers {
                    if let Some(commands) = self.recordings.get(handle).cloned() {
                        self.execute(&mut run, &commands, 0)?;
                        run.queue.end_primary();
                    }
                }
                (self.queues[index].execution, self.queues[index].copies) = (execution, (call, copies));
                submit.signals.iter().for_each(|signal| self.order.signal(Some(index), signal));
            }
        }
        Ok(())
    }

    /// Counts work against the limit, since a small trace can execute its commands any number of times.
    #[inline(always)]
    pub(super) fn spend(&mut self, steps: u64) -> Result<(), ModelError> {
        self.steps += steps;
        let limit = BASE_STEPS + self.submits * STEPS_PER_SUBMIT;
        match self.steps > limit {
            true => Err(ModelError::TooLarge { what: "executed query commands and slot changes", limit }),
            false => Ok(()),
        }
    }

    /// The part of a range of slots that the pool has, each now with a history.
    #[inline(always)]
    pub(super) fn slots_of(&mut self, pool: usize, first: u32, count: u32) -> Result<Range<usize>, ModelError> {
        let range = first as usize..first as usize + count as usize;
        if count > 0 && range.end <= self.pools[pool].slots.len() {
            return self.spend(count.into()).map(|()| range);
        }
        self.new_slots_of(pool, first, count)
    }

    #[cold]
    fn new_slots_of(&mut self, pool: usize, first: u32, count: u32) -> Result<Range<usize>, ModelError> {
        let Pool { count: size, created_reset, .. } = self.model.pools[pool];
        let range = first as usize..first.saturating_add(count).min(size) as usize;
        if range.is_empty() {
            return Ok(0..0);
        }
        let added = range.end.saturating_sub(self.pools[pool].slots.len());
        self.spend((range.len() + added) as u64)?;
        if added > 0 {
            self.live_slots += added as u64;
            if self.live_slots > MAX_SLOTS {
                return Err(ModelError::TooLarge { what: "query slots in use at once", limit: MAX_SLOTS });
            }
            let mut fresh = History::default();
            if created_reset {
                fresh.push(Content::Reset, None, |_| true);
            }
            self.pools[pool].slots.resize(range.end, fresh);
        }
        Ok(range)
    }

    #[cold]
    pub(super) fn fault(&mut self, misuse: Misuse, (call, command): (u64, &'static str), pool: usize, query: u32) {
        if self.faulted.insert((call, misuse)) {
            self.model.faults.push(Fault { misuse, call, command, pool, query });
        }
    }
}
