//! The tables' layouts, which the generator computes, against those that the compiler gives `ash`'s structures.

use ash::vk;
use trace_format::api::{STRUCTS, Struct};

fn entry(name: &str) -> &'static Struct {
    &STRUCTS[usize::from(Struct::named(&format!("Vk{name}")).unwrap_or_else(|| panic!("no Vk{name}")))]
}

macro_rules! sizes {
    ($($name:ident)*) => {
        $(assert_eq!(usize::from(entry(stringify!($name)).size), size_of::<vk::$name>(), stringify!($name));)*
    };
}

macro_rules! offsets {
    ($($name:ident: $($field:ident)*;)*) => {$(
        sizes!($name);
        let offsets: Vec<usize> = entry(stringify!($name)).fields.iter().map(|field| field.offset.into()).collect();
        assert_eq!(offsets, [$(std::mem::offset_of!(vk::$name, $field)),*], stringify!($name));
    )*};
}

/// Structures with padding, arrays, unions and nested structures.
#[test]
fn members_lie_where_the_compiler_puts_them() {
    offsets! {
        InstanceCreateInfo: s_type p_next flags p_application_info enabled_layer_count pp_enabled_layer_names
            enabled_extension_count pp_enabled_extension_names;
        DeviceQueueCreateInfo: s_type p_next flags queue_family_index queue_count p_queue_priorities;
        PhysicalDeviceProperties: api_version driver_version vendor_id device_id device_type device_name
            pipeline_cache_uuid limits sparse_properties;
        PhysicalDeviceMemoryProperties: memory_type_count memory_types memory_heap_count memory_heaps;
        MemoryHeap: size flags;
        PhysicalDeviceGroupProperties: s_type p_next physical_device_count physical_devices subset_allocation;
        PhysicalDeviceIDProperties: s_type p_next device_uuid driver_uuid device_luid device_node_mask
            device_luid_valid;
        PhysicalDeviceDriverProperties: s_type p_next driver_id driver_name driver_info conformance_version;
        BufferCreateInfo: s_type p_next flags size usage sharing_mode queue_family_index_count p_queue_family_indices;
        ImageCreateInfo: s_type p_next flags image_type format extent mip_levels array_layers samples tiling usage
            sharing_mode queue_family_index_count p_queue_family_indices initial_layout;
        ImageViewCreateInfo: s_type p_next flags image view_type format components subresource_range;
        ShaderModuleCreateInfo: s_type p_next flags code_size p_code;
        SpecializationInfo: map_entry_count p_map_entries data_size p_data;
        SpecializationMapEntry: constant_id offset size;
        PipelineShaderStageCreateInfo: s_type p_next flags stage module p_name p_specialization_info;
        ComputePipelineCreateInfo: s_type p_next flags stage layout base_pipeline_handle base_pipeline_index;
        GraphicsPipelineCreateInfo: s_type p_next flags stage_count p_stages p_vertex_input_state p_input_assembly_state
            p_tessellation_state p_viewport_state p_rasterization_state p_multisample_state p_depth_stencil_state
            p_color_blend_state p_dynamic_state layout render_pass subpass base_pipeline_handle base_pipeline_index;
        PipelineMultisampleStateCreateInfo: s_type p_next flags rasterization_samples sample_shading_enable
            min_sample_shading p_sample_mask alpha_to_coverage_enable alpha_to_one_enable;
        PipelineColorBlendStateCreateInfo: s_type p_next flags logic_op_enable logic_op attachment_count p_attachments
            blend_constants;
        WriteDescriptorSet: s_type p_next dst_set dst_binding dst_array_element descriptor_count descriptor_type
            p_image_info p_buffer_info p_texel_buffer_view;
        DescriptorImageInfo: sampler image_view image_layout;
        DescriptorUpdateTemplateEntry: dst_binding dst_array_element descriptor_count descriptor_type offset stride;
        DescriptorGetInfoEXT: s_type p_next ty data;
        SubpassDescription2: s_type p_next flags pipeline_bind_point view_mask input_attachment_count
            p_input_attachments color_attachment_count p_color_attachments p_resolve_attachments
            p_depth_stencil_attachment preserve_attachment_count p_preserve_attachments;
        RenderPassBeginInfo: s_type p_next render_pass framebuffer render_area clear_value_count p_clear_values;
        RenderingAttachmentInfo: s_type p_next image_view image_layout resolve_mode resolve_image_view
            resolve_image_layout load_op store_op clear_value;
        ClearAttachment: aspect_mask color_attachment clear_value;
        ImageBlit2: s_type p_next src_subresource src_offsets dst_subresource dst_offsets;
        BufferImageCopy: buffer_offset buffer_row_length buffer_image_height image_subresource image_offset
            image_extent;
        ImageMemoryBarrier2: s_type p_next src_stage_mask src_access_mask dst_stage_mask dst_access_mask old_layout
            new_layout src_queue_family_index dst_queue_family_index image subresource_range;
        SubmitInfo: s_type p_next wait_semaphore_count p_wait_semaphores p_wait_dst_stage_mask command_buffer_count
            p_command_buffers signal_semaphore_count p_signal_semaphores;
        SemaphoreSubmitInfo: s_type p_next semaphore value stage_mask device_index;
        SparseImageMemoryBind: subresource offset extent memory memory_offset flags;
        CommandBufferInheritanceInfo: s_type p_next render_pass subpass framebuffer occlusion_query_enable query_flags
            pipeline_statistics;
        QueryPoolCreateInfo: s_type p_next flags query_type query_count pipeline_statistics;
        PerformanceCounterKHR: s_type p_next unit scope storage uuid;
        PerformanceValueINTEL: ty data;
        SwapchainCreateInfoKHR: s_type p_next flags surface min_image_count image_format image_color_space image_extent
            image_array_layers image_usage image_sharing_mode queue_family_index_count p_queue_family_indices
            pre_transform composite_alpha present_mode clipped old_swapchain;
        DebugUtilsObjectNameInfoEXT: s_type p_next object_type object_handle p_object_name;
        DebugUtilsLabelEXT: s_type p_next p_label_name color;
        AccelerationStructureGeometryKHR: s_type p_next geometry_type geometry flags;
        AccelerationStructureGeometryTrianglesDataKHR: s_type p_next vertex_format vertex_data vertex_stride max_vertex
            index_type index_data transform_data;
        AccelerationStructureBuildGeometryInfoKHR: s_type p_next ty flags mode src_acceleration_structure
            dst_acceleration_structure geometry_count p_geometries pp_geometries scratch_data;
        PhysicalDeviceMemoryBudgetPropertiesEXT: s_type p_next heap_budget heap_usage;
        VideoDecodeInfoKHR: s_type p_next flags src_buffer src_buffer_offset src_buffer_range dst_picture_resource
            p_setup_reference_slot reference_slot_count p_reference_slots;
    }
}

