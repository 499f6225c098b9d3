//! The `vkqtrace` program: a file for each subcommand, which only parses and prints.

mod devices;
mod diff;
mod dump;
mod info;
mod input;
mod lint;
mod output;
mod progress;
mod queries;
mod report;

use std::process::ExitCode;

use clap::Parser;

/// Captures a Vulkan program, replays it on any driver and compares its GPU queries
#[derive(Parser)]
#[command(name = "vkqtrace", version)]
enum Command {
    Info(info::Args),
    Dump(dump::Args),
    Devices(devices::Args),
    Queries(queries::Args),
    Lint(lint::Args),
    Diff(diff::Args),
}

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Info(args) => info::run(args),
        Command::Dump(args) => dump::run(args),
        Command::Devices(args) => devices::run(args),
        Command::Queries(args) => queries::run(args),
        Command::Lint(args) => lint::run(args),
        Command::Diff(args) => diff::run(args),
    };
    outcome.unwrap_or_else(|error| {
        output::note(format_args!("{error:#}"));
        ExitCode::from(2)
    })
}
