//! Packs records that are already in trace order into chunks.

use std::io::{self, Write};
use std::sync::LazyLock;

use rustc_hash::FxHashMap;
use twox_hash::{XxHash3_64, XxHash3_128};
use zstd::bulk::Compressor;
use zstd::zstd_safe::CParameter;

use super::difference::{History, SLACK};
use super::layout::{
    ChunkHeader, Counts, MAX_NOTES, Note, kind, only_records, pack, record_header, split_parts, tag, take_record,
    unpack,
};
use crate::api::{COMMANDS, cmd};
use crate::call::Trailer;

/// Chunks start small and grow with the trace, so that damage costs a small trace no more than its share.
const CHUNK_SIZES: (u64, u64) = (2 << 10, 4 << 20);
/// The zstd levels: the usual one, and for blobs while the program is being held up one that runs near memory speed.
const LEVELS: (i32, i32) = (1, -4096);
/// In a hurry, a blob that does not shrink is taken to speak for this many after it.
const UNTRIED: u32 = 15;
/// Only this many blobs are remembered, which keeps memory flat.
const REMEMBERED_BLOBS: usize = 1 << 18;

/// Whether a call of each command changes how later calls are read: it makes or names an object.
static NAMES_OBJECTS: LazyLock<Vec<bool>> =
    LazyLock::new(|| COMMANDS.iter().map(crate::objects::Objects::wants).collect());

/// Writes chunks to `W`.
pub struct Writer<W> {
    out: W,
    /// Chunks and blobs that the file holds.
    pub(super) ordinal: u64,
    blobs: u32,
    known_blobs: FxHashMap<u128, u32>,
    compressor: Compressor<'static>,
    compressed: Vec<u8>,
    /// Whether to give up size for speed.
    pub(super) hurry: bool,
    /// How many more blobs are stored as they are, in a hurry.
    untried: u32,
    raw_total: u64,
    /// The size at which the chunk being filled is written.
    target: usize,
    /// The chunk being filled, and room after it.
    records: Vec<u8>,
    len: usize,
    history: History,
    header: ChunkHeader,
    notes: Vec<Note>,
    thread: Option<u32>,
    /// By thread, the call in this chunk that has not returned: its note, and where its trailer ends.
    open: FxHashMap<u32, (Note, Option<usize>)>,
}

impl<W: Write> Writer<W> {
    /// Continues a file that holds `ordinal` chunks, of which `blobs` are blobs.
    pub(super) fn new(out: W, ordinal: u64, blobs: u32) -> io::Result<Self> {
        let mut compressor = Compressor::new(LEVELS.0)?;
        // A frame of a game repeats the one before it, which the default window is too short to see.
        compressor.set_parameter(CParameter::WindowLog(22))?;
        Ok(Writer {
            out,
            ordinal,
            blobs,
            known_blobs: FxHashMap::default(),
            compressor,
            compressed: Vec::new(),
            hurry: false,
            untried: 0,
            raw_total: if ordinal == 0 { 0 } else { 2 * CHUNK_SIZES.1 },
            target: CHUNK_SIZES.0 as usize,
            records: Vec::new(),
            len: 0,
            history: History::default(),
            header: ChunkHeader { skippable: true, ..ChunkHeader::default() },
            notes: Vec::new(),
            thread: None,
            open: FxHashMap::default(),
        })
    }

    pub(super) fn get_mut(&mut self) -> &mut W {
        &mut self.out
    }

    /// Adds a fact to the chunk being filled.
    pub(super) fn note(&mut self, note: Note) {
        self.notes.push(note);
    }

    /// Makes room for records of `thread`.
    #[inline(always)]
    fn begin(&mut self, thread: u32) -> io::Result<()> {
        if self.len >= self.target {
            self.flush()?;
        }
        if self.len == 0 {
            self.history.clear();
            self.push(tag::DIFFERENCES, &[]);
        }
        if self.thread != Some(thread) {
            self.thread = Some(thread);
            self.push(tag::THREAD, &thread.to_le_bytes());
        }
        Ok(())
    }

    #[inline(always)]
    fn room(&mut self, len: usize) -> &mut [u8] {
        if self.records.len() < self.len + len {
            self.records.resize(self.len + len, 0);
        }
        &mut self.records[self.len..][..len]
    }

    #[inline(always)]
    fn push(&mut self, tag: u16, body: &[u8]) {
        let room = self.room(4 + body.len());
        room[..4].copy_from_slice(&record_header(tag, body.len()));
        room[4..].copy_from_slice(body);
        self.len += 4 + body.len();
    }

    /// Adds the calls that only record, as far as `records` start with such. Returns their bytes.
    #[inline]
    pub(super) fn recording_calls(&mut self, thread: u32, records: &[u8]) -> io::Result<usize> {
        if !take_record(&mut &*records).is_some_and(|(tag, _)| only_records(tag)) {
            return Ok(0);
        }
        self.begin(thread)?;
        self.room(records.len() + SLACK);
        let (len, count) = self.history.apply::<false>(records, &mut self.records[self.len..]);
        self.len += len;
        self.header.counts.calls += count;
        Ok(len)
    }

    /// Adds a record of any size, whose last bytes are `trailer`.
    pub(super) fn large_record(&mut self, thread: u32, tag: u16, data: &[u8], trailer: &[u8]) -> io::Result<()> {
        let (mut parts, rest) = split_parts(data);
        parts.try_for_each(|part| self.record(thread, tag::PART, part))?;
        self.record(thread, tag, &[rest, trailer].concat())
    }

