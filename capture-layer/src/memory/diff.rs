//! Finds the runs in which two buffers differ.

use std::ops::Range;

/// Equal bytes are passed over in blocks of this size, and one such block ends a run.
const BLOCK: usize = 64;
/// The unit of a run: devices write whole words.
const WORD: usize = 4;

/// The part of `range` that lies in `within`, which may be empty.
pub fn clip(range: &Range<u64>, within: &Range<u64>) -> Range<u64> {
    let start = range.start.max(within.start);
    start..range.end.min(within.end).max(start)
}

/// Whether the `N` bytes at `at`, or as many as there are, are the same in both.
#[inline(always)]
fn same<const N: usize>(now: &[u8], was: &[u8], at: usize) -> bool {
    match (now[at..].first_chunk::<N>(), was[at..].first_chunk::<N>()) {
        // This becomes a few vector instructions, where `==` would call `memcmp`.
        (Some(now), Some(was)) => now.iter().zip(was).fold(0, |all, (now, was)| all | (now ^ was)) == 0,
        _ => now[at..] == was[at..],
    }
}

/// The first run of words at or after `from` in which `now` differs from `was`, no longer than `limit`.
/// With `bridge` it runs on through short stretches of equal words, which would cost more as a new record.
pub fn next_run(now: &[u8], was: &[u8], from: usize, limit: usize, bridge: bool) -> Option<Range<usize>> {
    let start = (from..now.len()).step_by(BLOCK).find(|at| !same::<BLOCK>(now, was, *at))?;
    let start = (start..now.len()).step_by(WORD).find(|at| !same::<WORD>(now, was, *at))?;
    let rest = start + WORD..(start + limit).min(now.len());
    let mut end = match bridge {
        true => rest.clone().step_by(BLOCK).find(|at| same::<BLOCK>(now, was, *at)),
        false => rest.clone().step_by(WORD).find(|at| same::<WORD>(now, was, *at)),
    }
    .unwrap_or(rest.end);
    while end > start + WORD && same::<WORD>(now, was, end - WORD) {
        end -= WORD;
    }
    Some(start..end)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn runs(changed: &[usize], len: usize, limit: usize, bridge: bool) -> Vec<Range<usize>> {
        let (was, mut now) = (vec![0; len], vec![0; len]);
        changed.iter().for_each(|at| now[*at] = 1);
        std::iter::successors(next_run(&now, &was, 0, limit, bridge), |run| {
            next_run(&now, &was, run.end, limit, bridge)
        })
        .collect()
    }

    #[test]
    fn runs_cover_each_changed_word_and_bridge_only_when_asked() {
        assert_eq!(runs(&[5, 13, 9000], 9002, 1024, false), [4..8, 12..16, 9000..9002]);
        assert_eq!(runs(&[5, 13, 9000], 9002, 1024, true), [4..16, 9000..9002]);
        assert_eq!(runs(&Vec::from_iter(0..40), 40, 16, true), [0..16, 16..32, 32..40]);
        assert_eq!(runs(&[], 9002, 1024, true), []);
    }
}
