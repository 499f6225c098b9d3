//! Notes which bytes of mappable memory each command is sure to write, and which buffers a shader may write.

use ash::vk::{self, Handle};
use trace_format::api::{Format, Region};
use trace_format::native::slice;

use super::{after, at, hooks, list};
use crate::call::Call;
use crate::device::State;

/// Beyond this many rows a write is not followed, and its buffer counts as one that a shader may write.
const MAX_ROWS: u64 = 1 << 16;

/// Both generations of `VkBufferImageCopy` have these fields.
macro_rules! image_regions {
    ($regions:expr) => {
        $regions.iter().map(|it| {
            let (extent, part) = (it.image_extent, it.image_subresource);
            let (row_length, image_height) = (it.buffer_row_length, it.buffer_image_height);
            let extent = [extent.width, extent.height, extent.depth];
            (
                it.buffer_offset,
                part.base_array_layer,
                Region { aspect: part.aspect_mask, extent, layers: part.layer_count, row_length, image_height },
            )
        })
    };
}

hooks! {
    CmdCopyBuffer => |device, call| after(device, call, |state, call| {
        list::<vk::BufferCopy>(call.args[4], call.args[3]).iter().for_each(|it| write(state, call, call.args[2], it.dst_offset, it.size));
    }),
    CmdCopyBuffer2 => |device, call| after(device, call, |state, call| {
        let info: &vk::CopyBufferInfo2 = at(call.args[1]);
        slice(info.p_regions, info.region_count).iter().for_each(|it| write(state, call, info.dst_buffer.as_raw(), it.dst_offset, it.size));
    }),
    CmdFillBuffer | CmdUpdateBuffer => |device, call| after(device, call, |state, call| {
        write(state, call, call.args[1], call.args[2], call.args[3]);
    }),
    CmdWriteBufferMarkerAMD | CmdWriteBufferMarker2AMD => |device, call| after(device, call, |state, call| {
        write(state, call, call.args[2], call.args[3], 4);
    }),
    CmdCopyImageToBuffer => |device, call| after(device, call, |state, call| {
        from_image(state, call, call.args[1], call.args[3], image_regions!(list::<vk::BufferImageCopy>(call.args[5], call.args[4])));
    }),
    CmdCopyImageToBuffer2 => |device, call| after(device, call, |state, call| {
        let info: &vk::CopyImageToBufferInfo2 = at(call.args[1]);
        let regions = image_regions!(slice(info.p_regions, info.region_count));
        from_image(state, call, info.src_image.as_raw(), info.dst_buffer.as_raw(), regions);
    }),
    CmdBindTransformFeedbackBuffersEXT | CmdEndTransformFeedbackEXT => |device, call| after(device, call, |state, call| {
        list::<u64>(call.args[3], call.args[2]).iter().for_each(|buffer| state.memory.expose(*buffer));
    }),
}

fn write(state: &mut State, call: &Call, buffer: u64, offset: u64, len: u64) {
    if let Some((write, commands)) =
        state.memory.locate(buffer, offset, len).zip(state.command_buffers.get_mut(&call.args[0]))
    {
        commands.writes.push(write);
    }
}

/// `count` writes of `len` bytes, `pitch` apart.
pub fn rows(state: &mut State, call: &Call, buffer: u64, offset: u64, len: u64, pitch: u64, count: u64) {
    match count {
        _ if state.memory.locate(buffer, offset, len).is_none() => {}
        _ if pitch == len => write(state, call, buffer, offset, len.saturating_mul(count)),
        0..=MAX_ROWS => {
            (0..count).for_each(|row| write(state, call, buffer, offset.saturating_add(row.saturating_mul(pitch)), len))
        }
        _ => state.memory.expose(buffer),
    }
}

fn from_image(
    state: &mut State,
    call: &Call,
    image: u64,
    buffer: u64,
    regions: impl Iterator<Item = (u64, u32, Region)>,
) {
    let known = state.images.get(&image).and_then(|it| Some((Format::of(it.format.as_raw() as u32)?, it.layers)));
    // The layer does not know a swapchain image's format.
    let Some((format, all_layers)) = known else { return state.memory.expose(buffer) };
    for (offset, first_layer, region) in regions {
        let [width, height, depth] = region.extent;
        let slices = region.layers.min(all_layers.saturating_sub(first_layer)).saturating_mul(depth);
        let row = |width| format.span(Region { extent: [width, 1, 1], layers: 1, ..region });
        let (len, pitch) = (row(width), row(region.row_length.max(width)));
        let row_count = |height: u32| u64::from(height.div_ceil(format.block[1].into()));
        for slice in 0..u64::from(slices) {
            let start = offset + slice * pitch * row_count(region.image_height.max(height));
            rows(state, call, buffer, start, len, pitch, row_count(height));
        }
    }
}
