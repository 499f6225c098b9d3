//! Finds a small part of a list that still passes a test.

/// Takes runs out of `items`, halving their length, as long as `passes` accepts what is left. It stops when `passes`
/// gives `None`.
pub fn reduce<T: Clone>(mut items: Vec<T>, mut passes: impl FnMut(&[T]) -> Option<bool>) -> Vec<T> {
    let mut length = items.len();
    while length > 0 {
        // From the end, since what comes later depends on what comes earlier.
        let mut end = items.len();
        while end > 0 {
            let start = end.saturating_sub(length);
            let rest = [&items[..start], &items[end..]].concat();
            match passes(&rest) {
                Some(true) => items = rest,
                Some(false) => {}
                None => return items,
            }
            end = start;
        }
        length = if length == 1 { 0 } else { length.min(items.len()).div_ceil(2) };
    }
    items
}

#[cfg(test)]
mod tests {
    use super::reduce;

    #[test]
    fn a_few_needed_items_are_found_in_few_trials() {
        for needed in [&[][..], &[0], &[999], &[137, 138], &[3, 500, 998]] {
            let mut trials = 0;
            let left = reduce((0..1000).collect(), |rest| {
                trials += 1;
                Some(needed.iter().all(|it| rest.contains(it)))
            });
            assert_eq!(left, needed);
            assert!(trials <= 1 + 25 * needed.len(), "{trials} trials for {needed:?}");
        }
    }

    #[test]
    fn what_was_gained_survives_a_stop() {
        let mut answers = [Some(false), Some(true), None].into_iter();
        assert_eq!(reduce(vec![1, 2, 3, 4], |_| answers.next().flatten()), [1, 2]);
    }
}
