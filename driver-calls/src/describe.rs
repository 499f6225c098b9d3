//! Asks a driver for the facts that a trace keeps beside its calls.

use std::ffi::CStr;

use ash::vk::{self, Handle};
use trace_format::api::{Format, cmd};
use trace_format::native::{chained, slice, text};
use trace_format::query::PoolShape;
use trace_format::records::{Counter, Device, LinearImage, QueueFamily, Subresource};

use crate::{Table, invoke};

/// `VkPhysicalDeviceMaintenance7FeaturesKHR`, which is newer than `ash`.
#[repr(C)]
struct Maintenance7 {
    header: vk::BaseInStructure<'static>,
    enabled: vk::Bool32,
}

// SAFETY: this is the structure with that `sType`.
unsafe impl vk::TaggedStructure for Maintenance7 {
    const STRUCTURE_TYPE: vk::StructureType = vk::StructureType::from_raw(1_000_562_000);
}

/// Describes the device that `info` created. `handle` is its captured handle.
///
/// # Safety
/// `physical` belongs to `instance`, whose functions `table` holds, and `info` is valid.
/// `extended` says that `vkGetPhysicalDeviceProperties2` may be called.
pub unsafe fn describe(
    instance: &ash::Instance,
    table: &Table,
    extended: bool,
    physical: vk::PhysicalDevice,
    info: &vk::DeviceCreateInfo,
    handle: u64,
) -> Device {
    // SAFETY: the caller's promise covers each query and each pointer of `info`.
    unsafe {
        // `ash` would leave uninitialised what a driver does not fill.
        let mut properties = vk::PhysicalDeviceProperties::default();
        (instance.fp_v1_0().get_physical_device_properties)(physical, &mut properties);
        let names = slice(info.pp_enabled_extension_names, info.enabled_extension_count).iter();
        let extensions: Vec<String> = names.map(|name| CStr::from_ptr(*name).to_string_lossy().into_owned()).collect();
        let has_counters = extensions.iter().any(|name| name == "VK_KHR_performance_query");
        let families = instance.get_physical_device_queue_family_properties(physical);
        let memory = instance.get_physical_device_memory_properties(physical);

        let mut driver = vk::PhysicalDeviceDriverProperties::default();
        if extended && properties.api_version >= vk::API_VERSION_1_2 {
            instance.get_physical_device_properties2(
                physical,
                &mut vk::PhysicalDeviceProperties2::default().push_next(&mut driver),
            );
        }
        let driver = format!("{} {}", text(&driver.driver_name), text(&driver.driver_info)).trim().to_owned();
        Device {
            handle,
            name: text(&properties.device_name),
            driver: if driver.is_empty() { format!("driver version {:#x}", properties.driver_version) } else { driver },
            vendor_id: properties.vendor_id,
            device_id: properties.device_id,
            driver_version: properties.driver_version,
            api_version: properties.api_version,
            build: properties.pipeline_cache_uuid,
            timestamp_period: properties.limits.timestamp_period,
            queue_families: (0..)
                .zip(families)
                .map(|(index, family)| QueueFamily {
                    flags: family.queue_flags.as_raw(),
                    count: family.queue_count,
                    timestamp_bits: family.timestamp_valid_bits,
                    counters: if has_counters { counters(table, physical, index) } else { Vec::new() },
                })
                .collect(),
            memory_types: memory.memory_types_as_slice().iter().map(|ty| ty.property_flags.as_raw()).collect(),
            extensions,
            maintenance7: chained::<Maintenance7>(info.p_next).is_some_and(|features| features.enabled != 0),
        }
    }
}

