//! Hides the extensions whose use a trace could not hold or a replay could not repeat.

use ash::vk;
use trace_format::api::Extension;
use trace_format::container::Note;
use trace_format::native::text;

use crate::call::{Call, failure, result_of};

/// Known extensions that pass driver-made bytes or foreign code to the device.
const NOT_REPLAYABLE: &[&str] = &[
    "VK_AMDX_shader_enqueue",
    "VK_EXT_descriptor_buffer",
    "VK_EXT_descriptor_heap",
    "VK_EXT_device_generated_commands",
    "VK_EXT_shader_module_identifier",
    "VK_KHR_pipeline_binary",
    "VK_NVX_binary_import",
    "VK_NVX_image_view_handle",
    "VK_NV_cuda_kernel_launch",
    "VK_NV_device_generated_commands",
    "VK_NV_device_generated_commands_compute",
    "VK_VALVE_descriptor_set_host_mapping",
];

/// Whether the program is kept from seeing this device extension.
pub fn is_hidden(name: &str) -> bool {
    Extension::named(name).is_none() || NOT_REPLAYABLE.contains(&name)
}

/// `vkEnumerateDeviceExtensionProperties`.
pub fn enumerate(call: &mut Call) -> u64 {
    let &[physical, layer, count, properties] = call.args else { return call.forward() };
    let (count, properties) = (count as *mut u32, properties as *mut vk::ExtensionProperties);
    let mut hidden = Vec::new();
    // SAFETY: the two-call idiom towards the driver, and towards the program within the count that it gave.
    let result = call.record(|call| unsafe {
        let mut total = 0u32;
        let result = call.invoke(&[physical, layer, &raw mut total as u64, 0]);
        if result_of(result) != vk::Result::SUCCESS {
            return (result, None);
        }
        let mut all = vec![vk::ExtensionProperties::default(); total as usize];
        call.invoke(&[physical, layer, &raw mut total as u64, all.as_mut_ptr() as u64]);
        all.truncate(total as usize);
        (hidden, all) = all.into_iter().partition(|it| is_hidden(&text(&it.extension_name)));
        all.retain(|it| crate::portable::shows(&text(&it.extension_name)));
        let given = if properties.is_null() { all.len() } else { all.len().min(*count as usize) };
        if !properties.is_null() {
            properties.copy_from_nonoverlapping(all.as_ptr(), given);
        }
        *count = given as u32;
        (if given < all.len() { failure(vk::Result::INCOMPLETE) } else { 0 }, None)
    });
    if !properties.is_null() {
        hidden
            .iter()
            .for_each(|it: &vk::ExtensionProperties| call.lane().note(&Note::Hidden(text(&it.extension_name))));
    }
    result
}
