//! Goes through a trace's records in order, one chunk in memory at a time.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::layout::{MAX_RECORD, PART, kind, only_records, tag, take_record, unpack};
use super::unpack::{Records, Source, Unpacker};
use super::{Call, Certainty, Error, Event, Expect, HostWrite, Trace};
use crate::api::{COMMANDS, Order, cmd};
use crate::call::Trailer;
use crate::records::Readback;

/// No more threads than this are in the middle of a record at once.
const MAX_UNFINISHED: usize = 4096;

/// A record's tag, where its body lies, and what was announced for it.
type Record = (u16, Range<usize>, Option<Expect>);

/// What a thread's next record inherits from those before it.
#[derive(Default)]
struct Prefix {
    parts: Vec<u32>,
    expect: Option<Expect>,
}

/// A position in a trace.
pub struct Reader<'t> {
    trace: &'t Trace,
    with_writes: bool,
    next_chunk: usize,
    source: Source,
    records: Records,
    at: usize,
    thread: u32,
    calls: u64,
    frames: u64,
    /// The number that the first call of the next chunk has by the chunk headers.
    calls_by_headers: u64,
    /// Chunks may be skipped while they end before this call, and before this frame.
    wanted: (u64, u64),
    prefixes: FxHashMap<u32, Prefix>,
    /// By announced id, the call's number and how many of its readbacks are still to come.
    expected: FxHashMap<u64, (u64, u32)>,
    parts: Vec<u32>,
    assembled: Vec<u8>,
}

impl<'t> Reader<'t> {
    pub(super) fn new(trace: &'t Trace, with_writes: bool) -> Self {
        Reader {
            trace,
            with_writes,
            next_chunk: 0,
            source: Source::Here(Unpacker::default()),
            records: Records::default(),
            at: 0,
            thread: 0,
            calls: 0,
            frames: 0,
            calls_by_headers: 0,
            wanted: (0, 0),
            prefixes: FxHashMap::default(),
            expected: FxHashMap::default(),
            parts: Vec::new(),
            assembled: Vec::new(),
        }
    }

    /// Lets the reader pass over chunks that lie wholly before call `call` or before frame `frame`.
    /// It still yields every call that [`crate::objects::Objects`] wants, and others beside them.
    pub fn skip_ahead(&mut self, call: u64, frame: u64) {
        if matches!(self.source, Source::Here(_)) {
            self.wanted = (call, frame);
        }
    }

