//! Compares what two probing replays counted, and names the first draw or dispatch on which they disagree.

mod counts;
mod place;
mod text;

use serde::Serialize;
use trace_format::execution::Execution;
use trace_format::records::{ErrorKind, ReplayError, Replayed};
use trace_format::{Error, Trace};

use crate::judge::{Policy, Verdict};
use crate::report::Driver;
pub use counts::Count;
use counts::Slack;
pub use place::Place;

/// The answer. Serializing it gives its JSON form.
#[derive(Debug, Serialize)]
pub struct Bisection {
    /// The first execution whose counts differ by more than the policy allows.
    pub first: Option<First>,
    /// The policy that was used.
    pub policy: Policy,
    /// Each driver, with the device that it ran on.
    pub drivers: [Driver; 2],
    /// Executions of draws and dispatches, by outcome.
    pub counts: Tally,
    /// Why each replay ended early, if it did.
    pub errors: [Option<ReplayError>; 2],
    /// What the user should know besides.
    pub notes: Vec<String>,
    /// Whether calls are missing from the trace.
    pub damaged: bool,
}

/// Executions by outcome.
#[derive(Debug, Default, Serialize)]
pub struct Tally {
    /// Every counter that both drivers have is equal.
    #[serde(rename = "match")]
    pub matched: u64,
    /// Some differ, as two correct drivers may.
    pub tolerated: u64,
    /// Some differ by more.
    pub mismatch: u64,
    /// No counter was measured on both.
    pub skipped: u64,
}

/// The execution that is named.
#[derive(Debug, Serialize)]
pub struct First {
    /// Number of the draw or dispatch.
    pub call: u64,
    /// The counter that differs; the samples, if they are among several.
    pub counter: &'static str,
    /// That counter on each driver.
    pub values: [u64; 2],
    /// Number of the submission that ran it.
    pub submission: u64,
    /// Number of the `vkCmdExecuteCommands` that ran it, if it is in a secondary.
    pub through: Option<u64>,
    /// Its command and its surroundings.
    #[serde(flatten)]
    pub place: Place,
    /// Every counter that differs by more than is allowed.
    pub differences: Vec<Count>,
}

/// Compares two probing replays of `trace`. With no `policy`, it is strict on one build of a driver.
pub fn bisect(
    trace: &Trace,
    mut sides: [(Replayed, Vec<Execution>); 2],
    policy: Option<Policy>,
) -> Result<Bisection, Error> {
    let key = |it: &Execution| (it.submission, it.ordinal);
    sides.iter_mut().for_each(|(_, executions)| executions.sort_unstable_by_key(key));
    let [(ours, left), (theirs, right)] = &sides;
    let devices = [ours, theirs].map(|it| it.devices.last());
    let is_same = devices[0].zip(devices[1]).is_some_and(|(a, b)| a.same_build(b));
    let policy = policy.unwrap_or(if is_same { Policy::Strict } else { Policy::Portable });
    let slack = if policy == Policy::Portable { Slack::of(trace)? } else { Slack::default() };

    let (mut tally, mut first, mut paired) = (Tally::default(), None, 0);
    for a in left {
        let Ok(b) = right.binary_search_by_key(&key(a), key).map(|at| &right[at]) else { continue };
        paired += 1;
        let (verdict, differences) = counts::compare([a, b], policy, &slack);
        *match verdict {
            Verdict::Match => &mut tally.matched,
            Verdict::Tolerated => &mut tally.tolerated,
            Verdict::Skipped => &mut tally.skipped,
            Verdict::Mismatch | Verdict::Violation => &mut tally.mismatch,
        } += 1;
        if let (None, Some(count)) = (&first, differences.first()) {
            let (counter, values, place) = (count.counter, count.values, Place::of(trace, a)?);
            let Execution { call, submission, through, .. } = *a;
            first = Some(First { call, counter, values, submission, through, place, differences });
        }
    }
    tally.skipped += (left.len() + right.len()).saturating_sub(2 * paired) as u64;

    let mut notes = Vec::new();
    for (which, (replayed, executions)) in ["first", "second"].iter().zip(&sides) {
        notes.extend(
            replayed.notes.iter().chain(&counts::shortfalls(executions)).map(|it| format!("{which} driver: {it}")),
        );
    }
    let loss = crate::overview::loss(trace.summary());
    notes.extend(loss.iter().map(ToString::to_string));
    Ok(Bisection {
        first,
        policy,
        drivers: devices.map(Driver::of),
        counts: tally,
        errors: [ours, theirs].map(|it| it.error.clone()),
        notes,
        damaged: loss.is_some(),
    })
}

impl Bisection {
    /// The exit status of `vkqtrace bisect`.
    pub fn exit_status(&self) -> u8 {
        let worst = self.errors.iter().flatten().map(|error| match error.kind {
            ErrorKind::BadTrace => 2,
            ErrorKind::Unsupported => 3,
            ErrorKind::Crash | ErrorKind::Hang | ErrorKind::DeviceLost => 4,
        });
        match worst.max() {
            Some(3) | None if self.first.is_some() => 1,
            Some(status) => status,
            None if self.counts.skipped > 0 || self.damaged => 3,
            None => 0,
        }
    }
}
