//! Opens a trace file: checks each chunk, and recovers what an unsealed one holds in its spools.

use std::fs::File;
use std::ops::Range;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use twox_hash::XxHash3_64;

use super::layout::{self, ChunkHeader, FILE_HEADER, FORMAT_VERSION, Index, MAX_CHUNK, MAX_RECORD, PART, kind, unpack};
use super::spool::{self, LINE};
use super::summary::Tally;
use super::{Damage, Error, Reader, Summary, Writer};
use crate::call::wire::take_bytes;

/// About this many bytes of a file stay mapped in.
const MAX_RESIDENT: usize = 8 << 20;

/// One sound chunk. Offsets beyond the end of the file are into the recovered chunks.
pub(super) struct Chunk {
    pub header: ChunkHeader,
    /// With its header and notes.
    pub whole: Range<usize>,
}

/// An open trace. Any number of readers can go through it.
pub struct Trace {
    map: memmap2::Mmap,
    /// The chunks made from the spools.
    pub(super) recovered: Vec<u8>,
    /// Every chunk of records and every blob, in order.
    pub(super) chunks: Vec<Chunk>,
    /// The index in `chunks` of each blob.
    blobs: Vec<usize>,
    pub(super) tally: Tally,
    /// Bytes of the file that were read since its pages were last let go.
    resident: AtomicUsize,
    /// For an unsealed file: where its control lies, and where its chunks end.
    pub(super) unsealed: Option<(usize, u64)>,
}

/// What a file that is no trace seems to be.
fn guess(bytes: &[u8]) -> &'static str {
    let known: [(&[u8], &str); 5] = [
        (b"GFXR", " (it looks like a gfxreconstruct capture)"),
        (b"RDOC", " (it looks like a RenderDoc capture)"),
        (b"\x1f\x8b", " (it looks like a gzip file: unpack it first)"),
        (b"PK\x03\x04", " (it looks like a zip file: unpack it first)"),
        (b"\x89VKQ", " (its line ends were changed, as by a transfer in text mode)"),
    ];
    known.iter().find(|(magic, _)| bytes.starts_with(magic)).map_or("", |(_, guess)| guess)
}

impl Trace {
    /// Opens a trace. A cut or corrupt one opens too: see [`Summary::damage`].
    pub fn open(path: impl AsRef<Path>) -> Result<Trace, Error> {
        // Opening a pipe would block.
        let metadata = std::fs::metadata(&path)?;
        match (metadata.is_file(), metadata.len()) {
            (false, _) => return Err(Error::NotAFile),
            (_, 0) => return Err(Error::Empty),
            _ => {}
        }
        // SAFETY: captures replace a trace by renaming, so nothing shortens a file that is open.
        let map = unsafe { memmap2::Mmap::map(&File::open(path)?) }?;
        let Some(header) = map.first_chunk::<FILE_HEADER>().filter(|header| header.starts_with(&layout::MAGIC)) else {
            let cut = layout::MAGIC.starts_with(&map[..map.len().min(8)]);
            return Err(Error::Foreign(if cut { " (or it is cut inside its header)" } else { guess(&map) }));
        };
        let format = u32::from_le_bytes([header[8], header[9], header[10], header[11]]);
        match format {
            0 => return Err(Error::Foreign("")),
            FORMAT_VERSION => {}
            _ => return Err(Error::Newer(format)),
        }
        let is_open = header.ends_with(&layout::OPEN);
        let summary = Summary { format, file_bytes: map.len() as u64, ..Summary::default() };
        let mut trace = Trace {
            map,
            recovered: Vec::new(),
            chunks: Vec::new(),
            blobs: Vec::new(),
            tally: Tally::default(),
            unsealed: None,
            resident: AtomicUsize::new(0),
        };
        trace.tally.summary = summary;
        trace.tally.summary.damage = if is_open { trace.scan_open()? } else { trace.scan_sealed() }.err();
        trace.tally.finish();
        Ok(trace)
    }

    /// Its totals and facts.
    pub fn summary(&self) -> &Summary {
        &self.tally.summary
    }

