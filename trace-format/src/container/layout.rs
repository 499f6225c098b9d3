//! The fixed parts of a trace file: its header, chunk headers, and the framing of records.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use twox_hash::XxHash3_64;

use crate::api::{COMMANDS, Order};
use crate::call::wire::{take_array, take_bytes};
use crate::records::{Device, Ending, Program};

/// The version of the format that this crate writes, and the newest that it reads.
pub const FORMAT_VERSION: u32 = 1;
/// The line ends catch a transfer in text mode.
pub const MAGIC: [u8; 8] = *b"\x89VKQ\r\n\x1a\n";
/// The file has a spool and no index.
pub const OPEN: [u8; 4] = *b"open";
/// The file has an index, and any spool in it is spent.
pub const SEALED: [u8; 4] = *b"done";
pub const FILE_HEADER: usize = 16;

/// A chunk decompresses to no more bytes than this.
pub const MAX_CHUNK: usize = 8 << 20;
/// A record, with its parts, holds no more bytes than this.
pub const MAX_RECORD: usize = 512 << 20;
/// A chunk has no more notes than this.
pub const MAX_NOTES: usize = 1 << 16;
/// A large record is cut into parts of this many bytes, of which two fit a spool block.
pub const PART: usize = 127 << 10;
/// Data of this many bytes or more goes into parts, each of which is stored once however often it recurs.
pub const MIN_PART: usize = 16 << 10;

pub fn file_header(state: [u8; 4]) -> Vec<u8> {
    [&MAGIC[..], &FORMAT_VERSION.to_le_bytes(), &state].concat()
}

/// The tags of records. A tag below `FIRST` is a command's id.
pub mod tag {
    /// The lowest tag that is no command.
    pub const FIRST: u16 = 0xf00;
    /// The records that follow are this thread's. Only in chunks.
    pub const THREAD: u16 = 0xf00;
    /// Bytes that come before those of the thread's next record: in a spool themselves, in a chunk a blob's number.
    pub const PART: u16 = 0xf01;
    /// A device was created.
    pub const DEVICE: u16 = 0xf02;
    /// A host write.
    pub const WRITE: u16 = 0xf03;
    /// The thread's next call has readbacks.
    pub const EXPECT: u16 = 0xf04;
    /// A readback.
    pub const READBACK: u16 = 0xf05;
    /// The layout of a linear image.
    pub const LINEAR_IMAGE: u16 = 0xf06;
    /// First in a chunk whose calls are stored as differences.
    pub const DIFFERENCES: u16 = 0xf07;
    /// The place, among all threads, of the records that follow. Only in spools.
    pub const STAMP: u16 = 0xff0;
    /// The trailer of the thread's open call. Only in spools.
    pub const RETURN: u16 = 0xff1;
    /// A [`super::Note`]. Only in spools.
    pub const NOTE: u16 = 0xff2;
}

/// A record's header: 12 bits of tag under 20 bits of length.
#[inline(always)]
pub fn record_header(tag: u16, len: usize) -> [u8; 4] {
    (u32::from(tag) | (len as u32) << 12).to_le_bytes()
}

/// Takes one record off the front of `input`.
#[inline(always)]
pub fn take_record<'a>(input: &mut &'a [u8]) -> Option<(u16, &'a [u8])> {
    let header = u32::from_le_bytes(take_array(input)?);
    Some((header as u16 & 0xfff, take_bytes(input, header as usize >> 12)?))
}

/// Whether a record with this tag is a call that only adds to a command buffer.
#[inline(always)]
pub fn only_records(tag: u16) -> bool {
    static BY_TAG: [bool; 1 << 12] = {
        let (mut table, mut id) = ([false; _], 0);
        while id < COMMANDS.len() {
            table[id] = matches!(COMMANDS[id].order, Order::Recording);
            id += 1;
        }
        table
    };
    BY_TAG[usize::from(tag & 0xfff)]
}

/// Splits `data` into the parts that precede a record and the bytes that stay in it.
pub fn split_parts(data: &[u8]) -> (std::slice::Chunks<'_, u8>, &[u8]) {
    let rest = data.len() % PART;
    let (parts, rest) = data.split_at(data.len() - if rest < MIN_PART { rest } else { 0 });
    (parts.chunks(PART), rest)
}

