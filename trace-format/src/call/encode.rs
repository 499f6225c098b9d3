//! Writes a call's arguments from the program's memory.
//!
//! Every `unsafe fn` here asks the same: its pointers lead to what the tables say, as valid use of Vulkan makes them.

#![allow(unsafe_op_in_unsafe_fn, reason = "each function only reads the arguments that its caller vouches for")]

use std::ffi::CStr;
use std::ptr::null;

use ash::vk;

use super::ignored::{self, Rules, Scope};
use super::wire::put_number;
use super::{MAX_CHAIN, MAX_DEPTH, template};
use crate::api::{Command, Field, Format, Inner, Len, Region, STRUCTS, Shape, Struct, Ty, handle};

/// The attachments that a subpass uses.
#[derive(Clone, Copy, Debug, Default)]
pub struct Subpass {
    /// Any colour attachment.
    pub color: bool,
    /// A depth or stencil attachment.
    pub depth_stencil: bool,
}

/// What the encoder must know about earlier calls to tell how far a pointer reaches.
pub trait Context {
    /// Whether this command buffer is a secondary one.
    fn is_secondary(&self, command_buffer: u64) -> bool;
    /// What a subpass of this render pass uses.
    fn subpass(&self, render_pass: u64, index: u32) -> Subpass;
    /// Shows `visit` the entries of this update template.
    fn template(&self, template: u64, visit: &mut dyn FnMut(&[vk::DescriptorUpdateTemplateEntry]));
    /// The format and the number of layers of this image.
    fn image(&self, image: u64) -> Option<(vk::Format, u32)>;
}

/// A context that knows no object.
pub struct NoContext;

impl Context for NoContext {
    fn is_secondary(&self, _: u64) -> bool {
        false
    }
    fn subpass(&self, _: u64, _: u32) -> Subpass {
        Subpass::default()
    }
    fn template(&self, _: u64, _: &mut dyn FnMut(&[vk::DescriptorUpdateTemplateEntry])) {}
    fn image(&self, _: u64) -> Option<(vk::Format, u32)> {
        None
    }
}

/// Stands in for a field that Vulkan ignores. No such field is larger.
static ZEROS: [u64; 16] = [0; 16];

/// The loader's own links in the chains of `vkCreateInstance` and `vkCreateDevice`.
const LOADER_TAGS: [u32; 2] = [47, 48];

/// Appends calls to a buffer.
pub struct Encoder<'a> {
    out: &'a mut Vec<u8>,
    rules: &'static Rules,
    scope: Scope<'a>,
    /// The image that was named last, which a host copy's regions belong to.
    image: u64,
    depth: u32,
}

#[inline(always)]
unsafe fn read<T>(at: *const u8) -> T {
    at.cast::<T>().read_unaligned()
}

#[inline(always)]
unsafe fn number(ty: Ty, at: *const u8) -> u64 {
    match ty {
        Ty::U64 => read(at),
        Ty::U16 => read::<u16>(at).into(),
        Ty::U8 => read::<u8>(at).into(),
        _ => read::<u32>(at).into(),
    }
}

/// The structure or parameter list that is being written.
#[derive(Clone, Copy)]
struct Parent {
    fields: &'static [Field],
    base: *const u8,
}

impl Parent {
    #[inline(always)]
    unsafe fn sibling(self, index: u8) -> (Ty, *const u8) {
        let field = &self.fields[usize::from(index)];
        (field.ty, self.base.add(field.offset.into()))
    }

    #[inline(always)]
    unsafe fn number(self, index: u8) -> u64 {
        let (ty, at) = self.sibling(index);
        number(ty, at)
    }
}

impl<'a> Encoder<'a> {
    /// An encoder that appends to `out`.
    #[inline]
    pub fn new(out: &'a mut Vec<u8>, context: &'a dyn Context) -> Self {
        Encoder { out, rules: ignored::rules(), scope: Scope::new(context), image: 0, depth: 0 }
    }

    /// Writes the parameters that `command` reads.
    ///
    /// # Safety
    /// `args` holds one word for each parameter, from a valid call of `command`.
    #[inline]
    pub unsafe fn inputs(&mut self, command: &Command, args: &[u64]) {
        let parent = Parent { fields: command.params, base: args.as_ptr().cast() };
        self.scope.first_argument = args[0];
        self.fields(parent, self.rules.of_command(command), false);
    }

