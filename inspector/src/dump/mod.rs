//! Lists a trace's calls, a line each, holding one call in memory at a time.

mod excerpt;
mod follow;
mod line;
mod span;

use std::fmt::Write as _;
use std::io::{self, Write};

use regex::Regex;
use trace_format::api::COMMANDS;
use trace_format::objects::Objects;
use trace_format::{Decoded, Event, Trace};

pub(crate) use excerpt::{Excerpt, excerpts};
use follow::Followed;
pub use span::Span;

/// Which calls to list, and how. A call must pass every filter.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// Matched against the call as text, from its command's name on, also when listing JSON.
    pub grep: Option<Regex>,
    /// Call numbers.
    pub calls: Span,
    /// Frame numbers.
    pub frames: Span,
    /// An object's name or debug name.
    pub object: Option<String>,
    /// Whether to write JSON.
    pub json: bool,
    /// Whether text shows long arrays whole.
    pub whole: bool,
}

/// Why a listing ended early.
#[derive(Debug, thiserror::Error)]
pub enum DumpError {
    /// The trace cannot be read further.
    #[error(transparent)]
    Trace(#[from] trace_format::Error),
    /// The object to follow is not in the trace.
    #[error("{0}")]
    NoSuchObject(String),
    /// The output cannot be written.
    #[error("cannot write the listing")]
    Output(#[from] io::Error),
}

/// Writes the calls that `options` picks, and returns how many those were. `progress` is told call numbers.
pub fn dump(
    trace: &Trace,
    options: &Options,
    out: &mut impl Write,
    mut progress: impl FnMut(u64),
) -> Result<u64, DumpError> {
    let followed = options.object.as_deref().map(|name| Followed::find(trace, name)).transpose()?;
    let names_objects: Vec<bool> = COMMANDS.iter().map(Objects::wants).collect();
    let digits = trace.summary().calls.saturating_sub(1).to_string().len();
    let (mut reader, mut objects, mut decoded) = (trace.reader(), Objects::default(), Decoded::default());
    let (mut head, mut line, mut listed) = (String::new(), String::new(), 0);
    reader.skip_ahead(options.calls.first, options.frames.first);
    while let Some(event) = reader.next()? {
        let Event::Call(call) = event else { continue };
        if call.number > options.calls.last || call.frame > options.frames.last {
            break;
        }
        if call.number % 1024 == 0 {
            progress(call.number);
        }
        let in_range = call.number >= options.calls.first && call.frame >= options.frames.first;
        let observed = names_objects[usize::from(call.command.id)];
        if !in_range && !observed {
            continue;
        }
        call.decode(&mut decoded)?;
        if observed {
            objects.observe(call.command, &decoded);
        }
        if !in_range || followed.as_ref().is_some_and(|followed| !followed.appear_in(&call, &decoded, &objects)) {
            continue;
        }
        line.clear();
        if !options.json || options.grep.is_some() {
            line::text(&mut line, &call, decoded.args(), &objects, options.whole);
            if options.grep.as_ref().is_some_and(|grep| !grep.is_match(&line)) {
                continue;
            }
        }
        if options.json {
            line.clear();
            line::json(&mut line, &call, decoded.args(), &objects);
        } else {
            head.clear();
            _ = write!(head, "{:>digits$} f{} t{}  ", call.number, call.frame, call.thread);
            out.write_all(head.as_bytes())?;
        }
        line.push('\n');
        out.write_all(line.as_bytes())?;
        listed += 1;
    }
    Ok(listed)
}
