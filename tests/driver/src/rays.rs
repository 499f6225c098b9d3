//! Ray tracing on the card: larger structures and scratch space, and other shader group handles, all enforced.

use std::ffi::c_void;

use ash::vk;

use crate::modes::{Mode, is_on};
use crate::objects::{BUFFERS, COMMAND_BUFFERS, Table};
use crate::pause;
use crate::real::{Hook, array};

/// Ends each of the card's group handles, in bytes that lavapipe leaves unused.
const HANDLE_MARK: [u8; 8] = *b"the card";
const HANDLE_BYTES: usize = 32;

static SIZES: Table<vk::AccelerationStructureKHR, u64> = Table::new();

pub const HOOKS: &[Hook] = hooks![
    PFN_vkGetBufferDeviceAddress => get_address,
    PFN_vkGetAccelerationStructureBuildSizesKHR => get_build_sizes,
    PFN_vkCreateAccelerationStructureKHR => create_structure,
    PFN_vkCmdBuildAccelerationStructuresKHR => cmd_build,
    PFN_vkCmdCopyAccelerationStructureKHR => cmd_copy,
    PFN_vkGetRayTracingShaderGroupHandlesKHR => get_handles,
    PFN_vkCmdTraceRaysKHR => cmd_trace_rays,
];

unsafe extern "system" fn get_address(device: vk::Device, info: *const vk::BufferDeviceAddressInfo) -> u64 {
    let address = real!(PFN_vkGetBufferDeviceAddress)(device, info);
    BUFFERS.with((*info).buffer, |buffer| buffer.address = address);
    address
}

unsafe extern "system" fn get_build_sizes(
    device: vk::Device,
    ty: vk::AccelerationStructureBuildTypeKHR,
    info: *const vk::AccelerationStructureBuildGeometryInfoKHR,
    counts: *const u32,
    sizes: *mut vk::AccelerationStructureBuildSizesInfoKHR,
) {
    real!(PFN_vkGetAccelerationStructureBuildSizesKHR)(device, ty, info, counts, sizes);
    if is_on(Mode::Card) {
        (*sizes).acceleration_structure_size += 10_240;
        (*sizes).build_scratch_size += 20_480;
    }
}

unsafe extern "system" fn create_structure(
    device: vk::Device,
    info: *const vk::AccelerationStructureCreateInfoKHR,
    allocator: *const vk::AllocationCallbacks,
    structure: *mut vk::AccelerationStructureKHR,
) -> vk::Result {
    assert!((*info).offset + (*info).size <= BUFFERS.get((*info).buffer).size, "a structure overruns its buffer");
    let result = real!(PFN_vkCreateAccelerationStructureKHR)(device, info, allocator, structure);
    SIZES.insert(*structure, (*info).size);
    result
}

unsafe extern "system" fn cmd_build(
    commands: vk::CommandBuffer,
    count: u32,
    infos: *const vk::AccelerationStructureBuildGeometryInfoKHR,
    ranges: *const *const vk::AccelerationStructureBuildRangeInfoKHR,
) {
    for (info, &ranges) in array(infos, count).iter().zip(array(ranges, count)) {
        let counts: Vec<_> = array(ranges, info.geometry_count).iter().map(|range| range.primitive_count).collect();
        let (device, mut sizes) = (COMMAND_BUFFERS.get(commands).device, Default::default());
        get_build_sizes(device, vk::AccelerationStructureBuildTypeKHR::DEVICE, info, counts.as_ptr(), &mut sizes);
        assert!(
            SIZES.get(info.dst_acceleration_structure) >= sizes.acceleration_structure_size,
            "a structure is too small"
        );
        let (start, mut fits) = (info.scratch_data.device_address, false);
        BUFFERS.for_each(|it| fits |= it.address <= start && start + sizes.build_scratch_size <= it.address + it.size);
        assert!(fits, "no buffer has {} bytes of scratch space at {start:#x}", sizes.build_scratch_size);
    }
    real!(PFN_vkCmdBuildAccelerationStructuresKHR)(commands, count, infos, ranges);
}

unsafe extern "system" fn cmd_copy(commands: vk::CommandBuffer, info: *const vk::CopyAccelerationStructureInfoKHR) {
    // lavapipe's compacted size is the size that the source was created with.
    assert!(SIZES.get((*info).dst) >= SIZES.get((*info).src), "a compacted structure is too small");
    real!(PFN_vkCmdCopyAccelerationStructureKHR)(commands, info);
}

unsafe extern "system" fn get_handles(
    device: vk::Device,
    pipeline: vk::Pipeline,
    first: u32,
    count: u32,
    size: usize,
    data: *mut c_void,
) -> vk::Result {
    let result = real!(PFN_vkGetRayTracingShaderGroupHandlesKHR)(device, pipeline, first, count, size, data);
    if is_on(Mode::Card) {
        for handle in
            std::slice::from_raw_parts_mut(data.cast::<u8>(), count as usize * HANDLE_BYTES).chunks_mut(HANDLE_BYTES)
        {
            *handle.last_chunk_mut().unwrap() = HANDLE_MARK;
        }
    }
    result
}

unsafe extern "system" fn cmd_trace_rays(
    commands: vk::CommandBuffer,
    generation: *const vk::StridedDeviceAddressRegionKHR,
    miss: *const vk::StridedDeviceAddressRegionKHR,
    hit: *const vk::StridedDeviceAddressRegionKHR,
    callable: *const vk::StridedDeviceAddressRegionKHR,
    width: u32,
    height: u32,
    depth: u32,
) {
    // On lavapipe a device address is a host pointer.
    let record = (*generation).device_address as usize;
    let check = move |_: &[u64]| {
        let is_marked = array(record as *const u8, HANDLE_BYTES as u32).ends_with(&HANDLE_MARK);
        assert_eq!(is_marked, is_on(Mode::Card), "the shader binding table holds another device's handle");
    };
    pause::record(commands, |_| {}, check);
    real!(PFN_vkCmdTraceRaysKHR)(commands, generation, miss, hit, callable, width, height, depth);
}
