//! Finds the instance or device that a handle belongs to, without a lock.

use std::ptr::null_mut;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use std::sync::atomic::{AtomicPtr, AtomicU64};

use ash::vk;
use driver_calls::Table;

use crate::device::Device;
use crate::session::Session;

/// What the layer keeps of a `VkInstance`.
pub struct Instance {
    pub functions: ash::Instance,
    /// Whether `vkGetPhysicalDeviceProperties2` may be called.
    pub extended: bool,
    pub get_proc_addr: vk::PFN_vkGetInstanceProcAddr,
    pub get_physical_proc_addr: Option<vk::PFN_vkGetInstanceProcAddr>,
}

/// An instance or a device.
pub enum Level {
    Instance(Box<Instance>),
    Device(Box<Device>),
}

/// Where calls on an instance or a device, and on their children, go next.
pub struct Target {
    pub table: Table,
    /// The recording that saw it created.
    pub session: Option<&'static Session>,
    pub level: Level,
}

impl Target {
    #[inline(always)]
    pub fn is_of(&self, session: &Session) -> bool {
        self.session.is_some_and(|own| std::ptr::eq(own, session))
    }

    /// Its recording, unless that has ended, or is the parent's of this forked child.
    #[inline(always)]
    pub fn recording(&self) -> Option<&'static Session> {
        Session::current().filter(|now| self.is_of(now))
    }
}

/// Nodes are never freed, only reused, so a reader needs no lock.
struct Node {
    key: AtomicU64,
    target: AtomicPtr<Target>,
    next: *const Node,
}

const VACANT: u64 = 0;
const RESERVED: u64 = 1;
static FIRST: AtomicPtr<Node> = AtomicPtr::new(null_mut());

#[inline(always)]
fn nodes() -> impl Iterator<Item = &'static Node> {
    // SAFETY: each pointer is null or a leaked node.
    unsafe { std::iter::successors(FIRST.load(Acquire).as_ref(), |node| node.next.as_ref()) }
}

/// The loader starts each dispatchable object with a pointer that its whole instance or device shares.
#[inline(always)]
unsafe fn key(handle: u64) -> Option<u64> {
    // SAFETY: the caller passes null or a live dispatchable handle.
    unsafe { (handle as *const u64).as_ref().copied() }
}

/// # Safety
/// `handle` is null or a live dispatchable handle, and its instance or device outlives the result.
#[inline(always)]
pub unsafe fn find(handle: u64) -> Option<&'static Target> {
    // SAFETY: the caller's promise.
    unsafe {
        let key = key(handle)?;
        nodes().find(|node| node.key.load(Acquire) == key)?.target.load(Acquire).as_ref()
    }
}

/// # Safety
/// `handle` is a new instance or device.
pub unsafe fn insert(handle: u64, target: Target) {
    let vacant = nodes().find(|node| node.key.compare_exchange(VACANT, RESERVED, AcqRel, Acquire).is_ok());
    let node = vacant.unwrap_or_else(|| {
        let node =
            Box::into_raw(Box::new(Node { key: RESERVED.into(), target: AtomicPtr::default(), next: null_mut() }));
        // SAFETY: nobody else sees the node until the update succeeds.
        unsafe {
            _ = FIRST.fetch_update(AcqRel, Acquire, |first| {
                (*node).next = first;
                Some(node)
            });
            &*node
        }
    });
    node.target.store(Box::into_raw(Box::new(target)), Release);
    // SAFETY: the caller's promise.
    node.key.store(unsafe { key(handle) }.unwrap_or(VACANT), Release);
}

/// Takes a target out, before the driver frees its key for another to get.
///
/// # Safety
/// `handle` is null or a live instance or device that no other thread is using.
pub unsafe fn remove(handle: u64) -> Option<Box<Target>> {
    // SAFETY: the caller's promise; `insert` boxed the target.
    unsafe {
        let key = key(handle)?;
        let node = nodes().find(|node| node.key.load(Acquire) == key)?;
        let _alive = crate::lock(&WALKING);
        let target = Box::from_raw(node.target.swap(null_mut(), AcqRel));
        node.key.store(VACANT, Release);
        Some(target)
    }
}

/// Keeps a device from being removed while the exit handler looks at it.
static WALKING: std::sync::Mutex<()> = std::sync::Mutex::new(());

/// Visits the live devices of `session`.
pub fn for_each_device(session: &Session, mut visit: impl FnMut(&Device)) {
    let Ok(_alive) = WALKING.try_lock() else { return };
    // SAFETY: the lock keeps each target alive.
    for target in nodes().filter_map(|node| unsafe { node.target.load(Acquire).as_ref() }) {
        if let (Level::Device(device), true) = (&target.level, target.is_of(session)) {
            visit(device);
        }
    }
}
