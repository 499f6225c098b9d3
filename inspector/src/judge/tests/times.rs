//! Timestamps and elapsed time.

use super::*;

fn clock(bits: u32, period: f32) -> Device {
    let mut device = Device { timestamp_period: period, ..device() };
    device.queue_families[0].timestamp_bits = bits;
    device
}

fn stamps(device: Device) -> Program {
    Program::on([device.clone(), device], Pool { kind: Kind::Timestamp, ..Pool::default() })
}

const BACKWARDS: [&str; 1] = ["timestamp.order both 1"];

#[test]
fn timestamps_rise_or_wrap() {
    let pair = |bits: u32, flags: Flags, words: [u64; 2]| {
        stamps(clock(bits, 1.0)).finished(2).get_both(0..2, flags, ok(&words)).findings()
    };
    assert_eq!(pair(64, WAIT, [100, 100]), CLEAN);
    assert_eq!(pair(64, WAIT, [100, 99]), BACKWARDS);
    assert_eq!(pair(64, WAIT, [3 << 62, 5]), BACKWARDS);
    assert_eq!(pair(64, WAIT, [u64::MAX - 5, 5]), CLEAN);
    assert_eq!(pair(36, WAIT, [(1 << 36) - 5, 5]), CLEAN);
    assert_eq!(pair(36, WAIT, [(1 << 36) - 5, 0]), CLEAN);
    assert_eq!(pair(36, WAIT, [3 << 34, 0]), BACKWARDS);
    assert_eq!(pair(64, NONE, [3 << 30, 1 << 30]), CLEAN, "two seconds pass, and 32 bits wrap");
    assert_eq!(pair(64, NONE, [3 << 30, 0]), BACKWARDS);
    assert_eq!(pair(64, NONE, [u32::MAX.into(); 2]), CLEAN);
}

#[test]
fn only_ordered_timestamps_must_rise() {
    let falling = |program: Program| program.submit().get_both(0..2, WAIT, ok(&[100, 99])).findings();
    let first = |stage: Stage| stamps(device()).reset().stamp(0, stage);
    assert_eq!(falling(first(Stage::TOP_OF_PIPE).stamp(1, Stage::COMPUTE_SHADER)), BACKWARDS);
    assert_eq!(falling(first(Stage::BOTTOM_OF_PIPE).stamp(1, Stage::TOP_OF_PIPE)), CLEAN);
    assert_eq!(falling(first(Stage::BOTTOM_OF_PIPE).barrier().stamp(1, Stage::TOP_OF_PIPE)), BACKWARDS);
    assert_eq!(falling(stamps(device()).reset().issue(1).issue(0)), CLEAN, "execution order counts, not slot order");
    assert_eq!(falling(stamps(device()).finished(1).issue(1)), CLEAN);
    let calibrated = || stamps(Device { extensions: vec!["VK_KHR_calibrated_timestamps".into()], ..device() });
    assert_eq!(falling(calibrated().finished(1).issue(1)), BACKWARDS);
    let other_queue = |program: Program| program.with(|it| it.queue += 1).issue(1);
    assert_eq!(falling(other_queue(calibrated().finished(1))), BACKWARDS);
    assert_eq!(falling(other_queue(calibrated().host_reset().issue(0).submit())), CLEAN);
}

#[test]
fn timestamps_fit_their_valid_bits() {
    let one = |ticks: u64| stamps(clock(36, 1.0)).finished(1).get_both(0..1, WAIT, ok(&[ticks])).findings();
    assert_eq!(one((1 << 36) - 1), CLEAN);
    assert_eq!(one(1 << 36), ["timestamp.bits both 0"]);
}

#[test]
fn a_multiview_timestamp_fills_all_slots_or_the_first() {
    let program = || stamps(device()).reset().record(Op::ViewMask(0b111)).issue(0).issue(3).submit();
    let all = || ok(&[5, 6, 7, 8, 9, 10]);
    assert_eq!(program().get(0..6, WAIT, all(), ok(&[5, 0, 0, 8, 0, 0])).findings(), CLEAN);
    assert_eq!(
        program().get(0..6, WAIT, all(), ok(&[5, 6, 0, 8, 0, 0])).findings(),
        ["timestamp.multiview replayed 2"]
    );
}

#[test]
fn intervals_follow_each_period_and_are_judged_only_under_a_rule() {
    for kind in [Kind::Timestamp, Kind::Elapsed] {
        let run = |rules: &str| {
            let program = Program::on([clock(64, 2.0), clock(36, 10.0)], Pool { kind, ..Pool::default() });
            let program = program.rules(rules).finished(2);
            match kind {
                Kind::Timestamp => program.get(0..2, WAIT, ok(&[50, 150]), ok(&[(1 << 36) - 10, 30])).report(),
                _ => program.get(1..2, WAIT, ok(&[100]), ok(&[40])).report(),
            }
        };
        let report = run("");
        assert_eq!(findings(&report), CLEAN);
        assert_eq!(
            (report.time.intervals, report.intervals[0].captured_ns, report.intervals[0].replayed_ns),
            (1, 200.0, 400.0)
        );
        assert_eq!(findings(&run("[[rule]]\nmax-slowdown = 2")), CLEAN);
        assert_eq!(findings(&run("[[rule]]\nmax-slowdown = 1.9")), ["mismatch timestamp.slowdown 1"]);
        assert_eq!(findings(&run("[[rule]]\nmax-slowdown = 1.9\nmin-ns = 1000")), CLEAN);
    }
}
