//! Gives each execution of a command buffer its own results: one command buffer of the replay's resets the probes and
//! fills the feeds before it, and another copies the counts out after it.

use std::collections::VecDeque;

use ash::vk::{self, AccessFlags as Access, PipelineStageFlags as Stage};
use driver_calls::snapshot::{Buffer, Spares};
use driver_calls::submission::{Insertion, Submission};
use rustc_hash::FxHashMap;
use trace_format::execution::{COUNTERS, Execution};
use trace_format::records::CANARY;

use super::pools::Chunk;
use super::recording::{Feed, Item, Recording, Slot};
use super::{FEATURES, Probing};
use crate::channel::Message;
use crate::device::Device;
use crate::stop::{Result, unsupported};

/// The most that one `vkCmdUpdateBuffer` takes.
const MAX_UPDATE: usize = 1 << 16;
/// Executions in one message to the watchdog.
const BATCH: usize = 1 << 12;

/// One submission that has probes.
#[derive(Default)]
struct Run {
    family: u32,
    fence: vk::Fence,
    commands: Vec<vk::CommandBuffer>,
    /// Each chunk, and the buffer that its counts land in.
    landings: Vec<(Chunk, Buffer)>,
    /// Each with its slots, whose chunks are indices in `landings`.
    executions: Vec<(Execution, [Option<Slot>; 2])>,
}

#[derive(Default)]
pub struct Runs {
    /// The one that is about to be submitted.
    planned: Option<Run>,
    pending: FxHashMap<vk::Queue, VecDeque<Run>>,
    /// By submission, the executions and the copies so far, since its batches may go to the queue one by one.
    ordinals: FxHashMap<u64, (u64, u32)>,
}

/// Command buffers between which nothing may be put, as a suspended pass joins them.
#[derive(Default)]
struct Group<'a> {
    chunks: Vec<Chunk>,
    /// By pool, its index in `chunks`, and whether it runs more than once.
    seen: FxHashMap<vk::QueryPool, (usize, bool)>,
    feeds: Vec<(&'a Feed, u32)>,
    executions: Vec<(Execution, [Option<Slot>; 2])>,
}

impl<'a> Group<'a> {
    fn add(&mut self, recording: &'a Recording, through: Option<u64>, ordinals: &mut (u64, u32)) {
        let mut index = |chunk: &Chunk| {
            let first = || {
                self.chunks.push(*chunk);
                (self.chunks.len() - 1, false)
            };
            self.seen.entry(chunk.pool).and_modify(|(_, again)| *again = true).or_insert_with(first).0
        };
        let indices: Vec<_> = recording.chunks.iter().map(&mut index).collect();
        for item in &recording.items {
            match item {
                Item::Probe { call, views, slots } => {
                    let execution =
                        Execution { ordinal: ordinals.0, call: *call, through, views: *views, ..Execution::default() };
                    self.executions
                        .push((execution, slots.map(|it| it.map(|it| Slot { chunk: indices[it.chunk], ..it }))));
                    ordinals.0 += 1;
                }
                Item::Copy(feed) => {
                    self.feeds.extend(feed.as_ref().map(|feed| (feed, ordinals.1)));
                    ordinals.1 = ordinals.1.saturating_add(1);
                }
                Item::Secondary { call, recording } => self.add(recording, through.or(Some(*call)), ordinals),
            }
        }
    }
}

unsafe fn barrier(functions: &ash::Device, commands: vk::CommandBuffer, to: Stage, access: Access) {
    let memory = vk::MemoryBarrier::default().src_access_mask(Access::TRANSFER_WRITE).dst_access_mask(access);
    functions.cmd_pipeline_barrier(commands, Stage::ALL_COMMANDS, to, Default::default(), &[memory], &[], &[]);
}

/// The slots of `copied` with no gaps, and with zeros for what the capturing driver did not write.
fn packed(feed: &Feed, copied: &[u8]) -> Vec<u8> {
    let word = |at: u64| copied.get(at as usize..)?.first_chunk().filter(|it| **it != CANARY.to_le_bytes()).copied();
    let offsets =
        |index: u64| (0..feed.slot).step_by(4).map(move |at| index.saturating_mul(feed.stride).saturating_add(at));
    (0..feed.count).flat_map(offsets).flat_map(|at| word(at).unwrap_or_default()).collect()
}

/// Records the command buffers to go before and after `group`, whose landings are the last of `run`.
unsafe fn surround(
    spares: &mut Spares,
    functions: &ash::Device,
    group: &Group,
    run: &mut Run,
    captured: impl Fn(u32) -> &'static [u8],
) -> Result<[vk::CommandBuffer; 2]> {
    let transfers = Access::TRANSFER_READ | Access::TRANSFER_WRITE;
    let before = spares.begin(functions, run.family)?;
    barrier(functions, before, Stage::TRANSFER, transfers);
    group.chunks.iter().for_each(|chunk| functions.cmd_reset_query_pool(before, chunk.pool, 0, chunk.used));
    for (feed, ordinal) in &group.feeds {
        for (index, part) in packed(feed, captured(*ordinal)).chunks(MAX_UPDATE).enumerate() {
            functions.cmd_update_buffer(before, feed.window.handle, (index * MAX_UPDATE) as u64, part);
        }
    }
    barrier(functions, before, Stage::TRANSFER, transfers);
    functions.end_command_buffer(before)?;

    // Each copy is of the plainest kind, since the driver is under suspicion.
    let after = spares.begin(functions, run.family)?;
    let flags = vk::QueryResultFlags::TYPE_64 | vk::QueryResultFlags::WAIT;
    for (Chunk { pool, kind, used }, landing) in &run.landings[run.landings.len() - group.chunks.len()..] {
        functions.cmd_copy_query_pool_results(after, *pool, 0, *used, landing.handle, 0, kind.slot_bytes(), flags);
    }
    barrier(functions, after, Stage::HOST, Access::HOST_READ);
    functions.end_command_buffer(after)?;
    run.commands.extend([before, after]);
    Ok([before, after])
}

