//! What each thread of the program records with.
//!
//! Programs call Vulkan after their thread-local destructors have run, so this is a plain pointer that is made again
//! whenever it is missing.

use std::cell::Cell;
use std::ffi::c_void;
use std::ptr::null_mut;

use driver_calls::Table;
use trace_format::container::Lane;

use crate::context::TemplateCache;
use crate::os;
use crate::session::Session;

/// Room for the largest call that only records a command: `vkCmdUpdateBuffer`.
pub const SCRATCH: usize = 128 << 10;

/// One thread's state.
pub struct Thread {
    pub session: &'static Session,
    pub lane: Lane,
    /// The functions for the command buffer that the lane continues.
    pub table: Option<&'static Table>,
    /// The call being encoded.
    pub scratch: Vec<u8>,
    pub templates: TemplateCache,
}

thread_local! {
    static THREAD: Cell<*mut Thread> = const { Cell::new(null_mut()) };
}

/// Stands in the slot while the thread is inside a call.
const BUSY: *mut Thread = std::ptr::dangling_mut();

/// The sole use of this thread's state, until it is dropped.
pub struct Entered(&'static mut Thread, *const Cell<*mut Thread>);

impl std::ops::Deref for Entered {
    type Target = Thread;
    #[inline(always)]
    fn deref(&self) -> &Thread {
        self.0
    }
}

impl std::ops::DerefMut for Entered {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Thread {
        self.0
    }
}

impl Drop for Entered {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: the slot is this thread's, and has no destructor.
        unsafe { &*self.1 }.set(self.0);
    }
}

/// This thread's state, or none if it is already inside a call: what a driver or a lower layer calls in turn is not
/// the program's doing.
#[inline(always)]
pub fn enter(session: &'static Session) -> Option<Entered> {
    if THREAD.get().is_null() {
        THREAD.set(BUSY);
        THREAD.set(create(session));
    }
    resume()
}

/// As [`enter`], for a thread that has been here before.
#[inline(always)]
pub fn resume() -> Option<Entered> {
    let slot = THREAD.with(std::ptr::from_ref);
    // SAFETY: the slot has no destructor. The state is leaked until the thread ends, and `BUSY` keeps out a second user.
    unsafe {
        let thread = Some((*slot).get()).filter(|thread| *thread > BUSY)?;
        (*slot).set(BUSY);
        Some(Entered(&mut *thread, slot))
    }
}

#[cold]
fn create(session: &'static Session) -> *mut Thread {
    let thread = Thread {
        session,
        lane: Lane::new(session.recorder),
        table: None,
        scratch: Vec::with_capacity(SCRATCH),
        templates: TemplateCache::default(),
    };
    os::at_thread_exit(ended);
    Box::into_raw(Box::new(thread))
}

extern "C" fn ended(_: *mut c_void) {
    let thread = THREAD.replace(null_mut());
    if !thread.is_null() && thread != BUSY {
        // SAFETY: `create` boxed it, and it is no longer reachable.
        drop(unsafe { Box::from_raw(thread) });
    }
}

/// In a forked child: leaves the parent's lane alone.
pub fn forget() {
    THREAD.set(null_mut());
}
