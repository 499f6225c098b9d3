//! `vkqtrace capture`.

mod launch;
mod portable;
mod traces;

use std::ffi::OsString;
use std::io::ErrorKind;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use trace_format::records::Ending;

pub use self::launch::RunFolder;
use crate::input::shown;
use crate::output::{note, writable};

/// A failure of the tool's own, as `env` and `timeout` report theirs.
const OWN_FAILURE: u8 = 125;
const NOT_EXECUTABLE: u8 = 126;
const NOT_FOUND: u8 = 127;

/// Run a program and record its Vulkan calls and query results
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vkqtrace capture -o cube.vkq -- vkcube --c 60")]
pub struct Args {
    /// Where to write the trace
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Show the program only what the device of this profile offers too (from `vkqtrace devices --profile` or
    /// `vulkaninfo --json`); repeatable
    #[arg(long, value_name = "PROFILE")]
    portable_to: Vec<PathBuf>,
    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "PROGRAM")]
    command: Vec<OsString>,
}

/// Exits as the program did.
pub fn run(args: Args) -> Result<ExitCode> {
    Ok(ExitCode::from(capture(&args).unwrap_or_else(|error| {
        note(format_args!("{error:#}"));
        OWN_FAILURE
    })))
}

fn capture(args: &Args) -> Result<u8> {
    let output = writable(&args.output).with_context(|| format!("cannot write {}", shown(&args.output)))?;
    let profiles = portable::Profiles::load(&args.portable_to)?;
    let folder = RunFolder::new()?;
    let mut command = folder.command(&args.command, &output);
    command.envs(profiles.write_common(folder.path())?.map(|path| (vkqtrace_layer::settings::PORTABLE_TO, path)));
    let program = shown(args.command[0].as_ref());
    let (pid, status) = match launch::run(command) {
        Ok(ended) => ended,
        Err(error) => {
            note(format_args!("cannot run {program}: {error}"));
            return Ok(if error.kind() == ErrorKind::NotFound { NOT_FOUND } else { NOT_EXECUTABLE });
        }
    };
    let ending = status.signal().map_or(Ending::Exited(status.code()), Ending::Signal);
    let found = vkqtrace_layer::output::announced(&folder.traces()).unwrap_or_default();
    if found.is_empty() && !vkqtrace_layer::output::was_tried(&folder.traces()) {
        let old = if output.exists() { format!("; {} is as it was", shown(&args.output)) } else { String::new() };
        note(format_args!("{program} never used Vulkan, so there is no trace{old}"));
    }
    traces::finish(found, &output, pid, ending).iter().for_each(|path| profiles.check(path));
    Ok(status.signal().map_or(status.code().unwrap_or(0), |signal| 128 + signal) as u8)
}
