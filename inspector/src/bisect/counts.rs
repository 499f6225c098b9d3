//! Judges the counts of one execution, by the rules for a program's own queries.

use rustc_hash::FxHashMap;
use serde::Serialize;
use trace_format::api::cmd;
use trace_format::execution::{Execution, SAMPLES};
use trace_format::{Decoded, Error, Event, Trace};

use crate::judge::{Policy, Verdict, difference, rule_for};
use crate::layout::Number;
use crate::model::statistic::{INPUT_PRIMITIVES, INPUT_VERTICES, VERTEX_INVOCATIONS};
use crate::model::{Assemblies, Kind, STATISTICS, Supplied};

/// One counter that differs by more than is allowed.
#[derive(Debug, Serialize)]
pub struct Count {
    /// Its name.
    pub counter: &'static str,
    /// Its value on each driver.
    pub values: [u64; 2],
    /// The rule that it breaks.
    pub rule: &'static str,
    /// What the rule allows.
    pub allowed: String,
}

/// By call, the direct draws with vertices that a driver may or may not count.
#[derive(Default)]
pub(super) struct Slack(FxHashMap<u64, Supplied>);

impl Slack {
    pub(super) fn of(trace: &Trace) -> Result<Slack, Error> {
        let (mut reader, mut decoded) = (trace.reader(), Decoded::default());
        let (mut slack, mut assemblies) = (Slack::default(), Assemblies::default());
        while let Some(event) = reader.next()? {
            let Event::Call(call) = event else { continue };
            match call.command.canonical() {
                id if Assemblies::wants(id) => assemblies.follow(&call, call.decode(&mut decoded)?),
                id if Assemblies::is_direct_draw(id) => {
                    let supplied = assemblies.supplied(&call, call.decode(&mut decoded)?);
                    slack.0.extend((supplied.slack != [0; 2]).then_some((call.number, supplied)));
                }
                cmd::BeginCommandBuffer => assemblies.remove(&call.decode(&mut decoded)?.field("commandBuffer").u64()),
                _ => {}
            }
        }
        Ok(slack)
    }
}

/// Whether two rasterizers may differ so on one draw. A percentage is no measure for a small one: they disagree along
/// its edges, whose length grows as the root of its area.
fn is_within_edges([a, b]: [u64; 2]) -> bool {
    a.abs_diff(b) as f64 <= (a.max(b) as f64).sqrt().ceil()
}

/// The verdict on one execution, and the counters that make it a mismatch.
pub(super) fn compare([a, b]: [&Execution; 2], policy: Policy, slack: &Slack) -> (Verdict, Vec<Count>) {
    if a.measured & b.measured == 0 {
        return (Verdict::Skipped, Vec::new());
    }
    let supplied = slack.0.get(&a.call).copied().unwrap_or_default();
    let (mut verdict, mut counts) = (Verdict::Match, Vec::new());
    for counter in [SAMPLES].into_iter().chain(0..SAMPLES) {
        let Some(values) = a.count(counter).zip(b.count(counter)).map(<[u64; 2]>::from) else { continue };
        let (kind, name) = if counter == SAMPLES {
            (Kind::Occlusion, "samples_passed")
        } else {
            (Kind::Statistics, STATISTICS[counter])
        };
        let rule = rule_for(kind, counter as u32, a.precise && b.precise);
        let explained = supplied.slack.get(counter).map_or(0, |slack| slack.saturating_mul(a.views.into()));
        let numbers = values.map(Number::Unsigned);
        let Some(found) = difference(name, rule, rule.allowed(policy), numbers, explained) else { continue };
        let is_lawful = policy == Policy::Portable
            && match counter as u32 {
                _ if counter == SAMPLES => is_within_edges(values),
                // There may be no whole primitive to shade.
                VERTEX_INVOCATIONS => supplied.floor == [0; 2] && supplied.slack != [0; 2],
                // What an indirect draw supplies is not known, but the vertices in question make no primitive.
                INPUT_VERTICES => {
                    a.count(INPUT_PRIMITIVES as usize) == b.count(INPUT_PRIMITIVES as usize)
                        && values[0].max(values[1]) / 2 <= values[0].min(values[1])
                }
                _ => false,
            };
        if is_lawful || found.verdict == Verdict::Tolerated {
            verdict = verdict.max(Verdict::Tolerated);
        } else {
            verdict = Verdict::Mismatch;
            counts.push(Count { counter: name, values, rule: rule.name, allowed: found.allowed });
        }
    }
    (verdict, counts)
}

/// What one driver's probes could not tell.
pub(super) fn shortfalls(executions: &[Execution]) -> Vec<String> {
    let has_statistics = executions.iter().any(|it| it.measured & !(1 << SAMPLES) != 0);
    let notes = [
        (
            !has_statistics && !executions.is_empty(),
            "it gave no pipeline statistics, so draws are compared by their samples, and dispatches not at all",
        ),
        (
            executions.iter().any(|it| !it.precise),
            "it has no precise occlusion queries, so samples are only compared with zero",
        ),
        (
            has_statistics && executions.iter().any(|it| it.measured == 0),
            "some secondary command buffers run too often at once to be probed",
        ),
    ];
    notes.iter().filter(|(holds, _)| *holds).map(|(_, note)| note.to_string()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(policy: Policy, slack: [u64; 2], counters: &[(usize, [u64; 2])]) -> Verdict {
        let side = |side: usize| {
            let mut execution = Execution { views: 1, precise: true, ..Execution::default() };
            for (counter, values) in counters {
                (execution.counts[*counter], execution.measured) = (values[side], execution.measured | 1 << counter);
            }
            execution
        };
        let slack = Slack([(0, Supplied { floor: [0; 2], slack })].into_iter().collect());
        compare([&side(0), &side(1)], policy, &slack).0
    }

    #[test]
    fn small_draws_may_differ_by_their_edges_only_between_drivers() {
        for (values, portable) in [
            ([0, 1], Verdict::Tolerated),
            ([10, 12], Verdict::Tolerated),
            ([100_000, 102_000], Verdict::Tolerated),
            ([0, 3], Verdict::Mismatch),
            ([70, 35], Verdict::Mismatch),
            ([100_000, 104_000], Verdict::Mismatch),
        ] {
            assert_eq!(verdict(Policy::Portable, [0; 2], &[(SAMPLES, values)]), portable, "{values:?}");
            assert_eq!(verdict(Policy::Strict, [0; 2], &[(SAMPLES, values)]), Verdict::Mismatch, "{values:?}");
        }
    }

    #[test]
    fn vertices_that_make_no_primitive_need_not_be_counted() {
        let incomplete = [(0, [2, 0]), (1, [1, 0]), (2, [2, 0])];
        assert_eq!(verdict(Policy::Portable, [2, 1], &incomplete), Verdict::Tolerated);
        assert_eq!(verdict(Policy::Portable, [0, 0], &incomplete), Verdict::Mismatch);
        assert_eq!(verdict(Policy::Portable, [0, 0], &[(0, [8, 6]), (1, [2, 2])]), Verdict::Tolerated);
        assert_eq!(verdict(Policy::Portable, [0, 0], &[(0, [6, 0]), (1, [2, 2])]), Verdict::Mismatch);
        assert_eq!(verdict(Policy::Portable, [0, 0], &[]), Verdict::Skipped);
    }
}
