//! How many bytes a region of an image takes in a buffer.

use ash::vk::ImageAspectFlags as Aspect;

use super::FORMATS;

/// A `VkFormat`.
#[derive(Debug)]
pub struct Format {
    /// Its value.
    pub value: u32,
    /// Bytes in one block of texels.
    pub bytes: u8,
    /// Texels in one block.
    pub block: [u8; 3],
    /// Bits of depth.
    pub depth_bits: u8,
    /// Bits of stencil.
    pub stencil_bits: u8,
    /// For each plane its own format, and what its width and height are divided by.
    pub planes: &'static [(u32, u8, u8)],
}

/// The part of a copy between an image and linear memory that decides its size.
#[derive(Clone, Copy, Debug)]
pub struct Region {
    /// `aspectMask`.
    pub aspect: Aspect,
    /// `imageExtent`.
    pub extent: [u32; 3],
    /// `layerCount`.
    pub layers: u32,
    /// Texels in a row of the memory, or 0 for tightly packed.
    pub row_length: u32,
    /// Rows in a slice of the memory, or 0 for tightly packed.
    pub image_height: u32,
}

impl Format {
    /// The format with this value.
    pub fn of(value: u32) -> Option<&'static Format> {
        FORMATS.binary_search_by_key(&value, |format| format.value).ok().map(|index| &FORMATS[index])
    }

    /// The plane that `aspect` names, if any.
    pub fn plane(&self, aspect: Aspect) -> Option<(u32, u8, u8)> {
        let index = [Aspect::PLANE_0, Aspect::PLANE_1, Aspect::PLANE_2].iter().position(|plane| *plane == aspect)?;
        self.planes.get(index).copied()
    }

    /// Each aspect that an image of this format has.
    pub fn aspects(&self) -> Vec<Aspect> {
        let planes = [Aspect::PLANE_0, Aspect::PLANE_1, Aspect::PLANE_2].into_iter().take(self.planes.len());
        let others = [(self.depth_bits, Aspect::DEPTH), (self.stencil_bits, Aspect::STENCIL)];
        let all: Vec<_> =
            planes.chain(others.into_iter().filter(|(bits, _)| *bits > 0).map(|(_, aspect)| aspect)).collect();
        if all.is_empty() { vec![Aspect::COLOR] } else { all }
    }

    /// Bytes in one block of this aspect, as a copy packs it.
    pub fn block_bytes(&self, aspect: Aspect) -> u64 {
        match aspect {
            Aspect::DEPTH => u64::from(self.depth_bits / 8).next_power_of_two(),
            Aspect::STENCIL => 1,
            _ => self.plane(aspect).and_then(|(format, ..)| Format::of(format)).unwrap_or(self).bytes.into(),
        }
    }

    /// Bytes from the first texel of `region` to the end of its last. Saturates.
    pub fn span(&self, region: Region) -> u64 {
        let blocks = |texels: u32, axis: usize| u64::from(texels.div_ceil(self.block[axis].into()));
        let [width, height, depth] = [0, 1, 2].map(|axis| blocks(region.extent[axis], axis));
        let slices = depth * u64::from(region.layers);
        if width == 0 || height == 0 || slices == 0 {
            return 0;
        }
        let rows_before_last =
            (slices - 1).saturating_mul(blocks(region.image_height, 1).max(height)).saturating_add(height - 1);
        let all = rows_before_last.saturating_mul(blocks(region.row_length, 0).max(width)).saturating_add(width);
        all.saturating_mul(self.block_bytes(region.aspect))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ash::vk;

    fn span(format: vk::Format, aspect: Aspect, extent: [u32; 3], row_length: u32) -> u64 {
        let region = Region { aspect, extent, layers: 1, row_length, image_height: 0 };
        Format::of(format.as_raw() as u32).unwrap().span(region)
    }

    #[test]
    fn spans_follow_blocks_aspects_and_row_length() {
        assert_eq!(span(vk::Format::R8G8B8A8_UNORM, Aspect::COLOR, [3, 2, 1], 0), 24);
        assert_eq!(span(vk::Format::R8G8B8A8_UNORM, Aspect::COLOR, [3, 2, 1], 10), 52);
        assert_eq!(span(vk::Format::BC1_RGB_UNORM_BLOCK, Aspect::COLOR, [5, 4, 1], 0), 16);
        assert_eq!(span(vk::Format::D24_UNORM_S8_UINT, Aspect::DEPTH, [2, 2, 1], 0), 16);
        assert_eq!(span(vk::Format::D24_UNORM_S8_UINT, Aspect::STENCIL, [2, 2, 1], 0), 4);
        assert_eq!(span(vk::Format::G8_B8R8_2PLANE_420_UNORM, Aspect::PLANE_1, [2, 2, 1], 0), 8);
        assert_eq!(span(vk::Format::R8_UNORM, Aspect::COLOR, [0, 2, 1], 0), 0);
    }
}
