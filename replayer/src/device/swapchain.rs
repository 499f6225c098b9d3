//! Stands in for a swapchain with ordinary images, so that no display is needed and image indices are the captured ones.

use ash::vk::{self, Handle};
use capabilities::MAX_IMAGES;
use rustc_hash::FxHashMap;
use trace_format::View;
use trace_format::api::handle;

use super::screenshot::{Camera, Frame};
use super::{Device, Step, hooks};
use crate::stop::{Result, bad_trace};

hooks! {
    CreateSwapchainKHR => |device, step| create(device, step.args.args().field("pCreateInfo"), step.args.args().field("pSwapchain")),
    CreateSharedSwapchainsKHR => |device, step| create(device, step.args.args().field("pCreateInfos"), step.args.args().field("pSwapchains")),
    GetSwapchainImagesKHR => |device, step| images(device, step),
    DestroySwapchainKHR => |device, step| {
        device.settle(|_| Ok(true))?;
        for (raw, image, memory) in device.swapchains.live.remove(&step.word(1)).into_iter().flat_map(|it| it.images) {
            device.handles.remove(handle::Image, raw);
            device.functions.destroy_image(image, None);
            device.functions.free_memory(memory, None);
        }
        Ok(())
    },
    // A program may take an acquisition's fence for a sign that the image's last frame is done.
    AcquireNextImageKHR => |device, step| if step.word(4) != 0 { device.settle(|_| Ok(true)) } else { Ok(()) },
    AcquireNextImage2KHR => |device, step| {
        if step.args.args().field("pAcquireInfo").field("fence").bool() { device.settle(|_| Ok(true)) } else { Ok(()) }
    },
    WaitForPresentKHR | WaitForPresent2KHR => |device, step| if step.call.result == Some(0) { device.settle(|_| Ok(true)) } else { Ok(()) },
    QueuePresentKHR => |device, step| present(device, step),
}

struct Swapchain {
    info: vk::ImageCreateInfo<'static>,
    /// By index: the captured handle, the image and its memory.
    images: Vec<(u64, vk::Image, vk::DeviceMemory)>,
}

/// By captured handle.
#[derive(Default)]
pub struct Swapchains {
    live: FxHashMap<u64, Swapchain>,
    pub camera: Camera,
}

impl Swapchains {
    pub unsafe fn destroy(&mut self, functions: &ash::Device) {
        self.camera.destroy(functions);
    }
}

fn create(device: &mut Device, infos: View, handles: View) -> Result {
    for (info, raw) in infos.items().zip(handles.items()) {
        let [width, height] = ["width", "height"].map(|axis| info.field("imageExtent").field(axis).u32());
        let is_mutable = info.field("flags").u32() & vk::SwapchainCreateFlagsKHR::MUTABLE_FORMAT.as_raw() != 0;
        let info = vk::ImageCreateInfo::default()
            .flags(if is_mutable {
                vk::ImageCreateFlags::MUTABLE_FORMAT | vk::ImageCreateFlags::EXTENDED_USAGE
            } else {
                Default::default()
            })
            .image_type(vk::ImageType::TYPE_2D)
            .format(vk::Format::from_raw(info.field("imageFormat").u32() as i32))
            .extent(vk::Extent3D { width, height, depth: 1 })
            .mip_levels(1)
            .array_layers(info.field("imageArrayLayers").u32())
            .samples(vk::SampleCountFlags::TYPE_1)
            .usage(vk::ImageUsageFlags::from_raw(info.field("imageUsage").u32()) | vk::ImageUsageFlags::TRANSFER_SRC)
            .sharing_mode(vk::SharingMode::from_raw(info.field("imageSharingMode").u32() as i32));
        device.swapchains.live.insert(raw.u64(), Swapchain { info, images: Vec::new() });
    }
    Ok(())
}

unsafe fn images(device: &mut Device, step: &mut Step) -> Result {
    let swapchain =
        device.swapchains.live.get_mut(&step.word(1)).ok_or_else(|| bad_trace("its swapchain does not exist"))?;
    let families = device.families.all();
    let info = match swapchain.info.sharing_mode {
        vk::SharingMode::CONCURRENT if families.len() > 1 => swapchain.info.queue_family_indices(&families),
        _ => swapchain.info.sharing_mode(vk::SharingMode::EXCLUSIVE),
    };
    for raw in
        step.args.args().field("pSwapchainImages").items().take(MAX_IMAGES).skip(swapchain.images.len()).map(View::u64)
    {
        let image = device.functions.create_image(&info, None)?;
        let needs = device.functions.get_image_memory_requirements(image);
        let block = device.memory.allocator.allocate(
            &device.functions,
            needs.size,
            needs.memory_type_bits,
            vk::MemoryPropertyFlags::DEVICE_LOCAL,
        )?;
        device.functions.bind_image_memory(image, block.memory, 0)?;
        device.handles.insert(handle::Image, raw, image.as_raw());
        swapchain.images.push((raw, image, block.memory));
    }
    Ok(())
}

/// Without screenshots there is nothing to do: the semaphores are put right when they are next used.
unsafe fn present(device: &mut Device, step: &mut Step) -> Result {
    if step.args.chained_structs().any(|it| it.name.starts_with("VkSwapchainPresentFenceInfo")) {
        device.settle(|_| Ok(true))?;
    }
    let Some(folder) = &device.host.options.screenshots else { return Ok(()) };
    let queue = device.handles.get(handle::Queue, step.word(0)).ok_or_else(|| bad_trace("its queue does not exist"))?;
    let info = step.args.args().field("pPresentInfo");
    let waits: Vec<_> = info
        .field("pWaitSemaphores")
        .items()
        .filter_map(|it| device.handles.get(handle::Semaphore, it.u64()))
        .collect();
    for (nth, (raw, index)) in info.field("pSwapchains").items().zip(info.field("pImageIndices").items()).enumerate() {
        let found = device
            .swapchains
            .live
            .get(&raw.u64())
            .and_then(|it| Some((it.info, it.images.get(index.u32() as usize)?.1)));
        let Some((info, image)) = found else { continue };
        let suffix = if nth == 0 { String::new() } else { format!("-{nth}") };
        let path = std::path::Path::new(folder).join(format!("frame-{:06}{suffix}.png", step.call.frame));
        let waits = device.consume(waits.iter().copied());
        device.screenshot(
            Handle::from_raw(queue),
            &waits,
            Frame { image, format: info.format, extent: info.extent },
            &path,
        )?;
    }
    Ok(())
}
