//! What is bound to each byte of one allocation.

use std::ops::Range;

use rangemap::RangeMap;
use rustc_hash::FxHashMap;

use super::diff::clip;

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
        for (piece, mut cover) in self.pieces(range) {
            cover[content as usize] = cover[content as usize].saturating_add_signed(change);
            if cover == [0; 3] { self.cover.remove(piece) } else { self.cover.insert(piece, cover) }
        }
        self.exposed =
            self.exposed.saturating_add_signed(if content == Content::Exposed { change as isize } else { 0 });
    }

    /// The pieces of `range`, in order.
    fn pieces(&self, range: &Range<u64>) -> Vec<(Range<u64>, Cover)> {
        let (mut pieces, mut end) = (Vec::new(), range.start);
        for (piece, cover) in self.cover.overlapping(range).map(|(piece, cover)| (clip(piece, range), *cover)) {
            pieces.push((std::mem::replace(&mut end, piece.end)..piece.start, [0; 3]));
            pieces.push((piece, cover));
        }
        pieces.push((end..range.end, [0; 3]));
        pieces.retain(|(piece, _)| !piece.is_empty());
        pieces
    }

    /// From the first byte that is bound to the last.
    pub fn extent(&self) -> Range<u64> {
        let ends = self.cover.first_range_value().zip(self.cover.last_range_value());
        ends.map_or(0..0, |((first, _), (last, _))| first.start..last.end)
    }

    pub fn insert(&mut self, resource: Resource, range: Range<u64>, content: Content) {
        self.remove(resource);
        self.count(&range, content, 1);
        self.resources.insert(resource, (range, content));
    }

    pub fn remove(&mut self, resource: Resource) -> Option<(Range<u64>, Content)> {
        self.resources.remove(&resource).inspect(|(range, content)| self.count(range, *content, -1))
    }

    /// The pieces of `range`, in order, each with what it holds if anything is bound there.
    pub fn contents(&self, range: &Range<u64>) -> impl Iterator<Item = (Range<u64>, Option<Content>)> + use<> {
        self.pieces(range).into_iter().map(|(piece, cover)| {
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
