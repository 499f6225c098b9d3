//! `vkqtrace queries`: the results that a trace holds.

use std::path::PathBuf;
use std::process::ExitCode;

use inspector::results;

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
    let model = input::model(&args.file, &trace)?;
    output::print(|out| match args {
        Args { json: true, .. } => results::rows(&model).try_for_each(|row| {
            serde_json::to_writer(&mut *out, &row)?;
            writeln!(out)
        }),
        Args { csv: true, .. } => results::write_csv(&model, out),
        _ => results::write_text(&model, out),
    })?;
    input::warn_of_loss(&args.file, &trace);
    Ok(ExitCode::SUCCESS)
}
