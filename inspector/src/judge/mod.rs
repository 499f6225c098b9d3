//! Gives each slot of each readback its verdict. Nothing here touches a file or a device.

pub(crate) mod charts;
mod compare;
mod echoes;
mod pairing;
pub mod rule;
mod rules_file;
mod side;
mod slip;
mod slots;
mod sparse;
#[cfg(test)]
mod tests;
mod timestamps;
mod violations;

use std::rc::Rc;

use rustc_hash::FxHashMap;
use serde::Serialize;
use trace_format::records::{Device, Replayed};

use crate::model::Model;
use crate::report::Report;
pub use charts::Charts;
pub(crate) use compare::difference;
pub use compare::rule_for;
pub use rules_file::{Rules, RulesError};
use side::{At, Side};
pub use timestamps::happens_after;

/// What became of one slot, from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// The sides agree.
    Match,
    /// They differ in a way that is allowed.
    Tolerated,
    /// There was nothing to compare.
    Skipped,
    /// They differ by more than is allowed.
    Mismatch,
    /// One side breaks the specification.
    Violation,
}

/// How closely the two sides must agree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Policy {
    /// As one driver agrees with itself.
    Strict,
    /// As two correct drivers agree.
    Portable,
}

/// How to judge.
#[derive(Clone, Debug)]
pub struct Options {
    /// The policy; with none, strict on the same device and driver build and portable otherwise.
    pub policy: Option<Policy>,
    /// The user's rules.
    pub rules: Rules,
    /// Findings kept for each rule and verdict, and intervals kept. The counts take in all.
    pub limit: usize,
}

impl Default for Options {
    fn default() -> Options {
        Options { policy: None, rules: Rules::default(), limit: 100 }
    }
}

/// Judges a trace's own readbacks against those of a replay.
pub fn judge_replay(model: &Model, replayed: &Replayed, options: &Options) -> Report {
    Captured::new(model).judge(replayed, options)
}

/// The half of [`judge_replay`] that can be done while the replay runs.
pub struct Captured<'a>(Side<'a>);

impl<'a> Captured<'a> {
    /// Checks a trace's own readbacks.
    pub fn new(model: &'a Model) -> Captured<'a> {
        Captured(own_side(model))
    }

    /// Judges them against those of a replay.
    pub fn judge(self, replayed: &'a Replayed, options: &'a Options) -> Report {
        let (model, other) = (self.0.model, replayed_side(&self.0, replayed));
        let mut judge = Judge::new([self.0, other], &replayed.devices, options);
        let mut unmatched = vec![None; model.reads.len()];
        for (readback, &read) in (0..).zip(&model.readbacks) {
            unmatched[read] = Some(judge.replayed_readback(readback, read, &unmatched));
        }
        judge.report.notes.extend(replayed.notes.iter().cloned());
        judge.report.error = replayed.error.clone();
        judge.report.ran = !replayed.readbacks.is_empty();
        judge.finish(&[("the trace", model)])
    }
}

/// Judges the readbacks of one trace against those of another: a recorded replay, or a second capture.
pub fn judge_traces(first: &Model, second: &Model, options: &Options) -> Report {
    let mut judge = Judge::new([own_side(first), own_side(second)], &second.devices, options);
    let pairs = pairing::Pairs::new(first, second);
    for (readback, &read) in (0..).zip(&first.readbacks) {
        judge.readback(readback, read, None, |at| pairs.partner(at));
    }
    for (readback, &read) in (0..).zip(&second.readbacks) {
        judge.unpaired(readback, read, &pairs);
    }
    if judge.report.counts.mismatch > 0 && pairing::is_racy(first, second) {
        let note =
            "several threads create pools, so the wrong ones may be paired; distinct debug names would settle it";
        judge.report.notes.push(note.to_owned());
    }
    judge.finish(&[("the first trace", first), ("the second trace", second)])
}

fn replayed_side<'a>(captured: &Side<'a>, replayed: &'a Replayed) -> Side<'a> {
    let model = captured.model;
    let snapshots: FxHashMap<_, _> =
        replayed.readbacks.iter().map(|it| ((it.call, it.ordinal), &it.snapshot)).collect();
    let absent =
        if replayed.error.is_some() { "the replay did not get this far" } else { "the replay did not read it" };
    let sources = model.reads.iter().map(|read| snapshots.get(&read.key).copied().ok_or(absent));
    // The replayer waits for submitted work before a get that found something at capture.
    let waited = |at: At| !model.reads[at.read].copy && captured.has_result(at) && captured.saw_latest(at);
    Side::new(model, &replayed.devices, sources, captured.outlooks.clone(), waited)
}

fn own_side(model: &Model) -> Side<'_> {
    own_side_with(model, echoes::outlooks(model).into())
}

