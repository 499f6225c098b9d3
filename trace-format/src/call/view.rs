//! Reads decoded arguments by name.
//!
//! Nothing here fails. What is null, absent or of another kind reads as zero, as empty, or as [`Kind::Null`].

use std::borrow::Cow;

use super::Decoded;
use crate::api::{Field, Inner, Len, STRUCTS, Shape, Struct, Ty};

/// What a [`View`] shows.
#[derive(Clone, Copy, Debug)]
pub enum Kind {
    /// A null pointer, or a field that does not exist.
    Null,
    /// One number or handle.
    Scalar(Ty),
    /// A string.
    Text,
    /// A structure: see [`View::fields`] and [`View::chain`].
    Struct(&'static Struct),
    /// The parameters of a call: see [`View::fields`].
    Params,
    /// Elements of this type: see [`View::items`]. Those of a template's data differ, and are given as `Opaque`.
    List(Ty),
}

#[derive(Clone, Copy)]
enum Form {
    Null,
    Params,
    One(Ty),
    Many(Ty, usize),
    Pointers(Ty, usize, Inner),
    Descriptors,
}

/// Where a number lies, for [`Decoded::set`].
#[derive(Clone, Copy)]
pub struct Place {
    pub(super) at: usize,
    pub(super) size: usize,
}

/// One value among a call's arguments. Pointers are followed without asking.
#[derive(Clone, Copy)]
pub struct View<'a> {
    call: &'a Decoded,
    at: usize,
    form: Form,
}

impl<'a> View<'a> {
    #[inline]
    pub(super) fn of_call(call: &'a Decoded) -> Self {
        View { call, at: 0, form: Form::Params }
    }

    fn with(self, at: usize, form: Form) -> Self {
        View { at, form, ..self }
    }

    /// What this is.
    pub fn kind(self) -> Kind {
        match self.form {
            Form::Null => Kind::Null,
            Form::Params => Kind::Params,
            Form::One(Ty::Struct(index)) => Kind::Struct(&STRUCTS[usize::from(index)]),
            Form::One(ty) => Kind::Scalar(ty),
            Form::Many(Ty::Char, _) => Kind::Text,
            Form::Many(ty, _) | Form::Pointers(ty, ..) => Kind::List(ty),
            Form::Descriptors => Kind::List(Ty::Opaque),
        }
    }

    /// Whether this is a null pointer or does not exist.
    pub fn is_null(self) -> bool {
        matches!(self.form, Form::Null)
    }

    /// Itself, unless it is null.
    pub fn present(self) -> Option<Self> {
        (!self.is_null()).then_some(self)
    }

