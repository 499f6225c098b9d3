//! `vkqtrace diff`: the query results of one trace against those of another.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use inspector::judge::judge_traces;

use crate::{input, report};

/// Compare the query results of two traces, with no device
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
    let model = |path: &Path| input::model(path, &input::open(path)?);
    args.report.print(&judge_traces(&model(&args.first)?, &model(&args.second)?, &options), &args.first)
}
