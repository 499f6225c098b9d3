//! The probes and feeds that one command buffer holds.

use std::rc::Rc;

use ash::vk;
use driver_calls::snapshot::Buffer;
use rustc_hash::FxHashMap;

use super::pools::{Chunk, Kind, SLOTS};
use super::views::Place;
use crate::stop::{Result, unsupported};

/// Levels of secondaries in secondaries.
const MAX_DEPTH: u32 = 64;
/// Draws, dispatches and query copies that one command buffer runs, with those of its secondaries.
const MAX_ITEMS: u64 = 1 << 24;

/// The first slot of one query.
#[derive(Clone, Copy)]
pub struct Slot {
    /// An index in its recording's chunks.
    pub chunk: usize,
    pub query: u32,
}

/// A copy of the program's that takes its results from `window`, where they lie with no gaps.
pub struct Feed {
    pub window: Buffer,
    pub count: u64,
    /// Bytes in a slot.
    pub slot: u64,
    /// Bytes from one slot to the next, in the program's buffer.
    pub stride: u64,
}

pub enum Item {
    Probe {
        call: u64,
        views: u32,
        slots: [Option<Slot>; 2],
    },
    /// Every query copy is listed, since a trace numbers them all.
    Copy(Option<Feed>),
    Secondary {
        call: u64,
        recording: Rc<Recording>,
    },
}

#[derive(Default)]
pub struct Recording {
    pub items: Vec<Item>,
    pub chunks: Vec<Chunk>,
    pub place: Place,
    /// False for a secondary that would run its queries twice.
    pub is_probed: bool,
    /// By kind, the chunk that is being filled.
    open: [Option<usize>; Kind::COUNT],
    /// How often it has executed each secondary.
    executed: FxHashMap<vk::CommandBuffer, usize>,
    depth: u32,
    /// The items of its secondaries, and of theirs.
    inner: u64,
}

impl Recording {
    pub fn new(place: Place, is_probed: bool) -> Recording {
        Recording { place, is_probed, ..Recording::default() }
    }

    /// Room for a query at this place. `more` gives another chunk.
    pub fn take_slot(&mut self, kind: Kind, more: impl FnOnce() -> Result<Chunk>) -> Result<Slot> {
        let views = self.place.views();
        let chunk = match self.open[kind as usize].filter(|chunk| self.chunks[*chunk].used + views <= SLOTS) {
            Some(chunk) => chunk,
            None => {
                self.chunks.push(more()?);
                *self.open[kind as usize].insert(self.chunks.len() - 1)
            }
        };
        self.chunks[chunk].used += views;
        Ok(Slot { chunk, query: self.chunks[chunk].used - views })
    }

    /// Counts an execution of `secondary`, and returns how many came before.
    pub fn count_execution(&mut self, secondary: vk::CommandBuffer) -> usize {
        let count = self.executed.entry(secondary).or_default();
        *count += 1;
        *count - 1
    }

    pub fn add_secondary(&mut self, call: u64, recording: Rc<Recording>) -> Result {
        self.depth = self.depth.max(recording.depth + 1);
        self.inner += recording.inner + recording.items.len() as u64;
        if self.depth > MAX_DEPTH || self.inner > MAX_ITEMS {
            return Err(unsupported(format!(
                "its secondaries nest deeper than {MAX_DEPTH} levels, or run more than {MAX_ITEMS} draws"
            )));
        }
        if let Some(suspended) = recording.place.suspended {
            self.place.suspended = Some(suspended);
        }
        self.items.push(Item::Secondary { call, recording });
        Ok(())
    }

    pub fn into_windows(self) -> impl Iterator<Item = Buffer> {
        self.items.into_iter().filter_map(|item| if let Item::Copy(feed) = item { Some(feed?.window) } else { None })
    }
}
