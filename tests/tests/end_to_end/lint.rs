//! `lint` on programs that misuse queries, beside the Khronos validation layer, and on programs that do not.

use std::collections::BTreeSet;

use serde_json::Value;
use vkqtrace_tests::harness::{Driver, Run, Trace, built};

/// What an older validation layer calls a mistake, and the ends of the VUIDs that it has now.
const RENAMED: &[(&str, &[&str])] = &[
    ("UNASSIGNED-CoreValidation-DrawState-QueryNotReset", &["00807", "00830"]),
    ("UNASSIGNED-CoreValidation-DrawState-InvalidQuery", &["08752"]),
    ("VUID-vkCmdResetQueryPool-firstQuery-00797", &["09437"]),
    ("VUID-vkGetQueryPoolResults-firstQuery-00816", &["09437"]),
    ("VUID-vkGetQueryPoolResults-queryType-00818", &["09439"]),
];

/// Whether the validation layer sees a mistake.
#[derive(PartialEq)]
enum Layer {
    Sees,
    /// Not in Debian 12's version. Whatever a newer one says must still be among lint's findings.
    MayMiss,
}
use Layer::{MayMiss, Sees};

fn findings(trace: &Trace) -> Vec<Value> {
    let outcome = trace.run("lint").arg("--json").outcome();
    let findings = outcome.json_lines();
    assert_eq!(outcome.status, i32::from(findings.iter().any(|it| it["severity"] == "error")), "{outcome}");
    findings
}

fn check_on(driver: Driver, name: &str, rules: &[&str], layer: Layer) {
    let program = Run::new(built("vkq-mistakes")).arg(name).on(driver);
    let trace = Trace::of(program.clone(), 0);
    let findings = findings(&trace);
    let found: BTreeSet<_> = findings.iter().map(|it| it["rule"].as_str().unwrap()).collect();
    assert_eq!(found, rules.iter().copied().collect(), "{findings:?}");
    let calls = trace.run("dump").arg("--json").expect(0).json_lines();
    assert!(findings.iter().all(|it| calls[it["call"].as_u64().unwrap() as usize]["command"] == it["command"]));

    let validated = program.validated().expect(0);
    let said = validated.stdout.split("Validation Error: [ ").skip(1).filter_map(|rest| rest.split(' ').next());
    let said: BTreeSet<_> = said.collect();
    let ours: BTreeSet<_> = findings.iter().filter_map(|it| it["vuid"].as_str()).collect();
    let same = |theirs: &str, ours: &str| {
        theirs == ours || RENAMED.iter().any(|(old, now)| *old == theirs && now.iter().any(|end| ours.ends_with(end)))
    };
    assert!(said.iter().all(|theirs| ours.iter().any(|ours| same(theirs, ours))), "lint has {ours:?}: {validated}");
    if layer == Sees {
        assert!(!ours.is_empty(), "{findings:?}");
        assert!(ours.iter().all(|ours| said.iter().any(|theirs| same(theirs, ours))), "lint has {ours:?}: {validated}");
    }
}

macro_rules! mistakes {
    ($driver:ident: $($name:ident $layer:ident $($rule:literal)*;)*) => {
        cases! { $($name: check_on(Driver::$driver, stringify!($name), &[$($rule),*], $layer);)* }
    };
}

mistakes! { NULL:
    never_reset Sees "slot.not-reset";
    reused Sees "slot.not-reset";
    timestamp_reused Sees "slot.not-reset";
    resubmitted Sees "slot.not-reset";
    uninitialized MayMiss "slot.uninitialized";
    reset_while_active MayMiss "slot.active";
    copy_while_active MayMiss "slot.active";
    host_reset_too_soon MayMiss "slot.in-use";
    timestamp_past_the_end Sees "slot.range";
    reset_past_the_end Sees "slot.range";
    copy_waits_for_ever Sees "wait.endless";
    get_waits_for_ever MayMiss "wait.endless";
    stale MayMiss "read.stale";
    copy_races MayMiss "copy.unordered";
    no_barrier MayMiss "copy.no-barrier";
    wrong_usage Sees "copy.destination";
    stride_of_one_counter MayMiss "result.stride";
    no_room_for_availability MayMiss "result.stride";
    misaligned_stride Sees "result.alignment";
    misaligned_offset Sees "result.alignment";
    small_array Sees "result.room";
    small_buffer MayMiss "result.room";
    partial_timestamp Sees "result.flags";
    timestamp_in_occlusion_pool Sees "query.type";
    begin_in_timestamp_pool Sees "query.type";
    precise_statistics Sees "query.flags";
    nested Sees "query.nested";
    not_begun Sees "query.not-begun";
    not_ended Sees "query.not-ended";
    not_inherited Sees "secondary.active";
    empty_pool Sees "pool.description";
    one_slot_any_stride MayMiss;
    count_of_0 MayMiss;
}

// The null driver has no valid multiview pass and no wide clock, and these do a real driver no harm.
mistakes! { LAVAPIPE25:
    views_past_the_end MayMiss "multiview.range";
    views_overlap Sees "multiview.overlap";
    leaves_pass MayMiss "query.subpass";
    reset_in_pass Sees "command.scope";
    narrow_timestamp MayMiss "timestamp.32-bit";
}

#[test]
fn valid_programs_have_no_errors() {
    let programs = "occlusion::precise occlusion::layouts occlusion::gaps occlusion::overwritten_copy \
        occlusion::secondary occlusion::resubmit occlusion::simultaneous counters::statistics_layouts \
        counters::unissued_statistics counters::timestamps counters::streams counters::primitives_generated \
        drawing::conditional waiting::timeline waiting::polls waiting::racing waiting::partial multiview::occlusion \
        multiview::timestamps geometry::mesh rays::sizes";
    for program in programs.split_whitespace() {
        let findings = findings(&Trace::capture(program, Driver::LAVAPIPE25));
        assert!(findings.iter().all(|finding| finding["severity"] == "warning"), "{program}: {findings:?}");
    }
}

#[test]
fn text_says_what_was_checked() {
    let clean = Trace::capture("multiview::occlusion", Driver::LAVAPIPE25).run("lint").expect(0);
    assert!(clean.stdout.starts_with("0 errors and 0 warnings in "), "{clean}");
    let trace = Trace::of(Run::new(built("vkq-mistakes")).arg("reused").on(Driver::NULL), 0);
    let faulty = trace.run("lint").expect(1);
    let parts = ["slot.not-reset", "VUID-vkCmdBeginQuery-None-00807", "QueryPool#1", "fix: reset", "1 error and"];
    assert!(parts.iter().all(|part| faulty.says(part)), "{faulty}");
}

#[test]
fn a_result_that_misuse_leaves_undefined_points_to_its_lint_finding() {
    let trace = Trace::of(Run::new(built("vkq-mistakes")).arg("stride_of_one_counter").on(Driver::LAVAPIPE25), 0);
    let [lint] = &findings(&trace)[..] else { panic!("one finding") };
    let report = trace.run("diff").arg(&trace.path).arg("--json").outcome().json();
    let finding = &report["findings"][0];
    assert_eq!(finding["verdict"], "tolerated", "{report}");
    let pointer = format!("{}, on call {}", lint["rule"].as_str().unwrap(), lint["call"]);
    assert!(finding["message"].as_str().unwrap().contains(&pointer), "{report}");
}
