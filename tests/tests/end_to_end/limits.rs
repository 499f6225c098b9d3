//! Small files that ask for much, read under a cap on memory.

use trace_format::api::cmd;
use trace_format::container::forge::{Record, tag};
use trace_format::container::{MAX_RECORD, Note, PART, pack, unpack};
use trace_format::records::Snapshot;
use vkqtrace_tests::harness::{Driver, Forgery, Outcome, Run, Trace};

const LIMIT: &str = "VKQTRACE_MEMORY_MIB";

/// Runs a subcommand in 256 MiB of address space and a minute of processor time.
fn capped(trace: &Trace, subcommand: &str) -> Run {
    let shell = Run::new("sh").args(["-c", "ulimit -v 262144 && ulimit -t 60 && exec \"$@\"", "sh"]);
    trace.run(subcommand).on(Driver::NULL).under(shell)
}

#[track_caller]
fn refuses(run: Run, message: &str) -> Outcome {
    let outcome = run.expect(2);
    assert!(outcome.says(message), "expected {message:?}: {outcome}");
    outcome
}

fn plain() -> Forgery {
    Forgery::of("occlusion::precise")
}

/// Makes the first get `times` times, each with a snapshot of `len` bytes at least.
fn repeated_get(mut forgery: Forgery, times: usize, len: usize) -> Trace {
    let get = forgery.find(cmd::GetQueryPoolResults);
    let readback = &mut forgery.records[get + 1].body;
    let (id, ordinal, mut snapshot): (u64, u32, Snapshot) = unpack(readback).unwrap();
    let Snapshot::Taken { bytes, .. } = &mut snapshot else { panic!("no bytes") };
    bytes.resize(len.max(bytes.len()), 0);
    *readback = pack(&(id, ordinal, snapshot));
    let again = forgery.records[get - 1..=get + 1].to_vec();
    forgery.records.truncate(get - 1);
    (0..times).for_each(|_| forgery.records.extend_from_slice(&again));
    forgery.finish()
}

#[test]
fn a_record_of_too_many_parts_is_refused() {
    let mut forgery = plain();
    let at = forgery.find(cmd::CreateQueryPool);
    let part = Record { thread: forgery.records[at].thread, tag: tag::PART, body: vec![0] };
    forgery.records.splice(at..at, std::iter::repeat_n(part, 2 * MAX_RECORD / PART));
    let trace = forgery.finish();
    capped(&trace, "info").expect(0);
    for subcommand in ["dump", "queries", "lint", "replay"] {
        refuses(capped(&trace, subcommand), "over the size limit");
    }
}

#[test]
fn repeated_blobs_are_streamed_or_end_at_the_memory_limit() {
    let trace = repeated_get(plain(), 24, 1 << 20);
    assert!(std::fs::metadata(&trace.path).unwrap().len() < 32 << 10);
    for subcommand in ["info", "dump", "queries", "lint"] {
        capped(&trace, subcommand).env(LIMIT, "12").expect(0);
    }
    refuses(capped(&trace, "replay").env(LIMIT, "12"), "limit of 12 MiB");
    refuses(trace.run("info").env(LIMIT, "much"), "whole number of MiB");
}

#[test]
fn listing_and_lint_keep_no_results() {
    let trace = repeated_get(plain(), 30_000, 0);
    let within = |subcommand| capped(&trace, subcommand).env(LIMIT, "10");
    assert_eq!(within("queries").arg("--csv").expect(0).stdout.lines().count(), 1 + 5 * 30_000);
    assert_eq!(within("dump").args(["--grep", "vkGetQueryPoolResults"]).expect(0).stdout.lines().count(), 30_000);
    within("lint").expect(0);
    refuses(within("diff").arg(&trace.path), "out of memory");
}

#[test]
fn a_replay_that_runs_out_of_memory_does_not_blame_the_driver() {
    let trace = repeated_get(plain().set(cmd::GetQueryPoolResults, "stride", 63 << 20), 1, 0);
    for (limit, message) in [("100", "limit of 100 MiB"), ("4096", "the system refused")] {
        let outcome = refuses(capped(&trace, "replay").env(LIMIT, limit), message);
        assert!(outcome.says("the replay ran out of memory") && outcome.says("vkGetQueryPoolResults"), "{outcome}");
    }
}

#[test]
fn a_million_notes_are_not_kept() {
    let (forgery, note) = (plain(), Record { thread: 0, tag: tag::NOTE, body: pack(&Note::Warning("".into())) });
    let trace = forgery.finish();
    let records = std::iter::repeat_n(&note, 1_000_000).chain(&forgery.records);
    std::fs::write(&trace.path, trace_format::container::forge::sealed(records).unwrap()).unwrap();
    assert_eq!(capped(&trace, "info").arg("--json").env(LIMIT, "16").expect(0).json()["damaged"], false);
}

#[test]
fn a_huge_pool_costs_nothing_until_its_slots_are_used() {
    let pool = plain().set(cmd::CreateQueryPool, "pCreateInfo.queryCount", u32::MAX.into());
    assert_eq!(capped(&pool.finish(), "queries").arg("--json").expect(0).json_lines().len(), 10);
    for command in [cmd::CmdResetQueryPool, cmd::GetQueryPoolResults] {
        let trace = pool.clone().set(command, "queryCount", 1 << 31).finish();
        for subcommand in ["queries", "lint", "replay"] {
            refuses(capped(&trace, subcommand), "too large to judge");
        }
    }
}
