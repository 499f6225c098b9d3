//! The program by itself, the layer by itself, and the files and checks that go with them.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use serde_json::Value;
use tempfile::TempDir;
use vkqtrace_tests::harness::{Driver, Report, Run, Trace, built};

const DRIVER: Driver = Driver::SWIFTSHADER;
const LAYER: &str = "VK_LAYER_VKQTRACE_capture";
const LIBRARY: &str = "lib/vkqtrace/libvkqtrace_layer.so";

fn program() -> Run {
    Run::program("occlusion::precise").on(DRIVER)
}

#[track_caller]
fn assert_replays(path: &Path) {
    Report::of(Run::vkqtrace("replay").arg(path).on(DRIVER)).assert_passes();
}

/// A prefix that holds the extras.
fn installed() -> TempDir {
    let prefix = TempDir::with_prefix("vkqtrace prefix").unwrap();
    Run::vkqtrace("install-extras").arg("--prefix").arg(prefix.path()).expect(0);
    prefix
}

/// The test program as a launcher would start it, in the prefix.
fn launched(prefix: &Path, switch: &str) -> Run {
    let run = program().env("XDG_DATA_HOME", prefix.join("share")).env(switch, LAYER);
    run.under(Run::new("env").arg("-C").arg(prefix))
}

#[test]
fn a_copy_of_the_program_works_alone_among_awkward_paths() {
    let outer = TempDir::new().unwrap();
    let folder = outer.path().join(OsStr::from_bytes(b"a b \xff\xfe"));
    let [copy, trace, again] =
        [&b"vkqtrace"[..], b"one \xe9.vkq", b"two \xe9.vkq"].map(|it| folder.join(OsStr::from_bytes(it)));
    fs::create_dir_all(folder.join("a:b")).unwrap();
    // A copy that this process wrote could still be open in another test's child, and so refuse to run.
    Run::new("cp").arg(built("vkqtrace")).arg(&copy).expect(0);
    for temporary in [folder.clone(), folder.join("a:b"), folder.join("missing")] {
        _ = fs::remove_file(&trace);
        program()
            .under(Run::new(&copy).args(["capture", "-o"]).arg(&trace).arg("--"))
            .env("TMPDIR", temporary)
            .expect(0);
        assert_replays(&trace);
    }
    let driver = folder.join("driver.json");
    fs::copy(DRIVER.manifest(), &driver).unwrap();
    let run = |subcommand| Run::new(&copy).arg(subcommand).arg(&trace);
    Report::of(run("replay").arg("--driver").arg(&driver).arg("--record").arg(&again)).assert_passes();
    Report::of(run("diff").arg(&again)).assert_passes();
    run("bisect").arg("--driver").arg(&driver).arg("--driver").arg(&driver).expect(0);
    ["info", "dump", "queries", "lint"].into_iter().for_each(|subcommand| drop(run(subcommand).expect(0)));
}

#[test]
fn the_layer_inside_is_the_one_just_built_and_exports_one_function() {
    let library = fs::read(installed().path().join(LIBRARY)).unwrap();
    assert!(library == fs::read(built("libvkqtrace_layer.so")).unwrap());
    let symbols = Run::new("nm").args(["-D", "--defined-only", "-j"]).arg(built("libvkqtrace_layer.so")).expect(0);
    assert_eq!(symbols.stdout.trim(), "vkNegotiateLoaderLayerInterfaceVersion");
}

#[test]
fn either_variable_of_the_loader_switches_the_installed_layer_on() {
    for switch in ["VK_INSTANCE_LAYERS", "VK_LOADER_LAYERS_ENABLE"] {
        let prefix = installed();
        launched(prefix.path(), switch).expect(0);
        assert_replays(&prefix.path().join("vkq-programs.vkq"));
    }
}

#[test]
fn capture_uses_its_own_layer_and_not_one_that_is_installed() {
    let prefix = installed();
    fs::write(prefix.path().join(LIBRARY), "another build").unwrap();
    let share = prefix.path().join("share");
    Trace::of(program().env("XDG_DATA_HOME", &share), 0).replay(DRIVER).assert_passes();
    assert!(Run::vkqtrace("doctor").on(DRIVER).env("XDG_DATA_HOME", share).expect(0).says("another build"));
}

