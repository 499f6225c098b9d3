//! The check before a replay: everything that a trace uses and a device lacks.

use std::fmt;

use rustc_hash::FxHashSet;
use trace_format::api::COMMANDS;
use trace_format::{Error, Event, Trace};

use crate::Offer;
use crate::withheld::reaches_device;

/// One thing that a trace uses and a device lacks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lack {
    /// What is missing, and what for.
    pub what: String,
    /// The first call that needs it.
    pub call: u64,
    /// That call's command.
    pub command: &'static str,
}

impl fmt::Display for Lack {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}: first needed by call {}, {}", self.what, self.call, self.command)
    }
}

/// Everything that the trace uses and the device lacks, in the order of first use.
pub fn missing(trace: &Trace, offer: &Offer) -> Result<Vec<Lack>, Error> {
    let absent: Vec<_> =
        COMMANDS.iter().map(|it| reaches_device(it) && !it.aliases().any(|it| offer.provides(it.owners))).collect();
    let (mut lacks, mut seen, mut reader) = (Vec::new(), FxHashSet::default(), trace.reader());
    while let Some(event) = reader.next()? {
        let Event::Call(call) = event else { continue };
        if call.succeeded() && absent[usize::from(call.command.id)] && seen.insert(call.command.owners) {
            lacks.push(Lack { what: call.command.owners.into(), call: call.number, command: call.command.name });
        }
    }
    Ok(lacks)
}
