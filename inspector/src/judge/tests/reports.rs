//! The run as a whole: its verdict, its exit status and its two forms, for a replay and for two traces.

use serde_json::json;
use trace_format::records::{ErrorKind, ReplayError};

use super::*;
use crate::report::{Overall, TextStyle};

fn read(captured: u64, replayed: u64) -> Program {
    let pool = Pool { debug_name: Some("shadow\x1b casters".into()), ..Pool::default() };
    Program::on([device(), device()], pool).finished(1).get(0..1, WAIT, ok(&[captured]), ok(&[replayed]))
}

fn ending(report: Report) -> (Overall, u8) {
    (report.verdict, report.exit_status())
}

#[test]
fn what_was_not_compared_is_no_pass() {
    assert_eq!(ending(read(5, 5).report()), (Overall::Pass, 0));
    assert_eq!(ending(read(5, 6).report()), (Overall::Fail, 1));
    assert_eq!(ending(read(5, 5).with(|it| it.replayed.readbacks.clear()).report()), (Overall::Incomplete, 3));
    let lacking = read(5, 5).with(|it| it.replayed.readbacks[0].snapshot = Snapshot::Missing("no such type".into()));
    assert_eq!(lacking.report().findings[0].message, "no replayed result: no such type");
    let program = read(5, 5);
    let cut = Model { damage: Some("cut".into()), ..program.builder.finish() };
    assert_eq!(ending(judge_replay(&cut, &program.replayed, &program.options)), (Overall::Incomplete, 3));
    let empty = Program::new(Kind::Occlusion).report();
    assert!(empty.exit_status() == 0 && empty.notes[0].contains("has no query results"));
    let unavailable = Program::new(Kind::Occlusion).finished(0).get_both(0..1, WIDE, not_ready(&[])).report();
    assert!(unavailable.notes[0].contains("no value was compared"));
}

#[test]
fn an_early_end_sets_the_exit_status() {
    use ErrorKind::*;
    for (kind, replayed, status) in
        [(Crash, 6, 4), (Hang, 5, 4), (DeviceLost, 5, 4), (BadTrace, 5, 2), (Unsupported, 5, 3), (Unsupported, 6, 1)]
    {
        let error = ReplayError { kind, call: Some(9), command: None, message: String::new() };
        assert_eq!(
            ending(read(5, replayed).with(|it| it.replayed.error = Some(error)).report()),
            (Overall::Error, status)
        );
    }
}

#[test]
fn a_refusal_is_one_message() {
    let error = ReplayError { kind: ErrorKind::Unsupported, call: None, command: None, message: "no device".into() };
    let refused = read(5, 5).with(|it| it.replayed = Replayed { error: Some(error), ..Replayed::default() }).report();
    let mut text = Vec::new();
    refused.write_text(&mut text, TextStyle::default()).unwrap();
    let text = String::from_utf8(text).unwrap();
    assert!(text.contains("cannot run the trace\n      no device\n") && !text.contains("SKIP"), "{text}");
    assert_eq!(refused.counts.skipped, 1);
}

#[test]
fn findings_are_cut_and_counts_are_not() {
    let program = Program::new(Kind::Occlusion).finished(5).with(|it| it.options.limit = 2);
    let report = program.get(0..5, WAIT, ok(&[1; 5]), ok(&[2; 5])).report();
    assert_eq!((report.findings.len(), report.counts.mismatch, report.omitted["occlusion.precise"]), (2, 5, 3));
}

#[test]
fn json_has_the_documented_keys() {
    let report = serde_json::to_value(read(1024, 512).report()).unwrap();
    let run = json!({
        "verdict": "fail", "policy": "strict", "error": null, "captured_on": {"name": "one", "driver": ""},
        "counts": {"match": 0, "tolerated": 0, "mismatch": 1, "violation": 0, "skipped": 0},
    });
    let finding = json!({
        "verdict": "mismatch", "rule": "occlusion.precise", "side": "both", "readback": 0, "call": 5,
        "command": "vkGetQueryPoolResults", "pool": "QueryPool#1", "query": 0, "captured": [1024], "replayed": [512],
    });
    for (expected, actual) in [(run, &report), (finding, &report["findings"][0])] {
        expected.as_object().unwrap().iter().for_each(|(key, value)| assert_eq!(actual.get(key), Some(value), "{key}"));
    }
}

