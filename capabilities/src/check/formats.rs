//! Rules for what is done with each format.

use ash::vk::{self, FormatFeatureFlags2 as Feature};
use rustc_hash::{FxHashMap, FxHashSet};
use trace_format::View;
use trace_format::api::{Enum, FORMATS};

use super::findings::Findings;
use super::walk::Walker;
use crate::ImageKind;
use crate::profile::bit_names;

const LINEAR: u64 = Feature::SAMPLED_IMAGE_FILTER_LINEAR.as_raw();
const BLITS: u64 = Feature::BLIT_SRC.as_raw() | Feature::BLIT_DST.as_raw() | LINEAR;

/// The objects whose formats rule out something that a later call may ask for, by handle.
#[derive(Default)]
pub struct Limited {
    /// The features and format of each image that cannot be in every kind of blit.
    images: FxHashMap<u64, (u64, i64)>,
    /// The format of each view that cannot be filtered.
    views: FxHashMap<u64, i64>,
    /// The samplers that filter, and do not compare.
    filters: FxHashSet<u64>,
    /// For each render pass, the formats that cannot be blended, by subpass and color attachment.
    passes: FxHashMap<u64, FxHashMap<(u64, usize), i64>>,
}

fn usage(walker: &mut Walker, image: &ImageKind) {
    let format = image.format.as_raw().into();
    let tiling = if image.tiling == vk::ImageTiling::LINEAR { "linear " } else { "" };
    let refused = walker.found.offer.refused_usage(image).as_raw();
    if walker.found.offer.tiled(image.format, image.tiling) == 0 {
        walker.found.format(format, format_args!("in {tiling}images"));
    } else if let Some(usages) = Enum::named("VkImageUsageFlagBits") {
        for name in bit_names(usages, refused.into()) {
            walker.found.format(format, format_args!("in {tiling}images with {name}"));
        }
    }
}

pub fn image(walker: &mut Walker, args: View) {
    let info = args.field("pCreateInfo");
    let number = |name| info.field(name).u32();
    let mut image = ImageKind {
        format: vk::Format::from_raw(number("format") as i32),
        ty: vk::ImageType::from_raw(number("imageType") as i32),
        tiling: vk::ImageTiling::from_raw(number("tiling") as i32),
        usage: vk::ImageUsageFlags::from_raw(number("usage")),
        flags: vk::ImageCreateFlags::from_raw(number("flags")),
    };
    if !walker.found.offer.has("hostImageCopy") {
        image.usage &= !vk::ImageUsageFlags::HOST_TRANSFER_EXT;
    }
    usage(walker, &image);
    let found = &mut walker.found;
    let side = info.field("extent").fields().map(|(_, side)| side.u32()).max().unwrap_or(0);
    found.at_most(image.side_limit(), 0, side.into(), "the side of an image");
    found.at_most("maxImageArrayLayers", 0, number("arrayLayers").into(), "an image's number of layers");
    image.sample_limits().for_each(|limit| found.samples(limit, number("samples").into()));
    if image.flags.contains(vk::ImageCreateFlags::SPARSE_RESIDENCY) {
        let is_3d = image.ty == vk::ImageType::TYPE_3D;
        found.need(if is_3d { "sparseResidencyImage3D" } else { "sparseResidencyImage2D" }, "a partly resident image");
    }
    let (features, handle) = (found.offer.tiled(image.format, image.tiling), args.field("pImage").u64());
    match features {
        _ if features == 0 || features & BLITS == BLITS => walker.limited.images.remove(&handle),
        _ => walker.limited.images.insert(handle, (features, image.format.as_raw().into())),
    };
}

/// A swapchain's images become plain ones.
pub fn swapchain(walker: &mut Walker, info: View) {
    const MUTABLE_FORMAT: u32 = 4;
    let is_mutable = info.field("flags").u32() & MUTABLE_FORMAT != 0;
    let image = ImageKind {
        format: vk::Format::from_raw(info.field("imageFormat").u32() as i32),
        ty: vk::ImageType::TYPE_2D,
        tiling: vk::ImageTiling::OPTIMAL,
        usage: vk::ImageUsageFlags::from_raw(info.field("imageUsage").u32()),
        flags: if is_mutable { vk::ImageCreateFlags::EXTENDED_USAGE } else { vk::ImageCreateFlags::empty() },
    };
    usage(walker, &image);
}

pub fn blit(walker: &mut Walker, args: View) {
    let filter = if args.field("filter").u32() == 1 { LINEAR } else { 0 };
    for (end, needed, purpose) in [
        ("srcImage", Feature::BLIT_SRC.as_raw(), "as a blit's source"),
        ("srcImage", filter, "with linear filtering"),
        ("dstImage", Feature::BLIT_DST.as_raw(), "as a blit's target"),
    ] {
        if let Some(&(features, format)) = walker.limited.images.get(&args.field(end).u64())
            && features & needed != needed
        {
            walker.found.format(format, purpose);
        }
    }
}

/// The features that a format has with either tiling.
fn in_images(walker: &Walker, format: View) -> u64 {
    let support = walker.found.offer.format(format.i64() as i32);
    support.linear | support.optimal
}

