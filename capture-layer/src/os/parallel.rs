//! Shares a long search among threads, while the program's own thread has nothing to do but wait for it.

use std::ops::Range;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use trace_format::container::with_signals_blocked;

/// Slices end at multiples of this, so no two share a page table.
const SLICE: usize = 16 << 20;
/// More would only wait for memory.
const MAX_THREADS: usize = 4;

/// What `work` gives for each slice of `range`, in order. A helper that is late or cannot start gets no slice.
pub fn in_parallel<T: Send>(range: Range<usize>, work: impl Fn(Range<usize>) -> T + Sync) -> Vec<T> {
    static THREADS: LazyLock<usize> =
        LazyLock::new(|| std::thread::available_parallelism().map_or(1, |count| count.get().min(MAX_THREADS)));
    let next = AtomicUsize::new(range.start / SLICE);
    let share = || -> Vec<(usize, T)> {
        let starts = std::iter::repeat_with(|| next.fetch_add(1, Relaxed) * SLICE).take_while(|at| *at < range.end);
        starts.map(|at| (at, work(at.max(range.start)..range.end.min(at + SLICE)))).collect()
    };
    let mut done = std::thread::scope(|scope| {
        let start = |_| std::thread::Builder::new().name("vkqtrace".into()).spawn_scoped(scope, share).ok();
        let helpers: Vec<_> = with_signals_blocked(|| (1..*THREADS).filter_map(start).collect());
        let mut done = share();
        for helper in helpers {
            done.extend(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        done
    });
    done.sort_unstable_by_key(|(at, _)| *at);
    done.into_iter().map(|(_, result)| result).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_slices_tile_the_range_in_order() {
        let slices = in_parallel(5..2 * SLICE + 7, |slice| slice);
        assert_eq!(slices, [5..SLICE, SLICE..2 * SLICE, 2 * SLICE..2 * SLICE + 7]);
    }
}
