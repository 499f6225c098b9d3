//! Each fault of the test driver fails the replay under the right rule, on the right side, by get and by copy.

use vkqtrace_tests::harness::{Driver, Report, Trace};

const SOUND: Driver = Driver::LAVAPIPE25;
const GET: (&str, &str) = ("get", "vkGetQueryPoolResults");
const COPY: (&str, &str) = ("copy", "vkCmdCopyQueryPoolResults");

/// Runs a program with the faulty driver on each side in turn, reading results in each of `ways`.
fn caught(program: &str, sound: Driver, faulty: Driver, rule: &str, ways: &[(&str, &str)]) {
    for (way, command) in ways {
        for (from, to, side) in [(sound, faulty, "replayed"), (faulty, sound, "captured")] {
            let trace = Trace::capture(&format!("{program} {way}"), from);
            let report = trace.replay(to);
            let finding = report.assert_fails(rule);
            assert_eq!(finding["command"], *command, "{report}");
            assert_eq!(finding["side"], if finding["verdict"] == "violation" { side } else { "both" }, "{report}");
            let findings = report.json["findings"].as_array().unwrap();
            let blames_the_other = |it: &serde_json::Value| it["verdict"] == "violation" && it["side"] != side;
            assert!(!findings.iter().any(blames_the_other), "the sound driver is blamed: {report}");
        }
    }
}

fn fault(mode: &'static str, program: &str, rule: &str) {
    caught(program, SOUND, SOUND.with(mode), rule, &[GET, COPY]);
}

/// For slots that were never issued, where lavapipe has a fault of its own that the test driver hides.
fn fault_in_gaps(mode: &'static str, program: &str, rule: &str) {
    caught(program, SOUND.with(""), SOUND.with(mode), rule, &[GET, COPY]);
}

fn fault_in_offered(program: &str, rule: &str) {
    caught(program, SOUND.with("more-query-types"), SOUND.with("more-query-types,failing"), rule, &[GET, COPY]);
}

cases! {
    offset_ignored: caught("occlusion::padded", SOUND, SOUND.with("offset-ignored"), "layout.outside", &[COPY]);
    first_query_ignored: fault("first-query-ignored", "occlusion::padded", "availability.finished");
    trailing_dropped: fault("trailing-dropped", "occlusion::precise", "layout.unwritten");
    neighbours_wiped: fault_in_gaps("neighbours-wiped", "occlusion::gaps", "availability.finished");
    availability_misplaced: fault("availability-misplaced", "counters::statistics", "layout.unwritten");
    wait_ignored: fault("wait-ignored", "occlusion::precise", "availability.finished");
    reset_available: fault_in_gaps("reset-available", "occlusion::gaps", "availability.unissued");
    first_view_only: fault("first-view-only", "multiview::occlusion", "availability.finished");
    later_timestamps_zero: fault("later-timestamps-zero", "counters::timestamps", "timestamp.order");
    stride_ignored: fault("stride-ignored", "occlusion::padded", "layout.outside");
    width_ignored: fault("width-ignored", "occlusion::precise", "layout.unwritten");
    statistics_reversed: fault("counters-reversed", "counters::statistics", "statistics.floor");
    feedback_reversed: fault("counters-reversed", "counters::feedback", "feedback.order");
    past_the_end: fault("past-the-end", "occlusion::precise", "layout.outside");
    padding_zeroed: fault("padding-zeroed", "occlusion::padded", "layout.outside");
    never_ready: caught("occlusion::precise", SOUND, SOUND.with("never-ready"), "result-code", &[GET]);
    drifting: fault("drifting", "occlusion::layouts", "unstable");
    partial_too_high: caught("waiting::partial", SOUND.with("late"), SOUND.with("late,partial-too-high"), "partial", &[GET, COPY]);
    stray_timestamp_bits: fault("stray-timestamp-bits", "counters::timestamps", "timestamp.bits");

    half_drawn: fault("half-drawn", "occlusion::precise", "occlusion.precise");
    draw_dropped: fault("draw-dropped", "occlusion::precise", "occlusion.precise");
    draw_dropped_under_imprecise_query: fault("draw-dropped", "occlusion::imprecise", "occlusion.boolean");
    draw_dropped_under_statistics: fault("draw-dropped", "counters::statistics", "statistics.floor");
    half_drawn_under_feedback: fault("half-drawn", "counters::feedback", "feedback.count");
    half_drawn_under_primitives_generated: fault("half-drawn", "counters::primitives_generated", "primitives.generated");
    dispatch_dropped: fault("dispatch-dropped", "counters::statistics", "statistics.compute");
    device_write_dropped: fault("copy-dropped", "memory::device_write", "occlusion.precise");

    structure_size_zero: fault("failing", "rays::sizes", "structure.size");
    structure_size_nv_zero: fault_in_offered("offered::structure_size_nv", "structure.size");
    micromap_size_zero: fault_in_offered("offered::micromap_sizes", "structure.size");
    status_negative: fault_in_offered("offered::result_status", "status");
    encode_failed: fault_in_offered("offered::encode_feedback", "status");
}

