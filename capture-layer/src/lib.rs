//! The Vulkan layer that records a trace.
//!
//! A call enters at `entry`, is recorded by `call`, and passes through `hooks` if the layer must know of it.
//! As a library, this crate only tells the `vkqtrace` program how to switch the layer on, and what it can do.

mod call;
mod context;
mod device;
mod entry;
mod hidden;
mod hooks;
mod lifecycle;
mod memory;
mod os;
pub mod output;
mod portable;
mod session;
pub mod settings;
mod settings_file;
mod targets;
mod thread;
mod unreported;

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Whether the kernel tells this process which of its pages were written, so that they need not be compared.
pub fn kernel_reports_writes() -> bool {
    let watch = |(watcher, mut pages): (os::Watcher, memmap2::MmapMut)| {
        pages.fill(1);
        watcher.watch(pages.as_ptr().addr()..pages.as_ptr().addr() + pages.len())
    };
    os::Watcher::new().zip(memmap2::MmapMut::map_anon(1 << 18).ok()).and_then(watch).is_some()
}

/// A panic is caught and ends the recording, so what it left behind is only ever torn down.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
