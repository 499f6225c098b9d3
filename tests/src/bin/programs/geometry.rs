//! Mesh shaders and acceleration structures.

use ash::vk::{
    self, AccelerationStructureTypeKHR as Level, BufferUsageFlags as Usage, QueryPipelineStatisticFlags as Counter,
    QueryType, ShaderStageFlags as Stage,
};
use ash::{ext, khr};
use vkqtrace_tests::gpu::{ANY, Feature, Gpu, Place, Style, shaders};

use crate::occlusion::RECTS;

/// Three task groups that start two mesh groups each, under all three kinds of query that count them.
pub fn mesh() {
    let gpu = Gpu::new(&[Feature::Mesh, Feature::Statistics]);
    let mesh = ext::mesh_shader::Device::new(&gpu.instance, &gpu.device);
    let stages = [
        (Stage::TASK_EXT, shaders::PAIR_TASK),
        (Stage::MESH_EXT, shaders::SQUARE_MESH),
        (Stage::FRAGMENT, shaders::WHITE_FRAG),
    ];
    let canvas = gpu.styled_canvas(Style { shaders: &stages, ..Style::default() });
    let (samples, primitives) = (gpu.occlusion(1), gpu.pool(QueryType::MESH_PRIMITIVES_GENERATED_EXT, 1));
    let invocations = gpu.statistics(Counter::TASK_SHADER_INVOCATIONS_EXT | Counter::MESH_SHADER_INVOCATIONS_EXT, 1);
    gpu.run(|cmd| {
        [samples, primitives, invocations].iter().for_each(|pool| cmd.reset(pool));
        // SAFETY: a mesh pipeline is bound.
        let draw = || unsafe { mesh.cmd_draw_mesh_tasks(cmd.handle, 3, 1, 1) };
        cmd.pass(&canvas, &gpu.vertices(&RECTS), || {
            cmd.precise(&samples, 0, draw);
            cmd.query(&primitives, 0, draw);
            cmd.query(&invocations, 0, draw);
        });
    });
    gpu.check(samples.all(), &[6 * 64]);
    gpu.check(primitives.all(), &[6 * 2]);
    gpu.check(invocations.all(), &[[3, 6 * 4]]);
}

/// Builds a structure over `count` primitives, and returns it with its address.
fn build(
    gpu: &Gpu,
    level: Level,
    geometry: vk::AccelerationStructureGeometryKHR,
    count: u32,
) -> (vk::AccelerationStructureKHR, u64) {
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
        let usage = Usage::ACCELERATION_STRUCTURE_STORAGE_KHR | Usage::SHADER_DEVICE_ADDRESS;
        let storage = gpu.buffer(sizes.acceleration_structure_size, usage, Place::Device);
        let usage = Usage::STORAGE_BUFFER | Usage::SHADER_DEVICE_ADDRESS;
        let scratch = gpu.buffer(sizes.build_scratch_size + 256, usage, Place::Device);
        let create =
            vk::AccelerationStructureCreateInfoKHR::default().buffer(storage.handle).size(storage.size).ty(level);
        let structure = api.create_acceleration_structure(&create, None).unwrap();
        let scratch = vk::DeviceOrHostAddressKHR { device_address: gpu.address(&scratch).next_multiple_of(256) };
        let info = info.dst_acceleration_structure(structure).scratch_data(scratch);
        let range = vk::AccelerationStructureBuildRangeInfoKHR::default().primitive_count(count);
        gpu.run(|cmd| {
            api.cmd_build_acceleration_structures(cmd.handle, &[info], &[&[range]]);
            cmd.barrier();
        });
        let which = vk::AccelerationStructureDeviceAddressInfoKHR::default().acceleration_structure(structure);
        let address = api.get_acceleration_structure_device_address(&which);
        gpu.on_drop(move |_| api.destroy_acceleration_structure(structure, None));
        (structure, address)
    }
}

/// Puts a build's input where the device can read it.
pub fn build_input<T: Copy>(gpu: &Gpu, data: &[T], usage: Usage) -> vk::DeviceOrHostAddressConstKHR {
    let buffer = gpu.buffer_of(data, usage | Usage::SHADER_DEVICE_ADDRESS);
    vk::DeviceOrHostAddressConstKHR { device_address: gpu.address(&buffer) }
}

/// Every size query on a bottom-level structure, and on a top-level one with three instances of it.
pub fn acceleration_structures() {
    let gpu = Gpu::new(&[Feature::AccelerationStructures]);
    let usage = Usage::ACCELERATION_STRUCTURE_BUILD_INPUT_READ_ONLY_KHR;
    let triangles = vk::AccelerationStructureGeometryTrianglesDataKHR::default()
        .vertex_format(vk::Format::R32G32_SFLOAT)
        .vertex_data(build_input(&gpu, &RECTS[0].vertices(), usage))
        .vertex_stride(8)
        .max_vertex(5)
        .index_type(vk::IndexType::NONE_KHR);
    let geometry = vk::AccelerationStructureGeometryKHR::default();
    let triangles = geometry.geometry(vk::AccelerationStructureGeometryDataKHR { triangles });
    let (bottom, device_handle) = build(&gpu, Level::BOTTOM_LEVEL, triangles, 2);

    let instance = vk::AccelerationStructureInstanceKHR {
        transform: vk::TransformMatrixKHR { matrix: [1., 0., 0., 0., 0., 1., 0., 0., 0., 0., 1., 0.] },
        instance_custom_index_and_mask: vk::Packed24_8::new(0, 0xff),
        instance_shader_binding_table_record_offset_and_flags: vk::Packed24_8::new(0, 0),
        acceleration_structure_reference: vk::AccelerationStructureReferenceKHR { device_handle },
    };
    let instances =
        vk::AccelerationStructureGeometryInstancesDataKHR::default().data(build_input(&gpu, &[instance; 3], usage));
    let instances = geometry
        .geometry_type(vk::GeometryTypeKHR::INSTANCES)
        .geometry(vk::AccelerationStructureGeometryDataKHR { instances });
    let (top, _) = build(&gpu, Level::TOP_LEVEL, instances, 3);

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
