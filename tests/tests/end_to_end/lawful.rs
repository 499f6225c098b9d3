//! No lawful difference of the test driver fails a replay, on either side, by get or by copy.

use vkqtrace_tests::harness::{Driver, Report, Trace};

use crate::printed::{recorded, seen};

const PLAIN: Driver = Driver::LAVAPIPE25;

/// `differs` says from a trace's available values that the difference is really there.
fn allowed(mode: &'static str, program: &str, differs: fn(&[u64]) -> bool) {
    for way in ["get", "copy"] {
        let program = format!("{program} {way}");
        let (plain, different) = (Trace::capture(&program, PLAIN), Trace::capture(&program, PLAIN.with(mode)));
        assert_eq!(recorded(&different), seen(&different.captured));
        let values: Vec<_> = recorded(&different).iter().map(|(_, values)| values[0].as_u64().unwrap()).collect();
        assert!(differs(&values), "the driver does not differ: {values:?}");
        plain.replay(PLAIN.with(mode)).assert_passes();
        different.replay(PLAIN).assert_passes();
        different.replay(PLAIN.with(mode)).assert_passes();
        Report::of(different.run("replay").args(["--policy", "portable"]).on(PLAIN)).assert_passes();
    }
}

const BIG: u64 = 1 << 33;
const FULL: u64 = u32::MAX as u64;

cases! {
    boolean_occlusion: allowed("boolean-occlusion", "occlusion::imprecise", |values| values == [1, 1, 0, 1, 1, 0]);
    occlusion_spread: allowed("views-spread", "multiview::occlusion", |values| values == [1024, 1024, 70, 70]);
    timestamps_spread: allowed("views-spread", "multiview::timestamps", |values| !values.contains(&0));
    occlusion_saturates: allowed("saturating", "occlusion::imprecise", |values| values[0] > BIG && values[3] == FULL);
    occlusion_wraps: allowed("wrapping", "occlusion::imprecise", |values| values[0] > BIG && values[3] == values[0] & FULL);
    timestamps_saturate: allowed("saturating", "counters::timestamps", |values| values[4..] == [FULL; 4]);
    timestamps_wrap: allowed("wrapping", "counters::timestamps", |values| values[0] > BIG && values[4] == values[0] & FULL);
    other_clock: allowed("other-clock", "counters::timestamps", |values| values[1] < values[0]);
    late: allowed("late", "waiting::racing", |values| values.len() == 5);
    late_partial: allowed("late", "waiting::partial", |values| values.len() == 5);
    late_polls: allowed("late", "waiting::polls", |values| values.len() == 5);
}

#[test]
fn any_availability_but_zero_is_a_match() {
    let different = PLAIN.with("large-availability");
    for (from, to) in [(PLAIN, different), (different, PLAIN)] {
        let report = Trace::capture("occlusion::layouts", from).replay(to);
        report.assert_passes();
        assert_eq!(report.count("tolerated"), 0, "{report}");
    }
}

#[test]
fn all_at_once() {
    let everything = PLAIN.with("large-availability,boolean-occlusion,views-spread,other-clock,late,card");
    for program in ["occlusion::layouts", "occlusion::imprecise", "multiview::occlusion", "counters::timestamps"] {
        Trace::capture(program, everything).replay(Driver::SWIFTSHADER).assert_passes();
        Trace::capture(program, Driver::SWIFTSHADER).replay(everything).assert_passes();
    }
}

#[test]
fn amounts_may_differ_between_devices_and_not_on_one() {
    for (program, rule) in [
        ("offered::structure_size_nv", "structure.size"),
        ("offered::micromap_sizes", "structure.size"),
        ("offered::encode_feedback", "encode.feedback"),
    ] {
        let trace = Trace::capture(program, PLAIN.with("more-query-types"));
        let elsewhere = trace.replay(PLAIN.with("more-query-types,larger-amounts,card"));
        elsewhere.assert_passes();
        assert_eq!(elsewhere.findings(rule).len(), trace.slots().len(), "{elsewhere}");
        trace.replay(PLAIN.with("more-query-types,larger-amounts")).assert_fails(rule);
    }
}

#[test]
fn elapsed_time_may_differ() {
    let trace = Trace::capture("offered::elapsed_time", PLAIN.with("more-query-types"));
    trace.replay(PLAIN.with("more-query-types,larger-amounts")).assert_passes();
}
