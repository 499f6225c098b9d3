//! Every valid program, captured on each driver that can run it and replayed on each.

use vkqtrace_tests::harness::{Driver, Report, Run, Trace};

use crate::printed::{assert_as_expected, assert_recorded};

/// A device unlike the CPU drivers in its memory, alignments and queue families.
pub const CARD: Driver = Driver::LAVAPIPE25.with("card");
pub const ALL: &[Driver] = &[Driver::LAVAPIPE22, Driver::LAVAPIPE25, Driver::SWIFTSHADER, CARD];
const MESA: &[Driver] = &[Driver::LAVAPIPE22, Driver::LAVAPIPE25, CARD];
const MESA25: &[Driver] = &[Driver::LAVAPIPE25, CARD];
/// Mesa 22 never makes a multiview query's second slot available.
const MULTIVIEW: &[Driver] = &[Driver::LAVAPIPE25, Driver::SWIFTSHADER, CARD];
const OFFERING: &[Driver] =
    &[Driver::LAVAPIPE25.with("more-query-types"), Driver::LAVAPIPE25.with("more-query-types,card")];

/// Captures on each of `from`, and requires the arithmetic values and a pass on each of `to`. Returns the traces.
fn across(program: &Run, from: &[Driver], to: &[Driver]) -> Vec<Trace> {
    let capture = |&source: &Driver| {
        let trace = Trace::of(program.clone().on(source), 0);
        assert_recorded(&trace);
        crate::forged::assert_blameless(&trace.path);
        for &target in to {
            let report = trace.replay(target);
            report.assert_passes();
            assert_eq!(report.json["policy"], if source == target { "strict" } else { "portable" }, "{report}");
        }
        trace
    };
    from.iter().map(capture).collect()
}

/// Requires that the validation layer accepts the replay, with the tool's own calls, on the last of `drivers`.
fn assert_replay_is_valid(trace: &Trace, drivers: &[Driver]) {
    trace.run("replay").on(*drivers.last().unwrap()).validated().expect(0).assert_valid();
}

/// The program is valid, survives the round trip, and its replay is valid too.
fn valid(name: &str, drivers: &[Driver]) {
    let program = Run::program(name);
    for &driver in drivers {
        let alone = program.clone().on(driver).validated().expect(0);
        alone.assert_valid();
        assert_as_expected(&alone);
    }
    let traces = across(&program, drivers, drivers);
    assert_replay_is_valid(&traces[0], drivers);
    assert_replay_is_valid(traces.last().unwrap(), &drivers[..1]);
}

/// The same for a program that is about host writes, and again with the fallback way of finding them.
fn tracked(name: &str, drivers: &[Driver]) {
    valid(name, drivers);
    across(&Run::program(name).env("VKQTRACE_TRACKING", "compare"), &drivers[..1], drivers);
}

/// Both ways of finding host writes, for a program that recent validation layers reject or cannot run.
fn tracked_unvalidated(name: &str, drivers: &[Driver]) {
    across(&Run::program(name), drivers, drivers);
    across(&Run::program(name).env("VKQTRACE_TRACKING", "compare"), &drivers[..1], drivers);
}

/// For a program that is valid, but not to the validation layer, or not on every driver. Its replay is.
fn cleansed(name: &str, from: &[Driver], to: &[Driver]) {
    assert_replay_is_valid(&across(&Run::program(name), from, to)[0], to);
}

/// For the query types that only the test driver has, and the validation layer does not all know.
fn offered(name: &str) {
    across(&Run::program(name), OFFERING, OFFERING);
}

