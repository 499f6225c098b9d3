//! A map for issue ids, which start at 0 and mostly come in runs.

const PAGE: usize = 256;

/// Keeps neighbouring keys side by side, so that a million results do not cost a million cache misses.
pub(super) struct Sparse<T>(Vec<Option<Box<[Option<T>; PAGE]>>>);

impl<T> Default for Sparse<T> {
    fn default() -> Self {
        Sparse(Vec::new())
    }
}

impl<T: Copy> Sparse<T> {
    #[inline]
    pub(super) fn get(&self, key: u64) -> Option<T> {
        self.0.get(key as usize / PAGE)?.as_ref()?[key as usize % PAGE]
    }

    /// The values, from that of the lowest key.
    pub(super) fn in_order(&self) -> impl Iterator<Item = T> {
        self.0.iter().flatten().flat_map(|page| page.iter().flatten().copied())
    }

    #[inline]
    pub(super) fn entry(&mut self, key: u64) -> &mut Option<T> {
        let page = key as usize / PAGE;
        if self.0.len() <= page {
            self.0.resize(page + 1, None);
        }
        &mut self.0[page].get_or_insert_with(|| Box::new([None; PAGE]))[key as usize % PAGE]
    }
}
