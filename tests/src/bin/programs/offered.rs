//! The query types that only the test driver has, in its `more-query-types` mode.
//!
//! Its results are 1000 for slot 0 and 2000 for slot 1.

use ash::vk::{self, BufferUsageFlags as Usage, QueryResultFlags as Flags, QueryType};
use ash::{ext, intel, khr, nv};
use vkqtrace_tests::gpu::{Feature, Gpu, Place, Pool, Read};

use crate::rays::build_input;

const AMOUNTS: [u64; 2] = [1000, 2000];
const VIDEO: [Feature; 3] = [
    Feature::Extension(khr::video_queue::NAME),
    Feature::Extension(khr::video_encode_queue::NAME),
    Feature::Extension(khr::video_encode_h264::NAME),
];

/// Issues every slot around no work.
fn issue(gpu: &Gpu, pool: &Pool) {
    gpu.reset(pool);
    gpu.run(|cmd| (0..pool.count).for_each(|slot| cmd.query(pool, slot, || {})));
}

fn with_status(pool: Pool) -> Read {
    pool.all().without(Flags::WITH_AVAILABILITY).with(Flags::WITH_STATUS_KHR)
}

/// A counter of each storage type, in an order of the program's own, which takes two passes.
pub fn performance() {
    let gpu = Gpu::new(&[Feature::Performance]);
    let lister = khr::performance_query::Instance::new(&gpu.entry, &gpu.instance);
    let api = khr::performance_query::Device::new(&gpu.instance, &gpu.device);
    let (mut counters, mut descriptions) = ([Default::default(); 6], [Default::default(); 6]);
    // SAFETY: the arrays have room for the test driver's six counters, and the lock is held around every use.
    unsafe {
        lister
            .enumerate_physical_device_queue_family_performance_query_counters(
                gpu.physical,
                gpu.family,
                &mut counters,
                &mut descriptions,
            )
            .unwrap();
        let names = [c"Cycles", c"Bytes read", c"Busy", c"Power", c"Balance", c"Drift"];
        let indices =
            names.map(|name| descriptions.iter().position(|it| it.name_as_c_str() == Ok(name)).unwrap() as u32);
        let mut chosen =
            vk::QueryPoolPerformanceCreateInfoKHR::default().queue_family_index(gpu.family).counter_indices(&indices);
        let passes = lister.get_physical_device_queue_family_performance_query_passes(gpu.physical, &chosen);
        let info = vk::QueryPoolCreateInfo::default().query_type(QueryType::PERFORMANCE_QUERY_KHR).query_count(1);
        let pool = gpu.pool_from(&info.push_next(&mut chosen), 6);
        api.acquire_profiling_lock(&vk::AcquireProfilingLockInfoKHR::default().timeout(u64::MAX)).unwrap();
        gpu.reset(&pool);
        let commands = [gpu.record(|cmd| cmd.query(&pool, 0, || {}))];
        for pass in 0..passes {
            let mut pass = vk::PerformanceQuerySubmitInfoKHR::default().counter_pass_index(pass);
            let (submit, fence) =
                (vk::SubmitInfo::default().command_buffers(&commands).push_next(&mut pass), gpu.fence());
            gpu.with_queue(|queue| gpu.device.queue_submit(queue, &[submit], fence)).unwrap();
            gpu.wait(fence);
        }
        let (busy, power) = (62.5_f32.to_bits().into(), 1.25_f64.to_bits());
        let expected = [7000, 8_000_000_000, busy, power, (-5_i32 as u32).into(), -6_000_000_000_i64 as u64];
        gpu.check(Read { flags: Flags::WAIT, ..pool.all() }, &[expected]);
        api.release_profiling_lock();
    }
}

/// Intel's performance queries.
pub fn performance_intel() {
    let gpu = Gpu::new(&[Feature::Extension(intel::performance_query::NAME)]);
    let api = intel::performance_query::Device::new(&gpu.instance, &gpu.device);
    // SAFETY: the default description is valid.
    unsafe { (api.fp().initialize_performance_api_intel)(gpu.device.handle(), &Default::default()) }.result().unwrap();
    let mut sampling = vk::QueryPoolPerformanceQueryCreateInfoINTEL::default();
    let info = vk::QueryPoolCreateInfo::default().query_type(QueryType::PERFORMANCE_QUERY_INTEL).query_count(2);
    let pool = gpu.pool_from(&info.push_next(&mut sampling), 1);
    issue(&gpu, &pool);
    // Vulkan allows no copy of this type.
    gpu.get(pool.all()).report(&AMOUNTS);
    // SAFETY: the queries have finished.
    unsafe { (api.fp().uninitialize_performance_api_intel)(gpu.device.handle()) };
}

