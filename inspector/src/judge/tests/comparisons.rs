//! Captured against replayed, under each policy.

use trace_format::records::Counter;

use super::*;
use crate::layout::Number;
use crate::model::{Assembly, Performance, Supplied};

/// The findings on one value under the strict and the portable policy.
fn both_policies(program: impl Fn() -> Program, captured: u64, replayed: u64) -> [Vec<String>; 2] {
    [Policy::Strict, Policy::Portable].map(|policy| {
        let program = program().policy(policy);
        let words = |value: u64| ok(&vec![value; program.pool.shape().values() as usize]);
        let (captured, replayed) = (words(captured), words(replayed));
        program.get(0..1, WAIT, captured, replayed).findings()
    })
}

#[test]
fn each_result_is_held_to_its_rule() {
    let of = |kind: Kind, counter_bits: u32| Pool { kind, counter_bits, ..Pool::default() };
    let statistic = |bit: u32| of(Kind::Statistics, 1 << bit);
    let size = Kind::Size(vk::QueryType::MICROMAP_COMPACTED_SIZE_EXT);
    // 1000 against 1030, 1031 and 0, under each policy: `t` is tolerated and `m` a mismatch.
    for (pool, rule, verdicts) in [
        (of(Kind::Occlusion, 0), "occlusion.precise", ["mmm", "tmm"]),
        (statistic(0), "statistics.input-assembly", ["mmm", "tmm"]),
        (statistic(1), "statistics.input-assembly", ["mmm", "tmm"]),
        (statistic(2), "statistics.vertex", ["tmm", "ttm"]),
        (statistic(3), "statistics.other", ["mmm", "ttm"]),
        (statistic(5), "statistics.clipping", ["mmm", "ttt"]),
        (statistic(6), "statistics.clipping", ["mmm", "ttt"]),
        (statistic(7), "statistics.fragment", ["tmm", "ttt"]),
        (statistic(10), "statistics.compute", ["mmm", "mmm"]),
        (statistic(12), "statistics.other", ["mmm", "ttm"]),
        (of(Kind::Feedback, 0), "feedback.count", ["mmm", "mmm"]),
        (of(Kind::Primitives, 0), "primitives.generated", ["mmm", "mmm"]),
        (of(Kind::MeshPrimitives, 0), "primitives.mesh", ["mmm", "mmm"]),
        (of(size, 0), "structure.size", ["mmm", "ttm"]),
        (of(Kind::Pointers, 0), "structure.pointers", ["mmm", "mmm"]),
        (of(Kind::Encode, 0b10), "encode.feedback", ["mmm", "ttt"]),
        (of(Kind::PerformanceIntel, 0), "performance", ["ttt", "ttt"]),
    ] {
        let program = || Program::on([device(), device()], pool.clone()).finished(1);
        assert_eq!(both_policies(program, 1000, 1000), [CLEAN; 2], "{rule}");
        for (index, replayed) in [1030, 1031, 0].into_iter().enumerate() {
            let word = |letters: &str| if letters.as_bytes()[index] == b't' { "tolerated" } else { "mismatch" };
            let expected = verdicts.map(|letters| [format!("{} {rule} 0", word(letters))]);
            assert_eq!(both_policies(program, 1000, replayed), expected, "1000 against {replayed}");
        }
    }
    assert_eq!(both_policies(|| Program::new(size).finished(1), 0, 0)[1], ["mismatch structure.size 0"]);
}

#[test]
fn imprecise_occlusion_is_a_boolean() {
    let begin = Op::Begin { pool: 0, query: 0, precise: false, stream: 0 };
    let program = || Program::new(Kind::Occlusion).reset().record(begin.clone()).end(0).submit();
    assert_eq!(both_policies(program, 1000, 1), [["tolerated occlusion.boolean 0"]; 2]);
    assert_eq!(both_policies(program, 0, 1), [["mismatch occlusion.boolean 0"]; 2]);
}

#[test]
fn the_policy_follows_the_driver_build() {
    let policy = |replayed: Device| Program::on([device(), replayed], Pool::default()).report().policy;
    assert_eq!(policy(device()), Policy::Strict);
    assert_eq!(policy(Device { build: [1; 16], ..device() }), Policy::Portable);
}

#[test]
fn incomplete_primitives_explain_only_so_much() {
    let assembly = Assembly { topology: Some(vk::PrimitiveTopology::TRIANGLE_LIST), ..Assembly::default() };
    let draw = Op::Draws(Supplied::draw(assembly, false, 8, 1));
    let program = || Program::statistics(1).reset().begin(0).record(draw.clone()).end(0).submit();
    assert_eq!(both_policies(program, 6, 8)[1], ["tolerated statistics.input-assembly 0"]);
    assert_eq!(both_policies(program, 6, 9)[1], ["mismatch statistics.input-assembly 0"]);
}

#[test]
fn the_worst_counter_gives_the_verdict_and_is_named() {
    let program = Program::statistics(1 << 7 | 1 << 10).finished(1).policy(Policy::Portable);
    let report = program.get(0..1, WAIT, ok(&[10, 64]), ok(&[20, 32])).report();
    assert_eq!(findings(&report), ["mismatch statistics.compute 0"]);
    assert!(report.findings[0].message.starts_with("compute_shader_invocations 64 became 32, -50.0 %"));
    assert_eq!(report.findings[0].differences[0].ratio, Some(2.0));
}

