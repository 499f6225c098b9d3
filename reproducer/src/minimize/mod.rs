//! Cuts a trace down to one readback, one failure of the driver, or a range of frames.
//!
//! `graph` says what each call depends on. A `plan` names roots, `slice` follows their dependencies, `waits` keeps them
//! in order, and `write` makes a trace of that. `search` replays such traces to find the smallest that will do.

mod graph;
mod plan;
mod reduce;
mod search;
mod slice;
mod source;
mod trial;
mod waits;
mod write;

use std::path::Path;
use std::time::{Duration, Instant};

use inspector::dump::Span;
use inspector::judge;
use inspector::model::{Model, ModelError};
use inspector::report::{Driver, Finding};
use trace_format::Trace;
use trace_format::records::{ErrorKind, ReplayError};

use graph::Graph;
use plan::Plan;
use search::Search;
use source::Source;
use trial::Outcome;
pub use trial::{On, Replayer};

/// Why there is no smaller trace.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A trace cannot be read or written.
    #[error(transparent)]
    Trace(#[from] trace_format::Error),
    /// A trace cannot be judged.
    #[error(transparent)]
    Model(#[from] ModelError),
    /// The trace is past a limit.
    #[error("the trace is too large to minimize: it has more than {limit} {what}")]
    TooLarge {
        /// What there is too much of.
        what: &'static str,
        /// How much is allowed.
        limit: u64,
    },
    /// The readback or the frames that were asked for do not exist.
    #[error("the trace has no {what} {asked}: {}", match count {
        0 => "it has none at all".to_owned(),
        _ => format!("they run from 0 to {}", count - 1),
    })]
    NoSuch {
        /// "readback" or "frame".
        what: &'static str,
        /// Its number.
        asked: u64,
        /// How many there are.
        count: u64,
    },
    /// No readback was named, and none fails.
    #[error("nothing fails on {0}; choose another driver with --driver, or what to keep with --readback or --frames")]
    NothingFails(String),
    /// A replay could not be started, or found the trace malformed.
    #[error("{0}")]
    Replay(String),
    /// The device cannot run the trace.
    #[error("{0}")]
    Unsupported(String),
    /// Not even the whole of the trace's work showed the goal again.
    #[error("no cut replays as the whole trace did; if `vkqtrace replay` answers differently each time, try again")]
    NotRepeated,
}

/// What the smaller trace is to show.
#[derive(Clone, Debug)]
pub enum Goal {
    /// This finding of the original.
    Finding(Box<Finding>),
    /// The results of this readback, which does not fail.
    Readback(u64),
    /// This crash, hang or lost device.
    Failure(ReplayError),
}

impl Goal {
    fn readback(&self) -> Option<u64> {
        match self {
            Goal::Finding(finding) => Some(finding.readback),
            Goal::Readback(number) => Some(*number),
            Goal::Failure(_) => None,
        }
    }
}

/// What to minimize, and where to.
pub struct Job<'a> {
    /// The trace.
    pub trace: &'a Trace,
    /// Its file.
    pub path: &'a Path,
    /// Its model.
    pub model: &'a Model,
    /// The file to write.
    pub output: &'a Path,
}

/// How to search.
pub struct Options<'a> {
    /// The readback to keep; with none, the first that fails.
    pub readback: Option<u64>,
    /// How results are judged. Its limit on findings is not used.
    pub judging: judge::Options,
    /// Whether [`On::Reference`] is another driver than [`On::Tested`].
    pub has_reference: bool,
    /// How long trials may go on for. The best trace so far is then written.
    pub time_limit: Duration,
    /// A file for the trace of each trial.
    pub scratch: &'a Path,
}

/// What a search came to.
pub struct Minimized {
    /// What the trace shows.
    pub goal: Goal,
    /// The device that it shows that on.
    pub tested_on: Driver,
    /// How many replays of cuts it took.
    pub trials: u32,
    /// What the user should know.
    pub notes: Vec<String>,
}

/// Writes the work of some frames, and all that it depends on. Frames are numbered as `dump` does.
pub fn cut_frames(job: &Job, frames: Span) -> Result<(), Error> {
    let graph = Graph::of(job.trace, job.model)?;
    let source = Source { trace: job.trace, path: job.path, model: job.model, graph: &graph };
    let is_inside = |frame: u64| (frames.first..=frames.last).contains(&frame);
    let mut roots = source.all_roots(|call| is_inside(graph.node(call).frame));
    if roots.is_empty() {
        let count = source.all_roots(|_| true).last().map_or(0, |root| graph.node(root.call()).frame + 1);
        return Err(Error::NoSuch { what: "frame", asked: frames.first, count });
    }
    roots.extend(job.model.reads.iter().filter(|read| is_inside(read.frame)).flat_map(|read| source.roots_of(read)));
    source.write(&Plan { roots, ..Plan::default() }, job.output).map(drop)
}

