//! Makes random arguments in memory for any command, and compares them with what was decoded.

use fastrand::Rng;
use trace_format::View;
use trace_format::api::{Command, ENUMS, Field, Inner, Len, STRUCTS, Shape, Struct, Ty};
use trace_format::call::Kind;

/// No count is above this, and every pointer leads to this many elements at least.
const MOST: u64 = 3;
/// Below this many structures, optional pointers are null.
const DEEPEST: u32 = 4;

/// The arguments of one call, with all that they point to.
pub struct Arguments {
    /// A word for each parameter.
    pub words: Vec<u64>,
    blocks: Vec<Vec<u64>>,
    rng: Rng,
    /// What to chain to the next structure that has a tag.
    chain: Option<u16>,
}

fn length_of(field: &Field) -> Option<Len> {
    match field.shape {
        Shape::Pointer(len) | Shape::Strided(len, _) | Shape::Pointers(len, _) => Some(len),
        Shape::Counted(_, index) => Some(Len::Field(index)),
        _ => None,
    }
}

unsafe fn put(at: *mut u8, value: u64, size: usize) {
    at.copy_from(value.to_le_bytes().as_ptr(), size);
}

unsafe fn read<T>(at: *const u8) -> T {
    at.cast::<T>().read_unaligned()
}

impl Arguments {
    /// `chain` is the index of a structure to chain to the first one that can take it.
    pub fn new(command: &Command, chain: Option<u16>, seed: u64) -> Self {
        let mut words = vec![0; command.params.len()];
        let mut made = Arguments { words: Vec::new(), blocks: Vec::new(), rng: Rng::with_seed(seed), chain };
        // SAFETY: there is a word for each parameter.
        unsafe { made.fields(command.params, words.as_mut_ptr().cast(), 0) };
        Arguments { words, ..made }
    }

    /// Points `at` to zeroed memory.
    unsafe fn block(&mut self, at: *mut u8, bytes: usize) -> *mut u8 {
        self.blocks.push(vec![0; bytes.div_ceil(8) + 1]);
        let first = self.blocks.last_mut().unwrap().as_mut_ptr().cast();
        put(at, first as u64, 8);
        first
    }

    unsafe fn elements(&mut self, ty: Ty, first: *mut u8, count: usize, depth: u32) {
        (0..count).for_each(|index| self.element(ty, first.add(index * ty.size()), depth));
    }

    unsafe fn element(&mut self, ty: Ty, at: *mut u8, depth: u32) {
        let value = match ty {
            Ty::Struct(index) => return self.structure(&STRUCTS[usize::from(index)], at, depth + 1),
            Ty::Opaque => 0,
            Ty::Bool => self.rng.u64(0..2),
            Ty::Char => self.rng.u64(1..128),
            Ty::Enum(index) => self.rng.choice(ENUMS[usize::from(index)].values).map_or(0, |it| it.value as u64),
            // Numbers of every length.
            _ => self.rng.u64(..) >> self.rng.u32(0..64),
        };
        put(at, value, ty.size());
    }

    unsafe fn structure(&mut self, entry: &'static Struct, base: *mut u8, depth: u32) {
        if let Some(tag) = entry.tag {
            put(base, tag.into(), 4);
            if let Some(link) = self.chain.take().map(|index| &STRUCTS[usize::from(index)]) {
                let next = self.block(base.add(8), link.size.into());
                self.structure(link, next, depth);
            }
        }
        self.fields(entry.fields, base, depth);
    }

    unsafe fn fields(&mut self, fields: &'static [Field], base: *mut u8, depth: u32) {
        let place = |index: u8| (base.add(fields[usize::from(index)].offset.into()), fields[usize::from(index)].ty);
        // A union's selector may come after it.
        for unions in [false, true] {
            for field in fields.iter().filter(|field| matches!(field.shape, Shape::Union(_)) == unions) {
                let at = base.add(field.offset.into());
                match (field.shape, field.ty) {
                    (Shape::Union(selector), Ty::Struct(union)) => {
                        Struct::selected(union, read(place(selector).0))
                            .inspect(|member| self.field(member, at, depth));
                    }
                    _ => self.field(field, at, depth),
                }
            }
        }
        for field in fields {
            let count = self.rng.u64(0..=MOST);
            match length_of(field) {
                Some(Len::Field(index) | Len::Bits(index)) => put(place(index).0, count, place(index).1.size()),
                Some(Len::Words(index)) => put(place(index).0, 4 * count, place(index).1.size()),
                Some(Len::Behind(index, offset)) if read::<u64>(place(index).0) != 0 => {
                    let size = if place(index).1 == Ty::U64 { 8 } else { 4 };
                    put(read::<*mut u8>(place(index).0).add(offset.into()), count, size);
                }
                _ => {}
            }
            if let Shape::Strided(_, stride) = field.shape {
                put(place(stride).0, field.ty.size() as u64, 4);
            }
        }
    }

