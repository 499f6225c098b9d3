//! The snapshot of a `vkGetQueryPoolResults`.

use ash::vk::{self, Handle, QueryResultFlags as Flags};
use trace_format::query::PoolShape;
use trace_format::records::{CANARY, Snapshot};

use super::Request;

/// Bytes of canary before the first slot.
const LEAD: usize = 32;
const CANARY_BYTES: [u8; 4] = CANARY.to_le_bytes();

/// A buffer that stands in for the caller's.
pub struct Get {
    request: Request,
    shape: PoolShape,
    /// The `dataSize` that the driver is told.
    size: u64,
    words: Vec<u64>,
}

impl Get {
    /// The request in the arguments of a `vkGetQueryPoolResults`.
    pub fn request(args: &[u64]) -> Request {
        let (first, count, flags) = (args[2] as u32, args[3] as u32, Flags::from_raw(args[7] as u32));
        Request { pool: vk::QueryPool::from_raw(args[1]), first, count, stride: args[6], flags }
    }

    /// Prepares the get with these arguments, or says why it cannot have a snapshot.
    pub fn new(args: &[u64], shape: PoolShape) -> Result<Get, String> {
        let request = Self::request(args);
        let span = request.span(shape)?;
        let words = vec![u64::from(CANARY) << 32 | u64::from(CANARY); (LEAD + span as usize) / 8];
        Ok(Get { request, shape, size: args[4].min(span), words })
    }

    /// `args`, with this buffer in place of the caller's.
    pub fn arguments(&mut self, args: &[u64]) -> [u64; 8] {
        [args[0], args[1], args[2], args[3], self.size, self.words.as_mut_ptr() as u64 + LEAD as u64, args[6], args[7]]
    }

    fn bytes(&self) -> &[u8] {
        bytemuck::cast_slice(&self.words)
    }

    /// Whether the driver reported any slot as available.
    pub fn answered(&self, result: vk::Result) -> bool {
        let Request { count, stride, flags, .. } = self.request;
        if result != vk::Result::NOT_READY || count < 2 {
            return result == vk::Result::SUCCESS;
        }
        let has_last_word = flags.intersects(Flags::WITH_AVAILABILITY | Flags::WITH_STATUS_KHR);
        let offset = if has_last_word { self.shape.values() * self.shape.word_bytes(flags) } else { 0 };
        (0..if stride == 0 { 1 } else { count.into() }).any(|slot: u64| {
            let word = &self.bytes()[LEAD + (slot * stride + offset) as usize..][..4];
            word != CANARY_BYTES && (!has_last_word || word != [0; 4])
        })
    }

    /// Writes to the caller's buffer the words that the driver wrote to this one, and no others.
    ///
    /// # Safety
    /// `to` has room for the `dataSize` of the arguments.
    pub unsafe fn deliver(&self, to: *mut u8) {
        let (bytes, is_wide) =
            (&self.bytes()[LEAD..][..self.size as usize], self.request.flags.contains(Flags::TYPE_64));
        let is_written = |word: &[u8]| word != &CANARY_BYTES[..word.len()];
        if !bytemuck::cast_slice::<_, u32>(&self.words)[LEAD / 4..][..bytes.len().div_ceil(4)].contains(&CANARY) {
            // SAFETY: the bytes lie within `dataSize`.
            return unsafe { to.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
        }
        for (index, word) in bytes.chunks(4).enumerate() {
            // The low half of a timestamp is the canary once in four billion times, and then the high half tells.
            if is_written(word) || (is_wide && bytes.chunks(4).nth(index | 1).is_some_and(is_written)) {
                // SAFETY: the word lies within `dataSize`.
                unsafe { to.add(4 * index).copy_from_nonoverlapping(word.as_ptr(), word.len()) };
            }
        }
    }

    /// What the driver wrote.
    pub fn snapshot(&self, result: vk::Result) -> Snapshot {
        Snapshot::Taken { result: result.as_raw(), first: LEAD as u32, bytes: self.bytes().to_vec() }
    }
}
