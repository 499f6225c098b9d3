//! Writes lint's findings, for a person or for a script.

use std::io::{self, Write};

use serde_json::json;

use super::{Finding, Report, Severity};
use crate::text::{counted, quoted, shortened};

/// Findings of one rule that text shows, since a mistake in a frame recurs in every frame.
const SHOWN: usize = 3;

impl Report {
    /// What is wrong and with which pool. Its debug name is escaped.
    pub fn message(&self, finding: &Finding) -> String {
        match finding.pool.and_then(|index| self.pools.get(index)) {
            Some((name, Some(label))) => format!("{name} {}: {}", quoted(&shortened(label)), finding.detail),
            Some((name, None)) => format!("{name}: {}", finding.detail),
            None => finding.detail.clone(),
        }
    }

    /// Writes a JSON object for each finding, a line each.
    pub fn write_json(&self, out: &mut dyn Write) -> io::Result<()> {
        for finding in &self.findings {
            let line = json!({
                "severity": finding.rule.severity().name(),
                "rule": finding.rule.name(),
                "vuid": finding.vuid,
                "call": finding.call,
                "command": finding.command,
                "pool": finding.pool.and_then(|index| self.pools.get(index)).map(|(name, _)| name),
                "message": self.message(finding),
            });
            writeln!(out, "{line}")?;
        }
        Ok(())
    }

    /// Writes the findings by rule, errors first, and then the totals. Unless `all`, only each rule's first few.
    pub fn write_text(&self, out: &mut dyn Write, all: bool) -> io::Result<()> {
        let mut rules: Vec<_> = self.counts.iter().collect();
        rules.sort_by_key(|(rule, _)| rule.severity());
        for (&rule, &count) in rules {
            let own = self.findings.iter().filter(|finding| finding.rule == rule);
            let mut shown = 0;
            for finding in own.take(if all { usize::MAX } else { SHOWN }) {
                let Finding { call, command, vuid, .. } = finding;
                let vuid = vuid.as_ref().map_or_else(String::new, |vuid| format!("  ({vuid})"));
                writeln!(out, "{:<9}{}  call {call}, {command}{vuid}", rule.severity().name(), rule.name())?;
                writeln!(out, "{:9}{}", "", self.message(finding))?;
                shown += 1;
            }
            if count > shown {
                writeln!(
                    out,
                    "{:9}and {} more of this rule{}",
                    "",
                    count - shown,
                    if all { "" } else { "; see --all" }
                )?;
            }
            writeln!(out, "{:9}fix: {}\n", "", rule.remedy())?;
        }
        if self.query_calls == 0 && self.counts.is_empty() {
            return writeln!(out, "nothing to check: the trace has no queries");
        }
        let (errors, warnings) = (self.count(Severity::Error), self.count(Severity::Warning));
        let calls = counted(self.query_calls, "query call");
        writeln!(out, "{} and {} in {calls}", counted(errors, "error"), counted(warnings, "warning"))
    }
}
