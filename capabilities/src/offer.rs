//! What one device can do.

use std::collections::BTreeMap;

use ash::vk;
use trace_format::api::{Enum, Extension};
use trace_format::native;

use crate::generated::IMPLIED;
use crate::reports::{self, Member, Numbers, REPORTS, Report};

/// The newest version that the tables describe.
pub const NEWEST_VERSION: u32 = vk::make_api_version(0, 1, 4, 0);

/// The `VkFormatFeatureFlags2` of one format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FormatSupport {
    /// With linear tiling.
    pub linear: u64,
    /// With optimal tiling.
    pub optimal: u64,
    /// In buffers.
    pub buffer: u64,
}

/// One queue family.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Family {
    /// `VkQueueFlags`.
    pub flags: u32,
    /// Number of queues.
    pub count: u32,
    /// `timestampValidBits`.
    pub timestamp_bits: u32,
    /// `minImageTransferGranularity`.
    pub granularity: [u32; 3],
}

/// The version, extensions, features, limits and formats of a device, or those that several have in common.
///
/// A feature or property goes by its member name, whichever structure reported it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Offer {
    /// `apiVersion`.
    pub version: u32,
    /// Each device extension with its revision.
    pub extensions: BTreeMap<String, u32>,
    /// The formats that it can do anything with, by `VkFormat`.
    pub formats: BTreeMap<i32, FormatSupport>,
    /// Its queue families.
    pub families: Vec<Family>,
    pub(crate) values: BTreeMap<&'static str, Numbers>,
}

/// The version that a name such as `VK_VERSION_1_3` stands for.
pub(crate) fn version_named(name: &str) -> Option<u32> {
    let (major, minor) = name.strip_prefix("VK_VERSION_")?.split_once('_')?;
    Some(vk::make_api_version(0, major.parse().ok()?, minor.parse().ok()?, 0))
}

impl Offer {
    /// Asks a device, whose instance has asked for the device's version or a newer one.
    pub fn query(instance: &ash::Instance, device: vk::PhysicalDevice) -> Offer {
        Offer::query_up_to(instance, device, NEWEST_VERSION)
    }

    /// Asks a device, whose instance has asked for `version`.
    pub fn query_up_to(instance: &ash::Instance, device: vk::PhysicalDevice, version: u32) -> Offer {
        let mut offer = Offer::default();
        // SAFETY: `device` belongs to `instance`, and these calls only fill what they return.
        let (properties, features, extensions, families) = unsafe {
            (
                instance.get_physical_device_properties(device),
                instance.get_physical_device_features(device),
                instance.enumerate_device_extension_properties(device).unwrap_or_default(),
                instance.get_physical_device_queue_family_properties(device),
            )
        };
        offer.version = if properties.api_version >> 12 > version >> 12 { version } else { properties.api_version };
        offer.extensions = extensions.iter().map(|it| (native::text(&it.extension_name), it.spec_version)).collect();
        offer.families = (families.iter().map(|it| (it, it.min_image_transfer_granularity)))
            .map(|(it, step)| Family {
                flags: it.queue_flags.as_raw(),
                count: it.queue_count,
                timestamp_bits: it.timestamp_valid_bits,
                granularity: [step.width, step.height, step.depth],
            })
            .collect();
        for (name, first) in [
            ("VkPhysicalDeviceProperties", (&raw const properties).cast::<u8>()),
            ("VkPhysicalDeviceFeatures", (&raw const features).cast()),
        ] {
            let report = Report::named(name).expect("it is in Vulkan 1.0");
            // SAFETY: the table gives the size of the structure that `first` points to.
            offer.take(report, unsafe { std::slice::from_raw_parts(first, report.layout().size.into()) });
        }
        if offer.version >= vk::API_VERSION_1_1 {
            offer.query_chains(instance, device);
        }
        offer.values.insert("apiVersion", vec![offer.version.into()]);
        offer.query_formats(instance, device);
        offer.add_implied();
        offer
    }

    pub(crate) fn take(&mut self, report: &Report, bytes: &[u8]) {
        report.visit(0, &mut |member, base| self.note(member, report.features, member.read(bytes, base)));
    }

    /// Some drivers fill only one of two structures that repeat each other.
    pub(crate) fn note(&mut self, member: Member, is_feature: bool, mut numbers: Numbers) {
        if is_feature {
            numbers.iter_mut().for_each(|number| *number = (*number != 0).into());
        }
        let known = self.values.entry(member.key).or_default();
        if known.iter().all(|number| *number == 0) {
            *known = numbers;
        }
    }

    pub(crate) fn add_implied(&mut self) {
        for (feature, extension) in IMPLIED {
            if self.extensions.contains_key(*extension) {
                self.values.insert(feature, vec![1]);
            }
        }
    }

