//! Acceleration structures and ray tracing.

use ash::khr;
use ash::vk::{
    self, AccelerationStructureKHR as Structure, AccelerationStructureTypeKHR as Level, BufferUsageFlags as Usage,
    DescriptorType, QueryType, ShaderStageFlags as Stage,
};
use vkqtrace_tests::gpu::{ANY, Feature, Gpu, Place, Rect, Style, shaders};

use crate::drawing::measure_each;
use crate::memory::check_vertices;
use crate::occlusion::RECTS;

const INPUT: Usage = Usage::ACCELERATION_STRUCTURE_BUILD_INPUT_READ_ONLY_KHR;

/// An empty structure in a buffer of its own.
fn create(gpu: &Gpu, level: Level, size: u64) -> Structure {
    let api = khr::acceleration_structure::Device::new(&gpu.instance, &gpu.device);
    let storage =
        gpu.buffer(size, Usage::ACCELERATION_STRUCTURE_STORAGE_KHR | Usage::SHADER_DEVICE_ADDRESS, Place::Device);
    let info = vk::AccelerationStructureCreateInfoKHR::default().buffer(storage.handle).size(size).ty(level);
    // SAFETY: the structure fills its buffer, and is destroyed once the device is idle.
    unsafe {
        let structure = api.create_acceleration_structure(&info, None).unwrap();
        gpu.on_drop(move |_| api.destroy_acceleration_structure(structure, None));
        structure
    }
}

/// Builds a structure over `count` primitives.
fn build(gpu: &Gpu, level: Level, geometry: vk::AccelerationStructureGeometryKHR, count: u32) -> Structure {
    let api = khr::acceleration_structure::Device::new(&gpu.instance, &gpu.device);
    let geometries = [geometry];
    let info = vk::AccelerationStructureBuildGeometryInfoKHR::default()
        .ty(level)
        .flags(vk::BuildAccelerationStructureFlagsKHR::ALLOW_COMPACTION)
        .geometries(&geometries);
    let mut sizes = vk::AccelerationStructureBuildSizesInfoKHR::default();
    // SAFETY: the storage and the scratch buffer have the sizes that the device asks for.
    unsafe {
        api.get_acceleration_structure_build_sizes(
            vk::AccelerationStructureBuildTypeKHR::DEVICE,
            &info,
            &[count],
            &mut sizes,
        );
        let structure = create(gpu, level, sizes.acceleration_structure_size);
        let usage = Usage::STORAGE_BUFFER | Usage::SHADER_DEVICE_ADDRESS;
        let scratch = gpu.buffer(sizes.build_scratch_size + 256, usage, Place::Device);
        let scratch = vk::DeviceOrHostAddressKHR { device_address: gpu.address(&scratch).next_multiple_of(256) };
        let info = info.dst_acceleration_structure(structure).scratch_data(scratch);
        let range = vk::AccelerationStructureBuildRangeInfoKHR::default().primitive_count(count);
        gpu.run(|cmd| {
            api.cmd_build_acceleration_structures(cmd.handle, &[info], &[&[range]]);
            cmd.barrier();
        });
        structure
    }
}

/// Puts a build's input where the device can read it.
pub fn build_input<T: Copy>(gpu: &Gpu, data: &[T], usage: Usage) -> vk::DeviceOrHostAddressConstKHR {
    let buffer = gpu.buffer_of(data, usage | Usage::SHADER_DEVICE_ADDRESS);
    vk::DeviceOrHostAddressConstKHR { device_address: gpu.address(&buffer) }
}

/// The second rectangle. No pixel centre lies on its diagonal.
fn bottom_level(gpu: &Gpu) -> Structure {
    let triangles = vk::AccelerationStructureGeometryTrianglesDataKHR::default()
        .vertex_format(vk::Format::R32G32_SFLOAT)
        .vertex_data(build_input(gpu, &RECTS[1].vertices(), INPUT))
        .vertex_stride(8)
        .max_vertex(5)
        .index_type(vk::IndexType::NONE_KHR);
    let geometry = vk::AccelerationStructureGeometryKHR::default();
    let triangles = geometry.geometry(vk::AccelerationStructureGeometryDataKHR { triangles });
    build(gpu, Level::BOTTOM_LEVEL, triangles, 2)
}

