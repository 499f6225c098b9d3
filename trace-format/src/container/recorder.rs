//! A trace that is being captured: hands out spool blocks, and drains full ones into chunks on a thread of its own.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::Thread;
use std::time::{Duration, Instant};

use super::Writer;
use super::layout::{ChunkHeader, OPEN, file_header, kind};
use super::merge::{Run, merge};
use super::os::{Appender, give_way, with_signals_blocked};
use super::spool::{BLOCK, BlockHeader, Control, LINE, ending_word, state};
use crate::records::Ending;

/// The first spool is small, so that a short capture needs little disk.
const FIRST_BLOCKS: usize = 2;
/// Beyond this many blocks the program waits for compression, unless every block has a thread.
const ENOUGH_BLOCKS: usize = 32;
/// The draining thread starts once this many blocks are full, since calls compress better in long chunks. While the
/// trace is young it starts sooner, so that little is left to do when a short program ends.
const BLOCKS_IN_A_ROUND: usize = 12;
/// It also starts once this many bytes of blobs wait, which gain nothing from it.
const BLOBS_IN_A_ROUND: usize = 512 << 10;
/// It polls, so that recording a command never has to wake it.
const NAPS: (Duration, Duration) = (Duration::from_millis(1), Duration::from_millis(32));

/// Compression may hold the program up for this long, and for this share of the time since, before it hurries.
const ALLOWED_DELAY: (Duration, u32) = (Duration::from_millis(10), 50);

/// One block of a spool.
#[derive(Clone, Copy)]
pub(super) struct Block(&'static BlockHeader, *mut u8);

// SAFETY: a block stays mapped for ever, and its header says who may touch which of its bytes.
unsafe impl Send for Block {}

impl Block {
    #[inline(always)]
    pub fn header(self) -> &'static BlockHeader {
        self.0
    }

    /// The first of its `BLOCK - LINE` bytes of records.
    #[inline(always)]
    pub fn records(self) -> *mut u8 {
        self.1
    }
}

/// Long writes make large pages in the file cache, which are quicker to fill and to read.
const WRITE_BUFFER: usize = 2 << 20;

struct Drain {
    /// Its buffer is empty between rounds.
    writer: Writer<BufWriter<Appender>>,
    /// Each block, with the stamp in force where it was last left.
    blocks: Vec<(Block, u64)>,
}

impl Drain {
    fn file(&mut self) -> &mut Appender {
        self.writer.get_mut().get_mut()
    }
}

/// Keeps a counter that all threads read away from data that they write.
#[repr(align(128))]
#[derive(Default)]
pub(super) struct Apart<T>(pub T);

