//! Reads a call's bytes into the C layout, in one buffer whose pointers are offsets until it is linked.

use super::view::View;
use super::wire::{take_array, take_bytes, take_number};
use super::{FIRST_EXTENSION_VALUE, MAX_CHAIN, MAX_DEPTH, template};
use crate::api::{COMMANDS, Command, ENUMS, Enum, Field, Inner, Len, STRUCTS, Shape, Struct, Ty};

/// Beside its arrays of plain numbers, a call decodes to at most this many times its stored size, up to
/// `MAX_STRUCTURED` bytes, plus the room of a template's data.
const MAX_GROWTH: usize = 64;
const MAX_STRUCTURED: usize = 96 << 20;

/// One handle among a call's arguments.
#[derive(Clone, Copy, Debug)]
pub struct HandleUse {
    /// Its type, an index in [`crate::api::HANDLES`].
    pub kind: u8,
    /// Its value at capture.
    pub raw: u64,
    /// Whether the call returned it.
    pub output: bool,
    /// Whether Vulkan lets it be null, or ignores it at times.
    pub optional: bool,
    pub(super) at: usize,
}

/// The arguments of one call. Reusing one for many calls saves allocations.
///
/// Each block that a pointer leads to is preceded by a word with its number of elements.
#[derive(Clone)]
pub struct Decoded {
    pub(super) command: &'static Command,
    pub(super) words: Vec<u64>,
    /// What linking added to each pointer.
    pub(super) base: u64,
    pub(super) pointers: Vec<usize>,
    pub(super) handles: Vec<HandleUse>,
    pub(super) opaque: Vec<(usize, &'static Field)>,
    /// A stride parameter, and the stride at which its elements now lie.
    pub(super) packed: Option<(usize, u32)>,
    /// The descriptors of a template's data.
    pub(super) descriptors: Vec<(Ty, usize, usize)>,
    pub(super) unknown_tags: Vec<u32>,
    pub(super) chained: Vec<u16>,
    pub(super) addresses: Vec<usize>,
    dropped: Vec<bool>,
    /// A type, one of its values, and the value to read in its place.
    replaced: Vec<(Ty, u32, u32)>,
}

impl Default for Decoded {
    fn default() -> Self {
        Decoded {
            command: &COMMANDS[0],
            words: Vec::new(),
            base: 0,
            pointers: Vec::new(),
            handles: Vec::new(),
            opaque: Vec::new(),
            packed: None,
            descriptors: Vec::new(),
            unknown_tags: Vec::new(),
            chained: Vec::new(),
            addresses: Vec::new(),
            dropped: Vec::new(),
            replaced: Vec::new(),
        }
    }
}

impl Decoded {
    /// From now on, leaves the structures that `drop` picks out of every `pNext` chain.
    pub fn drop_from_chains(&mut self, drop: impl FnMut(&'static Struct) -> bool) {
        self.dropped = STRUCTS.iter().map(drop).collect();
    }

    /// From now on, reads the extension's enumerant `from` as `to`, wherever it is not in an array.
    pub fn replace_enumerant(&mut self, of: &Enum, from: u32, to: u32) {
        let index = ENUMS.iter().position(|entry| entry.name == of.name);
        self.replaced.extend(index.map(|index| (Ty::Enum(index as u16), from, to)));
    }

    /// Reads the inputs of a call and, if it has them, its outputs. `None` if the bytes are not such a call.
    #[inline]
    pub fn read(&mut self, command: &'static Command, body: &[u8], has_outputs: bool) -> Option<View<'_>> {
        self.command = command;
        self.words.clear();
        self.words.resize(command.params.len(), 0);
        (self.base, self.packed) = (0, None);
        self.pointers.clear();
        self.handles.clear();
        self.opaque.clear();
        self.descriptors.clear();
        self.unknown_tags.clear();
        self.chained.clear();
        self.addresses.clear();

        let budget = (body.len() * MAX_GROWTH).min(MAX_STRUCTURED) + 2 * template::MAX_DATA as usize;
        let mut reader = Reader { input: body, to: self, budget, depth: 0, output: false };
        reader.fields(command.params, 0, false)?;
        if has_outputs {
            reader.output = true;
            reader.fields(command.params, 0, true)?;
        }
        reader.input.is_empty().then(|| self.args())
    }

    /// The parameters, as a structure.
    #[inline]
    pub fn args(&self) -> View<'_> {
        View::of_call(self)
    }

    /// Every handle that is not null, inputs first.
    pub fn handles(&self) -> &[HandleUse] {
        &self.handles
    }

    /// The fields that pointed to something which a trace does not hold.
    pub fn opaque_fields(&self) -> impl Iterator<Item = &'static Field> + '_ {
        self.opaque.iter().map(|(_, field)| *field)
    }

    /// Every structure in a `pNext` chain, dropped ones included.
    pub fn chained_structs(&self) -> impl Iterator<Item = &'static Struct> + '_ {
        self.chained.iter().map(|index| &STRUCTS[usize::from(*index)])
    }

    /// The `sType` of each chained structure that the tables did not know at capture.
    pub fn unknown_tags(&self) -> &[u32] {
        &self.unknown_tags
    }

    #[inline(always)]
    pub(super) fn bytes(&self) -> &[u8] {
        bytemuck::cast_slice(&self.words)
    }

    #[inline(always)]
    pub(super) fn put(&mut self, at: usize, bytes: &[u8]) {
        bytemuck::cast_slice_mut(&mut self.words)[at..at + bytes.len()].copy_from_slice(bytes);
    }

    /// The unsigned number of `size` bytes at `at`, or 0 outside the buffer.
    #[inline(always)]
    pub(super) fn number(&self, at: usize, size: usize) -> u64 {
        let mut bytes = self.bytes().get(at..).unwrap_or_default();
        let value = match size {
            8 => take_array(&mut bytes).map(u64::from_le_bytes),
            4 => take_array(&mut bytes).map(u32::from_le_bytes).map(u64::from),
            2 => take_array(&mut bytes).map(u16::from_le_bytes).map(u64::from),
            _ => bytes.first().copied().map(u64::from),
        };
        value.unwrap_or(0)
    }

    /// Where the pointer at `at` leads, and how many elements are there.
    #[inline(always)]
    pub(super) fn follow(&self, at: usize) -> Option<(usize, usize)> {
        let first = self.number(at, 8).checked_sub(self.base).filter(|first| *first >= 8)? as usize;
        Some((first, self.number(first - 8, 8) as usize))
    }
}

struct Reader<'a> {
    input: &'a [u8],
    to: &'a mut Decoded,
    budget: usize,
    depth: u32,
    output: bool,
}

impl Reader<'_> {
    #[inline(always)]
    fn number(&mut self) -> Option<u64> {
        take_number(&mut self.input)
    }

