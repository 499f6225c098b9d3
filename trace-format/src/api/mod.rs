//! All of Vulkan as static tables, which `cargo xtask codegen` writes from `vk.xml`.
//!
//! A command's parameters are described like a structure whose fields are 8 bytes apart, so one walker serves both.

mod texels;

#[rustfmt::skip]
mod generated {
    /// The id of each command. Traces hold these, so they never change.
    #[allow(missing_docs, non_upper_case_globals)]
    pub mod cmd;
    pub mod commands;
    pub mod enums;
    pub mod facts;
    pub mod structs;
}

use std::sync::LazyLock;

use rustc_hash::FxHashMap;

pub use generated::cmd;
pub use generated::commands::COMMANDS;
pub use generated::enums::ENUMS;
pub use generated::facts::{EXTENSIONS, FORMATS, HANDLES, handle};
pub use generated::structs::STRUCTS;
pub use texels::{Format, Region};

#[cfg(not(all(target_pointer_width = "64", target_endian = "little")))]
compile_error!("the tables describe a 64-bit little-endian host");

/// The type of one element of a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the numbers speak for themselves")]
pub enum Ty {
    U8,
    U16,
    U32,
    U64,
    I8,
    I16,
    I32,
    I64,
    F32,
    F64,
    /// `VkBool32`.
    Bool,
    /// A byte of text.
    Char,
    /// `VkDeviceAddress`.
    Address,
    /// A value of this entry of [`ENUMS`].
    Enum(u16),
    /// Bits of this entry of [`ENUMS`], 32 wide.
    Flags(u16),
    /// Bits of this entry of [`ENUMS`], 64 wide.
    Flags64(u16),
    /// A handle of this entry of [`HANDLES`].
    Handle(u8),
    /// This entry of [`STRUCTS`].
    Struct(u16),
    /// A callback, an operating system's handle, or a pointer to something unknown. Only whether it is null is kept.
    Opaque,
}

impl Ty {
    /// Bytes of one element in memory.
    #[inline]
    pub const fn size(self) -> usize {
        match self {
            Ty::U8 | Ty::I8 | Ty::Char => 1,
            Ty::U16 | Ty::I16 => 2,
            Ty::U32 | Ty::I32 | Ty::F32 | Ty::Bool | Ty::Enum(_) | Ty::Flags(_) => 4,
            Ty::U64 | Ty::I64 | Ty::F64 | Ty::Address | Ty::Flags64(_) | Ty::Handle(_) | Ty::Opaque => 8,
            Ty::Struct(index) => STRUCTS[index as usize].size as usize,
        }
    }

    /// Whether an array of these is stored as its bytes.
    #[inline]
    pub const fn is_plain(self) -> bool {
        !matches!(self, Ty::Handle(_) | Ty::Struct(_) | Ty::Opaque | Ty::Address)
    }
}

/// How a field holds its elements. A `u8` in a variant is the index of a sibling field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// One element, in place.
    Value,
    /// `sType`.
    Tag,
    /// `pNext`.
    Next,
    /// This many elements in place; of `Char`, a terminated string.
    Array(u16),
    /// Room for this many in place, of which the sibling says how many are used.
    Counted(u16, u8),
    /// A union whose member the sibling selects.
    Union(u8),
    /// A pointer to elements.
    Pointer(Len),
    /// A pointer to elements as far apart as the sibling says.
    Strided(Len, u8),
    /// A pointer to a terminated string.
    Text,
    /// A pointer to pointers to elements.
    Pointers(Len, Inner),
    /// A pointer to descriptors laid out by the sibling `descriptorUpdateTemplate`.
    Template,
}

/// How many elements a pointer leads to. A `u8` in a variant is the index of a sibling field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Len {
    /// This many.
    Fixed(u16),
    /// The sibling's value.
    Field(u8),
    /// The number at this offset in what the sibling points to.
    Behind(u8, u16),
    /// The sibling's value is in bytes, and the elements are 32-bit words.
    Words(u8),
    /// The sibling's value is in bits, and the elements are 32-bit words.
    Bits(u8),
    /// The bytes of a region of an image.
    Texels,
}

