//! Makes a trace from text, so that a test can hold any call on any hardware.
//!
//! Calls are separated by `;` or a line break. Each is a command and then words:
//!
//! - `name=value` sets every parameter or member with that name, however deep. What is not set is zero.
//! - A value is a number, the end of an enumerant's name, flags joined by `|`, a handle's name or a string. Commas
//!   make an array, and a count follows from its array.
//! - `+name` makes an optional pointer lead to one element, and `+VkName` chains a structure.
//! - `->N` is the result, and `->never` leaves the call in the driver.
//!
//! A handle that is required and not set is named after its type, as in `Device`.

use std::cell::Cell;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use trace_format::Trace;
use trace_format::api::{Command, ENUMS, Field, HANDLES, Len, Order, STRUCTS, Shape, Struct, Ty};
use trace_format::call::Trailer;
use trace_format::call::wire::put_number;
use trace_format::container::{Lane, Recorder, seal};
use trace_format::records::{Counter, Device, Ending, QueueFamily};

/// The flags and timestamp bits of each queue family: graphics and compute, compute, transfer, video encode,
/// graphics, sparse binding, video decode.
const FAMILIES: [(u32, u32); 7] = [(3, 64), (2, 0), (4, 32), (0x40, 32), (1, 32), (8, 32), (0x20, 32)];

fn handle(name: &str) -> u64 {
    name.parse().unwrap_or_else(|_| BuildHasherDefault::<DefaultHasher>::default().hash_one(name))
}

fn number(ty: Ty, text: &str) -> u64 {
    let one = |part: &str| match (part.strip_prefix("0x"), ty) {
        (Some(hex), _) => u64::from_str_radix(hex, 16).unwrap(),
        (_, Ty::F32) => part.parse::<f32>().unwrap().to_bits().into(),
        (_, Ty::Enum(index) | Ty::Flags(index) | Ty::Flags64(index)) if part.parse::<u64>().is_err() => {
            let fitting = ENUMS[usize::from(index)].values.iter().filter(|it| it.name.contains(&format!("_{part}")));
            fitting.min_by_key(|it| it.name.len()).unwrap_or_else(|| panic!("no enumerant {part}")).value as u64
        }
        _ => handle(part),
    };
    text.split('|').map(one).fold(0, |all, bits| all | bits)
}

struct Writer<'a> {
    /// Each word's name and value, and whether it was used.
    words: Vec<(&'a str, &'a str, Cell<bool>)>,
    out: Vec<u8>,
    /// Whether the structures to chain are still to be written.
    chains: bool,
}