    /// Makes a zeroed block, and points the field at `at` to it.
    #[inline(always)]
    fn block(&mut self, at: usize, count: usize, bytes: usize) -> Option<usize> {
        self.budget = self.budget.checked_sub(bytes)?;
        self.to.words.push(count as u64);
        let first = self.to.words.len() * 8;
        self.to.words.resize((first + bytes).div_ceil(8), 0);
        self.to.put(at, &(first as u64).to_le_bytes());
        self.to.pointers.push(at);
        Some(first)
    }

    /// The count of a pointer; the inner `None` is a null pointer.
    #[inline(always)]
    fn count(&mut self) -> Option<Option<usize>> {
        // Every element takes a byte at least.
        let count = self.number().filter(|count| *count <= self.input.len() as u64 + 1)?;
        Some((count as usize).checked_sub(1))
    }

    #[inline(always)]
    fn fields(&mut self, fields: &'static [Field], base: usize, output: bool) -> Option<()> {
        let mut has_lengths = false;
        for field in fields.iter().filter(|field| field.output == output) {
            let at = base + usize::from(field.offset);
            match field.shape {
                Shape::Value => self.element(field, field.ty, at)?,
                _ => {
                    has_lengths = true;
                    self.shaped(field, at, fields, base)?;
                }
            }
        }
        (!has_lengths || self.lengths_agree(fields, base)).then_some(())
    }

