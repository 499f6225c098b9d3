//! The report of a `replay` or a `diff`. Serializing a [`Report`] gives its JSON form.

mod finding;
mod html;
mod junit;
mod repeat;
mod text;

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use trace_format::records::{Device, ErrorKind, ReplayError};

use crate::judge::rule::Rule;
use crate::judge::{Policy, Verdict};
use crate::model::{Issue, Label, Pool};
pub use finding::{Difference, Finding, Issued, Which, Word};
pub use repeat::{Repeated, Repeats, Unstable};
pub use text::TextStyle;

/// What a run comes to as a whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Overall {
    /// Nothing is wrong.
    Pass,
    /// There is a mismatch or a violation.
    Fail,
    /// Nothing that was compared is wrong, but not everything was.
    Incomplete,
    /// The replay did not run to the end.
    Error,
}

/// The verdicts on one trace.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    /// What it comes to.
    pub verdict: Overall,
    /// The policy that was used.
    pub policy: Policy,
    /// The device of the trace.
    pub captured_on: Driver,
    /// The device of the replay, or of the second trace.
    pub replayed_on: Driver,
    /// Slots by verdict.
    pub counts: Counts,
    /// Everything but matches, up to `limit` for each rule and verdict.
    pub findings: Vec<Finding>,
    /// Why the replay ended early.
    pub error: Option<ReplayError>,
    /// For a `diff`, where the calls of the two traces first part.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parting: Option<crate::parting::Parting>,
    /// What the user should know and is no finding.
    pub notes: Vec<String>,
    /// Whether a trace is cut or corrupt.
    pub damaged: bool,
    /// Slots that had a final, defined result on both sides.
    pub compared: u64,
    /// Findings kept for each rule and verdict, and intervals kept.
    pub limit: usize,
    /// By rule, the findings that were left out.
    pub omitted: BTreeMap<&'static str, u64>,
    /// All measured intervals together.
    pub time: Time,
    /// The first `limit` of them.
    pub intervals: Vec<Interval>,
    /// What the other runs of `--repeat` did.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub repeat: Option<Repeated>,
    /// Whether the replay gave any readback.
    #[serde(skip)]
    pub(crate) ran: bool,
    #[serde(skip)]
    seen: FxHashMap<(Verdict, &'static str), usize>,
}

/// A device and its driver. Both are empty where no device was opened.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Driver {
    /// The device's name.
    pub name: String,
    /// The driver's name and version.
    pub driver: String,
}

impl Driver {
    pub(crate) fn of(device: Option<&Device>) -> Driver {
        device.map(|it| Driver { name: it.name.clone(), driver: it.driver.clone() }).unwrap_or_default()
    }
}

/// Slots by verdict.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "one for each verdict")]
pub struct Counts {
    #[serde(rename = "match")]
    pub matched: u64,
    pub tolerated: u64,
    pub mismatch: u64,
    pub violation: u64,
    pub skipped: u64,
}

impl Counts {
    /// All slots.
    pub fn total(&self) -> u64 {
        self.matched + self.tolerated + self.mismatch + self.violation + self.skipped
    }

    pub(crate) fn add(&mut self, verdict: Verdict, slots: usize) {
        *match verdict {
            Verdict::Match => &mut self.matched,
            Verdict::Tolerated => &mut self.tolerated,
            Verdict::Mismatch => &mut self.mismatch,
            Verdict::Violation => &mut self.violation,
            Verdict::Skipped => &mut self.skipped,
        } += slots as u64;
    }
}

/// The time from one timestamp to the next in its batch, or inside an elapsed-time query.
#[derive(Clone, Debug, Serialize)]
pub struct Interval {
    /// The pool of the query that ends it.
    pub pool: String,
    /// That query.
    pub query: u32,
    /// The calls that start and end it.
    pub calls: [u64; 2],
    /// The frame that ran it.
    pub frame: u64,
    /// The innermost debug label around it.
    pub label: Option<String>,
    /// Its length at capture.
    pub captured_ns: f64,
    /// Its length at replay.
    pub replayed_ns: f64,
}

/// The sum of some intervals.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Time {
    /// How many there are.
    pub intervals: u64,
    /// Their length at capture.
    pub captured_ns: f64,
    /// Their length at replay.
    pub replayed_ns: f64,
}

impl Report {
    pub(crate) fn new(
        policy: Policy,
        captured_on: Option<&Device>,
        replayed_on: Option<&Device>,
        limit: usize,
    ) -> Report {
        Report {
            verdict: Overall::Incomplete,
            policy,
            captured_on: Driver::of(captured_on),
            replayed_on: Driver::of(replayed_on),
            counts: Counts::default(),
            findings: Vec::new(),
            error: None,
            parting: None,
            notes: Vec::new(),
            damaged: false,
            compared: 0,
            limit,
            omitted: BTreeMap::new(),
            time: Time::default(),
            intervals: Vec::new(),
            repeat: None,
            ran: true,
            seen: FxHashMap::default(),
        }
    }

    /// The exit status of the command that made it.
    pub fn exit_status(&self) -> u8 {
        match (self.error.as_ref().map(|error| error.kind), self.verdict) {
            (Some(ErrorKind::BadTrace), _) => 2,
            (Some(ErrorKind::Crash | ErrorKind::Hang | ErrorKind::DeviceLost), _) => 4,
            (Some(ErrorKind::Unsupported), _) if self.ran && self.has_failures() => 1,
            (Some(ErrorKind::Unsupported), _) | (None, Overall::Incomplete | Overall::Error) => 3,
            (None, Overall::Fail) => 1,
            (None, Overall::Pass) => 0,
        }
    }

    /// Works out `verdict` from the rest. Call it again after changing `counts` or `error`.
    pub fn conclude(&mut self) {
        self.verdict = if self.error.is_some() {
            Overall::Error
        } else if self.has_failures() {
            Overall::Fail
        } else if self.counts.skipped > 0 || self.damaged {
            Overall::Incomplete
        } else {
            Overall::Pass
        };
    }

    fn has_failures(&self) -> bool {
        self.counts.mismatch + self.counts.violation > 0
    }

    /// Counts a finding, and returns whether it is to be kept.
    pub(crate) fn has_room(&mut self, verdict: Verdict, rule: &'static Rule) -> bool {
        let seen = self.seen.entry((verdict, rule.name)).or_default();
        *seen += 1;
        if *seen > self.limit {
            *self.omitted.entry(rule.name).or_default() += 1;
        }
        *seen <= self.limit
    }

    pub(crate) fn add_interval(
        &mut self,
        pool: &Pool,
        from: &Issue,
        to: &Issue,
        label: Option<&Label>,
        times: [f64; 2],
    ) {
        let [captured_ns, replayed_ns] = times;
        self.time.intervals += 1;
        self.time.captured_ns += captured_ns;
        self.time.replayed_ns += replayed_ns;
        if self.intervals.len() < self.limit {
            self.intervals.push(Interval {
                pool: pool.name.clone(),
                query: to.query,
                calls: [from.begin, to.end],
                frame: to.batch.frame,
                label: label.map(|label| label.name.to_string()),
                captured_ns,
                replayed_ns,
            });
        }
    }
}
