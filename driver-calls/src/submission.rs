//! One view of `vkQueueSubmit`, `vkQueueSubmit2` and `vkQueueBindSparse`.

use std::ffi::c_void;

use ash::vk::{self, Handle};
use trace_format::api::cmd;
use trace_format::native::{chained, slice};
use trace_format::progress::{Progress, SemaphoreOp, Ticket};

use crate::snapshot::Plan;

/// One batch.
pub struct Batch {
    /// What it waits for.
    pub waits: Vec<SemaphoreOp>,
    /// What it runs.
    pub command_buffers: Vec<vk::CommandBuffer>,
    /// What it signals.
    pub signals: Vec<SemaphoreOp>,
    /// Whether a chained array has an entry for each command buffer, so that none can be added.
    pub fixed: bool,
}

/// One call that hands work to a queue.
pub struct Submission {
    command: u16,
    words: [u64; 4],
    /// Its batches.
    pub batches: Vec<Batch>,
}

/// A command buffer to add: to this batch, before the one at this index or after the last.
pub type Insertion = (usize, usize, vk::CommandBuffer);

/// A batch of one of the two older structures, which keep timeline values in their chain.
unsafe fn older(
    next: *const c_void,
    waits: &[vk::Semaphore],
    signals: &[vk::Semaphore],
    commands: &[vk::CommandBuffer],
) -> Batch {
    let pair = |semaphores: &[vk::Semaphore], values: &[u64]| {
        semaphores.iter().enumerate().map(|(at, it)| (it.as_raw(), values.get(at).copied().unwrap_or(0))).collect()
    };
    // SAFETY: the chain is a valid submission's.
    unsafe {
        let values = chained::<vk::TimelineSemaphoreSubmitInfo>(next).copied().unwrap_or_default();
        Batch {
            waits: pair(waits, slice(values.p_wait_semaphore_values, values.wait_semaphore_value_count)),
            command_buffers: commands.to_vec(),
            signals: pair(signals, slice(values.p_signal_semaphore_values, values.signal_semaphore_value_count)),
            fixed: chained::<vk::DeviceGroupSubmitInfo>(next).is_some(),
        }
    }
}

impl Submission {
    /// Reads the arguments of the command with this canonical id.
    ///
    /// # Safety
    /// It is one of the three, and `words` are valid arguments of it for as long as the result lives.
    pub unsafe fn read(command: u16, words: &[u64]) -> Submission {
        let (count, first) = (words[1] as u32, words[2]);
        let ops =
            |infos: &[vk::SemaphoreSubmitInfo]| infos.iter().map(|it| (it.semaphore.as_raw(), it.value)).collect();
        macro_rules! older {
            ($it:ident, $commands:expr) => {
                older(
                    $it.p_next,
                    slice($it.p_wait_semaphores, $it.wait_semaphore_count),
                    slice($it.p_signal_semaphores, $it.signal_semaphore_count),
                    $commands,
                )
            };
        }
        // SAFETY: the caller's promise.
        let batches = unsafe {
            match command {
                cmd::QueueSubmit => (slice(first as *const vk::SubmitInfo, count).iter())
                    .map(|it| older!(it, slice(it.p_command_buffers, it.command_buffer_count)))
                    .collect(),
                cmd::QueueBindSparse => {
                    slice(first as *const vk::BindSparseInfo, count).iter().map(|it| older!(it, &[])).collect()
                }
                _ => (slice(first as *const vk::SubmitInfo2, count).iter())
                    .map(|it| Batch {
                        waits: ops(slice(it.p_wait_semaphore_infos, it.wait_semaphore_info_count)),
                        command_buffers: (slice(it.p_command_buffer_infos, it.command_buffer_info_count).iter())
                            .map(|info| info.command_buffer)
                            .collect(),
                        signals: ops(slice(it.p_signal_semaphore_infos, it.signal_semaphore_info_count)),
                        fixed: false,
                    })
                    .collect(),
            }
        };
        Submission { command, words: [words[0], words[1], words[2], words[3]], batches }
    }

    /// Its queue.
    pub fn queue(&self) -> vk::Queue {
        vk::Queue::from_raw(self.words[0])
    }

    /// Its fence, if it has one.
    pub fn fence(&self) -> Option<vk::Fence> {
        Some(vk::Fence::from_raw(self.words[3])).filter(|fence| !fence.is_null())
    }

    /// Tells `progress` of it, and returns the ticket of each batch.
    pub fn enter(&self, progress: &mut Progress) -> Vec<Ticket> {
        let [queue, .., fence] = self.words;
        let tickets = self.batches.iter().map(|batch| progress.submit(queue, &batch.waits, &batch.signals)).collect();
        if fence != 0 {
            progress.fence_submitted(queue, fence);
        }
        tickets
    }

    /// Calls `submit` with the arguments of the same submission, with what `plan` adds.
    pub fn with_plan(&self, plan: &Plan, submit: impl FnOnce(&[u64]) -> u64) -> u64 {
        let ([queue, count, first, fence], insertions) = (self.words, &plan.insertions);
        let fence = plan.fence.map_or(fence, vk::Fence::as_raw);
        fn insert<T: Copy>(
            list: &[T],
            batch: usize,
            insertions: &[Insertion],
            make: impl Fn(vk::CommandBuffer) -> T,
        ) -> Vec<T> {
            let (mut all, mut from) = (Vec::new(), 0);
            let own = insertions[insertions.partition_point(|it| it.0 < batch)..].iter();
            for &(_, at, added) in own.take_while(|it| it.0 == batch) {
                all.extend(list[from..at].iter().copied().chain([make(added)]));
                from = at;
            }
            all.extend_from_slice(&list[from..]);
            all
        }
        macro_rules! rebuild {
            ($info:ty, $pointer:ident, $count:ident, $make:expr) => {{
                // SAFETY: the promise made to `read`.
                let mut infos = unsafe { slice(first as *const $info, count as u32) }.to_vec();
                let mut lists = Vec::new();
                for (batch, info) in infos.iter_mut().enumerate() {
                    // SAFETY: likewise.
                    let list = insert(unsafe { slice(info.$pointer, info.$count) }, batch, insertions, $make);
                    (info.$pointer, info.$count) = (list.as_ptr(), list.len() as u32);
                    lists.push(list);
                }
                submit(&[queue, count, infos.as_ptr() as u64, fence])
            }};
        }
        match self.command {
            _ if insertions.is_empty() => submit(&[queue, count, first, fence]),
            cmd::QueueSubmit => rebuild!(vk::SubmitInfo, p_command_buffers, command_buffer_count, |added| added),
            _ => rebuild!(vk::SubmitInfo2, p_command_buffer_infos, command_buffer_info_count, |added| {
                vk::CommandBufferSubmitInfo::default().command_buffer(added)
            }),
        }
    }
}
