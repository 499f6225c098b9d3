//! The values and times of both sides, thinned to what a chart can show.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};
use trace_format::records::Replayed;

use super::pairing::Pairs;
use super::side::{At, Side};
use super::timestamps::known_bits;
use super::{own_side, replayed_side};
use crate::layout::Number;
use crate::model::{Issue, Kind, Model};

/// Points in one plot.
const POINTS: usize = 120;
/// With more labels than this, they name single frames or objects, and each would get a plot of one point.
const LABELS: usize = 16;

/// One result on both sides.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Point<'a> {
    /// Its frame, or its place in the series.
    pub(crate) x: u64,
    pub(crate) values: [Number; 2],
    pub(crate) issue: &'a Issue,
}

impl Point<'_> {
    /// How far the sides are apart, from 0 to 2, and then how large they are.
    pub(crate) fn interest(&self) -> (f64, f64) {
        let [a, b] = self.values.map(Number::float);
        let size = a.abs().max(b.abs());
        (if a == b { 0.0 } else { (a - b).abs() / size }, size)
    }
}

/// What the results of one plot have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Subject<'a> {
    pub(crate) kind: &'static str,
    pub(crate) pool_name: Option<&'a str>,
    pub(crate) label: Option<&'a str>,
    pub(crate) counter: &'a str,
}

/// The results of one plot. Where several fall on one point the most different stays, so thinning hides no fault.
#[derive(Debug, Default)]
pub(crate) struct Series<'a> {
    pub(crate) results: u64,
    pub(crate) different: u64,
    pub(crate) points: BTreeMap<u64, Point<'a>>,
    /// A point stands for two to this power values of `x`.
    shift: u32,
}

impl<'a> Series<'a> {
    fn add(&mut self, point: Point<'a>) {
        self.results += 1;
        self.different += u64::from(point.values[0] != point.values[1]);
        self.keep(point);
        while self.points.len() > POINTS {
            self.shift += 1;
            std::mem::take(&mut self.points).into_values().for_each(|point| self.keep(point));
        }
    }

    fn keep(&mut self, point: Point<'a>) {
        let kept = self.points.entry(point.x >> self.shift).or_insert(point);
        if point.interest() > kept.interest() {
            *kept = point;
        }
    }
}

/// The time from one timestamp to the next, or inside an elapsed-time query.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Span<'a> {
    pub(crate) from: &'a Issue,
    pub(crate) to: &'a Issue,
    pub(crate) nanoseconds: [f64; 2],
}

impl<'a> Span<'a> {
    pub(crate) fn label(&self) -> Option<&'a str> {
        self.to.label.as_ref().or(self.from.label.as_ref()).map(|label| &*label.name)
    }
}

/// What the HTML report draws.
#[derive(Debug)]
pub struct Charts<'a> {
    pub(crate) model: &'a Model,
    /// Whether `x` counts frames.
    pub(crate) by_frame: bool,
    pub(crate) series: FxHashMap<Subject<'a>, Series<'a>>,
    /// In execution order.
    pub(crate) spans: Vec<Span<'a>>,
}

