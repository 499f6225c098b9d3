//! Writes a presented image as a PNG file.

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;

use ash::vk::{self, AccessFlags as Access, Format, MemoryPropertyFlags as Flags, PipelineStageFlags as Stage};
use driver_calls::snapshot::Spares;

use super::Device;
use crate::channel::Message;
use crate::stop::{Result, unsupported};

/// An image in the general layout.
pub struct Frame {
    pub image: vk::Image,
    pub format: Format,
    pub extent: vk::Extent3D,
}

/// The command buffers that copy frames.
pub struct Camera(Spares);

impl Default for Camera {
    fn default() -> Camera {
        Camera(Spares::new(None))
    }
}

impl Camera {
    pub unsafe fn destroy(&mut self, functions: &ash::Device) {
        self.0.destroy(functions);
    }
}

/// Bytes in a texel, and the shift and width of red, green and blue in it.
fn channels(format: Format) -> Option<(usize, [(u32, u32); 3])> {
    Some(match format {
        Format::R8G8B8A8_UNORM
        | Format::R8G8B8A8_SRGB
        | Format::A8B8G8R8_UNORM_PACK32
        | Format::A8B8G8R8_SRGB_PACK32 => (4, [(0, 8), (8, 8), (16, 8)]),
        Format::B8G8R8A8_UNORM | Format::B8G8R8A8_SRGB => (4, [(16, 8), (8, 8), (0, 8)]),
        Format::A2B10G10R10_UNORM_PACK32 => (4, [(0, 10), (10, 10), (20, 10)]),
        Format::A2R10G10B10_UNORM_PACK32 => (4, [(20, 10), (10, 10), (0, 10)]),
        Format::R5G6B5_UNORM_PACK16 => (2, [(11, 5), (5, 6), (0, 5)]),
        Format::B5G6R5_UNORM_PACK16 => (2, [(0, 5), (5, 6), (11, 5)]),
        Format::R16G16B16A16_UNORM => (8, [(0, 16), (16, 16), (32, 16)]),
        _ => return None,
    })
}

/// A window shows no alpha, so the picture has none.
fn to_rgb(texels: &[u8], size: usize, channels: [(u32, u32); 3]) -> Vec<u8> {
    let rgb = |texel: &[u8]| {
        let bits = texel.iter().rev().fold(0, |bits, byte| bits << 8 | u64::from(*byte));
        channels.map(|(shift, width)| ((bits >> shift) % (1 << width) * 255 / ((1 << width) - 1)) as u8)
    };
    texels.chunks_exact(size).flat_map(rgb).collect()
}

fn write_png(path: &Path, extent: vk::Extent3D, rgb: &[u8]) -> std::result::Result<(), png::EncodingError> {
    let mut encoder = png::Encoder::new(BufWriter::new(File::create(path)?), extent.width, extent.height);
    encoder.set_color(png::ColorType::Rgb);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(rgb)?;
    writer.finish()
}

impl Device {
    pub(super) unsafe fn screenshot(&mut self, queue: vk::Queue, waits: &[u64], frame: Frame, path: &Path) -> Result {
        let Some((texel, channels)) = channels(frame.format) else {
            self.host.outlet.note(format!("frames of the format {:?} have no screenshots", frame.format));
            return self.bare_submit(queue, waits, &[], &[]);
        };
        let (functions, family) = (self.functions.clone(), self.families.of_queue(queue));
        let size = (u64::from(frame.extent.width) * u64::from(frame.extent.height)).saturating_mul(texel as u64);
        let buffer = functions.create_buffer(
            &vk::BufferCreateInfo::default().size(size).usage(vk::BufferUsageFlags::TRANSFER_DST),
            None,
        )?;
        let needs = functions.get_buffer_memory_requirements(buffer);
        let block = self.memory.allocator.allocate(
            &functions,
            needs.size,
            needs.memory_type_bits,
            Flags::HOST_VISIBLE | Flags::HOST_CACHED,
        )?;
        functions.bind_buffer_memory(buffer, block.memory, 0)?;

        let commands = self.swapchains.camera.0.begin(&functions, family)?;
        let barrier = |from, to, (written, read)| {
            let memory = vk::MemoryBarrier::default().src_access_mask(written).dst_access_mask(read);
            functions.cmd_pipeline_barrier(commands, from, to, Default::default(), &[memory], &[], &[]);
        };
        let first_layer = vk::ImageSubresourceLayers::default().aspect_mask(vk::ImageAspectFlags::COLOR).layer_count(1);
        let region = vk::BufferImageCopy::default().image_subresource(first_layer).image_extent(frame.extent);
        barrier(Stage::ALL_COMMANDS, Stage::TRANSFER, (Access::MEMORY_WRITE, Access::TRANSFER_READ));
        functions.cmd_copy_image_to_buffer(commands, frame.image, vk::ImageLayout::GENERAL, buffer, &[region]);
        barrier(Stage::TRANSFER, Stage::HOST, (Access::TRANSFER_WRITE, Access::HOST_READ));
        functions.end_command_buffer(commands)?;
        self.bare_submit(queue, waits, &[commands], &[])?;
        let fence = self.swapchains.camera.0.fence(&functions)?;
        functions.queue_submit(queue, &[], fence)?;
        functions.wait_for_fences(&[fence], true, u64::MAX)?;
        self.swapchains.camera.0.give_back(family, [commands].into_iter(), Some(fence));

        let rgb = to_rgb(block.bytes(0, size as usize), texel, channels);
        functions.destroy_buffer(buffer, None);
        functions.free_memory(block.memory, None);
        write_png(path, frame.extent, &rgb).map_err(|error| {
            let message = format!("cannot write {}: {error}", path.display());
            self.host.outlet.send(Message::Usage(message.clone()));
            unsupported(message)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packed_and_swapped_formats_become_rgb() {
        let convert = |format, texels: &[u8]| channels(format).map(|(size, channels)| to_rgb(texels, size, channels));
        assert_eq!(convert(Format::B8G8R8A8_SRGB, &[1, 2, 3, 4]), Some(vec![3, 2, 1]));
        assert_eq!(convert(Format::R5G6B5_UNORM_PACK16, &0xf81fu16.to_le_bytes()), Some(vec![255, 0, 255]));
        assert_eq!(convert(Format::R32_SFLOAT, &[0; 4]), None);
    }
}