/// The writing end of one trace. It lives until the process ends.
pub struct Recorder {
    /// Counts the events that order threads.
    pub(super) clock: Apart<AtomicU64>,
    /// For a hash of each command buffer, the thread that last recorded into it, plus one.
    pub(super) owners: [AtomicU32; 4096],
    pub(super) threads: AtomicU32,
    control: &'static Control,
    drain: Mutex<Drain>,
    free: Mutex<Vec<Block>>,
    serials: AtomicU64,
    retired: AtomicUsize,
    /// Bytes of parts that were published since the last round began.
    pub(super) new_parts: AtomicUsize,
    stopped: AtomicBool,
    drainer: OnceLock<Thread>,
    started: Instant,
    /// Nanoseconds that threads have waited for a block.
    waited: AtomicU64,
    on_error: fn(&io::Error),
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Appends a spool of `count` blocks, and maps it for ever.
fn add_spool(drain: &mut Drain, count: usize) -> io::Result<(&'static Control, Vec<Block>)> {
    let ordinal = drain.writer.ordinal;
    let out = drain.file();
    let payload = out.end + ChunkHeader::SIZE as u64;
    let (start, len) = (payload.next_multiple_of(LINE as u64), LINE + count * BLOCK);
    let stored = start - payload + len as u64;
    out.write_all(
        &ChunkHeader { kind: kind::SPOOL, stored: stored as u32, ..ChunkHeader::default() }.to_bytes(&[], ordinal),
    )?;
    out.reserve(stored)?;
    let map = Box::leak(Box::new(memmap2::MmapOptions::new().offset(start).len(len).map_raw(&out.file)?));
    // A spool is added when its blocks are needed, and one call costs less than a fault for each page.
    _ = map.advise(memmap2::Advice::PopulateWrite);
    // SAFETY: the mapping is aligned to a line, holds a control and `count` blocks, and zeros are valid atomics.
    unsafe {
        let block = |index: usize| map.as_mut_ptr().add(LINE + index * BLOCK);
        Ok((
            &*map.as_ptr().cast(),
            (0..count).rev().map(|index| Block(&*block(index).cast(), block(index).add(LINE))).collect(),
        ))
    }
}

impl Recorder {
    /// Starts a trace in the empty `file`, which is open for reading and writing.
    /// `on_error` is told, once, of an error that ends the recording.
    pub fn start(file: File, on_error: fn(&io::Error)) -> io::Result<&'static Recorder> {
        let out = BufWriter::with_capacity(WRITE_BUFFER, Appender::new(file, 0)?);
        let mut drain = Drain { writer: Writer::new(out, 0, 0)?, blocks: Vec::new() };
        drain.file().write_all(&file_header(OPEN))?;
        let (control, blocks) = add_spool(&mut drain, FIRST_BLOCKS)?;
        control.committed.store(drain.file().end, Release);
        drain.blocks.extend(blocks.iter().map(|block| (*block, 0)));
        let recorder: &Recorder = Box::leak(Box::new(Recorder {
            clock: Apart::default(),
            owners: [const { AtomicU32::new(0) }; _],
            threads: AtomicU32::new(0),
            control,
            drain: Mutex::new(drain),
            free: Mutex::new(blocks),
            serials: AtomicU64::new(0),
            retired: AtomicUsize::new(0),
            new_parts: AtomicUsize::new(0),
            stopped: AtomicBool::new(false),
            drainer: OnceLock::new(),
            started: Instant::now(),
            waited: AtomicU64::new(0),
            on_error,
        }));
        // Without the thread, callers drain when they run out of blocks.
        let spawn = || std::thread::Builder::new().name("vkqtrace".into()).spawn(|| recorder.drain_for_ever());
        _ = with_signals_blocked(spawn).map(|handle| recorder.drainer.set(handle.thread().clone()));
        Ok(recorder)
    }

    /// Whether the recording has ended.
    #[inline]
    pub fn is_stopped(&self) -> bool {
        self.stopped.load(Relaxed)
    }

    /// Records that the process is exiting normally. Calls after this are still recorded.
    pub fn mark_exit(&self) {
        _ = self.control.ending.compare_exchange(0, ending_word(Ending::Exited(None)), Release, Relaxed);
    }

    /// Ends the recording, so that the file can be sealed from within the process.
    pub fn stop(&self) {
        let _drain = lock(&self.drain);
        self.stopped.store(true, Release);
    }

    /// Whether the descriptor that it was started with still leads to the trace.
    pub fn owns_its_file(&self) -> bool {
        lock(&self.drain).file().check_identity().is_ok()
    }

    /// Ends the recording because of `error`. What the file holds stays readable.
    pub fn fail(&self, error: &io::Error) {
        if !self.stopped.swap(true, AcqRel) {
            self.control.ending.store(ending_word(Ending::RecordingStopped), Release);
            (self.on_error)(error);
        }
    }

    fn drain_for_ever(&self) {
        give_way();
        let (mut nap, mut seen) = (NAPS.1, 0);
        while !self.is_stopped() {
            let taken = self.serials.load(Relaxed);
            let due = (taken as usize / 3).clamp(1, BLOCKS_IN_A_ROUND);
            if self.retired.load(Relaxed) >= due || self.new_parts.load(Relaxed) >= BLOBS_IN_A_ROUND {
                self.round(&mut lock(&self.drain)).unwrap_or_else(|error| self.fail(&error));
                continue;
            }
            nap = if taken == seen { (2 * nap).min(NAPS.1) } else { NAPS.0 };
            seen = taken;
            std::thread::park_timeout(nap);
        }
    }

