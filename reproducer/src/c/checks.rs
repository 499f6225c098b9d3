//! The tables that the program checks its results by: the state of each slot, and the range of each value.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::rc::Rc;

use inspector::judge::rule::{self, Allowed};
use inspector::judge::{Options, Policy, Verdict, happens_after, judge_traces, rule_for};
use inspector::layout::Buffer;
use inspector::model::{Expected, Issue, Kind, Model, State};
use rustc_hash::{FxHashMap, FxHashSet};
use trace_format::api::Enum;

use super::declarations::Declarations;
use super::text::{braces, literal, number, shown};

/// As in `runtime/results.c`.
const MAX_VALUES: usize = 16;
/// How many earlier timestamps are searched for one that a timestamp happens after.
const LOOK_BACK: usize = 16;

pub struct Checks<'a> {
    model: &'a Model,
    by_key: BTreeMap<(u64, u32), usize>,
    /// By copy command, the first read of it that has results.
    first_executions: FxHashMap<u64, usize>,
    /// By read, the number of its readback.
    numbers: FxHashMap<usize, usize>,
    endless: BTreeSet<u64>,
    sufficient: BTreeSet<u64>,
    /// The reads whose captured bytes are not where they belong, and the slots whose values break a rule.
    unsound: FxHashSet<(usize, Option<u32>)>,
    /// By [`Issue::result`], the captured values of each use, and the bytes in a word of them.
    finals: FxHashMap<u64, (Vec<u64>, usize)>,
    /// By id, each issue that a slot holds and the number of its first use.
    issues: BTreeMap<u64, (Rc<Issue>, u32)>,
    /// The uses that the program will have read.
    read_uses: FxHashSet<u64>,
    described: FxHashSet<usize>,
    pub uses: u32,
    /// How many readbacks the program checks.
    pub checked: usize,
    tables: String,
}

impl<'a> Checks<'a> {
    pub fn new(model: &'a Model) -> Checks<'a> {
        let report = judge_traces(model, model, &Options { limit: usize::MAX, ..Options::default() });
        let violations = report.findings.iter().filter(|it| it.verdict == Verdict::Violation);
        let place = |it: &inspector::report::Finding| {
            let is_everywhere = it.rule == &rule::LAYOUT_OUTSIDE || it.rule == &rule::LAYOUT_UNWRITTEN;
            (model.readbacks[it.readback as usize], (!is_everywhere).then_some(it.query))
        };
        let copies = model.readbacks.iter().rev().filter(|read| model.reads[**read].copy);
        let mut checks = Checks {
            model,
            by_key: model.reads.iter().enumerate().map(|(index, read)| (read.key, index)).collect(),
            first_executions: copies.map(|read| (model.reads[*read].call, *read)).collect(),
            numbers: model.readbacks.iter().enumerate().map(|(number, read)| (*read, number)).collect(),
            endless: model.endless_waits(),
            sufficient: model.sufficient_waits(),
            unsound: violations.map(place).collect(),
            finals: FxHashMap::default(),
            issues: BTreeMap::new(),
            read_uses: FxHashSet::default(),
            described: FxHashSet::default(),
            uses: 0,
            checked: 0,
            tables: String::new(),
        };
        // Certain readings first: they tell which use the others saw.
        for may_be_stale in [false, true] {
            (0..model.reads.len()).for_each(|read| checks.note_finals(read, may_be_stale));
        }
        checks
    }

    fn buffer(&self, read: usize) -> Option<Buffer<'a>> {
        let read = &self.model.reads[read];
        let buffer = Buffer::new(&self.model.pools[read.pool], read, read.snapshot.as_ref()?).ok()?;
        let is_plain = buffer.slots() > 0
            && buffer.words() > 0
            && buffer.stride.is_multiple_of(4)
            && buffer.pool.kind != Kind::PerformanceIntel;
        (is_plain && read.misuse.is_none() && !read.endless).then_some(buffer)
    }

    /// The captured values of a slot, if they are those of its latest use.
    fn latest_values(&self, read: usize, buffer: &Buffer, slot: usize) -> Option<Vec<u64>> {
        let expected = &buffer.read.slots[slot];
        let is_unsound = [None, Some(buffer.read.request.first.saturating_add(slot as u32))]
            .iter()
            .any(|it| self.unsound.contains(&(read, *it)));
        let is_there = buffer.available(slot) == Some(true) && buffer.flag(slot).is_none_or(|status| status > 0);
        let values: Vec<u64> =
            (0..buffer.values.min(MAX_VALUES)).map(|index| buffer.word(slot, index)).collect::<Option<_>>()?;
        let differs = |earlier: &Issue| {
            self.finals
                .get(&earlier.result())
                .is_some_and(|(theirs, _)| theirs.iter().zip(&values).any(|(a, b)| *a as u32 != *b as u32))
        };
        let is_latest = buffer.read.rules_out_earlier(slot, differs);
        (is_there && is_latest && !is_unsound && expected.misuse.is_none()).then_some(values)
    }

