//! One allocation that the host can write: its mapping, its shadow, and who may have written where.

use std::ops::Range;
use std::sync::Arc;

use rangemap::{RangeMap, RangeSet};
use trace_format::container::{Certainty, HostWrite, Lane, Note};
use trace_format::progress::{Progress, Ticket};

use super::bindings::{Bindings, Content, Resource};
use super::diff::clip;
use super::mapping::Mapping;
use super::shadow::{Manner, Shadow};
use crate::os::Watcher;

/// Which bytes a collection is after.
#[derive(Clone)]
pub enum Reach {
    /// Those that the device can read.
    Bound,
    /// Those that a shader can write.
    Exposed,
    /// All in this range, bound or not.
    Within(Range<u64>),
}

/// A write of the device's that is not known to be done.
#[derive(Clone, PartialEq, Eq)]
struct Awaited {
    ticket: Ticket,
    /// Whether the program may know better, and write there.
    doubted: bool,
}

pub struct Allocation {
    handle: u64,
    size: u64,
    pub coherent: bool,
    pub always_mapped: bool,
    /// The address of the layer's own mapping, which then serves the program too.
    pub own_mapping: Option<usize>,
    /// Whether others may write it through mappings of their own, which the kernel does not report.
    shared: bool,
    mapping: Option<Mapping>,
    shadow: Option<Shadow>,
    bindings: Bindings,
    /// Bytes that may differ from the shadow, and that the mapping will not report again.
    suspect: RangeSet<u64>,
    /// Such bytes where the device reads nothing of the host's. They are kept apart until something is bound there.
    unused: RangeSet<u64>,
    awaited: RangeMap<u64, Awaited>,
    /// What the device wrote and the shadow lacks, because it was not mapped.
    unseen: RangeSet<u64>,
    /// Where a replay's device may have written other bytes than the shadow's, which only a change may replace.
    touched: RangeSet<u64>,
    /// If more batches than this have been submitted, shaders may have written it unseen.
    quiet_until: u64,
}

fn insert(set: &mut RangeSet<u64>, range: Range<u64>) {
    if !range.is_empty() {
        set.insert(range);
    }
}

/// The parts of `set` within `range`.
fn within(set: &RangeSet<u64>, range: &Range<u64>) -> Vec<Range<u64>> {
    set.overlapping(range).map(|part| clip(part, range)).filter(|part| !part.is_empty()).collect()
}

impl Allocation {
    pub fn new(handle: u64, size: u64, coherent: bool, shared: bool) -> Allocation {
        Allocation {
            handle,
            size,
            coherent,
            always_mapped: false,
            own_mapping: None,
            shared,
            mapping: None,
            shadow: None,
            bindings: Bindings::default(),
            suspect: RangeSet::new(),
            unused: RangeSet::new(),
            awaited: RangeMap::new(),
            unseen: RangeSet::new(),
            touched: RangeSet::new(),
            quiet_until: u64::MAX,
        }
    }

    pub fn bind(&mut self, resource: Resource, range: Range<u64>, content: Content, batches: u64) {
        self.bindings.insert(resource, clip(&range, &(0..self.size)), content);
        self.recall(&range);
        if content == Content::Exposed {
            self.quiet_until = self.quiet_until.min(batches);
            insert(&mut self.touched, range);
        }
    }

    /// Has the next collection look at the unused bytes in `range` again.
    fn recall(&mut self, range: &Range<u64>) {
        for part in within(&self.unused, range) {
            self.unused.remove(part.clone());
            self.suspect.insert(part);
        }
    }

    pub fn unbind(&mut self, resource: Resource) {
        self.bindings.remove(resource);
    }

    pub fn map(&mut self, range: Range<u64>, address: usize, watcher: Option<&Arc<Watcher>>) {
        let range = clip(&range, &(0..self.size));
        self.mapping = None;
        self.mapping = Some(Mapping::new(range, address, watcher.filter(|_| !self.shared)));
        if self.shadow.is_none() {
            self.shadow = Shadow::new(self.size as usize);
        }
    }

    /// Takes in what the device wrote while this was not mapped.
    pub fn catch_up(&mut self, batches: u64, lane: &mut Lane) {
        let Some(mapped) = self.mapping.as_ref().map(|it| it.range.clone()) else { return };
        if self.shadow.is_none() {
            lane.note(&Note::Warning("there was no memory to follow a mapping, so its writes are missing".into()));
        }
        within(&self.unseen, &mapped).into_iter().for_each(|range| self.absorb(range));
        if batches > self.quiet_until {
            // A shader's bytes cannot be told from what the memory held when it was allocated, and the host may write
            // those same bytes again. So they are recorded, in the form that never replaces a replay's own.
            // The buffer that it wrote may be gone by now.
            for touched in within(&self.touched, &mapped) {
                let pieces = self.bindings.contents(&touched).filter(|(_, content)| *content != Some(Content::Opaque));
                for (piece, _) in pieces {
                    self.compare_unawaited(&piece, Certainty::Racing, lane);
                }
            }
        }
    }

    /// `batches` is how many are known to have left their bytes in the shadow.
    pub fn unmap(&mut self, batches: u64) {
        let whole = self.mapping.take().is_some_and(|mapping| mapping.range == (0..self.size));
        if whole {
            self.quiet_until = if self.bindings.exposed > 0 { batches } else { u64::MAX };
        }
    }

