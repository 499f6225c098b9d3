//! Execution order, races, and the program's own misuse.

use proptest::prelude::*;

use super::*;
use crate::model::{Misuse, ModelError, Semaphore, State};

type Maker = fn() -> Program;

fn occlusion() -> Program {
    Program::new(Kind::Occlusion)
}

fn differing(program: Program) -> Program {
    program.get(0..1, WAIT, ok(&[5]), ok(&[6]))
}

fn misuses(program: Program) -> Vec<Misuse> {
    program.model().faults.iter().map(|fault| fault.misuse).collect()
}

fn timeline(value: u64) -> Vec<Semaphore> {
    vec![Semaphore { handle: 7, value, stages: Stage::ALL_COMMANDS }]
}

#[test]
fn misuse_is_not_the_drivers_fault() {
    let cases: [(Misuse, Maker); 10] = [
        (Misuse::NotReset, || differing(occlusion().finished(1).issue(0).submit().wait())),
        (Misuse::NotReset, || differing(occlusion().issue(0).submit().wait())),
        (Misuse::Uninitialized, || differing(occlusion())),
        (Misuse::EndlessWait, || differing(occlusion().finished(0))),
        (Misuse::NotBegun, || differing(occlusion().reset().end(0).submit().wait())),
        (Misuse::WrongType, || differing(occlusion().reset().stamp(0, Stage::NONE).submit().wait())),
        (Misuse::Active, || occlusion().reset().begin(0).copy(0..1, WIDE, ok(&[5]), ok(&[6]))),
        (Misuse::Range, || occlusion().finished(16).get(15..17, WAIT, ok(&[5, 5]), ok(&[6]))),
        (Misuse::Stride, || occlusion().finished(2).with(|it| it.stride = Some(8)).get_both(0..2, ASK, ok(&[5, 6, 1]))),
        (Misuse::Flags, || Program::new(Kind::Timestamp).finished(1).get_both(0..1, Flags::PARTIAL, ok(&[]))),
    ];
    for (misuse, program) in cases {
        assert_eq!(misuses(program()), [misuse]);
        let report = program().report();
        assert_eq!((report.exit_status(), report.counts.tolerated), (0, report.counts.total()), "{misuse:?}");
        assert!(report.findings[0].rule.name == "undefined" && report.findings[0].message.contains("vkqtrace lint"));
    }
    assert_eq!(misuses(occlusion().reset().record(Op::ViewMask(3)).issue(0).issue(1).submit()), [Misuse::ViewsOverlap]);
}

#[test]
fn lawful_use_is_compared() {
    let mismatch = ["mismatch occlusion.precise 0"];
    let programs: [Maker; 4] = [
        || occlusion().reset().issue(0).submit(),
        || occlusion().finished(1).host_reset().issue(0).submit(),
        || occlusion().finished(1).with(|it| it.stride = Some(0)),
        // The same command buffer again.
        || occlusion().finished(1).with(|it| it.buffer -= 1).submit().wait(),
    ];
    for program in programs {
        assert_eq!(misuses(differing(program())), []);
        assert_eq!(differing(program()).findings(), mismatch);
    }
}

#[test]
fn a_read_may_see_the_use_before_a_pending_reset() {
    let again = || occlusion().finished(1).get_both(0..1, WAIT, ok(&[5])).reset().issue(0).submit();
    assert_eq!(differing(again()).findings(), ["tolerated race.stale 0"]);
    assert_eq!(differing(again()).wait().get_both(0..1, WAIT, ok(&[6])).findings(), ["tolerated race.stale 0"]);
    assert_eq!(differing(again().wait()).findings(), ["mismatch occlusion.precise 0"]);
    let old_despite_the_wait = again().get(0..1, WAIT, ok(&[7]), ok(&[5]));
    assert_eq!(old_despite_the_wait.findings(), ["mismatch occlusion.precise 0"]);
    let neither_is_old = again().get(0..1, WAIT, ok(&[7]), ok(&[6]));
    assert_eq!(neither_is_old.findings(), ["mismatch occlusion.precise 0"]);
    assert_eq!(again().copy(0..1, WAIT, ok(&[5]), ok(&[6])).findings(), ["mismatch occlusion.precise 0"]);
}

