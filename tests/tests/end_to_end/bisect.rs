//! `bisect` names the draw that a driver gets wrong, and no other; `diff` says where two traces' calls part.

use serde_json::{Value, json};
use vkqtrace_tests::harness::{Driver, Report, Run, Trace};

use crate::round_trip::CARD;

const GOOD: Driver = Driver::LAVAPIPE25;
const SHORT: Driver = GOOD.with("one-draw-short");

/// Only the second driver may be the test driver.
fn bisect(trace: &Trace, first: Driver, second: Driver) -> Run {
    trace.run("bisect").arg("--driver").arg(first.manifest()).arg("--driver").arg(second.manifest()).on(second)
}

/// The answer of a run that the validation layer accepts.
#[track_caller]
fn answer(trace: &Trace, first: Driver, second: Driver, status: i32) -> Value {
    let outcome = bisect(trace, first, second).args(["--validate", "--json"]).expect(status);
    outcome.assert_valid();
    outcome.json()
}

/// The numbers of the calls that match a pattern.
fn calls(trace: &Trace, pattern: &str) -> Vec<Value> {
    let lines = trace.run("dump").args(["--json", "--grep", pattern]).expect(0).json_lines();
    lines.iter().map(|line| line["call"].clone()).collect()
}

fn marked(trace: &Trace) -> Value {
    calls(trace, "firstInstance: 2718").remove(0)
}

