//! Timestamps: their valid bits, their order, and the time between them.

use ash::vk::PipelineStageFlags2 as Stage;
use rustc_hash::FxHashMap;
use trace_format::records::QueueFamily;

use super::rule;
use super::side::{At, Side};
use super::sparse::Sparse;
use crate::model::{Expected, Issue, Kind, Use};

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
    /// How many of its bits are known.
    bits: u32,
}

impl Stamp<'_> {
    /// Both stamps cut to the bits that both have, and a mask of those bits.
    fn with(self, later: Stamp) -> (u64, u64, u64) {
        let mask = u64::MAX >> (64 - self.bits.min(later.bits));
        (self.ticks & mask, later.ticks & mask, mask)
    }

    /// Whether `later` is behind, further than a wrap explains.
    fn is_ahead_of(self, later: Stamp, period: f64) -> bool {
        let (from, to, mask) = self.with(later);
        let (forward, range) = ((to.wrapping_sub(from) & mask) as f64, mask as f64);
        let bounded = self.issue.batch.is(&later.issue.batch) || range * period > SHORTEST_WRAP_NS;
        // A clock that wraps all but never stops on 0, unless it was about to.
        let stuck = to == 0 && forward > range / 4096.0 && mask >= u32::MAX.into();
        to < from && (stuck || (bounded && (forward > range * 0.875 || forward * period > LONGEST_NS)))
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

impl<'a> Side<'a> {
    fn valid_bits(&self, read: usize, issue: &Issue) -> u32 {
        issue.family(self.device(read)).and_then(short_bits).unwrap_or(64)
    }

    pub(super) fn check_timestamp(&mut self, at: At, latest: &Use) {
        let Some(stamp) = self.value(at, 0) else { return };
        let bits = self.valid_bits(at.read, &latest.issue);
        if bits < 64 && stamp.count() >> bits != 0 && !stamp.saturated {
            let message = format!("{:#x} has bits set above the {bits} valid ones", stamp.count());
            self.violate(at, &rule::TIMESTAMP_BITS, message);
        }
        let second = || self.final_of(latest.issue.id, 1).and_then(|second| self.value(second, 0));
        if latest.view > 1 && second().is_some_and(|second| (second.count() == 0) != (stamp.count() == 0)) {
            let message = "the slots after a multiview timestamp's first must be all zeros or all times";
            self.violate(at, &rule::TIMESTAMP_MULTIVIEW, message.to_owned());
        }
    }

    /// Whether [`Self::check_timestamp`] can find anything in this read.
    pub(super) fn may_hold_odd_timestamps(&self, read: usize) -> bool {
        let is_short = self.device(read).queue_families.iter().any(|family| short_bits(family).is_some());
        let is_late_view = |slot: &Expected| slot.latest.as_ref().is_some_and(|latest| latest.view > 1);
        is_short || self.model.reads[read].slots.iter().any(is_late_view)
    }

    /// The timestamp that a slot shows, unless it is a later view.
    fn stamp(&self, at: At) -> Option<Stamp<'a>> {
        let is_timestamp = self.model.pools[self.model.reads[at.read].pool].kind == Kind::Timestamp;
        let issue = &*self.expected(at).latest.as_ref().filter(|latest| is_timestamp && latest.view == 0)?.issue;
        let reading = self.value(at, 0).filter(|it| !it.saturated)?;
        let bits = self.valid_bits(at.read, issue).min(if reading.narrow { 32 } else { 64 });
        Some(Stamp { issue, ticks: reading.count(), bits })
    }

    /// Goes through the timestamps in execution order, checking each and measuring from the one before.
    pub(super) fn check_timestamp_order(&mut self, finals: &Sparse<At>) {
        // By device, whether its timestamps are calibrated, and the last sound stamp of each queue and stage.
        let mut latest: FxHashMap<usize, (bool, Vec<Stamp>)> = FxHashMap::default();
        for at in finals.in_order() {
            let Some(stamp) = self.stamp(at) else { continue };
            let device = self.device(at.read);
            let period = f64::from(device.timestamp_period);
            let batch = &stamp.issue.batch;
            let fresh = || (device.extensions.iter().any(|name| name.ends_with("_calibrated_timestamps")), Vec::new());
            let (calibrated, known) = latest.entry(self.model.pools[stamp.issue.pool].device).or_insert_with(fresh);
            known.retain(|earlier| *calibrated || earlier.issue.batch.is(batch));
            let before = || known.iter().rev().filter(|earlier| happens_after(earlier.issue, stamp.issue));
            if let Some(earlier) = before().find(|earlier| earlier.is_ahead_of(stamp, period)) {
                let (pool, issue) = (&self.model.pools[earlier.issue.pool].name, earlier.issue);
                let message = format!(
                    "{} is lower than {}, which call {} wrote before it to {pool}, query {}",
                    stamp.ticks, earlier.ticks, issue.begin, issue.query
                );
                self.violate(at, &rule::TIMESTAMP_ORDER, message);
                continue;
            }
            if let Some(from) = before().find(|earlier| earlier.issue.batch.is(batch)) {
                let (start, end, mask) = from.with(stamp);
                let nanoseconds = (end.wrapping_sub(start) & mask) as f64 * period;
                *self.intervals.entry(stamp.issue.id) = Some(Interval { from: from.issue, nanoseconds });
            }
            known
                .retain(|earlier| (earlier.issue.batch.queue, earlier.issue.stage) != (batch.queue, stamp.issue.stage));
            // A real program has a few stages on a few queues.
            if known.len() == 256 {
                known.remove(0);
            }
            known.push(stamp);
        }
    }
}
