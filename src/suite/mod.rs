//! `vkqtrace suite`: many traces on many devices, held to a baseline.

mod child;
mod names;
mod runner;
mod targets;
mod traces;

use std::fs::File;
use std::io::Write;
use std::num::NonZeroU16;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use inspector::judge::rule;
use inspector::suite::{Baseline, Run, Shard, Suite};
use inspector::text::{counted, printable};

use crate::{input, output, replay, report, report_files};
pub use child::option;
pub use runner::{RUN, run_one};

/// The largest baseline or JSON report that is read.
const MAX_MIB: u64 = 256;

/// Replay many traces on many drivers and devices, and fail on new findings
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vkqtrace suite traces --driver old.json --driver new.json
  vkqtrace suite traces --baseline known.toml --write-baseline
  vkqtrace suite traces --baseline known.toml --shard 1/4 --json > shard-1.json
  vkqtrace suite --merge shard-*.json --junit suite.xml")]
pub struct Args {
    /// Traces, and folders to search for .vkq files
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Run on this driver; repeat it for more [default: those that the Vulkan loader finds]
    #[arg(long, value_name = "ICD.json")]
    driver: Vec<PathBuf>,
    /// Run on the devices with this index or a matching name; repeat it for more [default: all]
    #[arg(long, value_name = "INDEX|REGEX")]
    device: Vec<String>,
    /// Known findings, which do not fail the suite
    #[arg(long, value_name = "FILE")]
    baseline: Option<PathBuf>,
    /// Make the baseline hold what this suite finds
    #[arg(long, alias = "update-baseline", requires = "baseline", conflicts_with = "shard")]
    write_baseline: bool,
    /// Run only the Ith of N even parts of the traces, counting from 1
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// Run nothing: the PATHs are reports of `suite --json`, to make one of
    #[arg(long, conflicts_with_all = ["driver", "device", "shard", "jobs", "timeout", "policy", "rules"])]
    merge: bool,
    /// How many replays run at once [default: the number of processors]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZeroU16>,
    /// How long one call may take before it counts as a hang
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = replay::seconds)]
    timeout: Duration,
    #[command(flatten)]
    report: report::Args,
    #[command(flatten)]
    files: report_files::Args,
}

/// Prints the report, and exits as its worst run says.
pub fn run(args: Args) -> Result<ExitCode> {
    let others = args.paths.iter().chain(&args.driver).chain(&args.baseline).chain(&args.report.rules);
    args.files.check(others.map(PathBuf::as_path))?;
    let read = |path: &Path| {
        read_baseline(path, args.write_baseline)
            .with_context(|| format!("cannot use the baseline {}", input::shown(path)))
    };
    let mut baseline = args.baseline.as_deref().map(read).transpose()?;
    let mut suite = if args.merge { merge(&args.paths)? } else { replay_all(&args)? };
    if let Some((baseline, path)) = baseline.as_mut().zip(args.baseline.as_deref()) {
        if args.write_baseline {
            *baseline = baseline.updated(&suite);
            write_baseline(baseline, path).with_context(|| format!("cannot write {}", input::shown(path)))?;
            let entries = counted(baseline.entries().len() as u64, "known finding");
            output::note(format_args!("wrote {entries} to {}", input::shown(path)));
        }
        baseline.apply(&mut suite);
    }
    match args.report.json {
        true => output::print_json(&suite)?,
        false => output::print(|out| suite.write_text(out, output::has_colour(), args.report.all))?,
    }
    args.files.write_suite(&suite)?;
    Ok(suite.exit_status().into())
}

fn replay_all(args: &Args) -> Result<Suite> {
    // Each run reads the rules for itself, and would find a pipe empty.
    ensure!(args.report.rules.iter().all(|path| path.is_file() || !path.exists()), "--rules must be a regular file");
    args.report.options()?;
    let mut traces = traces::find(&args.paths)?;
    let part = args.shard.map(|shard| {
        let (taken, part) = shard.take(&traces.iter().map(|trace| &*trace.name).collect::<Vec<_>>());
        let mut taken = taken.into_iter();
        traces.retain(|_| taken.next() == Some(true));
        part
    });
    let devices = targets::find(&args.driver, &args.device, args.timeout)?;
    let processors = || std::thread::available_parallelism().map_or(1, usize::from);
    let jobs = args.jobs.map_or_else(processors, |jobs| jobs.get().into());
    let mut options = args.report.words();
    if args.timeout != Duration::from_secs(30) {
        options.push(format!("--timeout={}", args.timeout.as_secs_f64()).into());
    }
    let runs = runner::run_all(&traces, &devices, &options, jobs);
    let mut suite = Suite::new(devices.into_iter().map(|device| device.target).collect(), runs, part);
    if suite.shard.is_none() {
        suite.notes.extend(idle_rules(&suite.runs));
    }
    let slow = |run: &Run| run.problems.iter().any(|problem| problem.rule == rule::TIMESTAMP_SLOWDOWN.name);
    if jobs.min(suite.runs.len()) > 1 && suite.runs.iter().any(slow) {
        suite.notes.push("replays that run at once slow each other down; measure times with --jobs 1".to_owned());
    }
    Ok(suite)
}

/// The notes on rules that applied to nothing in any run that came to its end.
fn idle_rules(runs: &[Run]) -> Vec<String> {
    let mut ended = runs.iter().filter(|run| run.problems.iter().all(|problem| problem.pool.is_some()));
    let notes = ended.next().into_iter().flat_map(|run| &run.notes).filter(|note| note.starts_with("the rule on line"));
    notes.filter(|note| ended.clone().all(|run| run.notes.contains(note))).cloned().collect()
}

fn merge(paths: &[PathBuf]) -> Result<Suite> {
    let read = |path: &PathBuf| {
        let suite = input::text(path, MAX_MIB).and_then(|text| Suite::parse(&text).map_err(problem));
        Ok((input::shown(path), suite.with_context(|| format!("cannot read {}", input::shown(path)))?))
    };
    Suite::merge(paths.iter().map(read).collect::<Result<_>>()?).map_err(problem).context("cannot merge the reports")
}

fn problem(text: String) -> anyhow::Error {
    anyhow!("{}", printable(&text))
}

fn read_baseline(path: &Path, will_write: bool) -> Result<Baseline> {
    if will_write {
        output::writable(path)?;
    }
    if !path.try_exists()? {
        ensure!(will_write, "there is no such file; --write-baseline makes it");
        return Ok(Baseline::default());
    }
    Baseline::parse(&input::text(path, MAX_MIB)?).map_err(problem)
}

/// Replaces the file in one step, so that a full disk does not cost the user's notes.
fn write_baseline(baseline: &Baseline, path: &Path) -> Result<()> {
    let path = output::writable(path)?;
    let permissions = File::options().append(true).create(true).open(&path)?.metadata()?.permissions();
    let mut staged = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
    staged.write_all(baseline.to_string().as_bytes())?;
    staged.as_file().set_permissions(permissions)?;
    staged.persist(path)?;
    Ok(())
}