#[test]
fn one_draw_among_thousands_is_named_inside_the_programs_own_query() {
    let trace = Trace::capture("probed::thousands", GOOD);
    let found = answer(&trace, GOOD, SHORT, 1);
    assert_eq!(found["counts"], json!({"match": 3999, "tolerated": 0, "mismatch": 1, "skipped": 0}));
    let first = &found["first"];
    assert_eq!((&first["call"], &first["command"]), (&marked(&trace), &json!("vkCmdDraw")));
    assert_eq!((&first["counter"], &first["values"]), (&json!("samples_passed"), &json!([140, 70])));
    assert_eq!([&first["pipeline"], &first["pass"], &first["label"]], ["Pipeline#1", "RenderPass#1", "scene / floor"]);

    let text = bisect(&trace, GOOD, SHORT).expect(1);
    assert!(text.says(&format!("call {}, vkCmdDraw", first["call"])), "{text}");
    assert!(text.says(r#"Pipeline#1 "tiles\u{1b}[2J""#) && !text.says("\x1b"), "{text}");
}

#[test]
fn samples_are_enough_where_a_driver_has_no_statistics() {
    let trace = Trace::capture("probed::thousands", Driver::SWIFTSHADER);
    let found = answer(&trace, GOOD, Driver::SWIFTSHADER.with("one-draw-short,views-spread"), 1);
    assert_eq!((&found["first"]["call"], &found["counts"]["mismatch"]), (&marked(&trace), &json!(1)));
    assert!(found["notes"].to_string().contains("no pipeline statistics"), "{found}");
}

#[test]
fn each_submission_of_a_command_buffer_is_counted_apart() {
    let trace = Trace::capture("probed::later_run", GOOD);
    let found = answer(&trace, Driver::SWIFTSHADER, SHORT, 1);
    assert_eq!(found["counts"], json!({"match": 2, "tolerated": 0, "mismatch": 1, "skipped": 0}));
    assert_eq!(Some(&found["first"]["submission"]), calls(&trace, "^vkQueueSubmit").last());
    assert_eq!(found["first"]["values"][0], 1024);
}

#[test]
fn each_execution_of_a_secondary_is_counted_apart() {
    let trace = Trace::capture("probed::repeated", GOOD);
    let found = answer(&trace, Driver::SWIFTSHADER, SHORT, 1);
    assert_eq!(found["counts"], json!({"match": 3, "tolerated": 0, "mismatch": 1, "skipped": 0}));
    let first = &found["first"];
    assert_eq!(Some(&first["through"]), calls(&trace, "^vkCmdExecuteCommands").last());
    assert_eq!(Some(&first["pass_call"]), calls(&trace, "^vkCmdBeginRenderPass").last());
    assert_eq!((&first["label"], &first["values"][0]), (&json!("filled / inner"), &json!(2048)));
}

#[test]
fn a_suspended_pass_is_not_broken_into() {
    let trace = Trace::capture("probed::suspended", GOOD);
    let first = &answer(&trace, GOOD, SHORT, 1)["first"];
    assert_eq!((&first["call"], &first["pass"]), (&marked(&trace), &json!("dynamic rendering")));
}

#[test]
fn a_dispatch_is_named_or_said_to_be_uncounted() {
    let trace = Trace::capture("probed::dispatches", GOOD);
    let first = &answer(&trace, Driver::LAVAPIPE22, GOOD.with("dispatch-dropped"), 1)["first"];
    assert_eq!([&first["command"], &first["counter"]], ["vkCmdDispatch", "compute_shader_invocations"]);
    assert_eq!((&first["pipeline"], &first["pass"]), (&json!("Pipeline#2"), &Value::Null));
    let found = answer(&trace, GOOD, Driver::SWIFTSHADER, 3);
    assert_eq!((&found["first"], &found["counts"]["skipped"]), (&Value::Null, &json!(1)));
}

/// Three draws make the predicates, and let two of three more run. Each that runs and has an area then differs.
#[test]
fn draws_that_depend_on_the_programs_results_run_as_they_did() {
    let trace = Trace::capture("drawing::conditional", GOOD);
    let found = answer(&trace, GOOD, GOOD.with("half-drawn"), 1);
    assert_eq!(found["counts"], json!({"match": 1, "tolerated": 0, "mismatch": 5, "skipped": 0}));
}

fn nothing_is_named(program: &str, first: Driver, second: Driver) {
    let found = answer(&Trace::capture(program, first), first, second, 0);
    assert!(
        found["first"].is_null() && (found["counts"]["match"] != 0 || found["counts"]["tolerated"] != 0),
        "{found}"
    );
}

cases! {
    secondaries_with_copies_agree: nothing_is_named("occlusion::secondary", Driver::SWIFTSHADER, CARD);
    simultaneous_use_agrees: nothing_is_named("occlusion::simultaneous", Driver::LAVAPIPE22, CARD);
    multiview_agrees: nothing_is_named("multiview::occlusion", Driver::SWIFTSHADER, GOOD.with("views-spread"));
    own_statistics_agree: nothing_is_named("counters::statistics", Driver::LAVAPIPE22, GOOD);
    feedback_agrees: nothing_is_named("counters::feedback", Driver::LAVAPIPE22, GOOD);
    mesh_draws_agree: nothing_is_named("geometry::mesh", GOOD, CARD);
    timelines_agree: nothing_is_named("waiting::timeline", Driver::SWIFTSHADER, CARD);
    threads_agree: nothing_is_named("threads::busy", Driver::SWIFTSHADER, GOOD);
}

#[test]
fn a_program_with_no_queries_is_looked_into() {
    let trace = Trace::made_by(|path| {
        let vkcube = Run::new("vkcube").args(["--c", "5"]).on(Driver::SWIFTSHADER);
        vkcube.under(Trace::capture_to(path)).under(Run::new("xvfb-run").arg("-a")).expect(0)
    });
    assert!(answer(&trace, Driver::SWIFTSHADER, GOOD, 0)["first"].is_null());
    let found = answer(&trace, GOOD, GOOD.with("half-drawn"), 1);
    assert_eq!((&found["first"]["frame"], &found["counts"]["mismatch"]), (&json!(0), &json!(5)));
}

#[test]
fn a_crash_and_wrong_usage_have_their_statuses() {
    let trace = Trace::capture("occlusion::resubmit", GOOD);
    let crashed = bisect(&trace, GOOD, GOOD.with("crash")).arg("--json").expect(4).json();
    assert_eq!((&crashed["errors"][0], &crashed["errors"][1]["kind"]), (&Value::Null, &json!("crash")));
    assert!(trace.run("bisect").arg("--driver").arg(GOOD.manifest()).expect(2).says("--driver twice"));
}

#[test]
fn diff_says_where_the_calls_part() {
    let [first, again, other] =
        ["occlusion::precise", "occlusion::precise", "occlusion::padded"].map(|it| Trace::capture(it, GOOD));
    let parting = |a: &Trace, b: &Trace| Report::of(a.run("diff").arg(&b.path)).json["parting"].clone();
    assert_eq!(parting(&first, &again), Value::Null);
    let found = parting(&first, &other);
    assert_eq!(
        (&found["calls"][0], &found["argument"]),
        (&calls(&first, "^vkSetDebugUtilsObjectName")[0], &Value::Null)
    );

    let [five, three] = ["occlusion::unread", "occlusion::imprecise"].map(|it| Trace::capture(it, GOOD));
    let found = parting(&five, &three);
    assert_eq!((&found["argument"], &found["values"]), (&json!("pCreateInfo.queryCount"), &json!(["5", "3"])));
    assert!(five.run("diff").arg(&three.path).outcome().says("pCreateInfo.queryCount is 5 and 3"));
}
