//! One side's readbacks, and the final result that they give for each use of a query.

use std::num::NonZeroU32;
use std::rc::Rc;

use rustc_hash::FxHashMap;
use trace_format::records::{Device, Snapshot};

use super::echoes::{Outlook, Repeat};
use super::rule::{self, Rule};
use super::sparse::Sparse;
use super::timestamps::Interval;
use crate::layout::{Buffer, Number};
use crate::model::{Expected, Issue, Kind, Model};

/// One slot of one read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct At {
    /// Index in [`Model::reads`].
    pub(super) read: usize,
    pub(super) slot: usize,
}

/// An [`At`] in a third of the room of an optional one. The model's limit on results makes both halves fit.
#[derive(Clone, Copy)]
pub(super) struct Packed(NonZeroU32, u32);

impl From<At> for Packed {
    fn from(at: At) -> Packed {
        Packed(NonZeroU32::MIN.saturating_add(at.read as u32), at.slot as u32)
    }
}

impl From<Packed> for At {
    fn from(Packed(read, slot): Packed) -> At {
        At { read: read.get() as usize - 1, slot: slot as usize }
    }
}

/// One way in which a slot breaks the specification.
pub(super) struct Violation {
    pub(super) rule: &'static Rule,
    pub(super) message: String,
    /// The byte at fault, for a layout rule.
    pub(super) offset: Option<usize>,
}

/// A snapshot, or why there is none.
pub(super) type Source<'a> = Result<&'a Snapshot, &'a str>;

/// The results of one driver.
pub(super) struct Side<'a> {
    pub(super) model: &'a Model,
    devices: &'a [Device],
    /// By read.
    pub(super) buffers: Vec<Result<Buffer<'a>, &'a str>>,
    /// By read, as far as echoes and whole buffers are looked for.
    pub(super) outlooks: Rc<[Outlook]>,
    whole: Vec<bool>,
    /// By read, the slots that are no echo, if any is one.
    fresh: Vec<Option<Vec<usize>>>,
    /// By issue and view, the reading that best shows its result.
    finals: Sparse<Packed>,
    pub(super) violations: FxHashMap<At, Vec<Violation>>,
    /// By issue, the time since the timestamp before it.
    pub(super) intervals: Sparse<Interval<'a>>,
}