#[test]
fn a_copy_without_wait_is_final_only_after_a_barrier() {
    let copy = |program: Program| program.copy(0..1, WIDE, ok(&[0]), ok(&[6]));
    assert_eq!(copy(occlusion().reset().issue(0)).findings(), ["tolerated race 0"]);
    assert_eq!(misuses(copy(occlusion().reset().barrier().issue(0))), [Misuse::UnorderedCopy]);
    assert_eq!(copy(occlusion().reset().issue(0).barrier()).findings(), ["mismatch occlusion.precise 0"]);
}

#[test]
fn seeing_a_result_is_synchronisation() {
    let seen = || occlusion().host_reset().issue(0).submit().get_both(0..1, WIDE, ok(&[5]));
    assert_eq!(seen().host_reset().get_both(0..1, ASK, ok(&[5, 1])).findings(), ["availability.unissued both 0"]);
    let unseen = occlusion().host_reset().issue(0).submit().host_reset();
    assert_eq!(unseen.get_both(0..1, ASK, ok(&[5, 1])).findings(), CLEAN);
    let overtaken = seen().copy(0..1, ASK, ok(&[U, 0]), ok(&[5, 1])).host_reset();
    assert_eq!(overtaken.findings(), ["tolerated undefined 0"]);
}

#[test]
fn another_threads_wait_counts_from_this_threads_next_call() {
    let waited = || {
        occlusion()
            .host_reset()
            .issue(0)
            .submit()
            .with(|it| it.builder.thread(1))
            .wait()
            .with(|it| it.builder.thread(0))
    };
    assert_eq!(waited().get_both(0..1, WIDE, not_ready(&[])).findings(), CLEAN);
    let later = waited().with(|it| it.builder.thread(0));
    assert_eq!(later.get_both(0..1, WIDE, not_ready(&[])).findings(), ["availability.finished both 0"]);
}

#[test]
fn a_batch_runs_when_its_timeline_is_signalled_not_when_it_is_submitted() {
    let program = occlusion().with(|it| it.builder.semaphore(7, Some(0)));
    let waiting = program.issue(0).submit_as(Submit { waits: timeline(1), signals: timeline(2), ..Submit::default() });
    let mut program =
        waiting.with(|it| it.queue += 1).reset().submit_as(Submit { signals: timeline(1), ..Submit::default() });
    for value in [1, 2] {
        program = program.with(|it| it.builder.saw_value(7, value).unwrap()).get_both(0..2, WIDE, not_ready(&[]));
    }
    let model = program.model();
    let states: Vec<Vec<State>> =
        model.reads.iter().map(|read| read.slots.iter().map(|it| it.state).collect()).collect();
    assert_eq!(states, [[State::Racing, State::Reset], [State::Finished, State::Reset]]);
    assert_eq!(model.faults, []);
}

#[test]
fn only_waits_that_nothing_answers_are_endless() {
    let endless = |program: Program| program.model().endless_waits().len();
    let copied = || occlusion().finished(1).copy(1..2, WAIT, ok(&[]), ok(&[]));
    assert_eq!(endless(occlusion().finished(1).get_both(0..2, WAIT, not_ready(&[5]))), 1);
    assert_eq!(endless(occlusion().finished(1).get_both(0..2, WIDE, not_ready(&[5]))), 0);
    assert_eq!(endless(copied().issue(1).submit()), 1, "the issue is behind the copy on its queue");
    assert_eq!(endless(copied().with(|it| it.queue += 1).issue(1).submit()), 0);
    let views = occlusion().reset().record(Op::ViewMask(3)).issue(0).record(Op::ViewMask(0));
    assert_eq!(endless(views.copy(0..2, WAIT, ok(&[5, 0]), ok(&[5, 0]))), 0);
}

#[test]
fn a_replay_is_not_held_to_a_wait_that_it_cannot_run() {
    let program = occlusion().reset().issue(0).copy(0..2, WAIT | ASK, ok(&[5, 1, U, 0]), ok(&[U, 0, U, 0]));
    assert_eq!(program.findings(), ["skipped missing 0", "tolerated undefined 1"]);
}

#[test]
fn wait_is_enough_unless_it_can_see_an_earlier_use() {
    let sufficient = |program: Program, flags| program.get_both(0..1, flags, ok(&[5])).model().sufficient_waits().len();
    assert_eq!(sufficient(occlusion().reset().issue(0).submit(), WAIT), 1);
    assert_eq!(sufficient(occlusion().reset().issue(0).submit(), WIDE), 0);
    assert_eq!(sufficient(occlusion().finished(1).reset().issue(0).submit(), WAIT), 0);
}

