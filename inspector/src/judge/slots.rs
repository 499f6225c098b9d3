//! Chooses each slot's one verdict from all that applies to it, and writes its findings.

use ash::vk::{self, QueryResultFlags as Flags};

use super::compare::Outcome;
use super::pairing::Pairs;
use super::rules_file::Subject;
use super::side::{At, Violation};
use super::{Judge, Verdict, echoes, rule, slip};
use crate::layout::Buffer;
use crate::model::{Misuse, Read};
use crate::report::{Finding, Issued, Which};

/// One slot on the sides that have it, and the readback that it is reported under.
#[derive(Clone, Copy)]
struct Slot {
    readback: u64,
    /// The side that the readback belongs to, and the slot there.
    home: (usize, At),
    at: [Option<At>; 2],
}

impl<'a> Judge<'a> {
    /// Judges one readback of a replay, and returns its slots that are no plain match.
    /// `unmatched` has those of the reads that were judged before it.
    pub(super) fn replayed_readback(
        &mut self,
        readback: u64,
        read: usize,
        unmatched: &[Option<Vec<usize>>],
    ) -> Vec<usize> {
        let [captured, replayed] = &self.sides;
        let earlier = || unmatched[captured.outlooks.get(read)?.repeat.as_ref()?.of].as_deref();
        let only = (|| Some(echoes::union(&[captured.fresh(read)?, replayed.fresh(read)?, earlier()?])))();
        let echoes = only.as_ref().map_or(0, |only| captured.model.reads[read].slots.len() - only.len());
        self.report.counts.add(Verdict::Match, echoes);
        self.report.compared += echoes as u64;
        let is_plain =
            self.rules.is_empty() && self.sides.iter().all(|it| it.is_whole(read) && it.violations.is_empty());
        match self.sides.each_ref().map(|side| side.buffers[read]) {
            [Ok(captured), Ok(replayed)] if is_plain => self.whole_readback(readback, read, only, [captured, replayed]),
            _ => self.readback(readback, read, only, Some),
        }
    }

