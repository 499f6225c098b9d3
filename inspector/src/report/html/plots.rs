//! Plots of captured against replayed values.

use maud::{Markup, html};

use super::grouped;
use crate::judge::Charts;
use crate::judge::charts::{Point, Series, Subject};
use crate::text::{printable, quoted};

const SHOWN: usize = 24;
/// The edges of a plot's area, in a picture of 480 by 170.
const LEFT: f64 = 52.0;
const RIGHT: f64 = 470.0;
const TOP: f64 = 10.0;
const BOTTOM: f64 = 146.0;

pub(super) fn section(charts: &Charts) -> Markup {
    let gap = |series: &Series| series.points.values().map(|point| point.interest().0).fold(0.0, f64::max);
    let mut all: Vec<_> = charts.series.iter().map(|(subject, series)| (gap(series), subject, series)).collect();
    all.sort_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(b.1)));
    html! { @if !all.is_empty() { section #plots {
        h2 { "Values" }
        p.dim {
            i.key.captured {} "captured " i.key.replayed {} "replayed. "
            "Where several results fall on one point, it shows the one that differs most."
            @if all.len() > SHOWN { " Of " (grouped(all.len() as u64)) " plots, these differ most." }
        }
        div.cards { @for (_, subject, series) in all.iter().take(SHOWN) { (plot(charts, subject, series)) } }
    } } }
}

/// A number in few characters, such as `12.3k`.
fn brief(value: f64) -> String {
    // Four digits are as short as their abbreviation.
    let units = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")];
    let (scale, unit) = units.into_iter().find(|unit| value.abs() >= f64::max(unit.0, 1e4)).unwrap_or((1.0, ""));
    match value / scale {
        huge if huge.abs() >= 1e4 => format!("{value:.1e}"),
        scaled if scaled.abs() >= 100.0 => format!("{scaled:.0}{unit}"),
        scaled => format!("{}{unit}", (scaled * 10.0).round() / 10.0),
    }
}

fn plot(charts: &Charts, subject: &Subject, series: &Series) -> Markup {
    let points: Vec<&Point> = series.points.values().collect();
    let (first, last) = (points.first().map_or(0, |it| it.x), points.last().map_or(0, |it| it.x));
    let values = || points.iter().flat_map(|point| point.values.map(|value| value.float()));
    let (low, high) = (values().fold(0.0, f64::min), values().fold(0.0, f64::max));
    let high = if high > low { high } else { 1.0 };
    let x = |point: &Point| {
        let share = if last > first { (point.x - first) as f64 / (last - first) as f64 } else { 0.5 };
        format!("{:.1}", LEFT + 6.0 + share * (RIGHT - LEFT - 12.0))
    };
    let y = |value: f64| format!("{:.1}", BOTTOM - (value - low) / (high - low) * (BOTTOM - TOP));
    let line =
        |side: usize| points.iter().map(|it| format!("{},{} ", x(it), y(it.values[side].float()))).collect::<String>();
    let (axis, radius) = (if charts.by_frame { "frame" } else { "result" }, if points.len() > 40 { 1.6 } else { 2.6 });
    html! { figure.card {
        figcaption {
            b { (printable(subject.counter)) } " "
            @if let Some(name) = subject.pool_name { (quoted(name)) } @else { (subject.kind) }
            @if let Some(label) = subject.label { " under " (quoted(label)) }
            div.dim { (grouped(series.different)) " of " (grouped(series.results)) " differ" }
        }
        svg viewBox="0 0 480 170" role="img" aria-label={ "Captured and replayed " (printable(subject.counter)) } {
            @for value in [low, (low + high) / 2.0, high] {
                line.grid x1=(LEFT) x2=(RIGHT) y1=(y(value)) y2=(y(value)) {}
                text x=(LEFT - 6.0) y=(y(value)) dy="4" text-anchor="end" { (brief(value)) }
            }
            text x=(LEFT) y="165" { (axis) " " (grouped(first)) }
            @if last > first { text x=(RIGHT) y="165" text-anchor="end" { (axis) " " (grouped(last)) } }
            polyline.captured points=(line(0)) {}
            polyline.replayed points=(line(1)) {}
            @for point in &points { g {
                title {
                    (axis) " " (point.x) ", " (charts.model.pools[point.issue.pool].name) ", query " (point.issue.query)
                    ", call " (point.issue.begin) ": captured " (point.values[0]) ", replayed " (point.values[1])
                }
                circle.captured cx=(x(point)) cy=(y(point.values[0].float())) r=(radius * 2.0) {}
                circle.replayed cx=(x(point)) cy=(y(point.values[1].float())) r=(radius) {}
            } }
        }
    } }
}
