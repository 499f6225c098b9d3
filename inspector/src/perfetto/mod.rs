//! A trace's submissions, debug labels and timestamp intervals in the JSON Trace Event Format, which Perfetto opens.

mod calls;
mod gpu;

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::rc::Rc;

use serde_json::{Value, json};
use trace_format::{Error, Trace};

use crate::model::Model;
use crate::text::printable;

/// Rows that one track may spread over where its slices overlap.
const LANES: usize = 64;

/// What Perfetto shows as a process. Each has a time axis of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Axis {
    Gpu = 1,
    Elapsed,
    Calls,
}

/// One bar.
#[derive(Debug)]
struct Slice {
    name: Rc<str>,
    category: &'static str,
    /// In nanoseconds.
    start: u64,
    end: u64,
    /// The first and the last call behind it.
    calls: [u64; 2],
    frame: u64,
}

/// The slices of a trace, by axis and by the name of their track. Of two with the same times, the outer comes first.
#[derive(Debug, Default)]
pub struct Timeline(BTreeMap<(Axis, String), Vec<Slice>>);

impl Timeline {
    /// Reads a trace, whose model this is.
    pub fn new(trace: &Trace, model: &Model) -> Result<Timeline, Error> {
        let mut timeline = Timeline::default();
        gpu::add(&mut timeline, model);
        calls::add(&mut timeline, trace)?;
        for slices in timeline.0.values_mut() {
            slices.sort_by_key(|slice| (slice.start, std::cmp::Reverse(slice.end)));
        }
        Ok(timeline)
    }

    fn add(&mut self, axis: Axis, track: String, slice: Slice) {
        self.0.entry((axis, track)).or_default().push(slice);
    }

    /// Whether any slice has a time that the device measured.
    pub fn has_times(&self) -> bool {
        self.0.keys().any(|(axis, _)| *axis != Axis::Calls)
    }

    /// Writes the file.
    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        write!(out, "{{\"displayTimeUnit\":\"ns\",\"traceEvents\":[")?;
        let mut separator = "";
        let mut emit = |event: Value| write!(out, "{}\n{event}", std::mem::replace(&mut separator, ","));
        let (mut rows, mut named) = (Axis::Calls as usize, None);
        for ((axis, track), slices) in &self.0 {
            let pid = *axis as usize;
            if named.replace(axis) != Some(axis) {
                let name = match axis {
                    Axis::Gpu => "GPU time, from timestamps",
                    Axis::Elapsed => "Elapsed-time queries, end to end",
                    Axis::Calls => "Call order: 1 us is one call",
                };
                emit(json!({"ph": "M", "name": "process_name", "pid": pid, "args": {"name": name}}))?;
            }
            let mut lanes = Lanes::default();
            for Slice { name, category, start, end, calls, frame } in slices {
                emit(json!({
                    "ph": "X", "name": printable(name), "cat": category, "pid": pid, "tid": rows + 1 + lanes.place(*start, *end),
                    "ts": *start as f64 / 1e3, "dur": (end - start) as f64 / 1e3,
                    "args": {"first_call": calls[0], "last_call": calls[1], "frame": frame},
                }))?;
            }
            for _ in &lanes.0 {
                rows += 1;
                emit(json!({"ph": "M", "name": "thread_name", "pid": pid, "tid": rows, "args": {"name": track}}))?;
            }
        }
        writeln!(out, "\n]}}")
    }
}

/// For each row of a track, the ends of its open slices. Perfetto drops a slice that overlaps another only in part.
#[derive(Default)]
struct Lanes(Vec<Vec<u64>>);

impl Lanes {
    /// The first row in which a slice nests. Slices must come in order of their starts.
    fn place(&mut self, start: u64, end: u64) -> usize {
        let nests = |open: &mut Vec<u64>| {
            while open.pop_if(|last| *last <= start).is_some() {}
            open.last().is_none_or(|&last| end <= last)
        };
        let lane = self.0.iter_mut().position(nests).unwrap_or(self.0.len().min(LANES - 1));
        self.0.resize(self.0.len().max(lane + 1), Vec::new());
        self.0[lane].push(end);
        lane
    }
}

#[test]
fn only_slices_that_overlap_in_part_get_another_row() {
    let mut lanes = Lanes::default();
    assert_eq!(
        [(0, 10), (0, 4), (4, 10), (8, 12), (10, 11)].map(|(start, end)| lanes.place(start, end)),
        [0, 0, 0, 1, 0]
    );
}