    /// Adds one record as a spool holds it.
    pub(super) fn record(&mut self, thread: u32, tag: u16, body: &[u8]) -> io::Result<()> {
        // The other half is for the calls that are open when the chunk is written.
        if self.notes.len() >= MAX_NOTES / 2 {
            self.flush()?;
        }
        match tag {
            tag::NOTE => self.notes.extend(unpack::<Note>(body)),
            tag::RETURN => self.returned(thread, body),
            tag::PART => {
                self.begin(thread)?;
                let blob = self.blob(body)?;
                self.header.skippable = false;
                self.push(tag, &blob.to_le_bytes());
            }
            _ if only_records(tag) => {
                self.recording_calls(thread, &[&record_header(tag, body.len()), body].concat())?;
            }
            _ => {
                self.begin(thread)?;
                self.push(tag, body);
                self.count(thread, tag, body);
            }
        }
        Ok(())
    }

    fn count(&mut self, thread: u32, tag: u16, body: &[u8]) {
        let counts = &mut self.header.counts;
        if let Some(command) = COMMANDS.get(usize::from(tag)) {
            counts.calls += 1;
            counts.frames += u32::from(tag == cmd::QueuePresentKHR);
            counts.submissions += u32::from(command.submits());
            self.header.skippable &= !NAMES_OBJECTS[usize::from(tag)];
            if matches!(Trailer::split(body), Some((_, Trailer::Open))) {
                self.mark_open(thread, tag, Some(self.len));
            }
            return;
        }
        counts.readbacks += u32::from(tag == tag::READBACK);
        self.header.skippable &= tag == tag::WRITE;
        if tag == tag::DEVICE {
            self.notes.extend(unpack(body).map(Note::Device));
        }
    }

    /// Says that the call just added has not returned.
    pub(super) fn mark_open(&mut self, thread: u32, command: u16, trailer_end: Option<usize>) {
        let note = Note::Open { thread, call: self.header.counts.calls.saturating_sub(1), command };
        self.open.insert(thread, (note, trailer_end));
    }

    fn returned(&mut self, thread: u32, body: &[u8]) {
        let Some(([], Trailer::Returned(value))) = Trailer::split(body) else { return };
        match self.open.remove(&thread) {
            Some((_, Some(end))) => self.records[end - Trailer::SIZE..end].copy_from_slice(body),
            _ => self.notes.push(Note::Returned { thread, value }),
        }
    }

    /// The number of the blob with these bytes, which is written now if it is new.
    fn blob(&mut self, bytes: &[u8]) -> io::Result<u32> {
        let hash = XxHash3_128::oneshot(bytes);
        if let Some(known) = self.known_blobs.get(&hash) {
            return Ok(*known);
        }
        if self.known_blobs.len() == REMEMBERED_BLOBS {
            self.known_blobs.clear();
        }
        self.chunk(ChunkHeader { kind: kind::BLOB, ..ChunkHeader::default() }, &[], bytes)?;
        self.known_blobs.insert(hash, self.blobs);
        self.blobs += 1;
        Ok(self.blobs - 1)
    }

    /// Fills `compressed`, and returns whether that is worth storing in place of `raw`.
    fn compress(&mut self, raw: &[u8], hurry: bool) -> io::Result<bool> {
        if hurry && self.untried > 0 {
            self.untried -= 1;
            return Ok(false);
        }
        self.compressor.set_parameter(CParameter::CompressionLevel(if hurry { LEVELS.1 } else { LEVELS.0 }))?;
        self.compressed.clear();
        self.compressed.reserve(zstd::zstd_safe::compress_bound(raw.len()));
        self.compressor.compress_to_buffer(raw, &mut self.compressed)?;
        let pays = self.compressed.len() < raw.len() - raw.len() / 32;
        self.untried = if hurry && !pays { UNTRIED } else { 0 };
        Ok(pays)
    }

    pub(super) fn chunk(&mut self, mut header: ChunkHeader, notes: &[u8], raw: &[u8]) -> io::Result<()> {
        let payload = if self.compress(raw, self.hurry && header.kind == kind::BLOB)? { &self.compressed } else { raw };
        (header.raw, header.stored) = (raw.len() as u32, payload.len() as u32);
        header.payload_sum = XxHash3_64::oneshot(payload);
        self.out.write_all(&header.to_bytes(notes, self.ordinal))?;
        self.out.write_all(payload)?;
        self.ordinal += 1;
        Ok(())
    }

    /// Writes the chunk being filled, if it holds anything.
    pub(super) fn flush(&mut self) -> io::Result<()> {
        if self.len == 0 && self.notes.is_empty() {
            return Ok(());
        }
        self.notes.extend(self.open.drain().map(|(_, (note, _))| note));
        let notes = if self.notes.is_empty() { Vec::new() } else { pack(&self.notes) };
        let (records, len) = (std::mem::take(&mut self.records), std::mem::take(&mut self.len));
        self.chunk(ChunkHeader { kind: kind::RECORDS, ..self.header }, &notes, &records[..len])?;
        self.raw_total += len as u64;
        self.target = (self.raw_total / 2).clamp(CHUNK_SIZES.0, CHUNK_SIZES.1) as usize;
        self.records = records;
        self.notes.clear();
        (self.header.counts, self.header.skippable, self.thread) = (Counts::default(), true, None);
        Ok(())
    }
}