/// Elapsed-time queries.
pub fn elapsed_time() {
    let gpu = Gpu::new(&[Feature::ElapsedTime]);
    let pool = gpu.pool(QueryType::from_raw(1_000_173_000), 2);
    issue(&gpu, &pool);
    gpu.check(pool.all(), &AMOUNTS);
}

/// Queries that give a status and nothing else, in both widths.
pub fn result_status() {
    let gpu = Gpu::new(&VIDEO[..1]);
    let pool = gpu.pool(QueryType::RESULT_STATUS_ONLY_KHR, 2);
    issue(&gpu, &pool);
    gpu.check(with_status(pool), &[[0; 0]; 2]);
    gpu.check(with_status(pool).without(Flags::TYPE_64), &[[0; 0]; 2]);
}

/// Encode feedback, in a coding scope that encodes no picture.
pub fn encode_feedback() {
    let gpu = Gpu::new(&VIDEO);
    let api = khr::video_queue::Device::new(&gpu.instance, &gpu.device).fp().clone();
    let mut h264 = vk::VideoEncodeH264ProfileInfoKHR::default().std_profile_idc(77);
    let mut profile = vk::VideoProfileInfoKHR::default()
        .video_codec_operation(vk::VideoCodecOperationFlagsKHR::ENCODE_H264)
        .chroma_subsampling(vk::VideoChromaSubsamplingFlagsKHR::TYPE_420)
        .luma_bit_depth(vk::VideoComponentBitDepthFlagsKHR::TYPE_8)
        .chroma_bit_depth(vk::VideoComponentBitDepthFlagsKHR::TYPE_8)
        .push_next(&mut h264);
    let header = vk::ExtensionProperties::default().extension_name(c"VK_STD_vulkan_video_codec_h264_encode").unwrap();
    let info = vk::VideoSessionCreateInfoKHR::default()
        .queue_family_index(gpu.family)
        .video_profile(&profile)
        .picture_format(vk::Format::G8_B8R8_2PLANE_420_UNORM)
        .max_coded_extent(vk::Extent2D { width: 64, height: 64 })
        .std_header_version(&header);
    let (device, mut session) = (gpu.device.handle(), vk::VideoSessionKHR::null());
    // SAFETY: the description is complete.
    unsafe { (api.create_video_session_khr)(device, &info, std::ptr::null(), &mut session) }.result().unwrap();

    let all = vk::VideoEncodeFeedbackFlagsKHR::from_raw(0b111);
    let mut feedback = vk::QueryPoolVideoEncodeFeedbackCreateInfoKHR::default().encode_feedback_flags(all);
    let info = vk::QueryPoolCreateInfo::default().query_type(QueryType::VIDEO_ENCODE_FEEDBACK_KHR).query_count(2);
    let pool = gpu.pool_from(&info.push_next(&mut profile).push_next(&mut feedback), 3);
    gpu.reset(&pool);
    // SAFETY: the command buffer is recording, and the session outlives its execution.
    unsafe {
        gpu.run(|cmd| {
            (api.cmd_begin_video_coding_khr)(
                cmd.handle,
                &vk::VideoBeginCodingInfoKHR::default().video_session(session),
            );
            (0..2).for_each(|slot| cmd.query(&pool, slot, || {}));
            (api.cmd_end_video_coding_khr)(cmd.handle, &Default::default());
        });
        (api.destroy_video_session_khr)(device, session, std::ptr::null());
    }
    gpu.check(with_status(pool), &AMOUNTS.map(|bytes| [0, bytes, 1]));
}