/// Whether a format exists in images, and lacks `feature`.
fn exists_without(walker: &Walker, format: View, feature: u64) -> bool {
    let features = in_images(walker, format);
    features != 0 && features & feature == 0
}

fn exists(walker: &mut Walker, format: View) {
    if format.bool() && in_images(walker, format) == 0 {
        walker.found.format(format.i64(), "in images");
    }
}

pub fn image_view(walker: &mut Walker, args: View) {
    let (format, view) = (args.field("pCreateInfo").field("format"), args.field("pView").u64());
    exists(walker, format);
    match exists_without(walker, format, LINEAR) {
        true => walker.limited.views.insert(view, format.i64()),
        false => walker.limited.views.remove(&view),
    };
}

pub fn sampler(walker: &mut Walker, args: View) {
    let (info, sampler) = (args.field("pCreateInfo"), args.field("pSampler").u64());
    let filters = ["magFilter", "minFilter"].iter().any(|name| info.field(name).u32() == 1);
    match filters && !info.field("compareEnable").bool() {
        true => walker.limited.filters.insert(sampler),
        false => walker.limited.filters.remove(&sampler),
    };
}

/// A descriptor that combines a view with a sampler.
pub fn sampled(limited: &Limited, found: &mut Findings, descriptor: View) {
    if let Some(format) = limited.views.get(&descriptor.field("imageView").u64())
        && limited.filters.contains(&descriptor.field("sampler").u64())
    {
        found.format(*format, "with linear filtering");
    }
}

pub fn render_pass(walker: &mut Walker, args: View) {
    let (info, mut unblendable) = (args.field("pCreateInfo"), FxHashMap::default());
    for (subpass, description) in (0..).zip(info.field("pSubpasses").items()) {
        for (index, reference) in description.field("pColorAttachments").items().enumerate() {
            let format = info.field("pAttachments").item(reference.field("attachment").u32() as usize).field("format");
            if exists_without(walker, format, Feature::COLOR_ATTACHMENT_BLEND.as_raw()) {
                unblendable.insert((subpass, index), format.i64());
            }
        }
    }
    walker.limited.passes.insert(args.field("pRenderPass").u64(), unblendable);
}

pub fn blending(walker: &mut Walker, pipeline: View) {
    if walker.dynamic.contains(&(vk::DynamicState::COLOR_BLEND_ENABLE_EXT.as_raw() as u32)) {
        return;
    }
    let formats = pipeline.chained("VkPipelineRenderingCreateInfo").field("pColorAttachmentFormats");
    let states = pipeline.field("pColorBlendState").field("pAttachments").items().enumerate();
    for (index, _) in states.filter(|(_, state)| state.field("blendEnable").bool()) {
        let lacking = match walker.limited.passes.get(&pipeline.field("renderPass").u64()) {
            Some(pass) => pass.get(&(pipeline.field("subpass").u64(), index)).copied(),
            None => Some(formats.item(index))
                .filter(|format| exists_without(walker, *format, Feature::COLOR_ATTACHMENT_BLEND.as_raw()))
                .map(View::i64),
        };
        lacking.into_iter().for_each(|format| walker.found.format(format, "with blending"));
    }
}

pub fn attachment(walker: &mut Walker, description: View) {
    let format = description.field("format");
    let features = in_images(walker, format);
    if features != 0 && features & (Feature::COLOR_ATTACHMENT | Feature::DEPTH_STENCIL_ATTACHMENT).as_raw() == 0 {
        walker.found.format(format.i64(), "as an attachment");
    }
    exists(walker, format);
}

pub fn vertex(walker: &mut Walker, format: View) {
    if walker.found.offer.format(format.i64() as i32).buffer & Feature::VERTEX_BUFFER.as_raw() == 0 {
        walker.found.format(format.i64(), "in vertex buffers");
    }
}

pub fn buffer_view(walker: &mut Walker, info: View) {
    let (format, range, offset) = (info.field("format").i64(), info.field("range").u64(), info.field("offset").u64());
    let found = &mut walker.found;
    let texels = (Feature::UNIFORM_TEXEL_BUFFER | Feature::STORAGE_TEXEL_BUFFER).as_raw();
    if found.offer.format(format as i32).buffer & texels == 0 {
        found.format(format, "in texel buffers");
    }
    let texel = FORMATS.iter().find(|it| i64::from(it.value) == format).map_or(1, |it| u64::from(it.bytes).max(1));
    if range != vk::WHOLE_SIZE {
        found.at_most("maxTexelBufferElements", 0, (range / texel) as f64, "a buffer view's number of texels");
    }
    let is_finer = found.offer.provides("VK_VERSION_1_3 texelBufferAlignment");
    let by_texel = ["uniformTexelBufferOffsetSingleTexelAlignment", "storageTexelBufferOffsetSingleTexelAlignment"];
    if !is_finer {
        found.aligned("minTexelBufferOffsetAlignment", offset, "a buffer view's offset");
    } else if !by_texel.iter().all(|name| found.offer.has(name)) {
        found.aligned("uniformTexelBufferOffsetAlignmentBytes", offset, "a buffer view's offset");
    }
}
