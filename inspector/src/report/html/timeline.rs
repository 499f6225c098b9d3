//! The GPU timeline: for each submission, its intervals on both sides.

use std::hash::BuildHasher;

use maud::{Markup, html};
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::grouped;
use crate::judge::Charts;
use crate::judge::charts::Span;
use crate::text::printable;

/// Submissions shown.
const SHOWN: usize = 12;
/// Intervals narrower than this share of the longest submission are drawn together.
const NARROWEST: f64 = 0.004;
/// Below this share a bar has no room for its name, which is then only in its tooltip.
const NAMED: f64 = 0.05;
/// The colours that the style sheet has for labels.
const COLOURS: u64 = 6;

fn duration(nanoseconds: f64) -> String {
    let unit = [(1e9, "s"), (1e6, "ms"), (1e3, "µs")].into_iter().find(|unit| nanoseconds >= unit.0);
    unit.map_or(format!("{nanoseconds:.0} ns"), |(scale, unit)| format!("{:.2} {unit}", nanoseconds / scale))
}

fn total(spans: &[Span], side: usize) -> f64 {
    spans.iter().map(|span| span.nanoseconds[side]).sum()
}

pub(super) fn section(charts: &Charts) -> Markup {
    let batches = charts.spans.chunk_by(|a, b| a.to.batch.is(&b.to.batch));
    let mut rows: Vec<_> = batches.map(|spans| (total(spans, 0).max(total(spans, 1)), spans)).collect();
    let count = rows.len();
    rows.sort_by(|a, b| b.0.total_cmp(&a.0));
    rows.truncate(SHOWN);
    let scale = rows.first().map_or(1.0, |row| row.0.max(1.0));
    rows.sort_by_key(|row| row.1[0].to.id);
    let mut colours = FxHashMap::default();
    html! { @if count > 0 { section #timeline {
        h2 { "GPU timeline" }
        p.dim {
            "The time between timestamps, under its debug label. In all, "
            (duration(total(&charts.spans, 0))) " at capture and " (duration(total(&charts.spans, 1))) " at replay."
            @if count > SHOWN { " These are the " (SHOWN) " longest of " (grouped(count as u64)) " submissions." }
        }
        div.card { @for (_, spans) in rows {
            div.submission {
                div.dim { "call " (spans[0].to.batch.call) br; "frame " (spans[0].to.batch.frame) }
                @for (side, name) in ["captured", "replayed"].into_iter().enumerate() {
                    div.lane { i.key.(name) title=(name) {} div.bars { (bars(spans, side, scale, &mut colours)) } }
                    div.time { (duration(total(spans, side))) }
                }
            }
        } }
    } } }
}

/// One side of a submission. The first labels get a colour each, and later ones share by their hash.
fn bars<'a>(spans: &[Span<'a>], side: usize, scale: f64, colours: &mut FxHashMap<&'a str, u64>) -> Markup {
    let mut gathered = 0.0;
    let runs = spans.chunk_by(|span, next| {
        gathered += span.nanoseconds[side];
        let joins = gathered.max(next.nanoseconds[side]) < scale * NARROWEST;
        gathered = if joins { gathered } else { 0.0 };
        joins
    });
    html! { @for run in runs {
        @let (time, label) = (total(run, side), run[0].label().filter(|&it| run.iter().all(|span| span.label() == Some(it))));
        @let calls = format!("calls {}..{}", run[0].from.begin, run[run.len() - 1].to.end);
        @let name = label.map_or(calls.clone(), |label| printable(label).into_owned());
        @let colour = label.map(|label| {
            let next = colours.len() as u64;
            *colours.entry(label).or_insert(if next < COLOURS { next } else { FxBuildHasher.hash_one(label) % COLOURS })
        });
        span class=[colour.map(|colour| format!("c{colour}"))] style={ "width:" (format!("{:.3}", time / scale * 100.0)) "%" }
            title={ (name) ": " (duration(time)) @if label.is_some() { ", " (calls) } } { @if time >= scale * NAMED { (name) } }
    } }
}
