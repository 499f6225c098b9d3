//! Times whole processes, and reads their peak memory.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};

/// A run that takes longer than this has hung.
const LIMIT_SECONDS: &str = "300";

/// One thing to time.
#[derive(Clone, Default)]
pub struct Run {
    pub words: Vec<OsString>,
    pub environment: Vec<(&'static str, OsString)>,
    /// The trace that it writes, which is removed before each run.
    pub writes: Option<PathBuf>,
}

/// What a run cost.
#[derive(Clone, Copy, Default)]
pub struct Cost {
    pub seconds: f64,
    /// The largest resident size of any of its processes.
    pub megabytes: f64,
    pub trace_megabytes: f64,
}

impl Run {
    pub fn new(words: impl IntoIterator<Item = impl Into<OsString>>) -> Run {
        Run { words: words.into_iter().map(Into::into).collect(), ..Run::default() }
    }

    pub fn with(mut self, name: &'static str, value: impl Into<OsString>) -> Run {
        self.environment.push((name, value.into()));
        self
    }

    /// Other words in the same environment.
    pub fn instead(&self, words: impl IntoIterator<Item = impl Into<OsString>>) -> Run {
        Run { environment: self.environment.clone(), ..Run::new(words) }
    }

    fn once(&self) -> Result<Cost> {
        self.writes.iter().for_each(|path| _ = std::fs::remove_file(path));
        let mut command = Command::new("timeout");
        command.arg(LIMIT_SECONDS).args(&self.words).envs(self.environment.clone());
        let start = Instant::now();
        let child = command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
        let mut status = 0;
        // SAFETY: the child is ours and has not been waited for, and both answers have valid places.
        let usage = unsafe {
            let mut usage = std::mem::zeroed();
            libc::wait4(child.id() as i32, &mut status, 0, &mut usage);
            usage
        };
        let seconds = start.elapsed().as_secs_f64();
        ensure!(status == 0, "{:?} ended with wait status {status:#x}", self.words);
        let size = |path| {
            std::fs::metadata(path).map(|it| it.len()).with_context(|| format!("{:?} wrote no trace", self.words))
        };
        let trace_bytes = self.writes.as_ref().map(size).transpose()?.unwrap_or(0);
        Ok(Cost {
            seconds,
            megabytes: usage.ru_maxrss as f64 * 1024.0 / 1e6,
            trace_megabytes: trace_bytes as f64 / 1e6,
        })
    }
}

/// Runs each in turn, `rounds` times over, so that noise falls on all alike. Gives each one's median, or why it failed.
pub fn side_by_side<const N: usize>(runs: [&Run; N], rounds: usize) -> [Result<Cost>; N] {
    let mut costs: [Result<Vec<Cost>>; N] = std::array::from_fn(|_| Ok(Vec::new()));
    for _ in 0..rounds {
        for (run, outcome) in runs.iter().zip(&mut costs) {
            // A tool that fails now and then is timed on the runs that it survives.
            if let Ok(list) = outcome {
                match run.once().or_else(|_| run.once()).or_else(|_| run.once()) {
                    Ok(cost) => list.push(cost),
                    Err(error) => *outcome = Err(error),
                }
            }
        }
    }
    let median = |mut list: Vec<Cost>| {
        list.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        list[list.len() / 2]
    };
    costs.map(|outcome| outcome.map(median))
}
