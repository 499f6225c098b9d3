//! A result buffer, read as the slots and words that its read asked for.

use ash::vk::QueryResultFlags as Flags;
use serde::Serialize;
use trace_format::records::{CANARY, Device, Snapshot};

use crate::model::{Kind, Pool, Read};

/// A number as a query gives it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Number {
    /// Most results.
    Unsigned(u64),
    /// A status, or a signed performance counter.
    Signed(i64),
    /// A floating-point performance counter.
    Float(f64),
}

impl Number {
    /// The nearest floating-point number.
    pub fn float(self) -> f64 {
        match self {
            Number::Unsigned(number) => number as f64,
            Number::Signed(number) => number as f64,
            Number::Float(number) => number,
        }
    }
}

impl std::fmt::Display for Number {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Number::Unsigned(number) => number.fmt(f),
            Number::Signed(number) => number.fmt(f),
            Number::Float(number) => number.fmt(f),
        }
    }
}

/// What belongs at one place in a buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    /// The margin before the first slot.
    Before,
    /// A word of a slot: a value or, last, the availability or status.
    Word {
        /// Which slot of the read.
        slot: usize,
        /// Which word of the slot.
        word: usize,
    },
    /// The padding after this slot.
    Padding(usize),
    /// The margin after the last slot.
    After,
}

/// A snapshot that holds every slot of its read.
#[derive(Clone, Copy, Debug)]
pub struct Buffer<'a> {
    /// The pool that was read.
    pub pool: &'a Pool,
    /// The read.
    pub read: &'a Read,
    /// The `VkResult` of a get.
    pub result: i32,
    /// The bytes, with their margins.
    pub bytes: &'a [u8],
    /// Where the first slot starts.
    pub first: usize,
    /// Bytes from one slot to the next. With a single slot, its size.
    pub stride: usize,
    /// Bytes in a word.
    pub width: usize,
    /// Values in a slot.
    pub values: usize,
    /// Whether each slot ends in an availability or status word.
    pub flagged: bool,
}

impl<'a> Buffer<'a> {
    /// Lays the read's slots over `snapshot`, or says why that cannot be done.
    pub fn new(pool: &'a Pool, read: &'a Read, snapshot: &'a Snapshot) -> Result<Buffer<'a>, &'a str> {
        let (result, first, bytes) = match snapshot {
            Snapshot::Taken { result, first, bytes } => (*result, *first as usize, bytes),
            Snapshot::Missing(reason) => return Err(reason),
        };
        let (shape, flags, count) = (pool.shape(), read.request.flags, read.slots.len() as u32);
        let stride = if count > 1 { read.request.stride } else { shape.slot_bytes(flags) };
        if matches!(pool.kind, Kind::Unknown(_)) {
            return Err("this tool does not know the layout of the pool's results");
        } else if shape.extent(flags, count, stride).saturating_add(first as u64) > bytes.len() as u64 {
            return Err("the snapshot is shorter than the results");
        } else if stride < shape.slot_bytes(flags) {
            return Err("the slots overlap");
        }
        // Where Intel's data ends is not known, and so neither is the place of the word after it.
        let flagged =
            read.has(Flags::WITH_AVAILABILITY | Flags::WITH_STATUS_KHR) && pool.kind != Kind::PerformanceIntel;
        let (stride, width, values) = (stride as usize, shape.word_bytes(flags) as usize, shape.values() as usize);
        Ok(Buffer { pool, read, result, bytes, first, stride, width, values, flagged })
    }

    /// Number of slots.
    pub fn slots(&self) -> usize {
        self.read.slots.len()
    }

    /// Words in a slot.
    pub fn words(&self) -> usize {
        self.values + usize::from(self.flagged)
    }

    /// Where a word starts.
    pub fn offset(&self, slot: usize, word: usize) -> usize {
        self.first + slot * self.stride + word * self.width
    }

    /// Where the last slot ends.
    pub fn end(&self) -> usize {
        self.slots().checked_sub(1).map_or(self.first, |last| self.offset(last, self.words()))
    }

    /// What belongs at a byte.
    pub fn place(&self, offset: usize) -> Place {
        if offset < self.first {
            return Place::Before;
        } else if offset >= self.end() {
            return Place::After;
        }
        let (slot, word) = ((offset - self.first) / self.stride, (offset - self.first) % self.stride / self.width);
        if word < self.words() { Place::Word { slot, word } } else { Place::Padding(slot) }
    }

    /// Whether the driver changed any of `length` bytes at `offset`.
    pub fn touched(&self, offset: usize, length: usize) -> bool {
        self.first_touched(offset, offset.saturating_add(length)).is_some()
    }

    /// The first byte from `start` up to `end` that the driver changed.
    pub fn first_touched(&self, start: usize, end: usize) -> Option<usize> {
        let canary = CANARY.to_le_bytes();
        let end = end.min(self.bytes.len());
        let words = self.bytes.get(start..end)?.as_chunks().0.iter();
        let clean = if start.is_multiple_of(4) { 4 * words.take_while(|word| **word == canary).count() } else { 0 };
        (start + clean..end).find(|&offset| self.bytes[offset] != canary[offset % 4])
    }