    unsafe fn field(&mut self, field: &'static Field, at: *mut u8, depth: u32) {
        let ty = field.ty;
        match field.shape {
            Shape::Tag | Shape::Next | Shape::Union(_) => {}
            Shape::Value => self.element(ty, at, depth),
            Shape::Array(room) if ty == Ty::Char => {
                let count = self.rng.usize(0..room.into());
                self.elements(ty, at, count, depth);
            }
            Shape::Array(count) | Shape::Counted(count, _) => self.elements(ty, at, count.into(), depth),
            // These two need a context, and have tests of their own.
            Shape::Template | Shape::Pointer(Len::Texels) => {}
            _ if field.optional && (depth >= DEEPEST || self.rng.u8(0..4) == 0) => {}
            Shape::Pointers(_, inner) => {
                let list = self.block(at, 8 * MOST as usize);
                let count = if inner == Inner::One { 1 } else { MOST as usize };
                (0..MOST as usize).for_each(|index| self.pointer(ty, list.add(8 * index), count, depth));
            }
            Shape::Pointer(Len::Fixed(count)) => self.pointer(ty, at, count.into(), depth),
            Shape::Pointer(_) | Shape::Strided(..) | Shape::Text => self.pointer(ty, at, MOST as usize, depth),
        }
    }

    unsafe fn pointer(&mut self, ty: Ty, at: *mut u8, count: usize, depth: u32) {
        let first = self.block(at, count * ty.size());
        self.elements(ty, first, count, depth);
    }

    /// The owner and name of each field that `decoded` has as zero or null, and these arguments do not.
    /// Any other difference is a panic.
    pub fn lost(&self, command: &'static Command, decoded: View) -> Vec<(&'static str, &'static str)> {
        let mut lost = Vec::new();
        // SAFETY: only pointers that `new` made are followed, and no further than their counts.
        unsafe { compare(decoded, self.words.as_ptr().cast(), (command.name, ""), &mut lost) };
        lost
    }
}

type Path = (&'static str, &'static str);

/// Compares `view` with the value, or the first element, at `at`.
unsafe fn compare(view: View, at: *const u8, path: Path, lost: &mut Vec<Path>) {
    match view.kind() {
        Kind::Null => {}
        Kind::Scalar(_) | Kind::Text => {
            let text = matches!(view.kind(), Kind::Text).then(|| std::ffi::CStr::from_ptr(at.cast()).to_bytes());
            let same = text.map_or_else(
                || view.bytes() == std::slice::from_raw_parts(at, view.bytes().len()),
                |text| view.text().as_bytes() == text,
            );
            assert!(same || view.bytes().iter().all(|byte| *byte == 0), "{path:?} has another value");
            lost.extend((!same).then_some(path));
        }
        Kind::List(ty) => {
            (0..).zip(view.items()).for_each(|(n, item)| compare(item, at.add(n * ty.size()), path, lost))
        }
        Kind::Params => view.fields().for_each(|(field, value)| member(field, value, at, path.0, lost)),
        Kind::Struct(entry) => {
            view.fields().for_each(|(field, value)| member(field, value, at, entry.name, lost));
            if let Some(next) = entry.tag.map(|_| read::<*const u8>(at.add(8))).filter(|next| !next.is_null()) {
                assert!(!view.field("pNext").is_null(), "{} has lost its chain", entry.name);
                compare(view.field("pNext"), next, path, lost);
            }
        }
    }
}

unsafe fn member(field: &'static Field, view: View, base: *const u8, owner: &'static str, lost: &mut Vec<Path>) {
    let (at, path) = (base.add(field.offset.into()), (owner, field.name));
    match field.shape {
        Shape::Value | Shape::Array(_) | Shape::Counted(..) => compare(view, at, path, lost),
        // Only the second encoding checks a union's member.
        Shape::Union(_) => {}
        _ if view.is_null() => lost.extend((read::<u64>(at) != 0).then_some(path)),
        Shape::Pointers(..) => {
            let list = read::<*const *const u8>(at);
            (0..).zip(view.items()).for_each(|(index, item)| compare(item, *list.add(index), path, lost));
        }
        _ => compare(view, read(at), path, lost),
    }
}
