//! The trial replays: from a plan that shows the goal to smaller ones that still do.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Instant;

use inspector::lint::{Rule, lint};
use inspector::model::{Model, Read};
use inspector::report::{Finding, Which};
use rustc_hash::{FxHashMap, FxHashSet};
use trace_format::Trace;
use trace_format::records::{ErrorKind, Replayed, Snapshot};

use super::graph::Role;
use super::plan::{Narrowed, Plan, Root};
use super::reduce::reduce;
use super::source::Source;
use super::trial::{self, On, Outcome, Replayer};
use super::waits::Cut;
use super::write::Key;
use super::{Error, Goal};

/// A trace of this many calls is read at a glance, and is better left with the program's own read.
const SMALL: usize = 60;
/// Host writes are zeroed in about this many pieces, of at least this many bytes.
const PIECES: (u64, u64) = (32, 4096);

pub struct Search<'a> {
    pub source: Source<'a>,
    pub replayer: &'a mut dyn Replayer,
    pub judging: &'a inspector::judge::Options,
    /// Where the trace of each trial goes.
    pub scratch: &'a Path,
    pub deadline: Option<Instant>,
    /// The replay of the whole trace.
    pub original: &'a Outcome,
    pub goal: Goal,
    /// The plans that showed the goal, each smaller than the one before.
    pub accepted: Vec<Plan>,
    /// A driver that agrees with the capture, and what it gave for the plan in hand.
    pub witness: Option<(On, Outcome)>,
    pub trials: u32,
    pub is_out_of_time: bool,
}

