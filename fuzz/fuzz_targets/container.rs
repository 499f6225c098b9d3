//! Takes a file through all that reads a trace without a device. The input's first byte says how it becomes a file.

#![no_main]

use std::io::sink;
use std::sync::LazyLock;

use inspector::judge::{self, Policy, judge_traces};
use inspector::model::Model;
use inspector::report::TextStyle;
use inspector::results::{self, Notation};
use inspector::{dump, lint, overview};
use tempfile::NamedTempFile;
use trace_format::Trace;
use trace_format::container::forge;

static FILE: LazyLock<NamedTempFile> = LazyLock::new(|| NamedTempFile::new().unwrap());

fn file(input: &[u8]) -> Vec<u8> {
    match input.split_first() {
        Some((b'M', rest)) => {
            let mut file = rest.to_vec();
            forge::mend(&mut file);
            file
        }
        Some((b'R', rest)) => forge::sealed(&forge::split(rest)).unwrap(),
        Some((b'D', rest)) => forge::differences(rest).unwrap(),
        Some((b'S', rest)) => {
            let (first, second) = rest.split_at(rest.len() / 2);
            forge::open(&[first, second])
        }
        _ => input.to_vec(),
    }
}

fn inspect(trace: &Trace, choice: usize) {
    overview::text(trace.summary());
    overview::json(trace.summary());
    let mut reader = trace.reader_with_writes();
    while let Ok(Some(_)) = reader.next() {}
    let mut options = dump::Options::default();
    // Listing every call is the slowest step by far, and the decoder's target covers it.
    match choice % 8 {
        0 => options.json = true,
        1 => {}
        2 => options.object = Some("QueryPool#1".into()),
        _ => options.calls = "60..62".parse().unwrap(),
    }
    _ = dump::dump(trace, &options, &mut sink(), |_| ());
    if let Ok(report) = lint::lint(trace, |_| ()) {
        report.write_text(&mut sink(), true).unwrap();
        report.write_json(&mut sink()).unwrap();
    }
    _ = results::write(trace, [Notation::Text, Notation::Json, Notation::Csv][choice % 3], &mut sink()).unwrap();
    let Ok(model) = Model::from_trace(trace) else { return };
    let policy = Some([Policy::Strict, Policy::Portable][choice % 2]);
    let report = judge_traces(&model, &model, &judge::Options { policy, ..judge::Options::default() });
    report.write_text(&mut sink(), TextStyle { all: true, ..TextStyle::default() }).unwrap();
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    std::fs::write(FILE.path(), file(input)).unwrap();
    if let Ok(trace) = Trace::open(FILE.path()) {
        inspect(&trace, input.iter().map(|byte| usize::from(*byte)).sum());
    }
});
