//! Timestamps: their valid bits, their order, and the time between them.

use ash::vk::PipelineStageFlags2 as Stage;
use rustc_hash::FxHashMap;
use trace_format::records::{Device, QueueFamily};

use super::rule;
use super::side::{At, Packed, Reading, Side};
use super::sparse::Sparse;
use crate::layout::Buffer;
use crate::model::{Expected, Issue, Kind};

/// No two timestamps of a trace are taken to be further apart than a day.
const LONGEST_NS: f64 = 86_400e9;
/// Between submissions, a clock that wraps sooner than this can have gone any distance round.
const SHORTEST_WRAP_NS: f64 = 3_600e9;

/// The time from one timestamp to the next in its batch.
#[derive(Clone, Copy)]
pub(super) struct Interval<'a> {
    pub(super) from: &'a Issue,
    pub(super) nanoseconds: f64,
}

/// One timestamp as it was read.
#[derive(Clone, Copy)]
struct Stamp<'a> {
    issue: &'a Issue,
    ticks: u64,
    /// Which of its bits are known.
    mask: u64,
}

impl Stamp<'_> {
    /// Both stamps cut to the bits that both have, and a mask of those bits.
    fn with(self, later: Stamp) -> (u64, u64, u64) {
        let mask = self.mask & later.mask;
        (self.ticks & mask, later.ticks & mask, mask)
    }

    /// Whether `later` is behind, further than a wrap explains.
    #[inline]
    fn is_ahead_of(self, later: Stamp, period: f64) -> bool {
        let (from, to, mask) = self.with(later);
        if to >= from {
            return false;
        }
        let (forward, range) = ((to.wrapping_sub(from) & mask) as f64, mask as f64);
        let bounded = self.issue.batch.is(&later.issue.batch) || range * period > SHORTEST_WRAP_NS;
        // A clock that wraps all but never stops on 0, unless it was about to.
        let stuck = to == 0 && forward > range / 4096.0 && mask >= u32::MAX.into();
        stuck || (bounded && (forward > range * 0.875 || forward * period > LONGEST_NS))
    }
}

/// Whether the write of `later` happens after that of `earlier`, which comes first in execution order.
pub fn happens_after(earlier: &Issue, later: &Issue) -> bool {
    let last_stage = later.stage.intersects(Stage::BOTTOM_OF_PIPE | Stage::ALL_COMMANDS);
    let first_stage = earlier.stage == Stage::NONE || earlier.stage == Stage::TOP_OF_PIPE;
    let same_queue = earlier.batch.queue == later.batch.queue;
    let by_stage = last_stage || first_stage || earlier.stage == later.stage;
    (same_queue && (by_stage || later.full_barriers > earlier.full_barriers))
        || later.batch.starts_after(&earlier.batch)
}

/// The valid bits of a family's timestamps, if those are not all 64.
fn short_bits(family: &QueueFamily) -> Option<u32> {
    Some(family.timestamp_bits).filter(|bits| (1..64).contains(bits))
}

fn valid_bits(device: &Device, issue: &Issue) -> u32 {
    issue.family(device).and_then(short_bits).unwrap_or(64)
}

/// How many bits of a timestamp are known: those that are valid and that the read had room for.
#[inline]
pub(super) fn known_bits(device: &Device, issue: &Issue, reading: Reading) -> u32 {
    valid_bits(device, issue).min(if reading.narrow { 32 } else { 64 })
}

/// The timestamps of one device so far.
struct Clock<'a> {
    device: &'a Device,
    /// Whether stamps of different batches can be compared.
    is_calibrated: bool,
    /// The last sound stamp of each queue and stage, oldest first.
    known: Vec<Stamp<'a>>,
}

