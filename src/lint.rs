//! `vkqtrace lint`: the program's own mistakes with queries.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use inspector::lint::{KEPT_FOR_A_RULE, Severity, lint};

use crate::progress::Progress;
use crate::{input, output};

/// Check how a trace's program uses queries; needs no device
#[derive(clap::Args)]
#[command(
    after_help = "Exits with 1 if there is an error; warnings alone leave 0.\n\nExample:\n  vkqtrace lint game.vkq"
)]
pub struct Args {
    /// The trace
    file: PathBuf,
    /// Show every finding, and not only the first few of each rule
    #[arg(long)]
    all: bool,
    /// Print a JSON object for each finding, a line each
    #[arg(long)]
    json: bool,
}

/// Prints the findings.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let trace = input::open(&args.file)?;
    let mut progress = Progress::new("checking", trace.summary().calls);
    let report = lint(&trace, move |call| progress.set(call));
    let report = report.with_context(|| format!("cannot read {}", input::shown(&args.file)))?;
    output::print(|out| if args.json { report.write_json(out) } else { report.write_text(out, args.all) })?;
    for (rule, count) in report.counts.iter().filter(|(_, count)| args.json && **count > KEPT_FOR_A_RULE) {
        output::note(format_args!("{} has {count} findings, of which {KEPT_FOR_A_RULE} are listed", rule.name()));
    }
    input::warn_of_loss(&args.file, &trace);
    Ok(ExitCode::from(u8::from(report.count(Severity::Error) > 0)))
}