    fn note_finals(&mut self, read: usize, may_be_stale: bool) {
        let Some(buffer) = self.buffer(read) else { return };
        for (slot, expected) in buffer.read.slots.iter().enumerate().filter(|(_, it)| it.may_be_stale() == may_be_stale)
        {
            if let Some((latest, values)) = expected.latest.as_ref().zip(self.latest_values(read, &buffer, slot))
                && self.finals.get(&latest.result()).is_none_or(|(_, width)| *width < buffer.width)
            {
                self.finals.insert(latest.result(), (values, buffer.width));
            }
        }
    }

    pub fn is_endless(&self, call: u64) -> bool {
        self.endless.contains(&call)
    }

    pub fn waits_enough(&self, call: u64) -> bool {
        self.sufficient.contains(&call)
    }

    pub fn read_at(&self, call: u64, ordinal: u32) -> Option<usize> {
        self.by_key.get(&(call, ordinal)).copied()
    }

    pub fn first_execution(&self, command: u64) -> Option<usize> {
        self.first_executions.get(&command).copied()
    }

    /// The copies that a submission executes: each command, and its read.
    pub fn copies_of(&self, submission: u64) -> Vec<(u64, usize)> {
        self.by_key
            .range((submission, 0)..=(submission, u32::MAX))
            .map(|(_, read)| (self.model.reads[*read].call, *read))
            .collect()
    }

    /// The state of a slot when the program reads it, and whether it then holds its latest use.
    fn state(&self, read: usize, buffer: &Buffer, slot: usize) -> (&'static str, bool) {
        let expected: &Expected = &buffer.read.slots[slot];
        // The program waits for all work before a get that found something at capture.
        let is_awaited =
            !buffer.read.copy && expected.latest.is_some() && self.latest_values(read, buffer, slot).is_some();
        let state = match expected.state {
            _ if expected.misuse.is_some() => return ("UNDEFINED", false),
            _ if is_awaited => "AVAILABLE",
            State::Finished => "AVAILABLE",
            State::Reset => "UNAVAILABLE",
            State::Ordered => "FINAL",
            State::Racing => "EITHER",
        };
        (state, is_awaited || !expected.may_be_stale())
    }

    /// Writes the table of a read, and returns its name. A read whose results are undefined has none.
    pub fn describe(&mut self, read: usize, declarations: &mut Declarations) -> Option<String> {
        let (buffer, readback) = (self.buffer(read)?, *self.numbers.get(&read)?);
        let name = format!("readback_{readback}");
        if !self.described.insert(read) {
            return Some(name);
        }
        let mut slots = Vec::new();
        for (slot, expected) in buffer.read.slots.iter().enumerate() {
            let (state, is_latest) = self.state(read, &buffer, slot);
            let latest = expected.latest.as_ref().filter(|_| is_latest);
            let number = latest.map_or(0, |it| {
                let (_, first) = self.issues.entry(it.id).or_insert_with(|| {
                    self.uses += it.views;
                    (it.clone(), self.uses + 1 - it.views)
                });
                *first + u32::from(it.view)
            });
            slots.push(format!("{{{state}, {number}, {}}}", buffer.status(slot).map_or(0, i64::signum)));
        }
        let (pool, request) = (buffer.pool, buffer.read.request);
        let label =
            pool.debug_name.as_deref().map(|it| format!(" {}", inspector::text::quoted(it))).unwrap_or_default();
        let members = [
            format!(".number = {readback}"),
            format!(".pool = {}", shown(&format!("{}{label}", pool.name))),
            format!(
                ".type = {}",
                declarations.enumerant(Enum::named("VkQueryType")?, pool.kind.query_type().as_raw().into())
            ),
            format!(".values = {}, .word_size = {}", buffer.values, buffer.width),
            format!(".first = {}, .count = {}, .stride = {}", request.first, buffer.slots(), buffer.stride),
            format!(
                ".flags = {}",
                declarations.flags(Enum::named("VkQueryResultFlagBits")?, request.flags.as_raw().into())
            ),
            format!(".slots = (const struct slot[]){}", braces(&slots)),
        ];
        _ = writeln!(self.tables, "static const struct readback {name} = {};", braces(&members));
        if !buffer.read.copy {
            self.note_checked(read);
        }
        Some(name)
    }

