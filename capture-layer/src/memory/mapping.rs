//! One mapping of an allocation, and which of its pages may have been written.

use std::ops::Range;
use std::sync::Arc;

use crate::os::Watcher;

/// Comparing a smaller mapping costs less than its page faults would.
const MIN_WATCHED: u64 = 256 << 10;
/// Protecting pages interrupts the program's other threads, which costs as much as comparing this many bytes.
const PROTECTING: u64 = 256 << 10;
/// Pages that are written again and again are compared in vain at most this often before they are protected.
const MAX_PATIENCE: u64 = 63;

/// Until a written page is protected again, each scan reports it. That is cheaper than its next fault, if one comes.
#[derive(Default)]
struct Pace {
    /// Bytes that were compared and had not changed, since the pages were last protected.
    wasted: u64,
    /// How many bytes the last scan reported.
    reported: u64,
    /// How many comparisons of those a protection is worth.
    patience: u64,
    /// The pages that were last protected.
    protected: Vec<Range<usize>>,
}

impl Pace {
    fn should_protect(&self) -> bool {
        self.wasted > PROTECTING + self.patience * self.reported
    }

    fn scanned(&mut self, written: Vec<Range<usize>>, protected: bool) {
        self.reported = written.iter().map(|pages| pages.len() as u64).sum();
        if protected {
            let overlap = |pages: &Range<usize>| -> usize {
                let near = &self.protected[self.protected.partition_point(|it| it.end <= pages.start)..];
                let near = near.iter().take_while(|it| it.start < pages.end);
                near.map(|it| it.end.min(pages.end) - it.start.max(pages.start)).sum()
            };
            let recur = 4 * written.iter().map(overlap).sum::<usize>() as u64 > self.reported;
            self.patience = if recur { (4 * self.patience + 3).min(MAX_PATIENCE) } else { self.patience / 2 };
            (self.wasted, self.protected) = (0, written);
        }
    }
}

pub struct Mapping {
    /// Its offsets in the allocation.
    pub range: Range<u64>,
    /// The address of `range.start`.
    address: usize,
    /// The kernel's watcher and the addresses that it watches, if it can.
    watch: Option<(Arc<Watcher>, Range<usize>)>,
    pace: Pace,
}

impl Drop for Mapping {
    fn drop(&mut self) {
        self.unwatch();
    }
}

impl Mapping {
    pub fn new(range: Range<u64>, address: usize, watcher: Option<&Arc<Watcher>>) -> Mapping {
        let len = range.end - range.start;
        let watch = |watcher: &Arc<Watcher>| Some((watcher.clone(), watcher.watch(address..address + len as usize)?));
        Mapping { range, address, watch: watcher.filter(|_| len >= MIN_WATCHED).and_then(watch), pace: Pace::default() }
    }

    fn unwatch(&mut self) {
        self.watch.take().into_iter().for_each(|(watcher, pages)| watcher.unwatch(&pages));
    }

    fn offsets(&self, addresses: &Range<usize>) -> Range<u64> {
        let offset = |address: usize| self.range.start + (address - self.address) as u64;
        offset(addresses.start)..offset(addresses.end)
    }

    /// All in `range`, and perhaps beside it, that may have been written since it was last reported for good; and
    /// whether it will be reported again.
    pub fn written(&mut self, range: &Range<u64>) -> (Vec<Range<u64>>, bool) {
        let Some((watcher, pages)) = self.watch.as_ref().filter(|_| !range.is_empty()) else {
            return (vec![range.clone()], true);
        };
        let address = |offset: u64| (self.address + (offset - self.range.start) as usize).clamp(pages.start, pages.end);
        let (protect, watched) = (self.pace.should_protect(), self.offsets(pages));
        let Some(found) = watcher.scan(address(range.start)..address(range.end), protect) else {
            self.unwatch();
            return (vec![range.clone()], true);
        };
        let ends = [self.range.start..watched.start, watched.end..self.range.end];
        let written = found.iter().map(|pages| self.offsets(pages)).chain(ends).filter(|it| !it.is_empty()).collect();
        self.pace.scanned(found, protect);
        (written, !protect)
    }

    /// This many bytes were compared, and had not changed.
    pub fn compared_in_vain(&mut self, bytes: u64) {
        self.pace.wasted += bytes;
    }

    /// The bytes of `range`, which lies in the mapping. Other threads and the device may be changing them.
    pub fn bytes(&self, range: &Range<u64>) -> &[u8] {
        let first = self.address + (range.start - self.range.start) as usize;
        // SAFETY: the range is mapped. A byte that changes meanwhile is found again, as its page counts as written.
        unsafe { std::slice::from_raw_parts(first as *const u8, (range.end - range.start) as usize) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of 1,000 scans protect, when before each the program writes a little to the pages that `pages` gives.
    fn protections(pages: impl Fn(usize) -> Range<usize>) -> usize {
        let (mut pace, mut written) = (Pace::default(), rangemap::RangeSet::new());
        let scan = |round: &usize| {
            written.insert(pages(*round));
            let protect = pace.should_protect();
            pace.scanned(written.iter().cloned().collect(), protect);
            pace.wasted += pace.reported;
            if protect {
                written.clear();
            }
            protect
        };
        (0..1000).filter(scan).count()
    }

    #[test]
    fn pages_that_recur_are_seldom_protected_and_others_at_once() {
        const MIB: usize = 1 << 20;
        assert!((10..25).contains(&protections(|_| 0..MIB)));
        assert_eq!(protections(|round| round * MIB..(round + 1) * MIB), 999);
    }
}
