//! What the device says about itself, and device creation, which takes back what the real driver never offered.

use std::ffi::{CStr, c_char};
use std::ptr::{null, null_mut};

use ash::vk::{self, QueueFlags};

use crate::modes::{Mode, is_on};
use crate::real::{Hook, array, chained, chained_as, list};
use crate::results::{OTHER_BITS, OTHER_PERIOD};
use crate::{card, offered, pause, queues};

pub const HOOKS: &[Hook] = hooks![
    PFN_vkGetPhysicalDeviceProperties => get_properties,
    PFN_vkGetPhysicalDeviceProperties2 => get_properties2,
    PFN_vkGetPhysicalDeviceFeatures2 => get_features2,
    PFN_vkGetPhysicalDeviceQueueFamilyProperties => get_families,
    PFN_vkGetPhysicalDeviceQueueFamilyProperties2 => get_families2,
    PFN_vkEnumerateDeviceExtensionProperties => enumerate_extensions,
    PFN_vkCreateDevice => create_device,
    PFN_vkDestroyDevice => destroy_device,
];

fn adjust(properties: &mut vk::PhysicalDeviceProperties) {
    if is_on(Mode::OtherClock) {
        properties.limits.timestamp_period = OTHER_PERIOD;
    }
    if is_on(Mode::Card) {
        *properties = properties.device_name(c"Test card").unwrap().device_id(0xca4d);
        properties.device_type = vk::PhysicalDeviceType::DISCRETE_GPU;
        properties.limits.min_uniform_buffer_offset_alignment = 256;
        properties.limits.buffer_image_granularity = 1024;
    }
}

unsafe extern "system" fn get_properties(physical: vk::PhysicalDevice, properties: *mut vk::PhysicalDeviceProperties) {
    real!(PFN_vkGetPhysicalDeviceProperties)(physical, properties);
    adjust(&mut *properties);
}

unsafe extern "system" fn get_properties2(
    physical: vk::PhysicalDevice,
    properties: *mut vk::PhysicalDeviceProperties2,
) {
    real!(PFN_vkGetPhysicalDeviceProperties2)(physical, properties);
    adjust(&mut (*properties).properties);
    let performance = chained::<vk::PhysicalDevicePerformanceQueryPropertiesKHR>((*properties).p_next);
    if let Some(performance) = performance {
        (*performance).allow_command_buffer_query_copies = is_on(Mode::MoreQueryTypes).into();
    }
}

unsafe extern "system" fn get_features2(physical: vk::PhysicalDevice, features: *mut vk::PhysicalDeviceFeatures2) {
    real!(PFN_vkGetPhysicalDeviceFeatures2)(physical, features);
    for structure in offered::FEATURES.iter().filter_map(|&ty| chained_as((*features).p_next, ty)) {
        *structure.add(1).cast::<vk::Bool32>() = is_on(Mode::MoreQueryTypes).into();
    }
}

unsafe fn families(physical: vk::PhysicalDevice) -> Vec<vk::QueueFamilyProperties> {
    let mut family = vk::QueueFamilyProperties::default();
    real!(PFN_vkGetPhysicalDeviceQueueFamilyProperties)(physical, &mut 1, &mut family);
    if is_on(Mode::OtherClock) || is_on(Mode::StrayTimestampBits) {
        family.timestamp_valid_bits = OTHER_BITS;
    }
    if is_on(Mode::MoreQueryTypes) {
        family.queue_flags |= QueueFlags::VIDEO_ENCODE_KHR;
    }
    if is_on(Mode::Card) { card::families(family) } else { vec![family] }
}

unsafe extern "system" fn get_families(
    physical: vk::PhysicalDevice,
    count: *mut u32,
    out: *mut vk::QueueFamilyProperties,
) {
    let families = families(physical);
    let _ = list(families.len(), count, out, |index, out| *out = families[index]);
}

unsafe extern "system" fn get_families2(
    physical: vk::PhysicalDevice,
    count: *mut u32,
    out: *mut vk::QueueFamilyProperties2,
) {
    let families = families(physical);
    let _ = list(families.len(), count, out, |index, out| {
        out.queue_family_properties = families[index];
        if let Some(status) = chained::<vk::QueueFamilyQueryResultStatusPropertiesKHR>(out.p_next) {
            (*status).query_result_status_support = is_on(Mode::MoreQueryTypes).into();
        }
        if let Some(video) = chained::<vk::QueueFamilyVideoPropertiesKHR>(out.p_next) {
            (*video).video_codec_operations = vk::VideoCodecOperationFlagsKHR::ENCODE_H264;
        }
    });
}

unsafe extern "system" fn enumerate_extensions(
    physical: vk::PhysicalDevice,
    _layer: *const c_char,
    count: *mut u32,
    out: *mut vk::ExtensionProperties,
) -> vk::Result {
    let enumerate = real!(PFN_vkEnumerateDeviceExtensionProperties);
    let mut total = 0;
    enumerate(physical, null(), &mut total, null_mut()).result().unwrap();
    let mut all = vec![vk::ExtensionProperties::default(); total as usize];
    enumerate(physical, null(), &mut total, all.as_mut_ptr()).result().unwrap();
    if is_on(Mode::MoreQueryTypes) {
        let describe = |name| vk::ExtensionProperties::default().spec_version(1).extension_name(name).unwrap();
        all.extend(offered::EXTENSIONS.map(describe));
    }
    list(all.len(), count, out, |index, out| *out = all[index])
}

unsafe extern "system" fn create_device(
    physical: vk::PhysicalDevice,
    info: *const vk::DeviceCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    device: *mut vk::Device,
) -> vk::Result {
    let mut extensions = array((*info).pp_enabled_extension_names, (*info).enabled_extension_count).to_vec();
    let mut switched_off = Vec::new();
    if is_on(Mode::MoreQueryTypes) {
        extensions.retain(|&name| !offered::EXTENSIONS.contains(&CStr::from_ptr(name)));
        // Copying the chain would take every structure's size, so the caller's is changed for the call.
        for structure in offered::FEATURES.iter().filter_map(|&ty| chained_as((*info).p_next, ty)) {
            let feature = structure.add(1).cast::<vk::Bool32>();
            switched_off.push((feature, feature.replace(vk::FALSE)));
        }
    }
    let known = families(physical).len() as u32;
    for queues in array((*info).p_queue_create_infos, (*info).queue_create_info_count) {
        assert!(queues.queue_family_index < known && queues.queue_count == 1, "no such queues: {queues:?}");
    }
    let queue = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
    let info = (*info).queue_create_infos(&queue).enabled_extension_names(&extensions);
    let result = real!(PFN_vkCreateDevice)(physical, &info, allocator, device);
    switched_off.into_iter().for_each(|(feature, value)| *feature = value);
    result
}

unsafe extern "system" fn destroy_device(device: vk::Device, allocator: *const vk::AllocationCallbacks) {
    pause::close(device);
    queues::forget(device);
    real!(PFN_vkDestroyDevice)(device, allocator);
}
