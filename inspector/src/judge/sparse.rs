//! A map for keys that mostly come in runs, such as issue ids.

use rustc_hash::FxHashMap;

const PAGE: usize = 32;

/// Keeps neighbouring keys side by side, so that a million results do not cost a million cache misses.
pub(super) struct Sparse<T>(FxHashMap<u64, Box<[Option<T>; PAGE]>>);

impl<T> Default for Sparse<T> {
    fn default() -> Self {
        Sparse(FxHashMap::default())
    }
}

impl<T: Copy> Sparse<T> {
    pub(super) fn get(&self, key: u64) -> Option<T> {
        self.0.get(&(key / PAGE as u64))?[key as usize % PAGE]
    }

    /// The values, from that of the lowest key.
    pub(super) fn in_order(&self) -> impl Iterator<Item = T> {
        let mut pages: Vec<_> = self.0.iter().collect();
        pages.sort_unstable_by_key(|(number, _)| **number);
        pages.into_iter().flat_map(|(_, page)| page.iter().flatten().copied())
    }

    pub(super) fn entry(&mut self, key: u64) -> &mut Option<T> {
        &mut self.0.entry(key / PAGE as u64).or_insert_with(|| Box::new([None; PAGE]))[key as usize % PAGE]
    }
}
