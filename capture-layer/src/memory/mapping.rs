//! One mapping of an allocation, and which of its pages may have been written.

use std::ops::Range;
use std::sync::Arc;

use crate::os::Watcher;

/// Comparing a smaller mapping costs less than its page faults would.
const MIN_WATCHED: u64 = 256 << 10;
/// So does comparing one of which most is written every time. After this many such scans in a row it is not watched,
const BUSY_SCANS: u32 = 2;
/// for this many collections.
const REST: u32 = 32;

pub struct Mapping {
    /// Its offsets in the allocation.
    pub range: Range<u64>,
    /// The address of `range.start`.
    address: usize,
    /// None once it is known that the kernel cannot watch it.
    watcher: Option<Arc<Watcher>>,
    /// The addresses that the kernel is watching.
    pages: Option<Range<usize>>,
    busy_scans: u32,
    /// Collections until it is watched again.
    rest: u32,
}

impl Drop for Mapping {
    fn drop(&mut self) {
        self.unwatch();
    }
}

impl Mapping {
    pub fn new(range: Range<u64>, address: usize, watcher: Option<&Arc<Watcher>>) -> Mapping {
        let watcher = watcher.filter(|_| range.end - range.start >= MIN_WATCHED).cloned();
        let mut mapping = Mapping { range, address, watcher, pages: None, busy_scans: 0, rest: 0 };
        mapping.watch();
        mapping
    }

    fn watch(&mut self) {
        let addresses = self.address..self.address + (self.range.end - self.range.start) as usize;
        self.pages = self.watcher.as_ref().and_then(|watcher| watcher.watch(addresses));
        self.watcher.take_if(|_| self.pages.is_none());
    }

    fn unwatch(&mut self) {
        self.watcher.iter().zip(self.pages.take()).for_each(|(watcher, pages)| watcher.unwatch(&pages));
    }

    fn offsets(&self, addresses: &Range<usize>) -> Range<u64> {
        let offset = |address: usize| self.range.start + (address - self.address) as u64;
        offset(addresses.start)..offset(addresses.end)
    }

    /// Gives `each` all that may have been written since the last time, and whether it was the kernel that said so.
    pub fn written(&mut self, mut each: impl FnMut(Range<u64>, bool)) {
        let Some((watcher, pages)) = self.watcher.as_ref().zip(self.pages.clone()) else {
            self.rest = self.rest.saturating_sub(1);
            if self.rest == 0 {
                self.watch();
            }
            return each(self.range.clone(), false);
        };
        let mut total = 0;
        let scanned = watcher.scan(&pages, &mut |written| {
            total += written.len();
            each(self.offsets(&written), true);
        });
        let watched = if scanned.is_some() { self.offsets(&pages) } else { self.range.end..self.range.end };
        each(self.range.start..watched.start, false);
        each(watched.end..self.range.end, false);

        self.busy_scans = if total > pages.len() / 2 { self.busy_scans + 1 } else { 0 };
        if scanned.is_none() || self.busy_scans >= BUSY_SCANS {
            self.unwatch();
            self.rest = REST;
        }
    }

    /// The bytes of `range`, which lies in the mapping. Other threads and the device may be changing them.
    pub fn bytes(&self, range: &Range<u64>) -> &[u8] {
        let first = self.address + (range.start - self.range.start) as usize;
        // SAFETY: the range is mapped. A byte that changes meanwhile is found again, as its page counts as written.
        unsafe { std::slice::from_raw_parts(first as *const u8, (range.end - range.start) as usize) }
    }
}
