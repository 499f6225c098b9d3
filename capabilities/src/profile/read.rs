//! Reads a profile, whether `vkqtrace` or `vulkaninfo` wrote it.

use std::io::Read;
use std::path::Path;

use ash::vk;
use serde_json::{Map, Value};
use trace_format::api::{ENUMS, EXTENSIONS, Enum, Field, STRUCTS, Shape, Ty};

use super::{FORMAT_FIELDS, FORMAT_STRUCTS, enumeration};
use crate::offer::version_named;
use crate::reports::{Numbers, REPORTS, Report};
use crate::{Family, FormatSupport, Offer};

/// A whole device takes about a megabyte.
const MAX_BYTES: u64 = 32 << 20;
const AXES: [&str; 3] = ["width", "height", "depth"];

/// Why a profile cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum ProfileError {
    /// The file cannot be read.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// It is too large to be a profile.
    #[error("it is over the limit of {} MiB", MAX_BYTES >> 20)]
    TooLarge,
    /// It holds nothing.
    #[error("it is empty (`vulkaninfo --json` writes a file of its own, not to standard output)")]
    Empty,
    /// It is not JSON.
    #[error("it is not JSON: {0}")]
    Json(serde_json::Error),
    /// It does not describe a whole device.
    #[error("it has no {0}; make a profile with `vkqtrace devices --profile` or `vulkaninfo --json`")]
    Missing(&'static str),
    /// It describes several devices, or a choice between some.
    #[error("it holds several profiles or alternatives; give one file for each device")]
    Several,
    /// Its profile names a block of capabilities that it lacks.
    #[error("its profile names the capabilities {0:?}, which it does not hold")]
    Block(String),
    /// A value is of the wrong kind.
    #[error("{0:?} has a value that does not fit its type")]
    Value(String),
}

/// A member of an object, in any letter case.
fn get<'a>(object: &'a Value, name: &str) -> &'a Value {
    let other_case = || object.as_object()?.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|it| it.1);
    object.get(name).or_else(other_case).unwrap_or(&Value::Null)
}

/// Finds an enumerant also by the name that it had in an extension.
fn enumerant(of: &Enum, name: &str) -> Option<i64> {
    fn bare(name: &str) -> &str {
        ["_KHR", "_EXT", "_NV", "_AMD", "_IMG", "_ARM"].iter().find_map(|it| name.strip_suffix(it)).unwrap_or(name)
    }
    let name = name.to_ascii_uppercase();
    let exact = of.values.iter().find(|it| it.name.eq_ignore_ascii_case(&name));
    exact.or_else(|| of.values.iter().find(|it| bare(it.name).eq_ignore_ascii_case(bare(&name)))).map(|it| it.value)
}

/// A number, also in quotes.
fn real(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok()).filter(|it: &f64| it.is_finite())
}

/// A whole number, also in quotes or with a point. A tool that holds numbers as doubles rounds the largest one up.
fn whole(value: &Value) -> Option<i128> {
    let exact = value.as_u64().map(i128::from).or(value.as_i64().map(i128::from));
    let rounded = || real(value).filter(|it| it.fract() == 0.0).map(|it| (it as i128).min(u64::MAX.into()));
    exact.or_else(|| value.as_str()?.trim().parse().ok()).or_else(rounded)
}

fn read_flags(of: &Enum, value: &Value) -> Option<u64> {
    let Some(names) = value.as_array() else { return value.as_u64() };
    // `vulkaninfo` lists a mask such as ALL_GRAPHICS when any one of its bits is set.
    let bit = |name: &str| enumerant(of, name).filter(|bit| bit.count_ones() == 1).unwrap_or(0) as u64;
    names.iter().try_fold(0, |bits, name| Some(bits | bit(name.as_str()?)))
}

fn read_element(ty: Ty, value: &Value, out: &mut Numbers) -> Option<()> {
    let fits = |number: &u64| ty.size() == 8 || number >> (8 * ty.size()) == 0;
    out.push(match ty {
        Ty::Struct(index) => {
            let mut fields = STRUCTS[usize::from(index)].fields.iter();
            return fields.try_for_each(|field| read_field(field, get(value, field.name), out));
        }
        Ty::Bool => value.as_bool().map(u64::from).or(value.as_u64())?.min(1),
        Ty::F32 => (real(value)? as f32).to_bits().into(),
        Ty::I32 => (i32::try_from(whole(value)?).ok()? as u32).into(),
        Ty::I64 => i64::try_from(whole(value)?).ok()? as u64,
        // A name that is newer than the tables describes the device and limits nothing.
        Ty::Enum(index) => match value.as_str() {
            Some(name) => enumerant(&ENUMS[usize::from(index)], name).unwrap_or(0) as u64,
            None => value.as_u64()?,
        },
        Ty::Flags(index) | Ty::Flags64(index) => read_flags(&ENUMS[usize::from(index)], value)?,
        _ => u64::try_from(whole(value)?).ok().filter(fits)?,
    });
    Some(())
}

fn read_field(field: &Field, value: &Value, out: &mut Numbers) -> Option<()> {
    match (field.shape, field.ty) {
        (Shape::Array(room), Ty::Char) => {
            out.extend(value.as_str()?.bytes().map(u64::from).chain(std::iter::repeat(0)).take(room.into()));
            Some(())
        }
        (Shape::Array(count), ty) => {
            let items = value.as_array().filter(|items| items.len() == usize::from(count))?;
            items.iter().try_for_each(|item| read_element(ty, item, out))
        }
        (_, ty) => read_element(ty, value, out),
    }
}