#[test]
fn settings_come_from_the_environment_and_then_the_nearest_file() {
    let prefix = installed();
    let mut run = launched(prefix.path(), "VK_INSTANCE_LAYERS");
    let writes = |run: &Run, name: &str| {
        run.expect(0);
        assert_replays(&prefix.path().join(name));
    };
    for (folder, name) in [("share/vulkan/settings.d", "shared"), (".", "working"), ("named", "named")] {
        let folder = prefix.path().join(folder);
        fs::create_dir_all(&folder).unwrap();
        fs::write(folder.join("vk_layer_settings.txt"), format!("vkqtrace_capture.output = {name} file.vkq\r\n"))
            .unwrap();
        run = if name == "named" { run.env("VK_LAYER_SETTINGS_PATH", folder) } else { run };
        writes(&run, &format!("{name} file.vkq"));
    }
    for variable in ["VK_VKQTRACE_CAPTURE_OUTPUT", "VKQTRACE_OUTPUT"] {
        run = run.env(variable, variable);
        writes(&run, variable);
    }
}

#[test]
fn each_setting_of_the_manifest_is_read_under_both_its_names() {
    let prefix = installed();
    let manifest = fs::read(prefix.path().join("share/vulkan/explicit_layer.d/VkLayer_vkqtrace.json")).unwrap();
    let manifest: Value = serde_json::from_slice(&manifest).unwrap();
    let settings = manifest["layer"]["features"]["settings"].as_array().unwrap();
    assert_eq!(settings.len(), 3);
    let (run, file) = (launched(prefix.path(), "VK_INSTANCE_LAYERS"), prefix.path().join("vk_layer_settings.txt"));
    // Each setting complains of this value.
    for setting in settings {
        fs::write(&file, "").unwrap();
        assert!(run.clone().env(setting["env"].as_str().unwrap(), "no/such").expect(0).says("no/such"), "{setting}");
        fs::write(&file, format!("vkqtrace_capture.{} = no/such", setting["key"].as_str().unwrap())).unwrap();
        assert!(run.expect(0).says("no/such"), "{setting}");
    }
}

#[test]
fn each_subcommand_has_an_example_a_man_page_and_completions() {
    let prefix = installed();
    let read = |path: &str| fs::read_to_string(prefix.path().join("share").join(path)).unwrap();
    let help = Run::vkqtrace("--help").expect(0).stdout;
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let names: Vec<_> = listed.filter_map(|line| line.split_whitespace().next()).filter(|it| *it != "help").collect();
    assert!(names.contains(&"doctor") && help.contains("Example"), "{help}");
    let completions = ["bash-completion/completions/vkqtrace", "zsh/site-functions/_vkqtrace"].map(read);
    for name in names {
        let help = Run::vkqtrace(name).arg("--help").expect(0).stdout;
        assert!(help.split_once("Example").is_some_and(|(_, it)| it.contains(&format!("vkqtrace {name}"))), "{help}");
        assert!(read(&format!("man/man1/vkqtrace-{name}.1")).contains(".SH EXAMPLES"), "{name}");
        assert!(completions.iter().all(|it| it.contains(name) && !it.contains("replay-worker")), "{name}");
    }
}

#[test]
fn doctor_passes_what_works_and_names_what_does_not() {
    let prefix = installed();
    let doctor = Run::vkqtrace("doctor").env("XDG_DATA_HOME", prefix.path().join("share"));
    let healthy = doctor.clone().on(DRIVER).expect(0);
    assert!(
        ["SwiftShader", "trial capture recorded", "layer is installed"].iter().all(|it| healthy.says(it)),
        "{healthy}"
    );

    let no_driver = doctor.clone().env("VK_ICD_FILENAMES", prefix.path().join("gone.json")).expect(1);
    assert!(
        ["FAIL  driver", "gone.json is no driver manifest", "fix:"].iter().all(|it| no_driver.says(it)),
        "{no_driver}"
    );

    let no_validation = doctor.clone().on(DRIVER).env("VK_LAYER_PATH", prefix.path()).expect(0);
    assert!(no_validation.says("no validation layer") && !healthy.says("no validation layer"), "{no_validation}");

    fs::write(prefix.path().join("libvulkan.so.1"), "").unwrap();
    assert!(doctor.env("LD_LIBRARY_PATH", prefix.path()).expect(1).says("FAIL  loader"));
}
