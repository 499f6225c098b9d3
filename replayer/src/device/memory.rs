//! Allocations, buffers and images. The program's allocations are only noted: memory is made when something is bound.

use std::rc::Rc;

use ash::vk::{self, Handle, MemoryPropertyFlags as Flags};
use rustc_hash::FxHashMap;
use trace_format::View;
use trace_format::api::handle;
use trace_format::records::{LinearImage, Subresource};

use super::placement::{Allocation, Allocator, Kind, Request, Rows};
use super::{Device, Step, hooks};
use crate::stop::{Result, bad_trace};

/// No device addresses more bytes, and below this no sum of offsets and sizes overflows.
const MAX_ALLOCATION: u64 = 1 << 48;

hooks! {
    AllocateMemory => |device, step| {
        let (args, memory) = (step.args.args(), &mut device.memory);
        let info = args.field("pAllocateInfo");
        let mut flags = memory.captured_types.get(info.field("memoryTypeIndex").u32() as usize).copied().unwrap_or_default();
        if step.args.chained_structs().any(|it| it.name == "VkImportMemoryHostPointerInfoEXT") {
            flags |= Flags::HOST_VISIBLE;
        }
        let size = info.field("allocationSize").u64();
        if size > MAX_ALLOCATION {
            return Err(bad_trace(format!("it allocates {size} bytes, which no device has")));
        }
        memory.allocations.insert(args.field("pMemory").u64(), Allocation::new(size, flags));
        Ok(())
    },
    FreeMemory => |device, step| {
        // Freeing null does nothing, and here null stands for a swapchain's memory.
        if step.word(1) == 0 {
            return Ok(());
        }
        device.handles.remove(handle::DeviceMemory, step.word(1));
        device.memory.allocations.remove(&step.word(1)).into_iter().for_each(|allocation| allocation.free(&device.functions));
        Ok(())
    },
    CreateBuffer => |device, step| {
        let raw = step.args.args().field("pBuffer").u64();
        device.link(step)?;
        let info: &mut vk::BufferCreateInfo = step.native(1)?;
        info.flags &= !vk::BufferCreateFlags::DEVICE_ADDRESS_CAPTURE_REPLAY;
        device.families.share(&mut info.sharing_mode, &mut info.queue_family_index_count, info.p_queue_family_indices);
        device.memory.buffers.insert(raw, Buffer { size: info.size, bound: Vec::new() });
        device.invoke(step)
    },
    DestroyBuffer => |device, step| {
        let raw = step.word(1);
        device.pass(step)?;
        let bound = device.memory.buffers.remove(&raw).map(|buffer| buffer.bound);
        device.memory.release(&device.functions, bound.unwrap_or_default());
        Ok(())
    },
    CreateImage => |device, step| {
        let raw = step.args.args().field("pImage").u64();
        device.link(step)?;
        let info: &mut vk::ImageCreateInfo = step.native(1)?;
        device.families.share(&mut info.sharing_mode, &mut info.queue_family_index_count, info.p_queue_family_indices);
        let is_linear = info.tiling == vk::ImageTiling::LINEAR;
        let linear = is_linear.then_some((info.format, info.mip_levels, info.array_layers));
        device.memory.images.insert(raw, Image { linear, is_deep: info.extent.depth > 1, rows: None, bound: Vec::new() });
        device.invoke(step)
    },
    DestroyImage => |device, step| {
        let raw = step.word(1);
        device.pass(step)?;
        let bound = device.memory.images.remove(&raw).map(|image| image.bound);
        device.memory.release(&device.functions, bound.unwrap_or_default());
        Ok(())
    },
    BindBufferMemory => |device, step| bind_buffer(device, step.args.args()),
    BindBufferMemory2 => |device, step| step.args.args().field("pBindInfos").items().try_for_each(|info| bind_buffer(device, info)),
    BindAccelerationStructureMemoryNV | BindVideoSessionMemoryKHR | BindTensorMemoryARM | BindDataGraphPipelineSessionMemoryARM
        => |device, step| {
        step.args.handles().iter().filter(|it| it.kind == handle::DeviceMemory).try_for_each(|it| device.use_mirror(it.raw, u32::MAX))?;
        device.pass(step)
    },
    BindImageMemory => |device, step| bind_image(device, step.args.args()),
    BindImageMemory2 => |device, step| step.args.args().field("pBindInfos").items().try_for_each(|info| bind_image(device, info)),
}