    /// Moves all published records into chunks, and frees the blocks that this empties.
    fn round(&self, drain: &mut Drain) -> io::Result<()> {
        if self.is_stopped() {
            return Ok(());
        }
        drain.file().check_identity()?;
        let allowed = ALLOWED_DELAY.0 + self.started.elapsed() / ALLOWED_DELAY.1;
        drain.writer.hurry = Duration::from_nanos(self.waited.load(Relaxed)) > allowed;
        self.new_parts.store(0, Relaxed);
        // Whatever happened before a record with a stamp up to this one was published before the tick.
        let limit = 2 * self.clock.0.fetch_add(1, AcqRel) + 1;
        let (mut used, mut runs) = (Vec::new(), Vec::new());
        for entry in &mut drain.blocks {
            let header = entry.0.header();
            let state = header.state.load(Acquire);
            if state != state::FREE {
                // SAFETY: the bytes before `head` are written, and stay as they are until the block is freed below.
                let bytes =
                    unsafe { std::slice::from_raw_parts(entry.0.records(), header.head.load(Acquire) as usize) };
                let (thread, serial) = (header.thread.load(Relaxed), header.serial.load(Relaxed));
                runs.push(Run {
                    thread,
                    serial,
                    bytes,
                    consumed: header.consumed.load(Relaxed) as usize,
                    stamp: entry.1,
                });
                used.push((entry, state));
            }
        }
        merge(&mut runs, limit, &mut drain.writer)?;
        drain.writer.flush()?;
        drain.writer.get_mut().flush()?;

        // One store moves the records from the blocks to the chunks, so a kill finds them in exactly one place.
        let end = drain.writer.get_mut().get_ref().end;
        for (((block, _), _), run) in used.iter().zip(&runs) {
            block.header().next_committed.store(end, Release);
            block.header().next_consumed.store(run.consumed as u32, Release);
        }
        self.control.committed.store(end, Release);
        for (((block, stamp), state), run) in used.into_iter().zip(&runs) {
            block.header().consumed.store(run.consumed as u32, Release);
            *stamp = run.stamp;
            if state == state::RETIRED && run.consumed == run.bytes.len() {
                block.header().state.store(state::FREE, Release);
                block.header().reset();
                *stamp = 0;
                self.retired.fetch_sub(1, Relaxed);
                lock(&self.free).push(*block);
            }
        }
        Ok(())
    }

    /// Makes more blocks free: by doubling the spool while it is small, and otherwise by draining it.
    fn make_room(&self) -> io::Result<()> {
        self.drainer.get().into_iter().for_each(Thread::unpark);
        let mut drain = lock(&self.drain);
        if self.is_stopped() || !lock(&self.free).is_empty() {
            return Ok(());
        }
        let can_drain = self.retired.load(Relaxed) > 0;
        if drain.blocks.len() >= ENOUGH_BLOCKS && can_drain {
            return self.round(&mut drain);
        }
        drain.file().check_identity()?;
        let (count, end) = (drain.blocks.len().min(ENOUGH_BLOCKS), drain.file().end);
        match add_spool(&mut drain, count) {
            Ok((_, blocks)) => {
                self.control.committed.store(drain.file().end, Release);
                drain.blocks.extend(blocks.iter().map(|block| (*block, 0)));
                lock(&self.free).extend(blocks);
                Ok(())
            }
            // The disk may still have room for the records once they are compressed.
            Err(_) if can_drain => {
                drain.file().end = end;
                drain.file().file.set_len(end)?;
                self.round(&mut drain)
            }
            Err(error) => Err(error),
        }
    }

    /// A fresh block for `thread`, or none once the recording has ended.
    pub(super) fn take_block(&self, thread: u32) -> Option<Block> {
        while !self.is_stopped() {
            let block = lock(&self.free).pop();
            if let Some(block) = block {
                block.header().thread.store(thread, Relaxed);
                block.header().serial.store(self.serials.fetch_add(1, Relaxed), Relaxed);
                block.header().state.store(state::ACTIVE, Release);
                return Some(block);
            }
            let start = Instant::now();
            self.make_room().unwrap_or_else(|error| self.fail(&error));
            self.waited.fetch_add(start.elapsed().as_nanos() as u64, Relaxed);
        }
        None
    }

    pub(super) fn retire(&self, block: Block) {
        self.retired.fetch_add(1, Relaxed);
        block.header().state.store(state::RETIRED, Release);
    }
}