unsafe fn counters(table: &Table, physical: vk::PhysicalDevice, family: u32) -> Vec<Counter> {
    const ID: u16 = cmd::EnumeratePhysicalDeviceQueueFamilyPerformanceQueryCountersKHR;
    if table.get(ID).is_null() {
        return Vec::new();
    }
    let mut count = 0u32;
    // SAFETY: the two-call idiom, with arrays of the length that the first call gave.
    let enumerate = |count: *mut u32, a: u64, b: u64| unsafe {
        invoke(ID, table.get(ID), &[physical.as_raw(), family.into(), count as u64, a, b])
    };
    enumerate(&mut count, 0, 0);
    let mut counters = vec![vk::PerformanceCounterKHR::default(); count as usize];
    let mut names = vec![vk::PerformanceCounterDescriptionKHR::default(); count as usize];
    enumerate(&mut count, counters.as_mut_ptr() as u64, names.as_mut_ptr() as u64);
    let counter = |(it, about): (&vk::PerformanceCounterKHR, &vk::PerformanceCounterDescriptionKHR)| Counter {
        uuid: it.uuid,
        name: text(&about.name),
        unit: it.unit.as_raw(),
        storage: it.storage.as_raw(),
    };
    counters.iter().zip(&names).map(counter).collect()
}

/// What decides the size of the results of the pool that `info` creates.
///
/// # Safety
/// `info` is valid.
pub unsafe fn pool_shape(info: &vk::QueryPoolCreateInfo) -> PoolShape {
    // SAFETY: the caller's promise.
    let counters = unsafe {
        match info.query_type {
            vk::QueryType::PIPELINE_STATISTICS => Some(info.pipeline_statistics.as_raw().count_ones()),
            vk::QueryType::PERFORMANCE_QUERY_KHR => {
                chained::<vk::QueryPoolPerformanceCreateInfoKHR>(info.p_next).map(|it| it.counter_index_count)
            }
            _ => chained::<vk::QueryPoolVideoEncodeFeedbackCreateInfoKHR>(info.p_next)
                .map(|it| it.encode_feedback_flags.as_raw().count_ones()),
        }
    };
    PoolShape { ty: info.query_type, counters: counters.unwrap_or(0) }
}

/// Where each subresource of a linear image lies.
///
/// # Safety
/// `image` is a linear image of `device` with this format and these numbers of levels and layers.
pub unsafe fn linear_layout(
    device: &ash::Device,
    image: vk::Image,
    format: vk::Format,
    levels: u32,
    layers: u32,
) -> LinearImage {
    let mut subresources = Vec::new();
    for aspect_mask in Format::of(format.as_raw() as u32).map(Format::aspects).unwrap_or_default() {
        for (level, layer) in (0..levels).flat_map(|level| (0..layers).map(move |layer| (level, layer))) {
            let which = vk::ImageSubresource { aspect_mask, mip_level: level, array_layer: layer };
            // SAFETY: the caller's promise.
            let vk::SubresourceLayout { offset, size, row_pitch, depth_pitch, .. } =
                unsafe { device.get_image_subresource_layout(image, which) };
            subresources.push(Subresource {
                aspect: aspect_mask.as_raw(),
                level,
                layer,
                offset,
                size,
                row_pitch,
                depth_pitch,
            });
        }
    }
    LinearImage { image: image.as_raw(), subresources }
}

/// The first of the `allowed` memory types that has the `required` properties and most of the `preferred` ones.
pub fn memory_type(
    memory: &vk::PhysicalDeviceMemoryProperties,
    allowed: u32,
    required: vk::MemoryPropertyFlags,
    preferred: vk::MemoryPropertyFlags,
) -> Option<u32> {
    use vk::MemoryPropertyFlags as Flags;
    // These need a feature, or suit only some resources.
    let special = Flags::PROTECTED | Flags::LAZILY_ALLOCATED | Flags::DEVICE_COHERENT_AMD;
    (0..)
        .zip(memory.memory_types_as_slice().iter().map(|ty| ty.property_flags))
        .filter(|(index, flags)| {
            allowed >> index & 1 == 1 && flags.contains(required) && !flags.intersects(special & !required)
        })
        .min_by_key(|(_, flags)| (preferred & !*flags).as_raw().count_ones())
        .map(|(index, _)| index)
}
