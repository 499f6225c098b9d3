//! The results that a trace holds, a row for each slot of each readback.

use std::io::{self, Write};

use ash::vk::QueryResultFlags as Flags;
use serde::Serialize;
use trace_format::{Decoded, Trace};

use crate::layout::{Buffer, Number};
use crate::model::{Calls, Model, ModelError, Read};
use crate::text::printable;

/// One slot of one readback. Serializing it gives a line of `queries --json`.
#[derive(Debug, Serialize)]
pub struct Row<'a> {
    /// Number of the readback.
    pub readback: u64,
    /// Number of the get or of the copy command.
    pub call: u64,
    /// That call's command.
    pub command: &'static str,
    /// The pool, such as `QueryPool#1`.
    pub pool: &'a str,
    /// The slot.
    pub query: u32,
    /// The pool's query type.
    #[serde(rename = "type")]
    pub kind: &'static str,
    /// Whether the query was available; none where the read gives no way to tell.
    pub available: Option<bool>,
    /// The values, in the order in which Vulkan writes them. An unavailable slot has none without PARTIAL.
    pub values: Vec<Number>,
    /// Their names.
    pub counters: Vec<&'a str>,
    /// The status, if it was asked for.
    pub status: Option<i64>,
    /// The frame of the get or submission.
    pub frame: u64,
    /// The pool's debug name.
    pub pool_name: Option<&'a str>,
    /// The innermost debug label around the query.
    pub label: Option<&'a str>,
    /// Why the trace has no bytes for the slot, if it has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub missing: Option<&'a str>,
}

/// How to list results.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Notation {
    /// A heading for each readback and a line for each slot.
    Text,
    /// A line for each slot.
    Json,
    /// A header and a record for each slot. A slot's values share one field, with spaces between.
    Csv,
}

/// All rows of a model, in trace order.
pub fn rows(model: &Model) -> impl Iterator<Item = Row<'_>> {
    model.snapshots().flat_map(move |(readback, read, _)| rows_of(model, readback, read))
}

fn rows_of<'a>(model: &'a Model, readback: u64, read: &'a Read) -> impl Iterator<Item = Row<'a>> {
    read.snapshot.iter().flat_map(move |snapshot| {
        let pool = &model.pools[read.pool];
        let device = pool.device_in(&model.devices);
        let buffer = Buffer::new(pool, read, snapshot);
        read.slots.iter().enumerate().map(move |(slot, expected)| {
            let available = buffer.ok().and_then(|buffer| buffer.available(slot));
            let defined = buffer.ok().filter(|_| available != Some(false) || read.has(Flags::PARTIAL));
            let values = defined.map(|buffer| buffer.numbers(device, slot)).unwrap_or_default();
            Row {
                readback,
                call: read.call,
                command: read.command,
                pool: &pool.name,
                query: read.request.first + slot as u32,
                kind: pool.kind.name(),
                available,
                counters: (0..values.len()).map(|index| pool.value_name(device, index)).collect(),
                values,
                status: buffer.ok().and_then(|buffer| buffer.status(slot)),
                frame: read.frame,
                pool_name: pool.debug_name.as_deref(),
                label: expected.latest.as_ref().and_then(|latest| Some(&*latest.label.as_ref()?.name)),
                missing: buffer.err(),
            }
        })
    })
}

/// Writes each readback as the trace gives it, and keeps none. The outer error is the output's.
pub fn write(trace: &Trace, notation: Notation, out: &mut dyn Write) -> io::Result<Result<(), ModelError>> {
    if notation == Notation::Csv {
        writeln!(out, "readback,call,command,pool,query,type,available,values,counters,status,frame,pool_name,label")?;
    }
    let (mut calls, mut reader, mut scratch) = (Calls::streaming(), trace.reader(), Decoded::default());
    let mut is_empty = true;
    for readback in 0.. {
        let mut next = || {
            while let Some(event) = reader.next()? {
                if let Some(read) = calls.stream(event, &mut scratch)? {
                    return Ok(Some(read));
                }
                calls.pass_over(&mut reader);
            }
            Ok(None)
        };
        let read = match next() {
            Ok(Some(read)) => read,
            Ok(None) => break,
            Err(error) => return Ok(Err(error)),
        };
        for (index, row) in rows_of(calls.builder.model(), readback, &read).enumerate() {
            is_empty = false;
            match notation {
                Notation::Text => write_text(&row, index == 0, out)?,
                Notation::Csv => write_csv(&row, out)?,
                Notation::Json => {
                    serde_json::to_writer(&mut *out, &row)?;
                    writeln!(out)?;
                }
            }
        }
    }
    if is_empty && notation == Notation::Text {
        writeln!(out, "The trace has no query results.")?;
    }
    Ok(Ok(()))
}

fn write_text(row: &Row, with_heading: bool, out: &mut dyn Write) -> io::Result<()> {
    let quoted = |name: Option<&str>| name.map(|name| format!(" \"{}\"", printable(name))).unwrap_or_default();
    if with_heading {
        let Row { readback, call, command, frame, pool, kind, .. } = row;
        let name = quoted(row.pool_name);
        writeln!(out, "readback {readback}: call {call}, {command}, frame {frame}, {pool}{name} ({kind})")?;
    }
    write!(out, "  query {:<4}", row.query)?;
    match (row.missing, row.available) {
        (Some(reason), _) => write!(out, " no result: {}", printable(reason))?,
        (None, Some(false)) => write!(out, " unavailable")?,
        (None, None) => write!(out, " availability unknown")?,
        (None, Some(true)) => {}
    }
    for (name, value) in row.counters.iter().zip(&row.values) {
        write!(out, " {}={value}", printable(name))?;
    }
    if let Some(status) = row.status {
        write!(out, " status={status}")?;
    }
    writeln!(out, "{}", quoted(row.label))
}

fn write_csv(row: &Row, out: &mut dyn Write) -> io::Result<()> {
    let Row { readback, call, command, pool, query, kind, frame, .. } = row;
    let available = row.available.map(|available| available.to_string()).unwrap_or_default();
    let status = row.status.map(|status| status.to_string()).unwrap_or_default();
    let values = row.values.iter().map(Number::to_string).collect::<Vec<_>>().join(" ");
    let counters = row.counters.iter().map(|name| name.replace(' ', "_")).collect::<Vec<_>>().join(" ");
    let [counters, name, label] = [Some(&*counters), row.pool_name, row.label].map(|it| field(it.unwrap_or("")));
    write!(out, "{readback},{call},{command},{pool},{query},{kind},{available},{values},")?;
    writeln!(out, "{counters},{status},{frame},{name},{label}")
}

/// Text from a trace as a CSV field that no spreadsheet takes for a formula.
fn field(text: &str) -> String {
    let text = printable(text);
    let guard = if text.trim_start().starts_with(['=', '+', '-', '@']) { "'" } else { "" };
    match text.contains([',', ';', '"']) {
        true => format!("\"{guard}{}\"", text.replace('"', "\"\"")),
        false => format!("{guard}{text}"),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn names_stay_text_in_csv() {
        assert_eq!(super::field("shadow casters"), "shadow casters");
        assert_eq!(super::field("=cmd(\"a\",\n1)"), r#""'=cmd(""a"",\n1)""#);
    }
}