/// A captured memory and offset, and the id under which a resource has its place there.
type Binding = (u64, u64, u64);

struct Buffer {
    size: u64,
    bound: Vec<Binding>,
}

struct Image {
    /// If it is linear: its format, levels and layers.
    linear: Option<(vk::Format, u32, u32)>,
    is_deep: bool,
    rows: Option<Rc<Rows>>,
    bound: Vec<Binding>,
}

/// By captured handles.
pub struct Memory {
    pub allocator: Allocator,
    captured_types: Vec<Flags>,
    pub allocations: FxHashMap<u64, Allocation>,
    buffers: FxHashMap<u64, Buffer>,
    images: FxHashMap<u64, Image>,
    bindings: u64,
}

impl Memory {
    pub fn new(allocator: Allocator, captured_types: &[u32]) -> Memory {
        let mut allocations = FxHashMap::default();
        // What an image is bound to that takes a swapchain's memory.
        allocations.insert(0, Allocation::new(0, Flags::DEVICE_LOCAL));
        let captured_types = captured_types.iter().copied().map(Flags::from_raw).collect();
        Memory {
            allocator,
            captured_types,
            allocations,
            buffers: FxHashMap::default(),
            images: FxHashMap::default(),
            bindings: 0,
        }
    }

    pub fn buffer_size(&self, buffer: u64) -> u64 {
        self.buffers.get(&buffer).map_or(0, |it| it.size)
    }

    unsafe fn place(
        &mut self,
        functions: &ash::Device,
        memory: u64,
        request: Request,
    ) -> Result<(Binding, (vk::DeviceMemory, u64))> {
        let allocation = self.allocations.get_mut(&memory).filter(|allocation| request.offset <= allocation.size);
        let allocation = allocation.ok_or_else(|| bad_trace("it binds memory that does not exist"))?;
        self.bindings += 1;
        Ok((
            (memory, request.offset, self.bindings),
            allocation.place(functions, &self.allocator, self.bindings, request)?,
        ))
    }

    unsafe fn release(&mut self, functions: &ash::Device, bound: Vec<Binding>) {
        for (memory, offset, id) in bound {
            self.allocations.entry(memory).and_modify(|allocation| allocation.release(functions, offset, id));
        }
    }

    pub unsafe fn destroy(&mut self, functions: &ash::Device) {
        self.allocations.drain().for_each(|(_, allocation)| allocation.free(functions));
    }
}

fn existing<H: Handle>(device: &Device, kind: u8, raw: u64) -> Result<H> {
    device.handles.get(kind, raw).map(H::from_raw).ok_or_else(|| bad_trace("it binds a resource that does not exist"))
}

unsafe fn bind_buffer(device: &mut Device, info: View) -> Result {
    let raw = info.field("buffer").u64();
    let buffer = existing(device, handle::Buffer, raw)?;
    let (needs, kind) =
        (device.functions.get_buffer_memory_requirements(buffer), Kind::Plain(device.memory.buffer_size(raw)));
    let request = Request { offset: info.field("memoryOffset").u64(), needs, kind };
    let (binding, (memory, offset)) = device.memory.place(&device.functions, info.field("memory").u64(), request)?;
    device.memory.buffers.entry(raw).and_modify(|it| it.bound.push(binding));
    Ok(device.functions.bind_buffer_memory(buffer, memory, offset)?)
}

