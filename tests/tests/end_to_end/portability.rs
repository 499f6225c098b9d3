//! Refusals before a replay, profiles, and `capture --portable-to`.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;
use tempfile::TempDir;
use vkqtrace_tests::harness::{Driver, Run, Trace};

fn profile(driver: Driver, folder: &TempDir) -> PathBuf {
    let path = folder.path().join(format!("{driver}.json"));
    fs::write(&path, Run::vkqtrace("devices").arg("--profile").on(driver).expect(0).stdout).unwrap();
    path
}

/// `vulkaninfo`, writing its profile to `path`.
fn vulkaninfo(driver: Driver, path: &Path) -> Run {
    Run::new("vulkaninfo").args(["--json", "-o"]).arg(path).on(driver)
}

fn capabilities(path: &Path) -> Value {
    serde_json::from_slice::<Value>(&fs::read(path).unwrap()).unwrap()["capabilities"]["device"].take()
}

fn capture_for(profiles: &[&Path], program: Run) -> Trace {
    Trace::made_by(|path| {
        let capture = profiles.iter().fold(Run::vkqtrace("capture"), |run, it| run.arg("--portable-to").arg(it));
        program.under(capture.arg("-o").arg(path).arg("--")).expect(0)
    })
}

#[track_caller]
fn is_refused(program: &str, from: Driver, to: Driver, lack: &str, command: &str) {
    let trace = Trace::capture(program, from);
    let report = trace.replay(to);
    let error = &report.json["error"];
    assert!(report.outcome.status == 3 && error["kind"] == "unsupported", "{report}");
    assert!(error["message"].as_str().unwrap().contains(lack) && error["command"] == command, "{report}");
    let calls = trace.run("dump").arg("--json").expect(0).json_lines();
    assert_eq!(calls[error["call"].as_u64().unwrap() as usize]["command"], command);
}

cases! {
    a_missing_command_is_refused: is_refused(
        "drawing::multi_draw", Driver::LAVAPIPE25, Driver::SWIFTSHADER, "VK_EXT_multi_draw", "vkCmdDrawMultiEXT");
    a_missing_flag_is_refused: is_refused("drawing::push_descriptors", Driver::LAVAPIPE22, Driver::SWIFTSHADER,
        "VK_KHR_push_descriptor", "vkCreateDescriptorSetLayout");
    a_missing_shader_capability_is_refused: is_refused(
        "geometry::mesh", Driver::LAVAPIPE25, Driver::LAVAPIPE22, "VK_EXT_mesh_shader", "vkCreateShaderModule");
}

#[test]
fn a_missing_query_type_only_skips_its_results() {
    let report = Trace::capture("counters::statistics", Driver::LAVAPIPE25).replay(Driver::SWIFTSHADER);
    report.assert_ends(3, "incomplete");
    assert!(report.json["error"].is_null() && report.count("skipped") > 0, "{report}");
}

#[test]
fn a_profile_agrees_with_vulkaninfo() {
    let folder = TempDir::new().unwrap();
    for driver in Driver::REAL {
        let theirs = folder.path().join("vulkaninfo.json");
        vulkaninfo(*driver, &theirs).expect(0);
        let (ours, theirs) = (capabilities(&profile(*driver, &folder)), capabilities(&theirs));
        for path in [
            "/extensions",
            "/features/VkPhysicalDeviceFeatures",
            "/features/VkPhysicalDeviceVulkan12Features",
            "/properties/VkPhysicalDeviceProperties/deviceName",
            "/properties/VkPhysicalDeviceProperties/limits/maxComputeWorkGroupSize",
            "/properties/VkPhysicalDeviceProperties/limits/minTexelOffset",
            "/properties/VkPhysicalDeviceProperties/limits/framebufferColorSampleCounts",
            "/formats/VK_FORMAT_R32_UINT/VkFormatProperties/bufferFeatures",
        ] {
            assert_eq!(ours.pointer(path).expect(path), theirs.pointer(path).expect(path), "{driver}: {path}");
        }
    }
}

