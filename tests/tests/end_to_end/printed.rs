//! Holds what a program read, and what a trace says that it read, against the program's own arithmetic.

use serde_json::Value;
use vkqtrace_tests::harness::{Outcome, Trace};

/// Whether `values` are the `expected` ones, where a null among those is any value.
fn agree(values: &Value, expected: &Value) -> bool {
    match (values.as_array(), expected.as_array()) {
        (Some(values), Some(expected)) => {
            values.len() == expected.len() && values.iter().zip(expected).all(|(a, b)| b.is_null() || a == b)
        }
        _ => values == expected,
    }
}

/// The lines of a program that read something other than it expected.
pub fn surprises(program: &Outcome) -> Vec<Value> {
    let mut lines = program.json_lines();
    assert!(!lines.is_empty(), "the program read nothing: {program}");
    lines.retain(|line| line.get("read").is_some_and(|read| !agree(read, &line["expected"])));
    lines
}

/// Requires that a program read what it expected.
#[track_caller]
pub fn assert_as_expected(program: &Outcome) {
    assert_eq!(surprises(program), [Value::Null; 0], "{program}");
}

/// The query and values of each available slot in a trace. Those of failed polls vary from run to run.
pub fn recorded(trace: &Trace) -> Vec<(u64, Value)> {
    let available = trace.slots().into_iter().filter(|slot| slot["available"] == true);
    available.map(|slot| (slot["query"].as_u64().unwrap(), slot["values"].clone())).collect()
}

/// The same from a program's output: what it read, or where it could not look, what it expected.
pub fn seen(program: &Outcome) -> Vec<(u64, Value)> {
    let slot = |line: &Value| (line["query"].as_u64().unwrap(), line.get("read").unwrap_or(&line["expected"]).clone());
    program.json_lines().iter().map(slot).filter(|(_, values)| !values.is_null()).collect()
}

/// Requires that the captured program read what it expected, and that `queries --json` lists exactly that.
#[track_caller]
pub fn assert_recorded(trace: &Trace) {
    assert_as_expected(&trace.captured);
    assert_eq!(recorded(trace), seen(&trace.captured), "the trace (left) differs from what the program saw");
}
