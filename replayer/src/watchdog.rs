//! Runs the worker, gathers what it sends, and turns its crash or silence into an error that names the call.

use std::io::{self, BufReader};
use std::process::{Child, ChildStdout, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use rustc_hash::FxHashSet;
use trace_format::Trace;
use trace_format::execution::Execution;
use trace_format::records::{ErrorKind, Readback, ReplayError, Replayed, Snapshot};

use crate::channel::{Message, Shared};
use crate::{OUT_OF_MEMORY, Options, Waits, os, post_mortem};

const LOOK_EVERY: Duration = Duration::from_millis(25);
/// Bytes that the worker can send without waiting, and how long its short messages may lie there.
const PIPE: usize = 256 << 10;
const LISTEN_EVERY: Duration = Duration::from_millis(1);
/// How long the messages of a worker that has ended may take to arrive, on a busy machine.
const LAST_WORDS: Duration = Duration::from_secs(5);
/// More notes than this are counted, not kept.
const MAX_NOTES: usize = 200;

/// Why there is no replay to report on.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// The options are at fault.
    #[error("{0}")]
    Usage(String),
    /// The operating system refused.
    #[error("cannot start the replay: {0}")]
    Start(#[from] io::Error),
}

/// A worker process that is replaying a trace. Dropping this ends it.
pub struct Replay<'a> {
    options: &'a Options,
    shared: Shared,
    child: Child,
    /// How the worker ended, once it has been waited for.
    status: Option<ExitStatus>,
    messages: Receiver<Message>,
}

impl Drop for Replay<'_> {
    fn drop(&mut self) {
        _ = self.end();
    }
}

/// Passes on what the worker sends.
fn listen(pipe: ChildStdout, sender: Sender<Message>) -> Option<()> {
    let is_roomy = os::widen(&pipe, PIPE);
    let mut pipe = BufReader::with_capacity(PIPE, pipe);
    loop {
        let message = Message::read(&mut pipe)?;
        let is_short = matches!(&message, Message::Readback(Readback { snapshot: Snapshot::Taken { bytes, .. }, .. }) if bytes.len() < PIPE / 8);
        sender.send(message).ok()?;
        // Waking a listener for each readback would cost the worker more than the readback did.
        if is_roomy && is_short && pipe.buffer().is_empty() {
            std::thread::sleep(LISTEN_EVERY);
        }
    }
}

impl<'a> Replay<'a> {
    /// Starts `worker`, which must call [`crate::work`]. It runs up to the first read that has WAIT, where it needs
    /// [`Self::clear`] or [`Self::set_waits`].
    pub fn start(mut worker: Command, options: &'a Options) -> Result<Replay<'a>, Failure> {
        let file = os::anonymous_file()?;
        let shared = Shared::create(file.try_clone()?, options)?;
        os::tether(&mut worker);
        let mut child = worker.stdin(file).stdout(Stdio::piped()).spawn()?;
        let (sender, messages) = mpsc::channel();
        if let Some(pipe) = child.stdout.take() {
            std::thread::spawn(|| listen(pipe, sender));
        }
        Ok(Replay { options, shared, child, status: None, messages })
    }

    /// Lets the worker run the calls before `end`, none of which makes an endless wait.
    ///
    /// If a later call does, this worker may have recorded the copy with its WAIT. Drop it, and start another.
    pub fn clear(&self, end: u64) {
        self.shared.clear(end);
    }

    /// Lets the worker run to its end. Call it once, before [`Self::watch`].
    pub fn set_waits(&self, waits: &Waits) -> Result<(), Failure> {
        Ok(self.shared.set_waits(waits)?)
    }

    fn end(&mut self) -> io::Result<ExitStatus> {
        let status = self.status.map_or_else(|| os::end(&mut self.child), Ok)?;
        Ok(*self.status.insert(status))
    }

    /// Waits for the replay, and returns it with what a probing one counted.
    /// `progress` is told the number of the running call now and then.
    pub fn watch(&mut self, mut progress: impl FnMut(u64)) -> Result<(Replayed, Vec<Execution>), Failure> {
        let (mut replayed, mut executions) = (Replayed::default(), Vec::new());
        let (mut noted, mut usage) = (FxHashSet::default(), None);
        let (mut pulse, mut since, mut died) = (self.shared.pulse(), Instant::now(), None::<Instant>);
        let outcome = loop {
            match self.messages.recv_timeout(LOOK_EVERY) {
                Ok(Message::Device(device)) => replayed.devices.push(*device),
                Ok(Message::Readback(readback)) => replayed.readbacks.push(readback),
                Ok(Message::Counted(more)) => executions.extend(more),
                Ok(Message::Note(text)) if noted.insert(text.clone()) && noted.len() <= MAX_NOTES => {
                    replayed.notes.push(text)
                }
                Ok(Message::Note(_)) => {}
                Ok(Message::Usage(message)) => usage = Some(message),
                Ok(Message::End(error)) => break Ok(error),
                // A process that the driver started may keep the pipe open.
                Err(RecvTimeoutError::Timeout) if died.is_none() => {
                    died = os::has_ended(&self.child).then(Instant::now)
                }
                Err(RecvTimeoutError::Timeout) if died.is_some_and(|at| at.elapsed() < LAST_WORDS) => {}
                Err(_) => break Err(ErrorKind::Crash),
            }
            if self.shared.pulse() != pulse {
                (pulse, since) = (self.shared.pulse(), Instant::now());
                progress(self.shared.running().map_or(0, |(call, _)| call));
            } else if died.is_none() && since.elapsed() > self.options.timeout {
                break Err(ErrorKind::Hang);
            }
        };
        if let Some(message) = usage {
            return Err(Failure::Usage(message));
        }
        if noted.len() > MAX_NOTES {
            replayed.notes.push(format!("{} more notes are not shown", noted.len() - MAX_NOTES));
        }
        // A worker that has had its say is left to exit while the caller goes on.
        replayed.error = outcome.or_else(|kind| self.silence(kind).map(Some))?;
        if let Some(failure) = &mut replayed.error
            && failure.kind != ErrorKind::BadTrace
            && let Ok(trace) = Trace::open(&self.options.trace)
            && let Some(fault) = post_mortem::explain(&trace, failure)
        {
            *failure = fault;
        }
        Ok((replayed, executions))
    }

    /// Ends a worker that has crashed or hung, and says where.
    fn silence(&mut self, kind: ErrorKind) -> io::Result<ReplayError> {
        // A dying process closes its pipe before its status is there, and keeps that status through the kill.
        let (status, running) = (self.end()?, self.shared.running());
        let when = if running.is_some() { "" } else { " before the first call" };
        let kind = if status.code() == Some(OUT_OF_MEMORY) { ErrorKind::BadTrace } else { kind };
        let message = match kind {
            ErrorKind::BadTrace => "the replay ran out of memory".into(),
            ErrorKind::Hang => format!(
                "the driver did not answer within {} s{when}; if it is only slow, raise --timeout",
                self.options.timeout.as_secs_f64()
            ),
            _ => format!("the driver crashed{when} ({})", os::describe(status)),
        };
        Ok(ReplayError { kind, call: running.map(|it| it.0), command: running.map(|it| it.1.name.into()), message })
    }
}