/// What each pointer of a [`Shape::Pointers`] leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inner {
    /// One element.
    One,
    /// A terminated string.
    Text,
    /// An element for each geometry of the matching entry of this sibling.
    Geometries(u8),
}

/// A member of a structure, or a parameter of a command.
#[derive(Debug)]
pub struct Field {
    /// Its name in C.
    pub name: &'static str,
    /// Its offset in bytes.
    pub offset: u16,
    /// The type of its elements.
    pub ty: Ty,
    /// How it holds them.
    pub shape: Shape,
    /// Whether it is a parameter through which the command answers.
    pub output: bool,
    /// Whether Vulkan lets it be null, or ignores it at times.
    pub optional: bool,
}

const fn field(name: &'static str, offset: u16, ty: Ty, shape: Shape) -> Field {
    Field { name, offset, ty, shape, output: false, optional: false }
}

impl Field {
    const fn out(self) -> Field {
        Field { output: true, ..self }
    }

    const fn opt(self) -> Field {
        Field { optional: true, ..self }
    }
}

/// A structure or union.
#[derive(Debug)]
pub struct Struct {
    /// Its name in C.
    pub name: &'static str,
    /// `sizeof`.
    pub size: u16,
    /// Its `sType`, which is its id in a trace.
    pub tag: Option<u32>,
    /// The versions and extensions that provide it, separated by spaces.
    pub owners: &'static str,
    /// Its members. A union that has no selector lists one member that covers it.
    pub fields: &'static [Field],
}

impl Struct {
    const fn new(
        name: &'static str,
        size: u16,
        tag: Option<u32>,
        owners: &'static str,
        fields: &'static [Field],
    ) -> Self {
        Struct { name, size, tag, owners, fields }
    }

    /// The index in [`STRUCTS`] of the structure with this name.
    pub fn named(name: &str) -> Option<u16> {
        STRUCTS.binary_search_by_key(&name, |entry| entry.name).ok().map(|index| index as u16)
    }

    /// The index in [`STRUCTS`] of the structure with this `sType`.
    pub fn tagged(tag: u32) -> Option<u16> {
        let tags = generated::structs::TAGS;
        tags.binary_search_by_key(&tag, |entry| entry.0).ok().map(|at| tags[at].1)
    }

    /// The member of the union at `index` that this value of its selector stands for.
    pub fn selected(index: u16, selector: u32) -> Option<&'static Field> {
        let (.., member) = generated::structs::SELECTIONS.iter().find(|row| (row.0, row.1) == (index, selector))?;
        STRUCTS[usize::from(index)].fields.get(usize::from(*member))
    }
}

/// When a call takes its place among the calls of other threads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// It only adds to a command buffer, so it follows whatever its thread has seen.
    Recording,
    /// Before it enters the driver: a destroy, submission or signal.
    Early,
    /// When it returns: a creation, a wait, and all else.
    Late,
}

/// What a command returns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Returns {
    /// `void`.
    Nothing,
    /// `VkResult`.
    Result,
    /// `VkDeviceAddress`.
    Address,
    /// Any other number.
    Number,
}

/// A command, under one of its names.
#[derive(Debug)]
pub struct Command {
    /// Its name in C.
    pub name: &'static str,
    /// Its index in [`COMMANDS`], and its constant in [`cmd`].
    pub id: u16,
    canonical: u16,
    /// When its calls take their place.
    pub order: Order,
    /// What it returns.
    pub returns: Returns,
    /// The versions and extensions that provide it under this name, separated by spaces.
    pub owners: &'static str,
    /// Its parameters.
    pub params: &'static [Field],
}

impl Command {
    const fn new(
        name: &'static str,
        id: u16,
        canonical: u16,
        order: Order,
        returns: Returns,
        owners: &'static str,
        params: &'static [Field],
    ) -> Self {
        Command { name, id, canonical, order, returns, owners, params }
    }

