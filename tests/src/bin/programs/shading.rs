//! The ways in which data reaches a shader. Each makes the area depend on that data.

use ash::vk::{self, BufferUsageFlags as Usage, DescriptorType, ImageLayout, ShaderStageFlags as Stage};
use ash::{ext, khr};
use vkqtrace_tests::gpu::{ALL_LAYERS, Feature, Gpu, Place, Rect, Style, shaders};

use crate::drawing::measure_each;
use crate::occlusion::RECTS;

/// A push constant and a specialization constant.
pub fn constants() {
    let gpu = Gpu::new(&[]);
    let (entries, data) =
        ([vk::SpecializationMapEntry { constant_id: 7, offset: 4, size: 4 }], [0.0_f32, 3.0].map(f32::to_ne_bytes));
    let specialization = vk::SpecializationInfo::default().map_entries(&entries).data(data.as_flattened());
    let stages = [(Stage::VERTEX, shaders::CONSTANTS_VERT), (Stage::FRAGMENT, shaders::WHITE_FRAG)];
    let canvas =
        gpu.styled_canvas(Style { shaders: &stages, specialization: Some(&specialization), ..Style::default() });
    measure_each(&gpu, &canvas, &gpu.vertices(&[Rect(4, 4)]), &[16 * 2 * 3, 16 * 5 * 3], |cmd, slot| {
        cmd.push(canvas.layout, 4, &[2.0_f32, 5.0][slot as usize].to_ne_bytes());
        cmd.draw(0);
    });
}

/// Device addresses in a push constant and in mapped memory, the second into the middle of its buffer.
pub fn device_addresses() {
    let gpu = Gpu::new(&[Feature::DeviceAddresses]);
    let stages = [(Stage::VERTEX, shaders::POINTER_VERT), (Stage::FRAGMENT, shaders::WHITE_FRAG)];
    let canvas = gpu.styled_canvas(Style { shaders: &stages, ..Style::default() });
    let usage = Usage::STORAGE_BUFFER | Usage::SHADER_DEVICE_ADDRESS;
    let rects = gpu.address(&gpu.buffer_of(&RECTS.map(Rect::vertices), usage));
    let links = gpu.address(&gpu.buffer_of(&[rects, rects + Rect::BYTES], usage));
    measure_each(&gpu, &canvas, &gpu.vertices(&RECTS), &[RECTS[0].area(), RECTS[1].area()], |cmd, slot| {
        cmd.push(canvas.layout, 0, &(links + 8 * u64::from(slot)).to_ne_bytes());
        cmd.draw(0);
    });
}

const MASK_SIDE: u32 = 8;
/// The source's rows are longer than the image's.
const MASK_ROW: u32 = 11;
const MASK_LAYERS: vk::ImageSubresourceLayers = vk::ImageSubresourceLayers {
    aspect_mask: vk::ImageAspectFlags::COLOR,
    mip_level: 0,
    base_array_layer: 0,
    layer_count: 1,
};
const MASK_EXTENT: vk::Extent3D = vk::Extent3D { width: MASK_SIDE, height: MASK_SIDE, depth: 1 };

/// Draws through a mask that keeps the pixels on and under the diagonal. `upload` puts its texels into the image.
fn masked(gpu: &Gpu, usage: vk::ImageUsageFlags, upload: impl FnOnce(vk::Image, &[u32])) {
    let format = vk::Format::R8G8B8A8_UNORM;
    let info = vk::ImageCreateInfo::default().format(format).extent(MASK_EXTENT).array_layers(1);
    let (image, _) = gpu.image(info.usage(usage | vk::ImageUsageFlags::SAMPLED), Place::Device);
    gpu.run(|cmd| cmd.to_general(image, ImageLayout::UNDEFINED));
    let texel = |n| if n % MASK_ROW <= n / MASK_ROW { u32::MAX } else { 0 };
    upload(image, &(0..MASK_ROW * (MASK_SIDE - 1) + MASK_SIDE).map(texel).collect::<Vec<_>>());

    let ty = DescriptorType::COMBINED_IMAGE_SAMPLER;
    let set_layout = gpu.set_layout(ty, Default::default());
    let set = gpu.empty_set(set_layout, &[ty]);
    let view = vk::ImageViewCreateInfo::default().image(image).view_type(vk::ImageViewType::TYPE_2D).format(format);
    // SAFETY: the image is bound, and the set not in use.
    unsafe {
        let view = gpu.device.create_image_view(&view.subresource_range(ALL_LAYERS), None);
        let images = [vk::DescriptorImageInfo {
            sampler: gpu.own(gpu.device.create_sampler(&Default::default(), None), ash::Device::destroy_sampler),
            image_view: gpu.own(view, ash::Device::destroy_image_view),
            image_layout: ImageLayout::GENERAL,
        }];
        let write = vk::WriteDescriptorSet::default().dst_set(set).descriptor_type(ty).image_info(&images);
        gpu.device.update_descriptor_sets(&[write], &[]);
    }
    let stages = [(Stage::VERTEX, shaders::RECT_VERT), (Stage::FRAGMENT, shaders::MASK_FRAG)];
    let canvas = gpu.styled_canvas(Style { shaders: &stages, set_layout: Some(set_layout), ..Style::default() });
    measure_each(gpu, &canvas, &gpu.vertices(&[Rect(MASK_SIDE, MASK_SIDE)]), &[8 * 9 / 2], |cmd, _| {
        cmd.bind_set(vk::PipelineBindPoint::GRAPHICS, canvas.layout, set, &[]);
        cmd.draw(0);
    });
}

