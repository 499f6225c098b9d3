//! However a program ends, its trace holds every result that it saw.

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::process::Stdio;
use std::time::Duration;

use serde_json::Value;
use vkqtrace_tests::harness::{Driver, Report, Run, Trace};

use crate::printed::{assert_as_expected, assert_recorded, recorded, seen};

const DRIVER: Driver = Driver::LAVAPIPE25;

fn survives(program: &str, status: i32) {
    let trace = Trace::of(Run::program(program).on(DRIVER), status);
    assert_recorded(&trace);
    let info = trace.info();
    assert!(info["damaged"] == false && (info["complete"] == false || status < 128), "{info}");
    trace.replay(Driver::SWIFTSHADER).assert_passes();
}

cases! {
    abort: survives("endings::abort", 128 + libc::SIGABRT);
    segfault: survives("endings::segfault", 128 + libc::SIGSEGV);
    interrupt: survives("endings::interrupt", 128 + libc::SIGINT);
    kill: survives("endings::kill", 128 + libc::SIGKILL);
    quick_exit: survives("endings::quick_exit", 7);
}

#[test]
fn a_crash_inside_the_driver_names_the_call() {
    let trace = Trace::of(Run::program("occlusion::precise").on(DRIVER.with("crash")), 128 + libc::SIGSEGV);
    assert_recorded(&trace);
    let info = trace.info();
    assert_eq!(info["in_flight"].as_array().unwrap().len(), 1, "{info}");
    assert_eq!(info["in_flight"][0]["command"], "vkQueueSubmit");
    assert!(trace.run("info").expect(0).says("SIGSEGV"));
}

/// Signals a capture's whole process group, `vkqtrace` included, some time after the program's first result.
fn signalled_at_random(signal: i32, random: &mut fastrand::Rng) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("killed.vkq");
    let capture = Run::program("endings::lengthy").on(DRIVER).under(Trace::capture_to(&path));
    let mut child = capture.command().process_group(0).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    let mut printed: Vec<_> = lines.by_ref().take(random.usize(1..1500)).collect();
    std::thread::sleep(Duration::from_micros(random.u64(..3000)));
    // SAFETY: the group is the one made above, and its leader has not been waited for.
    unsafe { libc::killpg(child.id() as i32, signal) };
    printed.extend(lines);
    child.wait().unwrap();

    let info = Run::vkqtrace("info").arg(&path).arg("--json").expect(0).json();
    assert!(info["damaged"] == false && info["complete"] == false, "{info}");
    let saw: Vec<_> = printed.iter().map(|line| serde_json::from_str::<Value>(line).unwrap()["read"].clone()).collect();
    let slots = Run::vkqtrace("queries").arg(&path).arg("--json").expect(0).json_lines();
    let held: Vec<_> = slots.iter().map(|slot| slot["values"].clone()).collect();
    // The program may have been stopped between reading and printing.
    assert!(
        held.starts_with(&saw) && held.len() <= saw.len() + 1,
        "saw {}, and the trace has {}",
        saw.len(),
        held.len()
    );
    Report::of(Run::vkqtrace("replay").arg(&path).on(DRIVER)).assert_passes();
}

#[test]
fn kills_at_random_moments() {
    let kills = std::env::var("VKQTEST_KILLS").map_or(8, |count| count.parse().unwrap());
    let mut random = fastrand::Rng::with_seed(1);
    (0..kills).for_each(|_| signalled_at_random(libc::SIGKILL, &mut random));
}

#[test]
fn ctrl_c_at_a_terminal() {
    signalled_at_random(libc::SIGINT, &mut fastrand::Rng::with_seed(2));
}

#[test]
fn a_full_disk_ends_the_recording_and_not_the_program() {
    // A small file system in a mount namespace of the test's own, from which the trace is copied out.
    const SCRIPT: &str =
        r#"disk=$1; shift; mount -t tmpfs -o size=12m none "$disk" && "$@" && cp "$disk"/*.vkq "$disk"/.."#;
    let trace = Trace::made_by(|path| {
        let disk = path.with_file_name("disk");
        fs::create_dir(&disk).unwrap();
        let small_disk = Run::new("unshare").args(["--map-root-user", "--mount", "sh", "-c", SCRIPT, "sh"]).arg(&disk);
        Run::program("endings::bulky")
            .on(DRIVER)
            .under(Trace::capture_to(&disk.join("trace.vkq")))
            .under(small_disk)
            .expect(0)
    });
    assert_as_expected(&trace.captured);
    let (saw, held) = (seen(&trace.captured), recorded(&trace));
    assert_eq!(saw.len(), 160);
    assert!(!held.is_empty() && held.len() < saw.len() && saw.starts_with(&held), "{} results are held", held.len());
    assert_eq!(trace.captured.stderr.to_lowercase().matches("no space left").count(), 1, "{}", trace.captured);
}

#[test]
fn an_unwritable_path_does_not_stop_the_program() {
    let folder = tempfile::tempdir().unwrap();
    let program = Run::program("occlusion::precise").on(DRIVER);
    let outcome = program.with_layer("VK_LAYER_PATH", &folder.path().join("missing/trace.vkq")).expect(0);
    assert_as_expected(&outcome);
    assert!(outcome.stderr.lines().count() == 1 && outcome.says("missing/trace.vkq"), "{outcome}");
}

#[test]
fn a_trace_is_replaced_only_once_a_new_capture_has_begun() {
    let trace = Trace::capture("occlusion::precise", DRIVER);
    let before = fs::read(&trace.path).unwrap();
    Trace::capture_to(&trace.path).arg("no-such-program").expect(127);
    Trace::capture_to(&trace.path).arg("true").expect(0);
    assert!(fs::read(&trace.path).unwrap() == before, "the old trace is gone");
    Run::program("occlusion::resubmit").on(DRIVER).under(Trace::capture_to(&trace.path)).expect(0);
    assert_eq!(trace.info()["readbacks"], 10);
}
