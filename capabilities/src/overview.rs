//! A device in a few lines, and as JSON.

use ash::vk::QueryType;
use serde_json::{Value, json};
use trace_format::api::Enum;

use crate::profile::bit_names;
use crate::{Offer, version_text};

/// `VK_QUERY_TYPE_PIPELINE_STATISTICS` as `pipeline_statistics`, which is what results and rules call it.
fn plain(name: &str, prefix: &str) -> String {
    let name = name.strip_prefix(prefix).unwrap_or(name);
    let name = ["_KHR", "_EXT", "_BIT"].iter().fold(name, |name, end| name.strip_suffix(end).unwrap_or(name));
    name.to_lowercase()
}

impl Offer {
    fn kind(&self) -> String {
        let ty = self.number("deviceType").unwrap_or(0);
        plain(&Enum::label("VkPhysicalDeviceType", ty as i64), "VK_PHYSICAL_DEVICE_TYPE_")
    }

    fn driver(&self) -> String {
        match format!("{} {}", self.text("driverName"), self.text("driverInfo")).trim() {
            "" => format!("version {:#x}", self.number("driverVersion").unwrap_or(0)),
            named => named.to_owned(),
        }
    }

    fn query_types(&self) -> Vec<String> {
        let all = Enum::named("VkQueryType").map_or(&[][..], |types| types.values).iter();
        let made = all.filter(|it| self.supports_query(QueryType::from_raw(it.value as i32), 0).is_ok());
        made.map(|it| plain(it.name, "VK_QUERY_TYPE_")).collect()
    }

    fn timestamp_period(&self) -> f32 {
        f32::from_bits(self.number("timestampPeriod").unwrap_or(0) as u32)
    }

    fn queue_flags(flags: u32) -> Vec<String> {
        let names = Enum::named("VkQueueFlagBits").map_or_else(Vec::new, |all| bit_names(all, flags.into()));
        names.iter().map(|name| plain(name, "VK_QUEUE_")).collect()
    }

    /// The entry of `devices --json` for the device at `index`.
    pub fn overview(&self, index: usize, is_default: bool) -> Value {
        let families = self.families.iter().map(|family| {
            json!({"flags": Offer::queue_flags(family.flags), "queues": family.count, "timestamp_bits": family.timestamp_bits})
        });
        json!({
            "index": index,
            "name": self.text("deviceName"),
            "driver": self.driver(),
            "type": self.kind(),
            "default": is_default,
            "api_version": version_text(self.version),
            "vendor_id": self.number("vendorID"),
            "device_id": self.number("deviceID"),
            "queries": self.query_types(),
            "precise_occlusion": self.has("occlusionQueryPrecise"),
            "timestamp_period": self.timestamp_period(),
            "queue_families": families.collect::<Vec<_>>(),
            "extensions": self.extensions.keys().collect::<Vec<_>>(),
            "features": self.features(),
        })
    }

    /// The lines of `devices` for the device at `index`.
    pub fn overview_lines(&self, index: usize, is_default: bool) -> Vec<String> {
        let precision = if self.has("occlusionQueryPrecise") { "precise" } else { "only zero or not" };
        let mut lines = vec![
            format!("{index}  {}{}", self.text("deviceName"), if is_default { "  (default)" } else { "" }),
            format!("   driver      {}, Vulkan {}, {}", self.driver(), version_text(self.version), self.kind()),
            format!("   queries     {}", self.query_types().join(", ")),
            format!("   occlusion   {precision}"),
            format!("   timestamps  {} ns a tick", self.timestamp_period()),
        ];
        lines.extend(self.families.iter().enumerate().map(|(index, family)| {
            let (flags, bits) = (Offer::queue_flags(family.flags).join(", "), family.timestamp_bits);
            format!("   family {index:<4} {} x {flags}; {bits} timestamp bits", family.count)
        }));
        let (extensions, features, formats) = (self.extensions.len(), self.features().len(), self.formats.len());
        lines.push(format!("   offers      {extensions} extensions, {features} features, {formats} formats"));
        lines
    }
}
