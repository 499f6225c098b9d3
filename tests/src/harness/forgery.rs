//! Changes the records of a real trace, and keeps its checksums right.

use trace_format::api::{Command, Order};
use trace_format::call::{Encoder, NoContext, Trailer};
use trace_format::container::forge::{self, Record};
use trace_format::{Decoded, View};

use super::{Driver, Trace};

/// The records of a trace.
#[derive(Clone)]
pub struct Forgery {
    /// In trace order.
    pub records: Vec<Record>,
    captured: super::Outcome,
}

impl Forgery {
    /// Starts from a capture of a test program on lavapipe.
    pub fn of(program: &str) -> Self {
        let trace = Trace::capture(program, Driver::LAVAPIPE25);
        let records = forge::records(&trace_format::Trace::open(&trace.path).unwrap()).unwrap();
        Self { records, captured: trace.captured.clone() }
    }

    /// The index of the first record with this tag. A command goes by any of its names.
    #[track_caller]
    pub fn find(&self, tag: u16) -> usize {
        let canonical = |tag: u16| if tag < forge::tag::FIRST { Command::of(tag).canonical() } else { tag };
        self.records.iter().position(|record| canonical(record.tag) == canonical(tag)).expect("no such record")
    }

    /// Changes the bytes of the first record with this tag.
    #[track_caller]
    pub fn bytes(mut self, tag: u16, change: impl FnOnce(&mut Vec<u8>)) -> Self {
        let index = self.find(tag);
        change(&mut self.records[index].body);
        self
    }

    /// Changes the first call of a command. It loses any template data and texels, whose sizes it does not hold.
    #[track_caller]
    pub fn call(self, id: u16, change: impl FnOnce(&mut Decoded)) -> Self {
        let command = Command::of(id);
        self.bytes(id, |body| {
            let trailer =
                body.split_off(body.len() - if command.order == Order::Recording { 0 } else { Trailer::SIZE });
            let mut args = Decoded::default();
            args.read(command, body, true).unwrap();
            args.link(|handle| Some(handle.raw)).unwrap();
            change(&mut args);
            body.clear();
            let mut encoder = Encoder::new(body, &NoContext);
            // SAFETY: the arguments are linked, and no test raises the count of an array.
            unsafe {
                encoder.inputs(command, args.words());
                encoder.outputs(command, args.words());
            }
            body.extend(trailer);
        })
    }

    /// Sets a number or a handle, such as `pCreateInfo.size`, in the first element of each array on the way.
    #[track_caller]
    pub fn set(self, id: u16, path: &str, value: u64) -> Self {
        self.call(id, |args| {
            let found: View = path.split('.').fold(args.args(), |view, name| view.field(name).item(0));
            assert!(!found.is_null(), "no {path}");
            args.set(found.place(), value);
        })
    }

    /// Writes the trace.
    pub fn finish(&self) -> Trace {
        Trace::made_by(|path| {
            std::fs::write(path, forge::sealed(&self.records).unwrap()).unwrap();
            self.captured.clone()
        })
    }
}