    /// The 4 or 8 bytes at `offset` as a number, if the buffer has them.
    pub fn raw(&self, offset: usize, width: usize) -> Option<u64> {
        let rest = self.bytes.get(offset..)?;
        Some(if width == 8 {
            u64::from_le_bytes(*rest.first_chunk()?)
        } else {
            u32::from_le_bytes(*rest.first_chunk()?).into()
        })
    }

    /// A word of a slot, if the driver wrote all of it.
    #[inline]
    pub fn word(&self, slot: usize, word: usize) -> Option<u64> {
        let offset = self.offset(slot, word);
        let raw = self.raw(offset, self.width)?;
        let canary = CANARY.rotate_right(8 * (offset % 4) as u32);
        let (low, high) = (raw as u32 != canary, (raw >> 32) as u32 != canary);
        let written = match self.pool.kind {
            // A 32-bit counter fills half of its union.
            Kind::Performance => low || high,
            // Of millions of clock readings, the low half of one may well equal the canary.
            Kind::Timestamp if self.width == 8 && word == 0 => high,
            _ => low && high,
        };
        written.then_some(raw)
    }

    /// A slot's availability or status, if it was asked for and written.
    #[inline]
    pub fn flag(&self, slot: usize) -> Option<i64> {
        let word = self.flagged.then(|| self.word(slot, self.values))??;
        Some(match (self.read.has(Flags::WITH_STATUS_KHR), self.width) {
            (true, 4) => (word as i32).into(),
            (true, _) => word as i64,
            (false, _) => (word != 0).into(),
        })
    }

    /// A slot's status, if it was asked for and written.
    #[inline]
    pub fn status(&self, slot: usize) -> Option<i64> {
        self.read.has(Flags::WITH_STATUS_KHR).then(|| self.flag(slot))?
    }

    /// A value of a slot, decoded by its type on `device`.
    #[inline(always)]
    pub fn number(&self, device: &Device, slot: usize, index: usize) -> Option<Number> {
        use ash::vk::PerformanceCounterStorageKHR as Storage;
        let word = self.word(slot, index)?;
        Some(match self.pool.counter(device, index).map(|counter| Storage::from_raw(counter.storage)) {
            Some(Storage::INT32) => Number::Signed((word as i32).into()),
            Some(Storage::INT64) => Number::Signed(word as i64),
            Some(Storage::UINT32) => Number::Unsigned((word as u32).into()),
            Some(Storage::FLOAT32) => Number::Float(f32::from_bits(word as u32).into()),
            Some(Storage::FLOAT64) => Number::Float(f64::from_bits(word)),
            _ => Number::Unsigned(word),
        })
    }

    /// The values of a slot, up to the first that the driver did not write.
    pub fn numbers(&self, device: &Device, slot: usize) -> Vec<Number> {
        (0..self.values).map_while(|index| self.number(device, slot, index)).collect()
    }

    /// Whether the driver wrote every value of a slot.
    pub fn filled(&self, slot: usize) -> bool {
        (0..self.values).all(|index| self.word(slot, index).is_some())
    }

    /// Whether no part of any slot looks unwritten, and no slot ends in a word of 0. Quicker than asking of each.
    pub fn is_surely_full(&self) -> bool {
        let has_canary = |bytes: &[u8]| {
            // With no early exit, this becomes vector instructions.
            bytes.as_chunks().0.iter().fold(false, |found, word| found | (u32::from_le_bytes(*word) == CANARY))
        };
        let (bytes, size) = (&self.bytes[self.first..self.end()], self.words() * self.width);
        let slots = || bytes.chunks(self.stride.max(1)).map(|slot| &slot[..size]);
        (self.first | self.stride).is_multiple_of(4)
            && !if self.stride == size { has_canary(bytes) } else { slots().any(has_canary) }
            && !(self.flagged && (0..self.slots()).any(|slot| self.word(slot, self.values) == Some(0)))
    }

    /// Whether the driver wrote to any value of a slot.
    pub fn values_touched(&self, slot: usize) -> bool {
        self.touched(self.offset(slot, 0), self.values * self.width)
    }

    /// Whether a slot was available: as the driver said or, where it had no way to, as the model knows.
    /// `None` where neither can tell.
    pub fn available(&self, slot: usize) -> Option<bool> {
        use crate::model::State;
        if self.flagged {
            return self.flag(slot).map(|flag| flag != 0);
        }
        let state = self.read.slots[slot].state;
        let partial = self.read.has(Flags::PARTIAL);
        let not_ready = self.result == ash::vk::Result::NOT_READY.as_raw();
        if !self.read.copy && !partial && !not_ready {
            Some(true)
        } else if state == State::Reset || (not_ready && (self.slots() == 1 || !self.values_touched(slot))) {
            Some(false)
        } else if state == State::Finished {
            Some(true)
        } else if !self.values_touched(slot) {
            Some(false)
        } else {
            (state == State::Ordered && !partial).then_some(true)
        }
    }
}