    /// The command with this id, which must be one from [`cmd`].
    #[inline]
    pub fn of(id: u16) -> &'static Command {
        &COMMANDS[usize::from(id)]
    }

    /// The command with this name.
    pub fn named(name: &str) -> Option<&'static Command> {
        static BY_NAME: LazyLock<FxHashMap<&str, &Command>> =
            LazyLock::new(|| COMMANDS.iter().map(|c| (c.name, c)).collect());
        BY_NAME.get(name).copied()
    }

    /// The id that all names of this command share: that of its newest name.
    #[inline]
    pub const fn canonical(&self) -> u16 {
        self.canonical
    }

    /// All names of this command, this one included.
    pub fn aliases(&self) -> impl Iterator<Item = &'static Command> + use<> {
        let canonical = self.canonical;
        COMMANDS.iter().filter(move |other| other.canonical == canonical)
    }

    /// Whether it is called on a device, a queue or a command buffer.
    #[inline]
    pub fn is_device_level(&self) -> bool {
        matches!(self.params[0].ty, Ty::Handle(handle::Device | handle::Queue | handle::CommandBuffer))
    }

    /// Whether it hands work to a queue.
    pub fn submits(&self) -> bool {
        matches!(self.canonical, cmd::QueueSubmit | cmd::QueueSubmit2)
    }

    /// Whether it makes several pipelines or shaders, and so may fail and still make some.
    pub fn makes_several(&self) -> bool {
        self.name.starts_with("vkCreate") && self.name.contains("Pipelines") || self.id == cmd::CreateShadersEXT
    }

    /// Whether it answers with handles.
    pub fn returns_handles(&self) -> bool {
        self.params.iter().any(|param| param.output && matches!(param.ty, Ty::Handle(_)))
            || self.canonical == cmd::EnumeratePhysicalDeviceGroups
    }
}

/// An enumeration, or the bits of a flags type.
#[derive(Debug)]
pub struct Enum {
    /// Its name in C.
    pub name: &'static str,
    /// The versions and extensions that provide the type, separated by spaces.
    pub owners: &'static str,
    /// Its values in rising order, without aliases.
    pub values: &'static [Enumerant],
}

impl Enum {
    /// The enumeration with this name.
    pub fn named(name: &str) -> Option<&'static Enum> {
        ENUMS.binary_search_by_key(&name, |entry| entry.name).ok().map(|index| &ENUMS[index])
    }

    /// The enumerant with this value.
    pub fn find(&self, value: i64) -> Option<&'static Enumerant> {
        self.values.binary_search_by_key(&value, |entry| entry.value).ok().map(|index| &self.values[index])
    }

    /// The name of a value of the enumeration `name`, or its number where it has none.
    pub fn label(name: &str, value: i64) -> String {
        Enum::named(name)
            .and_then(|entry| entry.find(value))
            .map_or_else(|| value.to_string(), |found| found.name.into())
    }
}

/// One value of an enumeration, or one flag bit.
#[derive(Debug)]
pub struct Enumerant {
    /// The value.
    pub value: i64,
    /// Its name in C.
    pub name: &'static str,
    /// The versions and extensions that provide it, separated by spaces; empty if it came with its type.
    pub owners: &'static str,
}

const fn enumerant(value: i64, name: &'static str, owners: &'static str) -> Enumerant {
    Enumerant { value, name, owners }
}

/// A type of handle.
#[derive(Debug)]
pub struct HandleType {
    /// Its name in C, without `Vk`.
    pub name: &'static str,
    /// Its `VkObjectType`.
    pub object_type: u32,
    /// Its `VkDebugReportObjectTypeEXT`.
    pub report_type: Option<u32>,
}

/// An extension.
#[derive(Debug)]
pub struct Extension {
    /// Its name.
    pub name: &'static str,
    /// Whether it extends a device rather than an instance.
    pub device: bool,
    /// The version or extension that took it over, or nothing.
    pub promoted_to: &'static str,
    /// What it needs, as the registry writes it: names joined by `+` (and) and `,` (or), with parentheses.
    pub depends: &'static str,
}

impl Extension {
    /// The extension with this name.
    pub fn named(name: &str) -> Option<&'static Extension> {
        EXTENSIONS.binary_search_by_key(&name, |entry| entry.name).ok().map(|index| &EXTENSIONS[index])
    }
}
