//! The findings of a report, grouped by rule.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use maud::{Markup, html};
use trace_format::Trace;

use super::{filter, grouped, word};
use crate::dump::{Excerpt, excerpts};
use crate::judge::Verdict;
use crate::layout::Number;
use crate::report::{Finding, Report, Word};
use crate::text::{printable, quoted};

/// Findings shown for each rule and verdict, even with `--all`.
const SHOWN: usize = 100;
/// Values of a slot that fit in its heading.
const VALUES: usize = 4;

pub(super) fn section(report: &Report, trace: &Trace) -> Markup {
    let mut groups: BTreeMap<_, Vec<&Finding>> = BTreeMap::new();
    for finding in &report.findings {
        let group = groups.entry((Reverse(finding.verdict), finding.rule.name)).or_default();
        group.extend((group.len() < SHOWN).then_some(finding));
    }
    let all: Vec<&Finding> = groups.values().flatten().copied().collect();
    // The verdicts stand even if the calls behind them cannot be listed.
    let mut excerpts = excerpts(trace, &all).unwrap_or_default().into_iter();
    let mut verdicts: Vec<_> = all.iter().map(|finding| word(finding.verdict).0).collect();
    verdicts.dedup();
    html! { @if !all.is_empty() { section #findings {
        h2 { "Findings" }
        (filter("Filter by rule, pool, label or call", verdicts.into_iter()))
        @for (number, (&(Reverse(verdict), rule), group)) in groups.iter().enumerate() {
            @let total = report.seen.get(&(verdict, rule)).copied().unwrap_or(0).max(group.len());
            @let fails = verdict >= Verdict::Mismatch;
            details.group open[fails] {
                summary {
                    span.tag.(word(verdict).1) { (word(verdict).0) } " " code { b { (rule) } }
                    span.dim { " × " (grouped(total as u64)) }
                    div.dim { (group[0].rule.summary.replace('`', "")) }
                }
                div.list { @for (index, finding) in group.iter().enumerate() {
                    (item(finding, &excerpts.next().unwrap_or_default(), fails && number == 0 && index == 0))
                } }
                @if total > group.len() {
                    p.more.dim { "These are the first " (group.len()) ". " code { "--all --json" } " lists every one." }
                }
            }
        }
    } } }
}

fn list(numbers: &[Number], most: usize) -> String {
    let shown = numbers.iter().take(most).map(Number::to_string).chain(numbers.get(most).map(|_| "…".to_owned()));
    if numbers.is_empty() { "none".to_owned() } else { shown.collect::<Vec<_>>().join(", ") }
}

fn item(finding: &Finding, excerpt: &Excerpt, open: bool) -> Markup {
    let issued = finding.issued.as_ref();
    html! { details.item data-kind=(word(finding.verdict).0) data-also=(finding.rule.name) open[open] {
        summary {
            span {
                b { (finding.pool) }
                @if let Some(name) = &finding.pool_name { " " (quoted(name)) }
                ", query " (finding.query)
                span.dim {
                    @if let Some(label) = issued.and_then(|it| it.label.as_ref()) { " under " (quoted(label)) }
                    @if let Some(issued) = issued { " · frame " (issued.frame) }
                    " · readback " (finding.readback) " "
                }
            }
            code { (list(&finding.captured, VALUES)) " → " (list(&finding.replayed, VALUES)) }
        }
        p { (printable(&finding.message)) }
        @if finding.captured.len().max(finding.replayed.len()) > VALUES {
            p { "Captured " code { (list(&finding.captured, 64)) } br; "Replayed " code { (list(&finding.replayed, 64)) } }
        }
        @if finding.differences.len() > 1 { table.values {
            tr { th { "Counter" } th { "Captured" } th { "Replayed" } th { "Allowed" } }
            @for it in finding.differences.iter().take(64) { tr {
                td.(word(it.verdict).1) { (printable(&it.counter)) }
                td { (it.captured) } td { (it.replayed) } td { (it.allowed) }
            } }
        } }
        @if !finding.words.is_empty() { (map(&finding.words)) }
        p.dim {
            "Read by call " (finding.call) ", " (finding.command) "(" (finding.flags.join(" | ")) ")"
            @if issued.is_none() { "; the query was not issued" }
        }
        @if !excerpt.calls.is_empty() { table.calls { @for (number, text) in &excerpt.calls {
            tr { th { (number) } td { (printable(text)) } }
            @if excerpt.cut_after == Some(*number) { tr { th { "⋮" } td.dim { "more calls inside the query" } } }
        } } }
    } }
}

/// The words of a result buffer around a layout finding.
fn map(words: &[Word]) -> Markup {
    html! { table.values.words {
        tr { th { "Byte" } th { "Expected" } th { "Actual" } }
        @for word in words { tr.wrong[word.wrong] {
            td { (word.offset) }
            td { (printable(&word.expected)) }
            td { (printable(&word.actual)) @if word.wrong { b { " ← wrong" } } }
        } }
    } }
}