impl<'a> Side<'a> {
    /// Checks the snapshots, one for each read, against the specification.
    ///
    /// `waited` tells the slots whose latest use was known to be over before this side read them.
    pub(super) fn new(
        model: &'a Model,
        devices: &'a [Device],
        snapshots: impl Iterator<Item = Source<'a>>,
        outlooks: Rc<[Outlook]>,
        waited: impl Fn(At) -> bool,
    ) -> Side<'a> {
        let buffers: Vec<_> = (model.reads.iter().zip(snapshots))
            .map(|(read, snapshot)| Buffer::new(&model.pools[read.pool], read, snapshot?))
            .collect();
        let fresh = |(repeat, now): (&Option<Repeat>, &Result<Buffer, _>)| {
            repeat.as_ref()?.fresh(now.as_ref().ok()?, buffers[repeat.as_ref()?.of].as_ref().ok()?)
        };
        let fresh = outlooks.iter().map(|outlook| &outlook.repeat).zip(&buffers).map(fresh).collect();
        let whole = outlooks.iter().zip(&buffers).map(|(outlook, it)| it.is_ok_and(|it| outlook.is_whole(&it)));
        let whole = whole.collect();
        let (finals, violations, intervals) = Default::default();
        let mut side = Side { model, devices, buffers, outlooks, whole, fresh, finals, violations, intervals };
        side.check(&waited);
        // An echo of a violation is one too.
        if !side.violations.is_empty() && side.fresh.iter().any(Option::is_some) {
            (side.fresh, side.finals, side.violations, side.intervals) = Default::default();
            side.check(&waited);
        }
        side
    }

    fn check(&mut self, waited: &impl Fn(At) -> bool) {
        let model = self.model;
        for read in 0..model.reads.len() {
            self.check_buffer(read, waited);
        }
        // Certain readings first: they tell which use the others saw.
        let mut doubtful = Vec::new();
        for read in 0..model.reads.len() {
            self.distinct_in(read).for_each(|at| {
                let expected = self.expected(at);
                match expected.latest.as_ref().filter(|_| self.has_result(at)) {
                    Some(latest) if !expected.may_be_stale() || waited(at) => self.note_final(at, latest),
                    Some(latest) => doubtful.push((at, latest)),
                    None => {}
                }
            });
        }
        for (at, latest) in doubtful {
            if self.saw_latest(at) {
                self.finals.entry(latest.result()).get_or_insert(at.into());
            }
        }
        for (index, read) in model.reads.iter().enumerate() {
            let bounded = match model.pools[read.pool].kind {
                Kind::Timestamp => self.may_hold_odd_timestamps(index),
                kind => matches!(kind, Kind::Statistics | Kind::Feedback),
            };
            if bounded || read.has(ash::vk::QueryResultFlags::PARTIAL) {
                self.distinct_in(index).for_each(|at| self.check_values(at));
            }
        }
        let finals = std::mem::take(&mut self.finals);
        self.check_timestamp_order(&finals);
        self.finals = finals;
    }

    /// Every slot of every read.
    pub(super) fn all(&self) -> impl Iterator<Item = At> + use<'a> {
        let reads = self.model.reads.iter().enumerate();
        reads.flat_map(|(read, it)| (0..it.slots.len()).map(move |slot| At { read, slot }))
    }

    /// Whether the buffer of a read is known to be [whole](super::echoes).
    #[inline]
    pub(super) fn is_whole(&self, read: usize) -> bool {
        self.whole.get(read) == Some(&true)
    }

    /// The slots of a read that are no echo, if any is one.
    pub(super) fn fresh(&self, read: usize) -> Option<&[usize]> {
        self.fresh.get(read)?.as_deref()
    }

    /// The slots of a read that are no echo.
    pub(super) fn distinct_in(&self, read: usize) -> impl Iterator<Item = At> + use<> {
        let whole = if self.fresh(read).is_some() { 0 } else { self.model.reads[read].slots.len() };
        (0..whole).chain(self.fresh(read).unwrap_or_default().to_vec()).map(move |slot| At { read, slot })
    }

    pub(super) fn expected(&self, at: At) -> &'a Expected {
        &self.model.reads[at.read].slots[at.slot]
    }

    /// The device that made a read.
    pub(super) fn device(&self, read: usize) -> &'a Device {
        self.model.pools[self.model.reads[read].pool].device_in(self.devices)
    }

    /// The buffer of a slot that the program has not made undefined.
    pub(super) fn defined(&self, at: At) -> Option<&Buffer<'a>> {
        self.buffers[at.read].as_ref().ok().filter(|buffer| buffer.read.misuse.or(self.expected(at).misuse).is_none())
    }

    /// Whether a slot holds the complete result of some use: its values, or a status that says it failed.
    #[inline]
    pub(super) fn has_result(&self, at: At) -> bool {
        self.is_whole(at.read) || self.defined(at).is_some_and(|buffer| holds_result(buffer, at.slot))
    }

    /// Whether a slot holds the final result of its latest use.
    pub(super) fn is_current(&self, at: At) -> bool {
        let expected = self.expected(at);
        let last = expected.latest.as_ref().and_then(|latest| self.final_of(latest));
        self.has_result(at) && last.is_some_and(|last| !expected.may_be_stale() || self.agree(at, last))
    }

    /// The reading that best shows the result of an issue, in the view that this copy of it has.
    #[inline]
    pub(super) fn final_of(&self, issue: &Issue) -> Option<At> {
        self.final_of_view(issue, issue.view.into())
    }

    #[inline]
    pub(super) fn final_of_view(&self, issue: &Issue, view: u32) -> Option<At> {
        self.finals.get(issue.result_of(view)).map(At::from)
    }

    /// Value `index` of a slot, unless it is missing or a failure left it undefined.
    pub(super) fn value(&self, at: At, index: usize) -> Option<Reading> {
        let buffer = self.buffers[at.read].as_ref().ok()?;
        Reading::of(buffer, buffer.pool.device_in(self.devices), at.slot, index)
    }

    /// Value `index` of an issue, added up over its views, if all were read.
    pub(super) fn sum(&self, issue: &Issue, index: usize) -> Option<Reading> {
        let view = |view: u32| self.value(self.final_of_view(issue, view)?, index);
        (1..issue.views).try_fold(view(0)?, |sum, next| {
            let next = view(next)?;
            let number = Number::Unsigned(sum.count().saturating_add(next.count()));
            Some(Reading { number, narrow: sum.narrow || next.narrow, saturated: sum.saturated || next.saturated })
        })
    }

    /// The values that the driver wrote in a slot.
    pub(super) fn numbers(&self, at: At) -> Vec<Number> {
        let buffer = self.buffers[at.read].ok().filter(|buffer| at.slot < buffer.slots());
        buffer.map(|buffer| buffer.numbers(self.device(at.read), at.slot)).unwrap_or_default()
    }

    pub(super) fn violate(&mut self, at: At, rule: &'static Rule, message: String) {
        self.violate_at(at, rule, message, None);
    }

    pub(super) fn violate_at(&mut self, at: At, rule: &'static Rule, message: String, offset: Option<usize>) {
        let violations = self.violations.entry(at).or_default();
        if violations.iter().all(|violation| violation.rule != rule) {
            violations.push(Violation { rule, message, offset });
        }
    }

    /// The first value that shows that two slots cannot hold the same result: its name, and the two numbers.
    fn disagreement(&self, a: At, b: At) -> Option<(&'a str, Number, Number)> {
        let buffer = self.buffers[a.read].ok().filter(|buffer| buffer.pool.kind != Kind::PerformanceIntel)?;
        (0..buffer.values).find_map(|index| {
            let (x, y) = self.value(a, index).zip(self.value(b, index)).filter(|(x, y)| !x.can_be(*y))?;
            Some((buffer.pool.value_name(self.device(a.read), index), x.number, y.number))
        })
    }

    fn agree(&self, a: At, b: At) -> bool {
        self.disagreement(a, b).is_none()
    }

    #[inline]
    fn note_final(&mut self, at: At, latest: &Issue) {
        let key = latest.result();
        match self.finals.entry(key) {
            &mut Some(first) => self.note_again(at, key, first.into()),
            none => *none = Some(at.into()),
        }
    }

    /// Holds a reading to the one at `first`, which is of the same result.
    fn note_again(&mut self, at: At, key: u64, first: At) {
        let status = |at: At| self.buffers[at.read].ok().and_then(|buffer| buffer.status(at.slot));
        let detail = |at: At| (status(at).is_some(), self.buffers[at.read].map_or(0, |buffer| buffer.width));
        let before = &self.model.reads[first.read];
        let statuses = status(at).zip(status(first)).filter(|(now, then)| now != then);
        let statuses = statuses.map(|(now, then)| ("status", Number::Signed(now), Number::Signed(then)));
        if let Some((name, now, then)) = statuses.or_else(|| self.disagreement(at, first)) {
            let message =
                format!("{name} is {now}, but call {}, {}, read {then} from the same use", before.call, before.command);
            self.violate(at, &rule::UNSTABLE, message);
        } else if detail(at) > detail(first) {
            *self.finals.entry(key) = Some(at.into());
        }
    }

    /// Whether a slot's result can be that of no use but the latest.
    pub(super) fn saw_latest(&self, at: At) -> bool {
        let differs = |earlier: &Issue| self.final_of(earlier).is_some_and(|it| !self.agree(at, it));
        self.expected(at).latest.is_some() && self.model.reads[at.read].rules_out_earlier(at.slot, differs)
    }
}

