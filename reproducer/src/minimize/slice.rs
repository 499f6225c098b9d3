//! Follows dependencies backwards from a plan's roots, to the calls and the bytes that they need.

use std::ops::Range;

use rangemap::RangeSet;
use rustc_hash::{FxHashMap, FxHashSet};

use super::graph::{CONTENTS, Effects, Graph, Guarded, Id, LAYOUT, Role, Span, Step};
use super::plan::{Plan, Root};

/// What a plan needs, before anything is known of waits.
pub struct Slice<'a> {
    graph: &'a Graph,
    /// Nothing after this call can matter.
    pub horizon: u32,
    pub calls: Vec<bool>,
    pub objects: Vec<bool>,
    /// By host write, the bytes of it that something reads.
    pub bytes: FxHashMap<usize, RangeSet<u64>>,
    /// By call and place, the barriers whose old layout matters. Any other that is whole starts from an undefined one.
    pub preserving: FxHashSet<(u32, usize)>,
    /// The commands that a needed query counts.
    pub counted: FxHashSet<u32>,
    /// How many calls, objects and barriers the above hold. A pass that adds none is the last.
    size: usize,
}

/// What later calls read, and no call between has replaced.
#[derive(Default)]
struct Live(FxHashMap<Id, RangeSet<u64>>);

impl Live {
    fn has(&self, spans: &[Span]) -> bool {
        spans.iter().any(|it| !it.range.is_empty() && self.0.get(&it.of).is_some_and(|set| set.overlaps(&it.range)))
    }

    fn add<'s>(&mut self, spans: impl IntoIterator<Item = &'s Span>) {
        for span in spans.into_iter().filter(|it| !it.range.is_empty()) {
            self.0.entry(span.of).or_default().insert(span.range.clone());
        }
    }

    fn remove<'s>(&mut self, spans: impl IntoIterator<Item = &'s Span>) {
        for span in spans.into_iter().filter(|it| !it.range.is_empty()) {
            self.0.entry(span.of).and_modify(|set| set.remove(span.range.clone()));
        }
    }
}

impl<'a> Slice<'a> {
    pub fn of(graph: &'a Graph, plan: &Plan) -> Slice<'a> {
        let ends = plan.roots.iter().map(|root| graph.submission(root.call()).map_or(root.call(), |it| it.released));
        let mut slice = Slice {
            graph,
            horizon: ends.max().unwrap_or(0),
            calls: vec![false; graph.nodes.len()],
            objects: vec![false; graph.objects.len()],
            bytes: FxHashMap::default(),
            preserving: FxHashSet::default(),
            counted: FxHashSet::default(),
            size: 0,
        };
        plan.roots.iter().for_each(|root| slice.keep(root.call()));
        let roots = plan.roots.iter().copied().collect();
        // A command that is kept for one execution takes part in every other that is kept, and has needs there too.
        loop {
            let before = slice.size;
            let mut pass = Pass { slice: &mut slice, plan, roots: &roots, live: Live::default(), run: Run::default() };
            pass.go();
            if slice.size == before {
                return slice;
            }
        }
    }

    pub fn has(&self, call: u32) -> bool {
        self.calls[call as usize]
    }

    pub fn has_object(&self, id: Option<Id>) -> bool {
        id.is_some_and(|id| self.objects[id as usize])
    }

    /// Keeps a call and all that it needs.
    pub fn keep(&mut self, call: u32) {
        let mut todo = Vec::new();
        let mut next = Some(call);
        while let Some(call) = next {
            if !std::mem::replace(&mut self.calls[call as usize], true) {
                self.size += 1;
                let node = self.graph.node(call);
                todo.extend(&node.needs);
                node.uses.iter().for_each(|id| self.want(*id, &mut todo));
            }
            next = todo.pop();
        }
    }

    pub fn keep_object(&mut self, id: Id) {
        let mut todo = Vec::new();
        self.want(id, &mut todo);
        todo.into_iter().for_each(|call| self.keep(call));
    }

    fn want(&mut self, id: Id, todo: &mut Vec<u32>) {
        if !std::mem::replace(&mut self.objects[id as usize], true) {
            self.size += 1;
            let object = self.graph.object(id);
            todo.push(object.creator);
            todo.extend(object.attached.iter().filter(|call| **call <= self.horizon));
        }
    }
}

/// The submission that a pass is going through.
#[derive(Default)]
struct Run<'a> {
    call: u32,
    released: u32,
    /// The calls that lead to the command at hand: the submission, and each recording's begin and execution.
    path: Vec<u32>,
    /// The begins of the needed queries that are active.
    queries: Vec<u32>,
    colors: &'a [Span],
    depths: &'a [Span],
}

