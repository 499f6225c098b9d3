//! Captured against replayed, for a slot where neither side breaks the specification.

use ash::vk::{QueryResultFlags as Flags, QueueFlags};

use super::rule::{self, Allowed, Rule};
use super::rules_file::Subject;
use super::side::{At, Reading};
use super::{Judge, Verdict};
use crate::layout::{Buffer, Number};
use crate::model::{Issue, Kind, statistic};
use crate::report::Difference;

/// Any verdict but a plain match, with its reason.
pub(super) struct Outcome {
    pub(super) verdict: Verdict,
    pub(super) rule: &'static Rule,
    pub(super) message: String,
    pub(super) differences: Vec<Difference>,
}

impl Outcome {
    pub(super) fn new(verdict: Verdict, rule: &'static Rule, message: impl Into<String>) -> Outcome {
        Outcome { verdict, rule, message: message.into(), differences: Vec::new() }
    }
}

fn tolerated(rule: &'static Rule, message: impl Into<String>) -> Option<Outcome> {
    Some(Outcome::new(Verdict::Tolerated, rule, message))
}

fn skipped(message: &str) -> Option<Outcome> {
    Some(Outcome::new(Verdict::Skipped, &rule::MISSING, message))
}

/// One slot on both sides.
#[derive(Clone, Copy)]
struct Pair<'p, 'a> {
    at: [At; 2],
    buffers: &'p [Buffer<'a>; 2],
}

