//! Runs the worker, gathers what it sends, and turns its crash or silence into an error that names the call.

use std::io::{self, BufReader};
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use rustc_hash::FxHashSet;
use trace_format::Trace;
use trace_format::execution::Execution;
use trace_format::records::{ErrorKind, ReplayError, Replayed};

use crate::channel::{Message, Shared};
use crate::{OUT_OF_MEMORY, Options, os, post_mortem};

const LOOK_EVERY: Duration = Duration::from_millis(25);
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

/// Replays a trace in the process that `worker` starts, which must call [`crate::work`].
/// `progress` is told the number of the running call now and then.
pub fn replay(worker: Command, options: &Options, progress: impl FnMut(u64)) -> Result<Replayed, Failure> {
    watch(worker, options, None, progress)
}

/// As [`replay`], but counts the work of each draw and dispatch in place of the program's own queries.
pub fn probe(
    worker: Command,
    options: &Options,
    progress: impl FnMut(u64),
) -> Result<(Replayed, Vec<Execution>), Failure> {
    let mut executions = Vec::new();
    Ok((watch(worker, options, Some(&mut executions), progress)?, executions))
}

fn watch(
    mut worker: Command,
    options: &Options,
    mut executions: Option<&mut Vec<Execution>>,
    mut progress: impl FnMut(u64),
) -> Result<Replayed, Failure> {
    let file = os::anonymous_file()?;
    let shared = Shared::create(&file, options, executions.is_some())?;
    os::tether(&mut worker);
    let mut child = worker.stdin(file).stdout(Stdio::piped()).spawn()?;
    let (sender, messages) = mpsc::channel();
    if let Some(mut pipe) = child.stdout.take().map(BufReader::new) {
        std::thread::spawn(move || {
            std::iter::from_fn(|| Message::read(&mut pipe)).try_for_each(|message| sender.send(message))
        });
    }

    let (mut replayed, mut noted, mut usage) = (Replayed::default(), FxHashSet::default(), None);
    let (mut pulse, mut since, mut died) = (shared.pulse(), Instant::now(), None::<Instant>);
    let outcome = loop {
        match messages.recv_timeout(LOOK_EVERY) {
            Ok(Message::Device(device)) => replayed.devices.push(*device),
            Ok(Message::Readback(readback)) => replayed.readbacks.push(readback),
            Ok(Message::Counted(more)) => executions.iter_mut().for_each(|all| all.extend_from_slice(&more)),
            Ok(Message::Note(text)) if noted.insert(text.clone()) && noted.len() <= MAX_NOTES => {
                replayed.notes.push(text)
            }
            Ok(Message::Note(_)) => {}
            Ok(Message::Usage(message)) => usage = Some(message),
            Ok(Message::End(error)) => break Ok(error),
            // A process that the driver started may keep the pipe open.
            Err(RecvTimeoutError::Timeout) if died.is_none() => died = os::has_ended(&child).then(Instant::now),
            Err(RecvTimeoutError::Timeout) if died.is_some_and(|at| at.elapsed() < LAST_WORDS) => {}
            Err(RecvTimeoutError::Timeout) => break Err(ErrorKind::Crash),
            Err(RecvTimeoutError::Disconnected) => break Err(ErrorKind::Crash),
        }
        if shared.pulse() != pulse {
            (pulse, since) = (shared.pulse(), Instant::now());
            progress(shared.running().map_or(0, |(call, _)| call));
        } else if died.is_none() && since.elapsed() > options.timeout {
            break Err(ErrorKind::Hang);
        }
    };
    // A dying process closes its pipe before its status is there, and keeps that status through the kill.
    let status = os::end(&mut child)?;
    if let Some(message) = usage {
        return Err(Failure::Usage(message));
    }
    if noted.len() > MAX_NOTES {
        replayed.notes.push(format!("{} more notes are not shown", noted.len() - MAX_NOTES));
    }
    replayed.error = outcome.unwrap_or_else(|kind| {
        let running = shared.running();
        let when = if running.is_some() { "" } else { " before the first call" };
        let kind = if status.code() == Some(OUT_OF_MEMORY) { ErrorKind::BadTrace } else { kind };
        let message = match kind {
            ErrorKind::BadTrace => "the replay ran out of memory".into(),
            ErrorKind::Hang => format!(
                "the driver did not answer within {} s{when}; if it is only slow, raise --timeout",
                options.timeout.as_secs_f64()
            ),
            _ => format!("the driver crashed{when} ({})", os::describe(status)),
        };
        Some(ReplayError { kind, call: running.map(|it| it.0), command: running.map(|it| it.1.name.into()), message })
    });
    if let Some(failure) = &mut replayed.error
        && failure.kind != ErrorKind::BadTrace
        && let Some(fault) = Trace::open(&options.trace).ok().and_then(|trace| post_mortem::explain(&trace, failure))
    {
        *failure = fault;
    }
    Ok(replayed)
}