cases! {
    precise: valid("occlusion::precise", ALL);
    imprecise: valid("occlusion::imprecise", ALL);
    layouts: valid("occlusion::layouts", ALL);
    padded: valid("occlusion::padded", ALL);
    gaps: valid("occlusion::gaps", &ALL[1..]);
    overwritten_copy: valid("occlusion::overwritten_copy", ALL);
    secondary: valid("occlusion::secondary", ALL);
    resubmit: tracked("occlusion::resubmit", ALL);
    simultaneous: valid("occlusion::simultaneous", ALL);
    unused_features: across(&Run::program("occlusion::unused_features"), MESA, ALL);

    statistics: valid("counters::statistics", MESA);
    statistics_layouts: valid("counters::statistics_layouts", MESA25);
    timestamps: valid("counters::timestamps", ALL);
    feedback: valid("counters::feedback", MESA);
    streams: valid("counters::streams", MESA);
    primitives_generated: valid("counters::primitives_generated", MESA);

    dynamic_rendering: valid("drawing::dynamic_rendering", ALL);
    dynamic_offsets: valid("drawing::dynamic_offsets", ALL);
    update_template: valid("drawing::update_template", ALL);
    push_descriptors: valid("drawing::push_descriptors", MESA);
    multi_draw: valid("drawing::multi_draw", MESA);
    indirect: valid("drawing::indirect", ALL);
    conditional: valid("drawing::conditional", MESA);

    constants: valid("shading::constants", ALL);
    device_addresses: tracked("shading::device_addresses", MESA);
    texture: valid("shading::texture", ALL);
    host_image_copy: across(&Run::program("shading::host_image_copy"), &ALL[1..], &ALL[1..]);
    pipeline_libraries: valid("shading::pipeline_libraries", ALL);

    two_queues: valid("waiting::two_queues", ALL);
    imported_semaphore: cleansed("waiting::imported_semaphore", &[Driver::SWIFTSHADER], ALL);
    timeline: tracked("waiting::timeline", ALL);
    polls: tracked("waiting::polls", ALL);
    // SwiftShader calls a query available as soon as it has begun.
    racing_get: valid("waiting::racing get", MESA);
    racing_copy: valid("waiting::racing copy", MESA);
    partial_get: valid("waiting::partial get", MESA);
    partial_copy: valid("waiting::partial copy", MESA);

    suballocated: tracked("memory::suballocated", ALL);
    aliased: valid("memory::aliased", ALL);
    linear_image: tracked("memory::linear_image", ALL);
    device_write: tracked("memory::device_write", ALL);
    shader_write: tracked("memory::shader_write", ALL);
    reset_in_flight: tracked_unvalidated("memory::reset_in_flight", ALL);
    rewritten: tracked("memory::rewritten", ALL);

    multiview_occlusion: valid("multiview::occlusion", MULTIVIEW);
    multiview_timestamps: valid("multiview::timestamps", MULTIVIEW);
    mesh: valid("geometry::mesh", MESA25);
    acceleration_structures: valid("rays::sizes", MESA25);
    compacted_structure: valid("rays::compacted", MESA25);
    ray_pipeline: valid("rays::pipeline", MESA25);

    dedicated: valid("placement::dedicated", ALL);
    sparse: valid("placement::sparse", MESA25);
    crowded_pool: across(&Run::program("placement::crowded_pool"), ALL, ALL);
    pipeline_cache: valid("placement::pipeline_cache", ALL);
    baked_addresses: valid("placement::baked_addresses", MESA);
    wait_before_signal: cleansed("waiting::wait_before_signal", &[Driver::LAVAPIPE25.with("card,queue-overtaken")], Driver::REAL);

    performance_intel: offered("offered::performance_intel");
    elapsed_time: offered("offered::elapsed_time");
    result_status: offered("offered::result_status");
    encode_feedback: offered("offered::encode_feedback");
    structure_size_nv: offered("offered::structure_size_nv");
    micromap_sizes: offered("offered::micromap_sizes");

    ignored_in_descriptors: valid("ignored::descriptors", ALL);
    ignored_in_template: valid("ignored::template", ALL);
    ignored_in_push: valid("ignored::push", MESA);
    ignored_in_commands: valid("ignored::commands", ALL);
    ignored_in_resources: cleansed("ignored::resources", ALL, ALL);
    // SwiftShader never finishes this program's queries.
    ignored_in_pipelines: cleansed("ignored::pipelines", MESA, MESA);
    ignored_in_mesh_pipeline: cleansed("ignored::mesh_pipeline", MESA25, MESA25);

    system_call: tracked("mapping::system_call", ALL);
    fault_handler: tracked("mapping::fault_handler", ALL);
    blocked_signals: tracked("mapping::blocked_signals", ALL);
    partial_maps: tracked("mapping::partial_maps", ALL);
    after_submit: tracked_unvalidated("mapping::after_submit", ALL);
    scattered: tracked("mapping::scattered", ALL);
    bulk: tracked("mapping::bulk", ALL);
    bound_late: tracked("mapping::bound_late", &ALL[1..3]);
    imported_pointer: tracked_unvalidated("mapping::imported_pointer", Driver::REAL);
    imported_file: tracked("mapping::imported_file", Driver::REAL);

    handover: valid("threads::handover", ALL);
    fork: tracked_unvalidated("processes::fork", Driver::REAL);
    two_instances: valid("processes::two_instances", ALL);
    reload: valid("processes::reload", ALL);
    exiting: cleansed("processes::exiting", Driver::REAL, ALL);
}

#[test]
fn performance_counters_are_decoded_by_storage_type_and_paired_by_uuid() {
    let trace = Trace::capture("offered::performance", OFFERING[0]);
    assert_as_expected(&trace.captured);
    let expected = serde_json::json!([7000, 8_000_000_000_u64, 62.5, 1.25, -5, -6_000_000_000_i64]);
    assert_eq!(crate::printed::recorded(&trace), [(0, expected.clone()), (0, expected)]);
    // The second driver lists the same counters in the opposite order.
    for &driver in OFFERING {
        let report = Report::of(trace.run("replay").on(driver));
        report.assert_passes();
        assert_eq!(report.count("match"), 2, "{report}");
    }
}

#[test]
fn threads_that_recycle_handles() {
    for &source in Driver::REAL {
        let trace = Trace::capture("threads::busy", source);
        assert_as_expected(&trace.captured);
        // A thread prints some time after it reads.
        let sorted = |mut slots: Vec<(u64, serde_json::Value)>| {
            slots.sort_by_key(|(_, values)| values[0].as_u64());
            slots
        };
        assert_eq!(sorted(crate::printed::recorded(&trace)), sorted(crate::printed::seen(&trace.captured)));
        ALL.iter().for_each(|&target| trace.replay(target).assert_passes());
        assert_replay_is_valid(&trace, ALL);
    }
}
