//! Finds the runs in which two buffers differ.

use std::ops::Range;

/// Equal bytes are passed over in blocks of this size.
const BLOCK: usize = 256;
/// The unit of a run: devices write whole words.
const WORD: usize = 4;

/// The part of `range` that lies in `within`, which may be empty.
pub fn clip(range: &Range<u64>, within: &Range<u64>) -> Range<u64> {
    let start = range.start.max(within.start);
    start..range.end.min(within.end).max(start)
}

/// The first run of words at or after `from` in which `now` differs from `was`, no longer than `limit`.
/// With `bridge` it runs on through short stretches of equal words, which would cost more as a new record.
pub fn next_run(now: &[u8], was: &[u8], from: usize, limit: usize, bridge: bool) -> Option<Range<usize>> {
    let same = |at: usize, len: usize| {
        let end = (at + len).min(now.len());
        // Where everything changed, the first word says so without a call to `memcmp`.
        now[at..].first_chunk::<WORD>() == was[at..].first_chunk() && now[at..end] == was[at..end]
    };
    let mut start = from;
    for step in [16 * BLOCK, BLOCK, WORD] {
        start = (start..now.len()).step_by(step).find(|at| !same(*at, step))?;
    }
    let (step, last) = (if bridge { BLOCK / 4 } else { WORD }, (start + limit).min(now.len()));
    let mut end = (start + WORD..last).step_by(step).find(|at| same(*at, step)).unwrap_or(last);
    while end > start + WORD && same(end - WORD, WORD) {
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
