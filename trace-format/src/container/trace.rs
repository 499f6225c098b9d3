//! Opens a trace file: checks each chunk, and recovers what an unsealed one holds in its spools.

use std::cell::RefCell;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use twox_hash::XxHash3_64;

use super::layout::{self, ChunkHeader, FILE_HEADER, FORMAT_VERSION, Index, MAX_CHUNK, MAX_RECORD, PART, kind, unpack};
use super::spool::{self, LINE};
use super::summary::Tally;
use super::{Damage, Error, Reader, Summary, Writer};

/// More than zstd makes of the largest chunk.
const MAX_STORED: usize = MAX_CHUNK + MAX_CHUNK / 16;

/// One sound chunk. Offsets beyond the end of the file are into the recovered chunks.
#[derive(Clone)]
pub(super) struct Chunk {
    pub header: ChunkHeader,
    /// With its header and notes.
    pub whole: Range<usize>,
}

impl Chunk {
    fn payload(&self) -> Range<usize> {
        self.whole.end - self.header.stored as usize..self.whole.end
    }

    /// Whether it is stored as it is.
    pub fn is_plain(&self) -> bool {
        self.header.stored == self.header.raw
    }

    fn holds(&self, payload: &[u8]) -> bool {
        XxHash3_64::oneshot(payload) == self.header.payload_sum
    }
}

