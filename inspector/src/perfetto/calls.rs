//! Slices in the order of the calls, which every trace has, with timestamps or without.

use std::collections::BTreeMap;
use std::rc::Rc;

use trace_format::api::cmd;
use trace_format::{Decoded, Error, Event, Trace};

use super::{Axis, Slice, Timeline};
use crate::text::shortened;

/// A debug label that has begun.
struct Open {
    name: Rc<str>,
    call: u64,
    thread: u32,
    frame: u64,
}

fn slice(name: Rc<str>, category: &'static str, calls: [u64; 2], frame: u64) -> Slice {
    let [start, end] = [calls[0], calls[1].max(calls[0]).saturating_add(1)].map(|call| call.saturating_mul(1000));
    Slice { name, category, start, end, calls, frame }
}

/// Adds the frames, and for each thread its submissions and the labels that it recorded.
pub(super) fn add(timeline: &mut Timeline, trace: &Trace) -> Result<(), Error> {
    let (mut reader, mut decoded) = (trace.reader(), Decoded::default());
    // By command buffer or queue.
    let mut open: BTreeMap<u64, Vec<Open>> = BTreeMap::new();
    let mut closed: Vec<(Open, u64)> = Vec::new();
    // Each frame's number, first call and last call.
    let mut frames: Vec<[u64; 3]> = Vec::new();
    while let Some(event) = reader.next()? {
        let Event::Call(call) = event else { continue };
        match frames.last_mut() {
            Some([frame, _, last]) if *frame == call.frame => *last = call.number,
            _ => frames.push([call.frame, call.number, call.number]),
        }
        let (owner, info) = match call.command.canonical() {
            cmd::CmdBeginDebugUtilsLabelEXT => ("commandBuffer", Some(["pLabelInfo", "pLabelName"])),
            cmd::CmdDebugMarkerBeginEXT => ("commandBuffer", Some(["pMarkerInfo", "pMarkerName"])),
            cmd::QueueBeginDebugUtilsLabelEXT => ("queue", Some(["pLabelInfo", "pLabelName"])),
            cmd::CmdEndDebugUtilsLabelEXT | cmd::CmdDebugMarkerEndEXT | cmd::EndCommandBuffer => {
                ("commandBuffer", None)
            }
            cmd::QueueEndDebugUtilsLabelEXT => ("queue", None),
            _ if call.command.submits() => {
                let slice = slice(call.command.name.into(), "submission", [call.number; 2], call.frame);
                timeline.add(Axis::Calls, format!("Thread {}", call.thread), slice);
                continue;
            }
            _ => continue,
        };
        let args = call.decode(&mut decoded)?;
        let stack = open.entry(args.field(owner).u64()).or_default();
        if let Some([info, name]) = info {
            let name = shortened(&args.field(info).field(name).text()).into();
            stack.push(Open { name, call: call.number, thread: call.thread, frame: call.frame });
        } else {
            let kept =
                if call.command.canonical() == cmd::EndCommandBuffer { 0 } else { stack.len().saturating_sub(1) };
            closed.extend(stack.drain(kept..).map(|label| (label, call.number)));
        }
    }
    let last = frames.last().map_or(0, |frame| frame[2]);
    for (label, end) in closed.into_iter().chain(open.into_values().flatten().map(|label| (label, last))) {
        let track = format!("Thread {}", label.thread);
        timeline.add(Axis::Calls, track, slice(label.name, "label", [label.call, end], label.frame));
    }
    for [frame, first, last] in frames {
        timeline.add(
            Axis::Calls,
            "Frames".to_owned(),
            slice(format!("Frame {frame}").into(), "frame", [first, last], frame),
        );
    }
    Ok(())
}
