//! Finds the slots that need less than a full look, which in a long trace are nearly all.
//!
//! An *echo* is a slot of a finished query that the last read with the same arguments also saw, with the same bytes.
//! All that can be said of it was said of that one, so it needs no look of its own unless that one had a finding.
//!
//! A buffer is *whole* if each of its slots is sure to show one finished query, and the driver filled them all and
//! called them available. No rule on the layout of a slot or on availability can then apply.

use ash::vk::QueryResultFlags as Flags;
use rustc_hash::FxHashMap;

use crate::layout::Buffer;
use crate::model::{Expected, Issue, Model, Read, State};

/// Slots whose bytes are compared at once.
const GROUP: usize = 32;

/// What the model alone says of a read.
pub(super) struct Outlook {
    /// Whether a buffer of it can be whole.
    is_settled: bool,
    pub(super) repeat: Option<Repeat>,
}

/// How a read repeats an earlier one.
pub(super) struct Repeat {
    /// Index of the earlier one in [`Model::reads`].
    pub(super) of: usize,
    /// The slots that can be no echo, in order.
    changed: Vec<usize>,
}

/// The one result that a slot is sure to show, if there is such a one and it has no other slot.
#[inline]
fn settled(expected: &Expected) -> Option<&Issue> {
    let is_sure = expected.state == State::Finished && expected.misuse.is_none() && !expected.may_be_stale();
    expected.latest.as_deref().filter(|_| is_sure && !expected.is_shared)
}

/// The outlook of each read.
pub(super) fn outlooks(model: &Model) -> Vec<Outlook> {
    let mut last = FxHashMap::default();
    let mut repeat = |index: usize, read: &Read| {
        let request = Some(read.request).filter(|_| read.misuse.is_none())?;
        let of = last.insert((read.pool, request.first, request.count, request.stride, request.flags), index)?;
        let is_same = |(now, then): (&Expected, &Expected)| {
            settled(now).zip(settled(then)).is_some_and(|(now, then)| std::ptr::eq(now, then))
        };
        let same = || read.slots.iter().zip(&model.reads[of].slots).map(is_same);
        let changed = || same().enumerate().filter(|(_, is_same)| !is_same).map(|(slot, _)| slot).collect();
        same().any(|is_same| is_same).then(|| Repeat { of, changed: changed() })
    };
    let outlook = |(index, read): (usize, &Read)| Outlook {
        is_settled: read.misuse.is_none()
            && !read.has(Flags::PARTIAL | Flags::WITH_STATUS_KHR)
            && read.slots.iter().all(|expected| settled(expected).is_some()),
        repeat: repeat(index, read),
    };
    model.reads.iter().enumerate().map(outlook).collect()
}

impl Outlook {
    pub(super) fn is_whole(&self, buffer: &Buffer) -> bool {
        self.is_settled && buffer.result == 0 && buffer.is_surely_full()
    }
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