/// The compacted size of an acceleration structure, through NVIDIA's extension.
pub fn structure_size_nv() {
    let gpu =
        Gpu::new(&[Feature::Extension(nv::ray_tracing::NAME), Feature::Extension(khr::get_memory_requirements2::NAME)]);
    let api = nv::ray_tracing::Device::new(&gpu.instance, &gpu.device);
    let shape = vk::AccelerationStructureInfoNV::default()
        .ty(vk::AccelerationStructureTypeNV::BOTTOM_LEVEL)
        .flags(vk::BuildAccelerationStructureFlagsNV::ALLOW_COMPACTION);
    let ty = QueryType::ACCELERATION_STRUCTURE_COMPACTED_SIZE_NV;
    let (pool, scratch) = (gpu.pool(ty, 1), gpu.buffer(4096, Usage::RAY_TRACING_NV, Place::Device));
    // SAFETY: the structure is bound, then built, then queried, then destroyed.
    unsafe {
        let info = vk::AccelerationStructureCreateInfoNV::default().info(shape);
        let structure = api.create_acceleration_structure(&info, None).unwrap();
        let which = vk::AccelerationStructureMemoryRequirementsInfoNV::default().acceleration_structure(structure);
        let memory =
            gpu.allocate(api.get_acceleration_structure_memory_requirements(&which).memory_requirements, Place::Device);
        let binding =
            vk::BindAccelerationStructureMemoryInfoNV::default().acceleration_structure(structure).memory(memory);
        api.bind_acceleration_structure_memory(&[binding]).unwrap();
        gpu.run(|cmd| {
            cmd.reset(&pool);
            let (instances, source) = Default::default();
            api.cmd_build_acceleration_structure(
                cmd.handle,
                &shape,
                instances,
                0,
                false,
                structure,
                source,
                scratch.handle,
                0,
            );
            cmd.barrier();
            api.cmd_write_acceleration_structures_properties(cmd.handle, &[structure], ty, pool.handle, 0);
        });
        api.destroy_acceleration_structure(structure, None);
    }
    gpu.check(pool.all(), &AMOUNTS);
}

/// Both sizes of a micromap.
pub fn micromap_sizes() {
    let gpu = Gpu::new(&[
        Feature::AccelerationStructures,
        Feature::Micromaps,
        Feature::Extension(khr::synchronization2::NAME),
    ]);
    let (api, device) =
        (ext::opacity_micromap::Device::new(&gpu.instance, &gpu.device).fp().clone(), gpu.device.handle());
    let usage = [vk::MicromapUsageEXT { count: 1, subdivision_level: 0, format: 1 }];
    let triangle = vk::MicromapTriangleEXT { data_offset: 0, subdivision_level: 0, format: 1 };
    let build = vk::MicromapBuildInfoEXT::default()
        .flags(vk::BuildMicromapFlagsEXT::ALLOW_COMPACTION)
        .usage_counts(&usage)
        .data(build_input(&gpu, &[1_u32], Usage::MICROMAP_BUILD_INPUT_READ_ONLY_EXT))
        .triangle_array(build_input(&gpu, &[triangle], Usage::MICROMAP_BUILD_INPUT_READ_ONLY_EXT))
        .triangle_array_stride(8);
    let (mut sizes, mut micromap) = (vk::MicromapBuildSizesInfoEXT::default(), vk::MicromapEXT::null());
    // SAFETY: the micromap is built into storage of the size that the device asks for, and then queried.
    unsafe {
        (api.get_micromap_build_sizes_ext)(device, vk::AccelerationStructureBuildTypeKHR::DEVICE, &build, &mut sizes);
        let storage = gpu.buffer(sizes.micromap_size, Usage::MICROMAP_STORAGE_EXT, Place::Device);
        let scratch =
            gpu.buffer(sizes.build_scratch_size, Usage::STORAGE_BUFFER | Usage::SHADER_DEVICE_ADDRESS, Place::Device);
        let info = vk::MicromapCreateInfoEXT::default().buffer(storage.handle).size(storage.size);
        (api.create_micromap_ext)(device, &info, std::ptr::null(), &mut micromap).result().unwrap();
        let build = build
            .dst_micromap(micromap)
            .scratch_data(vk::DeviceOrHostAddressKHR { device_address: gpu.address(&scratch) });
        gpu.run(|cmd| {
            (api.cmd_build_micromaps_ext)(cmd.handle, 1, &build);
            cmd.barrier();
        });
        for ty in [QueryType::MICROMAP_COMPACTED_SIZE_EXT, QueryType::MICROMAP_SERIALIZATION_SIZE_EXT] {
            let pool = gpu.pool(ty, 1);
            gpu.reset(&pool);
            gpu.run(|cmd| (api.cmd_write_micromaps_properties_ext)(cmd.handle, 1, &micromap, ty, pool.handle, 0));
            gpu.check(pool.all(), &AMOUNTS);
        }
        (api.destroy_micromap_ext)(device, micromap, std::ptr::null());
    }
}
