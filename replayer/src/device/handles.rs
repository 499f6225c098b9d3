//! The replay's handle for each captured one.

use rustc_hash::FxHashMap;
use trace_format::api::{HANDLES, handle};
use trace_format::call::flat::HandleMap;

pub struct Handles {
    /// By type.
    live: Vec<FxHashMap<u64, u64>>,
    /// A driver may return one handle for equal objects, to be destroyed as often as it was created.
    earlier: FxHashMap<(u8, u64), Vec<u64>>,
}

impl Default for Handles {
    fn default() -> Handles {
        Handles { live: vec![FxHashMap::default(); HANDLES.len()], earlier: FxHashMap::default() }
    }
}

impl HandleMap for Handles {
    #[inline(always)]
    fn map(&self, kind: u8, raw: u64) -> Option<u64> {
        self.get(kind, raw)
    }
}

impl Handles {
    #[inline(always)]
    pub fn get(&self, kind: u8, raw: u64) -> Option<u64> {
        self.live[usize::from(kind)].get(&raw).copied()
    }

    pub fn insert(&mut self, kind: u8, raw: u64, replayed: u64) {
        // These come back without having been destroyed one by one.
        let recurs = matches!(kind, handle::DescriptorSet | handle::CommandBuffer | handle::Queue);
        if let Some(old) = self.live[usize::from(kind)].insert(raw, replayed).filter(|_| !recurs) {
            self.earlier.entry((kind, raw)).or_default().push(old);
        }
    }

    pub fn remove(&mut self, kind: u8, raw: u64) {
        match self.earlier.get_mut(&(kind, raw)).and_then(Vec::pop) {
            Some(old) => self.live[usize::from(kind)].insert(raw, old),
            None => self.live[usize::from(kind)].remove(&raw),
        };
    }
}