#[test]
fn a_saturated_result_may_have_wrapped_on_the_other_side() {
    let program = || Program::new(Kind::Occlusion).finished(1);
    let full = || ok(&[u32::MAX.into()]);
    assert_eq!(program().get(0..1, NONE, ok(&[7]), full()).findings(), ["tolerated overflow 0"]);
    let known_in_full = program().get(0..1, NONE, ok(&[7]), full()).get(0..1, WIDE, ok(&[7]), ok(&[1 << 33]));
    assert_eq!(known_in_full.findings(), ["mismatch occlusion.precise 0"; 2]);
}

#[test]
fn multiview_slots_are_summed() {
    let program = || Program::new(Kind::Occlusion).reset().record(Op::ViewMask(0b101)).issue(0).submit();
    let sums = |replayed: Answer| program().get(0..2, WAIT, ok(&[10, 0]), replayed).report();
    assert_eq!(sums(ok(&[10, 0])).counts.matched, 2);
    assert_eq!(findings(&sums(ok(&[5, 5]))), ["tolerated multiview.spread 0"]);
    assert_eq!(findings(&sums(ok(&[5, 0]))), ["mismatch occlusion.precise 0"]);
    assert_eq!(findings(&sums(not_ready(&[10]))), ["availability.finished replayed 1"]);
    assert_eq!(sums(not_ready(&[10])).counts.violation, 2);
    let first = || program().get(0..1, WAIT, ok(&[10]), ok(&[5]));
    assert_eq!(first().findings(), ["tolerated multiview.spread 0"]);
    assert_eq!(first().get_both(1..2, WAIT, ok(&[0])).report().counts.mismatch, 2);
}

#[test]
fn a_status_is_signed_and_a_failure_leaves_the_values_undefined() {
    let encode = |captured: &[u64], replayed: &[u64]| {
        let pool = Pool { kind: Kind::Encode, counter_bits: 0b10, ..Pool::default() };
        let program = Program::on([device(), device()], pool).finished(1);
        program.get(0..1, Flags::WITH_STATUS_KHR, ok(captured), ok(replayed)).findings()
    };
    let error = u64::from(u32::MAX);
    assert_eq!(encode(&[9, 1], &[9, 1]), CLEAN);
    assert_eq!(encode(&[9, 1], &[9, 2]), ["tolerated status 0"]);
    assert_eq!(encode(&[9, 1], &[9, error]), ["mismatch status 0"]);
    assert_eq!(encode(&[9, error], &[U, error]), CLEAN);
    let status_only = Program::new(Kind::Status).finished(1);
    assert_eq!(status_only.get(0..1, Flags::WITH_STATUS_KHR, ok(&[1]), ok(&[error])).findings(), ["mismatch status 0"]);
}

/// A program whose pool has counters 0 and 1: a signed count and a floating-point time at capture.
fn performance(replayed_uuids: [u8; 2], passes: u32) -> Program {
    let with = |uuids: [u8; 2]| {
        let counter = |uuid: u8| match uuid {
            1 => Counter { uuid: [1; 16], name: "balance".into(), unit: 0, storage: 0 },
            _ => Counter { uuid: [uuid; 16], name: "busy".into(), unit: 2, storage: 5 },
        };
        let mut device = device();
        device.queue_families[0].counters = uuids.map(counter).to_vec();
        device
    };
    let performance = Some(Performance { family: 0, indices: vec![0, 1], passes });
    Program::on([with([1, 2]), with(replayed_uuids)], Pool { kind: Kind::Performance, performance, ..Pool::default() })
}

#[test]
fn performance_counters_pair_by_uuid_and_decode_by_storage() {
    let captured = || ok(&[U << 32 | u64::from(-4i32 as u32), 1.5f64.to_bits()]);
    let swapped = |busy: f64| ok(&[busy.to_bits(), -4i64 as u64]);
    let program = || performance([2, 1], 1).finished(1);
    assert_eq!(program().get(0..1, NONE, captured(), swapped(1.5)).findings(), CLEAN);
    let report = program().get(0..1, NONE, captured(), swapped(3.0)).report();
    assert_eq!(findings(&report), ["tolerated performance 0"]);
    assert_eq!(report.findings[0].captured, [Number::Signed(-4), Number::Float(1.5)]);
    assert!(report.findings[0].message.starts_with("busy 1.5 ns became 3 ns, +100.0 % (ratio 2.000)"));
    let held = program().rules("[[rule]]\ncounter = 'busy'\nmargin = 50");
    assert_eq!(held.get(0..1, NONE, captured(), swapped(3.0)).findings(), ["mismatch performance 0"]);
    assert_eq!(performance([3, 4], 1).finished(1).get_both(0..1, NONE, captured()).findings(), ["skipped missing 0"]);
}

#[test]
fn a_performance_query_needs_each_of_its_passes() {
    let first_pass = || performance([1, 2], 2).finished(1);
    assert_eq!(first_pass().get_both(0..1, NONE, not_ready(&[])).findings(), ["tolerated undefined 0"]);
    let both = || first_pass().issue(0).submit_as(Submit { pass: 1, ..Submit::default() }).wait();
    assert_eq!(both().get_both(0..1, NONE, ok(&[1, 2])).findings(), CLEAN);
    assert_eq!(both().get_both(0..1, NONE, not_ready(&[])).findings(), ["availability.finished both 0"]);
}
