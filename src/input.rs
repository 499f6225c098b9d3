//! Opens the trace that a subcommand is given.

use std::path::Path;

use anyhow::Context;
use inspector::model::Model;
use inspector::text::printable;
use trace_format::Trace;

/// A path as messages show it.
pub fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy()).into_owned()
}

/// Opens a trace, or fails with a message that names the file.
pub fn open(path: &Path) -> anyhow::Result<Trace> {
    Trace::open(path).with_context(|| format!("cannot read {}", shown(path)))
}

/// As [`open`], by [`Trace::open_quickly`].
pub fn open_quickly(path: &Path) -> anyhow::Result<Trace> {
    Trace::open_quickly(path).with_context(|| format!("cannot read {}", shown(path)))
}

/// Says on standard error that calls are missing from a trace, if they are.
pub fn warn_of_loss(path: &Path, trace: &Trace) {
    if let Some(loss) = inspector::overview::loss(trace.summary()) {
        crate::output::note(format_args!("warning: {}: {loss}", shown(path)));
    }
}

/// Builds the query model of an open trace, or fails with a message that names the file.
pub fn model(path: &Path, trace: &Trace) -> anyhow::Result<Model> {
    Model::from_trace(trace).with_context(|| format!("cannot read {}", shown(path)))
}