impl Run<'_> {
    fn tested(&self, units: &Range<u64>) -> Vec<Span> {
        self.depths.iter().map(|it| Span { of: it.of, range: units.clone() }).collect()
    }
}

/// One pass from the horizon back to the start.
struct Pass<'a, 'b> {
    slice: &'b mut Slice<'a>,
    plan: &'b Plan,
    roots: &'b FxHashSet<Root>,
    live: Live,
    run: Run<'a>,
}

impl<'a> Pass<'a, '_> {
    fn go(&mut self) {
        let (graph, horizon) = (self.slice.graph, self.slice.horizon);
        for &(_, step) in graph.steps.iter().rev().skip_while(|(at, _)| *at > horizon + 1) {
            match step {
                Step::Write(index) => self.write(index),
                Step::Host(call) => {
                    if graph.node(call).effects.as_ref().is_some_and(|it| self.live.has(&it.writes)) {
                        self.slice.keep(call);
                    }
                    if self.slice.has(call) {
                        self.apply(call);
                    }
                }
                Step::Submit(index) => {
                    let submission = &graph.submissions[index];
                    let (call, released) = (submission.call, submission.released);
                    self.run = Run { call, released, path: vec![call], ..Run::default() };
                    submission.recordings.iter().rev().flatten().for_each(|it| self.recording(*it));
                    if self.slice.has(call) {
                        self.apply(call);
                    }
                }
            }
        }
    }

    fn write(&mut self, index: usize) {
        let write = &self.slice.graph.writes[index];
        let Some(span) = write.span.as_ref().filter(|it| !it.range.is_empty()) else { return };
        let memory = self.slice.graph.object(span.of);
        let read: Vec<Range<u64>> = if memory.is_sparse && self.slice.has_object(Some(span.of)) {
            vec![span.range.clone()]
        } else {
            self.live.0.get(&span.of).into_iter().flat_map(|set| set.overlapping(&span.range)).cloned().collect()
        };
        for range in read {
            // Whole 64-bit words, since they may be addresses.
            let (start, end) = (range.start / 8 * 8, range.end.saturating_add(7) / 8 * 8);
            let kept = start.max(span.range.start)..end.max(range.end).min(span.range.end);
            self.slice.bytes.entry(index).or_default().insert(kept);
            self.slice.keep_object(span.of);
            memory.mapped.into_iter().for_each(|call| self.slice.keep(call));
        }
        self.live.remove(write.is_certain.then_some(span));
    }

    fn recording(&mut self, index: usize) {
        let recording = &self.slice.graph.recordings[index];
        self.run.path.push(recording.begin);
        recording.commands.iter().rev().for_each(|call| self.command(*call));
        self.run.path.pop();
    }

    fn command(&mut self, call: u32) {
        let node = self.slice.graph.node(call);
        match &node.role {
            Role::Executes(inner) => {
                self.run.path.push(call);
                inner.iter().rev().for_each(|it| self.recording(*it));
                self.run.path.pop();
                return;
            }
            Role::EndsPass { colors, depths } => (self.run.colors, self.run.depths) = (colors, depths),
            Role::BeginsQuery => self.run.queries.retain(|begin| *begin != call),
            _ => {}
        }
        let is_root = self.roots.contains(&Root::Whole(self.run.call))
            || self.roots.contains(&Root::Command(self.run.call, call));
        if is_root || (!self.plan.banned.contains(&call) && self.is_needed(call)) {
            self.slice.keep(call);
            self.run.path.iter().for_each(|it| self.slice.keep(*it));
        }
        if !self.slice.has(call) || !self.run.path.iter().all(|it| self.slice.has(*it)) {
            return;
        }
        match &node.role {
            Role::Barrier { guarded, .. } => guarded.iter().enumerate().for_each(|(at, it)| self.guard((call, at), it)),
            Role::Shades { tests, .. } => self.live.add(&self.run.tested(tests)),
            Role::EndsQuery { begin }
                if is_root || node.effects.as_ref().is_some_and(|it| self.live.has(&it.writes)) =>
            {
                self.run.queries.push(*begin);
            }
            _ => {}
        }
        self.apply(call);
    }

    fn is_needed(&mut self, call: u32) -> bool {
        let (graph, run) = (self.slice.graph, &self.run);
        let node = graph.node(call);
        let Some(effects) = node.effects.as_deref() else { return false };
        let is_running = self.slice.has(run.call);
        match &node.role {
            Role::Barrier { is_global, guarded } => {
                let guards = *is_global || guarded.iter().any(|it| self.slice.has_object(it.object));
                guarded.iter().any(|it| self.live.has(&it.changes))
                    || (is_running && guards && node.needs.iter().all(|scope| self.slice.has(*scope)))
            }
            Role::Accompanies if is_running => true,
            // A faulty driver may count a clear or a copy, so all that a query spans is kept.
            Role::Shades { .. } | Role::Acts if !run.queries.is_empty() && !node.command.name.contains("Quer") => {
                self.slice.counted.insert(call);
                true
            }
            Role::Shades { draws: true, .. } if self.live.has(run.colors) => true,
            Role::Shades { tests, .. } if self.live.has(&run.tested(tests)) => true,
            _ => {
                let stored = |set: &Id| self.in_force(*set).any(|it| self.live.has(&it.writes));
                let roamed = || self.addressed().any(|(_, spans)| self.live.has(spans));
                self.live.has(&effects.writes)
                    || (effects.stores && (effects.sets.iter().any(stored) || (effects.roams && roamed())))
            }
        }
    }

    fn in_force(&self, set: Id) -> impl Iterator<Item = &'a super::graph::Descriptor> + use<'a> {
        let now = self.run.call;
        self.slice
            .graph
            .object(set)
            .descriptors
            .iter()
            .take_while(move |it| it.from < now)
            .filter(move |it| it.until > now)
    }

    fn addressed(&self) -> impl Iterator<Item = &'a (u32, Vec<Span>)> + use<'a> {
        let now = self.run.released;
        self.slice.graph.addressed.iter().take_while(move |(call, _)| *call < now)
    }

    fn guard(&mut self, place: (u32, usize), guarded: &Guarded) {
        let Some(of) = guarded.object else { return };
        if self.live.has(&guarded.changes) {
            self.slice.keep_object(of);
        }
        if !guarded.is_image || !self.slice.has_object(Some(of)) {
            return;
        }
        if guarded.is_whole && !guarded.from_undefined && self.live.has(&[Span { of, range: CONTENTS }]) {
            self.slice.size += usize::from(self.slice.preserving.insert(place));
        }
        if guarded.is_whole && !self.slice.preserving.contains(&place) {
            self.live.remove([&Span { of, range: CONTENTS.start..LAYOUT.end }]);
        } else if !guarded.from_undefined {
            self.live.add([&Span { of, range: LAYOUT }]);
        }
    }

    /// Moves to before a call that runs.
    fn apply(&mut self, call: u32) {
        let Some(Effects { reads, replaces, sets, roams, .. }) = self.slice.graph.node(call).effects.as_deref() else {
            return;
        };
        self.live.remove(replaces);
        match self.plan.narrowed.as_ref().filter(|it| it.call == call) {
            Some(narrowed) => {
                let slots = u64::from(narrowed.slots.start)..narrowed.slots.end.into();
                self.live.add(&reads.last().map(|it| Span { of: it.of, range: slots }));
            }
            None => self.live.add(reads),
        }
        for set in sets {
            for descriptor in self.in_force(*set) {
                descriptor.calls.iter().for_each(|it| self.slice.keep(*it));
                self.live.add(&descriptor.reads);
            }
        }
        if *roams {
            for (taken, spans) in self.addressed() {
                self.slice.keep(*taken);
                self.live.add(spans);
            }
        }
    }
}
