//! Each kind of bad input gets a message that names the cause, and the right exit status.

use std::fs;
use std::path::Path;

use vkqtrace_tests::harness::{Driver, Outcome, Report, Run, Trace};

const DRIVER: Driver = Driver::SWIFTSHADER;

#[track_caller]
fn assert_says(outcome: &Outcome, text: &str) {
    assert!(outcome.says(text) && !outcome.says("panicked"), "expected {text:?}: {outcome}");
}

/// Every command that reads a trace refuses this file.
#[track_caller]
fn assert_refused(path: &Path, cause: &str) {
    for command in ["info", "dump", "queries", "lint", "replay"] {
        let outcome = Run::vkqtrace(command).arg(path).on(DRIVER).expect(2);
        assert_says(&outcome, cause);
        assert_says(&outcome, path.file_name().unwrap().to_str().unwrap());
        assert_eq!((outcome.stdout.as_str(), outcome.stderr.lines().count()), ("", 1), "{outcome}");
    }
}

#[test]
fn files_that_are_no_trace() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("given.vkq");
    assert_refused(&path, "no such file");
    fs::write(&path, "").unwrap();
    assert_refused(&path, "empty");
    fs::write(&path, "A shopping list, longer than any header: eggs, flour, milk and a pinch of salt.").unwrap();
    assert_refused(&path, "not a vkqtrace trace");
    assert_refused(folder.path(), "not a regular file");
}

#[test]
fn a_newer_format() {
    let trace = Trace::capture("occlusion::precise", DRIVER);
    let mut bytes = fs::read(&trace.path).unwrap();
    // The version follows eight bytes of magic.
    assert_eq!(trace.info()["format"], bytes[8]);
    bytes[8] += 1;
    fs::write(&trace.path, bytes).unwrap();
    assert_refused(&trace.path, "newer");
}

#[test]
fn no_driver() {
    let trace = Trace::capture("occlusion::precise", DRIVER);
    let nowhere = trace.beside("nowhere.json");
    assert_says(&trace.run("replay").env("VK_ICD_FILENAMES", &nowhere).expect(3), "driver");
    assert_says(&Run::vkqtrace("devices").env("VK_ICD_FILENAMES", &nowhere).expect(3), "driver");
    assert_says(&trace.run("replay").arg("--driver").arg(&nowhere).expect(2), "nowhere.json");
    assert_says(&trace.run("replay").args(["--device", "no such card"]).on(DRIVER).expect(2), "SwiftShader");
}

#[test]
fn a_device_that_lacks_what_the_trace_uses() {
    for (program, lacking) in [("drawing::multi_draw", "VK_EXT_multi_draw"), ("geometry::mesh", "VK_EXT_mesh_shader")] {
        let trace = Trace::capture(program, Driver::LAVAPIPE25);
        let report = Report::of(trace.run("replay").on(DRIVER));
        report.assert_ends(3, "error");
        assert_eq!(report.json["error"]["kind"], "unsupported", "{report}");
        assert_says(&report.outcome, lacking);
        assert_says(&trace.run("replay").on(DRIVER).expect(3), lacking);
    }
}

#[test]
fn a_program_that_never_uses_vulkan() {
    let trace = Trace::of(Run::new("sh").args(["-c", "echo out; echo err >&2; exit 9"]), 9);
    assert_eq!(trace.captured.stdout, "out\n");
    assert!(trace.captured.stderr.starts_with("err\n"), "{}", trace.captured);
    assert_says(&trace.captured, "never used Vulkan");
}

#[test]
fn a_program_that_does_not_exist() {
    let trace = Trace::of(Run::new("no-such-program"), 127);
    assert_says(&trace.captured, "no-such-program");
}

#[test]
fn a_trace_without_results() {
    let trace = Trace::capture("occlusion::unread", DRIVER);
    assert_eq!(trace.info()["readbacks"], 0);
    assert_says(&trace.run("queries").expect(0), "no query results");
    assert_says(&trace.run("replay").on(DRIVER).expect(0), "no query results");
}

#[test]
fn wrong_options() {
    let trace = Trace::capture("occlusion::precise", DRIVER);
    assert_says(&trace.run("dump").args(["--grep", "("]).expect(2), "unclosed");
    assert_says(&trace.run("replay").args(["--policy", "lax"]).expect(2), "portable");
    let rules = trace.beside("rules.toml");
    fs::write(&rules, "\n\ncolour = 3\n").unwrap();
    let outcome = trace.run("replay").arg("--rules").arg(&rules).on(DRIVER).expect(2);
    ["rules.toml", "line 3", "colour"].iter().for_each(|part| assert_says(&outcome, part));
}
