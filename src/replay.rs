//! `vkqtrace replay`: runs a trace on a device, and compares its query results with the captured ones.

use std::num::NonZeroU16;
use std::path::PathBuf;
use std::process::{Command, ExitCode};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use inspector::judge::{Charts, judge_replay};
use inspector::model::Model;
use inspector::report::{Repeats, Report};
use trace_format::Trace;
use trace_format::container::write_replayed;
use trace_format::records::Replayed;

use crate::progress::Progress;
use crate::{input, report, report_files};

/// The hidden subcommand that is the worker process.
pub const WORKER: &str = "replay-worker";

/// Run a trace on a device and compare its query results with the captured ones
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vkqtrace replay game.vkq --device radeon")]
pub struct Args {
    /// The trace
    file: PathBuf,
    /// The device, by its index in `vkqtrace devices` or a part of its name [default: the best there is]
    #[arg(long, value_name = "INDEX|REGEX")]
    device: Option<String>,
    /// Load only this driver
    #[arg(long, value_name = "ICD.json")]
    driver: Option<PathBuf>,
    /// How long one call may take before it counts as a hang
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = seconds)]
    timeout: Duration,
    /// Run under the Khronos validation layer, and list its errors by call
    #[arg(long)]
    validate: bool,
    /// Replay this many times, tell unstable results from steady ones, and report the worst run
    #[arg(long, value_name = "N", default_value = "1")]
    repeat: NonZeroU16,
    /// Write the replay as a trace, for `vkqtrace diff`
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Write each presented frame as a PNG file into this folder
    #[arg(long, value_name = "DIR")]
    screenshots: Option<PathBuf>,
    #[command(flatten)]
    report: report::Args,
    #[command(flatten)]
    files: report_files::Args,
}

/// Parses a time limit.
pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.filter(|it| !it.is_zero()).ok_or("expected a number of seconds above 0")
}

/// Prints the report, and exits as it says.
pub fn run(args: Args) -> Result<ExitCode> {
    let start = Instant::now();
    let judging = args.report.options()?;
    let others = [Some(&args.file), args.record.as_ref(), args.driver.as_ref(), args.report.rules.as_ref()];
    args.files.check(others.into_iter().flatten().map(PathBuf::as_path))?;
    let trace = input::open(&args.file)?;
    let model = input::model(&args.file, &trace)?;
    if let Some(folder) = &args.screenshots {
        std::fs::create_dir_all(folder).with_context(|| format!("cannot make the folder {}", input::shown(folder)))?;
    }
    let cannot_record = |path| move || format!("cannot write {}", input::shown(path));
    if let Some(path) = &args.record {
        let target = crate::output::writable(path).with_context(cannot_record(path))?;
        ensure!(target != args.file.canonicalize()?, "--record would overwrite the trace that is being replayed");
    }
    let (report, replayed) = if args.repeat.get() == 1 {
        let replayed = replay(&args, &trace, &model)?;
        (judge_replay(&model, &replayed, &judging), replayed)
    } else {
        let mut repeats = Repeats::new(&model, &judging);
        for _ in 0..args.repeat.get() {
            repeats.add(replay(&args, &trace, &model)?);
        }
        repeats.finish().context("there was no replay")?
    };
    let status = args.report.print(&report, &args.file)?;
    args.files.write_report(&report, (&args.file, &trace), start.elapsed(), || Charts::of_replay(&model, &replayed))?;
    if let Some(path) = &args.record {
        write_replayed(&trace, &replayed, path).with_context(cannot_record(path))?;
    }
    Ok(status)
}

/// The report on one replay, with every finding that is worse than tolerated.
pub fn uncut_report(args: &Args) -> Result<Report> {
    let judging = args.report.options()?;
    let trace = input::open(&args.file)?;
    let model = input::model(&args.file, &trace)?;
    let replayed = replay(args, &trace, &model)?;
    let report = judge_replay(&model, &replayed, &judging);
    Ok(report.uncut(&model, &replayed, &judging).unwrap_or(report))
}

fn replay(args: &Args, trace: &Trace, model: &Model) -> Result<Replayed> {
    let options = replayer::Options {
        trace: args.file.clone().into(),
        driver: args.driver.clone().map(Into::into),
        device: args.device.clone(),
        timeout: args.timeout,
        validate: args.validate,
        screenshots: args.screenshots.clone().map(Into::into),
        endless_waits: model.endless_waits(),
        sufficient_waits: model.sufficient_waits(),
    };
    let mut worker = Command::new(std::env::current_exe().context("cannot find vkqtrace's own file")?);
    worker.arg(WORKER);
    let mut progress = Progress::new("replaying", trace.summary().calls);
    let mut replayed = replayer::replay(worker, &options, |call| progress.set(call))?;
    drop(progress);
    if args.screenshots.is_some() && trace.summary().frames == 0 {
        replayed.notes.push("the program presented no frame, so there are no screenshots".into());
    }
    Ok(replayed)
}
