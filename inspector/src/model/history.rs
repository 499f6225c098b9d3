//! The recent history of one slot.

use std::rc::Rc;

use super::{Batch, Expected, Issue, Misuse, Staleness, State};

/// Steps kept for a slot whose program never waits for anything.
const KEPT_STEPS: usize = 16;

/// What a step leaves in a slot.
#[derive(Clone, Debug)]
pub(super) enum Content {
    Reset,
    Active,
    Issued(Rc<Issue>),
}

#[derive(Clone, Debug)]
struct Step {
    content: Content,
    /// What executes it; none once it is known to have happened.
    batch: Option<Rc<Batch>>,
    /// Whether nothing orders it after the step before, which may then be the one that lasts.
    unordered: bool,
}

/// The steps of a slot that a read might still see. With none, the slot is uninitialized.
#[derive(Clone, Debug, Default)]
pub(super) struct History {
    steps: Vec<Step>,
    /// Whether steps were dropped that a read might still see.
    forgotten: bool,
    generation: u32,
    /// The generation that a copy has waited for, on the queue that issued it. Later copies there follow that one.
    awaited: Option<u32>,
}

impl History {
    pub(super) fn latest(&self) -> Option<&Content> {
        self.steps.last().map(|step| &step.content)
    }

    /// Notes a copy on the queue of the latest issue, and returns whether it or one before it waits for that issue.
    pub(super) fn note_copy(&mut self, wait: bool) -> bool {
        if wait {
            self.awaited = Some(self.generation);
        }
        self.awaited == Some(self.generation)
    }

    /// Whether it holds an issue that is not known to have finished.
    pub(super) fn is_pending(&self, finished: impl Fn(&Batch) -> bool) -> bool {
        self.steps.last().is_some_and(|step| {
            !matches!(step.content, Content::Reset) && step.batch.as_deref().is_some_and(|batch| !finished(batch))
        })
    }

    /// Adds a step by `batch`, or by the host, and returns whether it is ordered after the one before.
    ///
    /// `finished` tells the batches that the host has seen finish.
    #[inline(always)]
    pub(super) fn push(
        &mut self,
        content: Content,
        batch: Option<&Rc<Batch>>,
        finished: impl Fn(&Batch) -> bool,
    ) -> bool {
        if let Some(start) = self.last_settled(|step| step.batch.as_deref().is_none_or(&finished)) {
            if start > 0 {
                self.steps.drain(..start);
            }
            self.forgotten = false;
        }
        let ordered = self.steps.last().and_then(|step| step.batch.as_deref()).is_none_or(|before| {
            finished(before) || batch.is_some_and(|batch| batch.queue == before.queue || batch.waits_for(before))
        });
        if self.steps.len() == KEPT_STEPS {
            self.steps.remove(0);
            self.forgotten = true;
        }
        // Most slots never hold more than a reset and an issue, and a pool may have millions.
        if self.steps.capacity() == 0 {
            self.steps.reserve_exact(2);
        }
        self.steps.push(Step { content, batch: batch.cloned(), unordered: !ordered });
        self.generation = self.generation.wrapping_add(1);
        ordered
    }

    /// Changes what the last step leaves, as the end of a query does to its begin.
    pub(super) fn amend(&mut self, content: Content) {
        if let Some(step) = self.steps.last_mut() {
            step.content = content;
        }
    }

    /// Notes that the host has seen the last step take effect, if the slot is still as `expected` had it.
    pub(super) fn settle(&mut self, expected: &Expected) {
        if self.generation == expected.generation
            && let Some(last) = self.steps.len().checked_sub(1)
        {
            self.steps.swap(0, last);
            self.steps.truncate(1);
            (self.steps[0].batch, self.steps[0].unordered, self.forgotten) = (None, false, false);
        }
    }

    /// The last step that has certainly replaced all before it.
    fn last_settled(&self, happened: impl Fn(&Step) -> bool) -> Option<usize> {
        self.steps.iter().rposition(|step| !step.unordered && happened(step))
    }

    /// What a read may see. It comes after the batches that are `finished`, and for a copy after the resets and
    /// begins earlier on its `queue`. The uses before the latest that it may see go to `earlier`.
    #[inline(always)]
    pub(super) fn expect(
        &self,
        finished: impl Fn(&Batch) -> bool,
        queue: Option<usize>,
        wait: bool,
        earlier: impl FnMut(&Rc<Issue>),
    ) -> Expected {
        let done = |step: &Step| step.batch.as_deref().is_none_or(&finished);
        let reached = |step: &Step| done(step) || step.batch.as_ref().is_some_and(|batch| Some(batch.queue) == queue);
        match self.steps.last() {
            // Nearly every read sees one issue, which has certainly replaced all before it.
            Some(last @ Step { content: Content::Issued(only), unordered: false, .. }) if reached(last) => Expected {
                state: if wait || done(last) { State::Finished } else { State::Racing },
                latest: Some(only.clone()),
                is_shared: only.views > 1,
                staleness: Staleness::None,
                generation: self.generation,
                misuse: only.misuse,
            },
            _ => self.expect_any(done, reached, wait, earlier),
        }
    }

    #[inline(never)]
    fn expect_any(
        &self,
        done: impl Fn(&Step) -> bool,
        reached: impl Fn(&Step) -> bool,
        wait: bool,
        mut earlier: impl FnMut(&Rc<Issue>),
    ) -> Expected {
        let start = self.last_settled(reached);
        let visible = &self.steps[start.unwrap_or(0)..];
        let mut expected = Expected {
            state: State::Racing,
            latest: None,
            is_shared: false,
            staleness: Staleness::None,
            generation: self.generation,
            misuse: None,
        };
        let Some((last, before)) = visible.split_last() else {
            return Expected { misuse: Some(Misuse::Uninitialized), ..expected };
        };
        for step in before {
            if let Content::Issued(issue) = &step.content {
                earlier(issue);
                expected.staleness = Staleness::Listed;
            }
        }
        if self.forgotten && start.is_none() {
            expected.staleness = Staleness::Unknown;
        }
        match &last.content {
            Content::Active => expected.misuse = Some(Misuse::Active),
            Content::Reset if wait => expected.misuse = Some(Misuse::EndlessWait),
            // Until its first reset has run, a slot holds anything.
            Content::Reset if start.is_some() && !expected.may_be_stale() => expected.state = State::Reset,
            Content::Reset => {}
            Content::Issued(latest) => {
                expected.latest = Some(latest.clone());
                expected.is_shared = latest.views > 1;
                expected.misuse = latest.misuse;
                if wait || (done(last) && !last.unordered) {
                    expected.state = State::Finished;
                }
            }
        }
        expected
    }
}
