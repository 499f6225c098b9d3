//! What the subcommands print, in the shapes that scripts rely on.

use serde_json::{Value, json};
use vkqtrace_tests::harness::{Driver, Report, Run, Trace};

use crate::printed::assert_recorded;

const DRIVER: Driver = Driver::LAVAPIPE25;

#[test]
fn info_dump_and_queries_agree() {
    let trace = Trace::capture("occlusion::precise", DRIVER);
    let (info, calls) = (trace.info(), trace.run("dump").arg("--json").expect(0).json_lines());
    let expected =
        json!({"complete": true, "damaged": false, "calls": calls.len(), "frames": 0, "readbacks": 2, "in_flight": []});
    expected.as_object().unwrap().iter().for_each(|(key, value)| assert_eq!(info[key], *value, "{key} in {info}"));
    assert!(info["devices"].to_string().contains("llvmpipe"), "{info}");
    assert!(calls.iter().enumerate().all(|(number, call)| call["call"] == number));

    let slots = trace.slots();
    assert_eq!(slots.len(), 10);
    for (index, slot) in slots.iter().enumerate() {
        let command = ["vkGetQueryPoolResults", "vkCmdCopyQueryPoolResults"][index / 5];
        assert!(slot["readback"] == index / 5 && slot["command"] == command, "{slot}");
        assert_eq!(calls[slot["call"].as_u64().unwrap() as usize]["command"], command);
    }
    let areas: Vec<&Value> = slots[..5].iter().map(|slot| &slot["values"][0]).collect();
    assert_eq!(areas, [32 * 32, 10 * 7, 0, 64 * 64, 3]);
    assert_eq!(trace.run("queries").arg("--csv").expect(0).stdout.lines().count(), 1 + 10);
}

#[test]
fn dump_shows_names_and_takes_a_regular_expression() {
    let trace = Trace::capture("occlusion::precise", DRIVER);
    let dump = trace.run("dump").args(["--grep", "vkCmd(Begin|End)Query"]).expect(0);
    assert_eq!(dump.stdout.lines().count(), 10, "{dump}");
    assert!(["PRECISE", "QueryPool#", "rectangles"].iter().all(|part| dump.says(part)), "{dump}");
}

#[test]
fn the_driver_option_overrules_the_environment() {
    let trace = Trace::capture("occlusion::precise", DRIVER);
    let replay = trace.run("replay").on(DRIVER).arg("--driver").arg(Driver::SWIFTSHADER.manifest());
    let report = Report::of(replay.args(["--device", "Swift.*"]));
    report.assert_passes();
    assert!(report.json["captured_on"]["name"].as_str().unwrap().contains("llvmpipe"), "{report}");
    assert!(report.json["replayed_on"]["name"].as_str().unwrap().contains("SwiftShader"), "{report}");
}

#[test]
fn devices_lists_the_driver() {
    assert!(Run::vkqtrace("devices").on(Driver::SWIFTSHADER).expect(0).says("SwiftShader"));
    assert!(Run::vkqtrace("devices").on(DRIVER).expect(0).says("pipeline_statistics"));
    assert!(Run::vkqtrace("devices").arg("--json").on(DRIVER).expect(0).json().to_string().contains("llvmpipe"));
}

#[test]
fn the_layer_works_from_the_environment_alone() {
    for variable in ["VK_ADD_LAYER_PATH", "VK_LAYER_PATH"] {
        let program = Run::program("occlusion::resubmit").on(DRIVER);
        let trace = Trace::made_by(|path| program.with_layer(variable, path).expect(0));
        assert_recorded(&trace);
        assert_eq!(trace.info()["complete"], true);
        trace.replay(Driver::SWIFTSHADER).assert_passes();
    }
}

#[test]
fn capture_works_beside_the_validation_layer() {
    for program in ["occlusion::secondary", "occlusion::layouts", "occlusion::simultaneous", "drawing::conditional"] {
        let trace = Trace::of(Run::program(program).on(DRIVER).validated(), 0);
        trace.captured.assert_valid();
        assert_recorded(&trace);
        trace.replay(DRIVER).assert_passes();
    }
}

/// Were the layer not loaded, or its messages not seen, the tests that rely on its silence could not fail.
#[test]
fn the_validation_layer_speaks_up() {
    assert!(Run::program("ignored::resources").on(DRIVER).validated().expect(0).says("Validation Error"));
    let trace = Trace::capture("misuse::reused_slot", DRIVER);
    assert!(trace.run("replay").on(DRIVER).validated().outcome().says("Validation Error"));
    assert!(trace.run("replay").on(DRIVER).arg("--validate").outcome().says("Validation Error"));
}

#[test]
fn a_trace_holds_no_environment() {
    let trace = Trace::of(Run::program("occlusion::precise").on(DRIVER).env("A_SECRET", "hunter2"), 0);
    assert!(!trace.run("info").expect(0).says("hunter2") && !trace.run("dump").expect(0).says("hunter2"));
}
