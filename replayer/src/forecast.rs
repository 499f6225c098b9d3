//! What the worker knows of the reads that have WAIT, while the query model is still being built.
//!
//! The model is a pass over the whole trace. As far as it has found no endless wait, the worker goes ahead and keeps
//! each WAIT. A copy is recorded before it runs, so no submission may then overtake the model.

use std::cell::{Cell, OnceCell};

use crate::Waits;
use crate::channel::Shared;

pub struct Forecast {
    shared: &'static Shared,
    waits: OnceCell<Waits>,
    /// Whether a WAIT was kept before all was known.
    is_ahead: Cell<bool>,
}

impl Forecast {
    pub fn new(shared: &'static Shared) -> Forecast {
        Forecast { shared, waits: OnceCell::new(), is_ahead: Cell::new(false) }
    }

    /// Blocks until `call` is cleared, or else until all is known, which it then returns.
    fn up_to(&self, call: u64) -> Option<&Waits> {
        while self.waits.get().is_none() && call >= self.shared.cleared() {
            match self.shared.waits() {
                Some(waits) => _ = self.waits.set(waits),
                None => std::thread::sleep(std::time::Duration::from_micros(200)),
            }
        }
        self.waits.get()
    }

    /// Whether this get or copy, which has WAIT, must run without it.
    pub fn is_endless(&self, call: u64) -> bool {
        let waits = self.up_to(call);
        self.is_ahead.set(self.is_ahead.get() || waits.is_none());
        waits.is_some_and(|waits| waits.endless.contains(&call))
    }

    /// Whether WAIT is all the waiting that this get needs.
    pub fn is_sufficient(&self, call: u64) -> bool {
        self.up_to(u64::MAX).is_some_and(|waits| waits.sufficient.contains(&call))
    }

    /// Blocks until this submission is known to run no copy that waits for ever.
    pub fn await_submission(&self, call: u64) {
        if self.is_ahead.get() {
            self.up_to(call);
        }
    }
}
