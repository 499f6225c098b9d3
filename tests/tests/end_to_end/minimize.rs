//! `minimize`: the cut shows the same finding on the faulty driver, passes on a sound one, and is valid.

use std::ffi::OsStr;

use serde_json::Value;
use vkqtrace_tests::harness::{Driver, Report, Run, Trace};

const SOUND: Driver = Driver::LAVAPIPE25;

pub fn minimized(trace: &Trace, driver: Driver, options: &[&dyn AsRef<OsStr>]) -> Trace {
    Trace::made_by(|path| trace.run("minimize").arg("-o").arg(path).args(options).on(driver).expect(0))
}

fn count(trace: &Trace, what: &str) -> u64 {
    trace.info()[what].as_u64().unwrap()
}

/// Requires a pass that neither the validation layer nor `lint` objects to.
fn assert_sound(trace: &Trace, driver: Driver) {
    let report = Report::of(trace.run("replay").arg("--validate").on(driver));
    report.assert_passes();
    report.outcome.assert_valid();
    trace.run("lint").expect(0);
}

fn first_failure(report: &Report) -> Value {
    let fails = |it: &&Value| it["verdict"] == "mismatch" || it["verdict"] == "violation";
    report.json["findings"].as_array().unwrap().iter().find(fails).unwrap_or_else(|| panic!("{report}")).clone()
}

/// Minimizes on a faulty driver, and returns the cut.
fn keeps_finding(program: &str, modes: &'static str) -> Trace {
    let (trace, faulty) = (Trace::capture(program, SOUND), SOUND.with(modes));
    let (before, small) = (first_failure(&trace.replay(faulty)), minimized(&trace, faulty, &[]));
    let report = small.replay(faulty);
    let is_same =
        |it: &&Value| ["verdict", "side", "query", "captured", "command"].iter().all(|key| it[key] == before[key]);
    assert!(report.findings(before["rule"].as_str().unwrap()).iter().any(is_same), "lost {before}: {report}");
    assert!(count(&small, "calls") < count(&trace, "calls"), "{}", small.captured);
    assert_sound(&small, SOUND);
    small
}

/// Minimizes a program that passes to its last readback, which must keep its values.
fn keeps_results(program: &str) {
    let trace = Trace::capture(program, SOUND);
    let last = count(&trace, "readbacks") - 1;
    let small = minimized(&trace, SOUND, &[&"--readback", &last.to_string()]);
    assert!(!small.captured.says("validation"), "{}", small.captured);
    let values = |trace: &Trace| {
        let slots = trace.slots();
        let own = slots.iter().filter(|slot| slot["readback"] == slots.last().unwrap()["readback"]);
        own.map(|slot| (slot["query"].clone(), slot["values"].clone())).collect::<Vec<_>>()
    };
    assert_eq!(values(&small), values(&trace));
    assert_sound(&small, SOUND);
    small.replay(SOUND.with("card")).assert_passes();
}

cases! {
    dropped_draw: keeps_finding("occlusion::precise get", "draw-dropped");
    dropped_draw_by_copy: keeps_finding("occlusion::precise copy", "draw-dropped");
    dropped_upload: keeps_finding("memory::device_write", "copy-dropped");
    dropped_dispatch: keeps_finding("counters::statistics", "dispatch-dropped");
    ignored_stride: keeps_finding("occlusion::layouts", "stride-ignored");
    ignored_wait: keeps_finding("occlusion::precise get", "wait-ignored");
    two_reads_that_disagree: keeps_finding("occlusion::layouts get", "drifting");
    timestamps_out_of_order: keeps_finding("counters::timestamps", "later-timestamps-zero");

    secondary: keeps_results("occlusion::secondary");
    resubmit: keeps_results("occlusion::resubmit");
    simultaneous: keeps_results("occlusion::simultaneous");
    feedback: keeps_results("counters::feedback");
    dynamic_offsets: keeps_results("drawing::dynamic_offsets");
    update_template: keeps_results("drawing::update_template");
    push_descriptors: keeps_results("drawing::push_descriptors");
    indirect: keeps_results("drawing::indirect");
    conditional: keeps_results("drawing::conditional");
    device_addresses: keeps_results("shading::device_addresses");
    texture: keeps_results("shading::texture");
    pipeline_libraries: keeps_results("shading::pipeline_libraries");
    two_queues: keeps_results("waiting::two_queues");
    timeline: keeps_results("waiting::timeline");
    polls: keeps_results("waiting::polls");
    aliased: keeps_results("memory::aliased");
    linear_image: keeps_results("memory::linear_image");
    shader_write: keeps_results("memory::shader_write");
    rewritten: keeps_results("memory::rewritten");
    multiview: keeps_results("multiview::occlusion");
    acceleration_structures: keeps_results("rays::sizes");
    recycled_handles: keeps_results("threads::busy");
    handover: keeps_results("threads::handover");
}