    /// Writes the parameters through which `command` answered.
    ///
    /// # Safety
    /// As for [`Self::inputs`], and the call has filled its outputs.
    pub unsafe fn outputs(&mut self, command: &Command, args: &[u64]) {
        self.fields(Parent { fields: command.params, base: args.as_ptr().cast() }, &[], true);
    }

    #[inline(always)]
    unsafe fn fields(&mut self, parent: Parent, rules: &[Option<ignored::Used>], output: bool) {
        for (index, field) in parent.fields.iter().enumerate() {
            if field.output != output {
                continue;
            }
            let at = match rules.get(index) {
                Some(Some(used)) if !used(&self.scope, parent.base) => ZEROS.as_ptr().cast(),
                _ => parent.base.add(field.offset.into()),
            };
            match field.shape {
                Shape::Value => self.element(field.ty, at),
                _ => self.shaped(field, at, parent),
            }
        }
    }

    #[inline(always)]
    unsafe fn element(&mut self, ty: Ty, at: *const u8) {
        match ty {
            Ty::U32 | Ty::I32 | Ty::Bool | Ty::Enum(_) | Ty::Flags(_) => put_number(self.out, read::<u32>(at).into()),
            Ty::U64 | Ty::I64 | Ty::Flags64(_) => put_number(self.out, read(at)),
            Ty::Handle(kind) => {
                if kind == handle::Image {
                    self.image = read(at);
                }
                self.out.extend_from_slice(&read::<[u8; 8]>(at));
            }
            Ty::Address | Ty::F64 => self.out.extend_from_slice(&read::<[u8; 8]>(at)),
            Ty::F32 => self.out.extend_from_slice(&read::<[u8; 4]>(at)),
            Ty::U16 | Ty::I16 => self.out.extend_from_slice(&read::<[u8; 2]>(at)),
            Ty::U8 | Ty::I8 | Ty::Char => self.out.push(*at),
            Ty::Opaque => self.out.push(u8::from(read::<u64>(at) != 0)),
            Ty::Struct(index) => self.structure(index, at, true),
        }
    }

    /// A structure in a chain leaves its own `pNext` to the loop that walks the chain.
    #[inline(never)]
    unsafe fn structure(&mut self, index: u16, base: *const u8, with_chain: bool) {
        let entry = &STRUCTS[usize::from(index)];
        self.scope.enter(entry.tag, base);
        self.depth += 1;
        self.fields(Parent { fields: entry.fields, base }, self.rules.of_struct(index), false);
        if entry.tag.is_some() && with_chain {
            self.chain(read(base.add(8)));
        }
        self.depth -= 1;
    }

    unsafe fn chain(&mut self, mut next: *const u8) {
        // The limits keep a chain that loops from hanging the program here rather than in the driver.
        for _ in 0..MAX_CHAIN {
            if next.is_null() || self.depth >= MAX_DEPTH / 2 {
                break;
            }
            let tag: u32 = read(next);
            if !LOADER_TAGS.contains(&tag) {
                let known = Struct::tagged(tag);
                put_number(self.out, 1 + 2 * u64::from(tag) + u64::from(known.is_none()));
                if let Some(index) = known {
                    self.structure(index, next, false);
                }
            }
            next = read(next.add(8));
        }
        self.out.push(0);
    }

    #[inline(always)]
    unsafe fn elements(&mut self, ty: Ty, first: *const u8, count: usize, stride: usize) {
        if count == 0 {
            // The pointer may be anything.
        } else if ty.is_plain() {
            self.out.extend_from_slice(std::slice::from_raw_parts(first, count * stride));
        } else {
            (0..count).for_each(|index| self.element(ty, first.add(index * stride)));
        }
    }

    /// A count of 0 stands for a null pointer, so all others are one higher.
    #[inline(always)]
    unsafe fn pointer(&mut self, ty: Ty, first: *const u8, count: u64, stride: usize) {
        put_number(self.out, count + 1);
        self.elements(ty, first, count as usize, stride);
    }

    unsafe fn text(&mut self, text: *const u8) {
        self.pointer(Ty::Char, text, CStr::from_ptr(text.cast()).count_bytes() as u64, 1);
    }

    #[inline(always)]
    unsafe fn length(&self, len: Len, parent: Parent) -> u64 {
        match len {
            Len::Field(index) => parent.number(index),
            Len::Fixed(count) => count.into(),
            Len::Words(index) => parent.number(index) / 4,
            // A dynamic sample count may be garbage, and none is above 64.
            Len::Bits(index) => parent.number(index).min(64).div_ceil(32),
            Len::Behind(index, offset) => {
                let (ty, at) = parent.sibling(index);
                let holder: *const u8 = read(at);
                if holder.is_null() { 0 } else { number(ty, holder.add(offset.into())) }
            }
            Len::Texels => self.texel_bytes(&*parent.base.cast()).unwrap_or(0),
        }
    }