impl<'a> Writer<'a> {
    fn word(&self, name: &str) -> Option<&'a str> {
        self.words.iter().find(|word| word.0 == name).inspect(|word| word.2.set(true)).map(|word| word.1)
    }

    /// The elements behind a pointer, if it is not null.
    fn elements(&self, field: &Field) -> Option<Vec<&'a str>> {
        match (self.word(field.name), field.shape) {
            (Some("null"), _) => None,
            (Some(list), _) => Some(list.split(',').collect()),
            (None, Shape::Pointer(Len::Fixed(count))) if !field.optional => Some(vec![""; count.into()]),
            _ => None,
        }
    }

    fn fields(&mut self, fields: &'static [Field], output: bool) {
        for (index, field) in (0..).zip(fields).filter(|(_, field)| field.output == output) {
            let counts = |other: &&Field| matches!(other.shape, Shape::Pointer(Len::Field(at) | Len::Behind(at, _)) if at == index);
            let count =
                fields.iter().filter(counts).find_map(|array| self.elements(array)).map(|it| it.len().to_string());
            match field.shape {
                Shape::Tag | Shape::Next => {}
                Shape::Union(_) => {
                    // Scripts leave every selector at 0.
                    let Ty::Struct(union) = field.ty else { unreachable!() };
                    self.fields(Struct::selected(union, 0).map_or(&[], std::slice::from_ref), false);
                }
                Shape::Value => self.element(field, self.word(field.name).or(count.as_deref()).unwrap_or("")),
                Shape::Array(count) if field.ty != Ty::Char => self.array(field, &vec![""; count.into()]),
                Shape::Array(_) | Shape::Counted(..) => self.out.push(0),
                Shape::Text => {
                    let text = self.word(field.name);
                    put_number(&mut self.out, text.map_or(0, |text| text.len() as u64 + 1));
                    self.out.extend(text.unwrap_or("").bytes());
                }
                _ => {
                    let elements = self.elements(field);
                    put_number(&mut self.out, elements.as_ref().map_or(0, |it| it.len() as u64 + 1));
                    let count = count.as_deref().filter(|_| field.ty.is_plain()).map(|count| vec![count]);
                    self.array(field, &count.or(elements).unwrap_or_default());
                }
            }
        }
    }

    fn array(&mut self, field: &Field, elements: &[&str]) {
        for text in elements {
            match field.ty.is_plain() {
                true => self.out.extend(&number(field.ty, or_zero(text)).to_le_bytes()[..field.ty.size()]),
                false => self.element(field, text),
            }
        }
    }

    fn element(&mut self, field: &Field, text: &str) {
        match field.ty {
            Ty::Struct(index) => self.structure(index),
            Ty::Handle(kind) if text.is_empty() && !field.optional => {
                self.out.extend(handle(HANDLES[usize::from(kind)].name).to_le_bytes());
            }
            Ty::Opaque => self.out.push(u8::from(!text.is_empty())),
            ty @ (Ty::U32 | Ty::I32 | Ty::U64 | Ty::I64 | Ty::Bool | Ty::Enum(_) | Ty::Flags(_) | Ty::Flags64(_)) => {
                put_number(&mut self.out, number(ty, or_zero(text)));
            }
            ty => self.out.extend(&number(ty, or_zero(text)).to_le_bytes()[..ty.size()]),
        }
    }

    /// Structures are chained to the first outermost one; to an output, if there is one.
    fn structure(&mut self, index: u16) {
        let entry = &STRUCTS[usize::from(index)];
        let chains = entry.tag.is_some() && std::mem::take(&mut self.chains);
        self.fields(entry.fields, false);
        let names: Vec<_> =
            self.words.iter().map(|word| word.0).filter(|name| chains && name.starts_with("Vk")).collect();
        for name in names {
            let link = &STRUCTS[usize::from(Struct::named(name).unwrap_or_else(|| panic!("no structure {name}")))];
            self.word(name);
            put_number(&mut self.out, 1 + 2 * u64::from(link.tag.unwrap()));
            self.fields(link.fields, false);
        }
        self.out.extend(entry.tag.map(|_| 0));
    }
}

fn or_zero(text: &str) -> &str {
    if text.is_empty() { "0" } else { text }
}

fn record(lane: &mut Lane, line: &str) {
    let mut words = line.split_whitespace();
    let Some(name) = words.next() else { return };
    let command = Command::named(&format!("vk{name}")).unwrap_or_else(|| panic!("no command {name}"));
    let split = |word| match (str::strip_prefix(word, '+'), word.strip_prefix("->")) {
        (Some(name), _) => (name, ""),
        (_, Some(result)) => ("->", result),
        _ => word.split_once('=').unwrap_or_else(|| panic!("{word} in {line}")),
    };
    let answers = command.params.iter().any(|param| param.output && matches!(param.ty, Ty::Struct(_)));
    let words = words.map(split).map(|(name, value)| (name, value, Cell::new(false))).collect();
    let mut writer = Writer { words, out: Vec::new(), chains: !answers };
    writer.fields(command.params, false);
    match writer.word("->") {
        Some("never") => lane.begin_early(command.id, &writer.out),
        _ if command.order == Order::Recording => {
            lane.begin_recording(command.id, 1, &writer.out);
            lane.publish();
        }
        result => {
            writer.chains = answers;
            writer.fields(command.params, true);
            lane.end_late(command.id, &writer.out, Trailer::Returned(result.map_or(0, handle)));
        }
    }
    if name == "CreateDevice" {
        let counters = vec![Counter::default(); 2];
        let family =
            |(flags, timestamp_bits)| QueueFamily { flags, count: 2, timestamp_bits, counters: counters.clone() };
        let handle = handle(writer.word("pDevice").unwrap_or("Device"));
        lane.device(&Device { handle, queue_families: FAMILIES.map(family).into(), ..Device::default() });
    }
    assert!(writer.words.iter().all(|word| word.2.get()), "a word names nothing in: {line}");
}

/// The trace of a program that makes these calls and exits.
pub fn trace(script: &str) -> Trace {
    let file = tempfile::NamedTempFile::new().unwrap();
    let recorder = Recorder::start(file.reopen().unwrap(), |error| panic!("{error}")).unwrap();
    let mut lane = Lane::new(recorder);
    script.split(['\n', ';']).for_each(|line| record(&mut lane, line));
    drop(lane);
    recorder.stop();
    seal(file.path(), |_| Some(Ending::Exited(Some(0)))).unwrap();
    Trace::open(file.path()).unwrap()
}
