//! What an image or a buffer view asks of its format and of the limits.

use ash::vk::{self, FormatFeatureFlags2 as Feature, ImageUsageFlags as Usage};
use trace_format::api::{Enum, FORMATS};

use crate::Offer;

/// For each usage, the format features of which it needs one.
const USAGES: &[(Usage, u64)] = &[
    (Usage::TRANSFER_SRC, Feature::TRANSFER_SRC.as_raw()),
    (Usage::TRANSFER_DST, Feature::TRANSFER_DST.as_raw()),
    (Usage::SAMPLED, Feature::SAMPLED_IMAGE.as_raw()),
    (Usage::STORAGE, Feature::STORAGE_IMAGE.as_raw()),
    (Usage::COLOR_ATTACHMENT, Feature::COLOR_ATTACHMENT.as_raw()),
    (Usage::DEPTH_STENCIL_ATTACHMENT, Feature::DEPTH_STENCIL_ATTACHMENT.as_raw()),
    (Usage::INPUT_ATTACHMENT, Feature::COLOR_ATTACHMENT.as_raw() | Feature::DEPTH_STENCIL_ATTACHMENT.as_raw()),
    (Usage::HOST_TRANSFER_EXT, Feature::HOST_IMAGE_TRANSFER_EXT.as_raw()),
];

/// What decides whether a device can make an image.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "the fields are Vulkan's")]
pub struct ImageKind {
    pub format: vk::Format,
    pub ty: vk::ImageType,
    pub tiling: vk::ImageTiling,
    pub usage: Usage,
    pub flags: vk::ImageCreateFlags,
}

impl ImageKind {
    /// The limit on each of its sides.
    pub(crate) fn side_limit(&self) -> &'static str {
        match self.ty {
            vk::ImageType::TYPE_1D => "maxImageDimension1D",
            vk::ImageType::TYPE_3D => "maxImageDimension3D",
            _ if self.flags.contains(vk::ImageCreateFlags::CUBE_COMPATIBLE) => "maxImageDimensionCube",
            _ => "maxImageDimension2D",
        }
    }

    /// The limits that must each allow its number of samples.
    pub(crate) fn sample_limits(&self) -> impl Iterator<Item = &'static str> + use<> {
        let format = FORMATS.iter().find(|it| i64::from(it.value) == i64::from(self.format.as_raw()));
        let (depth, stencil) = format.map_or((false, false), |it| (it.depth_bits > 0, it.stencil_bits > 0));
        let integer = !depth && !stencil && Enum::label("VkFormat", self.format.as_raw().into()).contains("INT");
        let color = !depth && !stencil && !integer;
        let usage = self.usage;
        [
            (color, Usage::COLOR_ATTACHMENT, "framebufferColorSampleCounts"),
            (integer, Usage::COLOR_ATTACHMENT, "framebufferIntegerColorSampleCounts"),
            (depth, Usage::DEPTH_STENCIL_ATTACHMENT, "framebufferDepthSampleCounts"),
            (stencil, Usage::DEPTH_STENCIL_ATTACHMENT, "framebufferStencilSampleCounts"),
            (color, Usage::SAMPLED, "sampledImageColorSampleCounts"),
            (integer, Usage::SAMPLED, "sampledImageIntegerSampleCounts"),
            (depth, Usage::SAMPLED, "sampledImageDepthSampleCounts"),
            (stencil, Usage::SAMPLED, "sampledImageStencilSampleCounts"),
            (true, Usage::STORAGE, "storageImageSampleCounts"),
        ]
        .into_iter()
        .filter(move |row| row.0 && usage.contains(row.1))
        .map(|row| row.2)
    }
}

impl Offer {
    /// A format's features with this tiling.
    pub(crate) fn tiled(&self, format: vk::Format, tiling: vk::ImageTiling) -> u64 {
        let support = self.format(format.as_raw());
        if tiling == vk::ImageTiling::LINEAR { support.linear } else { support.optimal }
    }

    /// The usages of an image that its format does not allow.
    pub(crate) fn refused_usage(&self, image: &ImageKind) -> Usage {
        let features = self.tiled(image.format, image.tiling);
        // With extended usage, it is enough that the formats of its views allow them.
        if features != 0 && image.flags.contains(vk::ImageCreateFlags::EXTENDED_USAGE) {
            return Usage::empty();
        }
        // Before 1.1, every format that exists can be copied.
        let implied = if features == 0 || self.provides("VK_VERSION_1_1 VK_KHR_maintenance1") { 0 } else { 0xc000 };
        let refused = USAGES.iter().filter(|row| (features | implied) & row.1 == 0);
        refused.fold(Usage::empty(), |all, row| all | row.0) & image.usage
    }
}
