//! One thread's end of a [`Recorder`].
//!
//! Records carry stamps from a shared clock. An event that orders threads ticks it, and is stamped twice the new time.
//! Anything else only reads it, and is stamped twice the time plus one: after what it could have seen, and before what
//! could have seen it. A stamp is written only when it changes, so recording commands costs one load.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::layout::{MAX_RECORD, MIN_PART, Note, pack, record_header, split_parts, tag};
use super::recorder::{Block, Recorder};
use super::spool::{BLOCK, LINE};
use super::{Expect, HostWrite};
use crate::call::{Trailer, flat};
use crate::records::{Device, LinearImage, Snapshot};

/// Bytes in a stamp's record and the header of the record after it.
const OVERHEAD: usize = 16;
/// For a record that is never published.
const NO_STAMP: u64 = 0;

/// No command buffer has this address.
const NOTHING: u64 = 1;

/// Appends one thread's records. Once the recording has ended, it drops them.
pub struct Lane {
    recorder: &'static Recorder,
    thread: u32,
    block: Option<Block>,
    /// The end of the published records in `block`.
    head: usize,
    /// The stamp in force in `block`, or 0 for none.
    stamp: u64,
    /// `head` as it will be when what was last written is published.
    written: usize,
    /// A command buffer that this thread was found to own under `stamp`. Whatever takes it away ticks the clock.
    owned: u64,
}

impl Drop for Lane {
    fn drop(&mut self) {
        self.block.take().into_iter().for_each(|block| self.recorder.retire(block));
    }
}

impl Lane {
    /// The lane of a thread that has had none.
    pub fn new(recorder: &'static Recorder) -> Self {
        Lane {
            recorder,
            thread: recorder.threads.fetch_add(1, Relaxed),
            block: None,
            head: 0,
            stamp: 0,
            written: 0,
            owned: NOTHING,
        }
    }

    #[inline(always)]
    fn now(&self) -> u64 {
        2 * self.recorder.clock.0.load(Acquire) + 1
    }

    #[inline(always)]
    fn tick(&self) -> u64 {
        2 * (self.recorder.clock.0.fetch_add(1, AcqRel) + 1)
    }

    #[cold]
    fn next_block(&mut self) {
        self.block.take().into_iter().for_each(|block| self.recorder.retire(block));
        self.block = self.recorder.take_block(self.thread);
        (self.head, self.stamp) = (0, 0);
    }

