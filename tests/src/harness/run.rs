//! Child processes, under a time limit.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::os::unix::process::CommandExt;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};

use serde_json::Value;

use super::places::publish;
use super::{Driver, built};

/// Only a hang takes this long, however busy the machine is.
const LIMIT_SECONDS: &str = "120";

/// A command line and its environment.
#[derive(Clone, Debug)]
pub struct Run {
    words: Vec<OsString>,
    variables: Vec<(OsString, OsString)>,
}

impl Run {
    /// Any program.
    pub fn new(program: impl AsRef<OsStr>) -> Self {
        Self { words: vec![program.as_ref().into()], variables: Vec::new() }
    }

    /// `vkqtrace` with a subcommand.
    pub fn vkqtrace(subcommand: &str) -> Self {
        Self::new(built("vkqtrace")).arg(subcommand)
    }

    /// A test program: its name, and after a space any argument.
    pub fn program(name: &str) -> Self {
        Self::new(built("vkq-programs")).args(name.split(' '))
    }

    /// Adds an argument.
    pub fn arg(self, word: impl AsRef<OsStr>) -> Self {
        self.args([word])
    }

    /// Adds arguments.
    pub fn args(mut self, words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.words.extend(words.into_iter().map(|word| word.as_ref().into()));
        self
    }

    /// Sets a variable.
    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.variables.push((name.into(), value.as_ref().into()));
        self
    }

    /// Chooses the driver.
    pub fn on(self, driver: Driver) -> Self {
        driver.environment().into_iter().fold(self, |run, (name, value)| run.env(name, value))
    }

    /// Turns on the Khronos validation layer. The loader refuses to start without it.
    pub fn validated(self) -> Self {
        self.env("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation")
    }

    /// Turns the capture layer on without `vkqtrace capture`. `variable` tells the loader where its manifest is.
    pub fn with_layer(self, variable: &str, output: &Path) -> Self {
        let mut manifest: Value =
            serde_json::from_str(include_str!("../../../capture-layer/VkLayer_vkqtrace.json")).unwrap();
        manifest["layer"]["library_path"] = built("libvkqtrace_layer.so").to_str().into();
        let run = self.env(variable, publish("test-layer/layer.json", &manifest).parent().unwrap());
        run.env("VK_INSTANCE_LAYERS", "VK_LAYER_VKQTRACE_capture").env("VKQTRACE_OUTPUT", output)
    }

    /// Makes this the tail of `outer`'s command line.
    pub fn under(self, mut outer: Self) -> Self {
        outer.variables.extend(self.variables);
        outer.args(self.words)
    }

    /// The command, with no time limit and none of the caller's own Vulkan settings.
    pub fn command(&self) -> Command {
        let mut command = Command::new(&self.words[0]);
        for (name, _) in std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"VK")) {
            command.env_remove(name);
        }
        // Mesa's device-selection layer would open the desktop's display, and warn when there is none.
        command.env("NODEVICE_SELECT", "1").env_remove("DISPLAY").env_remove("WAYLAND_DISPLAY");
        command.args(&self.words[1..]).envs(self.variables.clone()).stdin(Stdio::null());
        // A shell has its background jobs ignore Ctrl-C, and the tests may be one.
        // SAFETY: `signal` is safe between fork and exec.
        unsafe {
            command.pre_exec(|| {
                libc::signal(libc::SIGINT, libc::SIG_DFL);
                Ok(())
            })
        };
        command
    }

    /// Runs it to its end.
    pub fn outcome(&self) -> Outcome {
        let limited = self.clone().under(Self::new("timeout").args(["--kill-after=5", LIMIT_SECONDS]));
        let output = limited.command().output().unwrap();
        let outcome = Outcome {
            run: self.clone(),
            status: Outcome::shell_status(output.status),
            stdout: String::from_utf8_lossy(&output.stdout).into(),
            stderr: String::from_utf8_lossy(&output.stderr).into(),
        };
        assert_ne!(outcome.status, 124, "timed out: {outcome}");
        outcome
    }

    /// Runs it, and requires an exit status.
    #[track_caller]
    pub fn expect(&self, status: i32) -> Outcome {
        let outcome = self.outcome();
        assert_eq!(outcome.status, status, "wrong exit status: {outcome}");
        outcome
    }
}

/// Shows a command line to paste into a shell.
impl fmt::Display for Run {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.variables.iter().try_for_each(|(name, value)| write!(f, "{}={} ", name.display(), value.display()))?;
        self.words.iter().try_for_each(|word| write!(f, "{} ", word.display()))
    }
}

/// How a process ended and what it printed.
#[derive(Clone, Debug)]
pub struct Outcome {
    run: Run,
    /// The exit status, or 128 and the signal.
    pub status: i32,
    /// Standard output.
    pub stdout: String,
    /// Standard error.
    pub stderr: String,
}

impl Outcome {
    /// An exit status as a shell gives it.
    pub fn shell_status(status: ExitStatus) -> i32 {
        status.code().or(status.signal().map(|signal| 128 + signal)).unwrap()
    }

    /// Standard output, which must be one JSON value.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("not JSON ({error}): {self}"))
    }

    /// Standard output, which must be a JSON value a line.
    pub fn json_lines(&self) -> Vec<Value> {
        let parse = |line| serde_json::from_str(line).unwrap_or_else(|error| panic!("not JSON ({error}): {self}"));
        self.stdout.lines().map(parse).collect()
    }

    /// Whether either stream holds `text`, in any letter case.
    pub fn says(&self, text: &str) -> bool {
        [&self.stdout, &self.stderr].iter().any(|stream| stream.to_lowercase().contains(&text.to_lowercase()))
    }

    /// Requires that the validation layer had nothing to say.
    #[track_caller]
    pub fn assert_valid(&self) {
        assert!(!self.says("VUID-") && !self.says("Validation Error"), "not valid Vulkan: {self}");
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "\n$ {}\nexit status {}", self.run, self.status)?;
        for stream in [&self.stdout, &self.stderr] {
            writeln!(f, "{}", stream.chars().take(3000).collect::<String>().trim_end())?;
        }
        Ok(())
    }
}