impl<'a> Judge<'a> {
    /// Compares two slots. `None` is a match.
    pub(super) fn compare(&mut self, at: [At; 2], buffers: &[Buffer<'a>; 2]) -> Option<Outcome> {
        let pair = Pair { at, buffers };
        let available = [0, 1].map(|side| buffers[side].available(at[side].slot));
        let [captured, replayed] = &self.sides;
        let uses = captured.expected(at[0]).latest.as_ref().zip(replayed.expected(at[1]).latest.as_ref());
        if let Some((ours, theirs)) = uses
            && captured.is_current(at[0])
            && let Some(last) = replayed.final_of(theirs)
        {
            let best = [captured.final_of(ours).unwrap_or(at[0]), last];
            return self.compare_results(pair, best, [ours, theirs]);
        }
        let same = captured.numbers(at[0]) == replayed.numbers(at[1]);
        let stale = captured.expected(at[0]).may_be_stale() || replayed.expected(at[1]).may_be_stale();
        let touched = [0, 1].map(|side| buffers[side].values_touched(at[side].slot));
        match available {
            [Some(false), Some(false)] if buffers[0].read.has(Flags::PARTIAL) && same => None,
            [Some(false), Some(false)] if buffers[0].read.has(Flags::PARTIAL) => {
                tolerated(&rule::RACE, "both sides hold an intermediate result")
            }
            [Some(false), Some(false)] => {
                let who = match touched {
                    [false, false] => return None,
                    [true, false] => "the captured driver",
                    [false, true] => "the replaying driver",
                    [true, true] => "both drivers",
                };
                let note = "which Vulkan 1.0 left untouched and later versions leave undefined";
                tolerated(&rule::UNAVAILABLE_VALUES, format!("{who} wrote to an unavailable slot's values, {note}"))
            }
            [Some(false), _] => tolerated(&rule::RACE, "the query was still unavailable at capture"),
            [Some(true) | None, Some(true) | None] if same => {
                self.report.compared += 1;
                None
            }
            // Times are never compared, so it does not matter which use they came from.
            [Some(true), Some(true)] if matches!(buffers[0].pool.kind, Kind::Timestamp | Kind::Elapsed) => None,
            _ if stale => tolerated(&rule::RACE_STALE, "nothing shows that the slot's reset had run before the read"),
            [Some(true), Some(false)] => skipped("the query was available at capture, and never seen so at replay"),
            _ => tolerated(&rule::RACE, "the read neither waits for the query nor asks whether it is available"),
        }
    }

    /// As [`Self::compare`], for one slot of two [whole](super::echoes) buffers.
    #[inline(always)]
    pub(super) fn compare_whole(&mut self, at: At, buffers: &[Buffer<'a>; 2]) -> Option<Outcome> {
        let latest = buffers[0].read.slots[at.slot].latest.as_ref()?;
        let best = |side: usize| self.sides[side].final_of(latest).unwrap_or(at);
        self.compare_results(Pair { at: [at; 2], buffers }, [best(0), best(1)], [latest; 2])
    }

    /// Compares the final results of two uses, which the readings at `best` show.
    #[inline(always)]
    fn compare_results(&mut self, pair: Pair<'_, 'a>, best: [At; 2], issues: [&'a Issue; 2]) -> Option<Outcome> {
        self.report.compared += 1;
        match pair.buffers[0].pool.kind {
            Kind::Timestamp | Kind::Elapsed => {
                self.compare_times(pair.at[0], best, issues).filter(|_| issues[0].view == 0)
            }
            _ => self.compare_counts(pair, best, issues),
        }
    }

    fn compare_counts(&mut self, pair: Pair<'_, 'a>, best: [At; 2], issues: [&'a Issue; 2]) -> Option<Outcome> {
        let mut differences = Vec::new();
        let statuses = [0, 1].map(|side| self.sides[side].buffers[best[side].read].ok()?.status(best[side].slot));
        if let [Some(a), Some(b)] = statuses {
            let numbers = [a, b].map(Number::Signed);
            differences.extend(difference("status", &rule::STATUS, rule::STATUS.allowed(self.policy), numbers, 0));
        }
        let (mut paired, mut spread) = (pair.buffers[0].values == 0, false);
        for index in 0..pair.buffers[0].values {
            let Some(other) = self.counterpart(pair, index) else { continue };
            paired = true;
            let indices = [index, other];
            let own = [0, 1].map(|side| self.sides[side].value(best[side], indices[side]));
            let [Some(a), Some(b)] = own else { continue };
            if issues[0].views + issues[1].views == 2 && a.number == b.number && a.count() != 0 && self.rules.is_empty()
            {
                continue;
            }
            match [0, 1].map(|side| self.sides[side].sum(issues[side], indices[side])) {
                [Some(a), Some(b)] => differences.extend(self.compare_value(pair, issues[0], index, [a, b])),
                _ if !a.can_be(b) => {
                    return tolerated(&rule::MULTIVIEW_SPREAD, "the program read only some slots of a multiview query");
                }
                _ => {}
            }
            spread |= issues[0].views > 1 && !a.can_be(b);
        }
        if !paired {
            self.report.compared -= 1;
            return skipped("the replaying device has none of the pool's counters");
        }
        let Some(worst) = differences.iter().rev().max_by_key(|difference| difference.verdict) else {
            let message = "the slots of the multiview query differ, and their sums agree";
            return tolerated(&rule::MULTIVIEW_SPREAD, message).filter(|_| spread);
        };
        let (verdict, rule) = (worst.verdict, worst.rule);
        let parts: Vec<String> =
            differences.iter().filter(|it| it.verdict == verdict).map(|it| it.to_string()).collect();
        let sum = if issues[0].views > 1 { format!("summed over {} views, ", issues[0].views) } else { String::new() };
        Some(Outcome { verdict, rule, message: sum + &parts.join("; "), differences })
    }

    /// Which value on the replayed side is the same counter as value `index` on the captured side.
    fn counterpart(&mut self, pair: Pair, index: usize) -> Option<usize> {
        let uuid = |side: usize, index: usize| {
            Some(pair.buffers[side].pool.counter(self.sides[side].device(pair.at[side].read), index)?.uuid)
        };
        let Some(wanted) = uuid(0, index) else { return Some(index).filter(|&it| it < pair.buffers[1].values) };
        let places = || (0..pair.buffers[1].values).filter_map(|other| Some((uuid(1, other)?, other))).collect();
        self.counters.entry(pair.buffers[1].read.pool).or_insert_with(places).get(&wanted).copied()
    }

    fn compare_value(&self, pair: Pair, issue: &Issue, index: usize, [a, b]: [Reading; 2]) -> Option<Difference> {
        let pool = pair.buffers[0].pool;
        let device = self.sides[0].device(pair.at[0].read);
        let bit = pool.counter_bit(index).unwrap_or(u32::MAX);
        let rule = rule_for(pool.kind, bit, issue.precise);
        let name = pool.value_name(device, index);
        let numbers = match a.narrow == b.narrow || a.saturated || b.saturated {
            true => [a.number, b.number],
            false => [a, b].map(|it| Number::Unsigned(it.count() & u64::from(u32::MAX))),
        };
        let settings = self.rules.settings(&Subject { pool, label: issue.label.as_deref(), counter: Some(name) });
        // A queue counts only the kind of work that it can do.
        let needs = if bit == statistic::COMPUTE_INVOCATIONS { QueueFlags::COMPUTE } else { QueueFlags::GRAPHICS };
        let counted = issue.family(device).is_none_or(|family| QueueFlags::from_raw(family.flags).contains(needs));
        let (rule, allowed) = match settings.margin {
            _ if settings.ignore => (&rule::IGNORED, Allowed::Anything),
            _ if pool.kind == Kind::Statistics && !counted => (rule, Allowed::Anything),
            _ if (a.saturated || b.saturated) && a.can_be(b) => (&rule::OVERFLOW, Allowed::Anything),
            Some(percent) if rule != &rule::OCCLUSION_BOOLEAN => (rule, Allowed::Within(percent)),
            _ => (rule, rule.allowed(self.policy)),
        };
        let slack =
            issue.supplied().slack.get(bit as usize).map_or(0, |slack| slack.saturating_mul(issue.views.into()));
        let unit = pool.counter(device, index).map(|counter| unit_name(counter.unit));
        difference(name, rule, allowed, numbers, slack).map(|difference| Difference { unit, ..difference })
    }

    /// Notes the time that a timestamp or an elapsed-time query measured, and holds it to `max-slowdown`.
    #[inline(always)]
    fn compare_times(&mut self, at: At, best: [At; 2], issues: [&'a Issue; 2]) -> Option<Outcome> {
        let model = self.sides[0].model;
        let pool = &model.pools[issues[0].pool];
        let (from, times) = if pool.kind == Kind::Elapsed {
            let time = |side: usize| {
                let ticks = self.sides[side].sum(issues[side], 0).filter(|ticks| !ticks.saturated)?;
                Some(ticks.number.float() * f64::from(self.sides[side].device(best[side].read).timestamp_period))
            };
            (issues[0], [time(0)?, time(1)?])
        } else {
            let interval = |side: usize| self.sides[side].intervals.get(issues[side].id);
            let (a, b) = interval(0).zip(interval(1)).filter(|(a, b)| a.from.query == b.from.query)?;
            (a.from, [a.nanoseconds, b.nanoseconds])
        };
        let label = issues[0].label.as_deref().or(from.label.as_deref());
        if best[0] == at && self.sides[0].final_of_view(issues[0], 0) == Some(at) {
            self.report.add_interval(pool, from, issues[0], label, times);
        }
        let settings = self.rules.settings(&Subject { pool, label, counter: None });
        let limit = settings.max_slowdown.filter(|limit| times[1] > times[0] * limit && times[1] >= settings.min_ns)?;
        let message = format!(
            "the work since call {} took {:.0} ns at capture and {:.0} ns at replay: {:.2} times as long, allowed {limit}",
            from.begin,
            times[0],
            times[1],
            times[1] / times[0]
        );
        Some(Outcome::new(Verdict::Mismatch, &rule::TIMESTAMP_SLOWDOWN, message))
    }
}

/// The rule that compares one value. `bit` is its statistic.
pub fn rule_for(kind: Kind, bit: u32, precise: bool) -> &'static Rule {
    use statistic::*;
    match (kind, bit) {
        (Kind::Occlusion, _) if precise => &rule::OCCLUSION_PRECISE,
        (Kind::Occlusion, _) => &rule::OCCLUSION_BOOLEAN,
        (Kind::Statistics, INPUT_VERTICES | INPUT_PRIMITIVES) => &rule::STATISTICS_INPUT,
        (Kind::Statistics, VERTEX_INVOCATIONS) => &rule::STATISTICS_VERTEX,
        (Kind::Statistics, FRAGMENT_INVOCATIONS) => &rule::STATISTICS_FRAGMENT,
        (Kind::Statistics, COMPUTE_INVOCATIONS) => &rule::STATISTICS_COMPUTE,
        (Kind::Statistics, CLIPPING_INVOCATIONS | CLIPPING_PRIMITIVES) => &rule::STATISTICS_CLIPPING,
        (Kind::Statistics, _) => &rule::STATISTICS_OTHER,
        (Kind::Feedback, _) => &rule::FEEDBACK_COUNT,
        (Kind::Primitives, _) => &rule::PRIMITIVES_GENERATED,
        (Kind::MeshPrimitives, _) => &rule::PRIMITIVES_MESH,
        (Kind::Size(_), _) => &rule::STRUCTURE_SIZE,
        (Kind::Pointers, _) => &rule::STRUCTURE_POINTERS,
        (Kind::Timestamp | Kind::Elapsed, _) => &rule::TIMESTAMP_SLOWDOWN,
        (Kind::Performance | Kind::PerformanceIntel | Kind::Unknown(_), _) => &rule::PERFORMANCE,
        (Kind::Status, _) => &rule::STATUS,
        (Kind::Encode, _) => &rule::ENCODE_FEEDBACK,
    }
}

/// Judges two numbers. `slack` is the difference that the draws explain.
pub(crate) fn difference(
    name: &str,
    rule: &'static Rule,
    allowed: Allowed,
    numbers: [Number; 2],
    slack: u64,
) -> Option<Difference> {
    let [a, b] = numbers.map(Number::float);
    let equal = numbers[0] == numbers[1] || (a.is_nan() && b.is_nan());
    let within = |percent: f64| (a - b).abs() * 100.0 <= a.abs() * percent;
    let lawful = match allowed {
        Allowed::NeverZero => a != 0.0 && b != 0.0,
        _ if equal => true,
        Allowed::Equal => false,
        Allowed::Within(percent) => within(percent),
        Allowed::WithinOrExplained(percent) => within(percent) || (a - b).abs() <= slack as f64,
        Allowed::ZeroOrNeither => (a == 0.0) == (b == 0.0),
        Allowed::SameSign => (a < 0.0) == (b < 0.0),
        Allowed::Anything => true,
    };
    (!equal || !lawful).then(|| Difference {
        verdict: if lawful { Verdict::Tolerated } else { Verdict::Mismatch },
        rule,
        counter: name.to_owned(),
        captured: numbers[0],
        replayed: numbers[1],
        unit: None,
        ratio: Some(b / a).filter(|ratio| ratio.is_finite()),
        allowed: allowed.to_string(),
    })
}

/// The name of a `VkPerformanceCounterUnitKHR`.
fn unit_name(unit: i32) -> &'static str {
    const UNITS: [&str; 11] = ["", "%", "ns", "bytes", "bytes/s", "K", "W", "V", "A", "Hz", "cycles"];
    UNITS.get(unit as usize).copied().unwrap_or("")
}
