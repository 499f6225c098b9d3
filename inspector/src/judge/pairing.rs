//! Pairs the slots of two traces whose calls may be numbered differently.

use std::collections::{BTreeSet, VecDeque};
use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::side::At;
use crate::layout::Buffer;
use crate::model::{Kind, Model, Read};

/// What a second run of a program has in common with the first: the pool, the slot, how
/// often that has been reset and issued, and whether a copy read it.
type Moment = (usize, u32, u32, bool);

/// Which slot of the second trace goes with each of the first.
pub(super) struct Pairs {
    /// None where both traces make the same reads, so that each slot goes with itself.
    partners: Option<FxHashMap<At, At>>,
    /// Slots of the second trace that nothing in the first was paired with, and whether the first trace read that
    /// moment at all. If it did, the second only polled more often.
    left_over: FxHashMap<At, bool>,
}

impl Pairs {
    pub(super) fn new(first: &Model, second: &Model) -> Pairs {
        if same_reads(first, second) {
            return Pairs { partners: None, left_over: FxHashMap::default() };
        }
        // The readings of each moment in the second trace, and how many of them the first has made.
        let mut readings: FxHashMap<Moment, (Vec<At>, usize)> = FxHashMap::default();
        for (moment, at) in moments(second) {
            readings.entry(moment).or_default().0.push(at);
        }
        let pools = pair_pools(first, second);
        let mut partners = FxHashMap::default();
        for ((pool, query, generation, copy), at) in moments(first) {
            if let Some((theirs, taken)) =
                pools[pool].and_then(|pool| readings.get_mut(&(pool, query, generation, copy)))
            {
                partners.insert(at, theirs[(*taken).min(theirs.len() - 1)]);
                *taken += 1;
            }
        }
        let rest = readings.values().flat_map(|(theirs, taken)| theirs.iter().skip(*taken).map(|&at| (at, *taken > 0)));
        Pairs { partners: Some(partners), left_over: rest.collect() }
    }

    pub(super) fn partner(&self, at: At) -> Option<At> {
        self.partners.as_ref().map_or(Some(at), |partners| partners.get(&at).copied())
    }

    /// For a slot of the second trace with no partner, whether it is just one more poll.
    pub(super) fn left_over(&self, at: At) -> Option<bool> {
        self.left_over.get(&at).copied()
    }
}

/// For each pool of the first trace, its like in the second: by debug name, and then by order of creation.
///
/// Threads make their pools in another order on each run, so there pools with the same results go together first.
fn pair_pools(first: &Model, second: &Model) -> Vec<Option<usize>> {
    let models = [first, second];
    let results = is_racy(first, second).then(|| models.map(fingerprints));
    let mut partners = vec![None; first.pools.len()];
    let mut free = vec![true; second.pools.len()];
    for (by_name, results) in [(true, results.as_ref()), (true, None), (false, None)] {
        let key = |side: usize, index: usize| {
            let pool = &models[side].pools[index];
            let name = pool.debug_name.as_deref().filter(|_| by_name);
            (pool.kind.query_type(), pool.counter_bits, name, results.map(|results| results[side][index]))
        };
        let mut candidates: FxHashMap<_, VecDeque<usize>> = FxHashMap::default();
        for index in (0..free.len()).filter(|&index| free[index]) {
            candidates.entry(key(1, index)).or_default().push_back(index);
        }
        for (index, partner) in partners.iter_mut().enumerate().filter(|(_, partner)| partner.is_none()) {
            *partner = candidates.get_mut(&key(0, index)).and_then(VecDeque::pop_front);
            partner.iter().for_each(|&taken| free[taken] = false);
        }
    }
    partners
}

/// Whether both traces make the same reads by the same calls, as a trace and its recorded replay do.
fn same_reads(first: &Model, second: &Model) -> bool {
    fn outline<'a>(model: &'a Model, read: &Read) -> impl PartialEq + use<'a> {
        let pool = &model.pools[read.pool];
        (read.key, read.pool, read.request, read.slots.len(), pool.kind, pool.counter_bits, &pool.debug_name)
    }
    let alike = |(a, b): (&Read, &Read)| {
        outline(first, a) == outline(second, b)
            && (a.snapshot.is_some() || b.snapshot.is_none())
            && a.slots.iter().zip(&b.slots).all(|(a, b)| a.generation == b.generation)
    };
    first.reads.len() == second.reads.len() && first.reads.iter().zip(&second.reads).all(alike)
}

/// Whether the traces are two runs of a program that makes pools on several threads.
pub(super) fn is_racy(first: &Model, second: &Model) -> bool {
    first.pools.iter().any(|pool| pool.thread != first.pools[0].thread) && !same_reads(first, second)
}

/// For each pool, a hash of the counts that were read from it, however often and in whatever order.
fn fingerprints(model: &Model) -> Vec<u64> {
    let mut results = vec![BTreeSet::new(); model.pools.len()];
    for (_, read, snapshot) in model.snapshots() {
        let pool = &model.pools[read.pool];
        let Ok(buffer) = Buffer::new(pool, read, snapshot) else { continue };
        let counts = if matches!(pool.kind, Kind::Timestamp | Kind::Elapsed) { 0 } else { buffer.values };
        for slot in (0..buffer.slots()).filter(|&slot| buffer.available(slot) == Some(true)) {
            let values: Vec<_> = (0..counts).map(|index| buffer.word(slot, index)).collect();
            results[read.pool].insert(FxBuildHasher.hash_one((read.request.first + slot as u32, values)));
        }
    }
    results.iter().map(|results| FxBuildHasher.hash_one(results)).collect()
}

fn moments(model: &Model) -> impl Iterator<Item = (Moment, At)> {
    let reads = model.reads.iter().enumerate().filter(|(_, read)| read.snapshot.is_some());
    reads.flat_map(|(index, read)| {
        read.slots.iter().enumerate().map(move |(slot, expected)| {
            let query = read.request.first + slot as u32;
            ((read.pool, query, expected.generation, read.copy), At { read: index, slot })
        })
    })
}
