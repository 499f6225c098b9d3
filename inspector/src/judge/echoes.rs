//! Finds the slots that only repeat an earlier read, since programs read a whole pool to see a few new results.
//!
//! An *echo* is a slot of a finished query that the last read with the same arguments also saw, with the same bytes.
//! All that can be said of it was said of that one, so it needs no look of its own unless that one had a finding.

use rustc_hash::FxHashMap;

use crate::layout::Buffer;
use crate::model::{Expected, Model, State};

/// Slots whose bytes are compared at once.
const GROUP: usize = 32;

/// How a read repeats an earlier one, by the model alone.
pub(super) struct Repeat {
    /// Index of the earlier one in [`Model::reads`].
    pub(super) of: usize,
    /// The slots that can be no echo, in order.
    changed: Vec<usize>,
}

/// The one result that a slot is sure to show, if there is such a one.
#[inline]
fn settled(expected: &Expected) -> Option<&crate::model::Issue> {
    let is_sure = expected.state == State::Finished && expected.misuse.is_none() && !expected.may_be_stale();
    expected.latest.as_ref().filter(|_| is_sure).map(|latest| &*latest.issue)
}

/// For each read, the one that it repeats.
pub(super) fn repeats(model: &Model) -> Vec<Option<Repeat>> {
    let mut last = FxHashMap::default();
    let repeat = |(index, read): (usize, &crate::model::Read)| {
        let request = Some(read.request).filter(|_| read.misuse.is_none())?;
        let of = last.insert((read.pool, request.first, request.count, request.stride, request.flags), index)?;
        let is_same = |now, then| {
            settled(now).zip(settled(then)).is_some_and(|(now, then)| std::ptr::eq(now, then) && now.views == 1)
        };
        let pairs = read.slots.iter().zip(&model.reads[of].slots).enumerate();
        let changed: Vec<_> = pairs.filter(|(_, (now, then))| !is_same(now, then)).map(|(slot, _)| slot).collect();
        (changed.len() < read.slots.len()).then_some(Repeat { of, changed })
    };
    model.reads.iter().enumerate().map(repeat).collect()
}

/// The slots of `lists`, in order and each once.
pub(super) fn union(lists: &[&[usize]]) -> Vec<usize> {
    let mut all = lists.concat();
    all.sort();
    all.dedup();
    all
}

impl Repeat {
    /// The slots of `now` that are no echo of `then`, in order. None if none can be.
    pub(super) fn fresh(&self, now: &Buffer, then: &Buffer) -> Option<Vec<usize>> {
        if now.result != 0 || then.result != 0 {
            return None;
        }
        let differ = |first: usize, last: usize| {
            let [now, then] = [now, then].map(|it| &it.bytes[it.offset(first, 0)..it.offset(last, it.words())]);
            now != then
        };
        let groups = (0..now.slots()).step_by(GROUP).map(|first| first..now.slots().min(first + GROUP));
        let slots = groups.filter(|group| differ(group.start, group.end - 1)).flatten();
        Some(union(&[&self.changed, &slots.filter(|slot| differ(*slot, *slot)).collect::<Vec<_>>()]))
    }
}
