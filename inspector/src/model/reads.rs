//! Gets and copies: what each may see, and what is wrong with its arguments.

use std::rc::Rc;

use ash::vk::{self, QueryResultFlags as Flags};
use trace_format::records::{Readback, Snapshot};

use super::builder::{Builder, PendingCopy, PoolState};
use super::commands::Run;
use super::{Batch, Command, Issue, Kind, Misuse, ModelError, Pool, Read, Request, State};

/// Results that a model may hold.
const MAX_RESULTS: u64 = 1 << 25;

impl Builder {
    /// A `vkGetQueryPoolResults` that has returned.
    pub fn get(&mut self, call: u64, frame: u64, pool: usize, request: Request) -> Result<(), ModelError> {
        self.read((call, 0), (call, "vkGetQueryPoolResults"), frame, pool, request, None)
    }

    pub(super) fn copy(
        &mut self,
        run: &Run,
        command: &Command,
        pool: usize,
        request: Request,
    ) -> Result<(), ModelError> {
        let batch = run.batch;
        self.read((batch.call, *run.copies), (command.call, command.name), batch.frame, pool, request, Some(run))?;
        let copies = &mut self.pools[pool].copies;
        while copies.front().is_some_and(|copy| self.order.host.covers(&copy.batch)) {
            copies.pop_front();
        }
        let slots = request.first..request.first.saturating_add(request.count).min(self.model.pools[pool].count);
        copies.push_back(PendingCopy { read: self.model.reads.len().checked_sub(1), slots, batch: batch.clone() });
        Ok(())
    }

