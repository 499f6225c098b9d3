//! Writes to the standard streams, where a closed pipe is no error, and checks the files that are to be written.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use inspector::text::printable_lines;

use crate::input::shown;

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

/// Writes a message to standard error, which `eprintln!` would panic on once it is closed.
pub fn note(message: impl Display) {
    _ = writeln!(io::stderr(), "vkqtrace: {}", printable_lines(&message.to_string()));
}

/// The absolute path of a file that is to be written after long work, which should not be wasted on a bad one.
pub fn writable(path: &Path) -> anyhow::Result<PathBuf> {
    ensure!(!path.exists() || path.is_file(), "it is not a regular file");
    ensure!(!path.as_os_str().as_encoded_bytes().ends_with(b"/"), "it names a folder");
    if path.exists() {
        File::options().append(true).open(path)?;
    }
    let absolute = resolved(path)?;
    tempfile::tempfile_in(absolute.parent().unwrap_or(&absolute))?;
    Ok(absolute)
}

/// As [`writable`], and refuses a file that is one of the command's `others` under any name.
pub fn target<'a>(path: &Path, others: impl IntoIterator<Item = &'a Path>) -> anyhow::Result<PathBuf> {
    let cannot = || format!("cannot write {}", shown(path));
    let target = writable(path).with_context(cannot)?;
    let identity = |path: &Path| path.metadata().ok().map(|it| (it.dev(), it.ino()));
    let is_same = |other: &&Path| match identity(&target) {
        None => resolved(other).is_ok_and(|other| other == target),
        known => identity(other) == known,
    };
    match others.into_iter().find(is_same) {
        Some(other) => bail!("{}: that would overwrite {}, which the command also uses", cannot(), shown(other)),
        None => Ok(target),
    }
}

/// The one absolute path of a file that need not exist yet.
fn resolved(path: &Path) -> io::Result<PathBuf> {
    path.canonicalize().or_else(|_| {
        let absolute = std::path::absolute(path)?;
        let Some((folder, name)) = absolute.parent().zip(absolute.file_name()) else { return Ok(absolute) };
        Ok(folder.canonicalize()?.join(name))
    })
}