#[test]
fn a_wrong_drawing_names_the_query_and_both_values() {
    let trace = Trace::capture("occlusion::precise get", SOUND);
    let report = trace.replay(SOUND.with("draw-dropped"));
    let finding = report.assert_fails("occlusion.precise");
    assert_eq!((report.count("mismatch"), report.count("match")), (1, 4), "{report}");
    assert_eq!(
        (&finding["query"], &finding["captured"][0], &finding["replayed"][0]),
        (&1.into(), &70.into(), &0.into())
    );
    assert_eq!(finding["pool"], trace.slots()[0]["pool"]);

    let text = trace.run("replay").on(SOUND.with("draw-dropped")).expect(1);
    assert!(["occlusion.precise", "rectangles", "query 1", "70"].iter().all(|part| text.says(part)), "{text}");
}

#[test]
fn a_finding_names_the_likely_slip() {
    for (mode, program, slip) in [
        ("stride-ignored", "occlusion::padded", "as if stride were 16"),
        ("availability-misplaced", "counters::statistics", "availability at word 1, expected at word 5"),
    ] {
        let text = Trace::capture(program, SOUND).run("replay").on(SOUND.with(mode)).expect(1);
        assert!(text.says(slip), "{text}");
    }
}

/// A shader's writes to mapped memory cannot be told from the host's, so the replay applies them and says so.
#[test]
fn a_dropped_shader_write_is_not_passed_in_silence() {
    let trace = Trace::capture("memory::shader_write", SOUND);
    let faulty = trace.run("replay").on(SOUND.with("dispatch-dropped")).outcome();
    assert!(faulty.status == 1 || faulty.says("uncertain"), "{faulty}");
}

#[test]
fn a_fault_on_both_sides_is_still_a_violation() {
    let faulty = SOUND.with("padding-zeroed");
    let trace = Trace::capture("occlusion::padded", faulty);
    assert_eq!(trace.replay(faulty).assert_fails("layout.outside")["side"], "both");
}

#[test]
fn diff_of_a_recorded_replay_finds_what_the_replay_found() {
    let trace = Trace::capture("occlusion::precise", SOUND);
    let second = trace.beside("second.vkq");
    for (driver, status) in [(SOUND, 0), (SOUND.with("draw-dropped"), 1)] {
        let replayed = Report::of(trace.run("replay").arg("--record").arg(&second).on(driver));
        let compared = Report::of(trace.run("diff").arg(&second));
        assert_eq!((replayed.outcome.status, compared.outcome.status), (status, status), "{replayed}{compared}");
        assert_eq!(replayed.json["counts"], compared.json["counts"]);
        assert_eq!(compared.count("mismatch"), 2 * status as u64, "{compared}");
    }
}
