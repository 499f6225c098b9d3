//! `export --to perfetto`.

use serde_json::Value;
use vkqtrace_tests::harness::{Driver, Trace};

const GOOD: Driver = Driver::LAVAPIPE25;
const GPU: u64 = 1;
const CALLS: u64 = 3;

/// The slices of one category on one axis.
fn slices(trace: &Trace, axis: u64, category: &str) -> Vec<Value> {
    trace.run("export").args(["--to", "perfetto", "-o"]).arg(trace.beside("out.json")).expect(0);
    let file: Value = serde_json::from_slice(&std::fs::read(trace.beside("out.json")).unwrap()).unwrap();
    let events = file["traceEvents"].as_array().unwrap().iter();
    events.filter(|it| it["ph"] == "X" && it["pid"] == axis && it["cat"] == category).cloned().collect()
}

fn nanoseconds(slice: &Value, key: &str) -> u64 {
    (slice[key].as_f64().unwrap() * 1e3).round() as u64
}

#[test]
fn intervals_are_the_timestamps_differences_inside_their_labels() {
    let trace = Trace::capture("frames::labelled", GOOD);
    // This driver's tick is a nanosecond.
    let stamps: Vec<u64> = trace
        .slots()
        .iter()
        .filter(|it| it["type"] == "timestamp")
        .map(|it| it["values"][0].as_u64().unwrap())
        .collect();
    let pairs = stamps.chunks(3).flat_map(|frame| frame.windows(2));
    let expected: Vec<_> = pairs.map(|pair| (pair[0] - stamps[0], pair[1] - pair[0])).collect();
    let times = |slices: Vec<Value>| {
        slices.iter().map(|it| (nanoseconds(it, "ts"), nanoseconds(it, "dur"))).collect::<Vec<_>>()
    };
    assert_eq!(times(slices(&trace, GPU, "interval")), expected);
    let mut labels = slices(&trace, GPU, "label");
    assert_eq!(labels[..3].iter().map(|it| &it["name"]).collect::<Vec<_>>(), ["frame", "shadows", "lighting"]);
    labels.retain(|label| label["name"] != "frame");
    assert_eq!(times(labels), expected);
    for (axis, category, count) in [(GPU, "submission", 60), (CALLS, "label", 180)] {
        assert_eq!(slices(&trace, axis, category).len(), count);
    }
}

#[test]
fn a_clock_that_wraps_still_runs_forward() {
    let intervals = slices(&Trace::capture("frames::labelled", GOOD.with("other-clock")), GPU, "interval");
    let starts: Vec<_> = intervals.iter().map(|it| nanoseconds(it, "ts")).collect();
    assert!(starts.len() == 120 && starts.is_sorted() && starts[119] < 120_000_000_000, "{starts:?}");
}

#[test]
fn a_trace_with_no_timestamps_has_its_submissions() {
    let trace = Trace::capture("occlusion::precise", GOOD);
    let submits = trace.run("dump").args(["--json", "--grep", "vkQueueSubmit"]).expect(0).json_lines();
    let found = slices(&trace, CALLS, "submission");
    assert!(
        !found.is_empty() && found.iter().map(|it| &it["args"]["first_call"]).eq(submits.iter().map(|it| &it["call"]))
    );
    assert!(trace.run("export").args(["--to", "perfetto", "-o"]).arg(&trace.path).expect(2).says("overwrite"));
}

#[test]
fn hostile_labels_stay_names() {
    assert_eq!(slices(&Trace::capture("frames::hostile", GOOD), GPU, "label")[0]["name"], "\"}]}\\");
}
