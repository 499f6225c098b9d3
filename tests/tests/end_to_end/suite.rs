//! `vkqtrace suite`, with its baselines, shards and JUnit files.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use tempfile::TempDir;
use vkqtrace_tests::harness::{Driver, Run, Trace, built};

const GOOD: Driver = Driver::LAVAPIPE25;
const OLD: Driver = Driver::LAVAPIPE22;

/// A folder of traces, with room for other files beside it.
struct Folder(TempDir);

impl Folder {
    /// Captures each program under its file name.
    fn of(programs: &[(&str, &str)]) -> Self {
        let folder = Folder(TempDir::with_prefix("vkqtrace-test-").unwrap());
        fs::create_dir_all(folder.file("traces/sub")).unwrap();
        for (name, program) in programs {
            fs::copy(&Trace::capture(program, GOOD).path, folder.file("traces").join(name)).unwrap();
        }
        folder
    }

    fn file(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn suite(&self, drivers: &[Driver]) -> Run {
        let run = Run::vkqtrace("suite").arg(self.file("traces"));
        drivers.iter().fold(run, |run, driver| run.arg("--driver").arg(driver.manifest()))
    }

    fn held(&self, drivers: &[Driver]) -> Run {
        self.suite(drivers).arg("--baseline").arg(self.file("known.toml"))
    }
}

/// Each run's status, by trace and then by driver.
fn statuses(report: &Value) -> Vec<&str> {
    report["runs"].as_array().unwrap().iter().map(|run| run["status"].as_str().unwrap()).collect()
}

/// Each test case of a JUnit file, which must be well-formed, as its name and the element in it.
pub fn cases(path: &Path) -> Vec<String> {
    let text = fs::read_to_string(path).unwrap();
    let document = roxmltree::Document::parse(&text).unwrap();
    let case = |case: roxmltree::Node| {
        let inner =
            case.children().map(|it| it.tag_name().name()).find(|it| ["failure", "error", "skipped"].contains(it));
        format!("{} {}", case.attribute("name").unwrap(), inner.unwrap_or("ok"))
    };
    document.descendants().filter(|node| node.has_tag_name("testcase")).map(case).collect()
}

#[test]
fn the_multiview_fault_fails_until_it_is_in_the_baseline() {
    let folder = Folder::of(&[("plain.vkq", "occlusion::precise"), ("sub/views.vkq", "multiview::occlusion get")]);
    let failed = folder.suite(&[GOOD, OLD]).arg("--junit").arg(folder.file("suite.xml")).expect(1);
    assert!(failed.says("FAIL  sub/views.vkq on lavapipe22") && failed.says("availability.finished"), "{failed}");
    let row = failed.stdout.lines().find(|line| line.starts_with("sub/views.vkq")).unwrap();
    assert_eq!(row.split_whitespace().collect::<Vec<_>>(), ["sub/views.vkq", "pass", "fail"]);
    let expected = ["plain.vkq ok", "sub/views.vkq ok", "plain.vkq ok", "sub/views.vkq failure"];
    assert_eq!(cases(&folder.file("suite.xml")), expected);

    assert!(folder.held(&[GOOD, OLD]).expect(2).says("--write-baseline makes it"));
    folder.held(&[GOOD, OLD]).arg("--write-baseline").expect(0);
    let report = folder.held(&[GOOD, OLD]).arg("--json").expect(0).json();
    assert_eq!((statuses(&report), &report["verdict"]), (vec!["pass", "pass", "pass", "known"], &json!("pass")));

    let alone = Run::vkqtrace("suite").arg(folder.file("traces/sub/views.vkq")).arg("--driver").arg(OLD.manifest());
    alone.arg("--baseline").arg(folder.file("known.toml")).expect(0);
}

#[test]
fn a_baseline_lets_new_findings_fail_and_points_out_fixed_ones() {
    let folder = Folder::of(&[("a.vkq", "frames::labelled")]);
    let on = |modes| folder.held(&[]).on(GOOD.with(modes));
    on("draw-dropped").arg("--write-baseline").expect(0);
    on("draw-dropped").expect(0);
    let worse = on("half-drawn").arg("--json").expect(1).json();
    // More than the 100 findings that a replay's report lists.
    assert_eq!((&worse["runs"][0]["problems"][0]["count"], &worse["counts"]["mismatch"]), (&json!(120), &json!(120)));

    let text = fs::read_to_string(folder.file("known.toml")).unwrap();
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n").replace("trace =", "Trace ="));
    fs::write(folder.file("known.toml"), windows.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>())
        .unwrap();
    assert!(!on("draw-dropped").expect(0).says("fixed"));
    assert!(on("").expect(0).says("fixed: occlusion.precise in QueryPool#"));
    assert!(on("").arg("--write-baseline").expect(0).says("wrote 0 known findings"));
}

#[test]
fn a_bad_trace_or_a_failing_driver_stops_no_other_run() {
    let folder = Folder::of(&[("a.vkq", "occlusion::precise"), ("c.vkq", "occlusion::precise get")]);
    fs::write(folder.file("traces/b.vkq"), "no trace").unwrap();
    std::os::unix::fs::symlink("nowhere", folder.file("traces/d.vkq")).unwrap();
    std::os::unix::fs::symlink("..", folder.file("traces/sub/loop")).unwrap();
    let report = folder.held(&[GOOD]).args(["--json", "--write-baseline"]).expect(2).json();
    assert_eq!(statuses(&report), ["pass", "unreadable", "pass", "unreadable"]);
    assert!(report["runs"][1]["problems"][0]["message"].as_str().unwrap().contains("b.vkq"), "{report}");
    for kind in ["crash", "hang", "device-lost"] {
        let report = folder.suite(&[]).args(["--json", "--timeout", "5"]).on(GOOD.with(kind)).expect(4).json();
        assert_eq!(statuses(&report), [kind, "unreadable", "pass", "unreadable"]);
    }
}

#[test]
fn comparing_nothing_is_no_pass() {
    let folder = Folder::of(&[]);
    assert!(folder.suite(&[GOOD]).expect(2).says("there is no trace in"));
    let folder = Folder::of(&[("idle.vkq", "occlusion::unread")]);
    let outcome = folder.suite(&[GOOD]).arg("--junit").arg(folder.file("suite.xml")).expect(3);
    assert!(outcome.says("no run compared a query result"), "{outcome}");
    assert_eq!(cases(&folder.file("suite.xml")), ["idle.vkq skipped", "complete error"]);

    fs::copy(&Trace::capture("counters::statistics", GOOD).path, folder.file("traces/counts.vkq")).unwrap();
    assert!(folder.suite(&[GOOD]).expect(0).says("1 run ran to the end and compared no query result"));
    let report = folder.suite(&[GOOD, Driver::SWIFTSHADER]).arg("--json").expect(3).json();
    assert_eq!(statuses(&report), ["pass", "incomplete", "empty", "empty"]);
    let driverless = folder.suite(&[]).env("VK_ICD_FILENAMES", folder.file("none.json")).arg("--json");
    assert_eq!(statuses(&driverless.expect(3).json()), ["unsupported"; 2]);
}

#[test]
fn every_device_is_a_column_unless_some_are_chosen() {
    let folder = Folder::of(&[("a.vkq", "occlusion::precise")]);
    let both = std::env::join_paths([GOOD.manifest(), Driver::SWIFTSHADER.manifest()]).unwrap();
    let run = folder.suite(&[]).env("VK_ICD_FILENAMES", both).arg("--json");
    assert_eq!(statuses(&run.expect(0).json()), ["pass", "pass"]);
    let report = run.clone().args(["--device", "swift"]).expect(0).json();
    assert_eq!((statuses(&report), &report["targets"][0]["device"]), (vec!["pass"], &json!("SwiftShader Device")));
    assert!(run.args(["--device", "swift", "--device", "radeon"]).expect(2).says("radeon"));
}

#[test]
fn max_slowdown_fails_a_suite() {
    let folder = Folder::of(&[("a.vkq", "counters::timestamps")]);
    let under = |factor: &str| {
        let rules = format!("[[rule]]\nmax-slowdown = {factor}\n[[rule]]\npool = 'absent'\nignore = true\n");
        fs::write(folder.file("rules.toml"), rules).unwrap();
        folder.suite(&[GOOD]).arg("--rules").arg(folder.file("rules.toml"))
    };
    assert!(under("1e-9").expect(1).says("timestamp.slowdown"));
    assert!(under("1e9").expect(0).says("the rule on line 3 applied to no result"));
    assert!(under("'fast'").expect(2).says("line 2"));
}

#[test]
fn shards_under_gnu_parallel_merge_into_the_whole() {
    let folder = Folder::of(&[("0.vkq", "occlusion::precise get"), ("views.vkq", "multiview::occlusion get")]);
    for copy in 1..6 {
        fs::copy(folder.file("traces/0.vkq"), folder.file(&format!("traces/{copy}.vkq"))).unwrap();
    }
    for (name, driver) in [("new.json", GOOD), ("old.json", OLD)] {
        fs::copy(driver.manifest(), folder.file(name)).unwrap();
    }
    // The commands are the manual's own.
    let manual = include_str!("../../../docs/regression-testing.md");
    let script =
        manual.split("## GNU parallel").nth(1).unwrap().split("```").nth(1).unwrap().strip_prefix("sh").unwrap();
    let path = format!("{}:{}", built("").display(), std::env::var("PATH").unwrap());
    let shell = Run::new("env").arg("-C").arg(folder.file("")).args(["sh", "-c", script]);
    fs::write(folder.file("known.toml"), "").unwrap();
    shell.env("PATH", path).env("HOME", folder.file("")).expect(1);
    assert_eq!(cases(&folder.file("suite.xml")).len(), 14);

    let shards: Vec<_> = (1..=4).map(|index| folder.file(&format!("shard-{index}.json"))).collect();
    let merge = |shards: &[PathBuf]| Run::vkqtrace("suite").args(["--merge", "--json"]).args(shards);
    let runs = |shard| statuses(&serde_json::from_slice(&fs::read(shard).unwrap()).unwrap()).len();
    assert!(shards.iter().all(|shard| [2, 4].contains(&runs(shard))));
    let (merged, whole) = (merge(&shards).expect(1).json(), folder.suite(&[GOOD, OLD]).arg("--json").expect(1).json());
    assert_eq!((statuses(&merged), &merged["counts"]), (statuses(&whole), &whole["counts"]));

    let held = |shards| merge(shards).arg("--baseline").arg(folder.file("known.toml"));
    held(&shards).arg("--write-baseline").expect(0);
    assert_eq!(held(&shards[1..]).expect(3).json()["missing_shards"], json!([1]));
    assert!(merge(&shards).arg(&shards[0]).expect(2).says("both ran"));
    assert!(merge(&[folder.file("old.json")]).expect(2).says("no report of"));
}

#[test]
fn wrong_usage_is_refused_before_any_work() {
    let folder = Folder::of(&[("a.vkq", "occlusion::precise get")]);
    let (trace, driver) = (folder.file("traces/a.vkq"), GOOD.manifest());
    let (trace, driver) = (trace.to_str().unwrap(), driver.to_str().unwrap());
    for (words, said) in [
        (&["--shard", "0/2"][..], "from 1 to N"),
        (&["--shard", "3/2"], "from 1 to N"),
        (&["--jobs", "0"], "--jobs"),
        (&["--write-baseline"], "--baseline"),
        (&["--baseline", trace, "--write-baseline"], "cannot use the baseline"),
        (&["--junit", trace], "cannot write"),
        (&["--junit", "/nowhere/suite.xml"], "cannot write"),
        (&["--driver", "/nowhere.json"], "nowhere.json"),
        (&["/nowhere"], "cannot read /nowhere"),
        (&[driver], "needs --driver"),
    ] {
        let outcome = folder.suite(&[GOOD]).args(words).expect(2);
        assert!(outcome.says(said) && outcome.stdout.is_empty(), "{outcome}");
    }
    folder.suite(&[GOOD]).expect(0);
}

#[test]
fn names_stay_text_in_a_suite() {
    let folder = Folder::of(&[("-<a \"b\">\x1b[2J&.vkq", "frames::hostile")]);
    let run = folder.held(&[]).on(GOOD.with("half-drawn"));
    fs::write(folder.file("known.toml"), "").unwrap();
    let outcome = run.clone().arg("--junit").arg(folder.file("suite.xml")).expect(1);
    assert!(!outcome.stdout.contains('\x1b') && outcome.says("</script>"), "{outcome}");
    assert_eq!(cases(&folder.file("suite.xml")), ["-<a \"b\">\\u{1b}[2J&.vkq failure"]);
    run.clone().arg("--write-baseline").expect(0);
    run.expect(0);
}
