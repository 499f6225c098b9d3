//! The reports that `replay`, `diff` and `suite` write to files.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use inspector::judge::Charts;
use inspector::report::Report;
use inspector::suite::Suite;
use trace_format::Trace;

use crate::{input, output};

/// Where to write them.
#[derive(clap::Args)]
#[group(id = "files")]
pub struct Args {
    /// Write the report as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Write the report as one HTML page
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
}

impl Args {
    /// Fails now if a report could not be written later, or would overwrite a trace or one of the `others`.
    pub fn check<'a>(&'a self, others: impl IntoIterator<Item = &'a Path>) -> Result<()> {
        let mut taken: Vec<&Path> = others.into_iter().collect();
        for path in [&self.junit, &self.html].into_iter().flatten() {
            let is_trace = path.extension().is_some_and(|it| it.eq_ignore_ascii_case("vkq"));
            ensure!(!is_trace, "cannot write {}: that is a name for a trace", input::shown(path));
            output::target(path, taken.iter().copied())?;
            taken.push(path);
        }
        Ok(())
    }

    /// Writes the report on `trace`, which is at `path`. Only a page needs `charts`.
    pub fn write_report<'a>(
        &self,
        report: &Report,
        (path, trace): (&Path, &Trace),
        took: Duration,
        charts: impl FnOnce() -> Charts<'a>,
    ) -> Result<()> {
        write(self.junit.as_deref(), |out| report.write_junit(out, &input::shown(path), took))?;
        write(self.html.as_deref(), |out| report.write_html(out, &input::shown(path), trace, &charts()))
    }

    /// Writes the report on a suite.
    pub fn write_suite(&self, suite: &Suite) -> Result<()> {
        write(self.junit.as_deref(), |out| suite.write_junit(out))?;
        write(self.html.as_deref(), |out| suite.write_html(out))
    }
}

/// Lets `fill` write the file, if there is one to write.
pub fn write(path: Option<&Path>, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let Some(path) = path else { return Ok(()) };
    let written = File::create(path).map(BufWriter::new).and_then(|mut out| fill(&mut out).and_then(|()| out.flush()));
    written.with_context(|| format!("cannot write {}", input::shown(path)))
}
