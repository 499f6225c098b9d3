//! Seals the traces of a run, gives the asked-for name to the one with most work, and says what was written.

use std::fs;
use std::path::{Path, PathBuf};

use inspector::text::{counted, printable};
use trace_format::container::seal;
use trace_format::records::Ending;
use trace_format::{Error, Summary, Trace};
use vkqtrace_layer::output::{beside, is_being_written};

use crate::input::shown;
use crate::output::note;

/// A process's trace, unless the process is still recording.
fn sealed(path: &Path, child: u32, ending: Ending) -> Result<Option<Summary>, Error> {
    if is_being_written(path) {
        return Ok(None);
    }
    match seal(path, |program| (program.pid == child).then_some(ending)) {
        // As on a full disk. The trace is larger than it need be, and whole.
        Err(Error::Io(_)) => Ok(Some(Trace::open(path)?.summary().clone())),
        sealed => sealed.map(Some),
    }
}

/// Gives `output` to the trace whose process submitted most work.
fn promote(traces: &mut [(PathBuf, Summary)], output: &Path) -> std::io::Result<()> {
    traces.sort_by_key(|(path, it)| std::cmp::Reverse((it.submissions, it.calls, path == output)));
    let Some(((best, _), others)) = traces.split_first_mut().filter(|((best, _), _)| best != output) else {
        return Ok(());
    };
    if let Some((holder, summary)) = others.iter_mut().find(|(path, _)| path == output) {
        *holder = beside(output, summary.program.pid);
        fs::rename(output, holder)?;
    }
    if !is_being_written(output) {
        fs::rename(&*best, output)?;
        *best = output.into();
    }
    Ok(())
}

/// `child` is the process that `capture` started, and `ending` how that ended. Returns the finished traces.
pub fn finish(paths: Vec<PathBuf>, output: &Path, child: u32, ending: Ending) -> Vec<PathBuf> {
    let mut traces = Vec::new();
    for path in paths {
        match sealed(&path, child, ending) {
            Ok(Some(summary)) => traces.push((path, summary)),
            Ok(None) => note(format_args!("a process is still running, and recording into {}", shown(&path))),
            Err(error) => note(format_args!("cannot read {}: {error}", shown(&path))),
        }
    }
    if let Err(error) = promote(&mut traces, output) {
        note(format_args!("cannot rename a trace to {}: {error}", shown(output)));
    }
    for (path, summary) in &traces {
        let results =
            if summary.readbacks == 0 { "no query results".into() } else { counted(summary.readbacks, "readback") };
        let (name, calls) = (printable(&summary.program.name), counted(summary.calls, "call"));
        let here = std::env::current_dir().unwrap_or_default();
        let path = shown(path.strip_prefix(here).unwrap_or(path));
        note(format_args!("wrote {path}: {name}, {calls}, {}, {results}", counted(summary.frames, "frame")));
    }
    traces.into_iter().map(|(path, _)| path).collect()
}
