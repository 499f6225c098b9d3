//! Starts this program again as the worker process of a replay.

use std::process::Command;

use anyhow::{Context, Result};
use inspector::model::Model;
use replayer::{Options, Replay, Waits};
use trace_format::execution::Execution;
use trace_format::records::Replayed;

use crate::progress::Progress;

/// The hidden subcommand.
pub const SUBCOMMAND: &str = "replay-worker";

/// The command that starts a worker.
pub fn command() -> Result<Command> {
    let mut command = Command::new(std::env::current_exe().context("cannot find vkqtrace's own file")?);
    command.arg(SUBCOMMAND);
    Ok(command)
}

/// What a worker needs to know of `model`.
pub fn waits(model: &Model) -> Waits {
    Waits { endless: model.endless_waits(), sufficient: model.sufficient_waits() }
}

/// A whole replay of the trace that has this `model`.
pub fn run(
    command: Command,
    options: &Options,
    model: &Model,
    mut progress: Progress,
) -> Result<(Replayed, Vec<Execution>)> {
    let mut replay = Replay::start(command, options)?;
    replay.set_waits(&waits(model))?;
    Ok(replay.watch(|call| progress.set(call))?)
}
