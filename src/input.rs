//! Opens the files that a subcommand is given.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, ensure};
use inspector::model::Model;
use inspector::text::{printable, spelled};
use trace_format::Trace;

/// A path as messages show it.
pub fn shown(path: &Path) -> String {
    printable(&spelled(path)).into_owned()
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
    model_reporting(path, trace, |_| {})
}

/// As [`model`], by [`Model::from_trace_reporting`].
pub fn model_reporting(path: &Path, trace: &Trace, cleared: impl FnMut(u64)) -> anyhow::Result<Model> {
    Model::from_trace_reporting(trace, cleared).with_context(|| format!("cannot read {}", shown(path)))
}

/// The text of a file of at most `mib` MiB, in any encoding that an editor may have saved it in.
pub fn text(path: &Path, mib: u64) -> anyhow::Result<String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)?.take((mib << 20) + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= mib << 20, "it is larger than {mib} MiB");
    capabilities::decode_text_exactly(&bytes).map_err(anyhow::Error::msg)
}
