//! The spool: blocks inside the trace file itself, mapped as shared memory, which threads append records to.
//!
//! Whatever ends the process, the kernel keeps these pages, and [`recover`] reads them.

use std::io::{self, Write};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use super::Writer;
use super::layout::{tag, take_record};
use super::merge::{Run, merge};
use crate::records::Ending;

/// Bytes in a block, with its header.
pub const BLOCK: usize = 256 << 10;
/// Bytes in the [`Control`] and in a [`BlockHeader`], and the alignment of both in the file.
pub const LINE: usize = 64;

/// The states of a block.
pub mod state {
    pub const FREE: u32 = 0;
    pub const ACTIVE: u32 = 1;
    /// Its thread adds no more.
    pub const RETIRED: u32 = 2;
}

/// What precedes the blocks of a spool. Only the first spool's counts.
#[repr(C, align(64))]
pub struct Control {
    /// The file's chunks are whole up to this offset, and what lies beyond it does not count.
    pub committed: AtomicU64,
    /// From [`ending_word`].
    pub ending: AtomicU64,
}

/// What precedes the records of a block. Offsets count from the end of this header.
#[repr(C, align(64))]
pub struct BlockHeader {
    pub state: AtomicU32,
    pub thread: AtomicU32,
    pub serial: AtomicU64,
    /// The records before this offset are whole.
    pub head: AtomicU32,
    /// If above `head`, the end of a call that is inside the driver.
    pub pending: AtomicU32,
    /// The records before this offset are in chunks.
    pub consumed: AtomicU32,
    /// Replaces `consumed` once the file is committed up to `next_committed`.
    pub next_consumed: AtomicU32,
    pub next_committed: AtomicU64,
}

impl BlockHeader {
    /// Empties a block that is marked free.
    pub fn reset(&self) {
        [&self.head, &self.pending, &self.consumed, &self.next_consumed].iter().for_each(|word| word.store(0, Relaxed));
    }
}

pub fn ending_word(ending: Ending) -> u64 {
    let (kind, detail) = match ending {
        Ending::Unknown => (0, 0),
        Ending::Exited(None) => (1, 0),
        Ending::Exited(Some(status)) => (2, status),
        Ending::Signal(signal) => (3, signal),
        Ending::RecordingStopped => (4, 0),
    };
    kind | u64::from(detail as u32) << 32
}

/// The little-endian number of `N` bytes at `at`.
fn word<const N: usize>(bytes: &[u8], at: usize) -> u64 {
    let mut value = [0; 8];
    value[..N].copy_from_slice(&bytes[at..at + N]);
    u64::from_le_bytes(value)
}

/// The fields of the [`Control`] that starts `spool`.
pub fn read_control(spool: &[u8]) -> (u64, Ending) {
    let detail = word::<4>(spool, 12) as i32;
    let endings = [
        Ending::Unknown,
        Ending::Exited(None),
        Ending::Exited(Some(detail)),
        Ending::Signal(detail),
        Ending::RecordingStopped,
    ];
    (word::<8>(spool, 0), endings.get(word::<4>(spool, 8) as usize).copied().unwrap_or_default())
}

/// Writes what the `spools` hold beyond the `committed` chunks, and last the calls that were inside the driver.
/// Returns whether all of it was well formed.
pub fn recover<W: Write>(spools: &[&[u8]], committed: u64, writer: &mut Writer<W>) -> io::Result<bool> {
    use std::mem::offset_of;
    let (mut runs, mut pending) = (Vec::new(), Vec::new());
    for block in spools.iter().flat_map(|spool| spool[LINE..].chunks_exact(BLOCK)) {
        let field = |at| word::<4>(block, at) as usize;
        if field(offset_of!(BlockHeader, state)) == state::FREE as usize {
            continue;
        }
        let consumed = match word::<8>(block, offset_of!(BlockHeader, next_committed)) <= committed {
            true => field(offset_of!(BlockHeader, next_consumed)),
            false => field(offset_of!(BlockHeader, consumed)),
        };
        let (head, thread) = (field(offset_of!(BlockHeader, head)), field(offset_of!(BlockHeader, thread)) as u32);
        let Some(bytes) = block[LINE..].get(..head).filter(|_| consumed <= head) else { return Ok(false) };
        runs.push(Run { thread, serial: word::<8>(block, offset_of!(BlockHeader, serial)), bytes, consumed, stamp: 0 });
        pending.extend(block[LINE..].get(head..field(offset_of!(BlockHeader, pending))).map(|call| (thread, call)));
    }
    runs.iter_mut().for_each(Run::recover_stamp);
    merge(&mut runs, u64::MAX, writer)?;

    pending.sort_unstable();
    for (thread, mut bytes) in pending {
        while let Some((id, body)) = take_record(&mut bytes) {
            if id < tag::FIRST {
                writer.record(thread, id, body)?;
                writer.mark_open(thread, id, None);
            }
        }
    }
    Ok(runs.iter().all(|run| run.consumed == run.bytes.len()))
}
