//! Makes traces that no capture would, with checksums that hold, for tests and fuzzing.

use std::io;

use twox_hash::XxHash3_64;

pub use super::layout::tag;
use super::layout::{self, ChunkHeader, FILE_HEADER, Index, kind, record_header, take_record};
use super::seal::write_index;
use super::spool::{BLOCK, LINE};
use super::unpack::{Records, Unpacker};
use super::{Trace, Writer};
use crate::api::cmd;
use crate::records::Ending;

/// One record, whole: a large one is not in parts.
#[derive(Clone, Debug)]
pub struct Record {
    /// Its thread.
    pub thread: u32,
    /// A command's id, or one of [`tag`].
    pub tag: u16,
    /// Its bytes.
    pub body: Vec<u8>,
}

/// The records of a trace, or `None` if it is malformed.
pub fn records(trace: &Trace) -> Option<Vec<Record>> {
    let (mut records, mut thread, mut parts) = (Vec::new(), 0, std::collections::HashMap::<u32, Vec<u32>>::new());
    for chunk in trace.chunks.iter().filter(|chunk| chunk.header.kind == kind::RECORDS) {
        let mut raw = Records::default();
        Unpacker::default().unpack(trace, chunk, &mut raw)?;
        let mut rest = &raw.buffer[..raw.len];
        while let Some((tag, bytes)) = take_record(&mut rest) {
            let number = || bytes.try_into().ok().map(u32::from_le_bytes);
            match tag {
                tag::THREAD => thread = number()?,
                tag::PART => parts.entry(thread).or_default().push(number()?),
                _ => {
                    let mut body = Vec::new();
                    trace.assemble(&parts.remove(&thread).unwrap_or_default(), bytes, &mut body)?;
                    records.push(Record { thread, tag, body });
                }
            }
        }
    }
    Some(records)
}

/// A sealed trace of these records. A [`tag::PART`] holds its bytes, and a [`tag::NOTE`] becomes a note.
pub fn sealed<'a>(records: impl IntoIterator<Item = &'a Record>) -> io::Result<Vec<u8>> {
    let mut writer = Writer::new(layout::file_header(layout::SEALED), 0, 0)?;
    let mut index = Index { calls: 0, frames: 0, readbacks: 0, ending: Ending::Exited(Some(0)) };
    for &Record { thread, tag, ref body } in records {
        // A call's trailer stays in the record itself.
        let (data, trailer) = body.split_at(body.len().saturating_sub(crate::call::Trailer::SIZE));
        match tag {
            tag::PART | tag::NOTE => writer.record(thread, tag, body)?,
            _ => writer.large_record(thread, tag, data, trailer)?,
        }
        index.calls += u64::from(tag < tag::FIRST);
        index.frames += u64::from(tag == cmd::QueuePresentKHR);
        index.readbacks += u64::from(tag == tag::READBACK);
    }
    writer.flush()?;
    let ordinal = writer.ordinal;
    write_index(writer.get_mut(), ordinal, &index)?;
    Ok(std::mem::take(writer.get_mut()))
}

/// A trace of one chunk whose calls are stored as differences, and nothing after it.
pub fn differences(stored: &[u8]) -> io::Result<Vec<u8>> {
    let mut writer = Writer::new(layout::file_header(layout::SEALED), 0, 0)?;
    let raw = [&record_header(tag::DIFFERENCES, 0), stored].concat();
    writer.chunk(ChunkHeader { kind: kind::RECORDS, ..ChunkHeader::default() }, &[], &raw)?;
    Ok(std::mem::take(writer.get_mut()))
}

/// An open trace with one spool. Each of `blocks` is a block's header and records, and is filled up with zeros.
pub fn open(blocks: &[&[u8]]) -> Vec<u8> {
    let end = LINE + LINE + blocks.len() * BLOCK;
    let stored = (end - FILE_HEADER - ChunkHeader::SIZE) as u32;
    let mut file = layout::file_header(layout::OPEN);
    file.extend(ChunkHeader { kind: kind::SPOOL, stored, ..ChunkHeader::default() }.to_bytes(&[], 0));
    file.resize(end, 0);
    file[LINE..][..8].copy_from_slice(&(end as u64).to_le_bytes());
    for (room, block) in file[2 * LINE..].chunks_mut(BLOCK).zip(blocks) {
        let len = block.len().min(BLOCK);
        room[..len].copy_from_slice(&block[..len]);
    }
    file
}

/// Puts the checksums of a file right, as far as its chunks are whole.
pub fn mend(file: &mut [u8]) {
    let mut rest = file.get_mut(FILE_HEADER..).unwrap_or_default();
    let mut ordinal = 0;
    while let Some(mut header) = ChunkHeader::parse(rest) {
        let Some(head) = rest.split_off_mut(..ChunkHeader::SIZE + header.notes as usize) else { return };
        let Some(payload) = rest.split_off_mut(..header.stored as usize) else { return };
        header.payload_sum = XxHash3_64::oneshot(payload);
        head.copy_from_slice(&header.to_bytes(&head[ChunkHeader::SIZE..], ordinal));
        ordinal += u64::from(header.kind != kind::SPOOL);
    }
}

/// Records one after another, as a chunk holds them before it is compressed. Those that do not fit are left out.
pub fn join(records: &[Record]) -> Vec<u8> {
    let (mut bytes, mut thread) = (Vec::new(), 0);
    for record in records.iter().filter(|record| record.body.len() <= layout::PART) {
        if std::mem::replace(&mut thread, record.thread) != thread {
            bytes.extend([record_header(tag::THREAD, 4), thread.to_le_bytes()].as_flattened());
        }
        bytes.extend(record_header(record.tag, record.body.len()));
        bytes.extend(&record.body);
    }
    bytes
}

/// The reverse of [`join`], up to the first record that is cut.
pub fn split(mut bytes: &[u8]) -> Vec<Record> {
    let (mut records, mut thread) = (Vec::new(), 0);
    while let Some((tag, body)) = take_record(&mut bytes) {
        match body.try_into() {
            Ok(number) if tag == tag::THREAD => thread = u32::from_le_bytes(number),
            _ => records.push(Record { thread, tag, body: body.into() }),
        }
    }
    records
}
