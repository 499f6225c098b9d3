//! The check before a replay: everything that a trace uses and a device lacks.
//!
//! One walk over a call's arguments finds both what the call needs and what can be taken out of it harmlessly. The
//! check keeps the needs; during the replay, an [`Adapter`] makes the edits.

mod descriptors;
mod findings;
mod formats;
mod pipelines;
mod rules;
mod shaders;
#[cfg(test)]
mod tests;
mod unused;
mod values;
mod walk;

use std::fmt;

use trace_format::api::{COMMANDS, Command, cmd};
use trace_format::{Decoded, Error, Event, Trace};

use crate::Offer;
use findings::Findings;
use unused::Unused;
use walk::Walker;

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
        write!(f, "{}; first in call {}, {}", self.what, self.call, self.command)
    }
}

/// The outcome of [`check`].
pub struct Checked {
    /// What stops the replay, in the order of first use. The list ends after [`MAX_LACKS`].
    pub lacks: Vec<Lack>,
    /// What makes the calls valid on the device, if nothing does.
    pub adapter: Adapter,
}

/// The check stops at this many lacks, which is more than Vulkan has extensions.
pub const MAX_LACKS: usize = 1000;

/// Takes out of calls what the device lacks and the trace only mentions: hints, bits of masks, and default state.
pub struct Adapter {
    walker: Walker,
    /// By command id, whether the check saw a call of it that needs an edit.
    edited: Vec<bool>,
    unused: Unused,
}

impl Adapter {
    fn new(offer: &Offer) -> Self {
        Adapter { walker: Walker::new(offer), edited: vec![false; COMMANDS.len()], unused: Unused::default() }
    }

    /// Checks the next call of a trace.
    fn check(&mut self, number: u64, command: &'static Command, call: &Decoded) {
        let walker = &mut self.walker;
        walker.found.at = (number, command.name);
        walker.found.held = unused::makes_inert(command).then(Default::default);
        walker.call(command, call);
        self.edited[usize::from(command.id)] |= walker.leaves_out || !walker.edits.is_empty();
        let held = walker.found.held.take();
        self.unused.follow(&mut walker.found, command, call, held);
    }

    /// The calls that are left out, in rising order: they only concern objects that the device cannot make and the
    /// trace never uses.
    pub fn omitted(&self) -> &[u64] {
        &self.unused.calls
    }

    /// Edits a decoded call that is not yet linked. False if the whole call is to be left out.
    #[inline]
    pub fn adapt(&mut self, command: &'static Command, call: &mut Decoded) -> bool {
        !self.edited[usize::from(command.id)] || self.edit(command, call)
    }

    /// Whether [`Self::adapt`] may change calls of the command `id`.
    pub fn edits(&self, id: u16) -> bool {
        self.edited[usize::from(id)]
    }

    fn edit(&mut self, command: &'static Command, call: &mut Decoded) -> bool {
        self.walker.call(command, call);
        self.walker.edits.iter().for_each(|(place, value)| call.set(*place, *value));
        !self.walker.leaves_out
    }
}

/// Holds a whole trace against a device.
pub fn check(trace: &Trace, offer: &Offer) -> Result<Checked, Error> {
    let mut adapter = Adapter::new(offer);
    adapter.walker.found.captured_on(&trace.summary().devices);
    let (mut reader, mut decoded) = (trace.reader(), Decoded::default());
    while adapter.walker.found.lacks.len() < MAX_LACKS
        && let Some(event) = reader.next()?
    {
        if let Event::Call(call) = event
            && crate::had_effect(&call)
            && (adapter.walker.looks_at(call.command) || adapter.unused.may_name(call.command))
        {
            call.decode(&mut decoded)?;
            adapter.check(call.number, call.command, &decoded);
        }
    }
    adapter.walker.skipped_pools.clear();
    let mut lacks = adapter.walker.found.lacks.clone();
    lacks.sort_by_key(|lack| lack.call);
    Ok(Checked { lacks, adapter })
}

/// Everything that the trace uses and the device lacks, in the order of first use.
pub fn missing(trace: &Trace, offer: &Offer) -> Result<Vec<Lack>, Error> {
    check(trace, offer).map(|checked| checked.lacks)
}

/// Whether the device still has each feature that the program enabled, and the limits and formats that it was told
/// up to then. A layer or a setting can change those and leave the driver's name alone.
pub fn is_unchanged(trace: &Trace, offer: &Offer) -> bool {
    let (mut found, mut reader, mut decoded) = (Findings::new(offer), trace.reader(), Decoded::default());
    let mut devices = trace.summary().devices.len();
    while devices > 0
        && let Ok(Some(event)) = reader.next()
    {
        if let Event::Call(call) = event
            && call.succeeded()
            && Findings::learns_from(call.command)
            && let Ok(args) = call.decode(&mut decoded)
        {
            found.learn(args);
            devices -= usize::from(call.command.id == cmd::CreateDevice);
        }
    }
    found.is_as_told(&trace.summary().unreported_features)
}
