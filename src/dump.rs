//! `vkqtrace dump`: a trace's calls, a line each.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use inspector::dump::{DumpError, Options, Span, dump};
use inspector::text::counted;
use regex::Regex;

use crate::progress::Progress;
use crate::{input, output};

/// List a trace's calls with their arguments
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  vkqtrace dump game.vkq --frames 120 --grep 'Query|Timestamp'\n  \
    vkqtrace dump game.vkq --object 'QueryPool#2'")]
pub struct Args {
    /// The trace
    file: PathBuf,
    /// Only calls whose text, from the command's name on, matches this regular expression
    #[arg(long, value_name = "REGEX")]
    grep: Option<Regex>,
    /// Only calls A to B, both included; also A.., ..B or one number
    #[arg(long, value_name = "A..B")]
    calls: Option<Span>,
    /// Only frames A to B, both included; a frame ends with its vkQueuePresentKHR
    #[arg(long, value_name = "A..B")]
    frames: Option<Span>,
    /// Only calls that mention this object, given as QueryPool#2 or by its debug name
    #[arg(long, value_name = "NAME")]
    object: Option<String>,
    /// Show long arrays whole, as JSON always does
    #[arg(long)]
    whole: bool,
    /// Print a JSON object for each call, a line each
    #[arg(long)]
    json: bool,
}

/// Prints the calls.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let Args { file, grep, calls, frames, object, whole, json } = args;
    let options =
        Options { grep, calls: calls.unwrap_or_default(), frames: frames.unwrap_or_default(), object, json, whole };
    let trace = input::open(&file)?;
    let summary = trace.summary();
    // A listing that goes to the terminal, or through a pipe to a pager on it, would be drawn over by the bar.
    let to_file = std::fs::metadata("/dev/stdout").is_ok_and(|it| it.is_file());
    let mut progress = to_file.then(|| Progress::new("listing", summary.calls));
    let mut outcome = Ok(None);
    output::print(|mut out| {
        match dump(&trace, &options, &mut out, |call| progress.iter_mut().for_each(|bar| bar.set(call))) {
            Err(DumpError::Output(error)) => return Err(error),
            other => outcome = other.map(Some),
        }
        Ok(())
    })?;
    drop(progress);
    input::warn_of_loss(&file, &trace);
    if outcome.with_context(|| input::shown(&file))? == Some(0) {
        let (calls, frames) = (counted(summary.calls, "call"), counted(summary.frames, "frame"));
        output::note(format_args!("no call matches; the trace has {calls} and {frames}, numbered from 0"));
    }
    Ok(ExitCode::SUCCESS)
}