    /// The program checks this read, so it will have the values that the read had at capture.
    pub fn note_checked(&mut self, read: usize) {
        let Some(buffer) = self.buffer(read) else { return };
        self.checked += 1;
        for (slot, expected) in buffer.read.slots.iter().enumerate() {
            let (state, is_latest) = self.state(read, &buffer, slot);
            if is_latest && (state == "AVAILABLE" || self.latest_values(read, &buffer, slot).is_some()) {
                self.read_uses.extend(expected.latest.as_deref().map(Issue::result));
            }
        }
    }

    /// The row for value `index` of an issue, if anything is known of it.
    fn expected(&self, issue: &Issue, first_use: u32, index: usize) -> Option<String> {
        let pool = &self.model.pools[issue.pool];
        let bit = pool.counter_bit(index).unwrap_or(u32::MAX);
        let of_input = |numbers: &[u64; 2]| {
            numbers.get(bit as usize).copied().filter(|_| pool.kind == Kind::Statistics).unwrap_or(0)
        };
        let (floor, slack) =
            (of_input(&issue.supplied().floor), of_input(&issue.supplied().slack).saturating_mul(issue.views.into()));
        let view = |view| self.finals.get(&issue.result_of(view)).map(|(values, width)| (values[index], *width));
        let sum = (0..issue.views).try_fold(0u64, |sum, at| {
            view(at).filter(|it| *it != (u32::MAX.into(), 4)).map(|it| sum.saturating_add(it.0))
        });
        let rule = if sum.is_some() { rule_for(pool.kind, bit, issue.precise) } else { &rule::STATISTICS_FLOOR };
        let range = |policy| {
            let Some(value) = sum else { return [floor, u64::MAX] };
            let around = |percent: f64, least: u64| {
                let margin = ((value as f64 * percent / 100.0) as u64).max(least);
                [value.saturating_sub(margin), value.saturating_add(margin)]
            };
            let [low, high] = match rule.allowed(policy) {
                Allowed::Equal => [value; 2],
                Allowed::Within(percent) => around(percent, 0),
                Allowed::WithinOrExplained(percent) => around(percent, slack),
                Allowed::ZeroOrNeither if value == 0 => [0; 2],
                Allowed::ZeroOrNeither | Allowed::NeverZero => [1, u64::MAX],
                Allowed::SameSign | Allowed::Anything => [0, u64::MAX],
            };
            [low.max(floor.min(value)), high]
        };
        let [strict, portable] = [Policy::Strict, Policy::Portable].map(|policy| braces(&range(policy).map(number)));
        let (name, views) = (shown(pool.value_name(pool.device_in(&self.model.devices), index)), issue.views);
        let captured = number(sum.unwrap_or(0));
        (sum.is_some() || floor > 0).then(|| {
            format!(
                "{{{first_use}, {views}, {index}, {name}, {}, {captured}, {strict}, {portable}}}",
                literal(rule.name)
            )
        })
    }

    /// The tables of all described reads, and `expected` and `timestamps`.
    pub fn write(&self, out: &mut String) {
        let (mut expected, mut timestamps, mut earlier) = (Vec::new(), Vec::new(), Vec::<(&Issue, u32)>::new());
        for (issue, first_use) in self.issues.values() {
            let pool = &self.model.pools[issue.pool];
            if pool.kind == Kind::Timestamp {
                let mut recent = earlier.iter().rev().take(LOOK_BACK);
                let after = recent.find(|(it, _)| it.batch.is(&issue.batch) && happens_after(it, issue));
                timestamps.push(format!("{{{first_use}, {}, {}}}", issue.batch.family, after.map_or(0, |it| it.1)));
                earlier.push((issue, *first_use));
            } else if !crate::is_measured(pool.kind)
                && (0..issue.views).all(|view| self.read_uses.contains(&issue.result_of(view)))
            {
                let values = (pool.shape().values() as usize).min(MAX_VALUES);
                expected.extend((0..values).filter_map(|index| self.expected(issue, *first_use, index)));
            }
        }
        [&mut expected, &mut timestamps].into_iter().for_each(|list| list.push("{0}".into()));
        _ = write!(
            out,
            "\n/* ---- What the results must be ---- */\n\n{}static const struct expected expected[] = {};\n\
             static const struct timestamp timestamps[] = {};\n",
            self.tables,
            braces(&expected),
            braces(&timestamps)
        );
    }
}
