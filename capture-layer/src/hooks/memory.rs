//! Tells the tracker of host writes about allocations, mappings and what is bound to them.

use ash::vk::{self, Handle};
use driver_calls::linear_layout;
use trace_format::container::Note;
use trace_format::native::{chained, slice};

use super::{after, at, before, created, destroyed, hooks, list};
use crate::call::Call;
use crate::device::{Device, Image, State};
use crate::memory::Content;

hooks! {
    AllocateMemory => |device, call| after(device, call, |state, call| allocated(device, state, call)),
    FreeMemory => |device, call| destroyed(device, call, |state, handle| state.memory.free(handle)),
    MapMemory => |device, call| map(device, call, [call.args[1], call.args[2], call.args[3], call.args[5]]),
    MapMemory2 => |device, call| {
        let info: &vk::MemoryMapInfoKHR = at(call.args[1]);
        map(device, call, [info.memory.as_raw(), info.offset, info.size, call.args[2]])
    },
    UnmapMemory => |device, call| unmap(device, call, call.args[1]),
    UnmapMemory2 => |device, call| unmap(device, call, at::<vk::MemoryUnmapInfoKHR>(call.args[1]).memory.as_raw()),
    FlushMappedMemoryRanges => |device, call| before(device, call, flush),
    InvalidateMappedMemoryRanges => |device, call| {
        device.with(|state| flush(state, call));
        after(device, call, |state, call| state.memory.invalidated(list(call.args[2], call.args[1])))
    },

    CreateBuffer => |device, call| created(device, call, |state, info: &vk::BufferCreateInfo, handle| {
        let wide = chained::<vk::BufferUsageFlags2CreateInfoKHR>(info.p_next).map(|it| it.usage.as_raw() as u32);
        state.memory.buffer_created(handle, info.size, wide.map_or(info.usage, vk::BufferUsageFlags::from_raw));
    }),
    DestroyBuffer => |device, call| destroyed(device, call, |state, handle| state.memory.buffer_destroyed(handle)),
    BindBufferMemory => |device, call| after(device, call, |state, call| state.memory.bind_buffer(call.args[1], call.args[2], call.args[3])),
    BindBufferMemory2 => |device, call| after(device, call, |state, call| {
        for it in list::<vk::BindBufferMemoryInfo>(call.args[2], call.args[1]) {
            state.memory.bind_buffer(it.buffer.as_raw(), it.memory.as_raw(), it.memory_offset);
        }
    }),
    GetBufferDeviceAddress => |device, call| before(device, call, |state, call| {
        state.memory.expose(at::<vk::BufferDeviceAddressInfo>(call.args[1]).buffer.as_raw());
    }),
    CreateDescriptorSetLayout => |device, call| created(device, call, |state, info: &vk::DescriptorSetLayoutCreateInfo, _| {
        slice(info.p_bindings, info.binding_count).iter().for_each(|binding| state.memory.descriptor_declared(binding.descriptor_type));
    }),

    CreateImage => |device, call| after(device, call, |state, call| {
        let (info, handle): (&vk::ImageCreateInfo, u64) = (at(call.args[1]), *at(call.args[3]));
        let vk::ImageCreateInfo { format, mip_levels: levels, array_layers: layers, tiling, usage, flags, .. } = *info;
        state.images.insert(handle, Image { format, layers, tiling, usage, flags });
        if tiling == vk::ImageTiling::LINEAR {
            call.lane().linear_image(&linear_layout(&device.functions, Handle::from_raw(handle), format, levels, layers));
        }
    }),
    DestroyImage => |device, call| destroyed(device, call, |state, handle| {
        state.images.remove(&handle);
        state.memory.image_destroyed(handle);
    }),
    BindImageMemory => |device, call| after(device, call, |state, call| bind_image(device, state, [call.args[1], call.args[2], call.args[3]])),
    BindImageMemory2 => |device, call| after(device, call, |state, call| {
        for it in list::<vk::BindImageMemoryInfo>(call.args[2], call.args[1]) {
            bind_image(device, state, [it.image.as_raw(), it.memory.as_raw(), it.memory_offset]);
        }
    }),
}

unsafe fn allocated(device: &Device, state: &mut State, call: &mut Call) {
    let (info, handle): (&vk::MemoryAllocateInfo, u64) = (at(call.args[1]), *at(call.args[3]));
    let host_pointer =
        chained::<vk::ImportMemoryHostPointerInfoEXT>(info.p_next).filter(|it| !it.handle_type.is_empty());
    let from_descriptor =
        chained::<vk::ImportMemoryFdInfoKHR>(info.p_next).is_some_and(|it| !it.handle_type.is_empty());
    let address = host_pointer.map(|it| it.p_host_pointer as usize);
    state.memory.allocate(handle, info.allocation_size, info.memory_type_index, from_descriptor, address);
    if from_descriptor {
        let map = || device.functions.map_memory(Handle::from_raw(handle), 0, vk::WHOLE_SIZE, Default::default()).ok();
        match state.memory.is_tracked(handle).then(map).flatten() {
            Some(address) => state.memory.map_for_good(handle, address as usize),
            None => {
                let warning =
                    "the program imported memory that cannot be mapped, so what others wrote to it is missing";
                call.lane().note(&Note::Warning(warning.into()));
            }
        }
    }
}

/// Memory can be mapped only once, so where the layer has done that, the program gets the same mapping.
unsafe fn map(device: &Device, call: &mut Call, [memory, offset, size, out]: [u64; 4]) -> u64 {
    match device.with(|state| state.memory.own_mapping(memory)).flatten() {
        Some(address) => call.record(|_| {
            *(out as *mut usize) = address + offset as usize;
            (0, None)
        }),
        None => after(device, call, |state, call| state.memory.map(memory, offset, size, *at(out), call.lane())),
    }
}

fn unmap(device: &Device, call: &mut Call, memory: u64) -> u64 {
    let is_own = device.with(|state| {
        state.memory.unmap(memory, &state.progress, call.lane());
        state.memory.own_mapping(memory).is_some()
    });
    if is_own == Some(true) { call.record(|_| (0, None)) } else { call.forward() }
}

fn flush(state: &mut State, call: &mut Call) {
    // SAFETY: both commands take a count and that many ranges.
    let ranges = unsafe { list(call.args[2], call.args[1]) };
    state.memory.flush(ranges, &state.progress, call.lane());
}

unsafe fn bind_image(device: &Device, state: &mut State, [handle, memory, offset]: [u64; 3]) {
    use vk::ImageUsageFlags as Usage;
    // The planes of a disjoint image have no one size, and count as bare memory.
    let known = state.images.get(&handle).filter(|image| !image.flags.contains(vk::ImageCreateFlags::DISJOINT));
    let Some(image) = known.filter(|_| state.memory.is_tracked(memory)) else { return };
    let content = match image.tiling {
        vk::ImageTiling::LINEAR => {
            let only_read = Usage::SAMPLED | Usage::TRANSFER_SRC | Usage::INPUT_ATTACHMENT;
            if only_read.contains(image.usage) { Content::Data } else { Content::Exposed }
        }
        _ => Content::Opaque,
    };
    let size = device.functions.get_image_memory_requirements(Handle::from_raw(handle)).size;
    state.memory.bind_image(handle, memory, offset..offset + size, content);
}
