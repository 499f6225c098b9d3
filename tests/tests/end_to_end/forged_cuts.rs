//! `minimize`, `export` and `bisect` on forged and damaged traces: a result or a message, and never a panic or a hang.

use trace_format::api::cmd;
use trace_format::container::forge::Record;
use trace_format::container::rewrite;
use trace_format::records::Ending;
use vkqtrace_tests::harness::{Driver, Forgery, Outcome, Run, Trace};

/// Runs a subcommand with little memory, and requires a result, or a message that is not about memory.
#[track_caller]
fn survives(run: Run) -> Outcome {
    let outcome = run.on(Driver::NULL).env("VKQTRACE_MEMORY_MIB", "512").outcome();
    let has_failed = ["panicked", "itself failed", "out of memory"].iter().any(|it| outcome.says(it));
    let is_silent =
        outcome.status > 1 && !outcome.says("vkqtrace: ") && !outcome.says("ERROR") && !outcome.says("skipped");
    assert!(outcome.status <= 4 && !has_failed && !is_silent, "{outcome}");
    outcome
}

/// Returns the outcomes of the export to C, the other export, the two kinds of cut, and the bisection.
fn run_all(trace: &Trace) -> [Outcome; 5] {
    let (source, small, null) = (trace.beside("repro.c"), trace.beside("small.vkq"), Driver::NULL.manifest());
    let outcomes = [
        trace.run("export").args(["--to", "c", "-o"]).arg(&source),
        trace.run("export").args(["--to", "perfetto", "-o"]).arg(trace.beside("timeline.json")),
        trace.run("minimize").args(["--frames", "0..", "-o"]).arg(&small),
        trace.run("minimize").args(["--readback", "0", "--time-limit", "1", "-o"]).arg(trace.beside("one.vkq")),
        trace.run("bisect").args(["--policy", "portable", "--driver"]).arg(&null).arg("--driver").arg(&null),
    ]
    .map(survives);
    if outcomes[0].status == 0 {
        Run::new("cc").arg("-fsyntax-only").arg(&source).expect(0);
    }
    if outcomes[2].status == 0 {
        Run::vkqtrace("dump").arg(&small).args(["--grep", "vkQueue"]).expect(0);
    }
    outcomes
}

/// Makes one change: to a few bytes, or to the order of the records.
fn change(records: &mut Vec<Record>, random: &mut fastrand::Rng) {
    let [at, other] = [(); 2].map(|()| random.usize(..records.len()));
    match random.u8(..8) {
        0 => drop(records.remove(at)),
        1 => records.insert(other, records[at].clone()),
        2 => records.swap(at, other),
        _ => {
            let (start, len) = (random.usize(..=records[at].body.len()), random.choice([1, 1, 4, 8]).unwrap());
            let byte = random.choice([0, 1, 2, 0x7f, 0xff, 0xff]).unwrap();
            records[at].body.iter_mut().skip(start).take(len).for_each(|old| *old = byte);
        }
    }
}

/// `VKQTEST_FORGERIES` sets how many are tried.
fn survives_changes(program: &str) {
    let rounds = std::env::var("VKQTEST_FORGERIES").map_or(3, |text| text.parse().unwrap());
    let sound = Forgery::of(program);
    let outcomes = run_all(&sound.finish());
    assert!(outcomes[..3].iter().all(|it| it.status == 0), "{outcomes:#?}");
    for seed in 0..rounds {
        let (mut forgery, mut random) = (sound.clone(), fastrand::Rng::with_seed(seed));
        (0..random.u8(1..4)).for_each(|_| change(&mut forgery.records, &mut random));
        run_all(&forgery.finish());
    }
}

/// Sets each number in turn to the largest that it can be.
fn survives_extremes(program: &str, numbers: &[(u16, &str)]) {
    let sound = Forgery::of(program);
    numbers.iter().for_each(|(id, path)| drop(run_all(&sound.clone().set(*id, path, u64::MAX).finish())));
}

