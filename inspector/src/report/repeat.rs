//! Several replays of one trace: which results are steady, and which change from run to run.

use std::collections::BTreeMap;
use std::io::{self, Write};

use rustc_hash::{FxHashMap, FxHashSet};
use serde::Serialize;
use trace_format::records::{Replayed, Snapshot};

use super::{Finding, Overall, Report};
use crate::judge::{Options, Verdict, judge_replay};
use crate::layout::{Buffer, Number};
use crate::model::{Kind, Model};
use crate::text::counted;

/// Different outcomes kept for one slot.
const OUTCOMES: usize = 8;
/// Unstable slots in the text of a report.
const SHOWN: usize = 5;

/// What several replays have in common.
#[derive(Clone, Debug, Serialize)]
pub struct Repeated {
    /// The verdict of each run.
    pub verdicts: Vec<Overall>,
    /// The run that the rest of the report is about, from 0: the first of the worst.
    pub reported: usize,
    /// Slots that fail in the same way in every run.
    pub steady_failures: u64,
    /// Slots whose value changes, or that fail in only some runs.
    pub unstable: u64,
    /// The first of those.
    pub results: Vec<Unstable>,
}

/// A slot that is not the same in every run.
#[derive(Clone, Debug, Serialize)]
pub struct Unstable {
    /// Number of the readback.
    pub readback: u64,
    /// Number of the get or of the copy command.
    pub call: u64,
    /// The pool.
    pub pool: String,
    /// The slot.
    pub query: u32,
    /// In how many runs it is a mismatch or a violation.
    pub failed_runs: usize,
    /// The different values that it had. Times and performance counters, which always change, have none.
    pub values: Vec<Vec<Number>>,
}

/// A readback's number, and a query.
type Slot = (u64, u32);

/// Takes replays one by one, and holds on to two at most.
pub struct Repeats<'a> {
    model: &'a Model,
    options: &'a Options,
    verdicts: Vec<Overall>,
    /// The first bytes that any run gave for each readback.
    first: FxHashMap<(u64, u32), Snapshot>,
    values: BTreeMap<Slot, Vec<Vec<Number>>>,
    failures: BTreeMap<Slot, usize>,
    worst: Option<(usize, Report, Replayed)>,
}

impl<'a> Repeats<'a> {
    /// No replays yet of the trace with this model.
    pub fn new(model: &'a Model, options: &'a Options) -> Self {
        let (verdicts, first, values, failures, worst) = Default::default();
        Repeats { model, options, verdicts, first, values, failures, worst }
    }

    /// Judges one more replay.
    pub fn add(&mut self, replayed: Replayed) {
        let report = judge_replay(self.model, &replayed, self.options);
        let uncut = report.uncut(self.model, &replayed, self.options);
        let failed = uncut.as_ref().unwrap_or(&report).findings.iter().filter(|it| it.verdict >= Verdict::Mismatch);
        for slot in failed.map(slot_of).collect::<FxHashSet<_>>() {
            *self.failures.entry(slot).or_default() += 1;
        }
        self.compare(&replayed);
        let severity = |report: &Report| {
            let by_status = [0, 3, 2, 1, 4].iter().position(|&status| status == report.exit_status());
            (by_status, report.counts.mismatch + report.counts.violation)
        };
        self.verdicts.push(report.verdict);
        if self.worst.as_ref().is_none_or(|(_, worst, _)| severity(&report) > severity(worst)) {
            self.worst = Some((self.verdicts.len() - 1, report, replayed));
        }
    }

    fn compare(&mut self, replayed: &Replayed) {
        let now: FxHashMap<_, _> = replayed.readbacks.iter().map(|it| ((it.call, it.ordinal), &it.snapshot)).collect();
        for (readback, read, _) in self.model.snapshots() {
            let pool = &self.model.pools[read.pool];
            let timed =
                matches!(pool.kind, Kind::Timestamp | Kind::Elapsed | Kind::Performance | Kind::PerformanceIntel);
            let Some(&snapshot) = now.get(&read.key).filter(|_| !timed && read.misuse.is_none()) else { continue };
            let first = self.first.entry(read.key).or_insert_with(|| snapshot.clone());
            let [Ok(first), Ok(now)] = [&*first, snapshot].map(|it| Buffer::new(pool, read, it)) else { continue };
            for (slot, expected) in read.slots.iter().enumerate().filter(|_| first.bytes != now.bytes) {
                let certain = expected.misuse.is_none() && !expected.may_be_stale();
                if !certain || [first, now].iter().any(|buffer| buffer.available(slot) != Some(true)) {
                    continue;
                }
                let [first, now] = [first, now].map(|buffer| buffer.numbers(pool.device_in(&replayed.devices), slot));
                if first != now {
                    let query = read.request.first.saturating_add(slot as u32);
                    let seen = self.values.entry((readback, query)).or_insert_with(|| vec![first]);
                    if seen.len() < OUTCOMES && !seen.contains(&now) {
                        seen.push(now);
                    }
                }
            }
        }
    }

