//! Turns chunks back into records, on the reader's thread or ahead of it on another.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::Scope;

use super::Trace;
use super::difference::History;
use super::layout::{kind, record_header, tag};
use super::trace::Chunk;

/// How many chunks may be unpacked ahead.
const AHEAD: usize = 2;
/// Up to this many bytes of blobs are unpacked ahead with a chunk.
const BLOBS_AHEAD: usize = 10 << 20;

/// The records of one chunk. The buffer may go on beyond them.
#[derive(Default)]
pub struct Records {
    pub buffer: Vec<u8>,
    pub len: usize,
    pub blobs: Blobs,
}

/// Some of the blobs that come just before a chunk of records, which mostly are those that it uses.
/// One that is stored as it is would only be copied once more, and is left out.
#[derive(Default)]
pub struct Blobs {
    first: u32,
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Blobs {
    pub fn get(&self, number: u32) -> Option<&[u8]> {
        let index = number.checked_sub(self.first)? as usize;
        let end = *self.ends.get(index)?;
        Some(&self.bytes[index.checked_sub(1).map_or(0, |before| self.ends[before])..end]).filter(|it| !it.is_empty())
    }
}

/// Room to work in.
#[derive(Default)]
pub struct Unpacker {
    stored: Vec<u8>,
    history: Option<History>,
}

impl Unpacker {
    /// Puts the records of `chunk` into `to`. None if it is malformed.
    pub fn unpack(&mut self, trace: &Trace, chunk: &Chunk, to: &mut Records) -> Option<()> {
        let len = chunk.header.raw as usize;
        self.stored.resize(self.stored.len().max(len), 0);
        trace.inflate(chunk, &mut self.stored[..len])?;
        let Some(stored) = self.stored[..len].strip_prefix(&record_header(tag::DIFFERENCES, 0)) else {
            to.len = len;
            std::mem::swap(&mut self.stored, &mut to.buffer);
            return Some(());
        };
        to.len = stored.len();
        self.history.get_or_insert_default().undo(stored, &mut to.buffer)
    }
}

/// Where a reader's records come from.
pub enum Source {
    Here(Unpacker),
    /// Each chunk of records in turn, and the way back for its buffer.
    Ahead(Receiver<Option<Records>>, Sender<Records>),
}

/// Unpacks `blobs`, of which the first has the number `first`, as far as there is room.
fn read_blobs(trace: &Trace, blobs: &[Chunk], first: u32, to: &mut Blobs) -> Option<()> {
    let mut end = 0;
    to.first = first;
    to.ends.clear();
    for (number, blob) in (first..).zip(blobs) {
        if !blob.is_plain() && end < BLOBS_AHEAD {
            let start = end;
            end += blob.header.raw as usize;
            to.bytes.resize(to.bytes.len().max(end), 0);
            trace.inflate_blob(number, &mut to.bytes[start..end])?;
        }
        to.ends.push(end);
    }
    Some(())
}

impl Source {
    /// Starts a thread that unpacks the whole trace, and ends when the source is dropped.
    pub fn ahead<'s>(trace: &'s Trace, scope: &'s Scope<'s, '_>) -> Source {
        let ((full, unpacked), (spent, empty)) = (channel(), channel::<Records>());
        (0..AHEAD).for_each(|_| _ = spent.send(Records::default()));
        scope.spawn(move || {
            let (mut unpacker, mut first) = (Unpacker::default(), 0);
            let groups = trace.chunks.split_inclusive(|chunk| chunk.header.kind == kind::RECORDS);
            let groups = groups.filter_map(<[_]>::split_last).filter(|(last, _)| last.header.kind == kind::RECORDS);
            groups.zip(empty).try_for_each(|((chunk, blobs), mut to)| {
                let done = read_blobs(trace, blobs, first, &mut to.blobs)
                    .and_then(|()| unpacker.unpack(trace, chunk, &mut to));
                first += blobs.len() as u32;
                full.send(done.map(|()| to)).ok()
            })
        });
        Source::Ahead(unpacked, spent)
    }

    /// The records of `chunk`, in exchange for the last ones.
    pub fn next(&mut self, trace: &Trace, chunk: &Chunk, mut last: Records) -> Option<Records> {
        match self {
            Source::Here(unpacker) => unpacker.unpack(trace, chunk, &mut last).map(|()| last),
            Source::Ahead(unpacked, spent) => {
                _ = spent.send(last);
                unpacked.recv().ok()?
            }
        }
    }
}