#[test]
fn a_program_sees_only_what_all_devices_offer() {
    let folder = TempDir::new().unwrap();
    let [older, plain, seen] = ["older", "plain", "seen"].map(|name| folder.path().join(name));
    vulkaninfo(Driver::LAVAPIPE22, &older).expect(0);
    vulkaninfo(Driver::LAVAPIPE25, &plain).expect(0);
    let other = profile(Driver::SWIFTSHADER, &folder);
    // As a Windows shell saves it.
    let text = format!("\u{feff}{}", fs::read_to_string(&other).unwrap().replace('\n', "\r\n"));
    fs::write(&other, text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap();
    capture_for(&[&older, &other], vulkaninfo(Driver::LAVAPIPE25, &seen));

    let (plain, seen) = (capabilities(&plain), capabilities(&seen));
    let both = |path: &str| [&plain, &seen].map(|it| it.pointer(path).unwrap_or(&Value::Null).to_string());
    assert_eq!(both("/extensions/VK_EXT_multi_draw"), ["1", "null"]);
    assert_eq!(both("/extensions/VK_EXT_host_image_copy"), ["1", "null"]);
    assert_eq!(both("/extensions/VK_EXT_host_query_reset"), ["1", "1"]);
    assert_eq!(both("/features/VkPhysicalDeviceFeatures/geometryShader"), ["true", "false"]);
    assert_eq!(both("/features/VkPhysicalDeviceVulkan12Features/shaderInt8"), ["true", "false"]);
    assert_eq!(both("/features/VkPhysicalDeviceFeatures/occlusionQueryPrecise"), ["true", "true"]);
    assert_eq!(both("/properties/VkPhysicalDeviceProperties/limits/minUniformBufferOffsetAlignment"), ["16", "256"]);
    assert_eq!(both("/properties/VkPhysicalDeviceProperties/limits/maxBoundDescriptorSets"), ["8", "4"]);
    assert_eq!(both("/properties/VkPhysicalDeviceProperties/apiVersion")[1], (1 << 22 | 3 << 12).to_string());
    assert_eq!(both("/formats/VK_FORMAT_D24_UNORM_S8_UINT").map(|it| it == "null"), [false, true]);
    assert_eq!(both("/queueFamiliesProperties").map(|it| it.contains("SPARSE")), [true, false]);
}

#[test]
fn a_portable_trace_runs_on_each_device() {
    let folder = TempDir::new().unwrap();
    let other = profile(Driver::SWIFTSHADER, &folder);
    let trace = capture_for(&[&other], Run::program("drawing::dynamic_offsets").on(Driver::LAVAPIPE25));
    assert_eq!(trace.captured.stderr.matches("lacks").count(), 0, "{}", trace.captured);
    Driver::REAL.iter().for_each(|driver| trace.replay(*driver).assert_passes());
}

#[test]
fn capture_warns_when_a_program_ignores_what_it_was_shown() {
    let folder = TempDir::new().unwrap();
    let path = profile(Driver::LAVAPIPE25, &folder);
    let mut json: Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
    json["capabilities"]["device"]["properties"]["VkPhysicalDeviceProperties"]["limits"]["maxFramebufferWidth"] =
        8.into();
    fs::write(&path, json.to_string()).unwrap();
    let trace = capture_for(&[&path], Run::program("occlusion::precise").on(Driver::LAVAPIPE22));
    assert!(trace.captured.says("lacks") && trace.captured.says("maxFramebufferWidth is 8"), "{}", trace.captured);
}

#[test]
fn a_bad_profile_or_manifest_is_named() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("bad.json");
    for (text, cause) in [("", "empty"), ("{", "not JSON"), ("{}", "no \"profiles\"")] {
        fs::write(&path, text).unwrap();
        let capture =
            Run::vkqtrace("capture").arg("-o").arg(folder.path().join("a.vkq")).arg("--portable-to").arg(&path);
        let outcome = capture.args(["--", "echo", "ran"]).expect(125);
        assert!(outcome.says("bad.json") && outcome.says(cause) && outcome.stdout.is_empty(), "{outcome}");
    }
    assert!(Run::vkqtrace("devices").arg("--driver").arg(&path).expect(2).says("ICD.library_path"));
    assert!(Run::vkqtrace("devices").args(["--device", "nothing"]).on(Driver::LAVAPIPE22).expect(2).says("llvmpipe"));
}

#[test]
fn a_driver_that_is_newer_than_the_validation_layer_is_surveyed_validly() {
    let trace = Trace::capture("drawing::push_descriptors", Driver::LAVAPIPE25);
    trace.run("replay").on(Driver::LAVAPIPE25).validated().expect(0).assert_valid();
    trace.run("replay").arg("--validate").on(Driver::LAVAPIPE25).expect(0).assert_valid();
}