    fn table(self) -> &'static [Field] {
        match self.kind() {
            Kind::Params => self.call.command.params,
            Kind::Struct(entry) => entry.fields,
            _ => &[],
        }
    }

    fn behind(self, at: usize, form: impl FnOnce(usize) -> Form) -> Self {
        self.call.follow(at).map_or(self.with(0, Form::Null), |(first, count)| self.with(first, form(count)))
    }

    fn member(self, field: &Field, base: usize) -> Self {
        let (at, ty) = (base + usize::from(field.offset), field.ty);
        let sibling = |index: u8| self.member(&self.table()[usize::from(index)], base).u32();
        match field.shape {
            Shape::Value | Shape::Tag => self.with(at, Form::One(ty)),
            Shape::Next => self.next(at),
            Shape::Array(count) => self.with(at, Form::Many(ty, count.into())),
            Shape::Counted(room, len) => self.with(at, Form::Many(ty, sibling(len).min(room.into()) as usize)),
            Shape::Union(selector) => match ty {
                Ty::Struct(union) => Struct::selected(union, sibling(selector)).map(|member| self.member(member, at)),
                _ => None,
            }
            .unwrap_or(self.with(0, Form::Null)),
            Shape::Pointer(Len::Fixed(1)) => self.behind(at, |_| Form::One(ty)),
            Shape::Pointer(_) | Shape::Strided(..) | Shape::Text => self.behind(at, |count| Form::Many(ty, count)),
            Shape::Pointers(_, inner) => self.behind(at, |count| Form::Pointers(ty, count, inner)),
            Shape::Template => self.behind(at, |_| Form::Descriptors),
        }
    }

    fn next(self, link: usize) -> Self {
        let found =
            self.call.follow(link).and_then(|(at, _)| Some((at, Struct::tagged(self.call.number(at, 4) as u32)?)));
        found.map_or(self.with(0, Form::Null), |(at, index)| self.with(at, Form::One(Ty::Struct(index))))
    }

    /// The member or parameter with this name. A union with a selector reads as its selected member.
    #[inline]
    pub fn field(self, name: &str) -> Self {
        let found = self.table().iter().find(|field| field.name == name);
        found.map_or(self.with(0, Form::Null), |field| self.member(field, self.at))
    }

    /// The members or parameters in order, without `sType` and `pNext`.
    pub fn fields(self) -> impl Iterator<Item = (&'static Field, View<'a>)> {
        let own = self.table().iter().filter(|field| !matches!(field.shape, Shape::Tag | Shape::Next));
        own.map(move |field| (field, self.member(field, self.at)))
    }

    /// The structures that follow this one in its `pNext` chain.
    pub fn chain(self) -> impl Iterator<Item = View<'a>> {
        let after = |view: &View<'a>| view.field("pNext").present();
        std::iter::successors(after(&self), after)
    }

    /// The first structure with this name in the `pNext` chain. Aliases have the name of what they stand for.
    pub fn chained(self, name: &str) -> Self {
        let found = self.chain().find(|view| matches!(view.kind(), Kind::Struct(entry) if entry.name == name));
        found.unwrap_or(self.with(0, Form::Null))
    }

    /// The number of elements. A single value counts as one.
    pub fn len(self) -> usize {
        match self.form {
            Form::Null | Form::Params => 0,
            Form::One(_) => 1,
            Form::Many(_, count) | Form::Pointers(_, count, _) => count,
            Form::Descriptors => self.call.descriptors.len(),
        }
    }

    /// Whether there are no elements.
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    /// The element at `index`.
    pub fn item(self, index: usize) -> Self {
        match self.form {
            _ if index >= self.len() => self.with(0, Form::Null),
            Form::Many(ty, _) => self.with(self.at + index * ty.size(), Form::One(ty)),
            Form::Pointers(ty, _, Inner::One) => self.behind(self.at + 8 * index, |_| Form::One(ty)),
            Form::Pointers(ty, ..) => self.behind(self.at + 8 * index, |count| Form::Many(ty, count)),
            Form::Descriptors => match self.call.descriptors[index] {
                (Ty::U8, at, count) => self.with(at, Form::Many(Ty::U8, count)),
                (ty, at, _) => self.with(at, Form::One(ty)),
            },
            _ => self,
        }
    }

    /// The elements. A single value is its own only element.
    pub fn items(self) -> impl ExactSizeIterator<Item = View<'a>> + Clone {
        (0..self.len()).map(move |index| self.item(index))
    }

    /// A number's bits, or a handle.
    pub fn u64(self) -> u64 {
        match self.kind() {
            Kind::Scalar(ty) => self.call.number(self.at, ty.size()),
            _ => 0,
        }
    }

    /// The low 32 bits.
    pub fn u32(self) -> u32 {
        self.u64() as u32
    }

    /// A signed number or an enumerant, with its sign.
    pub fn i64(self) -> i64 {
        match self.form {
            Form::One(Ty::I8) => (self.u64() as i8).into(),
            Form::One(Ty::I16) => (self.u64() as i16).into(),
            Form::One(Ty::I32 | Ty::Enum(_)) => (self.u64() as i32).into(),
            _ => self.u64() as i64,
        }
    }

    /// A `float` or a `double`.
    pub fn f64(self) -> f64 {
        match self.form {
            Form::One(Ty::F64) => f64::from_bits(self.u64()),
            _ => f32::from_bits(self.u32()).into(),
        }
    }

    /// Whether a number is not zero.
    pub fn bool(self) -> bool {
        self.u64() != 0
    }

    /// The memory of a value or an array, in the C layout.
    pub fn bytes(self) -> &'a [u8] {
        let (Form::One(ty) | Form::Many(ty, _)) = self.form else { return &[] };
        let rest = self.call.bytes().get(self.at..).unwrap_or_default();
        rest.get(..self.len().saturating_mul(ty.size())).unwrap_or_default()
    }

    /// A string, with anything that is not UTF-8 replaced.
    pub fn text(self) -> Cow<'a, str> {
        String::from_utf8_lossy(self.bytes().split(|byte| *byte == 0).next().unwrap_or_default())
    }

    /// The 64 bits at `offset` in an array of bytes, and where they lie.
    pub fn word_at(self, offset: usize) -> Option<(Place, u64)> {
        let word = self.bytes().get(offset..)?.first_chunk().filter(|_| matches!(self.form, Form::Many(Ty::U8, _)))?;
        Some((Place { at: self.at + offset, size: 8 }, u64::from_le_bytes(*word)))
    }

    /// Where each element of an array lies, for [`Decoded::copy`].
    pub fn places(self) -> Vec<Place> {
        let Form::Many(ty, count) = self.form else { return Vec::new() };
        (0..count).map(|index| Place { at: self.at + index * ty.size(), size: ty.size() }).collect()
    }

    /// Where this number, or this array of bytes, lies.
    pub fn place(self) -> Place {
        match self.kind() {
            Kind::Scalar(_) | Kind::List(Ty::U8) => Place { at: self.at, size: self.bytes().len() },
            _ => Place { at: 0, size: 0 },
        }
    }
}
