//! One trace on one device, boiled down so that a suite can hold thousands.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};
use trace_format::records::{ErrorKind, ReplayError};

use super::{Known, Queries};
use crate::judge::{Verdict, rule};
use crate::report::{Counts, Finding, Report, Which};
use crate::text::counted;

/// The problems that are no rule's finding, by the names that they have in place of a rule's.
pub(super) const ENDINGS: [&str; 5] = ["damaged", "unsupported", "device-lost", "hang", "crash"];

/// What one run comes to, from best to worst.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Status {
    /// Results were compared, and nothing is wrong.
    Pass,
    /// All that is wrong is in the baseline.
    Known,
    /// It ran to the end, and there was no result to compare.
    Empty,
    /// Some results could not be compared, or the trace is damaged.
    Incomplete,
    /// The device cannot run the trace.
    Unsupported,
    /// The trace cannot be read or replayed.
    #[default]
    Unreadable,
    /// There is a mismatch or a violation.
    Fail,
    /// The driver lost the device.
    DeviceLost,
    /// The driver hung.
    Hang,
    /// The driver crashed.
    Crash,
}

impl Status {
    /// Its name in output.
    pub fn name(self) -> &'static str {
        match self {
            Status::Pass => "pass",
            Status::Known => "known",
            Status::Empty => "empty",
            Status::Incomplete => "incomplete",
            Status::Unsupported => "unsupported",
            Status::Unreadable => "unreadable",
            Status::Fail => "fail",
            Status::DeviceLost => "device-lost",
            Status::Hang => "hang",
            Status::Crash => "crash",
        }
    }

    /// The exit status of a suite whose worst run this is.
    pub fn exit_status(self) -> u8 {
        match self {
            Status::Pass | Status::Known | Status::Empty => 0,
            Status::Fail => 1,
            Status::Unreadable => 2,
            Status::Incomplete | Status::Unsupported => 3,
            Status::DeviceLost | Status::Hang | Status::Crash => 4,
        }
    }
}

/// What keeps a run from passing: all findings of one rule on one side in one pool, or the way in which it ended.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Problem {
    /// What it makes of the run, unless it is known.
    pub status: Status,
    /// The rule, or a word such as `crash`.
    pub rule: String,
    /// The side at fault.
    pub side: Option<Which>,
    /// The pool, such as `QueryPool#1`.
    pub pool: Option<String>,
    /// The pool's debug name.
    pub pool_name: Option<String>,
    /// The slots with such a finding.
    pub queries: Queries,
    /// How many findings there are.
    pub count: u64,
    /// The readback of the first.
    pub readback: Option<u64>,
    /// The call of the first, or the one at which the run ended.
    pub call: Option<u64>,
    /// That call's command.
    pub command: Option<String>,
    /// The message of the first.
    pub message: String,
    /// Whether the baseline has it.
    pub known: bool,
}

impl Problem {
    fn ending(status: Status, rule: &str, message: String) -> Problem {
        Problem {
            status,
            rule: rule.to_owned(),
            side: None,
            pool: None,
            pool_name: None,
            queries: Queries::default(),
            count: 1,
            readback: None,
            call: None,
            command: None,
            message,
            known: false,
        }
    }

    pub(crate) fn of_error(error: &ReplayError) -> Problem {
        let status = match error.kind {
            ErrorKind::Unsupported => Status::Unsupported,
            ErrorKind::Crash => Status::Crash,
            ErrorKind::Hang => Status::Hang,
            ErrorKind::DeviceLost => Status::DeviceLost,
            ErrorKind::BadTrace => Status::Unreadable,
        };
        let ending = Problem::ending(status, status.name(), error.message.clone());
        Problem { call: error.call, command: error.command.clone(), ..ending }
    }

