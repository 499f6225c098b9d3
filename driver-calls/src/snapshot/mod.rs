//! Takes query results into memory that is full of a canary, so that the bytes a driver wrote are known exactly.

mod buffers;
mod copy;
mod get;
mod spares;

use ash::vk;
use trace_format::api::cmd;
use trace_format::query::PoolShape;

pub use buffers::{Buffer, Buffers};
pub use copy::{Copies, Plan};
pub use get::Get;
pub use spares::{SetLoaderData, Spares};

/// A readback that spans more bytes than this is not snapshotted.
pub const MAX_SPAN: u64 = 256 << 20;

/// Why a readback of a pool that was never created has no snapshot.
pub const UNKNOWN_POOL: &str = "its query pool does not exist";

/// Which results a get or a copy asks for, and how they are to lie.
#[derive(Clone, Copy, Debug, Default)]
#[allow(missing_docs, reason = "the fields are Vulkan's")]
pub struct Request {
    pub pool: vk::QueryPool,
    pub first: u32,
    pub count: u32,
    pub stride: u64,
    pub flags: vk::QueryResultFlags,
}

impl Request {
    /// The request and the destination offset of either command that copies results, by its canonical id.
    ///
    /// # Safety
    /// `args` are valid arguments of it.
    pub unsafe fn of_copy(command: u16, args: &[u64]) -> (Request, u64) {
        let (offset, stride, flags) = match command {
            cmd::CmdCopyQueryPoolResults => (args[5], args[6], args[7]),
            // SAFETY: this is a `VkStridedDeviceAddressRangeKHR`: an address, a size and a stride.
            _ => (0, unsafe { (args[4] as *const [u64; 3]).as_ref() }.map_or(0, |range| range[2]), args[6]),
        };
        let (pool, flags) = (vk::Handle::from_raw(args[1]), vk::QueryResultFlags::from_raw(flags as u32));
        (Request { pool, first: args[2] as u32, count: args[3] as u32, stride, flags }, offset)
    }

    /// Bytes from the first slot to the end of the margin after the last, or why that is too many.
    /// The margin holds all that a driver writes with twice the width, or with a slot too many.
    fn span(&self, shape: PoolShape) -> Result<u64, String> {
        let extent = shape.extent(self.flags, self.count, self.stride);
        if extent > MAX_SPAN {
            return Err(format!("its results span more than {} MiB", MAX_SPAN >> 20));
        }
        let slot = shape.slot_bytes(self.flags);
        let packed = slot.saturating_mul(self.count.into()).min(MAX_SPAN);
        Ok((extent.max(packed) + (extent + self.stride.min(256)).min(4096) + slot.min(4096) + 32).next_multiple_of(8))
    }
}
