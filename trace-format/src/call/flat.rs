//! The same encoding, compiled for one command at a time, for the commands that a frame is made of: those that take
//! only numbers, handles and arrays of them. The tables are read while compiling, so nothing is walked.

#![allow(
    unsafe_op_in_unsafe_fn,
    reason = "the encoder only reads valid arguments, and writes the room that it asked for"
)]

use super::wire::{take_array, take_bytes, take_number};
use crate::api::{COMMANDS, Field, Len, Order, STRUCTS, Shape, Ty};

/// The arrays of a call that is decoded here take up to this many words.
pub const ARRAY_WORDS: usize = 128;

/// How the elements of an array are stored.
#[derive(Clone, Copy)]
enum Element {
    /// As their bytes, of which each has this many.
    Bytes(usize),
    /// As this many 32-bit numbers each.
    Numbers(usize),
    Handle(u8),
}

/// How one parameter is stored.
#[derive(Clone, Copy)]
enum Op {
    /// The command has fewer parameters.
    Absent,
    Number32,
    /// A replay may have to replace an extension's value, which the general decoder does.
    Enumerant,
    Number64,
    Float,
    Handle(u8),
    /// With the index of its count.
    Array(usize, Element),
    Other,
}

/// Whether all that a structure holds, at any depth, is floats, or else 32-bit integers.
const fn is_all(index: u16, floats: bool) -> bool {
    let (fields, mut at) = (STRUCTS[index as usize].fields, 0);
    while at < fields.len() {
        let fits = match (fields[at].shape, fields[at].ty) {
            (Shape::Value, Ty::F32) => floats,
            (Shape::Value, Ty::U32 | Ty::I32) => !floats,
            (Shape::Value, Ty::Struct(inner)) => is_all(inner, floats),
            _ => false,
        };
        if !fits {
            return false;
        }
        at += 1;
    }
    true
}

const fn op(id: u16, index: usize) -> Op {
    let params = COMMANDS[id as usize].params;
    if index >= params.len() {
        return Op::Absent;
    }
    let Field { ty, shape, .. } = params[index];
    match (shape, ty) {
        (Shape::Value, Ty::U32 | Ty::I32 | Ty::Bool | Ty::Flags(_)) => Op::Number32,
        (Shape::Value, Ty::Enum(_)) => Op::Enumerant,
        (Shape::Value, Ty::U64 | Ty::I64 | Ty::Flags64(_)) => Op::Number64,
        (Shape::Value, Ty::F32) => Op::Float,
        (Shape::Value, Ty::Handle(kind)) => Op::Handle(kind),
        (Shape::Pointer(Len::Field(count)), _)
            if (count as usize) < index && matches!(params[count as usize].ty, Ty::U32) =>
        {
            let element = match ty {
                Ty::Handle(kind) => Element::Handle(kind),
                Ty::Struct(inner) if is_all(inner, true) => Element::Bytes(ty.size()),
                Ty::Struct(inner) if is_all(inner, false) => Element::Numbers(ty.size() / 4),
                _ if ty.is_plain() => Element::Bytes(ty.size()),
                _ => return Op::Other,
            };
            Op::Array(count as usize, element)
        }
        _ => Op::Other,
    }
}

/// No such command has more parameters than this.
const MAX_PARAMS: usize = 10;

/// Whether the command `id` can be encoded and decoded here.
pub const fn is_flat(id: u16) -> bool {
    let (command, mut index) = (&COMMANDS[id as usize], 0);
    while index < command.params.len() && !matches!(op(id, index), Op::Other) {
        index += 1;
    }
    index == command.params.len() && index <= MAX_PARAMS && matches!(command.order, Order::Recording)
}

/// Repeats `$body` for each parameter of the command `ID`, with its index and its `Op` as constants.
macro_rules! for_each_param {
    (|$index:ident, $op:ident| $body:expr) => {
        for_each_param!(|$index, $op| $body, 0 1 2 3 4 5 6 7 8 9)
    };
    (|$index:ident, $op:ident| $body:expr, $($at:literal)*) => {$(
        if const { !matches!(op(ID, $at), Op::Absent) } {
            let ($index, $op): (usize, Op) = ($at, const { op(ID, $at) });
            $body
        }
    )*};
}

