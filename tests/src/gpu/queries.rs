//! Query pools, and the two ways to read them.

use std::sync::OnceLock;

use ash::vk::{self, QueryResultFlags as Flags};

use super::{Buffer, Cmd, Expected, Gpu, Slots};

/// Spare bytes behind a read's destination, so that a faulty driver overwrites nothing that matters.
const MARGIN: u64 = 64;

/// A query pool.
#[derive(Clone, Copy, Debug)]
pub struct Pool {
    /// The pool.
    pub handle: vk::QueryPool,
    /// Its slots.
    pub count: u32,
    /// The values in each slot.
    pub values: u32,
    /// Its query type.
    pub ty: vk::QueryType,
}

/// Which commands [`Gpu::check`] reads with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Via {
    /// `vkGetQueryPoolResults`.
    Get,
    /// `vkCmdCopyQueryPoolResults`.
    Copy,
}

static ONLY: OnceLock<Via> = OnceLock::new();

impl Via {
    /// Makes this the only way for the whole process. Without it, both are used.
    pub fn choose(self) {
        ONLY.set(self).expect("already chosen");
    }

    /// Whether results are to be read this way.
    pub fn is_wanted(self) -> bool {
        ONLY.get().is_none_or(|&only| only == self)
    }
}

/// Which slots to read, and how to lay them out.
#[derive(Clone, Copy, Debug)]
pub struct Read {
    /// The pool.
    pub pool: Pool,
    /// The first slot.
    pub first: u32,
    /// How many slots.
    pub count: u32,
    /// The result flags.
    pub flags: Flags,
    /// Bytes between one slot's end and the next one's start.
    pub padding: u64,
    /// Bytes before the first slot.
    pub offset: u64,
}

impl Pool {
    /// Every slot, tightly packed in 64-bit words, with WAIT and availability.
    pub fn all(self) -> Read {
        let flags = Flags::TYPE_64 | Flags::WAIT | Flags::WITH_AVAILABILITY;
        Read { pool: self, first: 0, count: self.count, flags, padding: 0, offset: 0 }
    }
}

impl Read {
    /// The same, less some flags.
    pub fn without(self, flags: Flags) -> Self {
        Self { flags: self.flags & !flags, ..self }
    }

    /// The same, with more flags.
    pub fn with(self, flags: Flags) -> Self {
        Self { flags: self.flags | flags, ..self }
    }

    /// Bytes in a word.
    pub fn word(self) -> u64 {
        if self.flags.contains(Flags::TYPE_64) || self.pool.ty == vk::QueryType::PERFORMANCE_QUERY_KHR { 8 } else { 4 }
    }

    /// Whether each slot ends in an availability or status word.
    pub fn has_last_word(self) -> bool {
        self.flags.intersects(Flags::WITH_AVAILABILITY | Flags::WITH_STATUS_KHR)
    }

    /// Bytes from one slot to the next.
    pub fn stride(self) -> u64 {
        (u64::from(self.pool.values) + u64::from(self.has_last_word())) * self.word() + self.padding
    }

    /// Bytes from the first slot's start to the last one's end.
    pub fn extent(self) -> u64 {
        (self.stride() * u64::from(self.count)).saturating_sub(self.padding)
    }

    /// Bytes that a destination needs, with room to spare.
    pub fn room(self) -> u64 {
        (self.offset + self.extent() + MARGIN).next_multiple_of(8)
    }
}

impl Gpu {
    /// A pool whose slots hold `values` values each.
    pub fn pool_from(&self, info: &vk::QueryPoolCreateInfo, values: u32) -> Pool {
        // SAFETY: the program enabled the query type.
        let handle = self.own(unsafe { self.device.create_query_pool(info, None) }, ash::Device::destroy_query_pool);
        Pool { handle, count: info.query_count, values, ty: info.query_type }
    }

    /// A pool of a type that needs no further description.
    pub fn pool(&self, ty: vk::QueryType, count: u32) -> Pool {
        let values = match ty {
            vk::QueryType::TRANSFORM_FEEDBACK_STREAM_EXT => 2,
            vk::QueryType::RESULT_STATUS_ONLY_KHR => 0,
            _ => 1,
        };
        self.pool_from(&vk::QueryPoolCreateInfo::default().query_type(ty).query_count(count), values)
    }

    /// An occlusion pool.
    pub fn occlusion(&self, count: usize) -> Pool {
        self.pool(vk::QueryType::OCCLUSION, count as u32)
    }