fn own_side_with(model: &Model, outlooks: Rc<[echoes::Outlook]>) -> Side<'_> {
    let sources = model.reads.iter().map(|read| read.snapshot.as_ref().ok_or("the copy never finished"));
    Side::new(model, &model.devices, sources, outlooks, |_| false)
}

/// A judgement under way.
struct Judge<'a> {
    /// Captured, then replayed.
    sides: [Side<'a>; 2],
    policy: Policy,
    rules: rules_file::Matcher<'a>,
    /// The slip that explains a whole buffer, by side and read.
    slips: FxHashMap<(usize, usize), Option<String>>,
    /// By replayed pool, where in a slot the performance counter with each UUID is.
    counters: FxHashMap<usize, FxHashMap<[u8; 16], usize>>,
    report: Report,
}

impl<'a> Judge<'a> {
    fn new(sides: [Side<'a>; 2], replayed_on: &[Device], options: &'a Options) -> Judge<'a> {
        let model = sides[0].model;
        // Programs open devices that they only look at: the ones that count are those with results.
        let mut used: Vec<usize> = model.snapshots().map(|(_, read, _)| model.pools[read.pool].device).collect();
        used.dedup();
        if used.is_empty() {
            used.push(model.devices.len().saturating_sub(1));
        }
        let devices = |index: usize| (model.devices.get(index), replayed_on.get(index));
        let (captured_on, replayed_on) = (devices(used[0]).0, devices(used[0]).1.or(replayed_on.first()));
        let same = captured_on.zip(replayed_on).is_some_and(|(a, b)| a.same_build(b))
            && used.iter().all(|&index| !matches!(devices(index), (Some(a), Some(b)) if !a.same_build(b)));
        let policy = options.policy.unwrap_or(if same { Policy::Strict } else { Policy::Portable });
        let report = Report::new(policy, captured_on, replayed_on, options.limit);
        Judge {
            sides,
            policy,
            rules: options.rules.matcher(),
            slips: FxHashMap::default(),
            counters: FxHashMap::default(),
            report,
        }
    }

    fn finish(mut self, traces: &[(&str, &Model)]) -> Report {
        let report = &mut self.report;
        for (name, model) in traces {
            if let Some(damage) = &model.damage {
                report.damaged = true;
                report.notes.push(format!("results may be missing from {name}: {damage}"));
            }
            let unfinished = model.reads.iter().filter(|read| read.copy && read.snapshot.is_none()).count();
            if unfinished > 0 {
                report
                    .notes
                    .push(format!("{unfinished} query copies in {name} were not seen to finish and have no results"));
            }
        }
        if report.counts.total() == 0 {
            report.notes.push(format!("{} has no query results, so nothing was compared", traces[0].0));
        } else if report.compared == 0 && report.counts.total() == report.counts.matched + report.counts.tolerated {
            report.notes.push("no query had a final, defined value on both sides, so no value was compared".to_owned());
        }
        if report.error.is_none() {
            report
                .notes
                .extend(self.rules.unused().map(|line| format!("the rule on line {line} applied to no result")));
        }
        report.conclude();
        self.report
    }
}