    /// Reads it from the start, leaving out host writes, which are most of its bytes.
    pub fn reader(&self) -> Reader<'_> {
        Reader::new(self, false)
    }

    /// Reads all of it from the start.
    pub fn reader_with_writes(&self) -> Reader<'_> {
        Reader::new(self, true)
    }

    /// The bytes from `at` to the end of the file, or of the recovered chunks if `at` is among those.
    fn from(&self, at: usize) -> &[u8] {
        at.checked_sub(self.map.len() + 1).map_or_else(|| &self.map[at..], |at| &self.recovered[at..])
    }

    /// Lets go of the file's pages now and then, so that a long trace takes no more memory than a short one.
    fn will_read(&self, bytes: usize) {
        if self.resident.fetch_add(bytes, Relaxed) > MAX_RESIDENT {
            self.resident.store(0, Relaxed);
            // SAFETY: the mapping is read-only, so its pages come back from the file as they were.
            _ = unsafe { self.map.unchecked_advise(memmap2::UncheckedAdvice::DontNeed) };
        }
    }

    pub(super) fn whole(&self, chunk: &Chunk) -> &[u8] {
        self.will_read(chunk.whole.len());
        &self.from(chunk.whole.start)[..chunk.whole.len()]
    }

    /// Checks the chunk at `at`, and counts it if it holds records or a blob.
    fn scan_chunk(&mut self, at: usize) -> Result<(Chunk, Option<Index>), Damage> {
        let damage = |what| Damage { offset: at.min(self.map.len()) as u64, what };
        let mut rest = self.from(at);
        let (header, notes) = match ChunkHeader::take(&mut rest, self.chunks.len() as u64) {
            Some(found) => found,
            None if self.from(at).len() < ChunkHeader::SIZE => return Err(damage("the file is cut")),
            None => return Err(damage("a chunk's header is cut or corrupt")),
        };
        let payload = take_bytes(&mut rest, header.stored as usize).ok_or(damage("the file is cut"))?;
        let whole = at..at + ChunkHeader::SIZE + notes.len() + payload.len();
        self.will_read(whole.len());
        if header.kind != kind::SPOOL && XxHash3_64::oneshot(payload) != header.payload_sum {
            return Err(damage("a chunk is corrupt"));
        }
        let malformed = damage("a chunk is malformed or over the size limit");
        match header.kind {
            kind::SPOOL => return Ok((Chunk { header, whole }, None)),
            kind::INDEX => return Ok((Chunk { header, whole }, Some(unpack(notes).ok_or(malformed)?))),
            kind::BLOB if header.raw as usize <= PART => self.blobs.push(self.chunks.len()),
            kind::RECORDS if header.raw as usize <= MAX_CHUNK => {
                let notes = match unpack::<usize>(notes) {
                    _ if notes.is_empty() => Vec::new(),
                    Some(..=layout::MAX_NOTES) => unpack(notes).ok_or(malformed)?,
                    _ => return Err(malformed),
                };
                self.tally.add(header.counts, notes);
            }
            _ => return Err(malformed),
        }
        self.tally.summary.raw_bytes += u64::from(header.raw);
        self.chunks.push(Chunk { header, whole: whole.clone() });
        Ok((Chunk { header, whole }, None))
    }

    fn scan_sealed(&mut self) -> Result<(), Damage> {
        let mut at = FILE_HEADER;
        loop {
            let (chunk, index) = self.scan_chunk(at)?;
            if let Some(index) = index {
                self.tally.summary.ending = index.ending;
                let agrees = index == self.index() && self.map[..FILE_HEADER].ends_with(&layout::SEALED);
                return agrees
                    .then_some(())
                    .ok_or(Damage { offset: at as u64, what: "the index does not match the file" });
            }
            at = chunk.whole.end;
        }
    }

    fn scan_open(&mut self) -> Result<Result<(), Damage>, Error> {
        let (mut at, mut spools) = (FILE_HEADER, Vec::<Range<usize>>::new());
        while self.unsealed.is_none_or(|(_, committed)| (at as u64) < committed) {
            let chunk = match self.scan_chunk(at) {
                Ok((chunk, _)) => chunk,
                Err(damage) => return Ok(Err(damage)),
            };
            let start = (at + ChunkHeader::SIZE).next_multiple_of(LINE);
            if chunk.header.kind == kind::SPOOL && start + LINE <= chunk.whole.end {
                spools.push(start..chunk.whole.end);
                if self.unsealed.is_none() {
                    let (committed, ending) = spool::read_control(&self.map[start..]);
                    (self.unsealed, self.tally.summary.ending) = (Some((start, committed)), ending);
                }
            }
            at = chunk.whole.end;
        }
        let mut writer = Writer::new(Vec::new(), self.chunks.len() as u64, self.blobs.len() as u32)?;
        let blocks: Vec<_> = spools.iter().map(|range| &self.map[range.clone()]).collect();
        let sound = spool::recover(&blocks, at as u64, &mut writer)?;
        writer.flush()?;
        if !sound {
            return Ok(Err(Damage { offset: spools[0].start as u64, what: "the spool is corrupt" }));
        }
        self.recovered = std::mem::take(writer.get_mut());
        at = self.map.len() + 1;
        while !self.from(at).is_empty() {
            match self.scan_chunk(at) {
                Ok((chunk, _)) => at = chunk.whole.end,
                Err(damage) => return Ok(Err(damage)),
            }
        }
        Ok(Ok(()))
    }

    pub(super) fn index(&self) -> Index {
        let Summary { calls, frames, readbacks, ending, .. } = *self.summary();
        Index { calls, frames, readbacks, ending }
    }

    /// Appends what `chunk` decompresses to.
    pub(super) fn inflate(&self, chunk: &Chunk, out: &mut Vec<u8>) -> Option<()> {
        thread_local!(static CONTEXT: std::cell::RefCell<zstd::zstd_safe::DCtx<'static>> = Default::default());
        let whole = self.whole(chunk);
        let (start, raw) = (out.len(), chunk.header.raw as usize);
        out.reserve(raw);
        let mut tail = std::io::Cursor::new(out);
        tail.set_position(start as u64);
        let written = CONTEXT.with_borrow_mut(|context| {
            context.decompress(&mut tail, &whole[whole.len() - chunk.header.stored as usize..])
        });
        (written.ok()? == raw).then_some(())
    }

    /// Replaces `out` by these blobs and then `rest`.
    pub(super) fn assemble(&self, parts: &[u32], rest: &[u8], out: &mut Vec<u8>) -> Option<()> {
        out.clear();
        for part in parts {
            self.inflate(&self.chunks[*self.blobs.get(*part as usize)?], out)?;
        }
        out.extend_from_slice(rest);
        (out.len() <= MAX_RECORD).then_some(())
    }
}
