//! What lint found.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;
use trace_format::api::Command;

use super::{Rule, Severity};

/// Findings that are kept for each rule. The rest are only counted.
pub const KEPT_FOR_A_RULE: u64 = 10_000;

/// One mistake of one call.
#[derive(Clone, Debug)]
pub struct Finding {
    /// The rule that it breaks.
    pub rule: Rule,
    /// The specification's ID for it, where there is one.
    pub vuid: Option<String>,
    /// Number of the call. For a command, this is the call that recorded it.
    pub call: u64,
    /// That call's command.
    pub command: &'static str,
    /// Index of the pool in [`Report::pools`].
    pub pool: Option<usize>,
    /// What is wrong, without the pool's name.
    pub detail: String,
}

/// All that lint found in a trace.
#[derive(Debug, Default)]
pub struct Report {
    /// In the order of their calls.
    pub findings: Vec<Finding>,
    /// How many each rule found, whether kept or not.
    pub counts: BTreeMap<Rule, u64>,
    /// Each pool's name and debug name.
    pub pools: Vec<(String, Option<String>)>,
    /// How many calls name a query pool.
    pub query_calls: u64,
}

impl Report {
    /// How many findings have this severity.
    pub fn count(&self, severity: Severity) -> u64 {
        self.counts.iter().filter(|(rule, _)| rule.severity() == severity).map(|(_, count)| count).sum()
    }
}

/// Collects findings about the call in hand.
pub(super) struct Sink {
    pub report: Report,
    pub call: u64,
    pub command: &'static Command,
    /// The pool that the call concerns.
    pub pool: Option<usize>,
    made: FxHashSet<(u64, Rule)>,
}

impl Default for Sink {
    fn default() -> Self {
        Sink { report: Report::default(), call: 0, command: Command::of(0), pool: None, made: FxHashSet::default() }
    }
}

impl Sink {
    /// Whether a call already has a finding of this rule.
    pub fn has(&self, call: u64, rule: Rule) -> bool {
        self.made.contains(&(call, rule))
    }

    /// Adds a finding, with the rule's first VUID for this command.
    pub fn flag(&mut self, rule: Rule, detail: impl Into<String>) {
        self.add(rule, |_| true, detail.into());
    }

    /// Adds a finding with the VUID for this command that ends in one of `ends`, which are separated by spaces.
    pub fn flag_as(&mut self, rule: Rule, ends: &str, detail: impl Into<String>) {
        self.add(rule, |vuid| ends.split_whitespace().any(|end| vuid.ends_with(end)), detail.into());
    }

    fn add(&mut self, rule: Rule, wanted: impl Fn(&str) -> bool, detail: String) {
        self.made.insert((self.call, rule));
        let count = self.report.counts.entry(rule).or_default();
        *count += 1;
        if *count <= KEPT_FOR_A_RULE {
            // A structure's VUID can come from any command that takes it.
            let command = Command::of(self.command.canonical()).name;
            let vuid = rule.vuids().find(|(page, end)| (*page == command || page.starts_with("Vk")) && wanted(end));
            let vuid = vuid.map(|(page, end)| format!("VUID-{page}-{end}"));
            let (call, command, pool) = (self.call, self.command.name, self.pool);
            self.report.findings.push(Finding { rule, vuid, call, command, pool, detail });
        }
    }
}
