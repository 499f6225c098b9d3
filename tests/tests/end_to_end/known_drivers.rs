//! What the real drivers are known to do, right and wrong, with small valid programs.

use vkqtrace_tests::harness::{Driver, Run, Trace};

use crate::printed::surprises;

#[test]
fn mesa_22_leaves_the_second_multiview_slot_unavailable() {
    let (faulty, sound) = (Driver::LAVAPIPE22, Driver::SWIFTSHADER);
    assert_eq!(surprises(&Run::program("multiview::occlusion get").on(faulty).expect(0)).len(), 2);
    for (from, to, side) in [(faulty, sound, "captured"), (sound, faulty, "replayed"), (faulty, faulty, "both")] {
        let trace = Trace::capture("multiview::occlusion get", from);
        let report = trace.replay(to);
        let finding = report.assert_fails("availability.finished");
        assert!(finding["verdict"] == "violation" && finding["side"] == side, "{report}");
    }
}

#[test]
fn lavapipe_misplaces_the_availability_of_unissued_statistics() {
    let sound = Driver::LAVAPIPE25.with("");
    for faulty in [Driver::LAVAPIPE22, Driver::LAVAPIPE25] {
        Run::program("counters::unissued_statistics").on(faulty).validated().expect(0).assert_valid();
        for (from, to, side) in [(faulty, sound, "captured"), (sound, faulty, "replayed")] {
            let trace = Trace::capture("counters::unissued_statistics get", from);
            let report = trace.replay(to);
            let finding = report.assert_fails("layout.unwritten");
            assert!(finding["verdict"] == "violation" && finding["side"] == side, "{report}");
        }
    }
    Trace::capture("counters::unissued_statistics", sound).replay(sound).assert_passes();
}

#[test]
fn mesa_22_counts_more_fragments_with_each_get() {
    let trace = Trace::capture("counters::statistics_layouts get", Driver::LAVAPIPE25);
    let report = trace.replay(Driver::LAVAPIPE22);
    let finding = report.assert_fails("unstable");
    assert!(finding["side"] == "replayed" && finding["message"].to_string().contains("fragment"), "{report}");
}

#[test]
fn availability_2_matches_availability_1() {
    let trace = Trace::capture("occlusion::precise", Driver::SWIFTSHADER);
    let report = trace.replay(Driver::LAVAPIPE22);
    report.assert_passes();
    assert_eq!((report.count("match"), report.count("tolerated")), (10, 0), "{report}");
}

#[test]
fn zeroed_values_of_an_unavailable_slot_are_tolerated() {
    let trace = Trace::capture("occlusion::gaps copy", Driver::SWIFTSHADER);
    let report = trace.replay(Driver::LAVAPIPE25);
    report.assert_passes();
    assert_eq!((report.count("match"), report.count("tolerated")), (2, 2), "{report}");
}

#[test]
fn a_missing_query_type_only_skips_its_results() {
    let trace = Trace::capture("counters::statistics", Driver::LAVAPIPE25);
    let report = trace.replay(Driver::SWIFTSHADER);
    report.assert_ends(3, "incomplete");
    assert_eq!((report.count("skipped"), report.count("match")), (6, 0), "{report}");
}

#[test]
fn a_driver_that_runs_nothing_does_not_pass() {
    let trace = Trace::capture("occlusion::precise", Driver::LAVAPIPE25);
    trace.replay(Driver::NULL).assert_ends(1, "fail");
}
