//! What is known of a trace without decompressing it.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::layout::{Counts, Note};
use crate::api::{COMMANDS, Command};
use crate::records::{Device, Ending, Program};

/// Notes of each kind of text that are kept.
const MAX_TEXTS: usize = 1000;

/// Where a trace stops being sound. Everything before that is read as usual.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Damage {
    /// Offset in the file of the first chunk that is not sound.
    pub offset: u64,
    /// What is wrong there.
    pub what: &'static str,
}

impl std::fmt::Display for Damage {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{} at byte {}", self.what, self.offset)
    }
}

/// A call that never returned.
#[derive(Clone, Copy, Debug)]
pub struct InFlight {
    /// Its number.
    pub call: u64,
    /// Its command.
    pub command: &'static Command,
}

/// The totals and facts of a trace, as far as it is sound.
#[derive(Clone, Debug, Default)]
pub struct Summary {
    /// The version of its format.
    pub format: u32,
    /// Bytes in the file.
    pub file_bytes: u64,
    /// Bytes that its chunks decompress to.
    pub raw_bytes: u64,
    /// The captured process.
    pub program: Program,
    /// How that ended.
    pub ending: Ending,
    /// Number of calls.
    pub calls: u64,
    /// Number of presented frames.
    pub frames: u64,
    /// Number of readbacks.
    pub readbacks: u64,
    /// Number of calls that submit work.
    pub submissions: u64,
    /// Each device that the program created.
    pub devices: Vec<Device>,
    /// The extensions that the layer hid from the program.
    pub hidden_extensions: Vec<String>,
    /// The features that the program enabled although its device did not report them.
    pub unreported_features: Vec<String>,
    /// What the capture could not record.
    pub warnings: Vec<String>,
    /// The calls that never returned, in order.
    pub in_flight: Vec<InFlight>,
    /// Where it is cut or corrupt.
    pub damage: Option<Damage>,
}

/// Adds up chunks.
#[derive(Default)]
pub(super) struct Tally {
    pub summary: Summary,
    /// By call, a result that was stored after the call's chunk, or `None` if the call never returned.
    pub late_results: FxHashMap<u64, Option<u64>>,
    open: FxHashMap<u32, InFlight>,
    hidden: BTreeSet<String>,
}

impl Tally {
    pub fn add(&mut self, counts: Counts, notes: Vec<Note>) {
        let summary = &mut self.summary;
        for note in notes {
            match note {
                Note::Program(program) => summary.program = program,
                Note::Device(device) => summary.devices.push(device),
                Note::Hidden(name) if self.hidden.len() < MAX_TEXTS => _ = self.hidden.insert(name),
                Note::Warning(text) if summary.warnings.len() < MAX_TEXTS => summary.warnings.push(text),
                Note::Unreported(name)
                    if !summary.unreported_features.contains(&name)
                        && summary.unreported_features.len() < MAX_TEXTS =>
                {
                    summary.unreported_features.push(name)
                }
                Note::Hidden(_) | Note::Unreported(_) | Note::Warning(_) => {}
                Note::Open { thread, call, command } => {
                    let call = summary.calls + u64::from(call);
                    self.late_results.insert(call, None);
                    self.open
                        .extend(COMMANDS.get(usize::from(command)).map(|command| (thread, InFlight { call, command })));
                }
                Note::Returned { thread, value } => {
                    self.late_results.extend(self.open.remove(&thread).map(|open| (open.call, Some(value))));
                }
            }
        }
        summary.calls += u64::from(counts.calls);
        summary.frames += u64::from(counts.frames);
        summary.readbacks += u64::from(counts.readbacks);
        summary.submissions += u64::from(counts.submissions);
    }

    pub fn finish(&mut self) {
        self.summary.in_flight = self.open.values().copied().collect();
        self.summary.in_flight.sort_by_key(|open| open.call);
        self.summary.hidden_extensions = std::mem::take(&mut self.hidden).into_iter().collect();
    }
}