impl<'a> Search<'a> {
    fn read(&self) -> Option<&'a Read> {
        let model = self.source.model;
        self.goal.readback().map(|number| &model.reads[model.readbacks[number as usize]])
    }

    fn finding(&self) -> Option<&Finding> {
        if let Goal::Finding(finding) = &self.goal { Some(finding) } else { None }
    }

    fn best(&self) -> Plan {
        self.accepted.last().cloned().unwrap_or_default()
    }

    fn replay(&mut self, model: &Model, on: On) -> Result<Replayed, Error> {
        self.trials += 1;
        self.replayer.replay(self.scratch, model, on).map_err(Error::Replay)
    }

    /// Writes a plan's trace, and returns its model and the original key of each readback.
    fn prepare(&mut self, plan: &Plan) -> Result<(Model, FxHashMap<Key, Key>), Error> {
        let keys = self.source.write(plan, self.scratch)?;
        Ok((Model::from_trace(&Trace::open(self.scratch)?)?, keys.into_iter().map(|(old, new)| (new, old)).collect()))
    }

    fn outcome(&mut self, (model, keys): &(Model, FxHashMap<Key, Key>), on: On) -> Result<Outcome, Error> {
        Ok(Outcome::of(model, &self.replay(model, on)?, self.judging, |key| keys.get(&key).copied().unwrap_or(key)))
    }

    /// Accepts a plan if it shows the goal and nothing new, and if any witness sees no change.
    fn attempt(&mut self, plan: Plan) -> Result<bool, Error> {
        let prepared = self.prepare(&plan)?;
        if let Some(original) = self.read() {
            let mut kept =
                prepared.0.snapshots().filter(|(_, read, _)| prepared.1.get(&read.key) == Some(&original.key));
            if !kept.any(|(_, read, _)| trial::is_as_sure(read, original)) {
                return Ok(false);
            }
        }
        let outcome = self.outcome(&prepared, On::Tested)?;
        let error = outcome.report.error.as_ref().map(|it| it.kind);
        let mut shows = match (&self.goal, self.read()) {
            (Goal::Failure(failure), _) => error == Some(failure.kind),
            _ if error.is_some() || !outcome.marks.is_subset(&self.original.marks) => false,
            (Goal::Finding(finding), Some(read)) => outcome.marks.contains(&trial::mark(read.key, finding)),
            _ => true,
        };
        if let Some(on) = self.witness.as_ref().map(|it| it.0).filter(|_| shows) {
            let seen = if on == On::Tested { outcome } else { self.outcome(&prepared, on)? };
            shows = self
                .witness
                .as_ref()
                .is_some_and(|(_, before)| seen.repeats(before) && seen.marks.is_subset(&before.marks));
        }
        self.accepted.extend(shows.then_some(plan));
        Ok(shows)
    }

    /// Accepts plans with ever fewer of `items`, while there is time.
    fn shrink<T: Clone>(&mut self, items: Vec<T>, plan: impl Fn(&[T]) -> Plan) -> Result<Vec<T>, Error> {
        let mut failure = Ok(());
        let left = reduce(items, |rest| {
            self.is_out_of_time |= self.deadline.is_some_and(|it| Instant::now() > it);
            if self.is_out_of_time {
                return None;
            }
            self.attempt(plan(rest)).map_err(|error| failure = Err(error)).ok()
        });
        failure.map(|()| left)
    }

    /// The roots of the goal itself, and all else that came before it.
    fn roots(&self) -> (Vec<Root>, Vec<Root>) {
        let (own, last) = match (&self.goal, self.read()) {
            (_, Some(read)) => (self.source.roots_of(read), read.key.0 as u32),
            (Goal::Failure(failure), _) => {
                let call = failure.call.unwrap_or(0) as u32;
                // A wait has no needs of its own, and the cut ends in one anyway. A command needs a submission.
                let is_wait =
                    self.source.graph.waits.contains_key(&call) && self.source.graph.node(call).effects.is_none();
                match self.source.graph.submission_of(call) {
                    Some(submission) => (vec![Root::Command(submission, call)], submission),
                    None => ((!is_wait).then_some(Root::Call(call)).into_iter().collect(), call),
                }
            }
            _ => Default::default(),
        };
        let others = self.source.all_roots(|call| call <= last);
        (own, others)
    }

    /// Finds a plan that shows the goal, and makes it as small as trials can. False if there is none.
    pub fn run(&mut self, has_reference: bool) -> Result<bool, Error> {
        let (own, others) = self.roots();
        let with = |extra: &[Root], is_hasty| Plan { roots: [&own, extra].concat(), is_hasty, ..Plan::default() };
        if !self.attempt(with(&[], false))? && !self.attempt(with(&[], true))? {
            // The driver's fault depends on work that, by the specification, the result does not.
            let mut others = others;
            let mut found = self.attempt(with(&others, false))?;
            let is_hasty = !found && self.attempt(with(&others, true))?;
            if !found && !is_hasty {
                // A later read may be what shows an earlier one to be wrong.
                others = self.source.all_roots(|_| true);
                found = self.attempt(with(&others, false))?;
            }
            if !found && !is_hasty {
                return Ok(false);
            }
            let left = self.shrink(others, |rest| with(rest, is_hasty))?;
            self.shrink(self.commands_of(left), |rest| with(rest, is_hasty))?;
        }
        // The capture's own fault cannot be tried again here, so nothing that it may hang on is taken away.
        if self.read().is_some() && self.finding().is_none_or(|it| it.side != Which::Captured) {
            self.narrow()?;
            self.find_witness(has_reference)?;
        }
        if self.witness.is_some() {
            self.ban_work()?;
            self.zero_bytes()?;
        }
        Ok(true)
    }

    /// The same roots, with each submission's commands one by one.
    fn commands_of(&self, roots: Vec<Root>) -> Vec<Root> {
        let (graph, mut split) = (self.source.graph, Vec::new());
        for root in roots {
            split.push(Root::Call(root.call()));
            for &recording in graph.submission(root.call()).into_iter().flat_map(|it| it.recordings.iter().flatten()) {
                let mut visit = |call, _: &[u32]| split.push(Root::Command(root.call(), call));
                graph.walk(recording, &mut visit, &mut Vec::new());
            }
        }
        split
    }

    /// Reads only the query that the finding is about.
    fn narrow(&mut self) -> Result<(), Error> {
        let (Some(read), Some(finding), plan) = (self.read(), self.finding(), self.best()) else { return Ok(()) };
        let calls = Cut::of(self.source.graph, &plan).slice.calls.iter().filter(|kept| **kept).count();
        let slot = read.slots.get(finding.query.saturating_sub(read.request.first) as usize);
        let slots = match slot.and_then(|it| it.latest.as_ref()) {
            Some(it) => it.query..it.query.saturating_add(it.views),
            None => finding.query..finding.query.saturating_add(1),
        };
        let is_part = slots.start >= read.request.first
            && (slots.end - read.request.first) as usize <= read.slots.len()
            && slots.len() < read.slots.len();
        // Only a sound capture says what a shorter read would have given.
        let is_sound = matches!(read.snapshot, Some(Snapshot::Taken { result: 0, .. }))
            && !self.original.blames_capture(finding.readback);
        if calls > SMALL && is_part && is_sound {
            self.attempt(Plan { narrowed: Some(Narrowed { call: read.call as u32, slots }), ..plan })?;
        }
        Ok(())
    }

    /// The driver under test may be ignoring the very draw that the captured result comes from. So only a driver that
    /// gives that result can show that something does not matter.
    fn find_witness(&mut self, has_reference: bool) -> Result<(), Error> {
        let prepared = self.prepare(&self.best())?;
        for on in [On::Tested].into_iter().chain(has_reference.then_some(On::Reference)) {
            let outcome = self.outcome(&prepared, on)?;
            if outcome.vouches() {
                self.witness = Some((on, outcome));
                break;
            }
        }
        Ok(())
    }

    /// Leaves out the draws and dispatches that make no difference.
    fn ban_work(&mut self) -> Result<(), Error> {
        let (graph, is_passing, mut tried) = (self.source.graph, self.finding().is_none(), FxHashSet::default());
        // Once a draw is gone, so may be the query that it read, which frees the draws that this counted.
        loop {
            let plan = self.best();
            let slice = Cut::of(graph, &plan).slice;
            // With no finding to keep, a query keeps what it counts, for the sake of other drivers.
            let may_go = |call: &u32| {
                slice.has(*call)
                    && matches!(graph.node(*call).role, Role::Shades { .. })
                    && !(is_passing && slice.counted.contains(call))
                    && tried.insert(*call)
            };
            let work: Vec<u32> = (0..graph.nodes.len() as u32).filter(may_go).collect();
            if work.is_empty() {
                return Ok(());
            }
            self.shrink(work.clone(), |rest| {
                let mut plan = plan.clone();
                plan.banned.extend(work.iter().filter(|call| rest.binary_search(call).is_err()));
                plan
            })?;
        }
    }

    /// Turns to zeros the bytes that something could read, and that make no difference.
    fn zero_bytes(&mut self) -> Result<(), Error> {
        let (graph, plan) = (self.source.graph, self.best());
        let slice = Cut::of(graph, &plan).slice;
        let certain = slice.bytes.iter().filter(|(index, _)| graph.writes[**index].is_certain);
        let mut ranges: Vec<_> = certain.flat_map(|(index, set)| set.iter().map(|it| (*index, it.clone()))).collect();
        ranges.retain(|(_, it)| it.end - it.start > PIECES.1);
        ranges.sort_by_key(|(index, it)| (*index, it.start));
        let size =
            (ranges.iter().map(|(_, it)| it.end - it.start).sum::<u64>() / PIECES.0).max(1).next_multiple_of(PIECES.1);
        let split = |(index, all): (usize, std::ops::Range<u64>)| {
            all.clone().step_by(size as usize).map(move |start| (index, start..all.end.min(start.saturating_add(size))))
        };
        let pieces: Vec<_> = ranges.into_iter().flat_map(split).collect();
        let without = |rest: &[usize]| {
            let zeroed = pieces.iter().enumerate().filter(|(at, _)| rest.binary_search(at).is_err());
            Plan { zeroed: zeroed.map(|(_, piece)| piece.clone()).collect(), ..plan.clone() }
        };
        self.shrink((0..pieces.len()).collect(), without).map(drop)
    }

    /// The smallest accepted plan that adds no validation error to the original's, or else the smallest and the errors
    /// that it adds. The errors are `None` if the validation layer cannot run.
    pub fn validated(&mut self) -> Result<(Plan, Option<BTreeSet<String>>), Error> {
        let (best, mut known, mut added) = (self.best(), None, None);
        // The layer keeps state for each slot that a command names, even for billions beyond the end of its pool.
        let overreaches = lint(self.source.trace, drop)?.counts.contains_key(&Rule::Range);
        if overreaches || matches!(&self.goal, Goal::Failure(it) if it.kind == ErrorKind::Hang) {
            return Ok((best, None));
        }
        let first = self.accepted.first().filter(|_| self.accepted.len() > 1).cloned();
        for plan in [best.clone()].into_iter().chain(first) {
            let (model, _) = self.prepare(&plan)?;
            let replayed = self.replay(&model, On::Validated)?;
            // A replay that the layer itself brought down has checked nothing after that.
            let is_cut_short = replayed.error.is_some() && !matches!(self.goal, Goal::Failure(_));
            let errors = trial::validation_errors(&replayed).filter(|errors| !errors.is_empty() || !is_cut_short);
            let Some(mut errors) = errors else { break };
            if !errors.is_empty() && known.is_none() {
                let whole = self.replayer.replay(self.source.path, self.source.model, On::Validated);
                known = trial::validation_errors(&whole.map_err(Error::Replay)?);
            }
            errors.retain(|name| known.as_ref().is_none_or(|known: &BTreeSet<String>| !known.contains(name)));
            if errors.is_empty() {
                return Ok((plan, Some(errors)));
            }
            added.get_or_insert(errors);
        }
        Ok((best, added))
    }
}
