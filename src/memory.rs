//! Bounds the heap, since a small trace can decompress to any amount, and turns a lack of memory into a message.

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::Write;
use std::sync::atomic::{AtomicI32, AtomicUsize, Ordering::Relaxed};

use anyhow::Context;

const VARIABLE: &str = "VKQTRACE_MEMORY_MIB";
const DEFAULT_MIB: usize = 4096;

static HELD: AtomicUsize = AtomicUsize::new(0);
static LIMIT: AtomicUsize = AtomicUsize::new(usize::MAX);
static STATUS: AtomicI32 = AtomicI32::new(2);

/// From now on, a process that needs more than the limit, or than the system gives, exits with `status`.
pub fn limit(status: i32) -> anyhow::Result<()> {
    let mib = match std::env::var_os(VARIABLE).filter(|text| !text.is_empty()) {
        Some(text) => (text.to_str().and_then(|text| text.trim().parse().ok()).filter(|mib| *mib > 0))
            .with_context(|| format!("{VARIABLE} must be a whole number of MiB above 0"))?,
        None => DEFAULT_MIB,
    };
    LIMIT.store(mib.saturating_mul(1 << 20), Relaxed);
    STATUS.store(status, Relaxed);
    Ok(())
}

/// Allocates nothing.
#[cold]
fn give_up(why: std::fmt::Arguments) -> ! {
    _ = writeln!(std::io::stderr(), "vkqtrace: out of memory: {why}");
    // SAFETY: ending the process is always sound. Exit handlers might allocate.
    unsafe { libc::_exit(STATUS.load(Relaxed)) }
}

#[inline]
fn take(bytes: usize, allocate: impl FnOnce() -> *mut u8) -> *mut u8 {
    let (held, limit) = (HELD.fetch_add(bytes, Relaxed), LIMIT.load(Relaxed));
    if held.saturating_add(bytes) > limit {
        give_up(format_args!("this needs more than the limit of {} MiB; {VARIABLE} raises it", limit >> 20));
    }
    let block = allocate();
    crate::large_pages::note(held);
    if block.is_null() {
        give_up(format_args!("the system refused {bytes} bytes, with {} MiB in use", held >> 20));
    }
    block
}

struct Bounded;

#[global_allocator]
static ALLOCATOR: Bounded = Bounded;

// SAFETY: every call is passed on as it is, or ends the process.
unsafe impl GlobalAlloc for Bounded {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        take(layout.size(), || unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        take(layout.size(), || unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        HELD.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller's promise.
        take(size, || unsafe { System.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        HELD.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(block, layout) }
    }
}