/// An open trace. Any number of readers can go through it.
pub struct Trace {
    /// It is read rather than mapped: memory then stays flat, and a file that shrinks raises no signal.
    file: File,
    len: usize,
    /// The chunks made from the spools.
    pub(super) recovered: Vec<u8>,
    /// Every chunk of records and every blob, in order.
    pub(super) chunks: Vec<Chunk>,
    /// The index in `chunks` of each blob, and whether its checksum was seen to hold.
    blobs: Vec<(usize, AtomicBool)>,
    checks_blobs: bool,
    pub(super) tally: Tally,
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
        Self::open_checking(path.as_ref(), true)
    }

    /// As [`Self::open`], but leaves the blobs, which are most of a large trace, to be checked when they are read.
    /// A corrupt one is then an error.
    pub fn open_quickly(path: impl AsRef<Path>) -> Result<Trace, Error> {
        Self::open_checking(path.as_ref(), false)
    }

    /// Whether [`Self::open`] would have found the same. This checks the blobs that have not been read.
    pub fn blobs_are_sound(&self) -> bool {
        let mut bytes = Vec::new();
        let mut unchecked = self.blobs.iter().filter(|(_, is_checked)| !is_checked.load(Relaxed));
        unchecked.all(|(index, _)| self.payload(&self.chunks[*index], &mut bytes).is_some())
    }

    fn open_checking(path: &Path, checks_blobs: bool) -> Result<Trace, Error> {
        // Opening a pipe would block.
        let metadata = std::fs::metadata(path)?;
        match (metadata.is_file(), metadata.len()) {
            (false, _) => return Err(Error::NotAFile),
            (_, 0) => return Err(Error::Empty),
            _ => {}
        }
        let (file, len) = (File::open(path)?, metadata.len() as usize);
        let start = &mut [0; FILE_HEADER][..len.min(FILE_HEADER)];
        file.read_exact_at(start, 0)?;
        let Some(header) = start.first_chunk::<FILE_HEADER>().filter(|header| header.starts_with(&layout::MAGIC))
        else {
            let cut = layout::MAGIC.starts_with(&start[..len.min(8)]);
            return Err(Error::Foreign(if cut { " (or it is cut inside its header)" } else { guess(start) }));
        };
        let format = u32::from_le_bytes([header[8], header[9], header[10], header[11]]);
        match format {
            0 => return Err(Error::Foreign("")),
            FORMAT_VERSION => {}
            _ => return Err(Error::Newer(format)),
        }
        let is_open = header.ends_with(&layout::OPEN);
        let summary = Summary { format, file_bytes: len as u64, ..Summary::default() };
        let mut trace = Trace {
            file,
            len,
            recovered: Vec::new(),
            chunks: Vec::new(),
            blobs: Vec::new(),
            checks_blobs,
            tally: Tally::default(),
            unsealed: None,
        };
        trace.tally.summary = summary;
        trace.tally.summary.damage = if is_open { trace.scan_open()? } else { trace.scan_sealed(header) }.err();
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

    /// Where the file ends, or the recovered chunks if `at` is among those.
    fn end_after(&self, at: usize) -> usize {
        if at > self.len { self.len + 1 + self.recovered.len() } else { self.len }
    }

    fn read_into(&self, at: usize, out: &mut [u8]) -> Option<()> {
        match at.checked_sub(self.len + 1) {
            Some(at) => self.recovered.get(at..at + out.len()).map(|bytes| out.copy_from_slice(bytes)),
            None => self.file.read_exact_at(out, at as u64).ok(),
        }
    }

    /// The bytes of `range`, in `room`, which only ever grows. None if they are not all there.
    pub(super) fn read<'r>(&self, range: Range<usize>, room: &'r mut Vec<u8>) -> Option<&'r [u8]> {
        let len = Some(range.len()).filter(|_| range.end <= self.end_after(range.start))?;
        room.resize(room.len().max(len), 0);
        self.read_into(range.start, &mut room[..len]).map(|()| &room[..len])
    }

    /// The stored payload of `chunk`, if its checksum holds.
    pub(super) fn payload<'r>(&self, chunk: &Chunk, room: &'r mut Vec<u8>) -> Option<&'r [u8]> {
        self.read(chunk.payload(), room).filter(|bytes| chunk.holds(bytes))
    }

    /// Checks the chunk at `at`, and counts it if it holds records or a blob.
    fn scan_chunk(&mut self, at: usize, room: &mut [Vec<u8>; 2]) -> Result<(Chunk, Option<Index>), Damage> {
        let ([front, back], offset) = (room, at.min(self.len) as u64);
        let damage = |what| Damage { offset, what };
        let fixed = at..at + ChunkHeader::SIZE;
        let claimed = self.read(fixed.clone(), front).and_then(ChunkHeader::parse).ok_or(damage("the file is cut"));
        let with_notes = match claimed.map(|header| header.notes as usize) {
            Ok(0) => Some(&front[..ChunkHeader::SIZE]),
            Ok(notes) => self.read(at..fixed.end + notes, front),
            Err(cut) if fixed.end > self.end_after(at) => return Err(cut),
            Err(_) => None,
        };
        let (header, notes) = with_notes
            .and_then(|mut bytes| ChunkHeader::take(&mut bytes, self.chunks.len() as u64))
            .ok_or(damage("a chunk's header is cut or corrupt"))?;
        let chunk = Chunk { header, whole: at..fixed.end + notes.len() + header.stored as usize };
        if chunk.whole.end > self.end_after(at) {
            return Err(damage("the file is cut"));
        }
        let malformed = damage("a chunk is malformed or over the size limit");
        match header.kind {
            kind::SPOOL => return Ok((chunk, None)),
            _ if header.stored as usize > MAX_STORED => return Err(malformed),
            kind::BLOB if !self.checks_blobs => {}
            _ => _ = self.payload(&chunk, back).ok_or(damage("a chunk is corrupt"))?,
        }
        match header.kind {
            kind::INDEX => return Ok((chunk, Some(unpack(notes).ok_or(malformed)?))),
            kind::BLOB if header.raw as usize <= PART => self.blobs.push((self.chunks.len(), self.checks_blobs.into())),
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
        self.chunks.push(chunk.clone());
        Ok((chunk, None))
    }

    fn scan_sealed(&mut self, file_header: &[u8]) -> Result<(), Damage> {
        let (mut at, mut room) = (FILE_HEADER, Default::default());
        loop {
            let (chunk, index) = self.scan_chunk(at, &mut room)?;
            if let Some(index) = index {
                self.tally.summary.ending = index.ending;
                let agrees = index == self.index() && file_header.ends_with(&layout::SEALED);
                return agrees
                    .then_some(())
                    .ok_or(Damage { offset: at as u64, what: "the index does not match the file" });
            }
            at = chunk.whole.end;
        }
    }

    fn scan_open(&mut self) -> Result<Result<(), Damage>, Error> {
        // SAFETY: captures replace a trace by renaming, so nothing shortens a file while it is being opened.
        let map = unsafe { memmap2::MmapOptions::new().len(self.len).map(&self.file) }?;
        let mut room = Default::default();
        let (mut at, mut spools) = (FILE_HEADER, Vec::<Range<usize>>::new());
        while self.unsealed.is_none_or(|(_, committed)| (at as u64) < committed) {
            let chunk = match self.scan_chunk(at, &mut room) {
                Ok((chunk, _)) => chunk,
                Err(damage) => return Ok(Err(damage)),
            };
            let start = (at + ChunkHeader::SIZE).next_multiple_of(LINE);
            if chunk.header.kind == kind::SPOOL && start + LINE <= chunk.whole.end {
                spools.push(start..chunk.whole.end);
                if self.unsealed.is_none() {
                    let (committed, ending) = spool::read_control(&map[start..]);
                    (self.unsealed, self.tally.summary.ending) = (Some((start, committed)), ending);
                }
            }
            at = chunk.whole.end;
        }
        let mut writer = Writer::new(Vec::new(), self.chunks.len() as u64, self.blobs.len() as u32)?;
        let blocks: Vec<_> = spools.iter().map(|range| &map[range.clone()]).collect();
        let sound = spool::recover(&blocks, at as u64, &mut writer)?;
        writer.flush()?;
        if !sound {
            return Ok(Err(Damage { offset: spools[0].start as u64, what: "the spool is corrupt" }));
        }
        self.recovered = std::mem::take(writer.get_mut());
        at = self.len + 1;
        while at < self.end_after(at) {
            match self.scan_chunk(at, &mut room) {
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

    /// Fills `out`, which has the chunk's raw size, with its contents. None if it is corrupt or malformed.
    pub(super) fn inflate(&self, chunk: &Chunk, out: &mut [u8]) -> Option<()> {
        thread_local!(static CONTEXT: RefCell<(zstd::zstd_safe::DCtx<'static>, Vec<u8>)> = Default::default());
        if chunk.is_plain() {
            return self.read_into(chunk.payload().start, out).filter(|()| chunk.holds(out));
        }
        let written =
            CONTEXT.with_borrow_mut(|(context, room)| context.decompress(out, self.payload(chunk, room)?).ok());
        (written? == out.len()).then_some(())
    }

    pub(super) fn blob(&self, number: u32) -> Option<&Chunk> {
        Some(&self.chunks[self.blobs.get(number as usize)?.0])
    }

    /// As [`Self::inflate`], for a blob.
    pub(super) fn inflate_blob(&self, number: u32, out: &mut [u8]) -> Option<()> {
        self.inflate(self.blob(number)?, out).inspect(|()| self.blobs[number as usize].1.store(true, Relaxed))
    }

    /// Replaces `out` by these blobs and then `rest`.
    pub(super) fn assemble(&self, parts: &[u32], rest: &[u8], out: &mut Vec<u8>) -> Option<()> {
        let mut end = 0;
        for part in parts {
            let start = end;
            end += self.blob(*part)?.header.raw as usize;
            out.resize(out.len().max(end), 0);
            self.inflate_blob(*part, &mut out[start..end])?;
        }
        out.truncate(end);
        out.extend_from_slice(rest);
        (out.len() <= MAX_RECORD).then_some(())
    }
}
