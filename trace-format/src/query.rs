//! How many bytes a query's result takes.

use ash::vk::{QueryResultFlags, QueryType};

/// What decides the size of a pool's results.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PoolShape {
    /// The pool's query type.
    pub ty: QueryType,
    /// Counters chosen at creation: bits of `pipelineStatistics` or `encodeFeedbackFlags`, or `counterIndexCount`.
    pub counters: u32,
}

impl PoolShape {
    /// Values in one slot, without the availability or status word.
    pub fn values(self) -> u64 {
        match self.ty {
            QueryType::PIPELINE_STATISTICS
            | QueryType::PERFORMANCE_QUERY_KHR
            | QueryType::VIDEO_ENCODE_FEEDBACK_KHR => self.counters.into(),
            QueryType::TRANSFORM_FEEDBACK_STREAM_EXT => 2,
            QueryType::RESULT_STATUS_ONLY_KHR => 0,
            _ => 1,
        }
    }

    /// Bytes in one word of a slot.
    pub fn word_bytes(self, flags: QueryResultFlags) -> u64 {
        // A performance counter is a union of 8 bytes whatever the flags say.
        if flags.contains(QueryResultFlags::TYPE_64) || self.ty == QueryType::PERFORMANCE_QUERY_KHR { 8 } else { 4 }
    }

    /// Bytes in one slot, with its availability or status word.
    pub fn slot_bytes(self, flags: QueryResultFlags) -> u64 {
        let last = flags.intersects(QueryResultFlags::WITH_AVAILABILITY | QueryResultFlags::WITH_STATUS_KHR);
        (self.values() + u64::from(last)) * self.word_bytes(flags)
    }

    /// Bytes from the start of the first slot to the end of the last. Saturates.
    pub fn extent(self, flags: QueryResultFlags, count: u32, stride: u64) -> u64 {
        match count.checked_sub(1) {
            Some(gaps) => stride.saturating_mul(gaps.into()).saturating_add(self.slot_bytes(flags)),
            None => 0,
        }
    }
}
