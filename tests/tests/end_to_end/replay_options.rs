//! `replay --repeat` and `replay --junit`.

use serde_json::json;
use vkqtrace_tests::harness::{Driver, Report, Trace};

use crate::suite::cases;

const GOOD: Driver = Driver::LAVAPIPE25;

#[test]
fn repeating_tells_unstable_results_from_steady_ones() {
    let trace = Trace::capture("occlusion::precise get", GOOD);
    let thrice = |modes| trace.run("replay").args(["--repeat", "3"]).on(GOOD.with(modes));
    let totals = |report: &Report| json!([report.json["repeat"]["steady_failures"], report.json["repeat"]["unstable"]]);
    let steady = Report::of(thrice("draw-dropped"));
    let message = steady.assert_fails("occlusion.precise")["message"].as_str().unwrap();
    assert!(message.ends_with("steady: fails in 3 of 3 runs") && totals(&steady) == json!([1, 0]), "{steady}");

    let flaky = Report::of(thrice("draw-dropped").env("VKQTEST_SPARE_FIRST", trace.beside("first")));
    let (finding, repeat) = (flaky.assert_fails("occlusion.precise"), &flaky.json["repeat"]);
    assert_eq!((&repeat["verdicts"], totals(&flaky)), (&json!(["pass", "fail", "fail"]), json!([0, 1])));
    assert_eq!(repeat["results"][0]["values"], json!([finding["captured"], finding["replayed"]]));
    let text = thrice("draw-dropped").env("VKQTEST_SPARE_FIRST", trace.beside("again")).expect(1);
    assert!(text.says("fails in 2 of 3 runs") && text.says("1 of 3 runs passed: 1 unstable result"), "{text}");
}

#[test]
fn times_and_races_are_not_unstable() {
    for program in ["counters::timestamps", "waiting::racing"] {
        let report = Report::of(Trace::capture(program, GOOD).run("replay").args(["--repeat", "3"]).on(GOOD));
        report.assert_passes();
        assert_eq!(report.json["repeat"]["unstable"], 0, "{report}");
    }
}

#[test]
fn a_crash_in_any_run_is_the_answer() {
    let trace = Trace::capture("occlusion::precise", GOOD);
    let run = trace.run("replay").args(["--repeat", "2"]).env("VKQTEST_SPARE_FIRST", trace.beside("first"));
    let report = Report::of(run.on(GOOD.with("crash")));
    report.assert_ends(4, "error");
    assert_eq!(report.json["repeat"]["verdicts"], json!(["pass", "error"]));
}

#[test]
fn junit_follows_the_verdict() {
    let trace = Trace::capture("frames::hostile", GOOD);
    let file = trace.beside("report.xml");
    for (modes, status, element) in [("", 0, "ok"), ("half-drawn", 1, "failure"), ("crash", 4, "error")] {
        trace.run("replay").arg("--junit").arg(&file).on(GOOD.with(modes)).expect(status);
        assert_eq!(cases(&file), [format!("{} {element}", trace.path.display())]);
    }
    trace.run("replay").arg("--junit").arg(&trace.path).on(GOOD).expect(2);
    trace.replay(GOOD).assert_passes();
}
