//! A suite as a person reads it: what is wrong, then the matrix, then the verdict.

use std::io::{self, Write};

use super::{Run, Status, Suite};
use crate::text::printable;
use crate::tone::Tone;

/// Problems shown for each run, and lines for each problem.
const SHOWN: usize = 5;
/// A longer matrix leaves out the traces that pass everywhere.
const ROWS: usize = 40;
/// A longer name pushes its own row to the right, and no other.
const NAME_WIDTH: usize = 72;

impl Run {
    /// What is wrong and what is fixed, a line each and safe to print. Without `all`, only the first few new problems.
    pub fn details(&self, all: bool) -> Vec<String> {
        let (mut lines, most) = (Vec::new(), if all { usize::MAX } else { SHOWN });
        let problems: Vec<_> = self.problems.iter().filter(|problem| all || !problem.known).collect();
        for problem in problems.iter().take(most) {
            lines.push(format!("{}{problem}", if problem.known { "known: " } else { "" }));
            lines.extend(problem.message.lines().take(most).map(|line| format!("  {line}")));
            lines.extend(problem.message.lines().nth(most).map(|_| "  ...".to_owned()));
        }
        if problems.len() > most {
            lines.push(format!("and {} more; --all lists them", problems.len() - most));
        }
        lines.extend(self.fixed.iter().map(|known| format!("fixed: {known}")));
        if all || self.status > Status::Fail {
            lines.extend(self.log.lines().map(|line| format!("printed: {line}")));
        }
        if !problems.is_empty() && !self.command.is_empty() && self.status != Status::Unreadable {
            lines.push(format!("next: {}", self.command));
        }
        lines.iter().map(|line| printable(line).into_owned()).collect()
    }

    /// Its word in the matrix.
    pub fn cell(&self) -> &'static str {
        if self.status == Status::Pass && !self.fixed.is_empty() { "fixed" } else { self.status.name() }
    }
}

impl Suite {
    /// Writes the report. With `all`, it has known problems too, and every row of the matrix.
    pub fn write_text(&self, out: &mut dyn Write, colour: bool, all: bool) -> io::Result<()> {
        let columns: Vec<String> = self.columns().iter().map(|name| printable(name).into_owned()).collect();
        for run in &self.runs {
            let details = run.details(all);
            if !details.is_empty() {
                let word = Tone::of_status(run.status).paint(&run.cell().to_uppercase(), colour);
                writeln!(out, "{word}  {} on {}", printable(&run.trace), columns[run.target])?;
                details.iter().try_for_each(|line| writeln!(out, "      {line}"))?;
                writeln!(out)?;
            }
        }
        for (column, target) in columns.iter().zip(&self.targets) {
            writeln!(out, "{column}: {}", printable(&target.description))?;
        }
        self.write_matrix(out, &columns, colour, all)?;
        self.remarks().iter().try_for_each(|remark| writeln!(out, "note: {}", printable(remark)))?;
        let (word, tone) = self.verdict.headline();
        writeln!(out, "{}  {}", tone.paint(word, colour), self.summary())
    }

    fn write_matrix(&self, out: &mut dyn Write, columns: &[String], colour: bool, all: bool) -> io::Result<()> {
        let total = self.rows().count();
        let notable = |cells: &[Option<&Run>]| cells.iter().any(|run| run.is_none_or(|run| run.cell() != "pass"));
        let rows: Vec<_> = self.rows().filter(|(_, cells)| all || total <= ROWS || notable(cells)).collect();
        let width = rows.iter().map(|(name, _)| printable(name).chars().count()).max().unwrap_or(0).min(NAME_WIDTH);
        let mut line = |name: &str, cells: Vec<(&str, Option<Status>)>| {
            let mut line = format!("{:width$}", printable(name));
            for ((word, status), column) in cells.into_iter().zip(columns) {
                let room = column.chars().count().clamp("unsupported".len(), NAME_WIDTH);
                line += "  ";
                line += &status.map_or(word.to_owned(), |status| Tone::of_status(status).paint(word, colour));
                line += &" ".repeat(room.saturating_sub(word.chars().count()));
            }
            writeln!(out, "{}", line.trim_end())
        };
        if !rows.is_empty() {
            line("", Vec::new())?;
            line("", columns.iter().map(|column| (&**column, None)).collect())?;
        }
        for (name, cells) in &rows {
            line(
                name,
                cells.iter().map(|run| run.map_or(("-", None), |run| (run.cell(), Some(run.status)))).collect(),
            )?;
        }
        if rows.len() < total {
            writeln!(out, "{} of {total} traces pass everywhere; --all lists them", total - rows.len())?;
        }
        writeln!(out)
    }
}
