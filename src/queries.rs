//! `vkqtrace queries`: the results that a trace holds.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use inspector::results::{self, Notation};

use crate::{input, output};

/// List the query results that the program got
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vkqtrace queries game.vkq --csv > results.csv")]
pub struct Args {
    /// The trace
    file: PathBuf,
    /// Print a line of JSON for each slot of each readback
    #[arg(long, conflicts_with = "csv")]
    json: bool,
    /// Print a CSV record for each slot of each readback
    #[arg(long)]
    csv: bool,
}

/// Prints the results. Those of a damaged trace are printed up to the damage.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let trace = input::open(&args.file)?;
    let notation = match args {
        Args { json: true, .. } => Notation::Json,
        Args { csv: true, .. } => Notation::Csv,
        _ => Notation::Text,
    };
    let mut listed = Ok(());
    output::print(|out| results::write(&trace, notation, out).map(|outcome| listed = outcome))?;
    listed.with_context(|| format!("cannot read {}", input::shown(&args.file)))?;
    input::warn_of_loss(&args.file, &trace);
    Ok(ExitCode::SUCCESS)
}
