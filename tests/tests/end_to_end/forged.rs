//! A trace whose checksums hold and whose calls make no sense ends as a fault of the file.

use trace_format::api::cmd;
use trace_format::container::forge::tag;
use trace_format::container::{pack, unpack};
use trace_format::records::{ErrorKind, LinearImage, ReplayError};
use vkqtrace_tests::harness::{Driver, Forgery, Report};

const BOTH: &[Driver] = &[Driver::NULL, Driver::LAVAPIPE25];
/// The null driver follows too few pointers to crash on these.
const LAVAPIPE: &[Driver] = &[Driver::LAVAPIPE25];
const UNKNOWN: u64 = 0x1234_5678;

/// Requires that a driver which crashed at the end of this trace would get the blame.
#[track_caller]
pub fn assert_blameless(path: &std::path::Path) {
    let crash = ReplayError { kind: ErrorKind::Crash, call: Some(u64::MAX), command: None, message: String::new() };
    assert_eq!(replayer::explain(&trace_format::Trace::open(path).unwrap(), &crash), None, "{}", path.display());
}

fn plain() -> Forgery {
    Forgery::of("occlusion::precise")
}

#[track_caller]
fn ends(forgery: Forgery, drivers: &[Driver], status: i32, message: &str) {
    let trace = forgery.finish();
    for driver in drivers {
        let outcome = trace.run("replay").on(*driver).expect(status);
        assert!(outcome.says(message) && !outcome.says("itself failed"), "expected {message:?}: {outcome}");
    }
}

#[track_caller]
fn refused(forgery: Forgery, drivers: &[Driver], message: &str) {
    ends(forgery, drivers, 2, message);
}

/// Sets the 8 bytes that end `before_end` bytes before the end of the first host write.
fn write_with(before_end: usize, value: u64) -> Forgery {
    Forgery::of("memory::rewritten").bytes(tag::WRITE, |body| {
        let end = body.len() - before_end;
        body[end - 8..end].copy_from_slice(&value.to_le_bytes());
    })
}

fn without(mut forgery: Forgery, tag: u16) -> Forgery {
    forgery.records.remove(forgery.find(tag));
    forgery
}

cases! {
    unknown_pool: refused(plain().set(cmd::CmdBeginQuery, "queryPool", UNKNOWN), BOTH, "QueryPool that does not exist");
    unknown_device: refused(plain().set(cmd::CreateBuffer, "device", UNKNOWN), BOTH, "does not exist");
    unknown_memory: refused(plain().set(cmd::BindBufferMemory, "memory", UNKNOWN), BOTH, "memory that does not exist");
    unknown_family: refused(plain().set(cmd::GetDeviceQueue, "queueFamilyIndex", 99), BOTH, "asks for a queue");
    never_created: refused(without(plain(), cmd::CreateCommandPool), BOTH, "CommandPool that does not exist");
    bound_past_the_end: refused(plain().set(cmd::BindBufferMemory, "memoryOffset", u64::MAX), BOTH, "binds memory");
    huge_allocation:
        refused(plain().set(cmd::AllocateMemory, "pAllocateInfo.allocationSize", u64::MAX), BOTH, "no device has");
    write_past_the_end: refused(write_with(1, 1 << 40), BOTH, "beyond its memory");
    write_that_wraps: refused(write_with(1, u64::MAX), BOTH, "beyond its memory");
    write_to_unknown_memory: refused(write_with(9, UNKNOWN), BOTH, "memory that does not exist");
    null_create_info: refused(plain().call(cmd::CreateBuffer, |args| args.words()[1] = 0), BOTH, "is null");
    null_submits: refused(plain().call(cmd::QueueSubmit, |args| args.words()[2] = 0), BOTH, "is null");
    null_output: refused(plain().call(cmd::CreateQueryPool, |args| args.words()[3] = 0), BOTH, "pQueryPool is null");
    null_pipelines: refused(plain().call(cmd::CreateGraphicsPipelines, |args| args.words()[3] = 0), LAVAPIPE, "is null");
    null_handle: refused(plain().set(cmd::CmdBeginQuery, "queryPool", 0), LAVAPIPE, "queryPool is null");
    null_in_array:
        refused(plain().set(cmd::QueueSubmit, "pSubmits.pCommandBuffers", 0), LAVAPIPE, "pCommandBuffers is null");
    query_past_the_pool: refused(plain().set(cmd::CmdBeginQuery, "query", 1 << 31), LAVAPIPE, "of a pool of");
    copy_past_the_buffer:
        refused(plain().set(cmd::CmdCopyQueryPoolResults, "dstOffset", 1 << 31), LAVAPIPE, "of dstBuffer");
    unknown_shader: refused(
        plain().set(cmd::CreateGraphicsPipelines, "pCreateInfos.pStages.module", UNKNOWN),
        LAVAPIPE,
        "ShaderModule that does not exist",
    );
    no_template_data: refused(
        Forgery::of("drawing::update_template").call(cmd::UpdateDescriptorSetWithTemplate, |_| {}),
        LAVAPIPE,
        "its template reads",
    );
}