    fn texel_bytes(&self, copy: &vk::MemoryToImageCopyEXT) -> Option<u64> {
        let (format, all_layers) = self.scope.context.image(self.image)?;
        let (extent, part) = (copy.image_extent, copy.image_subresource);
        Some(Format::of(format.as_raw() as u32)?.span(Region {
            aspect: part.aspect_mask,
            extent: [extent.width, extent.height, extent.depth],
            layers: part.layer_count.min(all_layers.saturating_sub(part.base_array_layer)),
            row_length: copy.memory_row_length,
            image_height: copy.memory_image_height,
        }))
    }

    unsafe fn shaped(&mut self, field: &Field, at: *const u8, parent: Parent) {
        let ty = field.ty;
        match field.shape {
            Shape::Value => self.element(ty, at),
            Shape::Tag | Shape::Next => {}
            Shape::Array(room) if ty == Ty::Char => {
                let count = (0..usize::from(room) - 1).take_while(|index| *at.add(*index) != 0).count();
                put_number(self.out, count as u64);
                self.elements(ty, at, count, 1);
            }
            Shape::Array(count) => self.elements(ty, at, count.into(), ty.size()),
            Shape::Counted(room, len) => {
                let count = parent.number(len).min(room.into());
                put_number(self.out, count);
                self.elements(ty, at, count as usize, ty.size());
            }
            Shape::Union(selector) => {
                let Ty::Struct(union) = ty else { return };
                if let Some(member) = Struct::selected(union, parent.number(selector) as u32) {
                    self.shaped(member, at, Parent { fields: &[], base: null() });
                }
            }
            _ if read::<u64>(at) == 0 => self.out.push(0),
            Shape::Pointer(len) => self.pointer(ty, read(at), self.length(len, parent), ty.size()),
            Shape::Strided(len, stride) => {
                self.pointer(ty, read(at), self.length(len, parent), parent.number(stride) as usize)
            }
            Shape::Text => self.text(read(at)),
            Shape::Pointers(len, inner) => self.pointers(ty, read(at), self.length(len, parent), inner, parent),
            Shape::Template => self.template(read(at), parent),
        }
    }

    unsafe fn pointers(&mut self, ty: Ty, list: *const *const u8, count: u64, inner: Inner, parent: Parent) {
        put_number(self.out, count + 1);
        for index in 0..count as usize {
            let first = *list.add(index);
            match inner {
                _ if first.is_null() => self.out.push(0),
                Inner::Text => self.text(first),
                Inner::One => self.pointer(ty, first, 1, ty.size()),
                Inner::Geometries(infos) => {
                    let infos: *const vk::AccelerationStructureBuildGeometryInfoKHR = read(parent.sibling(infos).1);
                    self.pointer(ty, first, (*infos.add(index)).geometry_count.into(), ty.size());
                }
            }
        }
    }

    /// The size of the data plus one, then each run of descriptors as its type plus one, offset, stride and count.
    unsafe fn template(&mut self, data: *const u8, parent: Parent) {
        let holder = parent.fields.iter().find(|field| field.ty == Ty::Handle(handle::DescriptorUpdateTemplate));
        let template = holder.map_or(0, |field| read(parent.base.add(field.offset.into())));
        let start = self.out.len();
        let context = self.scope.context;
        context.template(template, &mut |entries| {
            let runs = entries.iter().filter(|entry| entry.descriptor_count > 0).filter_map(|entry| {
                let ty = template::element(entry.descriptor_type)?;
                Some((entry, ty, entry.descriptor_count as usize, if ty == Ty::U8 { 1 } else { entry.stride }))
            });
            let end =
                runs.clone().map(|(entry, ty, count, stride)| entry.offset + (count - 1) * stride + ty.size()).max();
            put_number(self.out, end.unwrap_or(0) as u64 + 1);
            for (entry, ty, count, stride) in runs {
                for value in [entry.descriptor_type.as_raw() as usize + 1, entry.offset, stride, count] {
                    put_number(self.out, value as u64);
                }
                self.elements(ty, data.add(entry.offset), count, stride);
            }
            self.out.push(0);
        });
        if self.out.len() == start {
            self.out.push(0);
        }
    }
}