    /// As [`Self::readback`], where only the values are left to compare.
    fn whole_readback(
        &mut self,
        readback: u64,
        read: usize,
        only: Option<Vec<usize>>,
        buffers: [Buffer<'a>; 2],
    ) -> Vec<usize> {
        let mut slots = only.unwrap_or_else(|| (0..buffers[0].slots()).collect());
        let count = slots.len();
        slots.retain(|&slot| {
            let at = At { read, slot };
            let Some(outcome) = self.compare_whole(at, &buffers) else { return false };
            self.give(&[Slot { readback, home: (0, at), at: [Some(at); 2] }], 0, outcome);
            true
        });
        self.report.counts.add(Verdict::Match, count - slots.len());
        slots
    }

    /// Judges one captured readback, or `only` some of its slots. Returns those that are no plain match.
    pub(super) fn readback(
        &mut self,
        readback: u64,
        read: usize,
        only: Option<Vec<usize>>,
        partner: impl Fn(At) -> Option<At>,
    ) -> Vec<usize> {
        let expected = &self.sides[0].model.reads[read].slots;
        let slot = |slot: &usize| {
            let at = At { read, slot: *slot };
            Slot { readback, home: (0, at), at: [Some(at), partner(at)] }
        };
        if expected.is_empty() {
            self.empty(slot(&0));
        }
        let same_query = |a: &usize, b: &usize| {
            let latest = expected[*a].latest.as_ref().zip(expected[*b].latest.as_ref());
            a + 1 == *b && latest.is_some_and(|(a, b)| a.id == b.id)
        };
        let mut unmatched = Vec::new();
        for views in only.unwrap_or_else(|| (0..expected.len()).collect()).chunk_by(same_query) {
            let before = (self.report.counts.matched, self.report.compared);
            match views {
                [one] => self.query(&[slot(one)]),
                several => self.query(&several.iter().map(slot).collect::<Vec<_>>()),
            }
            if self.report.counts.matched == before.0 || self.report.compared == before.1 {
                unmatched.extend(views);
            }
        }
        unmatched
    }

    /// Judges what only the second trace has of one of its readbacks.
    pub(super) fn unpaired(&mut self, readback: u64, read: usize, pairs: &Pairs) {
        let slot = |at: At| Slot { readback, home: (1, at), at: [None, Some(at)] };
        let count = self.sides[1].model.reads[read].slots.len();
        if count == 0 {
            self.empty(slot(At { read, slot: 0 }));
        }
        for at in (0..count).map(|slot| At { read, slot }) {
            let side = &self.sides[1];
            if pairs
                .left_over(at)
                .is_some_and(|poll| side.violations.contains_key(&at) || (!poll && side.has_result(at)))
            {
                self.query(&[slot(at)]);
            }
        }
    }

    /// A read of no slots has a verdict only if something is wrong with it.
    fn empty(&mut self, slot: Slot) {
        if let Some(misuse) = self.read(slot.home).misuse {
            self.give(&[slot], 0, undefined(misuse, self.read(slot.home).call));
        } else if self.violations(slot) {
            self.report.counts.add(Verdict::Violation, 1);
        }
    }

    /// Judges the slots of one query together.
    fn query(&mut self, slots: &[Slot]) {
        let (side, at) = slots[0].home;
        let (read, expected) = (self.read(slots[0].home), self.sides[side].expected(at));
        let label = expected.latest.as_ref().and_then(|latest| latest.label.as_deref());
        let subject = Subject { pool: &self.sides[side].model.pools[read.pool], label, counter: None };
        if self.rules.settings(&subject).ignore {
            return self.give(slots, 0, Outcome::new(Verdict::Tolerated, &rule::IGNORED, "the rules file ignores it"));
        }
        if slots.iter().filter(|&&slot| self.violations(slot)).count() > 0 {
            return self.report.counts.add(Verdict::Violation, slots.len());
        }
        let outcomes = slots.iter().enumerate().filter_map(|(index, &slot)| Some((index, self.outcome(slot)?)));
        match outcomes.min_by_key(|(_, outcome)| std::cmp::Reverse(outcome.verdict)) {
            Some((index, outcome)) => self.give(slots, index, outcome),
            None => self.report.counts.add(Verdict::Match, slots.len()),
        }
    }

    /// What a slot with no violation comes to. `None` is a match.
    fn outcome(&mut self, slot: Slot) -> Option<Outcome> {
        let skipped = |message: String| Some(Outcome::new(Verdict::Skipped, &rule::MISSING, message));
        let misuse = (0..2).find_map(|side| {
            let at = slot.at[side]?;
            let (read, expected) = (self.read((side, at)), self.sides[side].expected(at));
            let issue = expected.latest.as_deref();
            let issued = issue.filter(|issue| read.misuse.is_none() && issue.misuse == expected.misuse);
            Some(undefined(read.misuse.or(expected.misuse)?, issued.map_or(read.call, |issue| issue.begin)))
        });
        if misuse.is_some() {
            return misuse;
        }
        let [Some(ours), Some(theirs)] = slot.at else {
            let (side, at) = slot.home;
            let poll = self.sides[side].buffers[at.read].is_ok_and(|buffer| buffer.available(at.slot) == Some(false));
            let message = format!("only the {} trace reads this use of the slot", ["first", "second"][side]);
            return if poll { Some(Outcome::new(Verdict::Tolerated, &rule::RACE, message)) } else { skipped(message) };
        };
        match [self.sides[0].buffers[ours.read], self.sides[1].buffers[theirs.read]] {
            [Ok(captured), Ok(replayed)] => self.compare([ours, theirs], &[captured, replayed]),
            [Err(reason), _] => skipped(format!("no captured result: {reason}")),
            [_, Err(reason)] => skipped(format!("no replayed result: {reason}")),
        }
    }

    /// Gives all `slots` of a query the outcome of the one at `index`.
    fn give(&mut self, slots: &[Slot], index: usize, outcome: Outcome) {
        self.report.counts.add(outcome.verdict, slots.len());
        if self.report.has_room(outcome.verdict, outcome.rule) {
            let whole = !outcome.differences.is_empty() || outcome.rule == &rule::MULTIVIEW_SPREAD;
            let mut finding = self.finding(if whole { slots } else { &slots[index..=index] }, outcome, Which::Both);
            finding.slots = slots.len();
            self.report.findings.push(finding);
        }
    }

    /// Reports each rule that either side breaks in a slot, and returns whether there was one.
    fn violations(&mut self, slot: Slot) -> bool {
        let of = |side: usize| {
            slot.at[side].and_then(|at| self.sides[side].violations.get(&at)).map_or(&[][..], Vec::as_slice)
        };
        let (ours, theirs) = (of(0), of(1));
        let has = |all: &[Violation], one: &Violation| all.iter().any(|it| it.rule == one.rule);
        let captured = ours.iter().map(|it| (it, if has(theirs, it) { Which::Both } else { Which::Captured }));
        let replayed = theirs.iter().filter(|it| !has(ours, it)).map(|it| (it, Which::Replayed));
        for (violation, which) in captured.chain(replayed) {
            if !self.report.has_room(Verdict::Violation, violation.rule) {
                continue;
            }
            let who = match which {
                Which::Captured => "at capture",
                Which::Replayed => "at replay",
                Which::Both => "at capture and at replay",
            };
            let outcome = Outcome::new(Verdict::Violation, violation.rule, format!("{who}: {}", violation.message));
            let mut finding = self.finding(&[slot], outcome, which);
            let side = usize::from(which == Which::Replayed);
            if let (Some(offset), Some(at)) = (violation.offset, slot.at[side])
                && let Ok(buffer) = &self.sides[side].buffers[at.read]
            {
                finding.words = slip::words(buffer, self.sides[side].device(at.read), offset);
                let theirs = if side == 0 { &finding.replayed } else { &finding.captured };
                let whole = self.slips.entry((side, at.read)).or_insert_with(|| slip::of_buffer(buffer));
                finding.slip = whole.clone().or_else(|| slip::of_slot(buffer, at.slot, theirs));
                finding.message.extend(finding.slip.iter().flat_map(|slip| ["; ", slip]));
            }
            self.report.findings.push(finding);
        }
        !ours.is_empty() || !theirs.is_empty()
    }

    fn read(&self, (side, at): (usize, At)) -> &'a Read {
        &self.sides[side].model.reads[at.read]
    }

