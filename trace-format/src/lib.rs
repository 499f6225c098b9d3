//! The Vulkan API as tables, the encoding of calls, and the trace container.
//!
//! Start at [`Trace`] to read a trace, and at [`container::Recorder`] to write one. `docs/trace-format.md` specifies
//! the bytes.

pub mod api;
pub mod call;
pub mod container;
pub mod execution;
pub mod native;
pub mod objects;
pub mod progress;
pub mod query;
pub mod records;

pub use call::{Decoded, View};
pub use container::{Call, Error, Event, Reader, Summary, Trace};