/// The kinds of chunk.
pub mod kind {
    pub const RECORDS: u8 = 1;
    pub const BLOB: u8 = 2;
    pub const SPOOL: u8 = 3;
    pub const INDEX: u8 = 4;
}

/// What a chunk of records adds to the totals.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Counts {
    pub calls: u32,
    pub frames: u32,
    pub readbacks: u32,
    pub submissions: u32,
}

/// What precedes a chunk's notes and payload.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct ChunkHeader {
    pub kind: u8,
    /// Whether later records can be understood without this chunk's.
    pub skippable: bool,
    pub notes: u32,
    pub stored: u32,
    pub raw: u32,
    pub counts: Counts,
    pub payload_sum: u64,
}

impl ChunkHeader {
    /// With its own checksum.
    pub const SIZE: usize = 46;

    /// The seed makes a lost or moved chunk a checksum error.
    fn checksum(header: &[u8], notes: &[u8], ordinal: u64) -> [u8; 8] {
        XxHash3_64::oneshot_with_seed(ordinal, &[header, notes].concat()).to_le_bytes()
    }

    /// The header and notes of the chunk that has `ordinal` chunks before it, spools aside.
    pub fn to_bytes(mut self, notes: &[u8], ordinal: u64) -> Vec<u8> {
        self.notes = notes.len() as u32;
        let header = bincode::serde::encode_to_vec(self, bincode::config::legacy()).unwrap_or_default();
        [&header[..], &Self::checksum(&header, notes, ordinal), notes].concat()
    }

    /// The header that `bytes` start with, unchecked.
    pub fn parse(bytes: &[u8]) -> Option<ChunkHeader> {
        bincode::serde::decode_from_slice(bytes, bincode::config::legacy()).ok().map(|(header, _)| header)
    }

    /// Takes a header and its notes off the front of `input`, if they are whole and sound.
    pub fn take<'a>(input: &mut &'a [u8], ordinal: u64) -> Option<(ChunkHeader, &'a [u8])> {
        let bytes = take_bytes(input, Self::SIZE - 8)?;
        let sum = take_array(input)?;
        let header = Self::parse(bytes)?;
        let notes = take_bytes(input, header.notes as usize)?;
        (sum == Self::checksum(bytes, notes, ordinal)).then_some((header, notes))
    }
}

/// A fact that a reader learns without decompressing a chunk.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Note {
    /// The captured process.
    Program(Program),
    /// A device was created.
    Device(Device),
    /// The driver offers this extension, and the layer hid it from the program.
    Hidden(String),
    /// Something that the capture could not record.
    Warning(String),
    /// A call had not returned when its chunk was written.
    Open {
        /// Its thread.
        thread: u32,
        /// How many calls precede it in the chunk.
        call: u32,
        /// Its command's id.
        command: u16,
    },
    /// The open call of a thread returned.
    Returned {
        /// The thread.
        thread: u32,
        /// What it returned.
        value: u64,
    },
    /// The program enabled this feature, and the driver let it, without reporting it.
    Unreported(String),
}

/// The last chunk of a sealed trace.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Index {
    pub calls: u64,
    pub frames: u64,
    pub readbacks: u64,
    pub ending: Ending,
}

/// A typed record as bytes.
pub fn pack(value: &impl Serialize) -> Vec<u8> {
    // Writing plain data to memory cannot fail.
    bincode::serde::encode_to_vec(value, bincode::config::standard()).unwrap_or_default()
}

/// A typed record from bytes.
pub fn unpack<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    fn within<T: DeserializeOwned, const LIMIT: usize>(bytes: &[u8]) -> Option<T> {
        let config = bincode::config::standard().with_limit::<LIMIT>();
        bincode::serde::decode_from_slice(bytes, config).ok().map(|(value, _)| value)
    }
    // bincode allocates what a length claims before it reads, up to a constant limit. A stored byte counts as 8 at most.
    match bytes.len() {
        ..0x2_0000 => within::<T, { 1 << 20 }>(bytes),
        0x2_0000..0x40_0000 => within::<T, { 32 << 20 }>(bytes),
        _ => within::<T, MAX_RECORD>(bytes),
    }
}