    /// Takes bytes into the shadow without recording them, because the device wrote them.
    pub fn absorb(&mut self, range: Range<u64>) {
        let range = clip(&range, &(0..self.size));
        insert(&mut self.unseen, range.clone());
        let Some((mapping, shadow)) = self.mapping.as_ref().zip(self.shadow.as_mut()) else { return };
        let seen = clip(&range, &mapping.range);
        if !seen.is_empty() {
            within(&self.touched, &seen)
                .iter()
                .for_each(|part| shadow.absorb(part.start as usize, mapping.bytes(part)));
            self.unseen.remove(seen);
        }
    }

    pub fn await_write(&mut self, range: Range<u64>, ticket: Ticket) {
        self.touched.insert(range.clone());
        self.awaited.insert(range, Awaited { ticket, doubted: false });
    }

    /// From now on a change in an awaited range may be the host's.
    pub fn doubt_writes(&mut self) {
        let trusted: Vec<_> =
            self.awaited.iter().filter(|(_, it)| !it.doubted).map(|(range, it)| (range.clone(), it.ticket)).collect();
        for (range, ticket) in trusted {
            self.absorb(range.clone());
            self.awaited.insert(range, Awaited { ticket, doubted: true });
        }
    }

    /// Takes in the awaited writes that are done. Returns whether any are left.
    pub fn finish_writes(&mut self, progress: &Progress, lane: &mut Lane) -> bool {
        let done = self.awaited.iter().filter(|(_, it)| progress.is_finished(it.ticket));
        for (range, doubted) in done.map(|(range, it)| (range.clone(), it.doubted)).collect::<Vec<_>>() {
            if doubted {
                self.compare(&range, Certainty::Racing, lane);
            }
            self.absorb(range.clone());
            self.awaited.remove(range);
        }
        !self.awaited.is_empty()
    }

    /// Records what changed within `reach`. `certainty` is that of a change which a shader could have made.
    pub fn collect(&mut self, reach: Reach, certainty: Certainty, lane: &mut Lane) {
        let Some(mapping) = &mut self.mapping else { return };
        let range = match &reach {
            Reach::Exposed if self.bindings.exposed == 0 => return,
            Reach::Within(range) => clip(range, &mapping.range),
            _ => clip(&self.bindings.extent(), &mapping.range),
        };
        let (mut written, comes_again) = mapping.written(&range);
        let takes_unbound = matches!(reach, Reach::Within(_));
        if takes_unbound {
            self.recall(&range);
        }
        // Such a collection may be the mapping's last.
        if takes_unbound || !comes_again {
            written.drain(..).for_each(|part| insert(&mut self.suspect, part));
        }
        let suspects = within(&self.suspect, &range).into_iter().map(|part| (part, true));
        for (part, is_suspect) in suspects.chain(written.iter().map(|part| (clip(part, &range), false))) {
            for (piece, content) in self.bindings.contents(&part) {
                match (content, &reach) {
                    (Some(Content::Exposed), _) => self.compare_unawaited(&piece, certainty, lane),
                    (Some(Content::Data), Reach::Exposed) => continue,
                    (Some(Content::Data), _) | (None, Reach::Within(_)) => {
                        self.compare_unawaited(&piece, Certainty::Host, lane);
                    }
                    _ if is_suspect => self.unused.insert(piece.clone()),
                    _ => {}
                }
                if is_suspect {
                    self.suspect.remove(piece);
                }
            }
        }
    }

    fn compare_unawaited(&mut self, range: &Range<u64>, certainty: Certainty, lane: &mut Lane) {
        if self.awaited.is_empty() {
            return self.compare(range, certainty, lane);
        }
        let doubted = self
            .awaited
            .overlapping(range)
            .filter(|(_, it)| it.doubted)
            .map(|(part, _)| (clip(part, range), Certainty::Racing));
        let parts: Vec<_> = self.awaited.gaps(range).map(|gap| (gap, certainty)).chain(doubted).collect();
        parts.into_iter().for_each(|(part, certainty)| self.compare(&part, certainty, lane));
    }

    /// Records where `range` differs from the shadow, and brings the shadow up to date.
    fn compare(&mut self, range: &Range<u64>, certainty: Certainty, lane: &mut Lane) {
        let Some((mapping, shadow)) = self.mapping.as_mut().zip(self.shadow.as_mut()) else { return };
        let range = clip(range, &mapping.range);
        if range.is_empty() {
            return;
        }
        // An uncertain write carries the old bytes too, from which a replay sees which words did not change.
        let with_old = certainty != Certainty::Host;
        let exact = if with_old { Vec::new() } else { within(&self.touched, &range) };
        let (mut unchanged, mut from) = (range.end - range.start, range.start);
        for exact in exact.into_iter().chain(std::iter::once(range.end..range.end)) {
            let loose = std::mem::replace(&mut from, exact.end)..exact.start;
            for (part, bridge) in [(loose, true), (exact, false)] {
                let record = |offset: usize, bytes: &[u8], before: &[u8]| {
                    unchanged -= bytes.len() as u64;
                    lane.host_write(&HostWrite {
                        memory: self.handle,
                        offset: offset as u64,
                        certainty,
                        bytes,
                        before,
                    });
                };
                shadow.update(part.start as usize, mapping.bytes(&part), Manner { bridge, with_old }, record);
            }
        }
        mapping.compared_in_vain(unchanged);
    }
}
