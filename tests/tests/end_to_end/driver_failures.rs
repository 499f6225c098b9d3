//! Whatever the driver does, a replay answers.

use std::fs;

use vkqtrace_tests::harness::{Driver, Report, Trace};

const DRIVER: Driver = Driver::LAVAPIPE25;

fn is_any_process_using(trace: &Trace) -> bool {
    let command_lines =
        fs::read_dir("/proc").unwrap().filter_map(|entry| fs::read(entry.ok()?.path().join("cmdline")).ok());
    command_lines.into_iter().any(|line| String::from_utf8_lossy(&line).contains(trace.path.to_str().unwrap()))
}

/// The driver fails in the submission that follows the first readback, which has five slots.
fn reported(kind: &'static str, timeout: &str) {
    let trace = Trace::capture("occlusion::precise", DRIVER);
    let report = Report::of(trace.run("replay").args(["--timeout", timeout]).on(DRIVER.with(kind)));
    report.assert_ends(4, "error");
    let error = &report.json["error"];
    assert!(error["kind"] == kind && error["command"] == "vkQueueSubmit", "{report}");
    let submits = trace.run("dump").args(["--json", "--grep", "vkQueueSubmit"]).expect(0).json_lines();
    assert_eq!(error["call"], submits.last().unwrap()["call"], "{report}");
    assert_eq!(report.count("match"), 5, "{report}");
    assert!(!is_any_process_using(&trace));
}

/// A wait that can never end is reported and not run.
fn spared(program: &str) {
    let trace = Trace::capture(program, DRIVER);
    // SwiftShader would wait for ever.
    let report = Report::of(trace.run("replay").args(["--timeout", "100"]).on(Driver::SWIFTSHADER));
    assert!(report.json["error"].is_null() && report.outcome.status != 1, "{report}");
    assert_eq!(report.count("match"), 5, "{report}");
    assert_eq!(report.json["findings"][0]["readback"], 1, "{report}");
}

cases! {
    crash: reported("crash", "100");
    hang: reported("hang", "8");
    device_lost: reported("device-lost", "100");
    endless_get: spared("misuse::endless_wait");
    endless_copy: spared("misuse::endless_copy");
}