    fn of_findings(findings: &[&Finding]) -> Problem {
        let first = findings[0];
        let status = if first.verdict == Verdict::Skipped { Status::Incomplete } else { Status::Fail };
        Problem {
            side: Some(first.side),
            pool: Some(first.pool.clone()),
            pool_name: first.pool_name.clone(),
            queries: findings.iter().map(|finding| finding.query).collect(),
            count: findings.len() as u64,
            readback: Some(first.readback),
            call: Some(first.call),
            command: Some(first.command.to_owned()),
            ..Problem::ending(status, first.rule.name, first.message.clone())
        }
    }
}

/// One line that says which rule, and where. Names in it are not escaped.
impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", self.rule)?;
        if let Some(pool) = &self.pool {
            let name = self.pool_name.as_ref().map(|name| format!(" \"{name}\"")).unwrap_or_default();
            write!(f, " in {pool}{name}, {}: {}", self.queries.in_words(), counted(self.count, "finding"))?;
        }
        let first = if self.count > 1 { ", the first" } else { "" };
        self.call.iter().try_for_each(|call| write!(f, "{first} at call {call}"))?;
        self.command.iter().try_for_each(|command| write!(f, ", {command}"))
    }
}

/// One trace on one target.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Run {
    /// The trace's name in the suite.
    pub trace: String,
    /// Its file.
    pub path: String,
    /// Index in the suite's targets.
    pub target: usize,
    /// What it comes to.
    pub status: Status,
    /// Slots by verdict.
    pub counts: Counts,
    /// Slots that had a final, defined result on both sides.
    pub compared: u64,
    /// How long it took.
    pub seconds: f64,
    /// What is wrong, worst first.
    pub problems: Vec<Problem>,
    /// The entries of the baseline that it no longer needs, or needs less of.
    pub fixed: Vec<Known>,
    /// The replay's notes.
    pub notes: Vec<String>,
    /// The end of what the driver printed, if there are problems.
    pub log: String,
    /// A command line that repeats it.
    pub command: String,
}

impl Run {
    /// Sums up a report. Problems are counted from its findings, so it should list all that are worse than tolerated.
    pub fn of(report: &Report) -> Run {
        let mut groups: BTreeMap<_, Vec<&Finding>> = BTreeMap::new();
        // What a replay never reached is part of its ending.
        let mildest = if report.error.is_some() { Verdict::Mismatch } else { Verdict::Skipped };
        for finding in report.findings.iter().filter(|finding| finding.verdict >= mildest) {
            let key = (finding.rule.name, finding.side as u8, finding.pool.len(), &finding.pool);
            groups.entry(key).or_default().push(finding);
        }
        let mut problems: Vec<Problem> = groups.values().map(|findings| Problem::of_findings(findings)).collect();
        problems.extend(report.error.as_ref().map(Problem::of_error));
        if report.damaged {
            let message = "calls are missing from the trace; `vkqtrace info` says why".to_owned();
            problems.push(Problem::ending(Status::Incomplete, "damaged", message));
        }
        problems.sort_by_key(|problem| std::cmp::Reverse(problem.status));
        let (counts, compared, notes) = (report.counts, report.compared, report.notes.clone());
        let mut run = Run { counts, compared, problems, notes, ..Run::default() };
        run.conclude();
        run
    }

    /// A run that gave no report.
    pub fn unreadable(message: String) -> Run {
        let status = Status::Unreadable;
        Run { status, problems: vec![Problem::ending(status, status.name(), message)], ..Run::default() }
    }

    pub(super) fn conclude(&mut self) {
        let worst = self.problems.iter().map(|it| if it.known { Status::Known } else { it.status }).max();
        self.status = worst.unwrap_or(if self.judged_something() { Status::Pass } else { Status::Empty });
    }

    pub(super) fn judged_something(&self) -> bool {
        self.compared > 0 || self.counts.mismatch > 0 || self.counts.violation > 0
    }

    /// The pools whose results it did not all see, or `None` if that may be any pool.
    pub(super) fn unseen_pools(&self) -> Option<Vec<&str>> {
        let unseen = self.problems.iter().filter(|it| it.pool.is_none() || it.rule == rule::MISSING.name);
        unseen.map(|problem| problem.pool.as_deref()).collect()
    }
}