    fn query_chains(&mut self, instance: &ash::Instance, device: vk::PhysicalDevice) {
        for features in [true, false] {
            let asked = |report: &&Report| {
                report.features == features && report.layout().tag.is_some() && self.provides(report.layout().owners)
            };
            let asked: Vec<_> = REPORTS.iter().filter(asked).collect();
            let mut answers: Vec<_> = asked.iter().map(|report| report.blank()).collect();
            let p_next = reports::link(&mut answers, 0) as *mut _;
            // SAFETY: the chain holds zeroed structures that the device knows, and `answers` outlives the call.
            unsafe {
                if features {
                    let mut head = vk::PhysicalDeviceFeatures2 { p_next, ..Default::default() };
                    instance.get_physical_device_features2(device, &mut head);
                } else {
                    let mut head = vk::PhysicalDeviceProperties2 { p_next, ..Default::default() };
                    instance.get_physical_device_properties2(device, &mut head);
                }
            }
            asked.iter().zip(&answers).for_each(|(report, words)| self.take(report, bytemuck::cast_slice(words)));
        }
    }

    fn query_formats(&mut self, instance: &ash::Instance, device: vk::PhysicalDevice) {
        let wide = self.version >= vk::API_VERSION_1_1 && self.provides("VK_VERSION_1_3 VK_KHR_format_feature_flags2");
        for entry in Enum::named("VkFormat").map_or(&[][..], |formats| formats.values) {
            if entry.value == 0 || !self.provides(entry.owners) {
                continue;
            }
            let (format, mut more) = (vk::Format::from_raw(entry.value as i32), vk::FormatProperties3::default());
            // SAFETY: the device knows the format, and the longer structure if `wide`.
            let basic = unsafe {
                if wide {
                    let mut head = vk::FormatProperties2::default().push_next(&mut more);
                    instance.get_physical_device_format_properties2(device, format, &mut head);
                }
                instance.get_physical_device_format_properties(device, format)
            };
            let support = FormatSupport {
                linear: more.linear_tiling_features.as_raw() | u64::from(basic.linear_tiling_features.as_raw()),
                optimal: more.optimal_tiling_features.as_raw() | u64::from(basic.optimal_tiling_features.as_raw()),
                buffer: more.buffer_features.as_raw() | u64::from(basic.buffer_features.as_raw()),
            };
            if support != FormatSupport::default() {
                self.formats.insert(format.as_raw(), support);
            }
        }
    }

    /// Whether it has one of these versions and extensions, as the tables' `owners` list them. An empty list asks
    /// for nothing.
    pub fn provides(&self, owners: &str) -> bool {
        owners.is_empty() || owners.split(' ').any(|name| self.has(name))
    }

    /// Whether it has a version (`VK_VERSION_1_2`), an extension, a feature, or bits of a property (`name&4`).
    pub fn has(&self, name: &str) -> bool {
        match (version_named(name), name.split_once('&')) {
            (Some(version), _) => self.version >= version,
            (_, Some((key, bits))) => self.number(key).zip(bits.parse::<u64>().ok()).is_some_and(|(a, b)| a & b == b),
            _ if name.starts_with("VK_") => self.extensions.contains_key(name),
            _ => self.number(name).is_some_and(|number| number != 0),
        }
    }

    /// Whether it has an extension, or the version or extension that took it over.
    pub(crate) fn covers(&self, extension: &str) -> bool {
        let heir = Extension::named(extension).map_or("", |entry| entry.promoted_to);
        self.has(extension) || (!heir.is_empty() && self.covers(heir))
    }

    /// The bits of a feature or of a property, or of its first element.
    pub fn number(&self, name: &str) -> Option<u64> {
        self.numbers(name).first().copied()
    }

    /// The bits of each element of a property. None if the device does not report it.
    pub fn numbers(&self, name: &str) -> &[u64] {
        self.values.get(name).map_or(&[], Vec::as_slice)
    }

    /// A property that is text, such as `deviceName`.
    pub fn text(&self, name: &str) -> String {
        let bytes: Vec<_> = self.numbers(name).iter().map(|byte| *byte as u8).take_while(|byte| *byte != 0).collect();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// The names of the features that it has.
    pub fn features(&self) -> Vec<&'static str> {
        let all = REPORTS.iter().filter(|report| report.features).flat_map(|report| report.keys);
        let mut names: Vec<_> = all.map(|(key, _)| *key).filter(|key| self.has(key)).collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    /// What it can do with a `VkFormat`.
    pub fn format(&self, format: i32) -> FormatSupport {
        self.formats.get(&format).copied().unwrap_or_default()
    }
}
