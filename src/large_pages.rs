//! Moves a growing heap to huge pages. A million results fill some 30,000 small ones, each of which costs a fault.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A smaller heap is left alone, since a huge page counts in full however little of it is used.
const FROM: usize = 12 << 20;
/// Growth of the heap between two looks at where it ends.
const STEP: usize = 256 << 10;

static NEXT_LOOK: AtomicUsize = AtomicUsize::new(usize::MAX);

/// Call it before the first thread starts.
pub fn allow() {
    // The heap of a second thread would grow a few pages at a time, with a system call for each.
    // SAFETY: this only tunes malloc.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1)
    };
    NEXT_LOOK.store(FROM, Relaxed);
}

/// For the allocator to call, with the bytes in use.
#[inline]
pub fn note(held: usize) {
    if held > NEXT_LOOK.load(Relaxed) {
        NEXT_LOOK.store(held + STEP, Relaxed);
        #[cfg(target_env = "gnu")]
        advise();
    }
}

/// Makes malloc take the heap in large pieces, and marks each new piece. Allocates nothing.
#[cfg(target_env = "gnu")]
#[cold]
fn advise() {
    const HUGE_PAGE: usize = 2 << 20;
    static MARKED: AtomicUsize = AtomicUsize::new(0);
    // SAFETY: none of these changes the contents or the access of any memory. If one fails, only time is lost.
    unsafe {
        let end = libc::sbrk(0) as usize;
        match MARKED.swap(end, Relaxed) {
            0 => _ = libc::mallopt(libc::M_TOP_PAD, FROM as i32),
            old if old < end => {
                let start = old - old % HUGE_PAGE;
                libc::madvise(start as *mut _, end - start, libc::MADV_HUGEPAGE);
            }
            _ => {}
        }
    }
}
