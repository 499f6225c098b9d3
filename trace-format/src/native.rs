//! Reads Vulkan's own structures in memory.

use std::ffi::{CStr, c_char, c_void};

use ash::vk;

/// A pointer and a count as a slice. A null pointer, or any pointer with a count of 0, is an empty one.
///
/// # Safety
/// Otherwise the pointer leads to `count` elements that live for `'a`.
pub unsafe fn slice<'a, T>(first: *const T, count: u32) -> &'a [T] {
    // SAFETY: the caller's promise.
    if first.is_null() || count == 0 { &[] } else { unsafe { std::slice::from_raw_parts(first, count as usize) } }
}

/// The first `T` in a `pNext` chain.
///
/// # Safety
/// `next` is null or starts a chain of structures that live for `'a`.
pub unsafe fn chained<'a, T: vk::TaggedStructure>(mut next: *const c_void) -> Option<&'a T> {
    for _ in 0..crate::call::MAX_CHAIN {
        // SAFETY: every structure in a chain starts as `VkBaseInStructure` does.
        let base = unsafe { next.cast::<vk::BaseInStructure>().as_ref() }?;
        if base.s_type == T::STRUCTURE_TYPE {
            // SAFETY: its `sType` says that it is a `T`.
            return Some(unsafe { &*next.cast() });
        }
        next = base.p_next.cast();
    }
    None
}

/// A terminated string in a fixed array, as drivers report names.
pub fn text(chars: &[c_char]) -> String {
    let bytes: &[u8] = bytemuck::cast_slice(chars);
    String::from_utf8_lossy(CStr::from_bytes_until_nul(bytes).map_or(bytes, CStr::to_bytes)).into_owned()
}