unsafe fn bind_image(device: &mut Device, info: View) -> Result {
    let (raw, functions) = (info.field("image").u64(), &device.functions);
    let image = existing(device, handle::Image, raw)?;
    let plane = info
        .chained("VkBindImagePlaneMemoryInfo")
        .present()
        .map(|it| vk::ImageAspectFlags::from_raw(it.field("planeAspect").u32()));
    let needs = match plane {
        None => functions.get_image_memory_requirements(image),
        Some(plane) => {
            let (mut which, mut needs) = (
                vk::ImagePlaneMemoryRequirementsInfo::default().plane_aspect(plane),
                vk::MemoryRequirements2::default(),
            );
            functions.get_image_memory_requirements2(
                &vk::ImageMemoryRequirementsInfo2::default().image(image).push_next(&mut which),
                &mut needs,
            );
            needs.memory_requirements
        }
    };
    let rows = device.memory.images.get(&raw).and_then(|it| it.rows.as_ref());
    let kind = match rows.map(|rows| {
        rows.iter().filter(|it| plane.is_none_or(|plane| it.0.aspect == plane.as_raw())).copied().collect::<Rows>()
    }) {
        Some(rows) if rows.iter().all(|(from, to)| from == to) => Kind::Plain(needs.size),
        Some(rows) => Kind::Linear(Rc::new(rows)),
        None => Kind::Opaque,
    };
    let request = Request { offset: info.field("memoryOffset").u64(), needs, kind };
    let (binding, (memory, offset)) = device.memory.place(functions, info.field("memory").u64(), request)?;
    device.memory.images.entry(raw).and_modify(|it| it.bound.push(binding));
    let Some(plane) = plane else { return Ok(functions.bind_image_memory(image, memory, offset)?) };
    let mut which = vk::BindImagePlaneMemoryInfo::default().plane_aspect(plane);
    Ok(functions.bind_image_memory2(&[vk::BindImageMemoryInfo::default()
        .image(image)
        .memory(memory)
        .memory_offset(offset)
        .push_next(&mut which)])?)
}

impl Device {
    pub fn has_memory(&self, raw: u64) -> bool {
        raw != 0 && self.memory.allocations.contains_key(&raw)
    }

    /// Pairs the captured layout of a linear image that was just created with the one that it has here.
    pub fn linear_image(&mut self, captured: &LinearImage) {
        let found = self.memory.images.get_mut(&captured.image).zip(self.handles.get(handle::Image, captured.image));
        let Some((image @ &mut Image { linear: Some((format, levels, layers)), rows: None, .. }, handle)) = found
        else {
            return;
        };
        // The captured list says how long this one may be, so that a trace cannot ask for billions.
        if u64::from(levels) * u64::from(layers.max(1)) > captured.subresources.len() as u64 {
            return;
        }
        // SAFETY: the image is alive, and was made linear with these numbers.
        let here =
            unsafe { driver_calls::linear_layout(&self.functions, Handle::from_raw(handle), format, levels, layers) };
        // The pitch of slices is undefined where there is only one.
        let flat =
            |it: &Subresource| Subresource { depth_pitch: if image.is_deep { it.depth_pitch } else { 0 }, ..*it };
        image.rows =
            Some(Rc::new(captured.subresources.iter().map(flat).zip(here.subresources.iter().map(flat)).collect()));
    }

    /// Makes a captured allocation's handle stand for its mirror, for a binding that keeps its captured offset.
    unsafe fn use_mirror(&mut self, raw: u64, allowed: u32) -> Result {
        if let Some(allocation) = self.memory.allocations.get_mut(&raw) {
            let mirror = allocation.mirror(&self.functions, &self.memory.allocator, allowed)?;
            if self.handles.get(handle::DeviceMemory, raw).is_none() {
                self.handles.insert(handle::DeviceMemory, raw, mirror.memory.as_raw());
            }
        }
        Ok(())
    }

    /// Prepares the allocations that a sparse binding names.
    pub(super) unsafe fn mirror_sparse_memory(&mut self, step: &mut Step) -> Result {
        for batch in step.args.args().field("pBindInfo").items() {
            for resource in
                ["pBufferBinds", "pImageOpaqueBinds", "pImageBinds"].iter().flat_map(|list| batch.field(list).items())
            {
                let needs = match resource.field("buffer").present() {
                    Some(buffer) => {
                        self.functions.get_buffer_memory_requirements(existing(self, handle::Buffer, buffer.u64())?)
                    }
                    None => self.functions.get_image_memory_requirements(existing(
                        self,
                        handle::Image,
                        resource.field("image").u64(),
                    )?),
                };
                for raw in
                    resource.field("pBinds").items().map(|bind| bind.field("memory").u64()).filter(|raw| *raw != 0)
                {
                    self.use_mirror(raw, needs.memory_type_bits)?;
                }
            }
        }
        Ok(())
    }
}