#[test]
fn huge_pools_and_endless_secondaries_are_refused() {
    let run = |count: u32, op: Op| {
        let mut builder = occlusion().builder;
        builder.pool(Pool { count, ..Pool::default() });
        builder.record(1, Command { call: 0, name: "vkCmd", op });
        builder.submit(1, 0, QUEUE, vec![Submit { command_buffers: vec![1], ..Submit::default() }], 0)
    };
    assert!(run(u32::MAX, Op::Reset { pool: 1, first: 0, count: 9 }).is_ok());
    assert!(matches!(
        run(u32::MAX, Op::Reset { pool: 1, first: 0, count: u32::MAX }),
        Err(ModelError::TooLarge { .. })
    ));
    assert!(matches!(run(1, Op::Execute(1)), Err(ModelError::TooLarge { .. })));
}

/// A device's slots, and the changes to them that it has yet to make.
type Simulated = ([Option<u64>; 4], std::collections::VecDeque<(usize, Option<u64>)>);

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    /// A device that runs each submission at some moment before its fence is seen is never blamed.
    #[test]
    fn a_correct_driver_passes_whenever_it_runs(steps in prop::collection::vec((0..6u8, 0..4u32, any::<[bool; 2]>()), 1..60)) {
        let mut program = occlusion().host_reset();
        let mut sides: [Simulated; 2] = Default::default();
        for (number, (step, query, hurry)) in (1..).zip(steps) {
            let slot = query as usize;
            let run = |side: &mut Simulated, count: usize| {
                side.1.drain(..count.min(side.1.len())).for_each(|(slot, value)| side.0[slot] = value);
            };
            sides.iter_mut().zip(hurry).for_each(|(side, hurry)| run(side, hurry.into()));
            program = match step {
                0 | 1 => {
                    sides.iter_mut().for_each(|side| side.1.extend([(slot, None), (slot, Some(number % 3))]));
                    program.record(Op::Reset { pool: 0, first: query, count: 1 }).issue(query).submit()
                }
                2 => {
                    sides.iter_mut().for_each(|side| side.1.push_back((slot, None)));
                    program.record(Op::Reset { pool: 0, first: query, count: 1 }).submit()
                }
                3 => {
                    sides.iter_mut().for_each(|side| run(side, usize::MAX));
                    program.wait()
                }
                _ => {
                    if sides[0].0[slot].is_some() {
                        run(&mut sides[1], usize::MAX);
                    }
                    let [captured, replayed] = [0, 1].map(|side| match sides[side].0[slot] {
                        Some(value) => ok(&[value, 1]),
                        None => not_ready(&[U, 0]),
                    });
                    program.get(query..query + 1, ASK, captured, replayed)
                }
            };
        }
        let report = program.report();
        prop_assert_eq!(report.exit_status(), 0, "{:?}", findings(&report));
    }

    /// Whatever the arguments and the bytes, every slot gets exactly one verdict.
    #[test]
    fn any_read_is_judged_without_panic(
        kind in prop::sample::select(vec![Kind::Occlusion, Kind::Statistics, Kind::Timestamp, Kind::Feedback, Kind::Status, Kind::Performance, Kind::PerformanceIntel, Kind::Encode]),
        (counter_bits, views, flags) in (0..16u32, 0..8u32, 0..32u32),
        (first, count, start) in (0..18u32, 0..5u32, 0..24u32),
        stride in prop_oneof![(0..12u64).prop_map(|words| words * 4), any::<u64>()],
        words in prop::collection::vec(prop::sample::select(vec![0, 1, u32::MAX, CANARY, CANARY]), 0..80),
    ) {
        let mut program = Program::on([device(), device()], Pool { kind, counter_bits, ..Pool::default() });
        program = program.reset().record(Op::ViewMask(views)).issue(0).issue(4).issue(15).submit().wait();
        let request = Request { first, count, stride, flags: Flags::from_raw(flags), room: None };
        program.builder.get(99, 0, 0, request).unwrap();
        let bytes = words.iter().flat_map(|word| word.to_le_bytes()).collect();
        let readback = Readback { call: 99, ordinal: 0, snapshot: Snapshot::Taken { result: (start & 1) as i32, first: start, bytes } };
        program.replayed.readbacks.push(readback.clone());
        program.builder.readback(readback);
        let model = program.builder.finish();
        let slots = crate::results::rows(&model).count() as u64;
        for report in [judge_replay(&model, &program.replayed, &program.options), judge_traces(&model, &model, &program.options)] {
            prop_assert!(slots == 0 || report.counts.total() == slots);
        }
    }
}
