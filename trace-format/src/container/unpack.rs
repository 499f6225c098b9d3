//! Turns chunks back into records, on the reader's thread or ahead of it on another.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::Scope;

use super::Trace;
use super::difference::{self, SLACK};
use super::layout::{kind, record_header, tag};
use super::trace::Chunk;

/// How many chunks may be unpacked ahead.
const AHEAD: usize = 2;

/// The records of one chunk. The buffer may go on beyond them.
#[derive(Default)]
pub struct Records {
    pub buffer: Vec<u8>,
    pub len: usize,
}

/// Where a reader's records come from.
pub enum Source {
    /// With room to work in.
    Here(Vec<u8>),
    /// Each chunk of records in turn, and the way back for its buffer.
    Ahead(Receiver<Option<Records>>, Sender<Records>),
}

fn unpack(trace: &Trace, chunk: &Chunk, scratch: &mut Vec<u8>, mut to: Records) -> Option<Records> {
    scratch.clear();
    trace.inflate(chunk, scratch)?;
    let len = scratch.len();
    if !scratch.starts_with(&record_header(tag::DIFFERENCES, 0)) {
        return Some(Records { buffer: std::mem::replace(scratch, to.buffer), len });
    }
    scratch.extend_from_slice(&[0; SLACK]);
    to.buffer.resize(to.buffer.len().max(len + SLACK), 0);
    difference::apply::<true>(&scratch[4..], &mut to.buffer)?;
    Some(Records { len: len - 4, ..to })
}

impl Source {
    /// Starts a thread that unpacks the whole trace, and ends when the source is dropped.
    pub fn ahead<'s>(trace: &'s Trace, scope: &'s Scope<'s, '_>) -> Source {
        let ((full, unpacked), (spent, empty)) = (channel(), channel());
        (0..AHEAD).for_each(|_| _ = spent.send(Records::default()));
        scope.spawn(move || {
            let (chunks, mut scratch) =
                (trace.chunks.iter().filter(|chunk| chunk.header.kind == kind::RECORDS), Vec::new());
            chunks.zip(empty).try_for_each(|(chunk, buffer)| full.send(unpack(trace, chunk, &mut scratch, buffer)))
        });
        Source::Ahead(unpacked, spent)
    }

    /// The records of `chunk`, in exchange for the last ones.
    pub fn next(&mut self, trace: &Trace, chunk: &Chunk, last: Records) -> Option<Records> {
        match self {
            Source::Here(scratch) => unpack(trace, chunk, scratch, last),
            Source::Ahead(unpacked, spent) => {
                _ = spent.send(last);
                unpacked.recv().ok()?
            }
        }
    }
}
