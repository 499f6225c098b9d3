//! All that the layer needs of Linux.

mod parallel;
mod watcher;

use std::ffi::{c_int, c_void};
use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::PathBuf;
use std::sync::OnceLock;

pub use parallel::in_parallel;
pub use std::os::unix::fs::symlink;
pub use std::os::unix::process::parent_id;
pub use watcher::Watcher;

use crate::session::Session;

fn whole_file() -> libc::flock {
    libc::flock { l_type: libc::F_WRLCK as _, l_whence: libc::SEEK_SET as _, l_start: 0, l_len: 0, l_pid: 0 }
}

/// Marks `file` as in use until this process ends, and returns its descriptor. Children do not inherit the mark.
pub fn lock_while_alive(file: &File) -> i32 {
    // SAFETY: the descriptor is open, and the request is valid. A file system without locks only loses the mark.
    unsafe { libc::fcntl(file.as_raw_fd(), libc::F_SETLK, &whole_file()) };
    file.as_raw_fd()
}

/// Whether another process has marked `file`.
pub fn is_locked(file: &File) -> bool {
    let mut request = whole_file();
    // SAFETY: the descriptor is open, and the request is valid.
    unsafe {
        libc::fcntl(file.as_raw_fd(), libc::F_GETLK, &mut request) == 0
            && request.l_type != libc::F_UNLCK as libc::c_short
    }
}

/// Takes the lock of an open folder, until it is closed. Gives up soon, since anybody may hold it.
pub fn wait_for_turn(folder: &File) {
    for _ in 0..100 {
        if !matches!(folder.try_lock(), Err(std::fs::TryLockError::WouldBlock)) {
            return;
        }
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
}

/// Where the file behind `descriptor` now is.
pub fn path_of(descriptor: i32) -> Option<PathBuf> {
    std::fs::read_link(format!("/proc/self/fd/{descriptor}")).ok()
}

pub fn after_fork_in_child(handler: extern "C" fn()) {
    // SAFETY: the library is never unloaded, so the handler stays.
    unsafe { libc::pthread_atfork(None, None, Some(handler)) };
}

/// Has `handler` run when this thread ends. It is the same handler each time.
pub fn at_thread_exit(handler: extern "C" fn(*mut c_void)) {
    static KEY: OnceLock<Option<libc::pthread_key_t>> = OnceLock::new();
    let mut key = 0;
    // SAFETY: the library is never unloaded, and the value is only there to be non-null.
    unsafe {
        if let Some(key) = KEY.get_or_init(|| (libc::pthread_key_create(&mut key, Some(handler)) == 0).then_some(key)) {
            libc::pthread_setspecific(*key, std::ptr::dangling());
        }
    }
}

unsafe extern "C" {
    fn __cxa_atexit(handler: extern "C" fn(*mut c_void), argument: *mut c_void, library: *mut c_void) -> c_int;
}

/// Libraries are finalized after all `atexit` handlers. A handler that is added then runs after all libraries, any of
/// which may still call Vulkan.
#[used]
#[unsafe(link_section = ".fini_array")]
static FINALIZER: extern "C" fn() = {
    extern "C" fn last(_: *mut c_void) {
        _ = std::panic::catch_unwind(|| Session::current().map(Session::finish));
    }
    extern "C" fn finalize() {
        // SAFETY: the library is never unloaded, so this only runs at exit.
        let defer = || unsafe { __cxa_atexit(last, std::ptr::null_mut(), std::ptr::null_mut()) } == 0;
        if Session::current().is_some() && !defer() {
            last(std::ptr::null_mut());
        }
    }
    finalize
};
