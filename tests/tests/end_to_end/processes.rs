//! When several processes use Vulkan, each gets a trace of its own.

use std::fs;

use vkqtrace_tests::harness::{Driver, Report, Run, Trace};

const DRIVER: Driver = Driver::SWIFTSHADER;

/// Requires one more trace beside the main one, named by its process, that passes. Returns its first values.
fn other_trace(trace: &Trace) -> Vec<u64> {
    let mut others: Vec<_> = fs::read_dir(trace.beside("")).unwrap().map(|entry| entry.unwrap().path()).collect();
    others.retain(|path| *path != trace.path);
    let [other] = &others[..] else { panic!("expected one other file: {others:?}") };
    let name = other.file_name().unwrap().to_str().unwrap();
    let pid = name.strip_prefix("trace.").and_then(|rest| rest.strip_suffix(".vkq"));
    assert!(pid.is_some_and(|pid| pid.parse::<u32>().is_ok()), "{name}");
    Report::of(Run::vkqtrace("replay").arg(other).on(DRIVER)).assert_passes();
    let slots = Run::vkqtrace("queries").arg(other).arg("--json").expect(0).json_lines();
    slots.iter().map(|slot| slot["values"][0].as_u64().unwrap()).collect()
}

#[test]
fn the_process_that_submits_most_gets_the_name() {
    let trace = Trace::capture("processes::child", DRIVER);
    assert_eq!(trace.info()["readbacks"], 64);
    trace.replay(DRIVER).assert_passes();
    assert_eq!(other_trace(&trace), [32 * 32; 2]);
}

#[test]
fn a_forked_child_does_not_write_to_its_parents_trace() {
    let trace = Trace::capture("processes::fork_and_draw", Driver::LAVAPIPE25);
    let values: Vec<_> = trace.slots().iter().map(|slot| slot["values"][0].clone()).collect();
    assert_eq!(values, [32 * 32, 32 * 32, 64 * 64, 64 * 64]);
    trace.replay(DRIVER).assert_passes();
    assert_eq!(other_trace(&trace), [10 * 7; 2]);
}

#[test]
fn a_launcher_that_never_uses_vulkan_leaves_one_trace() {
    let launcher = Run::new("sh").args(["-c", "cd / && \"$@\"; exit 0", "launcher"]);
    let trace = Trace::of(Run::program("occlusion::precise").on(DRIVER).under(launcher), 0);
    trace.replay(DRIVER).assert_passes();
    assert_eq!(fs::read_dir(trace.beside("")).unwrap().count(), 1);
}
