//! What the layer and the replayer both ask of a driver: any command by its id, a description of the device, and
//! snapshots of query results.

#[rustfmt::skip]
#[macro_use]
#[path = "generated/signatures.rs"]
mod signatures;

mod describe;
mod dispatch;
pub mod snapshot;
pub mod submission;

pub use describe::{describe, linear_layout, memory_type, pool_shape};
pub use dispatch::{Table, Word, invoke, invoke_known};
