//! Just those commands of the offered extensions that lead to their queries.

use std::sync::atomic::{AtomicU64, Ordering};

use ash::vk::{self, Handle};

use crate::objects::Table;
use crate::offered::{COUNTERS, COUNTERS_A_PASS, counter_at};
use crate::pools::cmd_end_query;
use crate::real::{Hook, array, list};

/// Declares commands that do nothing, and succeed.
macro_rules! idle {
    ($($name:ident($($argument:ty),*) $(-> $result:ty)?;)*) => {
        $(extern "system" fn $name($(_: $argument),*) $(-> $result)? { Default::default() })*
    };
}

idle! {
    acquire_lock(vk::Device, *const vk::AcquireProfilingLockInfoKHR) -> vk::Result;
    initialize_intel(vk::Device, *const vk::InitializePerformanceApiInfoINTEL) -> vk::Result;
    release(vk::Device);
    cmd_begin_coding(vk::CommandBuffer, *const vk::VideoBeginCodingInfoKHR);
    cmd_end_coding(vk::CommandBuffer, *const vk::VideoEndCodingInfoKHR);
    bind_structure_memory(vk::Device, u32, *const vk::BindAccelerationStructureMemoryInfoNV) -> vk::Result;
    cmd_build_structure(
        vk::CommandBuffer, *const vk::AccelerationStructureInfoNV, vk::Buffer, u64, vk::Bool32,
        vk::AccelerationStructureNV, vk::AccelerationStructureNV, vk::Buffer, u64
    );
    cmd_build_micromaps(vk::CommandBuffer, u32, *const vk::MicromapBuildInfoEXT);
}

macro_rules! creators {
    ($($name:ident($info:ty) -> $handle:ty;)*) => {$(
        unsafe extern "system" fn $name(_: vk::Device, _: *const $info, _: *const vk::AllocationCallbacks, out: *mut $handle) -> vk::Result {
            *out = new_handle();
            vk::Result::SUCCESS
        }
    )*};
}

creators! {
    create_session(vk::VideoSessionCreateInfoKHR) -> vk::VideoSessionKHR;
    create_structure(vk::AccelerationStructureCreateInfoNV) -> vk::AccelerationStructureNV;
    create_micromap(vk::MicromapCreateInfoEXT) -> vk::MicromapEXT;
}

pub const HOOKS: &[Hook] = hooks![
    PFN_vkEnumeratePhysicalDeviceQueueFamilyPerformanceQueryCountersKHR => enumerate_counters,
    PFN_vkGetPhysicalDeviceQueueFamilyPerformanceQueryPassesKHR => get_passes,
    PFN_vkAcquireProfilingLockKHR => acquire_lock,
    PFN_vkReleaseProfilingLockKHR => release,
    PFN_vkInitializePerformanceApiINTEL => initialize_intel,
    PFN_vkUninitializePerformanceApiINTEL => release,
    PFN_vkCreateVideoSessionKHR => create_session,
    PFN_vkDestroyVideoSessionKHR => destroy,
    PFN_vkCmdBeginVideoCodingKHR => cmd_begin_coding,
    PFN_vkCmdEndVideoCodingKHR => cmd_end_coding,
    PFN_vkCreateAccelerationStructureNV => create_structure,
    PFN_vkDestroyAccelerationStructureNV => destroy,
    PFN_vkGetAccelerationStructureMemoryRequirementsNV => get_structure_needs,
    PFN_vkBindAccelerationStructureMemoryNV => bind_structure_memory,
    PFN_vkCmdBuildAccelerationStructureNV => cmd_build_structure,
    PFN_vkCmdWriteAccelerationStructuresPropertiesNV => cmd_write_properties,
    PFN_vkCreateMicromapEXT => create_micromap,
    PFN_vkDestroyMicromapEXT => destroy,
    PFN_vkGetMicromapBuildSizesEXT => get_micromap_sizes,
    PFN_vkCmdBuildMicromapsEXT => cmd_build_micromaps,
    PFN_vkCmdWriteMicromapsPropertiesEXT => cmd_write_properties,
];

/// The handles given out, so that one from another process is caught.
static HANDLES: Table<u64, ()> = Table::new();

fn new_handle<H: Handle>() -> H {
    static MADE: AtomicU64 = AtomicU64::new(0);
    let raw = u64::from(std::process::id()) << 32 | MADE.fetch_add(1, Ordering::Relaxed);
    HANDLES.insert(raw, ());
    H::from_raw(raw)
}

extern "system" fn destroy<H: Handle>(_: vk::Device, handle: H, _: *const vk::AllocationCallbacks) {
    HANDLES.get(handle.as_raw());
}

unsafe extern "system" fn cmd_write_properties<H: Handle + Copy>(
    commands: vk::CommandBuffer,
    count: u32,
    objects: *const H,
    _: vk::QueryType,
    pool: vk::QueryPool,
    first: u32,
) {
    for (query, object) in (first..).zip(array(objects, count)) {
        HANDLES.get(object.as_raw());
        cmd_end_query(commands, pool, query);
    }
}

unsafe extern "system" fn enumerate_counters(
    _: vk::PhysicalDevice,
    _family: u32,
    count: *mut u32,
    counters: *mut vk::PerformanceCounterKHR,
    descriptions: *mut vk::PerformanceCounterDescriptionKHR,
) -> vk::Result {
    if !descriptions.is_null() {
        let _ = list(COUNTERS.len(), count, descriptions, |index, out| {
            *out = out.name(COUNTERS[counter_at(index)].0).unwrap();
        });
    }
    list(COUNTERS.len(), count, counters, |index, out| {
        let (_, storage, unit, _) = COUNTERS[counter_at(index)];
        let uuid = [counter_at(index) as u8 + 1; 16];
        *out = out.storage(storage).unit(unit).scope(vk::PerformanceCounterScopeKHR::COMMAND).uuid(uuid);
    })
}

unsafe extern "system" fn get_passes(
    _: vk::PhysicalDevice,
    info: *const vk::QueryPoolPerformanceCreateInfoKHR,
    passes: *mut u32,
) {
    *passes = (*info).counter_index_count.div_ceil(COUNTERS_A_PASS);
}

unsafe extern "system" fn get_structure_needs(
    _: vk::Device,
    _: *const vk::AccelerationStructureMemoryRequirementsInfoNV,
    needs: *mut vk::MemoryRequirements2,
) {
    (*needs).memory_requirements = vk::MemoryRequirements { size: 4096, alignment: 256, memory_type_bits: 1 };
}

unsafe extern "system" fn get_micromap_sizes(
    _: vk::Device,
    _: vk::AccelerationStructureBuildTypeKHR,
    _: *const vk::MicromapBuildInfoEXT,
    sizes: *mut vk::MicromapBuildSizesInfoEXT,
) {
    *sizes = (*sizes).micromap_size(4096).build_scratch_size(4096);
}