    fn finding(&self, slots: &[Slot], outcome: Outcome, side: Which) -> Finding {
        let (home, at) = slots[0].home;
        let read = self.read(slots[0].home);
        let pool = &self.sides[home].model.pools[read.pool];
        let issue = read.slots.get(at.slot).and_then(|expected| expected.latest.as_deref());
        let values = |side: usize| {
            slots.iter().filter_map(|slot| slot.at[side]).flat_map(|at| self.sides[side].numbers(at)).collect()
        };
        Finding {
            verdict: outcome.verdict,
            rule: outcome.rule,
            side,
            readback: slots[0].readback,
            call: read.call,
            command: read.command,
            pool: pool.name.clone(),
            query: read.request.first.saturating_add(at.slot as u32),
            captured: values(0),
            replayed: values(1),
            message: outcome.message,
            kind: pool.kind.name(),
            pool_name: pool.debug_name.clone(),
            slots: 1,
            flags: flag_names(read.request.flags),
            submission: read.copy.then_some(read.key.0),
            issued: issue.map(|issue| Issued {
                begin: issue.begin,
                end: issue.end,
                submission: issue.batch.call,
                frame: issue.batch.frame,
                stream: issue.stream,
                label: issue.label.as_ref().map(|label| label.name.to_string()),
            }),
            differences: outcome.differences,
            slip: None,
            words: Vec::new(),
        }
    }
}

fn undefined(misuse: Misuse, call: u64) -> Outcome {
    let (what, lint) = (misuse.describe(), crate::lint::Rule::of(misuse).name());
    let message = format!("the program {what}; `vkqtrace lint` reports it as {lint}, on call {call}");
    Outcome::new(Verdict::Tolerated, &rule::UNDEFINED, message)
}

fn flag_names(flags: vk::QueryResultFlags) -> Vec<&'static str> {
    let names = [
        (Flags::TYPE_64, "64_BIT"),
        (Flags::WAIT, "WAIT"),
        (Flags::WITH_AVAILABILITY, "WITH_AVAILABILITY"),
        (Flags::PARTIAL, "PARTIAL"),
        (Flags::WITH_STATUS_KHR, "WITH_STATUS"),
    ];
    names.into_iter().filter(|(flag, _)| flags.contains(*flag)).map(|(_, name)| name).collect()
}
