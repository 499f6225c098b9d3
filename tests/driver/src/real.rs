//! The real driver's functions, and the hooks that stand in for them.

use std::collections::BTreeMap;
use std::ffi::{CStr, CString, c_void};
use std::sync::{LazyLock, RwLock};

use ash::vk;

type Function = unsafe extern "system" fn();

/// The real driver's function with this `ash` type.
macro_rules! real {
    ($type:ident) => {
        $crate::real::remembered::<ash::vk::$type>(stringify!($type))
    };
}

/// A table of hooks, each checked against its command's `ash` type.
macro_rules! hooks {
    ($($type:ident => $function:expr),* $(,)?) => {
        &[$($crate::real::Hook::new::<ash::vk::$type>(stringify!($type), $function)),*]
    };
}

/// A function that the loader gets in place of the real driver's.
pub struct Hook {
    name: &'static str,
    pub function: Function,
}

impl Hook {
    pub const fn new<F: Copy>(name: &'static str, function: F) -> Self {
        // SAFETY: `F` is a function pointer, and the loader casts it back by its name.
        Self { name, function: unsafe { std::mem::transmute_copy(&function) } }
    }

    pub fn is_for(&self, command: &str) -> bool {
        key(self.name) == key(command)
    }
}

/// One name for a command, its type and its `KHR` alias.
fn key(name: &str) -> &str {
    name.trim_start_matches("PFN_").trim_end_matches("KHR")
}

/// The CPU drivers use the same functions for every instance and device, so one table serves.
static FUNCTIONS: RwLock<BTreeMap<String, Function>> = RwLock::new(BTreeMap::new());

pub fn remember(name: &str, function: Function) {
    FUNCTIONS.write().unwrap().insert(key(name).to_owned(), function);
}

/// A function that the loader has asked for, as it does for all of a device's.
pub unsafe fn remembered<F: Copy>(name: &str) -> F {
    std::mem::transmute_copy(FUNCTIONS.read().unwrap().get(key(name)).unwrap_or_else(|| panic!("no {name}")))
}

/// A function that the real driver's library exports.
pub unsafe fn export<F: Copy>(name: &CStr) -> F {
    static LIBRARY: LazyLock<usize> = LazyLock::new(|| {
        let path = std::env::var("VKQTEST_DRIVER").expect("VKQTEST_DRIVER must name the real driver's library");
        // SAFETY: the library is a Vulkan driver, which the loader would open the same way.
        let library = unsafe { libc::dlopen(CString::new(path.clone()).unwrap().as_ptr(), libc::RTLD_NOW) };
        assert!(!library.is_null(), "cannot load {path}");
        library as usize
    });
    let symbol = libc::dlsym(*LIBRARY as *mut c_void, name.as_ptr());
    assert!(!symbol.is_null(), "the real driver does not export {name:?}");
    std::mem::transmute_copy(&symbol)
}

/// An array argument.
pub unsafe fn array<'a, T>(first: *const T, count: u32) -> &'a [T] {
    if count == 0 { &[] } else { std::slice::from_raw_parts(first, count as usize) }
}

/// The structure of type `T` in a `pNext` chain.
pub unsafe fn chained<T: vk::TaggedStructure>(chain: *const c_void) -> Option<*mut T> {
    chained_as(chain, T::STRUCTURE_TYPE).map(|found| found.cast())
}

/// The same, by structure type.
pub unsafe fn chained_as(chain: *const c_void, ty: vk::StructureType) -> Option<*mut vk::BaseOutStructure<'static>> {
    let mut link = chain.cast_mut().cast::<vk::BaseOutStructure>();
    while !link.is_null() && (*link).s_type != ty {
        link = (*link).p_next;
    }
    (!link.is_null()).then_some(link)
}

/// Answers one of the two calls that list something: the one for the count, or the one that `fill`s the items.
pub unsafe fn list<T>(total: usize, count: *mut u32, items: *mut T, fill: impl Fn(usize, &mut T)) -> vk::Result {
    let given = if items.is_null() { total } else { total.min(*count as usize) };
    *count = given as u32;
    if !items.is_null() {
        (0..given).for_each(|index| fill(index, &mut *items.add(index)));
    }
    if given < total { vk::Result::INCOMPLETE } else { vk::Result::SUCCESS }
}
