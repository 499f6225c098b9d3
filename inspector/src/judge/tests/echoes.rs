//! Passing over slots that repeat an earlier read, and over the layout of whole buffers, changes no report.

use super::*;

/// A program that reads its pool again and again. `noise` is the chance, in thousandths, that a driver gives a
/// query another value, and a tenth of that is its chance of a wrong word in a read.
fn random_program(seed: u64, noise: u32) -> Program {
    let mut random = fastrand::Rng::with_seed(seed);
    let kind = random.choice([Kind::Occlusion, Kind::Timestamp]).unwrap();
    let (mut program, mut clock) = (Program::new(kind).finished(16), 16);
    // Words from slot to slot, where that leaves padding.
    let padded = random.bool().then_some(3);
    program.stride = padded.map(|words| 8 * words as u64);
    let mut values: [Vec<u64>; 2] = [(); 2].map(|()| (1..=16).collect());
    for _ in 0..12 {
        if random.bool() {
            let query = random.u32(..16);
            program = program.record(Op::Reset { pool: 0, first: query, count: 1 }).issue(query).submit();
            program = if random.u8(..4) > 0 { program.wait() } else { program };
            clock += 10;
            values.iter_mut().for_each(|side| side[query as usize] = clock + u64::from(random.u32(..1000) < noise));
        }
        let flags = random.choice([WAIT, WAIT, ASK]).unwrap();
        let [captured, replayed] = [0, 1].map(|side| {
            let slot = |value: &u64| [*value, if flags == ASK { 1 } else { U }, U];
            let words = padded.unwrap_or(1 + usize::from(flags == ASK));
            let words = values[side].iter().flat_map(|value| slot(value).into_iter().take(words));
            let spoil = |word| if random.u32(..100_000) < noise { random.choice([0, 7, U]).unwrap() } else { word };
            ok(&words.map(spoil).collect::<Vec<_>>())
        });
        program = match random.bool() {
            true => program.get(0..16, flags, captured, replayed),
            false => program.copy(0..16, flags, captured, replayed),
        };
    }
    program
}

#[test]
fn a_report_is_the_same_with_and_without_short_cuts() {
    let (mut echoes, mut whole, mut verdicts) = (0, 0, std::collections::BTreeSet::new());
    for seed in 0..450 {
        let Program { builder, replayed, options, .. } = random_program(seed, [0, 200, 900][seed as usize % 3]);
        let model = builder.finish();
        let quick = Captured::new(&model);
        echoes += quick.0.all().count() - (0..model.reads.len()).flat_map(|read| quick.0.distinct_in(read)).count();
        whole += (0..model.reads.len()).filter(|read| quick.0.is_whole(*read)).count();
        let plain = Captured(own_side_with(&model, Default::default()));
        let [quick, plain] = [quick, plain].map(|captured| captured.judge(&replayed, &options));
        assert_eq!(
            (quick.compared, serde_json::json!(quick)),
            (plain.compared, serde_json::json!(plain)),
            "seed {seed}"
        );
        verdicts.extend(quick.findings.iter().map(|finding| finding.verdict));
    }
    assert!(echoes > 10_000 && whole > 1_000, "{echoes} echoes, {whole} whole buffers");
    assert!(verdicts.contains(&Verdict::Mismatch) && verdicts.contains(&Verdict::Violation));
}
