//! Traces that were written in format 1 stay readable. The files in `tests/traces/` are never made anew.

use std::path::Path;

use vkqtrace_tests::harness::{Driver, Run, Trace};

/// `unpack` is the command that prints the file, `complete` whether its program ended normally.
fn replays(name: &str, unpack: &str, complete: bool, slots: usize) {
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("traces").join(name);
    let script = format!("{unpack} < \"$0\" > \"$1\"");
    let trace = Trace::made_by(|path| Run::new("sh").args(["-c", &script]).arg(&stored).arg(path).expect(0));
    let info = trace.info();
    assert!(info["format"] == 1 && info["damaged"] == false && info["complete"] == complete, "{info}");
    assert_eq!(info["calls"], trace.run("dump").expect(0).stdout.lines().count());
    assert_eq!(trace.slots().len(), slots);
    for driver in Driver::REAL {
        trace.replay(*driver).assert_passes();
    }
}

cases! {
    sealed: replays("format-1.vkq", "cat", true, 10);
    blobs_and_differences: replays("format-1-blobs.vkq", "cat", true, 4);
    left_open_by_a_kill: replays("format-1-open.vkq.gz", "gzip -d", false, 10);
}