/// One value as it was read.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    pub(super) number: Number,
    /// Whether it was read in 32 bits.
    pub(super) narrow: bool,
    /// Whether it may stand for anything that does not fit in 32 bits.
    pub(super) saturated: bool,
}

impl Reading {
    /// Value `index` of a slot that `device` wrote, unless it is missing or a failure left it undefined.
    #[inline(always)]
    pub(super) fn of(buffer: &Buffer, device: &Device, slot: usize, index: usize) -> Option<Reading> {
        let number = buffer.number(device, slot, index).filter(|_| !failed(buffer, slot))?;
        let narrow = buffer.width == 4;
        let saturated = narrow && !device.maintenance7 && number == Number::Unsigned(u32::MAX.into());
        Some(Reading { number, narrow, saturated })
    }

    /// The value of any type but a performance counter.
    pub(super) fn count(self) -> u64 {
        match self.number {
            Number::Unsigned(count) => count,
            other => other.float() as u64,
        }
    }

    /// Whether both can come from one result.
    pub(super) fn can_be(self, other: Reading) -> bool {
        let overflows = |it: Reading| it.narrow || it.count() > u32::MAX.into();
        match (self.number, other.number) {
            (Number::Float(a), Number::Float(b)) => a == b || (a.is_nan() && b.is_nan()),
            (a, b) if !self.narrow && !other.narrow => a == b,
            _ => {
                self.count() as u32 == other.count() as u32
                    || (self.saturated && overflows(other))
                    || (other.saturated && overflows(self))
            }
        }
    }
}

fn holds_result(buffer: &Buffer, slot: usize) -> bool {
    buffer.available(slot) == Some(true) && (buffer.filled(slot) || failed(buffer, slot))
}

/// Whether a slot's status says that its work failed, which leaves its values undefined.
#[inline]
pub(super) fn failed(buffer: &Buffer, slot: usize) -> bool {
    buffer.status(slot).is_some_and(|status| status < 0)
}
