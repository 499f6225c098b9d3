//! Writes to the standard streams, where a closed pipe is no error.

use std::fmt::Display;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};

/// Lets `write` fill standard output. If the reader goes away, the rest is dropped and the exit status stays as it is.
pub fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> anyhow::Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write to standard output"),
    }
}

/// Whether standard output takes colour: it is a terminal that has some, and `NO_COLOR` is not set. `--help` follows
/// the same rule.
pub fn has_colour() -> bool {
    anstream::AutoStream::choice(&io::stdout()) != anstream::ColorChoice::Never
}

/// Prints one value as JSON.
pub fn print_json(value: &impl serde::Serialize) -> anyhow::Result<()> {
    print(|out| {
        serde_json::to_writer_pretty(&mut *out, value)?;
        writeln!(out)
    })
}

/// Writes a line to standard error, which `eprintln!` would panic on once it is closed.
pub fn note(message: impl Display) {
    _ = writeln!(io::stderr(), "vkqtrace: {message}");
}

/// The absolute path of a file that is to be written after long work, which should not be wasted on a bad one.
pub fn writable(path: &Path) -> anyhow::Result<PathBuf> {
    ensure!(!path.exists() || path.is_file(), "it is not a regular file");
    ensure!(!path.as_os_str().as_encoded_bytes().ends_with(b"/"), "it names a folder");
    let absolute = std::fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    tempfile::tempfile_in(absolute.parent().unwrap_or(&absolute))?;
    Ok(absolute)
}
