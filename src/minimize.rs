//! `vkqtrace minimize`: cuts a trace down to one readback, or to a range of frames.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use inspector::dump::Span;
use inspector::model::Model;
use inspector::text::{counted, printable, shell_path};
use reproducer::minimize::{Error, Goal, Job, Minimized, On, Options, Replayer, cut_frames, minimize};
use trace_format::records::Replayed;

use crate::progress::Progress;
use crate::replay::seconds;
use crate::report::{PolicyChoice, judging};
use crate::{input, output};

/// Cut a trace down to what one readback depends on, or to a range of frames
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vkqtrace minimize bug.vkq -o small.vkq --driver radeon_icd.json")]
pub struct Args {
    /// The trace
    file: PathBuf,
    /// The trace to write
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// The readback to keep [default: the first that fails, or else the driver's crash or hang]
    #[arg(long, value_name = "N")]
    readback: Option<u64>,
    /// Keep these frames and what they depend on; needs no device
    #[arg(long, value_name = "A..B", conflicts_with_all = ["readback", "reference", "policy", "rules"])]
    frames: Option<Span>,
    /// The device, by its index in `vkqtrace devices` or a part of its name [default: the best there is]
    #[arg(long, value_name = "INDEX|REGEX")]
    device: Option<String>,
    /// The driver that shows the finding
    #[arg(long, value_name = "ICD.json")]
    driver: Option<PathBuf>,
    /// A driver that gives the captured values, to tell which draws matter [default: the loader's choice]
    #[arg(long, value_name = "ICD.json")]
    reference: Option<PathBuf>,
    /// How closely results must agree
    #[arg(long, value_enum, ignore_case = true, default_value = "auto")]
    policy: PolicyChoice,
    /// Margins, time limits and results to ignore
    #[arg(long, value_name = "FILE.toml")]
    rules: Option<PathBuf>,
    /// How long one call may take before it counts as a hang
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = seconds)]
    timeout: Duration,
    /// When to stop trying, and write the smallest trace so far
    #[arg(long, value_name = "SECONDS", default_value = "45", value_parser = seconds)]
    time_limit: Duration,
}

impl Replayer for &Args {
    fn replay(&mut self, path: &Path, model: &Model, on: On) -> Result<Replayed, String> {
        let (driver, device) =
            if on == On::Reference { (&self.reference, &None) } else { (&self.driver, &self.device) };
        let options = replayer::Options {
            trace: path.into(),
            driver: driver.clone().map(Into::into),
            device: device.clone(),
            timeout: self.timeout,
            validate: on == On::Validated,
            screenshots: None,
            probe: false,
            is_damaged: model.damage.is_some(),
        };
        let mut command = crate::worker::command().map_err(|error| format!("{error:#}"))?;
        // Whatever a driver prints, it would print once for each trial.
        command.stderr(std::process::Stdio::null());
        let progress = Progress::new("replaying", model.reads.last().map_or(0, |read| read.key.0));
        crate::worker::run(command, &options, model, progress).map(|it| it.0).map_err(|error| error.to_string())
    }
}

fn describe(Minimized { goal, tested_on, trials, .. }: &Minimized) -> String {
    let shows = match goal {
        Goal::Finding(it) => {
            format!("{} in query {} (readback {} of the original)", it.rule.name, it.query, it.readback)
        }
        Goal::Readback(number) => format!("readback {number}, which does not fail"),
        Goal::Failure(error) => format!("the failure ({})", error.message),
    };
    let place = if tested_on.name.is_empty() { String::new() } else { format!(" on {}", tested_on.name) };
    printable(&format!("kept {shows}{place}, after {}", counted((*trials).into(), "trial"))).into_owned()
}

/// Writes the smaller trace, and says what it holds.
pub fn run(args: Args) -> Result<ExitCode> {
    let trace = input::open(&args.file)?;
    let shown = input::shown(&args.output);
    let inputs = [&args.driver, &args.reference, &args.rules].into_iter().flatten().chain([&args.file]);
    let target = output::target(&args.output, inputs.map(PathBuf::as_path))?;
    for manifest in args.driver.iter().chain(&args.reference) {
        replayer::loader::check_manifest(manifest)?;
    }
    input::warn_of_loss(&args.file, &trace);
    let model = input::model(&args.file, &trace)?;
    let job = Job { trace: &trace, path: &args.file, model: &model, output: &target };
    let outcome = match args.frames {
        Some(frames) => cut_frames(&job, frames).map(|()| None),
        None => {
            let folder = tempfile::tempdir().context("cannot make a temporary folder")?;
            let options = Options {
                readback: args.readback,
                judging: judging(args.policy, args.rules.as_deref())?,
                has_reference: args.reference.is_some() || args.driver.is_some() || args.device.is_some(),
                time_limit: args.time_limit,
                scratch: &folder.path().join("trial.vkq"),
            };
            minimize(&job, &options, &mut &args).map(Some)
        }
    };
    let minimized = match outcome {
        Err(error @ (Error::Unsupported(_) | Error::NotRepeated)) => {
            output::note(error);
            return Ok(ExitCode::from(3));
        }
        outcome => outcome.with_context(|| format!("cannot minimize {}", input::shown(&args.file)))?,
    };
    minimized.iter().flat_map(|it| &it.notes).for_each(|note| output::note(printable(note)));
    let small = input::open(&target)?;
    let (before, after) = (trace.summary(), small.summary());
    output::print(|out| {
        minimized.iter().try_for_each(|it| writeln!(out, "{}", describe(it)))?;
        writeln!(
            out,
            "{shown}: {} of {} calls, {} of {} bytes",
            after.calls, before.calls, after.file_bytes, before.file_bytes
        )?;
        writeln!(out, "next: vkqtrace export {} --to c -o repro.c", shell_path(&args.output))
    })?;
    Ok(ExitCode::SUCCESS)
}
