//! Devices and calls for tests, made from a few words and from JSON.

use serde_json::Value;
use trace_format::Decoded;
use trace_format::api::{Command, ENUMS, EXTENSIONS, FORMATS, Field, Len, STRUCTS, Shape, Struct, Ty};
use trace_format::call::{Context, Encoder, Subpass};

use crate::reports::{Bound, Member, REPORTS};
use crate::{Family, FormatSupport, NEWEST_VERSION, Offer};

/// A device that has everything, but for `changes`: `-extension`, `-feature`, `limit=number`, `1.minor` for the
/// version, and `format:bits` for the features that a format loses.
pub fn device(changes: &str) -> Offer {
    let all = FormatSupport { linear: u64::MAX, optimal: u64::MAX, buffer: u64::MAX };
    let mut offer = Offer {
        version: NEWEST_VERSION,
        extensions: EXTENSIONS.iter().filter(|it| it.device).map(|it| (it.name.to_owned(), 1)).collect(),
        formats: FORMATS.iter().map(|it| (i64::from(it.value) as i32, all)).collect(),
        families: vec![Family { flags: 7, count: 1, timestamp_bits: 64, granularity: [1; 3] }],
        ..Offer::default()
    };
    let set = |offer: &mut Offer, member: Member, number: u64| {
        let bits = if member.field.ty == Ty::F32 { (number as f32).to_bits().into() } else { number };
        offer.values.insert(member.key, vec![bits; member.read(&[0; 2048], 0).len()]);
    };
    for member in REPORTS.iter().flat_map(|it| it.members()).filter(|it| it.nested().is_none()) {
        let number = match member.bound {
            _ if member.field.ty == Ty::Bool => 1,
            Bound::Most => 1 << 20,
            Bound::Bits => 0x7f,
            _ => 1,
        };
        set(&mut offer, member, number);
    }
    for change in changes.split_whitespace() {
        if let Some(minor) = change.strip_prefix("1.") {
            offer.version = ash::vk::make_api_version(0, 1, minor.parse().unwrap(), 0);
        } else if let Some((format, bits)) = change.split_once(':') {
            let (support, kept) =
                (offer.formats.get_mut(&format.parse().unwrap()).unwrap(), !bits.parse::<i64>().unwrap());
            *support = FormatSupport { linear: kept as u64, optimal: kept as u64, buffer: kept as u64 };
        } else if change.starts_with("-VK_") {
            offer.extensions.remove(&change[1..]).expect(change);
        } else {
            let (key, number) = change.trim_start_matches('-').split_once('=').unwrap_or((&change[1..], "0"));
            set(&mut offer, Member::keyed(key).expect(key), number.parse().unwrap());
        }
    }
    offer.values.insert("apiVersion", vec![offer.version.into()]);
    offer
}

/// Keeps every part of a call that Vulkan might ignore. A template has a sampler and then a uniform buffer.
struct Everything;

impl Context for Everything {
    fn is_secondary(&self, _: u64) -> bool {
        true
    }
    fn subpass(&self, _: u64, _: u32) -> Subpass {
        Subpass { color: true, depth_stencil: true }
    }
    fn template(&self, _: u64, visit: &mut dyn FnMut(&[ash::vk::DescriptorUpdateTemplateEntry])) {
        let entry = ash::vk::DescriptorUpdateTemplateEntry::default().descriptor_count(1).stride(24);
        visit(&[entry, entry.descriptor_type(ash::vk::DescriptorType::UNIFORM_BUFFER).offset(24)]);
    }
    fn image(&self, _: u64) -> Option<(ash::vk::Format, u32)> {
        None
    }
}

fn leak(bytes: &[u8]) -> [u8; 8] {
    let words = vec![0u64; bytes.len() / 8 + 1].leak();
    bytemuck::cast_slice_mut(words)[..bytes.len()].copy_from_slice(bytes);
    (words.as_ptr() as u64).to_le_bytes()
}

fn element(ty: Ty, value: &Value) -> Vec<u8> {
    let number = match (ty, value) {
        (Ty::Struct(index), _) => {
            let layout = &STRUCTS[usize::from(index)];
            let mut bytes = members(layout.fields, layout.size.into(), value);
            layout.tag.inspect(|tag| bytes[..4].copy_from_slice(&tag.to_le_bytes()));
            return bytes;
        }
        (Ty::Enum(of) | Ty::Flags(of) | Ty::Flags64(of), Value::String(names)) => {
            let values = ENUMS[usize::from(of)].values;
            names.split('|').map(|end| values.iter().find(|it| it.name.ends_with(end)).expect(end).value as u64).sum()
        }
        (Ty::F32, _) => (value.as_f64().unwrap() as f32).to_bits().into(),
        _ => value.as_u64().unwrap(),
    };
    number.to_le_bytes()[..ty.size()].to_vec()
}

/// The C layout of these fields. Counts follow from lists, and a chained structure names its type in `sType`.
fn members(fields: &[Field], size: usize, object: &Value) -> Vec<u8> {
    let mut bytes = vec![0; size];
    let mut put = |field: &Field, new: &[u8]| bytes[field.offset.into()..][..new.len()].copy_from_slice(new);
    for (name, value) in object.as_object().unwrap().iter().filter(|(name, _)| *name != "sType") {
        let field = fields.iter().find(|field| field.name == name).expect(name);
        let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        let all = |ty| items.iter().flat_map(|item| element(ty, item)).collect::<Vec<_>>();
        match field.shape {
            Shape::Next => {
                put(field, &leak(&all(Ty::Struct(Struct::named(value["sType"].as_str().unwrap()).unwrap()))))
            }
            Shape::Template => put(field, &leak(&all(Ty::U64))),
            Shape::Pointer(_) => put(field, &leak(&all(field.ty))),
            Shape::Pointers(..) => {
                put(
                    field,
                    &leak(&items.iter().flat_map(|it| leak(it.as_str().unwrap().as_bytes())).collect::<Vec<_>>()),
                );
            }
            _ => put(field, &all(field.ty)),
        }
        match field.shape {
            Shape::Pointer(Len::Field(at)) | Shape::Pointers(Len::Field(at), _) => {
                put(&fields[usize::from(at)], &(items.len() as u32).to_le_bytes());
            }
            Shape::Pointer(Len::Words(at)) => put(&fields[usize::from(at)], &(4 * items.len() as u32).to_le_bytes()),
            _ => {}
        }
    }
    bytes
}

/// A call as a trace would give it back. What `args` leaves out is zero.
pub fn call(name: &str, args: &Value) -> (&'static Command, Decoded) {
    let command = Command::named(name).expect(name);
    let words: Vec<u64> = bytemuck::pod_collect_to_vec(&members(command.params, 8 * command.params.len(), args));
    let (mut body, mut decoded) = (Vec::new(), Decoded::default());
    let mut encoder = Encoder::new(&mut body, &Everything);
    // SAFETY: every pointer is null or leads to as many elements as its count says.
    unsafe {
        encoder.inputs(command, &words);
        encoder.outputs(command, &words);
    }
    decoded.read(command, &body, true).expect("the call decodes");
    (command, decoded)
}
