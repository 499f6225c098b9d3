//! The page of a suite: its matrix, and what is behind each cell that is no plain pass.

use std::io::{self, Write};

use maud::{Markup, html};

use super::{counts, filter, grouped, notes, page};
use crate::suite::{Run, Suite};
use crate::text::{counted, printable, printable_lines};
use crate::tone::Tone;

/// Rows of the matrix, and problems of one run. The worst come first.
const ROWS: usize = 2000;
const PROBLEMS: usize = 20;

fn has_details(run: &Run) -> bool {
    run.cell() != "pass"
}

impl Suite {
    /// Writes the page.
    pub fn write_html(&self, out: &mut dyn Write) -> io::Result<()> {
        let worst = |cells: &[Option<&Run>]| cells.iter().flatten().map(|run| (run.status, has_details(run))).max();
        let mut rows: Vec<_> =
            self.rows().map(|(name, cells)| (worst(&cells).unwrap_or_default().0, name, cells)).collect();
        rows.sort_by_key(|row| std::cmp::Reverse(worst(&row.2)));
        let (total, columns) = (rows.len(), self.columns());
        rows.truncate(ROWS);
        let mut kinds: Vec<_> = rows.iter().map(|row| row.0.name()).collect();
        kinds.dedup();
        let body = html! {
            div.cards { @for (column, target) in columns.iter().zip(&self.targets) {
                div.card { b { (printable(column)) } div { (printable(&target.description)) } }
            } }
            (counts(self.counts))
            (notes(&self.remarks()))
            section {
                h2 { "Matrix" }
                (filter("Filter by trace, rule or pool", kinds.into_iter()))
                div.scroll { table #matrix {
                    thead { tr { th { "Trace" } @for column in &columns { th { (printable(column)) } } } }
                    @for (status, name, cells) in &rows { tbody.item data-kind=(status.name()) {
                        tr {
                            th { (printable(name)) }
                            @for cell in cells { td { @if let Some(run) = cell {
                                span.tag.(Tone::of_status(run.status).class()) title={ (run.compared) " compared in " (run.seconds) " s" } { (run.cell()) }
                            } @else { span.dim { "not run" } } " " } }
                        }
                        @for run in cells.iter().flatten().filter(|run| has_details(run)) {
                            tr.why { td colspan=(columns.len() + 1) { (details(run, &columns[run.target])) } }
                        }
                    } }
                } }
                @if total > ROWS { p.dim { "These are the worst " (grouped(ROWS as u64)) ". The JSON report has all." } }
            }
        };
        let subject = format!("{} on {}", counted(total as u64, "trace"), counted(columns.len() as u64, "device"));
        page(out, self.verdict, &subject, &self.summary(), body)
    }
}

fn details(run: &Run, column: &str) -> Markup {
    let mut problems: Vec<_> = run.problems.iter().collect();
    problems.sort_by_key(|problem| problem.known);
    let fixed = run.fixed.first().map(|known| format!("fixed: {known}"));
    let headline = problems.first().map(ToString::to_string).or(fixed);
    html! { details {
        summary { (printable(column)) ": " (printable(headline.as_deref().unwrap_or("no query result was compared"))) }
        @for problem in problems.iter().take(PROBLEMS) {
            p { @if problem.known { span.tag.calm { "known" } " " } b { (printable(&problem.to_string())) } }
            pre { (printable_lines(&problem.message)) }
        }
        @if problems.len() > PROBLEMS { p.dim { "And " (problems.len() - PROBLEMS) " more." } }
        @for known in run.fixed.iter().take(PROBLEMS) { p { span.tag.good { "fixed" } " " (printable(&known.to_string())) } }
        (notes(&run.notes))
        @if !run.log.is_empty() { p.dim { "The replay printed:" } pre { (printable_lines(&run.log)) } }
        p.dim { "To see more: " code { (printable(&run.command)) " --html report.html" } }
    } }
}
