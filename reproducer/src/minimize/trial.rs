//! Replays a trace, and puts what came of it in terms that a cut does not change.

use std::collections::BTreeSet;
use std::path::Path;

use inspector::judge::{Options, Verdict, judge_replay, rule};
use inspector::layout::Buffer;
use inspector::model::{Model, Read, State};
use inspector::report::{Finding, Report, Which};
use rustc_hash::{FxHashMap, FxHashSet};
use trace_format::records::{Replayed, Snapshot};

use super::write::Key;

/// Which driver a trial runs on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum On {
    /// The one that shows the finding.
    Tested,
    /// That one, under the validation layer.
    Validated,
    /// One that may agree with the capture.
    Reference,
}

/// Runs the replays that a search asks for.
pub trait Replayer {
    /// Replays the trace at `path`, whose model is `model`. An error ends the search.
    fn replay(&mut self, path: &Path, model: &Model, on: On) -> Result<Replayed, String>;
}

/// A finding, by the readback of the original trace, its slot, its rule and its side.
pub type Mark = (Key, u32, &'static str, u8);

/// By the readback of the original trace and slot, the values that were written.
pub type Values = FxHashMap<(Key, u32), Vec<Option<u64>>>;

pub struct Outcome {
    pub report: Report,
    /// The findings that fail a run, leave it incomplete or blame the program.
    pub marks: FxHashSet<Mark>,
    /// Of the slots whose values were final at capture: those, and the replayed ones.
    pub values: [Values; 2],
}

pub fn fails(finding: &Finding) -> bool {
    finding.verdict >= Verdict::Mismatch
}

pub fn mark(key: Key, finding: &Finding) -> Mark {
    (key, finding.query, finding.rule.name, finding.side as u8)
}

/// The read that a finding is about.
pub fn read_of<'a>(model: &'a Model, finding: &Finding) -> &'a Read {
    &model.reads[model.readbacks[finding.readback as usize]]
}

impl Outcome {
    /// `original` gives the key that a readback had in the original trace.
    pub fn of(model: &Model, replayed: &Replayed, judging: &Options, original: impl Fn(Key) -> Key) -> Outcome {
        let report = judge_replay(model, replayed, judging);
        let is_bad = |it: &&Finding| it.verdict >= Verdict::Skipped || it.rule == &rule::UNDEFINED;
        let marks =
            report.findings.iter().filter(is_bad).map(|it| mark(original(read_of(model, it).key), it)).collect();
        let snapshots: FxHashMap<Key, &Snapshot> =
            replayed.readbacks.iter().map(|it| ((it.call, it.ordinal), &it.snapshot)).collect();
        let mut values = [Values::default(), Values::default()];
        for (_, read, snapshot) in model.snapshots() {
            let pool = &model.pools[read.pool];
            let Some(captured) = Buffer::new(pool, read, snapshot).ok().filter(|_| !crate::is_measured(pool.kind))
            else {
                continue;
            };
            let replayed = snapshots.get(&read.key).and_then(|it| Buffer::new(pool, read, it).ok());
            for slot in (0..captured.slots())
                .filter(|slot| captured.available(*slot) != Some(false) && captured.values_touched(*slot))
            {
                let place = (original(read.key), read.request.first.saturating_add(slot as u32));
                for (side, buffer) in values.iter_mut().zip([Some(captured), replayed]) {
                    side.insert(place, (0..captured.values).map(|index| buffer?.word(slot, index)).collect());
                }
            }
        }
        Outcome { report, marks, values }
    }

    /// Whether this driver's values stand for the captured ones, so that a cut which keeps them keeps those.
    pub fn vouches(&self) -> bool {
        let is_sound = |it: &Finding| it.verdict < Verdict::Skipped;
        self.report.error.is_none() && (self.values[0] == self.values[1] || self.report.findings.iter().all(is_sound))
    }

    /// Whether each replayed value is what it was in `earlier`.
    pub fn repeats(&self, earlier: &Outcome) -> bool {
        self.report.error.is_none()
            && self.values[1].iter().all(|(place, values)| earlier.values[1].get(place) == Some(values))
    }

    /// Whether the capture breaks the specification in this readback.
    pub fn blames_capture(&self, readback: u64) -> bool {
        self.report
            .findings
            .iter()
            .any(|it| it.readback == readback && it.verdict == Verdict::Violation && it.side != Which::Replayed)
    }
}

/// Whether a cut has left a read as sure of each slot as it was.
pub fn is_as_sure(cut: &Read, original: &Read) -> bool {
    let skipped = cut.request.first.saturating_sub(original.request.first) as usize;
    cut.slots.iter().zip(original.slots.iter().skip(skipped)).all(|(now, then)| {
        (now.state != State::Racing || then.state == State::Racing)
            && (then.may_be_stale() || !now.may_be_stale())
            && now.latest.is_some() == then.latest.is_some()
    })
}

/// The names of the validation layer's errors, or `None` if it did not run.
pub fn validation_errors(replayed: &Replayed) -> Option<BTreeSet<String>> {
    let name = |note: &str| {
        let mut words = note.split(|letter: char| !letter.is_ascii_alphanumeric() && !"-_".contains(letter));
        words
            .find(|word| word.starts_with("VUID-") || word.starts_with("UNASSIGNED-"))
            .unwrap_or("an error with no name")
            .to_owned()
    };
    let errors = replayed.notes.iter().filter(|note| note.starts_with("validation error"));
    (!replayed.devices.is_empty()).then(|| errors.map(|note| name(note)).collect())
}
