//! Capturing and replaying.

use std::fmt;
use std::path::{Path, PathBuf};

use serde_json::Value;
use tempfile::TempDir;

use super::{Driver, Outcome, Run};

/// A trace in a folder of its own, which a failing test leaves behind.
pub struct Trace {
    folder: TempDir,
    /// The file.
    pub path: PathBuf,
    /// How the capture went.
    pub captured: Outcome,
}

impl Trace {
    /// Captures a test program, which must succeed.
    #[track_caller]
    pub fn capture(program: &str, driver: Driver) -> Self {
        Self::of(Run::program(program).on(driver), 0)
    }

    /// Captures any command, which must end with `status`.
    #[track_caller]
    pub fn of(program: Run, status: i32) -> Self {
        Self::made_by(|path| program.under(Self::capture_to(path)).expect(status))
    }

    /// The start of a command line that captures to `path`.
    pub fn capture_to(path: &Path) -> Run {
        Run::vkqtrace("capture").arg("-o").arg(path).arg("--")
    }

    /// Lets `make` write the trace.
    pub fn made_by(make: impl FnOnce(&Path) -> Outcome) -> Self {
        let folder = TempDir::with_prefix("vkqtrace-test-").unwrap();
        let path = folder.path().join("trace.vkq");
        Self { captured: make(&path), folder, path }
    }

    /// A path in the trace's folder.
    pub fn beside(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// A `vkqtrace` subcommand on this trace.
    pub fn run(&self, subcommand: &str) -> Run {
        Run::vkqtrace(subcommand).arg(&self.path)
    }

    /// What `info --json` prints.
    #[track_caller]
    pub fn info(&self) -> Value {
        self.run("info").arg("--json").expect(0).json()
    }

    /// What `queries --json` prints.
    #[track_caller]
    pub fn slots(&self) -> Vec<Value> {
        self.run("queries").arg("--json").expect(0).json_lines()
    }

    /// Replays with the default options.
    #[track_caller]
    pub fn replay(&self, driver: Driver) -> Report {
        Report::of(self.run("replay").on(driver))
    }
}

impl Drop for Trace {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.folder.disable_cleanup(true);
            eprintln!("{} was made by: {}", self.path.display(), self.captured);
        }
    }
}

/// What `replay --json` or `diff --json` answered.
pub struct Report {
    /// The process.
    pub outcome: Outcome,
    /// The object that it printed.
    pub json: Value,
}

impl Report {
    /// Runs the command with `--json`.
    #[track_caller]
    pub fn of(run: Run) -> Self {
        let outcome = run.arg("--json").outcome();
        Self { json: outcome.json(), outcome }
    }

    /// How many slots got a verdict.
    pub fn count(&self, verdict: &str) -> u64 {
        self.json["counts"][verdict].as_u64().unwrap_or_else(|| panic!("no count of {verdict}: {self}"))
    }

    /// The findings under one rule.
    pub fn findings(&self, rule: &str) -> Vec<&Value> {
        self.json["findings"].as_array().into_iter().flatten().filter(|finding| finding["rule"] == rule).collect()
    }

    /// Requires an exit status and the verdict that goes with it.
    #[track_caller]
    pub fn assert_ends(&self, status: i32, verdict: &str) {
        assert!(self.outcome.status == status && self.json["verdict"] == verdict, "expected {verdict}: {self}");
    }

    /// Requires a pass that compared something and skipped nothing.
    #[track_caller]
    pub fn assert_passes(&self) {
        self.assert_ends(0, "pass");
        assert!(self.count("match") + self.count("tolerated") > 0, "nothing was compared: {self}");
        assert_eq!(self.count("mismatch") + self.count("violation") + self.count("skipped"), 0, "{self}");
    }

    /// Requires a failure under `rule`, and returns its first finding.
    #[track_caller]
    pub fn assert_fails(&self, rule: &str) -> &Value {
        self.assert_ends(1, "fail");
        let fails = |finding: &&Value| finding["verdict"] == "mismatch" || finding["verdict"] == "violation";
        self.findings(rule).into_iter().find(fails).unwrap_or_else(|| panic!("expected {rule}: {self}"))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.outcome.fmt(f)
    }
}