#[test]
fn an_output_array_shorter_than_the_driver_would_fill_is_refused() {
    let forgery = plain().bytes(cmd::AllocateCommandBuffers, |body| {
        // The device, a pointer, the pool and the level come before the count.
        assert_eq!(body[18], 1);
        body[18] = 100;
    });
    refused(forgery, BOTH, "do not fit its command");
}

#[test]
fn a_get_cannot_make_the_driver_write_past_the_replays_buffer() {
    let trace = plain().set(cmd::GetQueryPoolResults, "dataSize", 1).set(cmd::GetQueryPoolResults, "stride", 1 << 20);
    let report = Report::of(trace.finish().run("replay").on(Driver::LAVAPIPE25));
    assert!(report.json["error"].is_null() && report.count("match") > 0, "{report}");
}

#[test]
fn an_allocation_beyond_the_heap_is_not_asked_for() {
    let forgery = Forgery::of("memory::suballocated");
    let all = forgery.records.iter().enumerate().filter(|(_, record)| record.tag == cmd::AllocateMemory);
    let mut changed = forgery.clone();
    for (index, record) in all {
        let mut one = forgery.clone();
        one.records = vec![record.clone()];
        changed.records[index] =
            one.set(cmd::AllocateMemory, "pAllocateInfo.allocationSize", 1 << 44).records.remove(0);
    }
    ends(changed, BOTH, 3, "the device's heap has");
}

#[test]
fn no_layout_of_a_linear_image_leads_a_write_astray() {
    let forgery = Forgery::of("memory::linear_image");
    for [offset, size, row_pitch, depth_pitch] in
        [[0, u64::MAX, 1, 1], [u64::MAX; 4], [0, u64::MAX, 0, 0], [1, 1 << 40, 1 << 39, 3]]
    {
        let trace = forgery.clone().bytes(tag::LINEAR_IMAGE, |body| {
            let mut image: LinearImage = unpack(body).unwrap();
            let it = &mut image.subresources[0];
            (it.offset, it.size, it.row_pitch, it.depth_pitch) = (offset, size, row_pitch, depth_pitch);
            *body = pack(&image);
        });
        for driver in BOTH {
            let report = Report::of(trace.finish().run("replay").on(*driver));
            assert!(report.json["error"].is_null(), "{report}");
        }
    }
}

/// `VKQTEST_FORGERIES` sets how many are tried for each program.
#[test]
fn random_changes_never_make_the_replayer_itself_fail() {
    let rounds = std::env::var("VKQTEST_FORGERIES").map_or(6, |text| text.parse().unwrap());
    let programs = ["occlusion::secondary", "memory::suballocated", "shading::device_addresses", "waiting::timeline"];
    let (mut random, mut refusals) = (fastrand::Rng::with_seed(5), 0);
    for sound in programs.map(Forgery::of) {
        for _ in 0..rounds {
            let mut forgery = sound.clone();
            for _ in 0..3 {
                let body = &mut forgery.records[random.usize(..sound.records.len())].body;
                let (at, len) = (random.usize(..body.len()), random.choice([1, 1, 1, 8]).unwrap());
                let byte = random.choice([0, 0, 1, 2, 0x40, 0x7f]).unwrap();
                body.iter_mut().skip(at).take(len).for_each(|old| *old = byte);
            }
            let trace = forgery.finish();
            let outcome = trace.run("replay").on(Driver::NULL).outcome();
            assert!(outcome.status <= 3 && !outcome.says("itself failed"), "{outcome}");
            refusals += u32::from(outcome.status == 2);
        }
    }
    assert!(refusals > 0);
}