    fn read(
        &mut self,
        key: (u64, u32),
        at: (u64, &'static str),
        frame: u64,
        pool: usize,
        request: Request,
        run: Option<&Run>,
    ) -> Result<(), ModelError> {
        let range = self.slots_of(pool, request.first, request.count)?;
        self.results += range.len().max(1) as u64;
        if self.results > MAX_RESULTS {
            return Err(ModelError::TooLarge { what: "query results", limit: MAX_RESULTS });
        }
        let wait = request.flags.contains(Flags::WAIT);
        let passes = self.model.pools[pool].performance.as_ref().map_or(0, |performance| performance.passes as usize);
        let mut slots = Vec::with_capacity(range.len());
        let (mut earlier, mut endless) = (Vec::new(), false);
        for query in range {
            let finished = |batch: &Batch| self.order.host.covers(batch);
            let history = &self.pools[pool].slots[query];
            let note = |issue: &Rc<Issue>| earlier.push((slots.len(), issue.clone()));
            let mut expected = match run {
                Some(run) => history.expect(|batch| run.batch.waits_for(batch), Some(run.batch.queue), wait, note),
                None => {
                    let knew = self.thread_knew.as_ref().unwrap_or(&self.order.host);
                    history.expect(|batch| knew.covers(batch), None, wait, note)
                }
            };
            let query = query as u32;
            // Another thread's wait excuses the program, though it proves nothing against the driver.
            let excused = || run.is_none() && !history.expect(finished, None, wait, |_| {}).may_be_stale();
            let mut hazard = (expected.may_be_stale() && !excused()).then_some(Misuse::StaleRead);
            let same_queue =
                run.zip(expected.latest.as_ref()).is_some_and(|(run, it)| run.batch.queue == it.batch.queue);
            let awaited = same_queue && self.pools[pool].slots[query as usize].note_copy(wait);
            if let (Some(run), Some(issue), false) = (run, &expected.latest, wait) {
                let barrier = issue.batch.queue == run.batch.queue && issue.id < run.queue.ordered_below;
                if expected.state == State::Racing && !barrier {
                    hazard = hazard.or((!awaited).then_some(Misuse::UnorderedCopy));
                } else if expected.state == State::Racing || !finished(&issue.batch) {
                    expected.state = State::Ordered;
                }
            }
            if run.is_some() && expected.latest.is_none() {
                let tells =
                    request.flags.intersects(Flags::WITH_AVAILABILITY | Flags::WITH_STATUS_KHR | Flags::PARTIAL);
                hazard = Some(if tells { Misuse::UnavailableCopy } else { Misuse::UnissuedCopy });
            }
            let short = self.pools[pool].passes.get(&query).is_some_and(|done| done.len() < passes);
            if short {
                expected.misuse = Some(Misuse::MissingPasses);
            }
            if wait && (short || expected.latest.is_none()) {
                endless = true;
                if let Some(run) = run.filter(|_| !short && self.passing.is_none()) {
                    let waiter = (self.model.reads.len(), run.batch.clone());
                    self.waiting.entry((pool, query)).or_default().push(waiter);
                }
            }
            // An issue's own misuse was reported where it was issued.
            let own = expected.misuse.filter(|_| short || expected.latest.is_none());
            if let Some(misuse) = own.or(hazard) {
                self.fault(misuse, at, pool, query);
            }
            slots.push(expected);
        }
        let misuse = argument_misuse(&self.model.pools[pool], request);
        if let Some(misuse) = misuse {
            self.fault(misuse, at, pool, request.first);
        }
        self.saw_endless |= endless;
        let (call, command) = at;
        let copy = run.is_some();
        let read =
            Read { key, call, command, frame, copy, pool, request, misuse, endless, slots, earlier, snapshot: None };
        if let Some(passing) = &mut self.passing {
            passing.insert(key, read);
        } else {
            self.unanswered.insert(key, self.model.reads.len());
            self.model.reads.push(read);
        }
        Ok(())
    }

    /// Lets copies that wait for one of this issue's slots on another queue end after all.
    pub(super) fn answer_waits(&mut self, issue: &Issue) {
        for query in (0..issue.views).filter_map(|view| issue.query.checked_add(view)) {
            for (index, batch) in self.waiting.remove(&(issue.pool, query)).unwrap_or_default() {
                if batch.queue != issue.batch.queue && !issue.batch.waits_for(&batch) {
                    self.model.reads[index].endless = false;
                }
            }
        }
    }

    /// A `vkResetQueryPool`.
    pub fn host_reset(
        &mut self,
        at: (u64, &'static str),
        pool: usize,
        first: u32,
        count: u32,
    ) -> Result<(), ModelError> {
        self.reset(at, None, pool, first, count)?;
        // A copy that may not have run yet can now find its slots reset.
        let mut copies = std::mem::take(&mut self.pools[pool].copies);
        self.spend(copies.len() as u64)?;
        copies.retain(|copy| !self.order.host.covers(&copy.batch));
        for PendingCopy { read, slots, .. } in &copies {
            let hit = slots.start.max(first)..slots.end.min(first.saturating_add(count));
            if hit.is_empty() {
                continue;
            }
            if let Some(read) = *read {
                let own = self.model.reads[read].slots.iter_mut().skip((hit.start - slots.start) as usize);
                own.take(hit.len()).for_each(|slot| slot.misuse = slot.misuse.or(Some(Misuse::PendingHostReset)));
            }
            self.spend(hit.len() as u64)?;
            self.fault(Misuse::PendingHostReset, at, pool, hit.start);
        }
        self.pools[pool].copies = copies;
        Ok(())
    }

    /// The bytes of an earlier get or copy. Returns whether there was one.
    pub fn readback(&mut self, readback: Readback) -> bool {
        let Some(index) = self.unanswered.remove(&(readback.call, readback.ordinal)) else { return false };
        let read = &mut self.model.reads[index];
        answer(&self.model.pools[read.pool], &mut self.pools[read.pool], read, readback.snapshot);
        self.model.readbacks.push(index);
        true
    }

    /// As [`Self::readback`], for a builder that keeps no reads. Returns the read, which now has its bytes.
    pub(crate) fn pass_readback(&mut self, readback: Readback) -> Option<Read> {
        let mut read = self.passing.as_mut()?.remove(&(readback.call, readback.ordinal))?;
        self.results -= read.slots.len().max(1) as u64;
        answer(&self.model.pools[read.pool], &mut self.pools[read.pool], &mut read, readback.snapshot);
        Some(read)
    }
}

/// Gives a read its bytes.
fn answer(pool: &Pool, state: &mut PoolState, read: &mut Read, snapshot: Snapshot) {
    // Seeing a result is the only synchronisation that many programs have.
    if let Snapshot::Taken { result, .. } = snapshot
        && !read.copy
        && read.misuse.is_none()
    {
        let all = result == vk::Result::SUCCESS.as_raw() && !read.has(Flags::PARTIAL);
        let buffer = crate::layout::Buffer::new(pool, read, &snapshot);
        let histories = state.slots.iter_mut().skip(read.request.first as usize);
        for (slot, (history, expected)) in histories.zip(&read.slots).enumerate() {
            let available = buffer.as_ref().is_ok_and(|buffer| buffer.flag(slot).map_or(all, |flag| flag != 0));
            if available && expected.latest.is_some() && !expected.may_be_stale() {
                history.settle(expected);
            }
        }
    }
    read.snapshot = Some(match snapshot {
        Snapshot::Missing(reason) => Snapshot::Missing(crate::text::shortened(&reason).into_owned()),
        taken => taken,
    });
}

fn argument_misuse(pool: &Pool, request: Request) -> Option<Misuse> {
    let Request { first, count, stride, flags, room } = request;
    let shape = pool.shape();
    let forbidden = match pool.kind {
        Kind::Timestamp => Flags::PARTIAL,
        Kind::Performance => Flags::PARTIAL | Flags::WITH_AVAILABILITY | Flags::WITH_STATUS_KHR,
        _ => Flags::empty(),
    };
    if count == 0 {
        None
    } else if u64::from(first) + u64::from(count) > pool.count.into() {
        Some(Misuse::Range)
    } else if flags.intersects(forbidden)
        || flags.contains(Flags::WITH_AVAILABILITY | Flags::WITH_STATUS_KHR)
        || (pool.kind == Kind::Status && !flags.contains(Flags::WITH_STATUS_KHR))
    {
        Some(Misuse::Flags)
    } else if count > 1 && stride < shape.slot_bytes(flags) {
        Some(Misuse::Stride)
    } else if count > 1 && stride % shape.word_bytes(flags) != 0 {
        Some(Misuse::Alignment)
    } else if room.is_some_and(|room| room < shape.extent(flags, count, stride)) {
        Some(Misuse::Room)
    } else {
        None
    }
}
