//! Runs a replay under the Khronos validation layer, and ties each of its messages to the running call.

use std::ffi::{CStr, c_void};
use std::path::Path;

use ash::vk::{self, DebugUtilsMessageSeverityFlagsEXT as Severity, DebugUtilsMessageTypeFlagsEXT as Type};

use crate::channel::Outlet;
use crate::loader::{Extras, Loader, LoaderError};

unsafe extern "system" fn report(
    _: Severity,
    _: Type,
    data: *const vk::DebugUtilsMessengerCallbackDataEXT,
    outlet: *mut c_void,
) -> vk::Bool32 {
    // SAFETY: the layer passes valid data, and the outlet that `open` gave it.
    let (outlet, text) = unsafe {
        (&*outlet.cast::<Outlet>(), (*data).message_as_c_str().map(CStr::to_string_lossy).unwrap_or_default())
    };
    let place =
        outlet.shared.running().map_or(String::new(), |(call, command)| format!(" at call {call}, {}", command.name));
    outlet.note(format!("validation error{place}: {text}"));
    vk::FALSE
}

/// Opens the loader with the layer.
pub fn open(driver: Option<&Path>, outlet: &'static Outlet) -> Result<Loader, LoaderError> {
    let info = vk::DebugUtilsMessengerCreateInfoEXT::default()
        .message_severity(Severity::ERROR)
        .message_type(Type::VALIDATION)
        .pfn_user_callback(Some(report))
        .user_data(std::ptr::from_ref(outlet) as *mut c_void);
    let (layers, extensions) = (&[c"VK_LAYER_KHRONOS_validation"], &[ash::ext::debug_utils::NAME]);
    // SAFETY: there is no chain, and the messenger lives as long as the process.
    unsafe {
        let loader = Loader::open_with(driver, Extras { layers, extensions, next: std::ptr::null() })?;
        let messenger = ash::ext::debug_utils::Instance::new(&loader.entry, &loader.instance)
            .create_debug_utils_messenger(&info, None);
        messenger
            .map(|_| loader)
            .map_err(|error| LoaderError::NoLayer(format!("VK_LAYER_KHRONOS_validation ({error})")))
    }
}
