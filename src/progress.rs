//! Shows how far long work has come, when standard error is a terminal.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// Work that ends sooner than this shows nothing.
const DELAY: Duration = Duration::from_millis(400);

/// A bar over a trace's calls. Dropping it clears the line.
pub struct Progress {
    doing: &'static str,
    calls: u64,
    /// When to start drawing; never, without a terminal.
    due: Option<Instant>,
    bar: Option<ProgressBar>,
}

impl Progress {
    /// Progress through `calls` calls, under a word such as "replaying".
    pub fn new(doing: &'static str, calls: u64) -> Self {
        let due = std::io::stderr().is_terminal().then(|| Instant::now() + DELAY);
        Progress { doing, calls, due, bar: None }
    }

    /// Says that the work has reached this call.
    pub fn set(&mut self, call: u64) {
        if let Some(bar) = &self.bar {
            bar.set_position(call);
        } else if self.due.is_some_and(|due| Instant::now() >= due) {
            let style = ProgressStyle::with_template("{prefix} [{wide_bar}] {human_pos} of {human_len} calls")
                .unwrap_or_else(|_| ProgressStyle::default_bar())
                .progress_chars("=> ");
            let bar = ProgressBar::new(self.calls).with_style(style).with_prefix(self.doing).with_position(call);
            bar.tick();
            self.bar = Some(bar.with_finish(ProgressFinish::AndClear));
        }
    }
}