    /// A driver trusts the count fields, so they must say what was read.
    fn lengths_agree(&self, fields: &[Field], base: usize) -> bool {
        let to = &*self.to;
        let place = |index: u8| &fields[usize::from(index)];
        let value = |index: u8| to.number(base + usize::from(place(index).offset), place(index).ty.size());
        fields.iter().all(|field| {
            let (Shape::Pointer(len) | Shape::Strided(len, _) | Shape::Pointers(len, _)) = field.shape else {
                return true;
            };
            let Some((_, count)) = to.follow(base + usize::from(field.offset)) else { return true };
            count as u64
                == match len {
                    Len::Field(index) => value(index),
                    Len::Fixed(count) => count.into(),
                    Len::Words(index) => value(index) / 4,
                    Len::Bits(index) => value(index).min(64).div_ceil(32),
                    Len::Behind(index, offset) => {
                        let size = if place(index).ty == Ty::U64 { 8 } else { 4 };
                        let holder = to.follow(base + usize::from(place(index).offset));
                        holder.map_or(0, |(first, _)| to.number(first + usize::from(offset), size))
                    }
                    Len::Texels => count as u64,
                }
        })
    }

    #[inline(always)]
    fn copy<const N: usize>(&mut self, at: usize) -> Option<[u8; N]> {
        let bytes = take_array(&mut self.input)?;
        self.to.put(at, &bytes);
        Some(bytes)
    }

    #[inline(always)]
    fn element(&mut self, field: &'static Field, ty: Ty, at: usize) -> Option<()> {
        match ty {
            Ty::U32 | Ty::I32 | Ty::Bool | Ty::Enum(_) | Ty::Flags(_) => {
                let mut value = u32::try_from(self.number()?).ok()?;
                if value >= FIRST_EXTENSION_VALUE {
                    value = self.to.replaced.iter().find(|it| (it.0, it.1) == (ty, value)).map_or(value, |it| it.2);
                }
                self.to.put(at, &value.to_le_bytes());
            }
            Ty::U64 | Ty::I64 | Ty::Flags64(_) => {
                let value = self.number()?;
                self.to.put(at, &value.to_le_bytes());
            }
            Ty::Handle(kind) => {
                let raw = u64::from_le_bytes(self.copy(at)?);
                if raw != 0 {
                    let optional = field.optional || field.shape == Shape::Template;
                    self.to.handles.push(HandleUse { kind, raw, output: self.output, optional, at });
                }
            }
            Ty::Address => {
                self.copy::<8>(at)?;
                self.to.addresses.push(at);
            }
            Ty::F64 => _ = self.copy::<8>(at)?,
            Ty::F32 => _ = self.copy::<4>(at)?,
            Ty::U16 | Ty::I16 => _ = self.copy::<2>(at)?,
            Ty::U8 | Ty::I8 | Ty::Char => _ = self.copy::<1>(at)?,
            Ty::Opaque => {
                if self.copy(at)? != [0] {
                    self.to.opaque.push((at, field));
                }
            }
            Ty::Struct(index) => self.structure(index, at, true)?,
        }
        Some(())
    }

    #[inline(never)]
    fn structure(&mut self, index: u16, base: usize, with_chain: bool) -> Option<()> {
        let entry = &STRUCTS[usize::from(index)];
        self.depth = Some(self.depth + 1).filter(|depth| *depth <= MAX_DEPTH)?;
        self.fields(entry.fields, base, false)?;
        if let Some(tag) = entry.tag {
            self.to.put(base, &tag.to_le_bytes());
            if with_chain {
                self.chain(base + 8)?;
            }
        }
        self.depth -= 1;
        Some(())
    }

    fn chain(&mut self, mut link: usize) -> Option<()> {
        for _ in 0..=MAX_CHAIN {
            let Some(mark) = self.number()?.checked_sub(1) else { return Some(()) };
            let tag = u32::try_from(mark / 2).ok()?;
            if mark % 2 == 1 {
                self.to.unknown_tags.push(tag);
                continue;
            }
            let index = Struct::tagged(tag)?;
            self.to.chained.push(index);
            let before = (self.to.pointers.len(), self.to.handles.len(), self.to.opaque.len());
            let base = self.block(link, 1, STRUCTS[usize::from(index)].size.into())?;
            self.structure(index, base, false)?;
            if self.to.dropped.get(usize::from(index)) == Some(&true) {
                self.to.put(link, &[0; 8]);
                self.to.pointers.truncate(before.0);
                self.to.handles.truncate(before.1);
                self.to.opaque.truncate(before.2);
            } else {
                link = base + 8;
            }
        }
        None
    }

