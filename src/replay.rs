//! `vkqtrace replay`: runs a trace on a device, and compares its query results with the captured ones.

use std::num::NonZeroU16;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use inspector::judge::{Captured, Charts, Options};
use inspector::model::Model;
use inspector::report::{Repeats, Report};
use replayer::Replay;
use trace_format::Trace;
use trace_format::container::write_replayed;
use trace_format::records::Replayed;

use crate::progress::Progress;
use crate::suite::option;
use crate::{input, report, report_files, worker};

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
    let mut trace = input::open_quickly(&args.file)?;
    if let Some(folder) = &args.screenshots {
        std::fs::create_dir_all(folder).with_context(|| format!("cannot make the folder {}", input::shown(folder)))?;
    }
    let cannot_record = |path| move || format!("cannot write {}", input::shown(path));
    if let Some(path) = &args.record {
        let target = crate::output::writable(path).with_context(cannot_record(path))?;
        ensure!(target != args.file.canonicalize()?, "--record would overwrite the trace that is being replayed");
    }
    let Outcome { model, report, replayed } = outcome(&args, &judging, &mut trace)?;
    let driver = args.driver.iter().map(|path| option("driver", path));
    let device = driver.chain(args.device.iter().map(|name| option("device", name))).collect();
    let status = args.report.print(&report, &args.file, device)?;
    args.files.write_report(&report, (&args.file, &trace), start.elapsed(), || Charts::of_replay(&model, &replayed))?;
    if let Some(path) = &args.record {
        write_replayed(&trace, &replayed, path).with_context(cannot_record(path))?;
    }
    // Taking a million results apart would only delay the exit.
    std::mem::forget((model, replayed));
    Ok(status)
}

/// The report on one replay, with every finding that is worse than tolerated.
pub fn uncut_report(args: &Args) -> Result<Report> {
    let judging = args.report.options()?;
    let Outcome { model, report, replayed } = outcome(args, &judging, &mut input::open_quickly(&args.file)?)?;
    Ok(report.uncut(&model, &replayed, &judging).unwrap_or(report))
}

struct Outcome {
    model: Model,
    report: Report,
    replayed: Replayed,
}

/// Replays a trace that was opened quickly. If that turns out to be damaged, it is opened again and replayed as far as
/// it is sound.
fn outcome(args: &Args, judging: &Options, trace: &mut Trace) -> Result<Outcome> {
    let attempt = |trace: &Trace| {
        let options = replayer::Options {
            trace: args.file.clone().into(),
            driver: args.driver.clone().map(Into::into),
            device: args.device.clone(),
            timeout: args.timeout,
            validate: args.validate,
            screenshots: args.screenshots.clone().map(Into::into),
            probe: false,
            is_damaged: trace.summary().damage.is_some(),
        };
        if args.repeat.get() == 1 {
            once(args, judging, trace, &options)
        } else {
            repeated(args, judging, trace, &options)
        }
    };
    let first = attempt(trace);
    let saw_every_blob = trace.summary().damage.is_none() && first.as_ref().is_ok_and(|it| it.replayed.error.is_none());
    if saw_every_blob || trace.blobs_are_sound() {
        return first;
    }
    *trace = input::open(&args.file)?;
    attempt(trace)
}

/// The model is built, and the captured results are checked, while the worker runs.
fn once(args: &Args, judging: &Options, trace: &Trace, options: &replayer::Options) -> Result<Outcome> {
    let mut replay = Replay::start(worker::command()?, options)?;
    let model = input::model_reporting(&args.file, trace, |end| replay.clear(end))?;
    let waits = worker::waits(&model);
    if !waits.endless.is_empty() {
        drop(replay);
        replay = Replay::start(worker::command()?, options)?;
    }
    replay.set_waits(&waits)?;
    let captured = Captured::new(&model);
    let mut progress = Progress::new("replaying", trace.summary().calls);
    let replayed = noted(args, trace, replay.watch(|call| progress.set(call))?.0);
    let report = captured.judge(&replayed, judging);
    Ok(Outcome { model, report, replayed })
}

fn repeated(args: &Args, judging: &Options, trace: &Trace, options: &replayer::Options) -> Result<Outcome> {
    let model = input::model(&args.file, trace)?;
    let mut repeats = Repeats::new(&model, judging);
    for _ in 0..args.repeat.get() {
        let progress = Progress::new("replaying", trace.summary().calls);
        repeats.add(noted(args, trace, worker::run(worker::command()?, options, &model, progress)?.0));
    }
    let (report, replayed) = repeats.finish().context("there was no replay")?;
    Ok(Outcome { model, report, replayed })
}

fn noted(args: &Args, trace: &Trace, mut replayed: Replayed) -> Replayed {
    if args.screenshots.is_some() && trace.summary().frames == 0 {
        replayed.notes.push("the program presented no frame, so there are no screenshots".into());
    }
    replayed
}
