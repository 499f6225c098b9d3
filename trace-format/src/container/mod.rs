//! The trace file: checksummed chunks of records, and the spool that holds records until they are in a chunk.
//!
//! Writing goes thread → [`Lane`] → spool block → merge → writer → chunk. Reading goes chunk → [`Reader`] → [`Event`].

mod difference;
mod event;
pub mod forge;
mod lane;
mod layout;
mod merge;
mod os;
mod reader;
mod recorder;
mod rewrite;
mod seal;
mod spool;
mod summary;
mod trace;
mod unpack;
mod writer;

pub use event::{Call, Certainty, Event, Expect, HostWrite};
pub use lane::Lane;
pub use layout::{FORMAT_VERSION, MAX_RECORD, Note, PART, pack, unpack};
pub use os::with_signals_blocked;
pub use reader::Reader;
pub use recorder::Recorder;
pub use rewrite::{Rewriter, rewrite, write_replayed};
pub use seal::seal;
pub use summary::{Damage, InFlight, Summary};
pub use trace::Trace;
use writer::Writer;

/// Why a trace cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The operating system refused.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// It is a folder, a pipe or a device.
    #[error("it is not a regular file")]
    NotAFile,
    /// The file has no bytes.
    #[error("the file is empty")]
    Empty,
    /// It does not start as a trace does.
    #[error("it is not a vkqtrace trace{0}")]
    Foreign(&'static str),
    /// A later version of the tool wrote it.
    #[error("it has format version {0}, and this vkqtrace reads up to version {FORMAT_VERSION}: use a newer vkqtrace")]
    Newer(u32),
    /// The checksums hold, but the contents are not what a writer produces.
    #[error("the trace is malformed at call {call}: {what}")]
    Malformed {
        /// Number of the call at or before which the fault lies.
        call: u64,
        /// The fault.
        what: &'static str,
    },
}
