//! What several devices have in common, and how a device's answers are cut down to it.

use std::ffi::c_void;

use ash::vk;
use trace_format::api::{STRUCTS, Struct, Ty};
use trace_format::call::MAX_CHAIN;

use crate::reports::{Bound, Member, Report};
use crate::{FormatSupport, ImageKind, Offer};

/// The replay emulates this one, so a program may use it whatever the other devices have.
const ALWAYS: &str = "VK_KHR_swapchain";

/// Whether a program still works when it is told a worse value. Sizes and periods that it computes with must be true.
fn may_be_narrowed(member: Member) -> bool {
    let name = member.field.name;
    let is_limit = ["max", "min"].iter().any(|start| name.starts_with(start))
        || ["Alignment", "Granularity", "Range", "Bits", "AtomSize", "SpaceSize"].iter().any(|it| name.contains(it));
    !name.ends_with("SubgroupSize") && (is_limit || member.bound == Bound::Bits || member.field.ty == Ty::Bool)
}

impl Offer {
    /// What all of these offer. `None` if there are none.
    pub fn common(offers: impl IntoIterator<Item = Offer>) -> Option<Offer> {
        let described = offers.into_iter().map(|mut offer| {
            offer.forget_undescribed();
            offer
        });
        described.reduce(Offer::meet)
    }

    fn meet(mut self, other: Offer) -> Offer {
        self.version = self.version.min(other.version);
        self.values.insert("apiVersion", vec![self.version.into()]);
        self.extensions.retain(|name, revision| {
            other.extensions.get(name).is_some_and(|theirs| {
                *revision = (*revision).min(*theirs);
                true
            })
        });
        self.formats.retain(|format, ours| {
            let theirs = other.format(*format);
            (ours.linear, ours.optimal) = (ours.linear & theirs.linear, ours.optimal & theirs.optimal);
            ours.buffer &= theirs.buffer;
            *ours != FormatSupport::default()
        });
        let (flags, has_clock) = other.queue_abilities();
        for family in &mut self.families {
            family.flags &= flags;
            family.timestamp_bits *= u32::from(has_clock);
        }
        // A feature that one of them does not mention is off; a limit that it does not mention is the other's.
        let mut features = self.features();
        features.extend(other.features());
        features.retain(|name| !self.has(name) || !other.has(name));
        for (key, theirs) in other.values {
            let ours = self.values.entry(key).or_insert_with(|| theirs.clone());
            Member::keyed(key).into_iter().for_each(|member| member.narrow(ours, &theirs));
        }
        self.values.extend(features.into_iter().map(|name| (name, vec![0])));
        self
    }

    /// The `VkQueueFlags` that some family has, and whether one writes timestamps.
    fn queue_abilities(&self) -> (u32, bool) {
        let basic = (vk::QueueFlags::GRAPHICS | vk::QueueFlags::COMPUTE | vk::QueueFlags::TRANSFER).as_raw();
        let flags = self.families.iter().fold(basic, |all, family| all | family.flags);
        (flags, self.families.is_empty() || self.families.iter().any(|family| family.timestamp_bits > 0))
    }

    /// Whether a program may see this device extension.
    pub fn shows_extension(&self, name: &str) -> bool {
        name == ALWAYS || self.extensions.contains_key(name)
    }

    /// Cuts down one structure of features or properties. Any other is left alone.
    ///
    /// # Safety
    /// `first` points to a writable structure with this name.
    pub unsafe fn restrict(&self, name: &str, first: *mut c_void) {
        let Some(report) = Report::named(name) else { return };
        // SAFETY: the caller's promise.
        let bytes = unsafe { std::slice::from_raw_parts_mut(first.cast::<u8>(), report.layout().size.into()) };
        report.visit(0, &mut |member, base| {
            let mut numbers = member.read(bytes, base);
            match member.key {
                "apiVersion" => numbers[0] = numbers[0].min(self.version.into()),
                key if report.features => numbers[0] = (numbers[0] != 0 && self.has(key)).into(),
                key if may_be_narrowed(member) => member.narrow(&mut numbers, self.numbers(key)),
                _ => return,
            }
            member.write(bytes, base, &numbers);
        });
    }