impl Run {
    /// Its executions with their counts, once it is done.
    fn counted(&mut self) -> Vec<Execution> {
        let count = |(mut execution, slots): (Execution, [Option<Slot>; 2])| {
            for slot in slots.into_iter().flatten() {
                let (Chunk { kind, .. }, landing) = &self.landings[slot.chunk];
                let counters = (0..COUNTERS).filter(|counter| kind.counters() >> counter & 1 == 1).cycle();
                let [first, end] = [0, execution.views].map(|view| u64::from(slot.query + view) * kind.slot_bytes());
                for (word, counter) in landing.bytes()[first as usize..end as usize].as_chunks().0.iter().zip(counters)
                {
                    execution.counts[counter] = execution.counts[counter].saturating_add(u64::from_le_bytes(*word));
                }
                execution.measured |= kind.counters();
            }
            execution
        };
        self.executions.drain(..).map(count).collect()
    }
}

impl Device {
    /// Adds what the probes of a submission need to `insertions`. Call [`Self::probes_submitted`] after it.
    pub(in crate::device) unsafe fn plan_probes(
        &mut self,
        call: u64,
        submission: &Submission,
        insertions: &mut Vec<Insertion>,
    ) -> Result {
        self.collect_counts()?;
        let Some(Probing { survey, recordings, buffers, spares, runs, .. }) = self.probing.as_deref_mut() else {
            return Ok(());
        };
        let (survey, precise) = (*survey, self.host.offer.has(FEATURES[0]));
        let mut run = Run { family: self.families.of_queue(submission.queue()), ..Run::default() };
        for (index, batch) in submission.batches.iter().enumerate() {
            let (mut group, mut start, mut suspended) = (Group::default(), 0, false);
            for (at, commands) in batch.command_buffers.iter().enumerate() {
                if let Some(recording) = recordings.get(commands) {
                    group.add(recording, None, runs.ordinals.entry(call).or_default());
                    suspended = recording.place.suspended.unwrap_or(suspended);
                }
                if suspended && at + 1 < batch.command_buffers.len() {
                    continue;
                }
                let (group, start) = (std::mem::take(&mut group), std::mem::replace(&mut start, at + 1));
                let first = run.landings.len();
                for chunk in &group.chunks {
                    let len = u64::from(chunk.used) * chunk.kind.slot_bytes();
                    let landing = buffers.take(&self.functions, len)?;
                    landing.fill(len, 0);
                    run.landings.push((*chunk, landing));
                }
                if !group.chunks.is_empty() || !group.feeds.is_empty() {
                    if batch.fixed {
                        return Err(unsupported("vkqtrace cannot probe a submission to a device group"));
                    }
                    let captured = |ordinal| survey.copied(call, ordinal);
                    let [before, after] = surround(spares, &self.functions, &group, &mut run, captured)?;
                    insertions.extend([(index, start, before), (index, at + 1, after)]);
                }
                let landed = |slot: Option<Slot>| {
                    let slot = slot.filter(|slot| !group.seen[&group.chunks[slot.chunk].pool].1)?;
                    Some(Slot { chunk: first + slot.chunk, ..slot })
                };
                run.executions.extend(group.executions.iter().map(|(execution, slots)| {
                    (Execution { submission: call, precise, ..execution.clone() }, slots.map(landed))
                }));
            }
        }
        insertions.sort_by_key(|(batch, at, _)| (*batch, *at));
        runs.planned = (!run.executions.is_empty() || !run.commands.is_empty()).then_some(run);
        Ok(())
    }

    /// The submission that was just planned went to `queue`.
    pub(in crate::device) unsafe fn probes_submitted(&mut self, queue: vk::Queue) -> Result {
        let Some(probing) = &mut self.probing else { return Ok(()) };
        let Some(mut run) = probing.runs.planned.take() else { return Ok(()) };
        run.fence = probing.spares.fence(&self.functions)?;
        self.functions.queue_submit(queue, &[], run.fence)?;
        probing.runs.pending.entry(queue).or_default().push_back(run);
        Ok(())
    }

    /// Sends on the counts of the submissions that are done.
    unsafe fn collect_counts(&mut self) -> Result {
        let Some(probing) = self.probing.as_deref_mut() else { return Ok(()) };
        for pending in probing.runs.pending.values_mut() {
            while pending.front().map_or(Ok(false), |run| self.functions.get_fence_status(run.fence))?
                && let Some(mut run) = pending.pop_front()
            {
                run.counted().chunks(BATCH).for_each(|part| self.host.outlet.send(Message::Counted(part.to_vec())));
                probing.spares.give_back(run.family, run.commands.into_iter(), Some(run.fence));
                run.landings.into_iter().for_each(|(_, landing)| probing.buffers.give_back(landing));
            }
        }
        Ok(())
    }

    /// Waits for all the work that can finish, and sends on its counts.
    pub fn finish_probing(&mut self) -> Result {
        if self.probing.is_none() {
            return Ok(());
        }
        // SAFETY: the device is alive.
        unsafe {
            self.settle(|_| Ok(true))?;
            // The program may have seen a submission end before the fence that follows it was signalled.
            if !self.progress.is_blocked() && !self.probes.waits_for_events {
                self.functions.device_wait_idle()?;
            }
            self.collect_counts()
        }
    }
}
