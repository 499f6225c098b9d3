//! `vkqtrace diff`: the query results of one trace against those of another.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use inspector::judge::judge_traces;
use inspector::parting::Parting;

use crate::{input, report};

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
}

/// Prints the verdicts.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let options = args.report.options()?;
    let (first, second) = (input::open(&args.first)?, input::open(&args.second)?);
    let mut report = judge_traces(&input::model(&args.first, &first)?, &input::model(&args.second, &second)?, &options);
    report.parting = Parting::find(&first, &second).context("cannot compare the calls")?;
    report.notes.extend(report.parting.as_ref().map(Parting::to_string));
    args.report.print(&report, &args.first)
}
