//! What passes between the watchdog and the worker: a shared page with the running call, and a pipe of messages.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::FileExt;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use memmap2::MmapRaw;
use serde::{Deserialize, Serialize};
use trace_format::api::{COMMANDS, Command};
use trace_format::container::{MAX_RECORD, pack, unpack};
use trace_format::execution::Execution;
use trace_format::records::{Device, Readback, ReplayError};

use crate::{Options, Waits};

/// From the worker.
#[derive(Serialize, Deserialize)]
pub enum Message {
    Device(Box<Device>),
    Readback(Readback),
    /// From a probing replay.
    Counted(Vec<Execution>),
    Note(String),
    /// The command line is at fault.
    Usage(String),
    /// The last message.
    End(Option<ReplayError>),
}

impl Message {
    /// Calls `sent` as each piece goes out.
    pub fn write(&self, mut out: &File, sent: impl Fn()) -> io::Result<()> {
        let body = pack(self);
        let whole = [&(body.len() as u32).to_le_bytes(), &body[..]].concat();
        whole.chunks(1 << 16).try_for_each(|piece| out.write_all(piece).map(|()| sent()))
    }

    /// None at the end of the pipe, or where a dying worker cut a message.
    pub fn read(input: &mut impl Read) -> Option<Message> {
        let mut len = [0; 4];
        input.read_exact(&mut len).ok()?;
        let mut body = vec![0; Some(u32::from_le_bytes(len) as usize).filter(|len| *len <= MAX_RECORD)?];
        input.read_exact(&mut body).ok()?;
        unpack(&body)
    }
}

/// Bytes of the shared file before the options.
const WORDS: usize = 32;
/// Bits of the running call's word that hold its command's id.
const COMMAND_BITS: u32 = 12;

/// The shared file: the running call, a count of signs of life, the length of the waits, the calls that are cleared,
/// the options, and the waits.
pub struct Shared(MmapRaw, File);

impl Shared {
    /// Fills `file` for a worker.
    pub fn create(mut file: File, options: &Options) -> io::Result<Shared> {
        file.write_all(&[&[0; WORDS], &pack(options)[..]].concat())?;
        Ok(Shared(MmapRaw::map_raw(&file)?, file))
    }

    /// In the worker.
    pub fn open(file: File) -> Option<(Shared, Options)> {
        let map = MmapRaw::map_raw(&file).ok().filter(|map| map.len() > WORDS)?;
        // SAFETY: nobody changes the bytes after the words.
        let options = unpack(unsafe { std::slice::from_raw_parts(map.as_ptr().add(WORDS), map.len() - WORDS) })?;
        Some((Shared(map, file), options))
    }

    /// Hands the waits to a worker that may already be running.
    pub fn set_waits(&self, waits: &Waits) -> io::Result<()> {
        let bytes = pack(waits);
        self.1.write_all_at(&bytes, self.0.len() as u64)?;
        self.word(2).store(bytes.len() as u64, Release);
        Ok(())
    }

    /// No call before `end` makes an endless wait.
    pub fn clear(&self, end: u64) {
        self.word(3).store(end, Relaxed);
    }

    pub fn cleared(&self) -> u64 {
        self.word(3).load(Relaxed)
    }

    /// In the worker: the waits, once they have come.
    pub fn waits(&self) -> Option<Waits> {
        let len = Some(self.word(2).load(Acquire)).filter(|len| *len > 0)?;
        let mut bytes = vec![0; len as usize];
        self.1.read_exact_at(&mut bytes, self.1.metadata().ok()?.len() - len).ok()?;
        unpack(&bytes)
    }

    #[inline(always)]
    fn word(&self, index: usize) -> &AtomicU64 {
        // SAFETY: the mapping is aligned, and starts with four words that are only used as atomics.
        unsafe { AtomicU64::from_ptr(self.0.as_mut_ptr().cast::<u64>().add(index)) }
    }

    #[inline(always)]
    pub fn set_running(&self, call: u64, command: u16) {
        self.word(0).store((call + 1) << COMMAND_BITS | u64::from(command), Relaxed);
    }

    /// The number and the command of the call that the worker is at, once it has begun.
    pub fn running(&self) -> Option<(u64, &'static Command)> {
        let word = self.word(0).load(Relaxed);
        (word >> COMMAND_BITS).checked_sub(1).zip(COMMANDS.get((word % (1 << COMMAND_BITS)) as usize))
    }

    /// Says that the worker is busy with something that is not the driver's doing.
    pub fn beat(&self) {
        self.word(1).fetch_add(1, Relaxed);
    }

    /// Changes whenever the worker gets on.
    pub fn pulse(&self) -> [u64; 2] {
        [0, 1].map(|index| self.word(index).load(Relaxed))
    }
}

/// The worker's end.
pub struct Outlet {
    pub shared: Shared,
    pub pipe: std::sync::Mutex<File>,
}

impl Outlet {
    /// Sends at once, so that a crash loses nothing. With nobody to listen, there is no point in going on.
    pub fn send(&self, message: Message) {
        // A long message takes time that is not the driver's.
        if !self.pipe.lock().is_ok_and(|pipe| message.write(&pipe, || self.shared.beat()).is_ok()) {
            crate::os::exit_now();
        }
    }

    pub fn note(&self, text: impl Into<String>) {
        self.send(Message::Note(text.into()));
    }
}
