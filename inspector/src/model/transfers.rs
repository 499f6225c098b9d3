//! The bytes that copies write, until a barrier or a wait makes them safe to read.

use std::ops::Range;
use std::rc::Rc;

use ash::vk::{AccessFlags2 as Access, PipelineStageFlags2 as Stage};

use super::builder::Builder;
use super::order::{after_all, before_all};
use super::{Batch, Command, Misuse, ModelError};

/// Only the latest writes are followed, so that a barrier costs the same in any trace.
const FOLLOWED: usize = 128;

/// Bytes of a buffer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Region {
    /// The captured handle.
    pub buffer: u64,
    /// The bytes.
    pub bytes: Range<u64>,
}

impl Region {
    fn overlaps(&self, other: &Region) -> bool {
        self.buffer == other.buffer && self.bytes.start.max(other.bytes.start) < self.bytes.end.min(other.bytes.end)
    }
}

/// Stages, and accesses in them.
pub type Scope = (Stage, Access);

/// What a command does to buffers that copies write to.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "each variant describes its fields")]
pub enum Transfer {
    /// A copy writes the results from `query` of `pool` on.
    Write { region: Region, pool: usize, query: u32 },
    /// A memory dependency on one region, or on all memory.
    Barrier { region: Option<Region>, src: Scope, dst: Scope },
    /// A read, which a barrier to any of these stages and accesses protects.
    Read { region: Region, by: Scope },
}

/// A copy's write that the host has not seen finish.
pub(super) struct Written {
    region: Region,
    pool: usize,
    query: u32,
    batch: Rc<Batch>,
    /// Where it is visible, once a barrier has made it available.
    visible: Option<Scope>,
}

impl Builder {
    pub(super) fn transfer(&mut self, batch: &Rc<Batch>, at: &Command, transfer: &Transfer) -> Result<(), ModelError> {
        self.written.retain(|write| !self.order.host.covers(&write.batch));
        // Going through the short list costs about as much as a few other steps.
        self.spend(self.written.len() as u64 / 16)?;
        match *transfer {
            Transfer::Write { ref region, pool, query } => {
                if self.written.len() == FOLLOWED {
                    self.written.pop_front();
                }
                let (region, batch) = (region.clone(), batch.clone());
                self.written.push_back(Written { region, pool, query, batch, visible: None });
            }
            Transfer::Barrier { ref region, src, dst } => {
                let flushes = (after_all(src.0) || src.0.intersects(Stage::ALL_TRANSFER | Stage::COPY))
                    && src.1.intersects(Access::TRANSFER_WRITE | Access::MEMORY_WRITE);
                for write in self.written.iter_mut().filter(|write| write.batch.queue == batch.queue) {
                    if region.as_ref().is_none_or(|region| region.overlaps(&write.region)) {
                        let before = write.visible.or(flushes.then(Scope::default));
                        write.visible = before.map(|(stages, accesses)| (stages | dst.0, accesses | dst.1));
                    }
                }
            }
            Transfer::Read { ref region, by } => {
                let unsafe_to_read = |write: &&Written| {
                    let visible = write.visible.is_some_and(|(stages, accesses)| {
                        (before_all(stages) || stages.intersects(by.0))
                            && accesses.intersects(by.1 | Access::MEMORY_READ)
                    });
                    region.overlaps(&write.region)
                        && !batch.waits_for(&write.batch)
                        && !(visible && write.batch.queue == batch.queue)
                };
                if let Some(&Written { pool, query, .. }) = self.written.iter().find(unsafe_to_read) {
                    self.fault(Misuse::UnsyncedRead, (at.call, at.name), pool, query);
                }
            }
        }
        Ok(())
    }
}
