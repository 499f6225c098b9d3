//! The few calls behind each of several findings, gathered in one pass over a trace.

use rustc_hash::FxHashMap;
use trace_format::api::COMMANDS;
use trace_format::objects::Objects;
use trace_format::{Decoded, Error, Event, Trace};

use super::line;
use crate::report::Finding;

/// Calls shown between a query's begin and its end.
const INSIDE: usize = 10;
/// Characters shown of one call.
const WIDTH: usize = 400;

/// The calls that issued, submitted and read one query.
#[derive(Clone, Debug, Default)]
pub(crate) struct Excerpt {
    /// Each call's number and text.
    pub(crate) calls: Vec<(u64, String)>,
    /// The call after which others inside the query are left out.
    pub(crate) cut_after: Option<u64>,
}

/// An excerpt for each finding. It is empty if the finding's calls are those of another trace.
pub(crate) fn excerpts(trace: &Trace, findings: &[&Finding]) -> Result<Vec<Excerpt>, Error> {
    let mut wanted: FxHashMap<u64, Vec<usize>> = FxHashMap::default();
    for (index, finding) in findings.iter().enumerate() {
        let issued = finding.issued.iter().flat_map(|it| [it.begin, it.end, it.submission]);
        issued
            .chain([finding.call])
            .chain(finding.submission)
            .for_each(|call| wanted.entry(call).or_default().push(index));
    }
    let last = wanted.keys().max().copied();
    let names_objects: Vec<bool> = COMMANDS.iter().map(Objects::wants).collect();
    let (mut reader, mut objects, mut decoded) = (trace.reader(), Objects::default(), Decoded::default());
    let (mut excerpts, mut foreign) = (vec![Excerpt::default(); findings.len()], Vec::new());
    // The queries that have begun and want more calls: each one's finding, command buffer and end.
    let mut open: Vec<(usize, u64, u64)> = Vec::new();
    while let Some(event) = reader.next()? {
        let Event::Call(call) = event else { continue };
        if Some(call.number) > last {
            break;
        }
        let mut takers = wanted.remove(&call.number).unwrap_or_default();
        let observed = names_objects[usize::from(call.command.id)];
        open.retain(|&(index, _, end)| call.number < end && excerpts[index].cut_after.is_none());
        if takers.is_empty() && open.is_empty() && !observed {
            continue;
        }
        let buffer = call.decode(&mut decoded)?.field("commandBuffer").u64();
        if observed {
            objects.observe(call.command, &decoded);
        }
        takers.dedup();
        for &(index, ..) in open.iter().filter(|it| it.1 == buffer && buffer != 0) {
            let excerpt = &mut excerpts[index];
            match excerpt.calls.get(INSIDE..).and_then(<[_]>::last) {
                Some(last) => excerpt.cut_after = Some(last.0),
                None if takers.contains(&index) => {}
                None => takers.push(index),
            }
        }
        if takers.is_empty() {
            continue;
        }
        let mut text = String::new();
        line::text(&mut text, &call, decoded.args(), &objects, false);
        if let Some((end, _)) = text.char_indices().nth(WIDTH) {
            text.replace_range(end.., "...");
        }
        for index in takers {
            let finding = findings[index];
            excerpts[index].calls.push((call.number, text.clone()));
            open.extend(finding.issued.iter().filter(|it| it.begin == call.number).map(|it| (index, buffer, it.end)));
            foreign.extend((call.number == finding.call && call.command.name != finding.command).then_some(index));
        }
    }
    foreign.into_iter().chain(wanted.into_values().flatten()).for_each(|index| excerpts[index] = Excerpt::default());
    Ok(excerpts)
}
