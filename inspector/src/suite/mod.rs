//! The report of a suite: many traces on many devices. Serializing a [`Suite`] gives its JSON form.

mod baseline;
mod baseline_file;
mod merge;
mod queries;
mod run;
mod shard;
#[cfg(test)]
mod tests;
mod text;

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::report::{Counts, Overall};
use crate::text::counted;
pub use baseline::{Baseline, Known};
pub use queries::Queries;
pub use run::{Problem, Run, Status};
pub use shard::{Part, Shard};

/// The version of the JSON form.
pub const FORMAT: u32 = 1;

/// One device under one driver: a column of the matrix.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Target {
    /// The name of the driver's manifest, if one was given.
    pub driver: Option<String>,
    /// The device's name, without what changes with the driver's version. Empty if the driver offered none.
    pub device: String,
    /// The full name of both.
    pub description: String,
}

/// The runs of a suite, and what they come to.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Suite {
    /// The version of this form.
    pub suite_format: u32,
    /// What it comes to.
    pub verdict: Overall,
    /// Slots by verdict, over all runs.
    pub counts: Counts,
    /// Runs by status.
    pub statuses: BTreeMap<Status, u64>,
    /// Which part of the traces this is, unless it is all of them.
    pub shard: Option<Part>,
    /// The shards that a merge did not get.
    pub missing_shards: Vec<u32>,
    /// The devices.
    pub targets: Vec<Target>,
    /// By trace, and then by target.
    pub runs: Vec<Run>,
    /// What the user should know.
    pub notes: Vec<String>,
}

impl Suite {
    /// The report on these runs, with no baseline.
    pub fn new(targets: Vec<Target>, runs: Vec<Run>, shard: Option<Part>) -> Suite {
        let mut suite = Suite {
            suite_format: FORMAT,
            verdict: Overall::Incomplete,
            counts: Counts::default(),
            statuses: BTreeMap::new(),
            shard,
            missing_shards: Vec::new(),
            targets,
            runs,
            notes: Vec::new(),
        };
        suite.conclude();
        suite
    }

    /// Works out the statuses, the totals and the verdict from the runs.
    fn conclude(&mut self) {
        self.runs.sort_by(|a, b| (&a.trace, a.target).cmp(&(&b.trace, b.target)));
        (self.counts, self.statuses) = Default::default();
        for run in &mut self.runs {
            run.conclude();
            *self.statuses.entry(run.status).or_default() += 1;
            let (all, one) = (&mut self.counts, run.counts);
            all.matched = all.matched.saturating_add(one.matched);
            all.tolerated = all.tolerated.saturating_add(one.tolerated);
            all.mismatch = all.mismatch.saturating_add(one.mismatch);
            all.violation = all.violation.saturating_add(one.violation);
            all.skipped = all.skipped.saturating_add(one.skipped);
        }
        self.verdict = match self.exit_status() {
            0 => Overall::Pass,
            1 => Overall::Fail,
            3 => Overall::Incomplete,
            _ => Overall::Error,
        };
    }

    /// The exit status: that of the worst run.
    pub fn exit_status(&self) -> u8 {
        match self.runs.iter().map(|run| run.status).max().map_or(0, Status::exit_status) {
            0 if self.compared_nothing() || !self.missing_shards.is_empty() => 3,
            status => status,
        }
    }

    /// A shard may draw only traces without results, so that is held against the whole suite alone.
    fn compared_nothing(&self) -> bool {
        self.shard.is_none() && !self.runs.iter().any(Run::judged_something)
    }

    /// The notes, and what else the verdict does not say.
    pub fn remarks(&self) -> Vec<String> {
        let mut remarks = self.notes.clone();
        if !self.missing_shards.is_empty() {
            let missing: Queries = self.missing_shards.iter().copied().collect();
            remarks.push(format!("traces are missing: there is no report of shard {missing}"));
        }
        if self.runs.is_empty() && self.shard.is_some() {
            remarks.push("this shard has no trace, since there are more shards than traces".to_owned());
        } else if self.compared_nothing() {
            remarks.push("no run compared a query result".to_owned());
        } else if let Some(&empty) = self.statuses.get(&Status::Empty) {
            remarks.push(format!("{} ran to the end and compared no query result", counted(empty, "run")));
        }
        let fixed = self.runs.iter().map(|run| run.fixed.len() as u64).sum();
        if fixed > 0 {
            remarks.push(format!("{} fixed; --write-baseline updates the baseline", counted(fixed, "known finding")));
        }
        remarks
    }

    /// A name for each target: as short as tells it from the others.
    pub fn columns(&self) -> Vec<String> {
        let mut devices: FxHashMap<&str, usize> = FxHashMap::default();
        self.targets.iter().filter_map(|it| it.driver.as_deref()).for_each(|it| *devices.entry(it).or_default() += 1);
        let name = |target: &Target| match target.driver.as_deref() {
            None if target.device.is_empty() => "no device".to_owned(),
            None => target.device.clone(),
            Some(driver) if devices[driver] == 1 => driver.to_owned(),
            Some(driver) => format!("{driver}: {}", target.device),
        };
        self.targets.iter().map(name).collect()
    }

    /// For each trace its name, and its run on each target.
    pub fn rows(&self) -> impl Iterator<Item = (&str, Vec<Option<&Run>>)> {
        self.runs.chunk_by(|a, b| a.trace == b.trace).map(|runs| {
            let mut cells = vec![None; self.targets.len()];
            runs.iter().for_each(|run| cells[run.target] = Some(run));
            (&*runs[0].trace, cells)
        })
    }

    /// The runs by status in words, such as "6 runs: 5 pass, 1 fail".
    pub fn summary(&self) -> String {
        let parts: Vec<_> = self.statuses.iter().map(|(status, count)| format!("{count} {}", status.name())).collect();
        let shard = self.shard.as_ref().map(|it| format!(" (shard {}/{})", it.index, it.of)).unwrap_or_default();
        let colon = if parts.is_empty() { "" } else { ": " };
        format!("{}{colon}{}{shard}", counted(self.runs.len() as u64, "run"), parts.join(", "))
    }
}
