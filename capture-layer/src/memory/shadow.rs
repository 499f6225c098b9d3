//! What a replay's memory holds for one allocation. It starts as zeros, and a page costs nothing until it changes.

use std::ops::Range;

use memmap2::{MmapMut, MmapOptions};
use rustc_hash::FxHashMap;
use trace_format::container::PART;

use super::diff::next_run;
use crate::os::in_parallel;

const PAGE: usize = 4096;
/// A first change to a page that is no longer than this is kept by itself, which saves a page and its fault.
const SPECK: usize = 256;
/// From this many bytes, several threads look for the pages that changed.
const SHARED_FROM: usize = 32 << 20;

static ZEROS: [u8; PAGE] = [0; PAGE];

pub struct Shadow {
    bytes: MmapMut,
    /// By page, whether `bytes` holds it.
    held: Vec<bool>,
    /// For the other pages, the one run that is not zeros, and its offset in the page.
    specks: FxHashMap<usize, (usize, Box<[u8]>)>,
}

/// How changes are reported.
#[derive(Clone, Copy)]
pub struct Manner {
    /// Whether a run may take in short stretches that did not change.
    pub bridge: bool,
    /// Whether the old bytes are wanted too.
    pub with_old: bool,
}

/// `range`, cut where pages end.
fn pieces(range: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    let pages = range.start / PAGE..if range.is_empty() { 0 } else { range.end.div_ceil(PAGE) };
    pages.map(move |page| range.start.max(page * PAGE)..range.end.min((page + 1) * PAGE))
}

impl Shadow {
    /// None if there is no room.
    pub fn new(size: usize) -> Option<Shadow> {
        let bytes = MmapOptions::new().len(size).no_reserve_swap().map_anon().ok()?;
        // A scattered write would otherwise cost two megabytes.
        _ = bytes.advise(memmap2::Advice::NoHugePage);
        Some(Shadow { bytes, held: vec![false; size.div_ceil(PAGE)], specks: FxHashMap::default() })
    }

    fn hold(&mut self, page: usize) {
        if !std::mem::replace(&mut self.held[page], true) {
            // Reading a fresh page and then writing it would be two faults.
            self.bytes[page * PAGE] = 0;
            if let Some((at, speck)) = self.specks.remove(&page) {
                self.bytes[page * PAGE + at..][..speck.len()].copy_from_slice(&speck);
            }
        }
    }

    /// Whether `now` is what lies at `start`. It does not reach into another page.
    fn matches(&self, start: usize, now: &[u8]) -> bool {
        let (page, from) = (start / PAGE, start % PAGE);
        if self.held[page] {
            return self.bytes[start..][..now.len()] == *now;
        }
        let Some((at, speck)) = self.specks.get(&page) else { return ZEROS[..now.len()] == *now };
        let mut whole = ZEROS;
        whole[*at..][..speck.len()].copy_from_slice(speck);
        whole[from..][..now.len()] == *now
    }

    /// Takes in `now` at `start`, and reports nothing.
    pub fn absorb(&mut self, start: usize, now: &[u8]) {
        pieces(start..start + now.len()).for_each(|piece| self.hold(piece.start / PAGE));
        self.bytes[start..][..now.len()].copy_from_slice(now);
    }

    /// Takes in `now` at `start`, and gives `changed` each run that differs: its offset, its bytes and the old ones.
    pub fn update(&mut self, start: usize, now: &[u8], manner: Manner, mut changed: impl FnMut(usize, &[u8], &[u8])) {
        let (range, part) =
            (start..start + now.len(), |part: &Range<usize>| &now[part.start - start..part.end - start]);
        let differing = |range| {
            let mut runs: Vec<Range<usize>> = Vec::new();
            for piece in pieces(range).filter(|piece| !self.matches(piece.start, part(piece))) {
                match runs.last_mut().filter(|last| last.end == piece.start) {
                    Some(last) => last.end = piece.end,
                    None => runs.push(piece),
                }
            }
            runs
        };
        let runs = if now.len() < SHARED_FROM { differing(range) } else { in_parallel(range, differing).concat() };
        for run in runs {
            if !self.keep_speck(run.start, part(&run), manner, &mut changed) {
                self.update_pages(run.start, part(&run), manner, &mut changed);
            }
        }
    }

