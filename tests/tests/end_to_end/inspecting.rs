//! `info` and `dump` on a real capture.

use serde_json::Value;
use vkqtrace_tests::harness::{Driver, Run, Trace, built};

fn capture() -> Trace {
    Trace::capture("occlusion::precise", Driver::LAVAPIPE25)
}

fn dump(trace: &Trace, filters: &[&str]) -> Vec<Value> {
    trace.run("dump").arg("--json").args(filters).expect(0).json_lines()
}

#[test]
fn an_object_is_followed_by_either_name_from_creation_to_destruction() {
    let trace = capture();
    let life = dump(&trace, &["--object", "rectangles"]);
    assert_eq!(life, dump(&trace, &["--object", "QueryPool#1"]));
    assert_eq!([&life[0]["command"], &life[life.len() - 1]["command"]], ["vkCreateQueryPool", "vkDestroyQueryPool"]);
    assert_eq!(life, dump(&trace, &["--grep", r"QueryPool#1\b"]));
    assert!(trace.run("dump").args(["--object", "QueryPool#9"]).expect(2).says("trace.vkq: it has no object"));
}

#[test]
fn a_range_includes_both_ends_and_an_empty_one_is_said_to_be() {
    let trace = capture();
    assert_eq!(dump(&trace, &["--calls", "20..22"]), dump(&trace, &[])[20..=22]);
    let none = trace.run("dump").args(["--frames", "1.."]).expect(0);
    assert!(none.stdout.is_empty() && none.says("no call matches"), "{none}");
}

#[test]
fn a_wrong_filter_is_a_usage_error_that_names_it() {
    let trace = capture();
    for (option, value) in [("--grep", "("), ("--calls", "9..1"), ("--frames", "one")] {
        assert!(trace.run("dump").args([option, value]).expect(2).says(option));
    }
}

#[test]
fn info_says_how_the_program_ended_and_that_there_are_no_results() {
    let trace = Trace::of(Run::new(built("vkq-mistakes")).arg("no_such_mistake").on(Driver::NULL), 2);
    let info = trace.run("info").expect(0);
    assert!(["vkq-mistakes", "exited with status 2", "no query results"].iter().all(|part| info.says(part)), "{info}");
    assert!(!capture().run("info").expect(0).says("no query results"));
}

#[test]
fn a_cut_trace_is_listed_up_to_the_cut_which_both_commands_name() {
    let trace = capture();
    let (all, bytes) = (dump(&trace, &[]), std::fs::read(&trace.path).unwrap());
    std::fs::write(&trace.path, &bytes[..bytes.len() * 3 / 4]).unwrap();
    let (info, listing) = (trace.info(), trace.run("dump").arg("--json").expect(0));
    assert_eq!(listing.json_lines(), all[..info["calls"].as_u64().unwrap() as usize]);
    let place = format!("at byte {}", info["damage"]["offset"].as_u64().unwrap());
    assert!(listing.stderr.contains(&place) && trace.run("info").expect(0).says(&place), "{listing}");
}
