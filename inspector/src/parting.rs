//! Finds where the calls of two traces first part.
//!
//! Two runs of one program differ in handles, addresses and how often they poll, so none of those count.

use std::fmt;

use serde::Serialize;
use trace_format::api::{Command, HANDLES, Ty, cmd};
use trace_format::call::Kind;
use trace_format::container::Reader;
use trace_format::objects::Objects;
use trace_format::{Decoded, Error, Event, Trace, View};

use crate::text::{quoted, shortened};

/// The first two calls that differ.
#[derive(Clone, Debug, Serialize)]
pub struct Parting {
    /// The call's number in each trace. None where the trace has ended.
    pub calls: [Option<u64>; 2],
    /// The command in each.
    pub commands: [Option<&'static str>; 2],
    /// Where the commands are the same, the first argument that is not, such as `pCreateInfo.size`.
    pub argument: Option<String>,
    /// That argument in each.
    pub values: Option<[String; 2]>,
    /// Whether several threads had made calls by then, whose order may be chance.
    pub threaded: bool,
}

/// One trace, at one of its calls.
struct Cursor<'a> {
    reader: Reader<'a>,
    decoded: Decoded,
    objects: Objects,
    threaded: bool,
}

/// Whether a command only asks or waits.
fn is_question(command: &Command) -> bool {
    let asks = ["vkGet", "vkEnumerate", "vkWait"].iter().any(|start| command.name.starts_with(start));
    asks || command.canonical() == cmd::InvalidateMappedMemoryRanges
}

impl<'a> Cursor<'a> {
    fn new(trace: &'a Trace) -> Self {
        Cursor { reader: trace.reader(), decoded: Decoded::default(), objects: Objects::default(), threaded: false }
    }

    /// Decodes the next call that counts.
    fn advance(&mut self) -> Result<Option<(u64, &'static Command)>, Error> {
        while let Some(event) = self.reader.next()? {
            let Event::Call(call) = event else { continue };
            let (counts, names) = (!is_question(call.command), Objects::wants(call.command));
            if counts || names {
                call.decode(&mut self.decoded)?;
            }
            if names {
                self.objects.observe(call.command, &self.decoded);
            }
            if counts {
                self.threaded |= call.thread > 0;
                return Ok(Some((call.number, call.command)));
            }
        }
        Ok(None)
    }

    /// What a scalar is compared by.
    fn identity(&self, ty: Ty, view: View) -> Option<u64> {
        match ty {
            Ty::Address | Ty::Opaque => None,
            Ty::Handle(kind) => self.objects.name(kind, view.u64()).map(|name| name.number),
            _ => Some(view.u64()),
        }
    }

    fn shown(&self, view: View) -> String {
        match view.kind() {
            Kind::Null => "null".into(),
            Kind::Scalar(Ty::Handle(kind)) => (self.objects.name(kind, view.u64()))
                .map_or_else(|| format!("no {}", HANDLES[usize::from(kind)].name), ToString::to_string),
            Kind::Scalar(Ty::F32 | Ty::F64) => view.f64().to_string(),
            Kind::Scalar(Ty::Flags(_) | Ty::Flags64(_)) => format!("{:#x}", view.u64()),
            Kind::Scalar(Ty::U64) => view.u64().to_string(),
            Kind::Scalar(_) => view.i64().to_string(),
            Kind::Text => quoted(&shortened(&view.text())),
            Kind::Struct(entry) => entry.name.into(),
            Kind::Params | Kind::List(_) => format!("a list of {}", view.len()),
        }
    }
}

/// Integers that stand for a handle, a window or a file, and caches, which fill from run to run.
const INCIDENTAL: &[&str] = &["objectHandle", "object", "window", "fd", "initialDataSize", "pInitialData"];

/// The path to the first difference between two values, and each one's side of it.
fn differ(cursors: &[Cursor; 2], [a, b]: [View; 2]) -> Option<(String, [String; 2])> {
    let here = || Some((String::new(), [cursors[0].shown(a), cursors[1].shown(b)]));
    let members = |a: View, b: View| {
        let mut pairs = a.fields().zip(b.fields());
        pairs.find_map(|((field, a), (_, b))| {
            let counts = !field.output && !INCIDENTAL.contains(&field.name);
            let (path, values) = counts.then(|| differ(cursors, [a, b]))??;
            Some((format!(".{}{path}", field.name), values))
        })
    };
    match (a.kind(), b.kind()) {
        (Kind::Null, Kind::Null) => None,
        (Kind::Scalar(ty), Kind::Scalar(_)) => (cursors[0].identity(ty, a) != cursors[1].identity(ty, b)).then(here)?,
        (Kind::Text, Kind::Text) => (a.text() != b.text()).then(here)?,
        (Kind::Params, Kind::Params) => members(a, b),
        (Kind::Struct(ours), Kind::Struct(theirs)) if ours.name == theirs.name => members(a, b).or_else(|| {
            // A chain is as long as a trace says, so it is walked and not recursed into.
            let links = |view: View<'_>| view.chain().count();
            let in_link = |(a, b): (View, View)| match (a.kind(), b.kind()) {
                (Kind::Struct(ours), Kind::Struct(theirs)) if ours.name == theirs.name => members(a, b),
                _ => Some((String::new(), [cursors[0].shown(a), cursors[1].shown(b)])),
            };
            let lengths = || (String::new(), [a, b].map(|it| format!("a chain of {}", links(it))));
            let found = a.chain().zip(b.chain()).find_map(in_link).or_else(|| (links(a) != links(b)).then(lengths));
            found.map(|(path, values)| (format!(".pNext{path}"), values))
        }),
        (Kind::List(Ty::U8 | Ty::U32), Kind::List(_)) if a.len() == b.len() && a.bytes() == b.bytes() => None,
        (Kind::List(_), Kind::List(_)) if a.len() == b.len() => (0..a.len()).find_map(|index| {
            differ(cursors, [a.item(index), b.item(index)]).map(|(path, values)| (format!("[{index}]{path}"), values))
        }),
        _ => here(),
    }
}

impl Parting {
    /// Where two traces part, or `None` if their calls are the same.
    pub fn find(first: &Trace, second: &Trace) -> Result<Option<Parting>, Error> {
        let mut cursors = [Cursor::new(first), Cursor::new(second)];
        loop {
            let calls = [cursors[0].advance()?, cursors[1].advance()?];
            let found = match calls {
                [None, None] => return Ok(None),
                [Some((_, a)), Some((_, b))] if a.canonical() == b.canonical() => {
                    let Some(found) = differ(&cursors, cursors.each_ref().map(|it| it.decoded.args())) else {
                        continue;
                    };
                    Some(found)
                }
                _ => None,
            };
            let (path, values) = found.unzip();
            return Ok(Some(Parting {
                calls: calls.map(|call| Some(call?.0)),
                commands: calls.map(|call| Some(call?.1.name)),
                argument: path.map(|path| path.trim_start_matches('.').into()),
                values,
                threaded: cursors.iter().any(|it| it.threaded),
            }));
        }
    }
}

impl fmt::Display for Parting {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let [first, second] = [0, 1].map(|side| match self.calls[side].zip(self.commands[side]) {
            Some((call, command)) => format!("call {call}, {command},"),
            None => "the end".into(),
        });
        write!(f, "the calls first part at {first} of the first trace and {second} of the second")?;
        if let Some((argument, [first, second])) = self.argument.as_ref().zip(self.values.as_ref()) {
            write!(f, ": {argument} is {first} and {second}")?;
        }
        f.write_str(if self.threaded { "; several threads make calls, so their order may be chance" } else { "" })
    }
}