    /// Writes a record after the published ones, without publishing it. `body` and `trailer` fit a block.
    #[inline(always)]
    fn write(&mut self, stamp: u64, tag: u16, body: &[u8], trailer: &[u8]) -> Option<Block> {
        let len = body.len() + trailer.len();
        if self.block.is_none() || self.head + OVERHEAD + len > BLOCK - LINE {
            self.next_block();
        }
        let block = self.block?;
        let mut end = self.head;
        let mut put = |bytes: &[u8]| {
            // SAFETY: the block has room for all that is put, and nobody reads beyond its head.
            unsafe { block.records().add(end).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
            end += bytes.len();
        };
        if stamp != NO_STAMP && stamp != self.stamp {
            (self.stamp, self.owned) = (stamp, NOTHING);
            put(&record_header(tag::STAMP, 8));
            put(&stamp.to_le_bytes());
        }
        put(&record_header(tag, len));
        put(body);
        put(trailer);
        self.written = end;
        Some(block)
    }

    /// Publishes the record that was written last.
    #[inline(always)]
    pub fn publish(&mut self) {
        if let Some(block) = self.block {
            self.head = self.written;
            block.header().head.store(self.head as u32, Release);
        }
    }

    /// Writes a call that is about to enter the driver, where only a recovery will see it.
    #[inline(always)]
    fn write_pending(&mut self, stamp: u64, id: u16, inputs: &[u8], trailer: &[u8]) {
        if let Some(block) = self.write(stamp, id, inputs, trailer) {
            block.header().pending.store(self.written as u32, Release);
        }
    }

    /// Publishes the parts of large `data`, and returns what is left for the record itself.
    #[inline(always)]
    fn parts<'a>(&mut self, data: &'a [u8]) -> &'a [u8] {
        if data.len() < MIN_PART { data } else { self.large_parts(data) }
    }

    #[cold]
    fn large_parts<'a>(&mut self, data: &'a [u8]) -> &'a [u8] {
        if data.len() > MAX_RECORD - MIN_PART {
            self.recorder.fail(&std::io::Error::other(format!("one call holds more than {} MiB", MAX_RECORD >> 20)));
            self.next_block();
            return &[];
        }
        let (parts, rest) = split_parts(data);
        for part in parts {
            self.write(self.now(), tag::PART, part, &[]);
            self.publish();
            self.recorder.new_parts.fetch_add(part.len(), Relaxed);
        }
        rest
    }

    /// Publishes a record as an event that orders threads.
    fn event(&mut self, tag: u16, data: &[u8], trailer: &[u8]) {
        let rest = self.parts(data);
        self.write(self.tick(), tag, rest, trailer);
        self.publish();
    }

    /// A command buffer may pass between threads with no Vulkan call to order them.
    #[inline(always)]
    fn owner(&self, command_buffer: u64) -> &'static AtomicU32 {
        &self.recorder.owners[(command_buffer.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 52) as usize]
    }

    /// Whether nothing that orders threads has happened since [`Self::adopt`] took `command_buffer`.
    #[inline(always)]
    pub fn continues(&self, command_buffer: u64) -> bool {
        (self.owned == command_buffer) & (self.now() == self.stamp)
    }

    /// Prepares for calls that [record flat](Self::record_flat) into `command_buffer`, unless they need a stamp.
    /// Returns whether it did.
    pub fn adopt(&mut self, command_buffer: u64) -> bool {
        let is_own = self.now() == self.stamp && self.owner(command_buffer).load(Relaxed) == self.thread + 1;
        self.owned = if is_own { command_buffer } else { NOTHING };
        is_own
    }

    /// Marks a call straight from its arguments, has `driver` make it, and publishes it. Does nothing and returns
    /// false if the call needs parts or a new block.
    ///
    /// # Safety
    /// As for [`flat::encode`]. The lane [continues](Self::continues) the call's command buffer.
    #[inline(always)]
    pub unsafe fn record_flat<const ID: u16>(&mut self, args: &[u64], driver: impl FnOnce()) -> bool {
        let most = flat::most_bytes::<ID>(args);
        let Some(block) = self.block.filter(|_| most < MIN_PART && self.head + 4 + most <= BLOCK - LINE) else {
            return false;
        };
        // SAFETY: the caller's promise, and the block has the room.
        let len = unsafe {
            let header = block.records().add(self.head);
            // The compressing thread had these lines last.
            #[cfg(target_arch = "x86_64")]
            std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_ET0 }>(header.wrapping_add(1024).cast());
            let len = flat::encode::<ID>(args, header.add(4)).offset_from_unsigned(header) - 4;
            header.cast::<[u8; 4]>().write(record_header(ID, len));
            len
        };
        let end = self.head + 4 + len;
        self.head = end;
        block.header().pending.store(end as u32, Release);
        driver();
        block.header().head.store(end as u32, Release);
        true
    }

    /// Marks a call that only records into `command_buffer`. [`Self::publish`] it when the driver returns.
    #[inline(always)]
    pub fn begin_recording(&mut self, id: u16, command_buffer: u64, inputs: &[u8]) {
        let rest = self.parts(inputs);
        let owner = self.owner(command_buffer);
        if owner.load(Relaxed) != self.thread + 1 {
            owner.store(self.thread + 1, Relaxed);
            self.tick();
        }
        self.write_pending(self.now(), id, rest, &[]);
    }

    /// Publishes a call that takes its place before it enters the driver.
    pub fn begin_early(&mut self, id: u16, inputs: &[u8]) {
        self.event(id, inputs, &Trailer::Open.to_bytes());
    }

    /// Publishes what that call returned.
    pub fn end_early(&mut self, result: u64) {
        self.write(self.now(), tag::RETURN, &[], &Trailer::Returned(result).to_bytes());
        self.publish();
    }

    /// Marks a call that takes its place when it returns. Returns how many of the `inputs` are already published,
    /// after which no other record may come until [`Self::end_late`].
    pub fn begin_late(&mut self, id: u16, inputs: &[u8]) -> usize {
        let rest = self.parts(inputs);
        self.write_pending(NO_STAMP, id, rest, &Trailer::Open.to_bytes());
        inputs.len() - rest.len()
    }

    /// Says that the marked call has left the driver.
    pub fn left_driver(&mut self) {
        if let Some(block) = self.block {
            block.header().pending.store(0, Release);
            // What follows overwrites the mark, and a kill must not find the two mixed.
            std::sync::atomic::compiler_fence(std::sync::atomic::Ordering::SeqCst);
        }
    }

    /// Publishes the marked call, from the rest of its inputs and its outputs.
    pub fn end_late(&mut self, id: u16, rest: &[u8], trailer: Trailer) {
        self.event(id, rest, &trailer.to_bytes());
    }

    /// Publishes a fact about the capture.
    pub fn note(&mut self, note: &Note) {
        let bytes = pack(note);
        if bytes.len() < MIN_PART {
            self.event(tag::NOTE, &bytes, &[]);
        }
    }

    /// Publishes the description of the device that was just created.
    pub fn device(&mut self, device: &Device) {
        // It also becomes a note, so it must stay in one piece.
        let bytes = pack(device);
        if bytes.len() + OVERHEAD <= BLOCK - LINE {
            self.write(self.tick(), tag::DEVICE, &bytes, &[]);
            self.publish();
        }
    }

    /// Publishes the layout of a linear image.
    pub fn linear_image(&mut self, image: &LinearImage) {
        self.event(tag::LINEAR_IMAGE, &pack(image), &[]);
    }

    /// Publishes bytes of mapped memory. There are at most [`super::PART`] of them.
    pub fn host_write(&mut self, write: &HostWrite) {
        match write.before {
            [] => self.event(tag::WRITE, write.bytes, &write.trailer()),
            before => self.event(tag::WRITE, &[write.bytes, before].concat(), &write.trailer()),
        }
    }

    /// Announces the readbacks of the next call.
    pub fn expect(&mut self, expect: Expect) {
        self.event(tag::EXPECT, &pack(&expect), &[]);
    }

    /// Publishes readback `ordinal` of the call that was announced as `id`.
    pub fn readback(&mut self, id: u64, ordinal: u32, snapshot: &Snapshot) {
        self.event(tag::READBACK, &pack(&(id, ordinal, snapshot)), &[]);
    }
}
