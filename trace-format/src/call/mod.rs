//! The bytes of one call: written from the program's memory, and read back into memory that a driver accepts.
//!
//! A call is its inputs, then its outputs, then (unless it only records a command) a [`Trailer`].

mod decode;
mod encode;
pub mod flat;
mod ignored;
mod ignored_pipeline;
mod link;
pub mod template;
mod view;
pub mod wire;

pub use decode::{Decoded, HandleUse};
pub use encode::{Context, Encoder, NoContext, Subpass};
pub use view::{Kind, Place, View};

/// Structures nest no deeper than this, counting each `pNext` chain as one level.
pub const MAX_DEPTH: u32 = 32;
/// A `pNext` chain holds no more structures than this.
pub const MAX_CHAIN: usize = 1024;

/// Extensions number their enumerants from here.
const FIRST_EXTENSION_VALUE: u32 = 1_000_000_000;

/// Whether a call returned, and with what.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trailer {
    /// It returned this, and its outputs precede the trailer.
    Returned(u64),
    /// It returned this error, and wrote no outputs.
    Failed(u64),
    /// It was still inside the driver when the record was stored.
    Open,
}

impl Trailer {
    /// Bytes in a trailer: the value, then the state.
    pub const SIZE: usize = 9;

    /// As stored.
    pub fn to_bytes(self) -> [u8; Self::SIZE] {
        let (value, state) = match self {
            Trailer::Returned(value) => (value, 0),
            Trailer::Failed(value) => (value, 1),
            Trailer::Open => (0, 2),
        };
        let mut bytes = [state; Self::SIZE];
        bytes[..8].copy_from_slice(&value.to_le_bytes());
        bytes
    }

    /// Splits the trailer off the end of a call.
    pub fn split(body: &[u8]) -> Option<(&[u8], Trailer)> {
        let (rest, [value @ .., state]) = body.split_last_chunk::<{ Self::SIZE }>()?;
        let value = u64::from_le_bytes(*value);
        Some((rest, *[Trailer::Returned(value), Trailer::Failed(value), Trailer::Open].get(usize::from(*state))?))
    }
}
