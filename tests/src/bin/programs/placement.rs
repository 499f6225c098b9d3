//! Resources and objects that another device places, sizes or identifies differently.

use ash::vk::{self, BufferUsageFlags as Usage, DescriptorType, ShaderStageFlags as Stage};
use vkqtrace_tests::gpu::{Buffer, Feature, Gpu, Place, Rect, Style, shaders};

use crate::drawing::{Stretched, measure_each};
use crate::memory::check_vertices;
use crate::occlusion::RECTS;

/// A mapped buffer in a dedicated allocation.
pub fn dedicated() {
    let gpu = Gpu::new(&[]);
    let (handle, needs) = gpu.unbound_buffer(Rect::BYTES, Usage::VERTEX_BUFFER);
    let mut dedicated = vk::MemoryDedicatedAllocateInfo::default().buffer(handle);
    let info = vk::MemoryAllocateInfo::default()
        .allocation_size(needs.size)
        .memory_type_index(gpu.memory_type(needs.memory_type_bits, Place::Mapped))
        .push_next(&mut dedicated);
    // SAFETY: the allocation has the buffer's size.
    let memory = gpu.own(unsafe { gpu.device.allocate_memory(&info, None) }, ash::Device::free_memory);
    gpu.bind(handle, memory, 0);
    let vertices = Buffer { handle, memory, size: Rect::BYTES, address: gpu.map(memory) };
    vertices.write(0, &RECTS[1].vertices());
    check_vertices(&gpu, &vertices, &RECTS[1..2]);
}

/// A sparse vertex buffer, bound to one block of mapped memory and then to another.
pub fn sparse() {
    const BLOCK: u64 = 65536;
    let gpu = Gpu::new(&[Feature::Sparse]);
    let info = vk::BufferCreateInfo::default().flags(vk::BufferCreateFlags::SPARSE_BINDING).size(BLOCK);
    // SAFETY: sparse binding is enabled.
    let (handle, needs) = unsafe {
        let handle =
            gpu.own(gpu.device.create_buffer(&info.usage(Usage::VERTEX_BUFFER), None), ash::Device::destroy_buffer);
        (handle, gpu.device.get_buffer_memory_requirements(handle))
    };
    let memory = gpu.allocate(needs.size(2 * BLOCK), Place::Mapped);
    let blocks = Buffer { handle, memory, size: 2 * BLOCK, address: gpu.map(memory) };
    for (rect, offset) in [(RECTS[0], BLOCK), (RECTS[1], 0)] {
        blocks.write(offset as usize, &rect.vertices());
        let binds = [vk::SparseMemoryBind::default().size(BLOCK).memory(memory).memory_offset(offset)];
        let buffers = [vk::SparseBufferMemoryBindInfo::default().buffer(handle).binds(&binds)];
        let (info, fence) = (vk::BindSparseInfo::default().buffer_binds(&buffers), gpu.fence());
        // SAFETY: the device is idle, and the block inside the allocation.
        gpu.with_queue(|queue| unsafe { gpu.device.queue_bind_sparse(queue, &[info], fence) }).unwrap();
        gpu.wait(fence);
        check_vertices(&gpu, &blocks, &[rect]);
    }
}

/// Takes more sets from a pool than it was made for, and turns to another pool only if that fails.
pub fn crowded_pool() {
    let gpu = Gpu::new(&[]);
    let ty = DescriptorType::UNIFORM_BUFFER;
    let layouts = [gpu.set_layout(ty, Default::default())];
    let (scene, sizes) = (Stretched::new(&gpu, layouts[0]), [vk::DescriptorPoolSize { ty, descriptor_count: 1 }]);
    let info = vk::DescriptorPoolCreateInfo::default().max_sets(1).pool_sizes(&sizes);
    // SAFETY: the description is complete.
    let pool = gpu.own(unsafe { gpu.device.create_descriptor_pool(&info, None) }, ash::Device::destroy_descriptor_pool);
    // SAFETY: a pool that is full returns an error.
    scene.measure(&gpu, |cmd, slot| unsafe {
        let made = gpu.device.allocate_descriptor_sets(
            &vk::DescriptorSetAllocateInfo::default().descriptor_pool(pool).set_layouts(&layouts),
        );
        let (set, buffers) =
            (made.map_or_else(|_| gpu.empty_set(layouts[0], &[ty]), |sets| sets[0]), [scene.factors(slot)]);
        gpu.device.update_descriptor_sets(
            &[vk::WriteDescriptorSet::default().dst_set(set).descriptor_type(ty).buffer_info(&buffers)],
            &[],
        );
        cmd.bind_set(vk::PipelineBindPoint::GRAPHICS, scene.canvas.layout, set, &[]);
    });
}

/// A pipeline made with a cache that starts from this driver's data.
pub fn pipeline_cache() {
    let gpu = Gpu::new(&[]);
    let with_cache = |data: &[u8]| {
        let info = vk::PipelineCacheCreateInfo::default().initial_data(data);
        // SAFETY: the data is empty or this driver's own.
        let cache =
            gpu.own(unsafe { gpu.device.create_pipeline_cache(&info, None) }, ash::Device::destroy_pipeline_cache);
        let canvas = gpu.styled_canvas(Style { cache, ..Style::default() });
        // SAFETY: the cache belongs to the device.
        (canvas, unsafe { gpu.device.get_pipeline_cache_data(cache) }.unwrap())
    };
    let (canvas, _) = with_cache(&with_cache(&[]).1);
    measure_each(&gpu, &canvas, &gpu.vertices(&RECTS), &[RECTS[0].area()], |cmd, _| cmd.draw(0));
}

/// Device addresses in a specialization constant and in `vkCmdUpdateBuffer`.
pub fn baked_addresses() {
    let gpu = Gpu::new(&[Feature::DeviceAddresses, Feature::Int64]);
    let usage = Usage::STORAGE_BUFFER | Usage::SHADER_DEVICE_ADDRESS;
    let rect = gpu.address(&gpu.buffer_of(&RECTS.map(Rect::vertices), usage)) + Rect::BYTES;
    let link = gpu.buffer(8, usage | Usage::TRANSFER_DST, Place::Device);
    gpu.run(|cmd| {
        // SAFETY: the update fills the buffer.
        unsafe { gpu.device.cmd_update_buffer(cmd.handle, link.handle, 0, &rect.to_ne_bytes()) };
        cmd.barrier();
    });
    let (entries, data) = ([vk::SpecializationMapEntry::default().size(8)], gpu.address(&link).to_ne_bytes());
    let specialization = vk::SpecializationInfo::default().map_entries(&entries).data(&data);
    let stages = [(Stage::VERTEX, shaders::SPECIALIZED_VERT), (Stage::FRAGMENT, shaders::WHITE_FRAG)];
    let canvas =
        gpu.styled_canvas(Style { shaders: &stages, specialization: Some(&specialization), ..Style::default() });
    measure_each(&gpu, &canvas, &gpu.vertices(&RECTS), &[RECTS[1].area()], |cmd, _| cmd.draw(0));
}
