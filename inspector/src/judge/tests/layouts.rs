//! Where the bytes went, availability and result codes.

use super::*;
use crate::model::{Assembly, Supplied};

fn occlusion(count: u32) -> Program {
    Program::new(Kind::Occlusion).finished(count)
}

fn slip(program: Program) -> String {
    let report = program.report();
    assert_eq!(report.exit_status(), 1);
    report.findings[0].slip.clone().expect("a slip")
}

#[test]
fn a_right_answer_matches_with_any_availability_and_padding() {
    let program = occlusion(2).with(|it| it.stride = Some(24));
    let report = program.get(0..2, ASK, ok(&[5, 1, U, 6, 1]), ok(&[5, 2, U, 6, 1 << 40])).report();
    assert_eq!((report.counts.matched, report.counts.total(), report.compared, report.exit_status()), (2, 2, 2, 0));
}

#[test]
fn bytes_outside_the_slots_name_the_side_and_the_nearest_slot() {
    let padded = || occlusion(2).with(|it| it.stride = Some(16));
    let good = || ok(&[5, U, 6]);
    assert_eq!(padded().get(0..2, WAIT, good(), ok(&[5, 0, 6])).findings(), ["layout.outside replayed 0"]);
    assert_eq!(padded().copy(0..2, WAIT, ok(&[5, U, 6, 0]), good()).findings(), ["layout.outside captured 1"]);
    let early = Answer { skew: -8, ..ok(&[0, 5, U, 6]) };
    assert_eq!(padded().get_both(0..2, WAIT, early).findings(), ["layout.outside both 0"]);
}

#[test]
fn a_read_of_no_slots_must_write_nothing() {
    assert_eq!(occlusion(1).get_both(0..0, WAIT, ok(&[])).report().counts.total(), 0);
    assert_eq!(occlusion(1).copy(0..0, WAIT, ok(&[]), ok(&[0])).findings(), ["layout.outside replayed 0"]);
}

#[test]
fn owed_words_must_be_written_whole() {
    let good = || ok(&[5, 1]);
    for bad in [[U, 1], [5, U], [U << 32 | 5, 1]] {
        assert_eq!(occlusion(1).get(0..1, ASK, good(), ok(&bad)).findings(), ["layout.unwritten replayed 0"]);
    }
    assert_eq!(occlusion(1).copy(0..1, WIDE, ok(&[U]), ok(&[5])).findings(), ["layout.unwritten captured 0"]);
}

#[test]
fn the_slip_is_named() {
    let padded = || occlusion(3).with(|it| it.stride = Some(16));
    let good = || ok(&[5, U, 6, U, 7]);
    assert_eq!(slip(padded().get(0..3, WAIT, good(), ok(&[5, 6, 7]))), "as if stride were 8");
    assert_eq!(slip(padded().get(0..3, WAIT, good(), ok(&[5, U, 6]))), "as if queryCount were 2");
    assert_eq!(slip(padded().copy(0..3, WAIT, good(), Answer { skew: -64, ..good() })), "as if dstOffset were 0");
    assert_eq!(
        slip(padded().get(0..3, WAIT, good(), Answer { skew: 8, ..good() })),
        "as if the results started 8 bytes late"
    );
    let halves = ok(&[U << 32 | 5, U, U << 32 | 6, U, U << 32 | 7]);
    assert_eq!(slip(padded().get(0..3, WAIT, good(), halves)), "as if 64_BIT were not set");
    assert_eq!(slip(occlusion(1).get(0..1, Flags::WAIT, ok(&[5]), ok(&[5, 0]))), "as if 64_BIT were set");
    let unissued = Program::statistics(0b111).finished(0).get(0..1, ASK, not_ready(&[U, 0]), not_ready(&[U, U, U, 0]));
    assert_eq!(slip(unissued), "availability at word 1, expected at word 3");
    let issued =
        |replayed: &[u64]| Program::statistics(0b111).finished(1).get(0..1, ASK, ok(&[6, 2, 6, 1]), ok(replayed));
    assert_eq!(slip(issued(&[6, 1, 6])), "availability at word 1, expected at word 3");
    assert_eq!(issued(&[6, 2, 7]).report().findings[0].slip, None);
}

