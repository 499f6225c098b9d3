//! Slices in the device's own time.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::{Axis, Slice, Timeline};
use crate::judge::charts::{Timed, times};
use crate::model::{Issue, Label, Model};

/// Adds each interval, and around those their debug labels and submissions, as far as timestamps show them.
pub(super) fn add(timeline: &mut Timeline, model: &Model) {
    let times = times(model);
    let origin = times.iter().filter_map(|it| Some(it.at? - it.interval.map_or(0.0, |it| it.1))).fold(0.0, f64::min);
    let places: FxHashMap<u64, u64> =
        times.iter().filter_map(|it| Some((it.issue.id, (it.at? - origin) as u64))).collect();
    // Each with its queue and its depth. A submission or a label grows with every timestamp inside it.
    let mut slices: Vec<(usize, usize, Slice)> = Vec::new();
    let mut around: FxHashMap<*const (), usize> = FxHashMap::default();
    let mut elapsed = 0u64;
    for &Timed { issue, interval, .. } in &times {
        let from = interval.map_or(issue, |interval| interval.0);
        let (calls, frame, queue) = ([from.begin, issue.end], issue.batch.frame, issue.batch.queue);
        let slice = |name: Rc<str>, category, start, end| Slice { name, category, start, end, calls, frame };
        let name = || Rc::from(format!("{} query {}", model.pools[issue.pool].name, issue.query));
        let Some(&end) = places.get(&issue.id) else {
            if let Some((_, length)) = interval {
                let start = elapsed;
                elapsed = elapsed.saturating_add(length as u64);
                let name = issue.label.as_ref().map_or_else(name, |label| label.name.clone());
                timeline.add(Axis::Elapsed, format!("Queue {queue}"), slice(name, "interval", start, elapsed));
            }
            continue;
        };
        let start = places.get(&from.id).map_or(end, |&start| start.min(end));
        let labels = labels(issue);
        let outer = labels.iter().rev().map(|&label| Some(label));
        for (depth, label) in [None].into_iter().chain(outer).enumerate() {
            let key = label.map_or(Rc::as_ptr(&issue.batch).cast(), |label| std::ptr::from_ref(label).cast());
            let index = *around.entry(key).or_insert_with(|| {
                let submission = || (format!("Submission, call {}", issue.batch.call).into(), "submission");
                let (name, category) = label.map_or_else(submission, |label| (label.name.clone(), "label"));
                slices.push((queue, depth, slice(name, category, start, end)));
                slices.len() - 1
            });
            let grown = &mut slices[index].2;
            (grown.start, grown.end, grown.calls[1]) = (grown.start.min(start), grown.end.max(end), issue.end);
        }
        slices.extend(interval.map(|_| (queue, usize::MAX, slice(name(), "interval", start, end))));
    }
    slices.sort_by_key(|(_, depth, _)| *depth);
    slices.into_iter().for_each(|(queue, _, slice)| timeline.add(Axis::Gpu, format!("Queue {queue}"), slice));
}

/// The labels around a query, innermost first.
fn labels(issue: &Issue) -> Vec<&Label> {
    std::iter::successors(issue.label.as_deref(), |label| label.parent.as_deref()).collect()
}
