//! `export --to c`: the program builds, passes on sound drivers, and fails under the right rule on faulty ones.

use vkqtrace_tests::harness::{Driver, Run, Trace};

use crate::minimize::minimized;

const SOUND: Driver = Driver::LAVAPIPE25;
const CARD: Driver = SOUND.with("card");

/// Exports and builds a trace, with no warning, and returns the program.
fn built(trace: &Trace) -> Run {
    let (source, program) = (trace.beside("repro.c"), trace.beside("repro"));
    trace.run("export").args(["--to", "c", "-o"]).arg(&source).expect(0);
    Run::new("cc").args(["-Wall", "-Wextra", "-Werror"]).arg(source).arg("-o").arg(&program).arg("-lvulkan").expect(0);
    Run::new(program)
}

fn assert_passes(program: &Run, driver: Driver) {
    let outcome = program.clone().on(driver).validated().expect(0);
    outcome.assert_valid();
    assert!(outcome.says("PASS") && !outcome.says(" 0 slots"), "{outcome}");
}

/// The program passes where it was captured, and on a device with other memory types, alignments and queue families.
fn passes(name: &str) {
    let trace = Trace::capture(name, SOUND);
    let program = built(&trace);
    [SOUND, CARD].into_iter().for_each(|driver| assert_passes(&program, driver));
}

/// Each fault, given as its mode and its rule, fails the program, by get and by copy.
fn catches(name: &str, sound: Driver, faults: &[(&'static str, &str)]) {
    for way in ["get", "copy"] {
        let trace = Trace::capture(&format!("{name} {way}"), sound);
        let program = built(&trace);
        assert_passes(&program, sound);
        for (mode, rule) in faults {
            let outcome = program.clone().on(sound.with(mode)).expect(1);
            assert!(outcome.says(&format!("FAIL  {rule}  QueryPool#")), "{outcome}");
        }
    }
}

cases! {
    overwritten_copy: passes("occlusion::overwritten_copy");
    secondary: passes("occlusion::secondary");
    resubmit: passes("occlusion::resubmit");
    simultaneous: passes("occlusion::simultaneous");
    update_template: passes("drawing::update_template");
    push_descriptors: passes("drawing::push_descriptors");
    multi_draw: passes("drawing::multi_draw");
    constants: passes("shading::constants");
    device_addresses: passes("shading::device_addresses");
    texture: passes("shading::texture");
    pipeline_libraries: passes("shading::pipeline_libraries");
    two_queues: passes("waiting::two_queues");
    timeline: passes("waiting::timeline");
    polls: passes("waiting::polls");
    racing: passes("waiting::racing");
    suballocated: passes("memory::suballocated");
    aliased: passes("memory::aliased");
    linear_image: passes("memory::linear_image");
    shader_write: passes("memory::shader_write");
    mesh: passes("geometry::mesh");
    acceleration_structures: assert_passes(&built(&Trace::capture("rays::sizes", SOUND)), SOUND);
    two_instances: passes("processes::two_instances");

    wrong_values: catches("occlusion::precise", SOUND, &[
        ("draw-dropped", "occlusion.precise"),
        ("trailing-dropped", "layout.unwritten"),
        ("past-the-end", "layout.outside"),
        ("wait-ignored", "availability.finished"),
    ]);
    wrong_layouts: catches("occlusion::layouts", SOUND, &[("padding-zeroed", "layout.outside"), ("drifting", "unstable")]);
    wrong_availability: catches("occlusion::gaps", SOUND.with(""), &[("reset-available", "availability.unissued")]);
    wrong_statistics: catches("counters::statistics", SOUND, &[("dispatch-dropped", "statistics.compute")]);
    wrong_feedback: catches("counters::feedback", SOUND, &[("counters-reversed", "feedback.order")]);
    wrong_timestamps: catches("counters::timestamps", SOUND, &[
        ("later-timestamps-zero", "timestamp.order"),
        ("stray-timestamp-bits", "timestamp.bits"),
    ]);
    wrong_partial: catches("waiting::partial", SOUND.with("late"), &[("late,partial-too-high", "partial")]);
}

#[test]
fn lawful_differences_pass() {
    let trace = Trace::capture("occlusion::imprecise", CARD);
    let program = built(&trace);
    for driver in [
        Driver::SWIFTSHADER,
        Driver::LAVAPIPE22,
        SOUND.with("boolean-occlusion,large-availability"),
        SOUND.with("saturating"),
    ] {
        assert_passes(&program, driver);
    }
}

#[test]
fn the_multiview_fault_of_mesa_22_goes_from_capture_to_c() {
    for source in [Driver::LAVAPIPE22, SOUND] {
        let small = minimized(&Trace::capture("multiview::occlusion get", source), Driver::LAVAPIPE22, &[]);
        let program = built(&small);
        let outcome = program.clone().on(Driver::LAVAPIPE22).expect(1);
        assert!(outcome.says("availability.finished"), "{outcome}");
        [SOUND, SOUND.with("views-spread"), Driver::SWIFTSHADER]
            .into_iter()
            .for_each(|driver| assert_passes(&program, driver));
    }
}

#[test]
fn a_device_that_lacks_the_query_type_is_no_failure() {
    let trace = Trace::capture("counters::statistics", SOUND);
    let outcome = built(&trace).on(Driver::SWIFTSHADER).expect(3);
    assert!(outcome.says("lacks pipeline statistics"), "{outcome}");
}

#[test]
fn large_data_goes_beside_the_source() {
    let trace = Trace::capture("haystacks::noise", SOUND);
    let program = built(&trace);
    assert!(std::fs::metadata(trace.beside("repro.c")).unwrap().len() < 100_000);
    assert_passes(&program, SOUND);
    std::fs::remove_file(trace.beside("repro.c.data")).unwrap();
    assert!(program.on(SOUND).expect(2).says("cannot find repro.c.data"));
}

#[test]
fn a_windowed_program_needs_no_display() {
    let cube = Run::new("vkcube").args(["--c", "5"]).on(SOUND);
    let trace =
        Trace::made_by(|path| cube.under(Trace::capture_to(path)).under(Run::new("xvfb-run").arg("-a")).expect(0));
    built(&trace).on(CARD).validated().expect(0).assert_valid();
    assert_eq!(
        std::fs::read_to_string(trace.beside("repro.c")).unwrap().matches("= swapchain_image(").count().min(1),
        1
    );
}

#[test]
fn a_name_stays_text() {
    let trace = Trace::capture("haystacks::odd_name", SOUND);
    let outcome = built(&trace).on(SOUND.with("draw-dropped")).expect(1);
    assert!(outcome.says("*/ exit(7); /* %s%n ??/") && !outcome.stdout.contains('\x1b'), "{outcome}");
}
