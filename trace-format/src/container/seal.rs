//! Finishes a trace: moves what its spools hold into chunks, and adds the index.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use super::layout::{ChunkHeader, Index, SEALED, file_header, kind, pack};
use super::os::Appender;
use super::spool::ending_word;
use super::{Error, Summary, Trace, Writer};
use crate::records::{Ending, Program};

/// Above this many bytes of chunks, the spent spools stay in the file: they cost less than copying it would.
const COPY_LIMIT: usize = 128 << 20;

pub(super) fn write_index(out: impl Write, ordinal: u64, index: &Index) -> io::Result<()> {
    Writer::new(out, ordinal, 0)?.chunk(ChunkHeader { kind: kind::INDEX, ..ChunkHeader::default() }, &pack(index), &[])
}

/// Writes a file beside `path`, and puts it in its place only once it is whole.
pub(super) fn replace(path: &Path, write: impl FnOnce(&mut dyn Write) -> Result<(), Error>) -> Result<(), Error> {
    let mut name = path.as_os_str().to_owned();
    name.push(format!(".{}.tmp", std::process::id()));
    let written = (|| {
        let mut out = BufWriter::with_capacity(256 << 10, Appender::new(File::create(&name)?, 0)?);
        out.write_all(&file_header(SEALED))?;
        write(&mut out)?;
        out.flush()?;
        Ok(std::fs::rename(&name, path)?)
    })();
    if written.is_err() {
        _ = std::fs::remove_file(&name);
    }
    written
}

/// Seals the trace at `path`, whose recording has ended, and adds how the program ended if `ending` knows.
///
/// If this fails, as on a full disk, the file reads as it did before.
pub fn seal(path: &Path, ending: impl FnOnce(&Program) -> Option<Ending>) -> Result<Summary, Error> {
    let mut trace = Trace::open_quickly(path)?;
    let (Some((control, committed)), None) = (trace.unsealed, &trace.summary().damage) else {
        return Ok(trace.summary().clone());
    };
    let file = File::options().write(true).open(path)?;
    if let Some(ending) =
        ending(&trace.summary().program).filter(|_| trace.summary().ending != Ending::RecordingStopped)
    {
        trace.tally.summary.ending = ending;
        file.write_all_at(&ending_word(ending).to_le_bytes(), control as u64 + 8)?;
    }
    let (ordinal, index) = (trace.chunks.len() as u64, trace.index());
    if trace.chunks.iter().map(|chunk| chunk.whole.len()).sum::<usize>() <= COPY_LIMIT {
        replace(path, |out| {
            let mut room = Vec::new();
            for chunk in &trace.chunks {
                let bytes = trace.read(chunk.whole.clone(), &mut room);
                out.write_all(bytes.ok_or_else(|| io::Error::other("the trace cannot be read back"))?)?;
            }
            Ok(write_index(out, ordinal, &index)?)
        })?;
    } else {
        let mut out = Appender::new(file, committed)?;
        out.write_all(&trace.recovered)?;
        write_index(&mut out, ordinal, &index)?;
        out.file.set_len(out.end)?;
        out.file.write_all_at(&file_header(SEALED), 0)?;
    }
    Ok(Summary { file_bytes: std::fs::metadata(path)?.len(), ..trace.summary().clone() })
}