/// Three instances of `bottom`, all in the same place.
fn top_level(gpu: &Gpu, bottom: Structure) -> Structure {
    let api = khr::acceleration_structure::Device::new(&gpu.instance, &gpu.device);
    let which = vk::AccelerationStructureDeviceAddressInfoKHR::default().acceleration_structure(bottom);
    // SAFETY: the structure's buffer is bound.
    let device_handle = unsafe { api.get_acceleration_structure_device_address(&which) };
    let instance = vk::AccelerationStructureInstanceKHR {
        transform: vk::TransformMatrixKHR { matrix: [1., 0., 0., 0., 0., 1., 0., 0., 0., 0., 1., 0.] },
        instance_custom_index_and_mask: vk::Packed24_8::new(0, 0xff),
        instance_shader_binding_table_record_offset_and_flags: vk::Packed24_8::new(0, 0),
        acceleration_structure_reference: vk::AccelerationStructureReferenceKHR { device_handle },
    };
    let instances =
        vk::AccelerationStructureGeometryInstancesDataKHR::default().data(build_input(gpu, &[instance; 3], INPUT));
    let instances = vk::AccelerationStructureGeometryKHR::default()
        .geometry_type(vk::GeometryTypeKHR::INSTANCES)
        .geometry(vk::AccelerationStructureGeometryDataKHR { instances });
    build(gpu, Level::TOP_LEVEL, instances, 3)
}

/// Every size query, on a bottom-level and a top-level structure.
pub fn sizes() {
    let gpu = Gpu::new(&[Feature::AccelerationStructures]);
    let bottom = bottom_level(&gpu);
    let top = top_level(&gpu, bottom);
    let api = khr::acceleration_structure::Device::new(&gpu.instance, &gpu.device);
    for (ty, expected) in [
        (QueryType::ACCELERATION_STRUCTURE_COMPACTED_SIZE_KHR, [ANY; 2]),
        (QueryType::ACCELERATION_STRUCTURE_SERIALIZATION_SIZE_KHR, [ANY; 2]),
        (QueryType::ACCELERATION_STRUCTURE_SIZE_KHR, [ANY; 2]),
        (QueryType::ACCELERATION_STRUCTURE_SERIALIZATION_BOTTOM_LEVEL_POINTERS_KHR, [0, 3]),
    ] {
        let pool = gpu.pool(ty, 2);
        gpu.run(|cmd| {
            cmd.reset(&pool);
            // SAFETY: both structures are built, and the pool has a slot for each.
            unsafe { api.cmd_write_acceleration_structures_properties(cmd.handle, &[bottom, top], ty, pool.handle, 0) };
        });
        gpu.check(pool.all(), &expected);
    }
}