    /// As [`Self::update`], if `now` is one short run on a page of zeros. Returns whether it is.
    fn keep_speck(
        &mut self,
        start: usize,
        now: &[u8],
        manner: Manner,
        changed: &mut impl FnMut(usize, &[u8], &[u8]),
    ) -> bool {
        let (page, from) = (start / PAGE, start % PAGE);
        if from + now.len() > PAGE || self.held[page] || self.specks.contains_key(&page) {
            return false;
        }
        let next = |from| next_run(now, &ZEROS[..now.len()], from, PAGE, manner.bridge);
        let Some(run) = next(0).filter(|run| run.len() <= SPECK && next(run.end).is_none()) else { return false };
        let speck: Box<[u8]> = now[run.clone()].into();
        changed(start + run.start, &speck, &ZEROS[..if manner.with_old { run.len() } else { 0 }]);
        self.specks.insert(page, (from + run.start, speck));
        true
    }

    fn update_pages(
        &mut self,
        start: usize,
        now: &[u8],
        manner: Manner,
        changed: &mut impl FnMut(usize, &[u8], &[u8]),
    ) {
        pieces(start..start + now.len()).for_each(|piece| self.hold(piece.start / PAGE));
        let (was, mut from) = (&mut self.bytes[start..][..now.len()], 0);
        while let Some(run) = next_run(now, was, from, PART, manner.bridge) {
            let old = if manner.with_old { was[run.clone()].to_vec() } else { Vec::new() };
            // The record is made from the shadow, since another thread may be changing the mapping.
            was[run.clone()].copy_from_slice(&now[run.clone()]);
            changed(start + run.start, &was[run.clone()], &old);
            from = run.end;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const EXACT: Manner = Manner { bridge: false, with_old: true };

    /// Applies what the shadow reports to `replay`, and returns how many runs there were.
    fn follow(shadow: &mut Shadow, memory: &[u8], range: Range<usize>, manner: Manner, replay: &mut [u8]) -> usize {
        let mut runs = 0;
        shadow.update(range.start, &memory[range], manner, |at, new, old| {
            assert_eq!(old, if manner.with_old { &replay[at..][..new.len()] } else { &[] });
            replay[at..][..new.len()].copy_from_slice(new);
            runs += 1;
        });
        runs
    }

    #[test]
    fn the_reported_runs_rebuild_the_memory_and_are_reported_once() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let size = random.usize(1..12 * PAGE);
            let (mut shadow, mut memory, mut replay) = (Shadow::new(size).unwrap(), vec![0; size], vec![0; size]);
            for _ in 0..12 {
                let (at, most) = (random.usize(..size), random.choice([8, 300, 2 * PAGE]).unwrap());
                let written = at..size.min(at + random.usize(1..most));
                memory[written.clone()].fill(random.u8(..3));
                if random.u8(..8) == 0 {
                    shadow.absorb(at, &memory[written.clone()]);
                    replay[written.clone()].copy_from_slice(&memory[written]);
                }
                let manner = Manner { bridge: random.bool(), with_old: random.bool() };
                let range = random.usize(..=at)..random.usize(at..=size);
                follow(&mut shadow, &memory, range.clone(), manner, &mut replay);
                assert!(replay[range.clone()] == memory[range.clone()]);
                assert_eq!(follow(&mut shadow, &memory, range, manner, &mut replay), 0);
            }
            follow(&mut shadow, &memory, 0..size, EXACT, &mut replay);
            assert!(replay == memory);
        }
    }

    #[test]
    fn threads_find_scattered_writes_and_no_page_is_spent_on_them() {
        let size = SHARED_FROM + 9000;
        let (mut shadow, mut memory, mut replay) = (Shadow::new(size).unwrap(), vec![0; size], vec![0; size]);
        let places: Vec<usize> = (0..size).step_by(1 << 20).chain([size - 1]).collect();
        places.iter().for_each(|at| memory[*at] = 1);
        assert_eq!(follow(&mut shadow, &memory, 0..size, EXACT, &mut replay), places.len());
        assert!(replay == memory && !shadow.held.contains(&true));
    }
}
