//! Writes a trace's calls again, with the devices and readbacks of a replay in place of the captured ones.

use std::path::Path;

use rustc_hash::FxHashMap;

use super::layout::{Index, Note, pack, tag};
use super::seal::{replace, write_index};
use super::{Error, Event, Expect, Trace, Writer};
use crate::api::Order;
use crate::call::Trailer;
use crate::records::{Replayed, Snapshot};

/// Writes to `path` what a capture of `replayed` would hold. Calls and readbacks keep their numbers.
pub fn write_replayed(trace: &Trace, replayed: &Replayed, path: &Path) -> Result<(), Error> {
    let snapshots: FxHashMap<_, _> = replayed.readbacks.iter().map(|r| ((r.call, r.ordinal), &r.snapshot)).collect();
    let missing = Snapshot::Missing("the replay did not get this far".into());
    let (summary, mut devices) = (trace.summary(), replayed.devices.iter());
    replace(path, |out| {
        let mut writer = Writer::new(&mut *out, 0, 0)?;
        writer.note(Note::Program(summary.program.clone()));
        summary.hidden_extensions.iter().for_each(|name| writer.note(Note::Hidden(name.clone())));
        summary.warnings.iter().for_each(|text| writer.note(Note::Warning(text.clone())));
        let (mut reader, mut bytes, mut thread) = (trace.reader_with_writes(), Vec::new(), 0);
        while let Some(event) = reader.next()? {
            match event {
                Event::Call(call) => {
                    thread = call.thread;
                    if let Some(expect) = call.expects {
                        writer.record(thread, tag::EXPECT, &pack(&Expect { id: call.number, ..expect }))?;
                    }
                    let (body, trailer) = match (Trailer::split(call.body), call.result) {
                        _ if call.command.order == Order::Recording => (call.body, None),
                        (Some((body, Trailer::Open)), Some(value)) => (body, Some(Trailer::Returned(value))),
                        (split, _) => split.map_or((call.body, None), |(body, trailer)| (body, Some(trailer))),
                    };
                    let what = "one of its parts is missing";
                    trace.assemble(call.parts, body, &mut bytes).ok_or(Error::Malformed { call: call.number, what })?;
                    writer.large_record(
                        thread,
                        call.command.id,
                        &bytes,
                        trailer.map(Trailer::to_bytes).as_slice().as_flattened(),
                    )?;
                    if call.result.is_none() {
                        writer.mark_open(thread, call.command.id, None);
                    }
                }
                Event::Write(write) => {
                    writer.large_record(thread, tag::WRITE, &[write.bytes, write.before].concat(), &write.trailer())?;
                }
                Event::Readback(captured) => {
                    let snapshot = snapshots.get(&(captured.call, captured.ordinal)).copied().unwrap_or(&missing);
                    writer.large_record(
                        thread,
                        tag::READBACK,
                        &pack(&(captured.call, captured.ordinal, snapshot)),
                        &[],
                    )?;
                }
                Event::Device(captured) => {
                    // Memory types are named by index in the calls, which stay the captured ones.
                    let mut device = devices.next().unwrap_or(&captured).clone();
                    device.memory_types = captured.memory_types;
                    writer.record(thread, tag::DEVICE, &pack(&device))?;
                }
                Event::LinearImage(image) => writer.large_record(thread, tag::LINEAR_IMAGE, &pack(&image), &[])?,
            }
        }
        writer.flush()?;
        let ordinal = writer.ordinal;
        let ending = if summary.damage.is_some() { crate::records::Ending::RecordingStopped } else { summary.ending };
        Ok(write_index(out, ordinal, &Index { ending, ..trace.index() })?)
    })
}
