//! The `vkqtrace` program: a file for each subcommand, which only parses and prints.

mod bisect;
mod capture;
mod devices;
mod diff;
mod doctor;
mod dump;
mod export;
mod info;
mod input;
mod install;
mod large_pages;
mod layer;
mod lint;
mod memory;
mod minimize;
mod output;
mod progress;
mod queries;
mod replay;
mod report;
mod report_files;
mod suite;
mod worker;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

/// Captures a Vulkan program, replays it on any driver and compares its GPU queries
#[derive(Parser)]
#[command(name = "vkqtrace", version)]
#[command(after_help = "Example:\n  vkqtrace capture -o cube.vkq -- vkcube --c 60\n  vkqtrace replay cube.vkq")]
enum Command {
    Capture(capture::Args),
    Replay(replay::Args),
    Info(info::Args),
    Dump(dump::Args),
    Devices(devices::Args),
    Queries(queries::Args),
    Lint(lint::Args),
    Diff(diff::Args),
    Bisect(bisect::Args),
    Suite(suite::Args),
    #[command(name = suite::RUN, hide = true)]
    SuiteRun(replay::Args),
    Minimize(minimize::Args),
    Export(export::Args),
    Doctor(doctor::Args),
    InstallExtras(install::Args),
    #[command(name = worker::SUBCOMMAND, hide = true)]
    Worker,
}

fn main() -> ExitCode {
    let command = Command::parse();
    let is_worker = matches!(command, Command::Worker);
    let status = if is_worker { replayer::OUT_OF_MEMORY } else { 2 };
    // The worker shares its heap with the driver, which should find it as any program has it.
    if !is_worker {
        large_pages::allow();
    }
    let outcome = memory::limit(status).and_then(|()| match command {
        Command::Capture(args) => capture::run(args),
        Command::Replay(args) => replay::run(args),
        Command::Worker => {
            replayer::work();
            Err(anyhow::anyhow!("only `vkqtrace replay` starts this"))
        }
        Command::Info(args) => info::run(args),
        Command::Dump(args) => dump::run(args),
        Command::Devices(args) => devices::run(args),
        Command::Queries(args) => queries::run(args),
        Command::Lint(args) => lint::run(args),
        Command::Diff(args) => diff::run(args),
        Command::Bisect(args) => bisect::run(args),
        Command::Suite(args) => suite::run(args),
        Command::SuiteRun(args) => suite::run_one(args),
        Command::Minimize(args) => minimize::run(args),
        Command::Export(args) => export::run(args),
        Command::Doctor(args) => doctor::run(args),
        Command::InstallExtras(args) => install::run(args, Command::command()),
    });
    outcome.unwrap_or_else(|error| {
        output::note(format_args!("{error:#}"));
        ExitCode::from(2)
    })
}