#[test]
fn a_layout_finding_shows_the_words_side_by_side() {
    let report = occlusion(1).get(0..1, ASK, ok(&[5, 1]), ok(&[5, U, 1])).report();
    let wrong: Vec<_> = report.findings[0]
        .words
        .iter()
        .filter(|it| it.wrong)
        .map(|it| (it.offset, &*it.expected, &*it.actual))
        .collect();
    assert_eq!(wrong, [(8, "query 0 availability", "untouched"), (16, "untouched", "1")]);
}

#[test]
fn unavailable_is_a_violation_only_after_wait_or_a_fence() {
    let pending = || Program::new(Kind::Occlusion).host_reset().issue(0).submit();
    let unready = || not_ready(&[U, 0]);
    assert_eq!(pending().get_both(0..1, ASK, unready()).findings(), CLEAN);
    assert_eq!(pending().get_both(0..1, ASK | WAIT, unready()).findings(), ["availability.finished both 0"]);
    assert_eq!(pending().wait().get_both(0..1, ASK, unready()).findings(), ["availability.finished both 0"]);
    assert_eq!(pending().wait().get_both(0..1, WIDE, not_ready(&[])).findings(), ["availability.finished both 0"]);
    assert_eq!(
        pending().wait().copy(0..1, ASK, ok(&[U, 0]), ok(&[5, 1])).findings(),
        ["availability.finished captured 0"]
    );
    assert_eq!(pending().copy(0..1, ASK, ok(&[U, 0]), ok(&[5, 1])).findings(), ["tolerated race 0"]);
}

#[test]
fn the_replay_must_find_what_the_capture_found() {
    let pending = || Program::new(Kind::Occlusion).host_reset().issue(0).submit();
    assert_eq!(pending().get(0..1, WIDE, ok(&[5]), not_ready(&[])).findings(), ["availability.finished replayed 0"]);
    assert_eq!(pending().get(0..1, WIDE, not_ready(&[]), ok(&[5])).findings(), ["tolerated race 0"]);
    assert_eq!(pending().copy(0..1, ASK, ok(&[5, 1]), ok(&[U, 0])).findings(), ["skipped missing 0"]);
}

#[test]
fn a_reset_slot_must_be_unavailable_once_the_reset_has_run() {
    let resetting = || occlusion(1).reset().submit();
    assert_eq!(resetting().get_both(0..1, ASK, ok(&[5, 1])).findings(), CLEAN);
    assert_eq!(resetting().wait().get_both(0..1, ASK, ok(&[5, 1])).findings(), ["availability.unissued both 0"]);
    assert_eq!(resetting().copy(0..1, ASK, ok(&[U, 0]), ok(&[5, 1])).findings(), ["availability.unissued replayed 0"]);
    let born_reset = Program::on([device(), device()], Pool { created_reset: true, ..Pool::default() });
    assert_eq!(
        born_reset.get(0..1, ASK, ok(&[0, 1]), not_ready(&[U, 0])).findings(),
        ["availability.unissued captured 0"]
    );
}

#[test]
fn the_result_code_must_agree_with_the_slots() {
    assert_eq!(occlusion(1).get_both(0..2, ASK, not_ready(&[5, 1, U, 0])).findings(), CLEAN);
    assert_eq!(occlusion(1).get_both(0..2, ASK, ok(&[5, 1, U, 0])).findings(), ["result-code both 1"]);
    assert_eq!(occlusion(1).get_both(0..2, WIDE, ok(&[5, U])).findings(), ["result-code both 1"]);
    assert_eq!(occlusion(1).get_both(0..2, ASK | Flags::PARTIAL, ok(&[5, 1, 0, 0])).findings(), CLEAN);
    assert_eq!(occlusion(2).get_both(0..2, ASK, not_ready(&[5, 1, 6, 1])).findings(), ["result-code both 0"]);
    assert_eq!(occlusion(2).get_both(0..2, WIDE, not_ready(&[5, 6])).findings(), ["result-code both 0"]);
}