fn choose_goal(model: &Model, original: &Outcome, readback: Option<u64>) -> Result<Goal, Error> {
    let report = &original.report;
    let wanted = |it: &&Finding| trial::fails(it) && readback.is_none_or(|number| it.readback == number);
    let has_run = |call: u64| report.error.as_ref().is_none_or(|error| error.call.is_some_and(|last| call < last));
    let finding = report.findings.iter().filter(wanted).find(|it| has_run(trial::read_of(model, it).key.0));
    match (finding, &report.error, readback) {
        (_, Some(error), _) if error.kind == ErrorKind::BadTrace => {
            let place =
                error.call.zip(error.command.as_ref()).map(|(call, command)| format!("call {call}, {command}: "));
            Err(Error::Replay(place.unwrap_or_default() + &error.message))
        }
        (Some(finding), ..) => Ok(Goal::Finding(Box::new(finding.clone()))),
        (None, _, Some(number)) => Ok(Goal::Readback(number)),
        (None, Some(error), None) if error.kind == ErrorKind::Unsupported || error.call.is_none() => {
            Err(Error::Unsupported(error.message.clone()))
        }
        (None, Some(error), None) => Ok(Goal::Failure(error.clone())),
        (None, None, None) if report.compared == 0 && report.counts.skipped > 0 => {
            Err(Error::Unsupported(format!("{} cannot give the trace's results", report.replayed_on.name)))
        }
        (None, None, None) => Err(Error::NothingFails(report.replayed_on.name.clone())),
    }
}

/// Writes the smallest trace that trials find to show the same as the whole one.
pub fn minimize(job: &Job, options: &Options, replayer: &mut dyn Replayer) -> Result<Minimized, Error> {
    let (model, deadline) = (job.model, Instant::now().checked_add(options.time_limit));
    let count = model.readbacks.len() as u64;
    if let Some(asked) = options.readback.filter(|asked| *asked >= count) {
        return Err(Error::NoSuch { what: "readback", asked, count });
    }
    let graph = Graph::of(job.trace, model)?;
    let source = Source { trace: job.trace, path: job.path, model, graph: &graph };
    let judging = &judge::Options { limit: usize::MAX, ..options.judging.clone() };
    let replayed = replayer.replay(job.path, model, On::Tested).map_err(Error::Replay)?;
    let original = Outcome::of(model, &replayed, judging, |key| key);
    drop(replayed);
    let mut search = Search {
        source,
        replayer,
        judging,
        scratch: options.scratch,
        deadline,
        original: &original,
        goal: choose_goal(model, &original, options.readback)?,
        accepted: Vec::new(),
        witness: None,
        trials: 0,
        is_out_of_time: false,
    };
    let mut notes = Vec::new();
    let plan = match (search.run(options.has_reference)?, &search.goal, &original.report.error) {
        (true, ..) => {
            let (plan, errors) = search.validated()?;
            match errors.map(Vec::from_iter) {
                None => notes.push("the validation layer did not check the result".to_owned()),
                Some(names) if names.is_empty() => {}
                Some(names) => notes.push(format!("the cut adds validation errors: {}", names.join(", "))),
            }
            plan
        }
        (false, Goal::Readback(number), Some(error)) => {
            notes.push(format!("the cut follows dependencies alone, and was not replayed: {}", error.message));
            Plan { roots: source.roots_of(&model.reads[model.readbacks[*number as usize]]), ..Plan::default() }
        }
        (false, ..) => return Err(Error::NotRepeated),
    };
    source.write(&plan, job.output)?;
    if search.is_out_of_time {
        notes.push("the trials ran out of time; a higher --time-limit may give a smaller trace".to_owned());
    } else if search.witness.is_none()
        && matches!(&search.goal, Goal::Finding(it) if it.side != inspector::report::Which::Captured)
    {
        let note = "every draw that could bear on the result is kept; to try without them, name a driver that gives \
                    the captured values with --reference";
        notes.push(note.to_owned());
    }
    Ok(Minimized { goal: search.goal, tested_on: original.report.replayed_on.clone(), trials: search.trials, notes })
}
