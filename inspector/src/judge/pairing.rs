//! Pairs the slots of two traces whose calls may be numbered differently.

use rustc_hash::{FxHashMap, FxHashSet};

use super::side::At;
use crate::model::Model;

/// What a second run of a program has in common with the first: the pool by order of creation, the slot, how
/// often that has been reset and issued, and whether a copy read it.
type Moment = (usize, u32, u32, bool);

/// Which slot of the second trace goes with each of the first.
pub(super) struct Pairs {
    partners: FxHashMap<At, At>,
    /// Slots of the second trace that nothing in the first was paired with, and whether the first trace read that
    /// moment at all. If it did, the second only polled more often.
    left_over: FxHashMap<At, bool>,
}

impl Pairs {
    pub(super) fn new(first: &Model, second: &Model) -> Pairs {
        // The readings of each moment in the second trace, and how many of them the first has made.
        let mut readings: FxHashMap<Moment, (Vec<At>, usize)> = FxHashMap::default();
        for (moment, at) in moments(second) {
            readings.entry(moment).or_default().0.push(at);
        }
        let alike: FxHashSet<usize> = (first.pools.iter().zip(&second.pools).enumerate())
            .filter(|(_, (a, b))| (a.kind, a.counter_bits) == (b.kind, b.counter_bits))
            .map(|(index, _)| index)
            .collect();
        let mut partners = FxHashMap::default();
        for (moment, at) in moments(first).filter(|(moment, _)| alike.contains(&moment.0)) {
            if let Some((theirs, taken)) = readings.get_mut(&moment) {
                partners.insert(at, theirs[(*taken).min(theirs.len() - 1)]);
                *taken += 1;
            }
        }
        let rest = readings.values().flat_map(|(theirs, taken)| theirs.iter().skip(*taken).map(|&at| (at, *taken > 0)));
        Pairs { partners, left_over: rest.collect() }
    }

    pub(super) fn partner(&self, at: At) -> Option<At> {
        self.partners.get(&at).copied()
    }

    /// For a slot of the second trace with no partner, whether it is just one more poll.
    pub(super) fn left_over(&self, at: At) -> Option<bool> {
        self.left_over.get(&at).copied()
    }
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