#[test]
fn values_of_an_unavailable_slot_are_tolerated() {
    for flags in [WIDE, ASK] {
        let words = |value: u64| ok(&[value, if flags == ASK { 0 } else { U }]);
        assert_eq!(occlusion(0).copy(0..1, flags, words(0), words(U)).findings(), ["tolerated unavailable.values 0"]);
        assert_eq!(occlusion(0).copy(0..1, flags, words(U), words(U)).findings(), CLEAN);
    }
}

#[test]
fn two_reads_of_one_use_must_agree() {
    let twice = |maintenance7: bool, wide: u64, narrow: u64| {
        let devices = [(); 2].map(|()| Device { maintenance7, ..device() });
        let program = Program::on(devices, Pool::default()).finished(1).get_both(0..1, WAIT, ok(&[wide]));
        program.copy(0..1, Flags::WAIT, ok(&[wide]), ok(&[narrow])).findings()
    };
    let (big, unstable) = ((1 << 32) + 7, ["unstable replayed 0"]);
    assert_eq!(twice(false, 5, 5), CLEAN);
    assert_eq!(twice(false, 5, 6), unstable);
    assert_eq!(twice(false, big, 7), CLEAN);
    assert_eq!(twice(false, big, u32::MAX.into()), CLEAN);
    assert_eq!(twice(true, big, u32::MAX.into()), unstable);
    assert_eq!(twice(false, 5, u32::MAX.into()), unstable);
    let reissued = occlusion(1).get_both(0..1, WAIT, ok(&[5])).finished(1).get_both(0..1, WAIT, ok(&[6]));
    assert_eq!(reissued.findings(), CLEAN);
}

#[test]
fn a_partial_value_cannot_pass_the_final_one() {
    let partial = |value: u64| {
        let pending = Program::new(Kind::Occlusion).host_reset().issue(0).submit();
        pending.get_both(0..1, ASK | Flags::PARTIAL, not_ready(&[value, 0])).get_both(0..1, WAIT, ok(&[5])).findings()
    };
    assert_eq!(partial(5), CLEAN);
    assert_eq!(partial(6), ["partial both 0"]);
}

#[test]
fn feedback_cannot_write_more_than_it_needs() {
    let feedback = |words: &[u64]| Program::new(Kind::Feedback).finished(1).get_both(0..1, WAIT, ok(words)).findings();
    assert_eq!(feedback(&[2, 3]), CLEAN);
    assert_eq!(feedback(&[3, 2]), ["feedback.order both 0"]);
}

#[test]
fn input_assembly_counts_at_least_the_direct_draws() {
    let assembly = Assembly { topology: Some(vk::PrimitiveTopology::TRIANGLE_LIST), ..Assembly::default() };
    let draws = || Op::Draws(Supplied::draw(assembly, false, 6, 1));
    let counted = |conditional: bool, words: &[u64]| {
        let secondary = Program::statistics(0b11).record(draws()).with(|it| it.buffer += 1);
        let inside = secondary.reset().record(draws()).begin(0).record(draws()).record(Op::Conditional(conditional));
        inside.record(Op::Execute(100)).end(0).submit().get_both(0..1, WAIT, ok(words)).findings()
    };
    assert_eq!(counted(false, &[12, 4]), CLEAN);
    assert_eq!(counted(false, &[11, 4]), ["statistics.floor both 0"]);
    assert_eq!(counted(false, &[12, 3]), ["statistics.floor both 0"]);
    assert_eq!(counted(true, &[6, 2]), CLEAN);
}
