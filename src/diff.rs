//! `vkqtrace diff`: the query results of one trace against those of another.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use anyhow::Context;
use inspector::judge::{Charts, judge_traces};
use inspector::parting::Parting;

use crate::{input, report, report_files};

/// Compare the query results of two traces with no device, and show where their calls part
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vkqtrace replay game.vkq --record again.vkq\n  vkqtrace diff game.vkq again.vkq")]
pub struct Args {
    /// The trace that stands as captured
    first: PathBuf,
    /// The trace that stands as replayed: from `replay --record`, or a second capture of the same program
    second: PathBuf,
    #[command(flatten)]
    report: report::Args,
    #[command(flatten)]
    files: report_files::Args,
}

/// Prints the verdicts.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (start, options) = (Instant::now(), args.report.options()?);
    args.files.check([&args.first, &args.second].into_iter().chain(&args.report.rules).map(PathBuf::as_path))?;
    let (first, second) = (input::open(&args.first)?, input::open(&args.second)?);
    let models = [input::model(&args.first, &first)?, input::model(&args.second, &second)?];
    let mut report = judge_traces(&models[0], &models[1], &options);
    report.parting = Parting::find(&first, &second).context("cannot compare the calls")?;
    report.notes.extend(report.parting.as_ref().map(Parting::to_string));
    let status = args.report.print(&report, &args.first, Vec::new())?;
    let charts = || Charts::of_traces(&models[0], &models[1]);
    args.files.write_report(&report, (&args.first, &first), start.elapsed(), charts)?;
    Ok(status)
}