    #[inline(always)]
    fn elements(&mut self, field: &'static Field, ty: Ty, first: usize, count: usize, stride: usize) -> Option<()> {
        if ty.is_plain() {
            let bytes = take_bytes(&mut self.input, count * stride)?;
            self.to.put(first, bytes);
            return Some(());
        }
        (0..count).try_for_each(|index| self.element(field, ty, first + index * stride))
    }

    #[inline(always)]
    fn pointer(&mut self, field: &'static Field, at: usize) -> Option<()> {
        let Some(count) = self.count()? else { return Some(()) };
        let size = field.ty.size();
        if field.ty.is_plain() {
            self.budget += Some(count * size).filter(|bytes| *bytes <= self.input.len())?;
        }
        let first = self.block(at, count, count * size + usize::from(field.ty == Ty::Char))?;
        self.elements(field, field.ty, first, count, size)
    }

    fn shaped(&mut self, field: &'static Field, at: usize, siblings: &'static [Field], base: usize) -> Option<()> {
        let ty = field.ty;
        let sibling = |index: u8| base + usize::from(siblings[usize::from(index)].offset);
        match field.shape {
            Shape::Value => self.element(field, ty, at),
            Shape::Tag | Shape::Next => Some(()),
            Shape::Array(count) if ty != Ty::Char => self.elements(field, ty, at, count.into(), ty.size()),
            Shape::Array(room) | Shape::Counted(room, _) => {
                let count = self.number().filter(|count| *count <= u64::from(room) - u64::from(ty == Ty::Char))?;
                self.elements(field, ty, at, count as usize, ty.size())
            }
            Shape::Union(selector) => {
                let Ty::Struct(union) = ty else { return None };
                let member = Struct::selected(union, self.to.number(sibling(selector), 4) as u32);
                let Some(member) = member else { return Some(()) };
                self.shaped(member, at, &[], 0)?;
                self.lengths_agree(std::slice::from_ref(member), at).then_some(())
            }
            Shape::Pointer(_) | Shape::Text => self.pointer(field, at),
            Shape::Strided(_, stride) => {
                self.to.packed = Some((sibling(stride), ty.size() as u32));
                self.pointer(field, at)
            }
            Shape::Pointers(_, inner) => {
                let Some(count) = self.count()? else { return Some(()) };
                let list = self.block(at, count, count * 8)?;
                (0..count).map(|index| list + 8 * index).try_for_each(|at| {
                    self.pointer(field, at)?;
                    let Some((_, count)) = self.to.follow(at) else { return Some(()) };
                    let wanted = match inner {
                        Inner::Text => count,
                        Inner::One => 1,
                        Inner::Geometries(infos) => self.geometries(sibling(infos), (at - list) / 8)?,
                    };
                    (count == wanted).then_some(())
                })
            }
            Shape::Template => self.template(field, at),
        }
    }

    /// The `geometryCount` of one of the builds that the pointer at `infos` leads to.
    fn geometries(&self, infos: usize, index: usize) -> Option<usize> {
        type Info = ash::vk::AccelerationStructureBuildGeometryInfoKHR<'static>;
        let (first, _) = self.to.follow(infos).filter(|(_, count)| index < *count)?;
        Some(self.to.number(first + index * size_of::<Info>() + std::mem::offset_of!(Info, geometry_count), 4) as usize)
    }

    fn template(&mut self, field: &'static Field, at: usize) -> Option<()> {
        let Some(size) = self.number()?.checked_sub(1) else { return Some(()) };
        let data = self.block(at, 0, Some(size).filter(|size| *size <= template::MAX_DATA)? as usize)?;
        while let Some(kind) = self.number()?.checked_sub(1) {
            let ty = template::element(ash::vk::DescriptorType::from_raw(kind.try_into().ok()?))?;
            let [offset, stride, count] = [self.number()?, self.number()?, self.number()?];
            let end = count.checked_sub(1)?.checked_mul(stride)?.checked_add(offset)?.checked_add(ty.size() as u64)?;
            if end > size || count > self.input.len() as u64 || (ty == Ty::U8 && stride != 1) {
                return None;
            }
            let (first, count, stride) = (data + offset as usize, count as usize, stride as usize);
            self.elements(field, ty, first, count, stride)?;
            match ty {
                Ty::U8 => self.to.descriptors.push((ty, first, count)),
                _ => self.to.descriptors.extend((0..count).map(|index| (ty, first + index * stride, 1))),
            }
        }
        Some(())
    }
}
