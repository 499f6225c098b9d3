//! Writes and reads an [`Offer`](crate::Offer) as a Vulkan Profiles document.

mod read;
mod write;

use ash::vk;
use trace_format::api::Enum;

pub use read::ProfileError;

const FORMAT_FIELDS: [&str; 3] = ["linearTilingFeatures", "optimalTilingFeatures", "bufferFeatures"];
/// The structures that give a format's features, with their flags type and the bits that it holds.
const FORMAT_STRUCTS: [(&str, &str, u64); 2] = [
    ("VkFormatProperties", "VkFormatFeatureFlagBits", 0x7fff_ffff),
    ("VkFormatProperties3", "VkFormatFeatureFlagBits2", u64::MAX),
];

/// A version as `1.3.230`.
pub fn version_text(version: u32) -> String {
    format!("{}.{}.{}", vk::api_version_major(version), vk::api_version_minor(version), vk::api_version_patch(version))
}

fn enumeration(name: &str) -> &'static Enum {
    Enum::named(name).expect("the tables have it")
}

/// The names of the bits that are set.
pub(crate) fn bit_names(flags: &Enum, bits: u64) -> Vec<&'static str> {
    let set = flags.values.iter().filter(|it| it.value.count_ones() == 1 && bits & it.value as u64 != 0);
    set.map(|it| it.name).collect()
}