    /// A pipeline statistics pool.
    pub fn statistics(&self, counters: vk::QueryPipelineStatisticFlags, count: u32) -> Pool {
        let info = vk::QueryPoolCreateInfo::default()
            .query_type(vk::QueryType::PIPELINE_STATISTICS)
            .query_count(count)
            .pipeline_statistics(counters);
        self.pool_from(&info, counters.as_raw().count_ones())
    }

    /// Resets a whole pool from the host.
    pub fn reset(&self, pool: &Pool) {
        // SAFETY: host resets are always enabled.
        unsafe { self.device.reset_query_pool(pool.handle, 0, pool.count) }
    }

    /// Calls `vkGetQueryPoolResults`.
    pub fn get(&self, read: Read) -> Slots {
        let mut words = vec![0_u64; read.room() as usize / 8];
        // SAFETY: `words` has room for the offset and the slots.
        let result = unsafe {
            (self.device.fp_v1_0().get_query_pool_results)(
                self.device.handle(),
                read.pool.handle,
                read.first,
                read.count,
                read.extent() as usize,
                words.as_mut_ptr().byte_add(read.offset as usize).cast(),
                read.stride(),
                read.flags,
            )
        };
        assert!(matches!(result, vk::Result::SUCCESS | vk::Result::NOT_READY), "vkGetQueryPoolResults: {result}");
        let bytes: Vec<u8> = words.iter().flat_map(|word| word.to_ne_bytes()).collect();
        Slots::decode(read, &bytes, result == vk::Result::SUCCESS)
    }

    /// A mapped, zeroed destination for a copy.
    pub fn destination(&self, read: Read) -> Buffer {
        self.buffer_of(&vec![0_u8; read.room() as usize], vk::BufferUsageFlags::TRANSFER_DST)
    }

    /// Runs `vkCmdCopyQueryPoolResults` in a submission of its own.
    pub fn copy(&self, read: Read) -> Slots {
        let destination = self.destination(read);
        self.run(|cmd| {
            cmd.copy_results(read, &destination);
            cmd.barrier();
        });
        Slots::copied(read, &destination)
    }

    /// Reads in each wanted way, and prints the slots beside `expected`, which has an entry for each of the pool's.
    pub fn check(&self, read: Read, expected: &[impl Expected]) {
        if Via::Get.is_wanted() {
            self.get(read).report(expected);
        }
        if Via::Copy.is_wanted() {
            self.copy(read).report(expected);
        }
    }
}

impl Cmd<'_> {
    /// Resets a whole pool.
    pub fn reset(&self, pool: &Pool) {
        // SAFETY: the command buffer is recording.
        unsafe { self.gpu.device.cmd_reset_query_pool(self.handle, pool.handle, 0, pool.count) }
    }

    /// Puts a query around `commands`.
    pub fn query(&self, pool: &Pool, slot: u32, commands: impl FnOnce()) {
        self.query_with(pool, slot, vk::QueryControlFlags::empty(), commands);
    }

    /// Puts a precise occlusion query around `commands`.
    pub fn precise(&self, pool: &Pool, slot: u32, commands: impl FnOnce()) {
        self.query_with(pool, slot, vk::QueryControlFlags::PRECISE, commands);
    }

    fn query_with(&self, pool: &Pool, slot: u32, flags: vk::QueryControlFlags, commands: impl FnOnce()) {
        // SAFETY: the command buffer is recording.
        unsafe {
            self.gpu.device.cmd_begin_query(self.handle, pool.handle, slot, flags);
            commands();
            self.gpu.device.cmd_end_query(self.handle, pool.handle, slot);
        }
    }

    /// Writes a timestamp once all earlier commands are done.
    pub fn timestamp(&self, pool: &Pool, slot: u32) {
        let stage = vk::PipelineStageFlags::BOTTOM_OF_PIPE;
        // SAFETY: the command buffer is recording.
        unsafe { self.gpu.device.cmd_write_timestamp(self.handle, stage, pool.handle, slot) }
    }

    /// Records `vkCmdCopyQueryPoolResults`.
    pub fn copy_results(&self, read: Read, to: &Buffer) {
        let Read { pool, first, count, flags, offset, .. } = read;
        let device = &self.gpu.device;
        // SAFETY: the command buffer is recording.
        unsafe {
            device.cmd_copy_query_pool_results(
                self.handle,
                pool.handle,
                first,
                count,
                to.handle,
                offset,
                read.stride(),
                flags,
            );
        }
    }
}
