//! How every subcommand behaves in a shell: pipes, terminals, awkward paths, and the commands that it suggests.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::Stdio;

use vkqtrace_tests::harness::{Driver, Outcome, Run, Trace, built};

const DRIVER: Driver = Driver::LAVAPIPE25;

/// Runs a line of `bash` in the folder of a trace, where `$old` and `$new` are two drivers.
fn shell(trace: &Trace, line: &str) -> Run {
    let path = std::env::var("PATH").unwrap();
    let run = Run::new("env").arg("-C").arg(trace.beside("")).args(["bash", "-c", line]).on(DRIVER);
    let run = run.env("old", Driver::LAVAPIPE22.manifest()).env("new", DRIVER.manifest());
    run.env("PATH", format!("{}:{path}", built("").display()))
}

#[track_caller]
fn suggestion(outcome: &Outcome) -> &str {
    let found = outcome.stdout.lines().find_map(|line| line.trim().strip_prefix("next: "));
    found.unwrap_or_else(|| panic!("nothing is suggested: {outcome}"))
}

#[test]
fn a_closed_pipe_is_no_error() {
    let trace = Trace::capture("occlusion::layouts", DRIVER);
    for words in [
        "--help",
        "info trace.vkq",
        "dump trace.vkq",
        "queries trace.vkq",
        "lint trace.vkq",
        "replay trace.vkq",
        "diff trace.vkq trace.vkq --json",
        "bisect trace.vkq --driver \"$new\" --driver \"$new\"",
        "suite .",
        "minimize trace.vkq --frames 0 -o small.vkq",
        "export trace.vkq --to c -o repro.c",
        "devices",
        "doctor",
        "install-extras --prefix .",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut command = shell(&trace, &format!("vkqtrace {words}")).command();
        let output = command.stdout(writer).stderr(Stdio::piped()).output().unwrap();
        let complains = String::from_utf8_lossy(&output.stderr).contains("pipe");
        assert!(output.status.success() && !complains, "{words}: {output:?}");
    }
}

#[test]
fn colour_is_for_a_terminal_that_wants_it() {
    let trace = Trace::capture("occlusion::precise", DRIVER);
    for words in ["replay trace.vkq", "suite ."] {
        let has_colour = |start: &str, end: &str| {
            let line = format!("unset NO_COLOR CLICOLOR CLICOLOR_FORCE CI; {start} vkqtrace {words}{end}");
            shell(&trace, &line).expect(0).stdout.contains("32mPASS")
        };
        assert!(!has_colour("TERM=xterm", ""), "{words}");
        for (variables, wanted) in [("TERM=xterm", true), ("TERM=xterm NO_COLOR=1", false), ("TERM=dumb", false)] {
            assert_eq!(has_colour(&format!("{variables} script -qec '"), "' /dev/null"), wanted, "{variables} {words}");
        }
    }
}

#[test]
fn each_suggested_command_can_be_pasted() {
    let trace = Trace::capture("counters::statistics get", Driver::LAVAPIPE22);
    for name in [&b"it's a $name"[..], b"-\xe9\n\x1b[2J"] {
        let name = OsStr::from_bytes(name);
        let run = |line: &str, status| shell(&trace, line).env("name", name).expect(status);
        run(r#"cp trace.vkq "./$name.vkq""#, 0);
        // The two drivers differ only in what the portable policy allows.
        let replayed = run(r#"vkqtrace replay --policy strict -- "$name.vkq""#, 1);
        assert!(run(suggestion(&replayed), 0).says("kept statistics.fragment"));
        let suite = run(r#"vkqtrace suite --policy strict --driver "$new" -- "$name.vkq""#, 1);
        run(suggestion(&suite), 1);
        let bisected = run(r#"vkqtrace bisect --policy strict --driver "$old" --driver "$new" -- "$name.vkq""#, 1);
        assert!(run(suggestion(&bisected), 0).says("vkCmdDraw"));
        let cut = run(r#"vkqtrace minimize trace.vkq --frames 0 --output="$name.cut""#, 0);
        run(suggestion(&cut), 0);
        let exported = run(r#"vkqtrace export trace.vkq --to c --output="$name.c""#, 0);
        assert!(run(&format!("export VK_ICD_FILENAMES=$new; {}", suggestion(&exported)), 0).says("PASS"));
    }
}

#[test]
fn the_suggested_minimize_runs_on_the_driver_that_failed() {
    let trace = Trace::capture("multiview::occlusion get", DRIVER);
    let replayed = shell(&trace, r#"vkqtrace replay trace.vkq --driver "$old" --device llvmpipe"#).expect(1);
    assert!(shell(&trace, suggestion(&replayed)).expect(0).says("kept availability.finished"));
}

#[test]
fn every_output_takes_a_path_that_is_not_text() {
    let trace = Trace::capture("occlusion::precise", DRIVER);
    let name = OsStr::from_bytes(b"a b \xe9");
    for (words, made) in [
        (r#"replay trace.vkq --html "$name/1" --junit "$name/2" --screenshots "$name/3""#, "1 2 3"),
        (r#"diff trace.vkq trace.vkq --html "$name/1" --junit "$name/2""#, "1 2"),
        (r#"suite . --html "$name/1" --junit "$name/2" --baseline "$name/3" --write-baseline"#, "1 2 3"),
        (r#"export trace.vkq --to perfetto -o "$name/1""#, "1"),
        (r#"install-extras --prefix "$name""#, "lib share"),
    ] {
        let folder = trace.beside("").join(name);
        fs::create_dir(&folder).unwrap();
        shell(&trace, &format!("vkqtrace {words}")).env("name", name).expect(0);
        assert!(made.split(' ').all(|file| folder.join(file).exists()), "{words}");
        fs::remove_dir_all(folder).unwrap();
    }
}

#[test]
fn no_output_replaces_an_input_under_another_name() {
    let trace = Trace::capture("occlusion::precise", DRIVER);
    shell(&trace, r#"ln trace.vkq hard && ln -s trace.vkq soft && cp "$new" driver.json && mkdir sub"#).expect(0);
    let contents = || ["trace.vkq", "driver.json"].map(|name| fs::read(trace.beside(name)).unwrap());
    let before = contents();
    for words in [
        "export trace.vkq --to perfetto -o hard",
        "export trace.vkq --to c -o soft",
        "minimize trace.vkq --readback 0 --driver driver.json -o driver.json",
        "replay trace.vkq --html hard",
        "diff trace.vkq trace.vkq --html new --junit sub/../new",
    ] {
        let outcome = shell(&trace, &format!("vkqtrace {words}")).expect(2);
        assert!(outcome.says("would overwrite") && contents() == before, "{outcome}");
    }
}

#[test]
fn a_message_spells_a_path_out_and_gives_its_cause_once() {
    let odd = Path::new(OsStr::from_bytes(b"no \xe9\x1b[2J"));
    assert!(Run::vkqtrace("info").arg(odd).expect(2).says(r"no \xe9\u{1b}[2J"));
    assert!(Run::vkqtrace("devices").arg("--driver").arg(odd).expect(2).says(r"\u{1b}[2J"));
    assert!(Run::vkqtrace("devices").env("VK_ICD_FILENAMES", odd).expect(3).says("the search was limited"));

    let profile = tempfile::NamedTempFile::new().unwrap();
    fs::write(&profile, "{").unwrap();
    let capture = Run::vkqtrace("capture").arg("-o").arg(profile.path().with_extension("vkq"));
    let outcome = capture.arg("--portable-to").arg(profile.path()).arg("true").expect(125);
    assert_eq!(outcome.stderr.matches("line 1").count(), 1, "{outcome}");
}
