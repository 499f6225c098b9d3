//! Device creation.

use std::ffi::CStr;

use ash::{ext, khr, vk};

/// Something that not every test driver has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Feature {
    /// Pipeline statistics queries.
    Statistics,
    /// Transform feedback.
    Feedback,
    /// Geometry shaders with several streams; needs `Feedback`.
    Streams,
    /// Primitives-generated queries; needs `Feedback`.
    PrimitivesGenerated,
    /// `vkCmdDrawMultiEXT`.
    MultiDraw,
    /// Conditional rendering.
    Conditional,
    /// Buffer device addresses.
    DeviceAddresses,
    /// Copies between host memory and images.
    HostImageCopy,
    /// Graphics pipeline libraries.
    PipelineLibraries,
    /// A queue of family 0, also where that is not the graphics family.
    FirstFamily,
    /// Sparse binding.
    Sparse,
    /// 64-bit integers in shaders.
    Int64,
    /// Ray-tracing pipelines; needs `AccelerationStructures`.
    RayPipelines,
    /// Task and mesh shaders, and their queries.
    Mesh,
    /// Acceleration structures, with device addresses and all their query types.
    AccelerationStructures,
    /// Performance queries (KHR).
    Performance,
    /// Opacity micromaps; needs `AccelerationStructures`.
    Micromaps,
    /// Elapsed-time queries.
    ElapsedTime,
    /// An extension that has no feature structure.
    Extension(&'static CStr),
}

/// `VkPhysicalDeviceElapsedTimerQueryFeaturesQCOM`, which is newer than `ash`.
#[repr(C)]
struct ElapsedTimerFeatures {
    header: vk::BaseOutStructure<'static>,
    elapsed_timer_query: vk::Bool32,
}

// SAFETY: the registry lists it as extending VkDeviceCreateInfo, and it starts with the common header.
unsafe impl vk::ExtendsDeviceCreateInfo for ElapsedTimerFeatures {}

/// Creates a device with a queue of `family`.
pub(super) fn create_device(
    instance: &ash::Instance,
    physical: vk::PhysicalDevice,
    family: u32,
    features: &[Feature],
) -> ash::Device {
    let has = |feature| features.contains(&feature);
    let core = vk::PhysicalDeviceFeatures::default()
        .occlusion_query_precise(true)
        .pipeline_statistics_query(has(Feature::Statistics))
        .sparse_binding(has(Feature::Sparse))
        .shader_int64(has(Feature::Int64))
        .geometry_shader(has(Feature::Streams));
    let mut v11 = vk::PhysicalDeviceVulkan11Features::default().multiview(true);
    let mut v12 = vk::PhysicalDeviceVulkan12Features::default()
        .host_query_reset(true)
        .timeline_semaphore(true)
        .imageless_framebuffer(true)
        .buffer_device_address(has(Feature::DeviceAddresses) || has(Feature::AccelerationStructures));
    let mut v13 = vk::PhysicalDeviceVulkan13Features::default().dynamic_rendering(true).synchronization2(true);
    let mut feedback = vk::PhysicalDeviceTransformFeedbackFeaturesEXT::default()
        .transform_feedback(true)
        .geometry_streams(has(Feature::Streams));
    let mut generated = vk::PhysicalDevicePrimitivesGeneratedQueryFeaturesEXT::default()
        .primitives_generated_query(true)
        .primitives_generated_query_with_rasterizer_discard(true)
        .primitives_generated_query_with_non_zero_streams(has(Feature::Streams));
    let mut multi_draw = vk::PhysicalDeviceMultiDrawFeaturesEXT::default().multi_draw(true);
    let mut conditional = vk::PhysicalDeviceConditionalRenderingFeaturesEXT::default().conditional_rendering(true);
    let mut host_copy = vk::PhysicalDeviceHostImageCopyFeaturesEXT::default().host_image_copy(true);
    let mut libraries = vk::PhysicalDeviceGraphicsPipelineLibraryFeaturesEXT::default().graphics_pipeline_library(true);
    let mut mesh = vk::PhysicalDeviceMeshShaderFeaturesEXT::default()
        .task_shader(true)
        .mesh_shader(true)
        .mesh_shader_queries(true);
    let mut structures = vk::PhysicalDeviceAccelerationStructureFeaturesKHR::default().acceleration_structure(true);
    let mut sizes = vk::PhysicalDeviceRayTracingMaintenance1FeaturesKHR::default().ray_tracing_maintenance1(true);
    let mut ray_query = vk::PhysicalDeviceRayQueryFeaturesKHR::default().ray_query(true);
    let mut rays = vk::PhysicalDeviceRayTracingPipelineFeaturesKHR::default().ray_tracing_pipeline(true);
    let mut performance =
        vk::PhysicalDevicePerformanceQueryFeaturesKHR::default().performance_counter_query_pools(true);
    let mut micromaps = vk::PhysicalDeviceOpacityMicromapFeaturesEXT::default().micromap(true);
    let header = vk::BaseOutStructure { s_type: vk::StructureType::from_raw(1_000_173_000), ..Default::default() };
    let mut elapsed = ElapsedTimerFeatures { header, elapsed_timer_query: vk::TRUE };

    let queue = vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0]);
    let mut queues = vec![queue.queue_family_index(family)];
    queues.extend((has(Feature::FirstFamily) && family != 0).then_some(queue));
    let mut info = vk::DeviceCreateInfo::default()
        .queue_create_infos(&queues)
        .enabled_features(&core)
        .push_next(&mut v11)
        .push_next(&mut v12)
        .push_next(&mut v13);
    let optional: [(Feature, &CStr, &mut dyn vk::ExtendsDeviceCreateInfo); 14] = [
        (Feature::Feedback, ext::transform_feedback::NAME, &mut feedback),
        (Feature::PrimitivesGenerated, ext::primitives_generated_query::NAME, &mut generated),
        (Feature::MultiDraw, ext::multi_draw::NAME, &mut multi_draw),
        (Feature::Conditional, ext::conditional_rendering::NAME, &mut conditional),
        (Feature::HostImageCopy, ext::host_image_copy::NAME, &mut host_copy),
        (Feature::PipelineLibraries, ext::graphics_pipeline_library::NAME, &mut libraries),
        (Feature::Mesh, ext::mesh_shader::NAME, &mut mesh),
        (Feature::AccelerationStructures, khr::acceleration_structure::NAME, &mut structures),
        (Feature::AccelerationStructures, khr::ray_tracing_maintenance1::NAME, &mut sizes),
        (Feature::AccelerationStructures, khr::ray_query::NAME, &mut ray_query),
        (Feature::RayPipelines, khr::ray_tracing_pipeline::NAME, &mut rays),
        (Feature::Performance, khr::performance_query::NAME, &mut performance),
        (Feature::Micromaps, ext::opacity_micromap::NAME, &mut micromaps),
        (Feature::ElapsedTime, c"VK_QCOM_elapsed_timer_query", &mut elapsed),
    ];
    let mut extensions = Vec::new();
    for (feature, extension, structure) in optional {
        if has(feature) {
            extensions.push(extension.as_ptr());
            info = info.push_next(structure);
        }
    }
    if has(Feature::AccelerationStructures) {
        extensions.push(khr::deferred_host_operations::NAME.as_ptr());
    }
    for feature in features {
        if let Feature::Extension(name) = feature {
            extensions.push(name.as_ptr());
        }
    }
    // SAFETY: everything that `info` points to lives until this function returns.
    unsafe { instance.create_device(physical, &info.enabled_extension_names(&extensions), None) }
        .unwrap_or_else(|error| panic!("cannot create a device with {features:?}: {error}"))
}