/// The most bytes that [`encode`] writes for these arguments.
#[inline(always)]
pub fn most_bytes<const ID: u16>(args: &[u64]) -> usize {
    let mut total = 10 * args.len();
    for_each_param!(|_index, op| if let Op::Array(count, element) = op {
        let each = match element {
            Element::Bytes(size) => size,
            Element::Numbers(numbers) => 5 * numbers,
            Element::Handle(_) => 8,
        };
        total += args[count] as usize * each;
    });
    total
}

#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn put_number(mut out: *mut u8, mut value: u64) -> *mut u8 {
    while value >= 0x80 {
        *out = value as u8 | 0x80;
        (out, value) = (out.add(1), value >> 7);
    }
    *out = value as u8;
    out.add(1)
}

/// Copies the few bytes that an array mostly has without calling `memcpy`.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn copy(from: *const u8, to: *mut u8, len: usize) {
    match len {
        0 => {}
        4 => to.copy_from_nonoverlapping(from, 4),
        8..=16 => {
            to.copy_from_nonoverlapping(from, 8);
            to.add(len - 8).copy_from_nonoverlapping(from.add(len - 8), 8);
        }
        _ => to.copy_from_nonoverlapping(from, len),
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn put(op: Op, word: u64, args: &[u64], out: *mut u8) -> *mut u8 {
    let raw = |from: *const u8, out: *mut u8, len: usize| {
        copy(from, out, len);
        out.add(len)
    };
    match op {
        Op::Float => raw((&raw const word).cast(), out, 4),
        Op::Handle(_) => raw((&raw const word).cast(), out, 8),
        Op::Array(..) if word == 0 => put_number(out, 0),
        Op::Array(count, element) => {
            let (count, out) = (args[count] as usize, put_number(out, args[count] + 1));
            match element {
                Element::Bytes(size) => raw(word as _, out, count * size),
                Element::Handle(_) => raw(word as _, out, count * 8),
                Element::Numbers(each) => {
                    (0..count * each).fold(out, |out, at| put_number(out, (*(word as *const u32).add(at)).into()))
                }
            }
        }
        _ => put_number(out, word),
    }
}

/// Writes the inputs of a call at `out`, and returns where they end.
///
/// # Safety
/// The command [`is_flat`], `args` are valid arguments of it with nothing above their own width, and `out` has room
/// for [`most_bytes`].
#[inline(always)]
pub unsafe fn encode<const ID: u16>(args: &[u64], mut out: *mut u8) -> *mut u8 {
    for_each_param!(|index, op| out = put(op, args[index], args, out));
    out
}

/// Gives the handle that stands for a captured one, which is not null.
pub trait HandleMap {
    /// None if there is no such object.
    fn map(&self, kind: u8, raw: u64) -> Option<u64>;
}

/// The arguments of one call, ready for a driver as long as they are not moved.
pub struct Arguments {
    /// One for each parameter.
    pub words: [u64; MAX_PARAMS],
    arrays: [u64; ARRAY_WORDS],
}

impl Default for Arguments {
    fn default() -> Arguments {
        Arguments { words: [0; _], arrays: [0; _] }
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn take_handle(input: &mut &[u8], kind: u8, handles: &impl HandleMap) -> Option<u64> {
    let raw = u64::from_le_bytes(take_array(input)?);
    if raw == 0 { Some(0) } else { handles.map(kind, raw) }
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn take(op: Op, input: &mut &[u8], words: &[u64], room: &mut &mut [u64], handles: &impl HandleMap) -> Option<u64> {
    let (count, element) = match op {
        Op::Number32 => return take_number(input).filter(|value| *value <= u32::MAX.into()),
        Op::Enumerant => return take_number(input).filter(|value| *value < super::FIRST_EXTENSION_VALUE.into()),
        Op::Number64 => return take_number(input),
        Op::Float => return take_array(input).map(u32::from_le_bytes).map(u64::from),
        Op::Handle(kind) => return take_handle(input, kind, handles),
        Op::Absent | Op::Other => return None,
        Op::Array(count, element) => (words[count] as usize, element),
    };
    match take_number(input)? {
        // Whether Vulkan allows this is for the general path to say.
        0 => return (count == 0).then_some(0),
        stored if stored != count as u64 + 1 => return None,
        _ => {}
    }
    let len = match element {
        Element::Bytes(size) => count * size,
        Element::Numbers(each) => count * each * 4,
        Element::Handle(_) => count * 8,
    };
    let array = room.split_off_mut(..len.div_ceil(8))?;
    match element {
        // SAFETY: both slices hold `len` bytes.
        Element::Bytes(_) => unsafe { copy(take_bytes(input, len)?.as_ptr(), array.as_mut_ptr().cast(), len) },
        Element::Handle(kind) => {
            array.iter_mut().try_for_each(|to| take_handle(input, kind, handles).map(|it| *to = it))?
        }
        Element::Numbers(_) => {
            let numbers: &mut [u32] = &mut bytemuck::cast_slice_mut(array)[..len / 4];
            numbers.iter_mut().try_for_each(|to| take_number(input)?.try_into().ok().map(|it| *to = it))?;
        }
    }
    Some(array.as_ptr() as u64)
}

/// Reads a call of a command that [`is_flat`]. None if anything about it is unusual: [`super::Decoded`] then says what.
#[inline(always)]
pub fn decode<const ID: u16>(mut body: &[u8], handles: &impl HandleMap, to: &mut Arguments) -> Option<()> {
    let (words, mut room) = (&mut to.words, &mut to.arrays[..]);
    for_each_param!(|index, op| words[index] = take(op, &mut body, words, &mut room, handles)?);
    body.is_empty().then_some(())
}

#[cfg(test)]
mod tests {
    use super::super::{Encoder, NoContext};
    use super::*;
    use crate::api::{Command, cmd};

    struct Below(u64);

    impl HandleMap for Below {
        fn map(&self, _: u8, raw: u64) -> Option<u64> {
            (raw < self.0).then_some(raw)
        }
    }

    fn general(id: u16, args: &[u64]) -> Vec<u8> {
        let mut bytes = Vec::new();
        // SAFETY: each array below is as long as its count.
        unsafe { Encoder::new(&mut bytes, &NoContext).inputs(Command::of(id), args) };
        bytes
    }

    fn check<const ID: u16>(args: &[u64]) {
        assert!(is_flat(ID));
        let (expected, mut bytes, mut back) =
            (general(ID, args), vec![0; most_bytes::<ID>(args)], Arguments::default());
        // SAFETY: likewise, and `bytes` has the room.
        let len = unsafe { encode::<ID>(args, bytes.as_mut_ptr()).offset_from_unsigned(bytes.as_ptr()) };
        assert_eq!(bytes[..len], expected);
        decode::<ID>(&expected, &Below(u64::MAX), &mut back).unwrap();
        assert_eq!(general(ID, &back.words[..args.len()]), expected);
        assert_eq!(decode::<ID>(&expected, &Below(1), &mut back), None);
        assert!((0..len).all(|cut| decode::<ID>(&expected[..cut], &Below(u64::MAX), &mut back).is_none()));
    }

    #[test]
    fn compiled_commands_agree_with_the_tables() {
        let mut random = fastrand::Rng::with_seed(1);
        for count in 0..20 {
            let data: Vec<u64> = (0..64).map(|_| random.u64(1..u64::MAX) >> random.u32(..64) | 1).collect();
            let (array, number) = (data.as_ptr() as u64, data[0] & 0xffff_ffff);
            check::<{ cmd::CmdDraw }>(&[9, number, 0, 127, 128]);
            check::<{ cmd::CmdSetLineWidth }>(&[9, number]);
            check::<{ cmd::CmdPushConstants }>(&[9, 8, 1, 0, count, array]);
            check::<{ cmd::CmdBindDescriptorSets }>(&[9, 1, 8, 0, count, array, 0, 0]);
            check::<{ cmd::CmdBindVertexBuffers }>(&[9, 0, count, array, array]);
            check::<{ cmd::CmdSetViewport }>(&[9, 0, count, array]);
            check::<{ cmd::CmdSetScissor }>(&[9, 0, count, array]);
            check::<{ cmd::CmdDrawIndirect }>(&[9, 8, data[1], 1, 16]);
        }
        assert!(!is_flat(cmd::CmdBeginRendering) && !is_flat(cmd::DestroyBuffer));
    }
}