/// Compacts a structure to the size that a query gives, and counts the pixels whose rays hit it.
pub fn compacted() {
    let gpu = Gpu::new(&[Feature::AccelerationStructures]);
    let api = khr::acceleration_structure::Device::new(&gpu.instance, &gpu.device);
    let (loose, pool) = (bottom_level(&gpu), gpu.pool(QueryType::ACCELERATION_STRUCTURE_COMPACTED_SIZE_KHR, 1));
    gpu.reset(&pool);
    // SAFETY: the structure is built.
    gpu.run(|cmd| unsafe {
        api.cmd_write_acceleration_structures_properties(cmd.handle, &[loose], pool.ty, pool.handle, 0)
    });
    let size = gpu.get(pool.all());
    size.report(&[ANY]);
    let compact = create(&gpu, Level::BOTTOM_LEVEL, size.values[0].as_ref().unwrap()[0]);
    let copy = vk::CopyAccelerationStructureInfoKHR::default().src(loose).dst(compact);
    gpu.run(|cmd| {
        // SAFETY: the destination has the compacted size.
        unsafe {
            api.cmd_copy_acceleration_structure(cmd.handle, &copy.mode(vk::CopyAccelerationStructureModeKHR::COMPACT))
        };
        cmd.barrier();
    });

    let (scene, ty) = ([top_level(&gpu, compact)], DescriptorType::ACCELERATION_STRUCTURE_KHR);
    let set_layout = gpu.set_layout(ty, Default::default());
    let set = gpu.empty_set(set_layout, &[ty]);
    let mut scene = vk::WriteDescriptorSetAccelerationStructureKHR::default().acceleration_structures(&scene);
    let write =
        vk::WriteDescriptorSet::default().dst_set(set).descriptor_type(ty).descriptor_count(1).push_next(&mut scene);
    // SAFETY: the set is not in use.
    unsafe { gpu.device.update_descriptor_sets(&[write], &[]) };
    let stages = [(Stage::VERTEX, shaders::RECT_VERT), (Stage::FRAGMENT, shaders::SHADOW_FRAG)];
    let canvas = gpu.styled_canvas(Style { shaders: &stages, set_layout: Some(set_layout), ..Style::default() });
    measure_each(&gpu, &canvas, &gpu.vertices(&RECTS), &[RECTS[1].area()], |cmd, _| {
        cmd.bind_set(vk::PipelineBindPoint::GRAPHICS, canvas.layout, set, &[]);
        cmd.draw(0);
    });
}

/// A ray-generation shader, found through its group handle in a binding table, doubles the vertices of a later draw.
pub fn pipeline() {
    let gpu = Gpu::new(&[Feature::AccelerationStructures, Feature::RayPipelines]);
    let api = khr::ray_tracing_pipeline::Device::new(&gpu.instance, &gpu.device);
    let source = gpu.buffer_of(&Rect(5, 6).vertices(), Usage::TRANSFER_SRC);
    let vertices =
        gpu.buffer(source.size, Usage::VERTEX_BUFFER | Usage::STORAGE_BUFFER | Usage::TRANSFER_DST, Place::Device);
    let set_layout = gpu.set_layout(DescriptorType::STORAGE_BUFFER, Default::default());
    let set = gpu.buffer_set(set_layout, DescriptorType::STORAGE_BUFFER, vertices.range(0, vk::WHOLE_SIZE));
    let (stages, unused) = ([gpu.stage(Stage::RAYGEN_KHR, shaders::DOUBLE_RGEN)], vk::SHADER_UNUSED_KHR);
    let groups = [vk::RayTracingShaderGroupCreateInfoKHR::default()
        .closest_hit_shader(unused)
        .any_hit_shader(unused)
        .intersection_shader(unused)];
    let layout = gpu.pipeline_layout(Some(set_layout));
    let info = vk::RayTracingPipelineCreateInfoKHR::default().stages(&stages).groups(&groups).layout(layout);
    // SAFETY: the table holds the pipeline's one handle, of lavapipe's 32 bytes.
    unsafe {
        let made = api.create_ray_tracing_pipelines(Default::default(), Default::default(), &[info], None);
        let pipeline = gpu.own(Ok(made.unwrap()[0]), ash::Device::destroy_pipeline);
        let handle = api.get_ray_tracing_shader_group_handles(pipeline, 0, 1, 32).unwrap();
        let device_address = build_input(&gpu, &handle, Usage::SHADER_BINDING_TABLE_KHR).device_address;
        let (table, none) =
            (vk::StridedDeviceAddressRegionKHR { device_address, stride: 32, size: 32 }, Default::default());
        gpu.run(|cmd| {
            cmd.copy(&source, &vertices);
            cmd.barrier();
            gpu.device.cmd_bind_pipeline(cmd.handle, vk::PipelineBindPoint::RAY_TRACING_KHR, pipeline);
            cmd.bind_set(vk::PipelineBindPoint::RAY_TRACING_KHR, layout, set, &[]);
            api.cmd_trace_rays(cmd.handle, &table, &none, &none, &none, 6, 1, 1);
        });
    }
    check_vertices(&gpu, &vertices, &[Rect(10, 12)]);
}