    /// The worst run and its report, which says what the others did. `None` if there was no run.
    pub fn finish(mut self) -> Option<(Report, Replayed)> {
        let (reported, mut report, replayed) = self.worst?;
        let runs = self.verdicts.len();
        let failed_runs = |slot: &Slot| self.failures.get(slot).copied().unwrap_or(0);
        for slot in self.failures.keys().filter(|slot| failed_runs(slot) < runs) {
            self.values.entry(*slot).or_default();
        }
        for finding in report.findings.iter_mut().filter(|it| it.verdict >= Verdict::Mismatch) {
            let word = if self.values.contains_key(&slot_of(finding)) { "unstable" } else { "steady" };
            finding.message += &format!("; {word}: fails in {} of {runs} runs", failed_runs(&slot_of(finding)));
        }
        let results = self.values.iter().take(self.options.limit).filter_map(|(slot, values)| {
            let read = &self.model.reads[*self.model.readbacks.get(slot.0 as usize)?];
            let (pool, values) = (self.model.pools[read.pool].name.clone(), values.clone());
            Some(Unstable {
                readback: slot.0,
                call: read.call,
                pool,
                query: slot.1,
                failed_runs: failed_runs(slot),
                values,
            })
        });
        report.repeat = Some(Repeated {
            reported,
            steady_failures: self.failures.keys().filter(|slot| !self.values.contains_key(slot)).count() as u64,
            unstable: self.values.len() as u64,
            results: results.collect(),
            verdicts: self.verdicts,
        });
        Some((report, replayed))
    }
}

fn slot_of(finding: &Finding) -> Slot {
    (finding.readback, finding.query)
}

impl Report {
    /// The same judgement with no limit, if this one left out findings that are worse than tolerated.
    pub fn uncut(&self, model: &Model, replayed: &Replayed, options: &Options) -> Option<Report> {
        let cut = self.seen.iter().any(|((verdict, _), &seen)| *verdict > Verdict::Tolerated && seen > self.limit);
        cut.then(|| judge_replay(model, replayed, &Options { limit: usize::MAX, ..options.clone() }))
    }
}

impl Repeated {
    /// A line for each of the first `most` unstable slots, and one that sums up.
    pub fn lines(&self, most: usize) -> Vec<String> {
        let runs = self.verdicts.len();
        let line = |it: &Unstable| {
            let list = |values: &Vec<Number>| values.iter().map(Number::to_string).collect::<Vec<_>>().join(", ");
            let values = it.values.iter().map(list).collect::<Vec<_>>().join(" or ");
            let values = if values.is_empty() { values } else { format!("gave {values}; ") };
            let Unstable { pool, query, call, failed_runs, .. } = it;
            format!(
                "unstable: {pool}, query {query}, read by call {call}: {values}fails in {failed_runs} of {runs} runs"
            )
        };
        let mut lines: Vec<_> = self.results.iter().take(most).map(line).collect();
        let passed = self.verdicts.iter().filter(|&&verdict| verdict == Overall::Pass).count();
        let (unstable, steady) =
            (counted(self.unstable, "unstable result"), counted(self.steady_failures, "steady failure"));
        let errors = self.verdicts.iter().filter(|&&verdict| verdict == Overall::Error).count();
        let errors = if errors > 0 { format!(" and {errors} ended early") } else { String::new() };
        lines.push(format!(
            "{passed} of {runs} runs passed{errors}: {unstable}, {steady}; this is run {}",
            self.reported + 1
        ));
        lines
    }

    pub(super) fn write_text(&self, out: &mut dyn Write, all: bool) -> io::Result<()> {
        self.lines(if all { usize::MAX } else { SHOWN }).iter().try_for_each(|line| writeln!(out, "{line}"))
    }
}
