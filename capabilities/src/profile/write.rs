//! Writes a device as a profile.

use serde_json::{Map, Value, json};
use trace_format::api::{ENUMS, Enum, Field, STRUCTS, Shape, Ty};

use super::{FORMAT_FIELDS, FORMAT_STRUCTS, bit_names, enumeration, version_text};
use crate::Offer;
use crate::reports::{REPORTS, Report};

fn write_element(ty: Ty, numbers: &mut impl Iterator<Item = u64>) -> Value {
    if let Ty::Struct(index) = ty {
        let fields = STRUCTS[usize::from(index)].fields.iter();
        return Value::Object(fields.map(|field| (field.name.into(), write_field(field, numbers))).collect());
    }
    let bits = numbers.next().unwrap_or(0);
    match ty {
        Ty::Bool => json!(bits != 0),
        Ty::F32 => json!(f32::from_bits(bits as u32)),
        Ty::I32 => json!(bits as i32),
        Ty::I64 => json!(bits as i64),
        Ty::Enum(index) => ENUMS[usize::from(index)].find(bits as i64).map_or(json!(bits), |it| json!(it.name)),
        Ty::Flags(index) | Ty::Flags64(index) => json!(bit_names(&ENUMS[usize::from(index)], bits)),
        _ => json!(bits),
    }
}

fn write_field(field: &Field, numbers: &mut impl Iterator<Item = u64>) -> Value {
    match (field.shape, field.ty) {
        (Shape::Array(_), Ty::Char) => {
            let bytes: Vec<_> = numbers.map(|byte| byte as u8).take_while(|byte| *byte != 0).collect();
            json!(String::from_utf8_lossy(&bytes))
        }
        (Shape::Array(count), ty) => (0..count).map(|_| write_element(ty, numbers)).collect(),
        (_, ty) => write_element(ty, numbers),
    }
}

impl Offer {
    fn write_report(&self, report: &Report) -> Value {
        let members = report.members().filter_map(|member| {
            let value = match member.nested() {
                Some(inner) => self.write_report(inner),
                None => write_field(member.field, &mut self.values.get(member.key)?.iter().copied()),
            };
            Some((member.field.name.to_owned(), value))
        });
        Value::Object(members.collect())
    }

    /// Its `extensions`, `features`, `properties`, `formats` and `queueFamiliesProperties`, as a profile has them.
    fn capabilities(&self) -> Value {
        let reports = |features: bool| -> Map<_, _> {
            let is_member = |it: &Report| it.name.ends_with("DeviceLimits") || it.name.ends_with("SparseProperties");
            (REPORTS.iter().filter(|it| it.features == features && !is_member(it) && self.provides(it.layout().owners)))
                .map(|report| (report.name.to_owned(), self.write_report(report)))
                .collect()
        };
        let formats = self.formats.iter().map(|(format, support)| {
            let structs = FORMAT_STRUCTS.map(|(name, flags, mask)| {
                let lists = [support.linear, support.optimal, support.buffer]
                    .map(|bits| json!(bit_names(enumeration(flags), bits & mask)));
                (name.to_owned(), Value::Object(FORMAT_FIELDS.map(String::from).into_iter().zip(lists).collect()))
            });
            (Enum::label("VkFormat", (*format).into()), Value::Object(structs.into_iter().collect()))
        });
        let families = self.families.iter().map(|family| {
            let [width, height, depth] = family.granularity;
            json!({"VkQueueFamilyProperties": {
                "minImageTransferGranularity": {"width": width, "height": height, "depth": depth},
                "queueCount": family.count,
                "queueFlags": bit_names(enumeration("VkQueueFlagBits"), family.flags.into()),
                "timestampValidBits": family.timestamp_bits,
            }})
        });
        json!({
            "extensions": self.extensions,
            "features": reports(true),
            "properties": reports(false),
            "formats": formats.collect::<Map<_, _>>(),
            "queueFamiliesProperties": families.collect::<Vec<_>>(),
        })
    }

    /// The whole profile.
    pub fn profile(&self) -> Value {
        let label = self.text("deviceName");
        let words: Vec<_> = label.split(|it: char| !it.is_ascii_alphanumeric()).filter(|it| !it.is_empty()).collect();
        json!({
            "$schema": "https://schema.khronos.org/vulkan/profiles-0.8-latest.json",
            "capabilities": {"device": self.capabilities()},
            "profiles": {format!("VP_VKQTRACE_{}", words.join("_")): {
                "version": 1,
                "api-version": version_text(self.version),
                "label": label,
                "description": "Written by vkqtrace devices",
                "contributors": {},
                "history": [],
                "capabilities": ["device"],
            }},
        })
    }
}