impl<'a> Charts<'a> {
    /// A trace against its replay.
    pub fn of_replay(model: &'a Model, replayed: &'a Replayed) -> Charts<'a> {
        let captured = own_side(model);
        let other = replayed_side(&captured, replayed);
        Charts::new([captured, other], Some)
    }

    /// One trace against another.
    pub fn of_traces(first: &'a Model, second: &'a Model) -> Charts<'a> {
        let pairs = Pairs::new(first, second);
        Charts::new([own_side(first), own_side(second)], |at| pairs.partner(at))
    }

    fn new(sides: [Side<'a>; 2], partner: impl Fn(At) -> Option<At>) -> Charts<'a> {
        let model = sides[0].model;
        let by_frame = model.reads.iter().any(|read| read.frame != model.reads[0].frame);
        let mut charts = Charts { model, by_frame, series: FxHashMap::default(), spans: Vec::new() };
        let mut labels = FxHashSet::default();
        let counts = sides[0].results().filter(|(_, issue)| model.pools[issue.pool].kind != Kind::Timestamp);
        let by_label = counts.filter_map(|(_, issue)| issue.label.as_ref()).all(|label| {
            labels.insert(&*label.name);
            labels.len() <= LABELS
        });
        for (at, ours) in sides[0].results() {
            let Some(other) = partner(at) else { continue };
            let Some(theirs) = sides[1].expected(other).latest.as_deref() else { continue };
            if matches!(model.pools[ours.pool].kind, Kind::Timestamp | Kind::Elapsed) {
                let times = sides[0].time(at, ours).zip(sides[1].time(other, theirs));
                let times = times.filter(|(a, b)| a.0.query == b.0.query && (a.1 + b.1).is_finite());
                charts.spans.extend(times.map(|((from, a), (_, b))| Span { from, to: ours, nanoseconds: [a, b] }));
            } else {
                charts.add_values(&sides, [at, other], [ours, theirs], by_label);
            }
        }
        charts.spans.sort_unstable_by_key(|span| span.to.id);
        charts
    }

    fn add_values(&mut self, sides: &[Side<'a>; 2], at: [At; 2], issues: [&'a Issue; 2], by_label: bool) {
        let [Ok(ours), Ok(theirs)] = [0, 1].map(|side| sides[side].buffers[at[side].read]) else { return };
        let devices = [0, 1].map(|side| sides[side].device(at[side].read));
        let label = issues[0].label.as_ref().filter(|_| by_label).map(|label| &*label.name);
        let uuid = |pool: &crate::model::Pool, side: usize, index| pool.counter(devices[side], index).map(|it| it.uuid);
        for index in (0..ours.values).filter(|&index| uuid(ours.pool, 0, index) == uuid(theirs.pool, 1, index)) {
            let [Some(a), Some(b)] = [0, 1].map(|side| sides[side].sum(issues[side], index)) else { continue };
            if a.saturated || b.saturated || !(a.number.float() + b.number.float()).is_finite() {
                continue;
            }
            let (kind, counter) = (ours.pool.kind.name(), ours.pool.value_name(devices[0], index));
            let subject = Subject { kind, pool_name: ours.pool.debug_name.as_deref(), label, counter };
            let series = self.series.entry(subject).or_default();
            let x = if self.by_frame { issues[0].batch.frame } else { series.results };
            let values = if a.can_be(b) { [a.number; 2] } else { [a.number, b.number] };
            series.add(Point { x, values, issue: issues[0] });
        }
    }
}

impl<'a> Side<'a> {
    /// Each use of a query whose result was read, with the reading that shows it best.
    fn results(&self) -> impl Iterator<Item = (At, &'a Issue)> {
        self.all().filter_map(|at| {
            let issue = self.expected(at).latest.as_deref()?;
            (self.final_of_view(issue, 0) == Some(at)).then_some((at, issue))
        })
    }

    /// The nanoseconds that a timestamp or an elapsed-time query ends, and what began them.
    fn time(&self, at: At, issue: &'a Issue) -> Option<(&'a Issue, f64)> {
        if self.model.pools[issue.pool].kind == Kind::Timestamp {
            return self.intervals.get(issue.id).map(|interval| (interval.from, interval.nanoseconds));
        }
        let ticks = self.sum(issue, 0).filter(|ticks| !ticks.saturated)?;
        Some((issue, ticks.number.float() * f64::from(self.device(at.read).timestamp_period)))
    }
}

/// A timestamp or an elapsed-time query of one trace.
pub(crate) struct Timed<'a> {
    pub(crate) issue: &'a Issue,
    /// For a timestamp, nanoseconds since its device's first, with wraps of the clock undone.
    pub(crate) at: Option<f64>,
    /// The interval that it ends: what began that, and its nanoseconds.
    pub(crate) interval: Option<(&'a Issue, f64)>,
}

/// The times that a trace holds, in execution order.
pub(crate) fn times(model: &Model) -> Vec<Timed<'_>> {
    let side = own_side(model);
    let timed = |(_, issue): &(At, &Issue)| matches!(model.pools[issue.pool].kind, Kind::Timestamp | Kind::Elapsed);
    let mut results: Vec<_> =
        side.results().filter(timed).filter(|(at, _)| !side.violations.contains_key(at)).collect();
    results.sort_unstable_by_key(|(_, issue)| issue.id);
    // By device, the last timestamp: its ticks, its bits and its time.
    let mut clocks: FxHashMap<usize, (u64, u32, f64)> = FxHashMap::default();
    let place = |(at, issue)| {
        let (interval, device) = (side.time(at, issue), side.device(at.read));
        let pool = &model.pools[issue.pool];
        let at = side.value(at, 0).filter(|it| pool.kind == Kind::Timestamp && !it.saturated).map(|stamp| {
            let bits = known_bits(device, issue, stamp);
            let clock = clocks.entry(pool.device).or_insert((stamp.count(), bits, 0.0));
            let unused = 64 - bits.min(clock.1);
            let step = (stamp.count().wrapping_sub(clock.0) << unused) as i64 >> unused;
            *clock = (stamp.count(), bits, clock.2 + step as f64 * f64::from(device.timestamp_period));
            clock.2
        });
        Timed { issue, at, interval }
    };
    results.into_iter().map(place).collect()
}
