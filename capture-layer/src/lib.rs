//! The Vulkan layer that records a trace.
//!
//! A call enters at `entry`, is recorded by `call`, and passes through `hooks` if the layer must know of it.
//! As a library, this crate only tells `vkqtrace capture` how to switch the layer on.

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
mod targets;
mod thread;
mod unreported;

use std::sync::{Mutex, MutexGuard, PoisonError};

/// A panic is caught and ends the recording, so what it left behind is only ever torn down.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