    /// Cuts down a `VkPhysicalDeviceFeatures2` or `VkPhysicalDeviceProperties2`, with its chain.
    ///
    /// # Safety
    /// `next` is null or starts a writable chain.
    pub unsafe fn restrict_chain(&self, mut next: *mut vk::BaseOutStructure) {
        for _ in 0..MAX_CHAIN {
            // SAFETY: the caller's promise.
            let Some(&vk::BaseOutStructure { s_type, p_next, .. }) = (unsafe { next.as_ref() }) else { return };
            let name = Struct::tagged(s_type.as_raw() as u32).map_or("", |index| STRUCTS[usize::from(index)].name);
            // SAFETY: the structure is what its `sType` says; the two heads hold the 1.0 structure after `pNext`.
            unsafe {
                match name.strip_suffix('2').filter(|basic| Report::named(basic).is_some()) {
                    Some(basic) => self.restrict(basic, next.add(1).cast()),
                    None => self.restrict(name, next.cast()),
                }
            }
            next = p_next;
        }
    }

    /// Cuts down what a device can do with a format.
    pub fn restrict_format(&self, format: vk::Format, answer: &mut vk::FormatProperties) {
        let FormatSupport { linear, optimal, buffer } = self.format(format.as_raw());
        answer.linear_tiling_features &= vk::FormatFeatureFlags::from_raw(linear as u32);
        answer.optimal_tiling_features &= vk::FormatFeatureFlags::from_raw(optimal as u32);
        answer.buffer_features &= vk::FormatFeatureFlags::from_raw(buffer as u32);
    }

    /// As [`Self::restrict_format`], for the 64-bit flags.
    pub fn restrict_format3(&self, format: vk::Format, answer: &mut vk::FormatProperties3) {
        let FormatSupport { linear, optimal, buffer } = self.format(format.as_raw());
        answer.linear_tiling_features &= vk::FormatFeatureFlags2::from_raw(linear);
        answer.optimal_tiling_features &= vk::FormatFeatureFlags2::from_raw(optimal);
        answer.buffer_features &= vk::FormatFeatureFlags2::from_raw(buffer);
    }

    /// Cuts down the limits of a kind of image, and gives the result that goes with them.
    pub fn restrict_image(&self, image: &ImageKind, answer: &mut vk::ImageFormatProperties) -> vk::Result {
        let is_sparse = image.flags.contains(vk::ImageCreateFlags::SPARSE_BINDING);
        if self.tiled(image.format, image.tiling) == 0
            || !self.refused_usage(image).is_empty()
            || (is_sparse && !self.has("sparseBinding"))
        {
            *answer = vk::ImageFormatProperties::default();
            return vk::Result::ERROR_FORMAT_NOT_SUPPORTED;
        }
        let limit = |name| self.number(name).map_or(u32::MAX, |limit| limit as u32);
        let vk::Extent3D { width, height, depth } = &mut answer.max_extent;
        let side = limit(image.side_limit()).max(1);
        [width, height, depth].into_iter().for_each(|length| *length = side.min(*length));
        answer.max_mip_levels = answer.max_mip_levels.min(side.ilog2() + 1);
        answer.max_array_layers = answer.max_array_layers.min(limit("maxImageArrayLayers"));
        let any_use = limit("framebufferColorSampleCounts") | limit("framebufferDepthSampleCounts");
        let samples = image.sample_limits().fold(any_use, |counts, name| counts & limit(name));
        answer.sample_counts &= vk::SampleCountFlags::from_raw(samples | 1);
        vk::Result::SUCCESS
    }

    /// Cuts down a queue family. The width of its timestamps stays true, since results are judged by it.
    pub fn restrict_family(&self, family: &mut vk::QueueFamilyProperties) {
        let (flags, has_clock) = self.queue_abilities();
        family.queue_flags &= vk::QueueFlags::from_raw(flags);
        family.timestamp_valid_bits *= u32::from(has_clock);
    }
}