#[test]
fn two_hundred_submissions_from_four_threads_become_seventy_calls() {
    for program in ["haystacks::threads", "haystacks::gathered get", "haystacks::gathered copy"] {
        let small = keeps_finding(program, "draw-dropped");
        assert!(count(&small, "calls") <= 70, "{}", small.captured);
    }
}

#[test]
fn only_a_driver_that_gives_the_captured_value_lets_draws_go() {
    let draws = |trace: &Trace| trace.run("dump").args(["--json", "--grep", "vkCmdDraw"]).expect(0).json_lines().len();
    let alone = keeps_finding("haystacks::noise get", "draw-dropped");
    assert!(draws(&alone) == 21 && alone.captured.says("--reference"), "{}", alone.captured);
    assert!(std::fs::metadata(&alone.path).unwrap().len() < 20_000, "the noise is still there: {}", alone.captured);

    let faulty = SOUND.with("draw-dropped");
    let helped = minimized(&alone, faulty, &[&"--reference", &Driver::SWIFTSHADER.manifest()]);
    assert_eq!(draws(&helped), 1, "{}", helped.captured);
    helped.replay(faulty).assert_fails("occlusion.precise");
    assert_sound(&helped, SOUND);
}

#[test]
fn a_crash_is_minimized_too() {
    let (trace, faulty) = (Trace::capture("haystacks::threads", SOUND), SOUND.with("crash"));
    let small = minimized(&trace, faulty, &[]);
    assert_eq!(small.replay(faulty).json["error"]["kind"], "crash");
    assert!(count(&small, "calls") <= 70, "{}", small.captured);
    assert_sound(&small, SOUND);
}

#[test]
fn a_range_of_frames_draws_the_same_pictures() {
    let cube = Run::new("vkcube").args(["--c", "12"]).on(SOUND);
    let trace =
        Trace::made_by(|path| cube.under(Trace::capture_to(path)).under(Run::new("xvfb-run").arg("-a")).expect(0));
    let small = minimized(&trace, SOUND, &[&"--frames", &"7..8"]);
    assert_eq!(count(&small, "frames"), 2);
    let picture = |trace: &Trace, frame: u32| std::fs::read(trace.beside(&format!("frame-{frame:06}.png"))).unwrap();
    for trace in [&trace, &small] {
        trace
            .run("replay")
            .arg("--validate")
            .arg("--screenshots")
            .arg(trace.beside(""))
            .on(SOUND)
            .expect(0)
            .assert_valid();
    }
    assert!(picture(&small, 0) == picture(&trace, 7) && picture(&small, 1) == picture(&trace, 8));
    assert!(picture(&small, 0) != picture(&small, 1));
}

#[test]
fn what_cannot_be_done_is_refused_with_its_cause() {
    let trace = Trace::capture("counters::statistics get", SOUND);
    let out = trace.beside("small.vkq");
    let run = || trace.run("minimize").arg("-o").arg(&out).on(SOUND);
    for (run, status, cause) in [
        (run(), 2, "nothing fails"),
        (run().args(["--readback", "999"]), 2, "no readback 999"),
        (run().args(["--frames", "5..6"]), 2, "no frame 5"),
        (run().args(["--driver", "/no/such.json"]), 2, "such.json"),
        (run().on(Driver::SWIFTSHADER), 3, "swiftshader"),
        (trace.run("minimize").arg("-o").arg(&trace.path), 2, "overwrite"),
    ] {
        let outcome = run.expect(status);
        assert!(outcome.says(cause) && !out.exists(), "{outcome}");
    }
}
