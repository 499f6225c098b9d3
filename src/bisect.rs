//! `vkqtrace bisect`: the first draw or dispatch that two drivers count differently.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::progress::Progress;
use crate::report::PolicyChoice;
use crate::{input, output, replay};

/// Replay a trace on two drivers, and name the first draw or dispatch whose counts differ
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vkqtrace bisect game.vkq --driver good.json --driver bad.json")]
pub struct Args {
    /// The trace, which need have no queries of its own
    file: PathBuf,
    /// A driver to compare; give two
    #[arg(long, value_name = "ICD.json", required = true)]
    driver: Vec<PathBuf>,
    /// The device, by its index or a part of its name; give one for both drivers, or one for each
    #[arg(long, value_name = "INDEX|REGEX")]
    device: Vec<String>,
    /// How closely the counts must agree
    #[arg(long, value_enum, ignore_case = true, default_value = "auto")]
    policy: PolicyChoice,
    /// How long one call may take before it counts as a hang
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = replay::seconds)]
    timeout: Duration,
    /// Run under the Khronos validation layer, and list its errors by call
    #[arg(long)]
    validate: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

/// Prints the answer, and exits with 1 if there is one.
pub fn run(args: Args) -> Result<ExitCode> {
    ensure!(args.driver.len() == 2, "bisect compares two drivers: give --driver twice");
    ensure!(args.device.len() <= 2, "give --device once for both drivers, or once for each");
    args.driver.iter().try_for_each(|manifest| replayer::loader::check_manifest(manifest).map(drop))?;
    let trace = input::open(&args.file)?;
    let model = input::model(&args.file, &trace)?;
    let probe = |side: usize| -> Result<_> {
        let options = replayer::Options {
            trace: args.file.clone().into(),
            driver: Some(args.driver[side].clone().into()),
            device: args.device.get(side).or(args.device.first()).cloned(),
            timeout: args.timeout,
            validate: args.validate,
            screenshots: None,
            probe: true,
            is_damaged: model.damage.is_some(),
        };
        let progress = Progress::new(["first driver", "second driver"][side], trace.summary().calls);
        crate::worker::run(crate::worker::command()?, &options, &model, progress)
    };
    let bisection = inspector::bisect::bisect(&trace, [probe(0)?, probe(1)?], args.policy.forced())
        .with_context(|| format!("cannot read {}", input::shown(&args.file)))?;
    match args.json {
        true => output::print_json(&bisection)?,
        false => output::print(|out| bisection.write_text(out, &args.file))?,
    }
    Ok(bisection.exit_status().into())
}
