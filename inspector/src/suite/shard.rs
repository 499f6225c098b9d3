//! Splits a suite's traces over machines that never talk to each other.

use std::str::FromStr;

use serde::{Deserialize, Serialize};
use twox_hash::XxHash3_64;

pub(super) const MAX_SHARDS: u32 = 4096;

/// `--shard I/N`.
#[derive(Clone, Copy, Debug)]
pub struct Shard {
    index: u32,
    of: u32,
}

/// What a shard's report says of its place in the suite.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Part {
    /// Its number, from 1.
    pub index: u32,
    /// How many shards there are.
    pub of: u32,
    /// A hash of the names of all traces. Shards that saw different ones have split them differently.
    pub traces: String,
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> Result<Shard, String> {
        let number = |text: &str| text.trim().parse().ok();
        let shard = text.split_once('/').and_then(|(index, of)| Some(Shard { index: number(index)?, of: number(of)? }));
        let valid = shard.filter(|it| (1..=it.of).contains(&it.index) && it.of <= MAX_SHARDS);
        valid.ok_or(format!("expected I/N, such as 1/4, with I from 1 to N and N up to {MAX_SHARDS}"))
    }
}

impl Shard {
    /// For each of these distinct names, whether it is in this shard; and the shard's place among the others.
    ///
    /// A name goes to the shard that its hash prefers among those with room. So shards differ in size by one at most,
    /// the order of the names does not matter, and a new name moves few others.
    pub fn take(self, names: &[&str]) -> (Vec<bool>, Part) {
        let mut order: Vec<_> =
            names.iter().enumerate().map(|(at, name)| (XxHash3_64::oneshot(name.as_bytes()), name, at)).collect();
        order.sort_unstable();
        let mut sizes = vec![0; self.of as usize];
        let (even, mut spare) = (names.len() / sizes.len(), names.len() % sizes.len());
        let (mut taken, mut all) = (vec![false; names.len()], 0);
        for (hash, _, at) in order {
            let open = (0..sizes.len()).filter(|&shard| sizes[shard] < even + usize::from(spare > 0));
            let shard =
                open.max_by_key(|&shard| XxHash3_64::oneshot_with_seed(shard as u64, &hash.to_le_bytes())).unwrap_or(0);
            sizes[shard] += 1;
            spare -= usize::from(sizes[shard] > even);
            taken[at] = shard + 1 == self.index as usize;
            all = XxHash3_64::oneshot_with_seed(all, &hash.to_le_bytes());
        }
        (taken, Part { index: self.index, of: self.of, traces: format!("{all:016x}") })
    }
}
