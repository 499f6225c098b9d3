//! `vkqtrace info`: what a trace holds, and how its program ended.

use std::path::PathBuf;
use std::process::ExitCode;

use inspector::overview;

use crate::{input, output};

/// Say what a trace holds, and how its program ended
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vkqtrace info game.vkq")]
pub struct Args {
    /// The trace
    file: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

/// Prints the description. A damaged trace is described too.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let trace = input::open(&args.file)?;
    output::print(|out| match args.json {
        true => writeln!(out, "{:#}", overview::json(trace.summary())),
        false => out.write_all(overview::text(trace.summary()).as_bytes()),
    })?;
    Ok(ExitCode::SUCCESS)
}
