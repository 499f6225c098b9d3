//! Reports as one HTML file that needs nothing else. `maud` escapes all that is not written here.
//!
//! The page is drawn here and its script only filters, so its size is bounded whatever the number of results.

mod findings;
mod matrix;
mod plots;
mod timeline;

use std::io::{self, Write};

use maud::{DOCTYPE, Markup, PreEscaped, html};
use trace_format::Trace;

use super::{Counts, Driver, Overall, Report};
use crate::judge::{Charts, Verdict};
use crate::text::{printable, printable_lines};
use crate::tone::Tone;

/// The page may load nothing at all.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'";

fn page(out: &mut dyn Write, verdict: Overall, subject: &str, summary: &str, body: Markup) -> io::Result<()> {
    let (word, tone) = verdict.headline();
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                title { (word) " " (printable(subject)) " · vkqtrace" }
                style { (PreEscaped(include_str!("report.css"))) }
            }
            body {
                header {
                    h1 { span.verdict.(tone.class()) { (word) } " " (printable(subject)) }
                    p.dim { (summary) }
                }
                main { (body) }
                footer.dim { "vkqtrace " (env!("CARGO_PKG_VERSION")) }
                script { (PreEscaped(include_str!("report.js"))) }
            }
        }
    };
    writeln!(out, "{}", page.0)
}

/// A count with its thousands set apart.
fn grouped(count: u64) -> String {
    match count {
        ..1000 => count.to_string(),
        _ => format!("{},{:03}", grouped(count / 1000), count % 1000),
    }
}

/// A verdict's name and its class.
fn word(verdict: Verdict) -> (&'static str, &'static str) {
    let name = match verdict {
        Verdict::Match => "match",
        Verdict::Tolerated => "tolerated",
        Verdict::Skipped => "skipped",
        Verdict::Mismatch => "mismatch",
        Verdict::Violation => "violation",
    };
    (name, Tone::of_verdict(verdict).class())
}

fn counts(counts: Counts) -> Markup {
    let Counts { matched, tolerated, mismatch, violation, skipped } = counts;
    let all = [
        (matched, Verdict::Match),
        (tolerated, Verdict::Tolerated),
        (mismatch, Verdict::Mismatch),
        (violation, Verdict::Violation),
        (skipped, Verdict::Skipped),
    ];
    html! { ul.counts { @for (count, verdict) in all {
        @let (word, tone) = word(verdict);
        li.(if count == 0 { "dim" } else { tone }) { b { (grouped(count)) } " " (word) }
    } } }
}

fn notes(notes: &[String]) -> Markup {
    html! { @if !notes.is_empty() { ul.notes { @for note in notes { li { (printable(note)) } } } } }
}

/// The controls that hide those elements of class `item` that lack the text, or whose `data-kind` is unticked.
fn filter<'a>(hint: &str, kinds: impl Iterator<Item = &'a str>) -> Markup {
    html! { div #filter hidden {
        input #search type="search" placeholder=(hint) aria-label=(hint);
        @for kind in kinds { label { input type="checkbox" value=(kind) checked; (kind) } }
        output #shown .dim {}
    } }
}

fn device(role: &str, class: &str, on: &Driver) -> Markup {
    html! { div.card {
        div.dim { i.key.(class) {} (role) }
        b { @if on.name.is_empty() { "no device" } @else { (printable(&on.name)) } }
        div { (printable(&on.driver)) }
    } }
}

impl Report {
    /// Writes the page. `trace` is the captured side, and `subject` what the page calls it.
    pub fn write_html(&self, out: &mut dyn Write, subject: &str, trace: &Trace, charts: &Charts) -> io::Result<()> {
        let policy = self.policy;
        let (program, calls) = (printable(&trace.summary().program.name), grouped(trace.summary().calls));
        let summary = format!("{program} · {calls} calls · {} results · {policy} policy", grouped(self.counts.total()));
        let ending = self.error.as_ref().map(crate::suite::Problem::of_error);
        let repeated = self.repeat.iter().flat_map(|repeat| repeat.lines(20));
        let body = html! {
            div.cards {
                (device("Captured on", "captured", &self.captured_on))
                (device("Replayed on", "replayed", &self.replayed_on))
            }
            (counts(self.counts))
            @if let Some(ending) = ending {
                div.card.error { b.bad { (printable(&ending.to_string())) } pre { (printable_lines(&ending.message)) } }
            }
            (notes(&self.notes.iter().cloned().chain(repeated).collect::<Vec<_>>()))
            (findings::section(self, trace))
            (plots::section(charts))
            (timeline::section(charts))
        };
        page(out, self.verdict, subject, &summary, body)
    }
}