/// A texture uploaded through a staging buffer.
pub fn texture() {
    let gpu = Gpu::new(&[]);
    masked(&gpu, vk::ImageUsageFlags::TRANSFER_DST, |image, texels| {
        let staging = gpu.buffer_of(texels, Usage::TRANSFER_SRC);
        let region = vk::BufferImageCopy::default()
            .buffer_row_length(MASK_ROW)
            .image_subresource(MASK_LAYERS)
            .image_extent(MASK_EXTENT);
        gpu.run(|cmd| {
            // SAFETY: the region fits both the buffer and the image.
            unsafe {
                gpu.device.cmd_copy_buffer_to_image(cmd.handle, staging.handle, image, ImageLayout::GENERAL, &[region])
            };
            cmd.barrier();
        });
    });
}

/// A texture copied straight from host memory, whose length Vulkan leaves to be worked out.
pub fn host_image_copy() {
    let gpu = Gpu::new(&[Feature::HostImageCopy]);
    masked(&gpu, vk::ImageUsageFlags::HOST_TRANSFER_EXT, |image, texels| {
        let regions = [vk::MemoryToImageCopyEXT::default()
            .host_pointer(texels.as_ptr().cast())
            .memory_row_length(MASK_ROW)
            .image_subresource(MASK_LAYERS)
            .image_extent(MASK_EXTENT)];
        let info = vk::CopyMemoryToImageInfoEXT::default().dst_image(image).dst_image_layout(ImageLayout::GENERAL);
        let api = ext::host_image_copy::Device::new(&gpu.instance, &gpu.device);
        // SAFETY: the texels cover the region.
        unsafe { api.copy_memory_to_image(&info.regions(&regions)) }.unwrap();
    });
}

/// A pipeline linked from four libraries.
pub fn pipeline_libraries() {
    use vk::GraphicsPipelineLibraryFlagsEXT as Part;
    let gpu = Gpu::new(&[Feature::PipelineLibraries, Feature::Extension(khr::pipeline_library::NAME)]);
    let (mut canvas, all) = (gpu.canvas(), Style::default().shaders);
    let parts = [
        (Part::VERTEX_INPUT_INTERFACE, &[][..]),
        (Part::PRE_RASTERIZATION_SHADERS, &all[..1]),
        (Part::FRAGMENT_SHADER, &all[1..]),
        (Part::FRAGMENT_OUTPUT_INTERFACE, &[]),
    ];
    let libraries = parts.map(|(part, shaders)| {
        let part = vk::GraphicsPipelineLibraryCreateInfoEXT::default().flags(part);
        gpu.graphics_pipeline(&canvas, Style { shaders, ..Style::default() }, |info| {
            info.p_next = (&raw const part).cast();
            info.flags = vk::PipelineCreateFlags::LIBRARY_KHR;
        })
    });
    let link = vk::PipelineLibraryCreateInfoKHR::default().libraries(&libraries);
    canvas.pipeline = gpu.graphics_pipeline(&canvas, Style { shaders: &[], ..Style::default() }, |info| {
        *info = vk::GraphicsPipelineCreateInfo {
            p_next: (&raw const link).cast(),
            layout: info.layout,
            ..Default::default()
        };
    });
    measure_each(&gpu, &canvas, &gpu.vertices(&RECTS), &[RECTS[0].area(), RECTS[1].area()], |cmd, slot| cmd.draw(slot));
}
