//! What is bound to each byte of one allocation.

use std::ops::Range;

use rangemap::RangeMap;
use rustc_hash::FxHashMap;

/// Something that is bound to memory.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Resource {
    Buffer(u64),
    Image(u64),
    /// This range of a sparse buffer's backing.
    Sparse(u64, u64),
}

/// What a resource's bytes are to the host.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    /// Data that the device writes only by commands whose ranges are known.
    Data,
    /// Data that the device may write anywhere.
    Exposed,
    /// An image in the driver's own layout, which only the device writes.
    Opaque,
}

/// How many resources of each content cover a byte.
type Cover = [u32; 3];

#[derive(Default)]
pub struct Bindings {
    resources: FxHashMap<Resource, (Range<u64>, Content)>,
    cover: RangeMap<u64, Cover>,
    /// How many resources are exposed.
    pub exposed: usize,
}

impl Bindings {
    fn count(&mut self, range: &Range<u64>, content: Content, change: i32) {
        let pieces: Vec<_> = self.pieces(range).collect();
        for (piece, mut cover) in pieces {
            cover[content as usize] = cover[content as usize].saturating_add_signed(change);
            if cover == [0; 3] { self.cover.remove(piece) } else { self.cover.insert(piece, cover) }
        }
        self.exposed =
            self.exposed.saturating_add_signed(if content == Content::Exposed { change as isize } else { 0 });
    }

    fn pieces<'a>(&'a self, range: &'a Range<u64>) -> impl Iterator<Item = (Range<u64>, Cover)> + 'a {
        let covered = self.cover.overlapping(range).map(|(piece, cover)| (super::diff::clip(piece, range), *cover));
        covered.chain(self.cover.gaps(range).map(|gap| (gap, [0; 3]))).filter(|(piece, _)| !piece.is_empty())
    }

    pub fn insert(&mut self, resource: Resource, range: Range<u64>, content: Content) {
        self.remove(resource);
        self.count(&range, content, 1);
        self.resources.insert(resource, (range, content));
    }

    pub fn remove(&mut self, resource: Resource) -> Option<(Range<u64>, Content)> {
        self.resources.remove(&resource).inspect(|(range, content)| self.count(range, *content, -1))
    }

    /// The pieces of `range`, in no order, each with what it holds if anything is bound there.
    pub fn contents<'a>(&'a self, range: &'a Range<u64>) -> impl Iterator<Item = (Range<u64>, Option<Content>)> + 'a {
        self.pieces(range).map(|(piece, cover)| {
            let content = match cover {
                [0, 0, 0] => None,
                [0, 0, _] => Some(Content::Opaque),
                [_, 0, 0] => Some(Content::Data),
                // Data that shares memory with an image changes whenever the image does.
                _ => Some(Content::Exposed),
            };
            (piece, content)
        })
    }
}
