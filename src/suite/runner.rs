//! Replays each trace on each device, several at once, each in a process of its own.

use std::ffi::OsString;
use std::io::IsTerminal;
use std::path::Path;
use std::process::ExitCode;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use inspector::suite::Run;
use inspector::text::{shell_word, spelled};

use super::child;
use super::targets::Device;
use super::traces::Found;
use crate::{output, replay};

/// The hidden subcommand that is one run. It takes the arguments of `replay`.
pub const RUN: &str = "suite-run";
/// How often a log, which can show no bar, gets a line.
const LOG_EVERY: Duration = Duration::from_secs(10);

/// Replays one trace, and prints its [`Run`].
pub fn run_one(args: replay::Args) -> Result<ExitCode> {
    let run = Run::of(&replay::uncut_report(&args)?);
    output::print(|out| Ok(serde_json::to_writer(out, &run)?))?;
    Ok(ExitCode::SUCCESS)
}

/// All runs, in no set order. `options` go to each.
pub fn run_all(traces: &[Found], devices: &[Device], options: &[OsString], jobs: usize) -> Vec<Run> {
    // Large traces first, so that none of them is left to run alone at the end.
    let mut traces: Vec<&Found> = traces.iter().collect();
    traces.sort_by_key(|trace| std::cmp::Reverse(trace.bytes));
    let (total, next) = (traces.len() * devices.len(), AtomicUsize::new(0));
    let (sender, finished) = mpsc::channel();
    std::thread::scope(|scope| {
        for sender in std::iter::repeat_n(sender, jobs.min(total)) {
            let turns = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(|&it| it < total);
            let runs = turns.map(|turn| {
                let target = turn % devices.len();
                Run { target, ..run(traces[turn / devices.len()], &devices[target], options) }
            });
            scope.spawn(move || runs.for_each(|run| _ = sender.send(run)));
        }
        gather(finished, total)
    })
}

fn run(trace: &Found, device: &Device, options: &[OsString]) -> Run {
    let dashed = trace.path.as_os_str().as_encoded_bytes().starts_with(b"-");
    let path = if dashed { Path::new(".").join(&trace.path) } else { trace.path.clone() };
    let words: Vec<OsString> = [path.into()].iter().chain(&device.options).chain(options).cloned().collect();
    let start = Instant::now();
    let run = match child::run(RUN, &words, None) {
        Ok(ended) => match serde_json::from_slice::<Run>(&ended.output) {
            Ok(run) if run.problems.is_empty() => run,
            Ok(run) => Run { log: ended.log, ..run },
            Err(_) if ended.status.code() == Some(2) => Run::unreadable(ended.complaint()),
            Err(_) => Run { log: ended.log.clone(), ..Run::unreadable(ended.complaint()) },
        },
        Err(error) => Run::unreadable(format!("cannot start the replay: {error}")),
    };
    let quoted: Vec<_> = words.iter().map(shell_word).collect();
    Run {
        trace: trace.name.clone(),
        path: spelled(&trace.path),
        seconds: start.elapsed().as_millis() as f64 / 1000.0,
        command: format!("vkqtrace replay {}", quoted.join(" ")),
        ..run
    }
}

/// Collects the runs, and shows how many are done.
fn gather(finished: mpsc::Receiver<Run>, total: usize) -> Vec<Run> {
    let bar = std::io::stderr().is_terminal().then(|| {
        let style = ProgressStyle::with_template("replaying [{wide_bar}] {pos} of {len} runs, {msg}, {eta} left");
        let style = style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> ");
        ProgressBar::new(total as u64).with_style(style).with_finish(ProgressFinish::AndClear)
    });
    let (mut runs, mut troubled, mut logged) = (Vec::with_capacity(total), 0, Instant::now());
    loop {
        let message = format!("{troubled} with problems");
        if let Some(bar) = &bar {
            bar.set_position(runs.len() as u64);
            bar.set_message(message);
        } else if logged.elapsed() >= LOG_EVERY {
            output::note(format_args!("{} of {total} runs, {message}", runs.len()));
            logged = Instant::now();
        }
        match finished.recv_timeout(Duration::from_secs(1)) {
            Ok(run) => {
                troubled += usize::from(!run.problems.is_empty());
                runs.push(run);
            }
            Err(mpsc::RecvTimeoutError::Timeout) => {}
            Err(mpsc::RecvTimeoutError::Disconnected) => return runs,
        }
    }
}
