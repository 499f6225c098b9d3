//! Runs `vkqtrace` again as a process of its own, so that nothing in a trace or a driver can end the suite.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

/// How much of the end of standard error is kept.
const LOG_BYTES: u64 = 2048;

/// How a child ended.
pub struct Ended {
    /// Its status.
    pub status: ExitStatus,
    /// Its standard output.
    pub output: Vec<u8>,
    /// The end of its standard error.
    pub log: String,
}

impl Ended {
    /// The reason that it gave for failing.
    pub fn complaint(&self) -> String {
        let said = self.log.rsplit_once("vkqtrace: ").filter(|_| self.status.code().is_some());
        said.map_or_else(|| format!("vkqtrace itself ended with {}", self.status), |(_, said)| said.trim().to_owned())
    }
}

/// Runs a subcommand to its end, or kills it after `limit`.
pub fn run(subcommand: &str, words: &[OsString], limit: Option<Duration>) -> io::Result<Ended> {
    // Files, since a process that a driver leaves behind would hold a pipe open.
    let (output, log) = (tempfile::tempfile()?, tempfile::tempfile()?);
    let mut command = Command::new(std::env::current_exe()?);
    command.arg(subcommand).args(words).stdin(Stdio::null()).stdout(output.try_clone()?).stderr(log.try_clone()?);
    replayer::tether(&mut command);
    let (mut child, start) = (command.spawn()?, Instant::now());
    while let Some(limit) = limit
        && child.try_wait()?.is_none()
    {
        if start.elapsed() > limit {
            child.kill()?;
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    let status = child.wait()?;
    Ok(Ended { status, output: tail(output, u64::MAX)?, log: String::from_utf8_lossy(&tail(log, LOG_BYTES)?).into() })
}

fn tail(mut file: File, most: u64) -> io::Result<Vec<u8>> {
    let (length, mut bytes) = (file.metadata()?.len(), Vec::new());
    file.seek(SeekFrom::Start(length.saturating_sub(most)))?;
    file.take(length.min(most)).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// `--name=value`, which also holds a value that starts with a dash.
pub fn option(name: &str, value: impl AsRef<std::ffi::OsStr>) -> OsString {
    let mut word = OsString::from(format!("--{name}="));
    word.push(value);
    word
}
