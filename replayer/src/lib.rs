//! Runs a trace on a Vulkan device.
//!
//! A [`Replay`] starts a worker process and watches it, so that a driver's crash or hang becomes a report. In the worker,
//! `player` goes through the trace, and hands each call to the `device` that it belongs to.

mod channel;
mod device;
mod forecast;
pub mod loader;
mod os;
mod player;
mod post_mortem;
mod stop;
mod validation;
mod watchdog;
mod worker;

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use os::{anonymous_file, tether};
pub use post_mortem::explain;
pub use watchdog::{Failure, Replay};
pub use worker::work;

/// The status with which a worker must exit if its own memory runs out.
pub const OUT_OF_MEMORY: i32 = 112;

/// What to replay, and how. Paths are `OsString`s because those need not be UTF-8 on their way to the worker.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Options {
    /// The trace.
    pub trace: OsString,
    /// The manifest of the only driver to load.
    pub driver: Option<OsString>,
    /// The device's index, or a pattern for its name.
    pub device: Option<String>,
    /// How long one call may take.
    pub timeout: Duration,
    /// Whether to run under the Khronos validation layer.
    pub validate: bool,
    /// The folder for a picture of each presented frame.
    pub screenshots: Option<OsString>,
    /// Whether to count the work of each draw and dispatch in place of the program's own queries.
    pub probe: bool,
    /// Whether the trace is known to be damaged. If not, a corrupt blob is an error where the replay comes to it.
    pub is_damaged: bool,
}

/// What the query model says of the reads that have WAIT, by call number.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Waits {
    /// The gets and copies whose WAIT could never end. They run without it.
    pub endless: BTreeSet<u64>,
    /// The gets whose WAIT is all the waiting that they need.
    pub sufficient: BTreeSet<u64>,
}
