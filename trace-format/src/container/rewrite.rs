//! Writes a new trace from the events of another: all of them, some of them, or changed ones.

use std::io::Write;
use std::path::Path;

use rustc_hash::FxHashMap;

use super::layout::{Index, Note, pack, tag};
use super::seal::{replace, write_index};
use super::{Call, Error, Event, Expect, HostWrite, Trace, Writer};
use crate::api::{Command, Order, cmd};
use crate::call::{Encoder, NoContext, Trailer};
use crate::records::{Ending, Readback, Replayed, Snapshot};

/// The trace that [`rewrite`] is writing. A readback names its call by the number that the call has here.
pub struct Rewriter<'a> {
    writer: Writer<&'a mut dyn Write>,
    index: Index,
    thread: u32,
    bytes: Vec<u8>,
}

impl Rewriter<'_> {
    /// The number that the next call gets.
    pub fn calls(&self) -> u64 {
        self.index.calls
    }

    /// Adds an event as it is.
    pub fn event(&mut self, event: &Event) -> Result<(), Error> {
        match event {
            Event::Call(call) => self.call(call),
            Event::Write(write) => self.write(write),
            Event::Readback(readback) => {
                self.index.readbacks += 1;
                let Readback { call, ordinal, snapshot } = readback;
                Ok(self.writer.large_record(self.thread, tag::READBACK, &pack(&(call, ordinal, snapshot)), &[])?)
            }
            Event::Device(device) => Ok(self.writer.record(self.thread, tag::DEVICE, &pack(device))?),
            Event::LinearImage(image) => {
                Ok(self.writer.large_record(self.thread, tag::LINEAR_IMAGE, &pack(image), &[])?)
            }
        }
    }

    fn write(&mut self, write: &HostWrite) -> Result<(), Error> {
        Ok(self.writer.large_record(
            self.thread,
            tag::WRITE,
            &[write.bytes, write.before].concat(),
            &write.trailer(),
        )?)
    }

    fn call(&mut self, call: &Call) -> Result<(), Error> {
        let (body, trailer) = match (Trailer::split(call.body), call.result) {
            _ if call.command.order == Order::Recording => (call.body, None),
            (Some((body, Trailer::Open)), Some(value)) => (body, Some(Trailer::Returned(value))),
            (split, _) => split.map_or((call.body, None), |(body, trailer)| (body, Some(trailer))),
        };
        let malformed = Error::Malformed { call: call.number, what: "one of its parts is missing" };
        call.trace.assemble(call.parts, body, &mut self.bytes).ok_or(malformed)?;
        self.thread = call.thread;
        self.finish_call(call.command, call.expects, trailer)?;
        if call.result.is_none() {
            self.writer.mark_open(self.thread, call.command.id, None);
        }
        Ok(())
    }

    /// Adds a call that returned `result`, of a command with no outputs, on `thread` or else that of the call before.
    ///
    /// # Safety
    /// `args` holds a word for each parameter, and its pointers lead to as many elements as its counts say.
    pub unsafe fn new_call(
        &mut self,
        command: &Command,
        args: &[u64],
        thread: Option<u32>,
        result: u64,
        expects: Option<Expect>,
    ) -> Result<(), Error> {
        self.bytes.clear();
        // SAFETY: the caller's promise.
        unsafe { Encoder::new(&mut self.bytes, &NoContext).inputs(command, args) };
        self.thread = thread.unwrap_or(self.thread);
        self.finish_call(command, expects, (command.order != Order::Recording).then_some(Trailer::Returned(result)))
    }

    fn finish_call(&mut self, command: &Command, expects: Option<Expect>, end: Option<Trailer>) -> Result<(), Error> {
        if let Some(expect) = expects {
            self.writer.record(self.thread, tag::EXPECT, &pack(&Expect { id: self.index.calls, ..expect }))?;
        }
        self.index.calls += 1;
        self.index.frames += u64::from(command.id == cmd::QueuePresentKHR);
        let trailer = end.map(Trailer::to_bytes);
        Ok(self.writer.large_record(self.thread, command.id, &self.bytes, trailer.as_slice().as_flattened())?)
    }
}

/// Writes to `path` a trace of the same program as `trace`, with the events that `fill` adds.
pub fn rewrite(
    trace: &Trace,
    ending: Ending,
    path: &Path,
    fill: impl FnOnce(&mut Rewriter) -> Result<(), Error>,
) -> Result<(), Error> {
    let summary = trace.summary();
    replace(path, |out| {
        let mut writer = Writer::new(&mut *out as &mut dyn Write, 0, 0)?;
        writer.note(Note::Program(summary.program.clone()));
        summary.hidden_extensions.iter().for_each(|name| writer.note(Note::Hidden(name.clone())));
        summary.warnings.iter().for_each(|text| writer.note(Note::Warning(text.clone())));
        let index = Index { calls: 0, frames: 0, readbacks: 0, ending };
        let mut rewriter = Rewriter { writer, index, thread: 0, bytes: Vec::new() };
        fill(&mut rewriter)?;
        rewriter.writer.flush()?;
        let (ordinal, index) = (rewriter.writer.ordinal, rewriter.index);
        Ok(write_index(out, ordinal, &index)?)
    })
}

/// Writes to `path` what a capture of `replayed` would hold. Calls and readbacks keep their numbers.
pub fn write_replayed(trace: &Trace, replayed: &Replayed, path: &Path) -> Result<(), Error> {
    let snapshots: FxHashMap<_, _> = replayed.readbacks.iter().map(|r| ((r.call, r.ordinal), &r.snapshot)).collect();
    let missing = Snapshot::Missing("the replay did not get this far".into());
    let (summary, mut devices) = (trace.summary(), replayed.devices.iter());
    let ending = if summary.damage.is_some() { Ending::RecordingStopped } else { summary.ending };
    rewrite(trace, ending, path, |out| {
        let mut reader = trace.reader_with_writes();
        while let Some(mut event) = reader.next()? {
            match &mut event {
                Event::Readback(it) => {
                    it.snapshot = snapshots.get(&(it.call, it.ordinal)).copied().unwrap_or(&missing).clone();
                }
                Event::Device(captured) => {
                    if let Some(mut device) = devices.next().cloned() {
                        // Memory types are named by index in the calls, which stay the captured ones.
                        device.memory_types = std::mem::take(&mut captured.memory_types);
                        **captured = device;
                    }
                }
                _ => {}
            }
            out.event(&event)?;
        }
        Ok(())
    })
}