impl Offer {
    /// Reads the profile in a file.
    pub fn load(path: &Path) -> Result<Offer, ProfileError> {
        let mut bytes = Vec::new();
        std::fs::File::open(path)?.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
        if bytes.len() as u64 > MAX_BYTES { Err(ProfileError::TooLarge) } else { Offer::from_profile(&bytes) }
    }

    /// Reads a profile of one whole device. Names that the tables do not know are passed over.
    pub fn from_profile(bytes: &[u8]) -> Result<Offer, ProfileError> {
        let text = crate::decode_text(bytes);
        if text.trim().is_empty() {
            return Err(ProfileError::Empty);
        }
        let document: Value = serde_json::from_str(&text).map_err(ProfileError::Json)?;
        let mut profiles = get(&document, "profiles").as_object().into_iter().flat_map(Map::values);
        let profile = profiles.next().ok_or(ProfileError::Missing("\"profiles\""))?;
        let names = get(profile, "capabilities").as_array().map_or(&[][..], Vec::as_slice);
        if profiles.next().is_some() || names.len() > 64 || !names.iter().all(Value::is_string) {
            return Err(ProfileError::Several);
        }
        let mut offer = Offer::default();
        for name in names.iter().filter_map(Value::as_str) {
            match get(get(&document, "capabilities"), name) {
                Value::Null => return Err(ProfileError::Block(name.into())),
                block => offer.read_capabilities(block)?,
            }
        }
        offer.version = offer.number("apiVersion").ok_or(ProfileError::Missing("VkPhysicalDeviceProperties"))? as u32;
        for (what, absent) in [
            ("limits", offer.number("maxImageDimension2D").is_none()),
            ("VkPhysicalDeviceFeatures", offer.number("robustBufferAccess").is_none()),
            ("formats", offer.formats.is_empty()),
        ] {
            if absent {
                return Err(ProfileError::Missing(what));
            }
        }
        offer.add_implied();
        Ok(offer)
    }

    /// Gives up each extension and version of whose features nothing is known. An older `vulkaninfo` lists
    /// extensions whose structures it cannot ask for, and programs take their basic features for granted.
    pub(crate) fn forget_undescribed(&mut self) {
        for report in REPORTS.iter().filter(|it| it.features) {
            if report.keys.iter().all(|(key, _)| self.values.contains_key(key)) {
                continue;
            }
            let is_unknown = !report.keys.iter().any(|(key, _)| self.values.contains_key(key));
            for owner in report.layout().owners.split(' ') {
                match version_named(owner) {
                    Some(version) if report.is_version() && self.version >= version => {
                        self.version = version - vk::make_api_version(0, 0, 1, 0);
                    }
                    None if is_unknown => _ = self.extensions.remove(owner),
                    _ => {}
                }
            }
        }
    }

    fn read_report(&mut self, report: &Report, object: &Value) -> Result<(), ProfileError> {
        for member in report.members() {
            let (value, mut numbers) = (get(object, member.field.name), Vec::new());
            match member.nested() {
                _ if value.is_null() => {}
                Some(inner) => self.read_report(inner, value)?,
                None => {
                    read_field(member.field, value, &mut numbers)
                        .ok_or_else(|| ProfileError::Value(member.field.name.into()))?;
                    self.note(member, report.features, numbers);
                }
            }
        }
        Ok(())
    }

    fn read_capabilities(&mut self, block: &Value) -> Result<(), ProfileError> {
        let entries = |name| get(block, name).as_object().into_iter().flatten();
        for (name, revision) in entries("extensions") {
            let known = EXTENSIONS.iter().find(|it| it.name.eq_ignore_ascii_case(name));
            self.extensions
                .insert(known.map_or(name.as_str(), |it| it.name).into(), whole(revision).unwrap_or(1) as u32);
        }
        for (name, object) in entries("features").chain(entries("properties")) {
            let is_named = |it: &&Report| it.aliases.iter().chain([&it.name]).any(|it| it.eq_ignore_ascii_case(name));
            REPORTS.iter().find(is_named).map_or(Ok(()), |report| self.read_report(report, object))?;
        }
        for (name, object) in entries("formats") {
            let Some(format) = enumerant(enumeration("VkFormat"), name) else { continue };
            let mut bits = [0; 3];
            for (structure, flags, _) in FORMAT_STRUCTS {
                for holder in [get(object, structure), get(object, &format!("{structure}KHR"))] {
                    for (bits, list) in bits.iter_mut().zip(FORMAT_FIELDS.map(|field| get(holder, field))) {
                        let read = if list.is_null() { Some(0) } else { read_flags(enumeration(flags), list) };
                        *bits |= read.ok_or_else(|| ProfileError::Value(name.clone()))?;
                    }
                }
            }
            if let [linear, optimal, buffer] = bits
                && bits != [0; 3]
            {
                self.formats.insert(format as i32, FormatSupport { linear, optimal, buffer });
            }
        }
        for family in get(block, "queueFamiliesProperties").as_array().into_iter().flatten() {
            let family = get(family, "VkQueueFamilyProperties");
            let number = |object, name| whole(get(object, name)).unwrap_or(0) as u32;
            self.families.push(Family {
                flags: read_flags(enumeration("VkQueueFlagBits"), get(family, "queueFlags")).unwrap_or(0) as u32,
                count: number(family, "queueCount"),
                timestamp_bits: number(family, "timestampValidBits"),
                granularity: AXES.map(|axis| number(get(family, "minImageTransferGranularity"), axis)),
            });
        }
        Ok(())
    }
}