    /// Has another thread decompress ahead of a reader that has not begun. It then passes over nothing.
    pub fn read_ahead<'s>(&mut self, scope: &'s std::thread::Scope<'s, '_>)
    where
        't: 's,
    {
        if self.next_chunk == 0 {
            (self.source, self.wanted) = (Source::ahead(self.trace, scope), (0, 0));
        }
    }

    /// The thread of the calls that [`Self::take_recording_calls`] would offer.
    pub fn thread(&self) -> u32 {
        self.thread
    }

    fn malformed(&self, what: &'static str) -> Error {
        Error::Malformed { call: self.calls, what }
    }

    /// Loads the next chunk of records. Returns whether there was one.
    #[cold]
    fn load(&mut self) -> Result<bool, Error> {
        if self.calls != self.calls_by_headers {
            return Err(self.malformed("a chunk holds another number of calls than it says"));
        }
        while let Some(chunk) = self.trace.chunks.get(self.next_chunk) {
            self.next_chunk += 1;
            if chunk.header.kind != kind::RECORDS {
                continue;
            }
            self.calls_by_headers += u64::from(chunk.header.counts.calls);
            let frames = self.frames + u64::from(chunk.header.counts.frames);
            let unwanted = self.calls_by_headers <= self.wanted.0 && self.wanted.0 > 0 || frames < self.wanted.1;
            if unwanted && chunk.header.skippable && self.prefixes.is_empty() {
                (self.calls, self.frames) = (self.calls_by_headers, frames);
                continue;
            }
            self.at = 0;
            let records = self.source.next(self.trace, chunk, std::mem::take(&mut self.records));
            self.records = records.ok_or_else(|| self.malformed("a chunk does not decompress"))?;
            return Ok(true);
        }
        Ok(false)
    }

    /// Offers `take` the next calls that only record a command, as their number, their command's id and their bytes,
    /// until it refuses one or something else comes. This is [`Self::next`] without its cost.
    #[inline(always)]
    pub fn take_recording_calls(&mut self, mut take: impl FnMut(u64, u16, &[u8]) -> bool) {
        let first_unreturned = self.trace.summary().in_flight.first().map_or(u64::MAX, |it| it.call);
        let (mut rest, mut number) = (&self.records.buffer[self.at..self.records.len], self.calls);
        if self.prefixes.contains_key(&self.thread) {
            return;
        }
        let mut ahead = rest;
        while let Some((id, body)) = take_record(&mut ahead)
            && only_records(id)
            && number < first_unreturned
            && take(number, id, body)
        {
            (rest, number) = (ahead, number + 1);
        }
        (self.at, self.calls) = (self.records.len - rest.len(), number);
    }

    /// Takes the next event if it is a write that is surely the host's and is stored as it is, and if `place` gives
    /// the bytes of its memory and range. They are read straight into there. Returns whether they were.
    pub fn take_plain_write<'m>(&mut self, place: impl FnOnce(u64, Range<u64>) -> Option<&'m mut [u8]>) -> bool {
        let mut rest = &self.records.buffer[self.at..self.records.len];
        let take = || {
            let (tag::PART, part) = take_record(&mut rest)? else { return None };
            let (tag::WRITE, trailer) = take_record(&mut rest)? else { return None };
            let write = HostWrite::from_parts(&[], trailer.try_into().ok()?)?;
            let part = u32::from_le_bytes(part.try_into().ok()?);
            let blob = self.trace.blob(part).filter(|blob| blob.is_plain() && write.certainty == Certainty::Host)?;
            let range = write.offset..write.offset.checked_add(blob.header.raw.into())?;
            self.trace.inflate_blob(part, place(write.memory, range).filter(|to| to.len() == blob.header.raw as usize)?)
        };
        let is_taken = !self.prefixes.contains_key(&self.thread) && take().is_some();
        if is_taken {
            self.at = self.records.len - rest.len();
        }
        is_taken
    }

    /// The next record that stands for an event.
    #[inline(always)]
    fn record(&mut self) -> Result<Option<Record>, Error> {
        loop {
            while self.at == self.records.len {
                if !self.load()? {
                    return Ok(None);
                }
            }
            let (tag, body) = take_record(&mut &self.records.buffer[self.at..self.records.len])
                .ok_or_else(|| self.malformed("a record is cut"))?;
            let body = self.at + 4..self.at + 4 + body.len();
            self.at = body.end;
            if matches!(tag, tag::THREAD | tag::PART | tag::EXPECT) {
                self.prefix(tag, body).ok_or_else(|| self.malformed("a record is malformed or over the size limit"))?;
                continue;
            }
            self.parts.clear();
            let prefix = if self.prefixes.is_empty() { None } else { self.prefixes.remove(&self.thread) };
            let expect = prefix.and_then(|prefix| {
                self.parts = prefix.parts;
                prefix.expect
            });
            if tag != tag::WRITE || self.with_writes {
                return Ok(Some((tag, body, expect)));
            }
        }
    }

    fn prefix(&mut self, tag: u16, body: Range<usize>) -> Option<()> {
        let body = &self.records.buffer[body];
        let number = || body.try_into().ok().map(u32::from_le_bytes);
        match tag {
            tag::THREAD => self.thread = number()?,
            tag::EXPECT => self.prefixes.entry(self.thread).or_default().expect = Some(unpack(body)?),
            _ => {
                let parts = &mut self.prefixes.entry(self.thread).or_default().parts;
                parts.push(number().filter(|_| parts.len() <= MAX_RECORD / PART + 1)?);
            }
        }
        (self.prefixes.len() <= MAX_UNFINISHED).then_some(())
    }

    /// The next event, or `None` where the sound part of the trace ends.
    #[inline]
    #[allow(clippy::should_implement_trait, reason = "an event borrows from the reader")]
    pub fn next(&mut self) -> Result<Option<Event<'_>>, Error> {
        let Some((tag, body, expects)) = self.record()? else { return Ok(None) };
        if tag >= tag::FIRST {
            let call = self.calls;
            return self.other(tag, body).map(Some).ok_or(Error::Malformed { call, what: "a record is malformed" });
        }
        let command =
            COMMANDS.get(usize::from(tag)).ok_or_else(|| self.malformed("its command is newer than this vkqtrace"))?;
        let (number, frame, body) = (self.calls, self.frames, &self.records.buffer[body]);
        let late = &self.trace.tally.late_results;
        let result = match command.order {
            Order::Recording if self.trace.summary().in_flight.is_empty() => Some(0),
            Order::Recording => late.get(&number).copied().unwrap_or(Some(0)),
            _ => match Trailer::split(body).ok_or_else(|| self.malformed("a call has no trailer"))?.1 {
                Trailer::Returned(value) | Trailer::Failed(value) => Some(value),
                Trailer::Open => late.get(&number).copied().flatten(),
            },
        };
        self.calls += 1;
        self.frames += u64::from(tag == cmd::QueuePresentKHR);
        if let Some(expect) = expects {
            self.expected.insert(expect.id, (number, expect.count));
        }
        let (trace, thread, parts) = (self.trace, self.thread, &self.parts[..]);
        Ok(Some(Event::Call(Call { number, thread, frame, command, result, expects, trace, parts, body })))
    }

    fn other(&mut self, tag: u16, body: Range<usize>) -> Option<Event<'_>> {
        let mut bytes = &self.records.buffer[body];
        if let (tag::WRITE, &[part]) = (tag, &self.parts[..])
            && let Some((data, trailer)) = self.records.blobs.get(part).zip(bytes.try_into().ok())
        {
            return HostWrite::from_parts(data, trailer).map(Event::Write);
        }
        if !self.parts.is_empty() {
            self.trace.assemble(&self.parts, bytes, &mut self.assembled)?;
            bytes = &self.assembled;
        }
        Some(match tag {
            tag::WRITE => Event::Write(HostWrite::parse(bytes)?),
            tag::DEVICE => Event::Device(unpack(bytes)?),
            tag::LINEAR_IMAGE => Event::LinearImage(unpack(bytes)?),
            tag::READBACK => {
                let (id, ordinal, snapshot) = unpack::<(u64, _, _)>(bytes)?;
                let (call, left) = self.expected.remove(&id)?;
                if left > 1 {
                    self.expected.insert(id, (call, left - 1));
                }
                Event::Readback(Readback { call, ordinal, snapshot })
            }
            _ => return None,
        })
    }
}