#[test]
fn text_says_what_where_and_what_next() {
    let mut text = Vec::new();
    read(1024, 512).report().write_text(&mut text, TextStyle { trace: "a b.vkq", ..TextStyle::default() }).unwrap();
    let expected = r#"
FAIL  occlusion.precise  QueryPool#1 "shadow\u{1b} casters", query 0
      captured 1024   one
      replayed  512   one
      samples 1024 became 512, -50.0 % (ratio 0.500), allowed no difference
      issued by calls 2..3 in frame 0; read by call 5, vkGetQueryPoolResults(64_BIT | WAIT)
      next: vkqtrace minimize 'a b.vkq' --readback 0 -o small.vkq

FAIL  0 match, 0 tolerated, 1 mismatch, 0 violation, 0 skipped (strict policy)
"#;
    let text = String::from_utf8(text).unwrap();
    assert!(text.ends_with(expected), "{text}");
}

/// A capture that polls so many times in vain for each of these results.
fn capture(polls: usize, results: &[u64]) -> Model {
    let frame = |program: Program, &result: &u64| {
        let polled =
            (0..polls).fold(program.host_reset().issue(0).submit(), |it, _| it.get_both(0..1, WIDE, not_ready(&[])));
        polled.get_both(0..1, WIDE, ok(&[result]))
    };
    results.iter().fold(Program::new(Kind::Occlusion), frame).model()
}

#[test]
fn two_captures_pair_by_use_however_often_they_polled() {
    let diff = |first: Model, second: Model| judge_traces(&first, &second, &Options::default());
    for (a, b) in [(0, 3), (3, 0), (2, 2)] {
        let same = diff(capture(a, &[5, 6]), capture(b, &[5, 6]));
        assert_eq!((same.exit_status(), same.compared), (0, 2));
        assert_eq!(diff(capture(a, &[5, 6]), capture(b, &[5, 7])).counts.mismatch, 1);
        assert_eq!(diff(capture(a, &[5, 6]), capture(b, &[5])).counts.skipped, 1);
        assert_eq!(diff(capture(a, &[5]), capture(b, &[5, 6])).counts.skipped, 1);
    }
    let other_type = Program::new(Kind::Primitives).host_reset().issue(0).submit().get_both(0..1, WIDE, ok(&[5]));
    assert_eq!(diff(capture(0, &[5]), other_type.model()).exit_status(), 3);
    let overrun = Program::new(Kind::Occlusion).host_reset().issue(0).submit().get_both(0..1, WIDE, ok(&[5]));
    let overrun = overrun.get_both(0..1, WIDE, ok(&[5, 0])).model();
    assert_eq!(findings(&diff(capture(0, &[5]), overrun)), ["layout.outside replayed 0"]);
}

#[test]
fn pools_pair_by_name_and_those_of_racing_threads_by_their_results() {
    // Each pool's name, thread and result. The calls are numbered from `start`.
    let capture = |start: u64, pools: [(&str, u32, u64); 2]| {
        let mut program = Program::new(Kind::Occlusion);
        for (call, (name, thread, result)) in (start..).step_by(2).zip(pools) {
            let debug_name = Some(name.to_owned());
            let pool =
                program.builder.pool(Pool { debug_name, thread, count: 1, created_reset: true, ..Pool::default() });
            program = program
                .record(Op::Begin { pool, query: 0, precise: true, stream: 0 })
                .record(Op::End { pool, query: 0 });
            program = program.submit().with(|it| it.calls = call);
            let request = program.request(0..1, WAIT);
            program.builder.get(call, 0, pool, request).unwrap();
            program = program.answer(request, ok(&[result]), ok(&[]));
        }
        program.model()
    };
    let mismatches = |first, start, second| {
        judge_traces(&capture(50, first), &capture(start, second), &Options::default()).counts.mismatch
    };
    assert_eq!(mismatches([("a", 0, 5), ("b", 0, 6)], 60, [("b", 0, 6), ("a", 0, 5)]), 0);
    assert_eq!(mismatches([("a", 0, 5), ("a", 0, 6)], 60, [("a", 0, 6), ("a", 0, 5)]), 2);
    assert_eq!(mismatches([("a", 1, 5), ("a", 2, 6)], 60, [("a", 1, 6), ("a", 2, 5)]), 0);
    assert_eq!(mismatches([("a", 1, 5), ("a", 2, 6)], 60, [("a", 1, 6), ("a", 2, 4)]), 1);
    assert_eq!(mismatches([("a", 1, 5), ("a", 2, 6)], 50, [("a", 1, 6), ("a", 2, 5)]), 2, "a recorded replay");
}
