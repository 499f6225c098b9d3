//! What a program prints: a line of JSON for each slot that it reads.
//!
//! `{"query": 3, "read": [96], "expected": [96]}`. In place of a list, `null` is an unavailable slot; within
//! `expected`, it is a value that arithmetic cannot give. `read` is left out when the program never sees the result.

use serde_json::{Value, json};

use super::{Buffer, Read, Rect};

/// Stands for a value that cannot be known in advance, such as a timestamp.
pub const ANY: u64 = u64::MAX;

/// What one slot should hold.
pub trait Expected {
    /// Its values, or `None` if it should be unavailable.
    fn values(&self) -> Option<Vec<u64>>;
}

impl Expected for u64 {
    fn values(&self) -> Option<Vec<u64>> {
        Some(vec![*self])
    }
}

impl Expected for Rect {
    fn values(&self) -> Option<Vec<u64>> {
        self.area().values()
    }
}

impl<const N: usize> Expected for [u64; N] {
    fn values(&self) -> Option<Vec<u64>> {
        Some(self.to_vec())
    }
}

impl<T: Expected> Expected for Option<T> {
    fn values(&self) -> Option<Vec<u64>> {
        self.as_ref()?.values()
    }
}

fn to_json(expected: &impl Expected) -> Value {
    json!(
        expected.values().map(|values| values.iter().map(|&value| (value != ANY).then_some(value)).collect::<Vec<_>>())
    )
}

/// The slots of one read.
#[derive(Clone, Debug)]
pub struct Slots {
    first: u32,
    /// Each slot's values, or `None` where it was unavailable.
    pub values: Vec<Option<Vec<u64>>>,
}

impl Slots {
    /// `ready` stands in for an availability word that the read did not ask for.
    pub(super) fn decode(read: Read, bytes: &[u8], ready: bool) -> Self {
        let slot = |index: u64| {
            let word = |n: u32| {
                let at = &bytes[(read.offset + index * read.stride() + u64::from(n) * read.word()) as usize..];
                match read.word() {
                    8 => u64::from_ne_bytes(*at.first_chunk().unwrap()),
                    _ => u32::from_ne_bytes(*at.first_chunk().unwrap()).into(),
                }
            };
            let available = if read.has_last_word() { word(read.pool.values) != 0 } else { ready };
            available.then(|| (0..read.pool.values).map(word).collect())
        };
        Self { first: read.first, values: (0..read.count.into()).map(slot).collect() }
    }

    /// What a finished copy left in its mapped destination.
    pub fn copied(read: Read, destination: &Buffer) -> Self {
        Self::decode(read, &destination.read(), true)
    }

    /// Whether every slot was available.
    pub fn are_available(&self) -> bool {
        self.values.iter().all(Option::is_some)
    }

    /// Prints the slots beside `expected`, which has an entry for each slot of the pool.
    pub fn report(&self, expected: &[impl Expected]) {
        for (query, read) in (self.first as usize..).zip(&self.values) {
            println!("{}", json!({"query": query, "read": read, "expected": to_json(&expected[query])}));
        }
    }

    /// The same for a read that raced with the device: only the available slots are printed.
    pub fn report_available(&self, expected: &[impl Expected]) {
        for (query, read) in (self.first..).zip(&self.values).filter(|(_, read)| read.is_some()) {
            Self { first: query, values: vec![read.clone()] }.report(expected);
        }
    }

    /// Prints what a copy of a whole pool should have written, where the program cannot look.
    pub fn report_unseen(expected: &[impl Expected]) {
        for (query, expected) in expected.iter().enumerate() {
            println!("{}", json!({"query": query, "expected": to_json(expected)}));
        }
    }
}
