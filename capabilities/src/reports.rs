//! The structures through which a device reports features and properties, read and written by table.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;
use trace_format::api::{Field, STRUCTS, Shape, Struct, Ty};

pub use crate::generated::REPORTS;

/// How the values of two devices combine into one that holds for both.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bound {
    /// More is better: a maximum, or a feature.
    Most,
    /// Less is better: a minimum, or an alignment.
    Least,
    /// Each bit is an ability.
    Bits,
    /// A minimum, then a maximum.
    Range,
    /// It describes the device and limits nothing.
    Fact,
}

/// One structure of features or of properties.
pub struct Report {
    pub name: &'static str,
    /// Its older names.
    pub aliases: &'static [&'static str],
    pub features: bool,
    /// For each member after `pNext`, the key that it shares with the members that repeat it.
    pub keys: &'static [(&'static str, Bound)],
}

/// One feature or property in one structure.
#[derive(Clone, Copy)]
pub struct Member {
    pub key: &'static str,
    pub bound: Bound,
    pub field: &'static Field,
}

/// The bits of each number of a member: one for most, more for an array, a text or an extent.
pub type Numbers = Vec<u64>;

impl Report {
    pub fn named(name: &str) -> Option<&'static Report> {
        REPORTS.binary_search_by_key(&name, |report| report.name).ok().map(|index| &REPORTS[index])
    }

    pub fn layout(&self) -> &'static Struct {
        &STRUCTS[usize::from(Struct::named(self.name).expect("the tables come from one registry"))]
    }

    /// Whether it gathers the features or properties of a core version.
    pub fn is_version(&self) -> bool {
        self.name.starts_with("VkPhysicalDeviceVulkan1")
    }

    /// Its members, but for lists that the caller must make room for, and their counts.
    pub fn members(&self) -> impl Iterator<Item = Member> + use<> {
        let all = self.layout().fields;
        let own = all.iter().enumerate().filter(|(_, field)| !matches!(field.shape, Shape::Tag | Shape::Next));
        let is_list = move |at: usize| all.get(at).is_some_and(|field| matches!(field.shape, Shape::Pointer(_)));
        own.zip(self.keys)
            .filter(move |((at, _), _)| !is_list(*at) && !is_list(at + 1))
            .map(|((_, field), &(key, bound))| Member { key, bound, field })
    }

    /// Hands `each` every member with the offset of its structure, those of nested reports included.
    pub fn visit(&self, base: usize, each: &mut impl FnMut(Member, usize)) {
        for member in self.members() {
            match member.nested() {
                Some(inner) => inner.visit(base + usize::from(member.field.offset), each),
                None => each(member, base),
            }
        }
    }

    /// An empty structure of this kind, ready for a chain.
    pub fn blank(&self) -> Vec<u64> {
        let mut words = vec![0; usize::from(self.layout().size).div_ceil(8)];
        words[0] = self.layout().tag.unwrap_or(0).into();
        words
    }
}

/// The type and offset of each number in a field.
fn places(field: &Field, base: usize, out: &mut Vec<(Ty, usize)>) {
    let count = if let Shape::Array(count) = field.shape { count.into() } else { 1 };
    for at in (0..count).map(|index| base + usize::from(field.offset) + index * field.ty.size()) {
        match field.ty {
            Ty::Struct(index) => STRUCTS[usize::from(index)].fields.iter().for_each(|inner| places(inner, at, out)),
            ty => out.push((ty, at)),
        }
    }
}

impl Member {
    /// The first member with this key.
    pub fn keyed(key: &str) -> Option<Member> {
        static BY_KEY: LazyLock<FxHashMap<&str, Member>> = LazyLock::new(|| {
            REPORTS.iter().rev().flat_map(Report::members).map(|member| (member.key, member)).collect()
        });
        BY_KEY.get(key).copied()
    }

    /// The report that this member holds, as `limits` does.
    pub fn nested(self) -> Option<&'static Report> {
        let Ty::Struct(index) = self.field.ty else { return None };
        Report::named(STRUCTS[usize::from(index)].name)
    }

    fn places(self, base: usize) -> Vec<(Ty, usize)> {
        let mut out = Vec::new();
        places(self.field, base, &mut out);
        out
    }

    /// Reads it from the structure at `base`.
    pub fn read(self, bytes: &[u8], base: usize) -> Numbers {
        let number = |(ty, at): (Ty, usize)| {
            bytes[at..at + ty.size()].iter().rev().fold(0, |sum, byte| sum << 8 | u64::from(*byte))
        };
        self.places(base).into_iter().map(number).collect()
    }

    /// Writes it into the structure at `base`.
    pub fn write(self, bytes: &mut [u8], base: usize, numbers: &[u64]) {
        for ((ty, at), number) in self.places(base).into_iter().zip(numbers) {
            bytes[at..at + ty.size()].copy_from_slice(&number.to_le_bytes()[..ty.size()]);
        }
    }

    /// Lowers `ours` to what holds for `theirs` too.
    pub fn narrow(self, ours: &mut [u64], theirs: &[u64]) {
        for (index, ((ours, &theirs), (ty, _))) in ours.iter_mut().zip(theirs).zip(self.places(0)).enumerate() {
            let less = magnitude(ty, theirs) < magnitude(ty, *ours);
            let more = magnitude(ty, theirs) > magnitude(ty, *ours);
            *ours = match (self.bound, index) {
                (Bound::Bits, _) => *ours & theirs,
                (Bound::Most, _) | (Bound::Range, 1) if less => theirs,
                (Bound::Least, _) | (Bound::Range, 0) if more => theirs,
                _ => *ours,
            };
        }
    }
}

/// What the bits of a number stand for.
pub fn magnitude(ty: Ty, bits: u64) -> f64 {
    match ty {
        Ty::F32 => f32::from_bits(bits as u32).into(),
        Ty::I32 => (bits as i32).into(),
        Ty::I64 => bits as i64 as f64,
        _ => bits as f64,
    }
}

/// Links structures into a chain in front of `rest`, and gives its start.
pub fn link(structures: &mut [Vec<u64>], rest: u64) -> u64 {
    structures.iter_mut().rev().fold(rest, |next, words| {
        words[1] = next;
        words.as_mut_ptr() as u64
    })
}