cases! {
    extreme_queries: survives_extremes("occlusion::precise", &[
        (cmd::CreateQueryPool, "pCreateInfo.queryCount"),
        (cmd::CmdResetQueryPool, "queryCount"),
        (cmd::CmdBeginQuery, "query"),
        (cmd::GetQueryPoolResults, "firstQuery"),
        (cmd::GetQueryPoolResults, "stride"),
        (cmd::CmdCopyQueryPoolResults, "queryCount"),
        (cmd::CmdCopyQueryPoolResults, "dstOffset"),
        (cmd::CmdCopyQueryPoolResults, "stride"),
    ]);
    extreme_sizes: survives_extremes("drawing::update_template", &[
        (cmd::AllocateMemory, "pAllocateInfo.allocationSize"),
        (cmd::CreateBuffer, "pCreateInfo.size"),
        (cmd::BindBufferMemory, "memoryOffset"),
        (cmd::CmdDraw, "vertexCount"),
        (cmd::CreateDescriptorUpdateTemplate, "pCreateInfo.pDescriptorUpdateEntries.descriptorCount"),
        (cmd::CreateDescriptorUpdateTemplate, "pCreateInfo.pDescriptorUpdateEntries.offset"),
    ]);
    secondary: survives_changes("occlusion::secondary");
    multiview: survives_changes("multiview::occlusion");
    timestamps: survives_changes("counters::timestamps");
    update_template: survives_changes("drawing::update_template");
    conditional: survives_changes("drawing::conditional");
    timeline: survives_changes("waiting::timeline");
    linear_image: survives_changes("memory::linear_image");
    device_addresses: survives_changes("shading::device_addresses");
}

#[test]
fn a_call_on_a_device_that_was_never_made_is_named() {
    let trace = Forgery::of("occlusion::precise").set(cmd::GetQueryPoolResults, "device", 0x1234).finish();
    let [exported, _, _, minimized, bisected] = run_all(&trace);
    for outcome in [exported, minimized, bisected] {
        assert!(outcome.status == 2 && outcome.says(", vkGetQueryPoolResults"), "{outcome}");
    }
}

#[test]
fn slots_beyond_a_pool_are_kept_from_the_validation_layer() {
    let trace = Forgery::of("occlusion::precise").set(cmd::CmdResetQueryPool, "queryCount", 1000).finish();
    let [_, _, _, minimized, _] = run_all(&trace);
    assert!(minimized.status == 0 && minimized.says("validation layer did not check"), "{minimized}");
}

#[test]
fn a_trace_that_lacks_calls_is_used_as_far_as_it_goes_and_said_to() {
    let trace = Trace::capture("endings::bulky", Driver::LAVAPIPE25);
    let bytes = std::fs::read(&trace.path).unwrap();
    std::fs::write(&trace.path, &bytes[..bytes.len() / 4]).unwrap();
    let outcomes = run_all(&trace);
    assert!(outcomes.iter().all(|it| it.says("damaged")), "{outcomes:#?}");
    assert_eq!(outcomes.each_ref().map(|it| it.status), [0, 0, 0, 0, 3], "{outcomes:#?}");
}

#[test]
fn a_recording_that_stopped_early_is_no_complete_bisection() {
    let trace = Trace::capture("occlusion::precise", Driver::LAVAPIPE25);
    let (whole, stopped) = (trace_format::Trace::open(&trace.path).unwrap(), trace.beside("stopped.vkq"));
    rewrite(&whole, Ending::RecordingStopped, &stopped, |out| {
        let mut reader = whole.reader_with_writes();
        while let Some(event) = reader.next()? {
            out.event(&event)?;
        }
        Ok(())
    })
    .unwrap();
    let driver = Driver::LAVAPIPE25.manifest();
    let bisect = |path| Run::vkqtrace("bisect").arg(path).arg("--driver").arg(&driver).arg("--driver").arg(&driver);
    bisect(&trace.path).expect(0);
    assert!(bisect(&stopped).expect(3).says("the recording stopped"));
}