/// An even sample of all the others.
#[test]
fn sizes_are_the_compilers() {
    sizes! {
        AabbPositionsKHR AccelerationStructureGeometryInstancesDataKHR AccelerationStructureSRTMotionInstanceNV
        AndroidHardwareBufferFormatProperties2ANDROID AttachmentDescription2 BaseOutStructure BindImagePlaneMemoryInfo
        BlitImageInfo2 BufferCopy BufferOpaqueCaptureAddressCreateInfo CoarseSampleOrderCustomNV
        CommandBufferInheritanceViewportScissorInfoNV CooperativeMatrixPropertiesNV CopyImageToBufferInfo2
        CudaFunctionCreateInfoNV DebugUtilsMessengerCallbackDataEXT DepthBiasInfoEXT DescriptorPoolSize
        DescriptorSetVariableDescriptorCountAllocateInfo DeviceEventInfoEXT DeviceGroupRenderPassBeginInfo
        DeviceQueueInfo2 DisplayEventInfoEXT DisplayPlaneInfo2KHR DrawIndexedIndirectCommand EventCreateInfo
        ExportMemoryWin32HandleInfoNV ExportMetalTextureInfoEXT ExternalFormatANDROID ExternalMemoryProperties
        FormatProperties3 GeneratedCommandsMemoryRequirementsInfoNV GraphicsShaderGroupCreateInfoNV
        ImageConstraintsInfoFUCHSIA ImageFormatProperties ImageSparseMemoryRequirementsInfo2
        ImageViewCaptureDescriptorDataInfoEXT ImportFenceWin32HandleInfoKHR ImportMetalIOSurfaceInfoEXT
        IndirectCommandsLayoutTokenNV LatencyTimingsFrameReportNV MemoryBarrier MemoryGetWin32HandleInfoKHR MemoryType
        MicromapVersionInfoEXT MutableDescriptorTypeListEXT OpticalFlowSessionCreatePrivateDataInfoNV
        PerformanceStreamMarkerInfoINTEL PhysicalDeviceAmigoProfilingFeaturesSEC
        PhysicalDeviceClusterCullingShaderFeaturesHUAWEI PhysicalDeviceCooperativeMatrixFeaturesNV
        PhysicalDeviceCudaKernelLaunchFeaturesNV PhysicalDeviceDepthStencilResolveProperties
        PhysicalDeviceDeviceGeneratedCommandsComputeFeaturesNV PhysicalDeviceDrmPropertiesEXT
        PhysicalDeviceExtendedSparseAddressSpaceFeaturesNV PhysicalDeviceExternalMemoryRDMAFeaturesNV
        PhysicalDeviceFragmentDensityMap2PropertiesEXT PhysicalDeviceFragmentShadingRateFeaturesKHR
        PhysicalDeviceImageCompressionControlFeaturesEXT PhysicalDeviceImageRobustnessFeatures
        PhysicalDeviceInvocationMaskFeaturesHUAWEI PhysicalDeviceMapMemoryPlacedFeaturesEXT
        PhysicalDeviceMultiDrawFeaturesEXT PhysicalDeviceMutableDescriptorTypeFeaturesEXT
        PhysicalDevicePCIBusInfoPropertiesEXT PhysicalDevicePointClippingProperties PhysicalDevicePrivateDataFeatures
        PhysicalDeviceRawAccessChainsFeaturesNV PhysicalDeviceRayTracingPositionFetchFeaturesKHR
        PhysicalDeviceSamplerFilterMinmaxProperties PhysicalDeviceShaderAtomicFloatFeaturesEXT
        PhysicalDeviceShaderDemoteToHelperInvocationFeatures PhysicalDeviceShaderIntegerDotProductFeatures
        PhysicalDeviceShaderQuadControlFeaturesKHR PhysicalDeviceShadingRateImageFeaturesNV
        PhysicalDeviceSubpassShadingFeaturesHUAWEI PhysicalDeviceTimelineSemaphoreFeatures
        PhysicalDeviceVertexInputDynamicStateFeaturesEXT PhysicalDeviceVulkan13Features PipelineCacheCreateInfo
        PipelineCoverageToColorStateCreateInfoNV PipelineExecutablePropertiesKHR PipelineLibraryCreateInfoKHR
        PipelineRenderingCreateInfo PipelineVertexInputStateCreateInfo PresentFrameTokenGGP ProtectedSubmitInfo
        QueueFamilyProperties RayTracingShaderGroupCreateInfoNV RenderPassCreationFeedbackCreateInfoEXT
        RenderPassStripeSubmitInfoARM SRTDataNV SamplerCustomBorderColorCreateInfoEXT ScreenSurfaceCreateInfoQNX
        SetDescriptorBufferOffsetsInfoEXT ShadingRatePaletteNV SparseImageOpaqueMemoryBindInfo SubpassDependency2
        SurfaceCapabilities2EXT SurfaceFullScreenExclusiveWin32InfoEXT TilePropertiesQCOM
        VertexInputAttributeDescription VideoDecodeAV1CapabilitiesKHR VideoDecodeH264PictureInfoKHR
        VideoDecodeH265SessionParametersAddInfoKHR VideoEncodeH264NaluSliceInfoKHR
        VideoEncodeH264SessionParametersAddInfoKHR VideoEncodeH265NaluSliceSegmentInfoKHR
        VideoEncodeH265SessionParametersAddInfoKHR VideoEncodeRateControlLayerInfoKHR VideoProfileInfoKHR
        ViewportSwizzleNV WriteDescriptorSetInlineUniformBlock AccelerationStructureInstanceKHR PhysicalDeviceLimits
        ClearValue PerformanceCounterResultKHR TransformMatrixKHR
    }
}

#[test]
fn each_member_fits_its_structure_and_each_tag_leads_back_to_it() {
    for (index, entry) in (0..).zip(STRUCTS) {
        assert!(entry.fields.iter().all(|field| field.offset < entry.size), "{}", entry.name);
        assert_eq!(Struct::named(entry.name), Some(index), "{}", entry.name);
        assert_eq!(entry.tag.map(Struct::tagged), entry.tag.map(|_| Some(index)), "{}", entry.name);
    }
}