impl<'a> Clock<'a> {
    fn new(device: &'a Device) -> Clock<'a> {
        let is_calibrated = device.extensions.iter().any(|name| name.ends_with("_calibrated_timestamps"));
        Clock { device, is_calibrated, known: Vec::new() }
    }

    /// The timestamp that a slot shows, unless it is a later view.
    #[inline(always)]
    fn stamp(&self, buffer: &Buffer<'a>, slot: usize) -> Option<Stamp<'a>> {
        let issue = buffer.read.slots[slot].latest.as_deref().filter(|latest| latest.view == 0)?;
        let reading = Reading::of(buffer, self.device, slot, 0).filter(|it| !it.saturated)?;
        let bits = known_bits(self.device, issue, reading);
        Some(Stamp { issue, ticks: reading.count(), mask: u64::MAX >> (64 - bits) })
    }

    /// Takes the next stamp, and gives the time since the one before it in its batch. Or gives the one it is behind.
    #[inline(always)]
    fn advance(&mut self, stamp: Stamp<'a>) -> Result<Option<Interval<'a>>, Stamp<'a>> {
        let (batch, period) = (&*stamp.issue.batch, f64::from(self.device.timestamp_period));
        if !self.is_calibrated && self.known.last().is_some_and(|last| !last.issue.batch.is(batch)) {
            self.known.clear();
        }
        let (mut interval, mut replaced) = (None, None);
        for (index, earlier) in self.known.iter().enumerate().rev() {
            if (earlier.issue.batch.queue, earlier.issue.stage) == (batch.queue, stamp.issue.stage) {
                replaced = Some(index);
            } else if !happens_after(earlier.issue, stamp.issue) {
                continue;
            }
            if earlier.is_ahead_of(stamp, period) {
                return Err(*earlier);
            }
            if interval.is_none() && earlier.issue.batch.is(batch) {
                let (start, end, mask) = earlier.with(stamp);
                let nanoseconds = (end.wrapping_sub(start) & mask) as f64 * period;
                interval = Some(Interval { from: earlier.issue, nanoseconds });
            }
        }
        // A real program has a few stages on a few queues.
        match replaced.or((self.known.len() == 256).then_some(0)) {
            Some(index) if index + 1 == self.known.len() => self.known[index] = stamp,
            Some(index) => {
                self.known.remove(index);
                self.known.push(stamp);
            }
            None => self.known.push(stamp),
        }
        Ok(interval)
    }
}

impl Side<'_> {
    pub(super) fn check_timestamp(&mut self, at: At, latest: &Issue) {
        let Some(stamp) = self.value(at, 0) else { return };
        let bits = valid_bits(self.device(at.read), latest);
        if bits < 64 && stamp.count() >> bits != 0 && !stamp.saturated {
            let message = format!("{:#x} has bits set above the {bits} valid ones", stamp.count());
            self.violate(at, &rule::TIMESTAMP_BITS, message);
        }
        let second = || self.final_of_view(latest, 1).and_then(|second| self.value(second, 0));
        if latest.view > 1 && second().is_some_and(|second| (second.count() == 0) != (stamp.count() == 0)) {
            let message = "the slots after a multiview timestamp's first must be all zeros or all times";
            self.violate(at, &rule::TIMESTAMP_MULTIVIEW, message.to_owned());
        }
    }

    /// Whether [`Self::check_timestamp`] can find anything in this read.
    pub(super) fn may_hold_odd_timestamps(&self, read: usize) -> bool {
        let is_short = self.device(read).queue_families.iter().any(|family| short_bits(family).is_some());
        let is_late_view = |slot: &Expected| slot.latest.as_ref().is_some_and(|latest| latest.view > 1);
        is_short || (!self.is_whole(read) && self.model.reads[read].slots.iter().any(is_late_view))
    }

    /// Goes through the timestamps in execution order, checking each and measuring from the one before.
    pub(super) fn check_timestamp_order(&mut self, finals: &Sparse<Packed>) {
        let mut clocks: FxHashMap<usize, Clock> = FxHashMap::default();
        let mut finals = finals.in_order().map(At::from);
        let mut next = finals.next();
        while let Some(At { read, .. }) = next {
            let Some(buffer) = self.buffers[read].ok().filter(|buffer| buffer.pool.kind == Kind::Timestamp) else {
                next = finals.next();
                continue;
            };
            let clock = clocks.entry(buffer.pool.device).or_insert_with(|| Clock::new(self.device(read)));
            while let Some(at) = next.filter(|at| at.read == read) {
                next = finals.next();
                let Some(stamp) = clock.stamp(&buffer, at.slot) else { continue };
                match clock.advance(stamp) {
                    Ok(interval) => *self.intervals.entry(stamp.issue.id) = interval,
                    Err(earlier) => self.out_of_order(at, stamp.ticks, earlier),
                }
            }
        }
    }

    #[cold]
    fn out_of_order(&mut self, at: At, ticks: u64, earlier: Stamp) {
        let (pool, issue) = (&self.model.pools[earlier.issue.pool].name, earlier.issue);
        let message = format!(
            "{ticks} is lower than {}, which call {} wrote before it to {pool}, query {}",
            earlier.ticks, issue.begin, issue.query
        );
        self.violate(at, &rule::TIMESTAMP_ORDER, message);
    }
}
