//! The snapshot of each execution of a `vkCmdCopyQueryPoolResults`.
//!
//! A second, identical copy follows the program's, into a *window* of canary that belongs to the command buffer. At
//! each submission a command buffer of the tool's own moves the windows to a *landing* that belongs to that execution,
//! restores their canary, and sets the landing's first word. The program's own destination is never touched.
//!
//! Every `unsafe fn` here asks the same: its handles are the device's, and valid use of Vulkan allows the call.

#![allow(unsafe_op_in_unsafe_fn, reason = "each function only passes on handles that its caller vouches for")]

use std::collections::VecDeque;
use std::sync::Arc;

use ash::prelude::VkResult;
use ash::vk::{self, AccessFlags as Access, PipelineStageFlags as Stage};
use rustc_hash::{FxHashMap, FxHashSet};
use trace_format::query::PoolShape;
use trace_format::records::{CANARY, Snapshot};

use super::Request;
use super::buffers::{Buffer, Buffers};
use super::spares::{SetLoaderData, Spares};
use crate::submission::{Insertion, Submission};

/// A `dstOffset` below this is kept, and a larger one keeps its low bits.
const KEPT_OFFSET: u64 = 4096;
/// Bytes of a landing before its first window.
const MARKER: u64 = 8;

#[derive(Clone)]
struct Window {
    /// Executions hold it too, since the command buffer may be recorded again before they are collected.
    buffer: Arc<Buffer>,
    first: u32,
    len: u64,
}

/// One copy: its window, or why it has none.
type Copy = Result<Window, Arc<str>>;

/// The copies of one submission that one command buffer of the tool's moves.
struct Landing {
    copies: Vec<Copy>,
    /// None if no copy has a window.
    mover: Option<(vk::CommandBuffer, Buffer)>,
}

/// One submission that has copies.
struct Execution {
    id: u64,
    family: u32,
    landings: Vec<Landing>,
    /// How many of the landings, and how many copies, were handed over.
    collected: (usize, u32),
    end: End,
    is_submitted: bool,
}

/// What tells that an execution is over. A fence also tells it of those before it on the queue.
#[derive(Clone, Copy, PartialEq)]
enum End {
    /// The tool's fence, in a submission that had none.
    Own(vk::Fence),
    /// The submission's own fence, which spares the queue another submission.
    Borrowed(vk::Fence),
    /// That fence was signalled when the program took it back.
    Reached,
    Unknown,
}

impl End {
    fn fence(self) -> Option<vk::Fence> {
        match self {
            End::Own(fence) | End::Borrowed(fence) => Some(fence),
            End::Reached | End::Unknown => None,
        }
    }
}

/// What a submission needs so that its copies are snapshotted.
#[derive(Default)]
pub struct Plan {
    /// How many copies it executes.
    pub count: u32,
    /// The command buffers to add to it, in order.
    pub insertions: Vec<Insertion>,
    /// The fence that it is to have.
    pub fence: Option<vk::Fence>,
}

/// The copies of one device.
pub struct Copies {
    device: ash::Device,
    buffers: Buffers,
    spares: Spares,
    /// Whether a snapshot waits for all earlier commands, so that a copy without WAIT finds its results.
    patient: bool,
    recorded: FxHashMap<vk::CommandBuffer, Vec<Copy>>,
    executions: FxHashMap<vk::Queue, VecDeque<Execution>>,
}

fn no_memory(error: vk::Result) -> Arc<str> {
    format!("the tool could not make room for its snapshot ({error:?})").into()
}

impl Copies {
    /// For `device`. A layer passes the loader's `set_loader_data`; the replayer passes none, and is patient.
    pub fn new(
        device: ash::Device,
        memory: vk::PhysicalDeviceMemoryProperties,
        set_loader_data: Option<SetLoaderData>,
    ) -> Self {
        let (buffers, spares, patient) =
            (Buffers::new(memory), Spares::new(set_loader_data), set_loader_data.is_none());
        Copies { device, buffers, spares, patient, recorded: FxHashMap::default(), executions: FxHashMap::default() }
    }

    /// Puts later transfers, and the host's reading, after the stages `from`.
    unsafe fn transfer_barrier(&self, commands: vk::CommandBuffer, from: Stage) {
        let after = Access::TRANSFER_READ | Access::TRANSFER_WRITE | Access::HOST_READ;
        let memory = [vk::MemoryBarrier::default().src_access_mask(Access::TRANSFER_WRITE).dst_access_mask(after)];
        self.device.cmd_pipeline_barrier(
            commands,
            from,
            Stage::TRANSFER | Stage::HOST,
            Default::default(),
            &memory,
            &[],
            &[],
        );
    }

    unsafe fn window(&mut self, first: u32, len: u64) -> Copy {
        let buffer = self.buffers.take(&self.device, len).map_err(no_memory)?;
        buffer.fill(len, CANARY);
        Ok(Window { buffer: Arc::new(buffer), first, len })
    }

    fn release(&mut self, copies: Vec<Copy>) {
        copies
            .into_iter()
            .flatten()
            .filter_map(|window| Arc::into_inner(window.buffer))
            .for_each(|it| self.buffers.give_back(it));
    }

    /// `commands` is begun again, or freed.
    pub fn forget(&mut self, commands: vk::CommandBuffer) {
        let copies = self.recorded.remove(&commands).unwrap_or_default();
        self.release(copies);
    }

    /// Follows a copy that was just recorded into `commands`. Without a `shape` it only counts it, with the reason.
    ///
    /// # Safety
    /// See the module.
    pub unsafe fn record(
        &mut self,
        commands: vk::CommandBuffer,
        request: Request,
        offset: u64,
        shape: Result<PoolShape, String>,
    ) {
        let first = if offset < KEPT_OFFSET { offset } else { KEPT_OFFSET + offset % KEPT_OFFSET };
        let span = shape.and_then(|shape| request.span(shape)).map_err(Arc::from);
        let copy = span.and_then(|span| self.window(first as u32, (first + span).next_multiple_of(8)));
        if let Ok(window) = &copy {
            if self.patient && !request.flags.contains(vk::QueryResultFlags::WAIT) {
                self.transfer_barrier(commands, Stage::ALL_COMMANDS);
            }
            let Request { pool, first: query, count, stride, flags } = request;
            self.device.cmd_copy_query_pool_results(
                commands,
                pool,
                query,
                count,
                window.buffer.handle,
                first,
                stride,
                flags,
            );
        }
        self.recorded.entry(commands).or_default().push(copy);
    }

    /// Whether any of `secondaries` holds a copy. They are then to be executed one at a time, each followed by
    /// [`Self::executed`], so that each execution's snapshots can be set aside.
    pub fn has_copies(&self, secondaries: &[vk::CommandBuffer]) -> bool {
        secondaries.iter().any(|commands| self.recorded.contains_key(commands))
    }

    /// Moves each window's contents to a buffer at an offset, and restores its canary. Then it sets the first word of
    /// the `landing`, if there is one.
    unsafe fn move_windows(
        &self,
        commands: vk::CommandBuffer,
        moves: &[(&Window, vk::Buffer, u64)],
        landing: Option<&Buffer>,
    ) {
        self.transfer_barrier(commands, Stage::TRANSFER);
        for (window, to, dst_offset) in moves {
            let region = vk::BufferCopy { src_offset: 0, dst_offset: *dst_offset, size: window.len };
            self.device.cmd_copy_buffer(commands, window.buffer.handle, *to, &[region]);
        }
        self.transfer_barrier(commands, Stage::TRANSFER);
        for (window, ..) in moves {
            self.device.cmd_fill_buffer(commands, window.buffer.handle, 0, window.len, CANARY);
        }
        landing.into_iter().for_each(|landing| self.device.cmd_fill_buffer(commands, landing.handle, 0, 4, 1));
        self.transfer_barrier(commands, Stage::TRANSFER);
    }

    /// Follows the execution of `secondary` that was just recorded into `commands`, which gets windows of its own,
    /// because it may execute the same one again.
    ///
    /// # Safety
    /// See the module.
    pub unsafe fn executed(&mut self, commands: vk::CommandBuffer, secondary: vk::CommandBuffer) {
        let Some(theirs) = self.recorded.get(&secondary).cloned() else { return };
        let own: Vec<Copy> =
            theirs.iter().map(|copy| copy.clone().and_then(|from| self.window(from.first, from.len))).collect();
        let pairs = theirs
            .iter()
            .zip(&own)
            .filter_map(|(from, to)| Some((from.as_ref().ok()?, to.as_ref().ok()?.buffer.handle, 0)));
        let moves: Vec<_> = pairs.collect();
        if !moves.is_empty() {
            self.move_windows(commands, &moves, None);
        }
        self.recorded.entry(commands).or_default().extend(own);
    }

    unsafe fn mover(&mut self, family: u32, copies: &[Copy]) -> VkResult<Option<(vk::CommandBuffer, Buffer)>> {
        let len: u64 = copies.iter().flatten().map(|window| window.len).sum();
        if len == 0 {
            return Ok(None);
        }
        let buffer = self.buffers.take(&self.device, MARKER + len)?;
        buffer.fill(MARKER, 0);
        let mut end = MARKER;
        let place = |window| {
            let window: &Window = window;
            end += window.len;
            (window, buffer.handle, end - window.len)
        };
        let moves: Vec<_> = copies.iter().flatten().map(place).collect();
        let commands = self.spares.begin(&self.device, family)?;
        self.move_windows(commands, &moves, Some(&buffer));
        self.device.end_command_buffer(commands)?;
        Ok(Some((commands, buffer)))
    }

    /// Prepares the snapshots of a submission to a queue of `family`. They will be collected under `id`.
    /// Unless the plan's count is 0, tell [`Self::submitted`] how it went.
    ///
    /// # Safety
    /// See the module.
    pub unsafe fn plan(&mut self, id: u64, family: u32, submission: &Submission) -> Plan {
        // Windows are moved at the end of a batch, since nothing may come between a suspended pass and its resumption,
        // or else before their command buffer runs again.
        let mut groups = Vec::new();
        for (index, batch) in submission.batches.iter().enumerate() {
            let (mut seen, mut copies) = (FxHashSet::default(), Vec::new());
            for (at, commands) in batch.command_buffers.iter().enumerate() {
                let Some(recorded) = self.recorded.get(commands) else { continue };
                if !seen.insert(commands) {
                    groups.push((index, at, std::mem::take(&mut copies)));
                    seen = FxHashSet::from_iter([commands]);
                }
                copies.extend_from_slice(recorded);
            }
            groups.extend((!copies.is_empty()).then_some((index, batch.command_buffers.len(), copies)));
        }
        if groups.is_empty() {
            return Plan::default();
        }
        let theirs = submission.fence();
        let end = theirs.map_or_else(|| self.spares.fence(&self.device).map(End::Own), |it| Ok(End::Borrowed(it)));
        let mut plan = Plan { fence: end.ok().and_then(End::fence), ..Plan::default() };
        let mut landings = Vec::new();
        for (batch, at, mut copies) in groups {
            let mover = match submission.batches[batch].fixed {
                true => Err("it was submitted to a device group".into()),
                false => end.and_then(|_| self.mover(family, &copies)).map_err(no_memory),
            };
            let mover = mover.unwrap_or_else(|reason| {
                copies.fill(Err(reason));
                None
            });
            plan.insertions.extend(mover.as_ref().map(|(commands, _)| (batch, at, *commands)));
            plan.count += copies.len() as u32;
            landings.push(Landing { copies, mover });
        }
        let end = end.unwrap_or(End::Unknown);
        let execution = Execution { id, family, landings, collected: (0, 0), end, is_submitted: false };
        self.executions.entry(submission.queue()).or_default().push_back(execution);
        plan
    }

    /// Says whether the planned submission went to `queue`.
    pub fn submitted(&mut self, queue: vk::Queue, succeeded: bool) {
        let executions = self.executions.entry(queue).or_default();
        match executions.back_mut() {
            Some(last) if succeeded => last.is_submitted = true,
            _ => drop(executions.pop_back()),
        }
    }

    /// The program is about to reset, destroy, export or replace a fence of its own.
    ///
    /// # Safety
    /// See the module.
    pub unsafe fn release_fence(&mut self, fence: vk::Fence) {
        for execution in self.executions.values_mut().flatten().filter(|it| it.end == End::Borrowed(fence)) {
            execution.end = if self.device.get_fence_status(fence) == Ok(true) { End::Reached } else { End::Unknown };
        }
    }

    /// Hands each snapshot that has landed to `take`, with its submission's id and its ordinal. Calls no driver.
    pub fn hand_over(&mut self, mut take: impl FnMut(u64, u32, Snapshot)) {
        for executions in self.executions.values_mut() {
            // A queue runs in order, so the first that has not landed ends the search.
            _ = executions.iter_mut().all(|execution| execution.hand_over(false, &mut take));
        }
    }

    /// As [`Self::hand_over`], and reuses what the device is done with. Never waits.
    ///
    /// # Safety
    /// See the module.
    pub unsafe fn collect(&mut self, mut take: impl FnMut(u64, u32, Snapshot)) {
        let mut done = Vec::new();
        for executions in self.executions.values_mut() {
            let mut over = 0;
            for (index, execution) in executions.iter().enumerate().take_while(|(_, it)| it.is_submitted) {
                match execution.end.fence() {
                    Some(fence) if self.device.get_fence_status(fence) != Ok(true) => break,
                    None if execution.end == End::Unknown => {}
                    _ => over = index + 1,
                }
            }
            done.extend(executions.drain(..over));
        }
        done.iter_mut().for_each(|execution| _ = execution.hand_over(true, &mut take));
        self.hand_over(take);
        for Execution { family, landings, end, .. } in done {
            let own = if let End::Own(fence) = end { Some(fence) } else { None };
            self.spares.give_back(family, landings.iter().filter_map(|it| Some(it.mover.as_ref()?.0)), own);
            for Landing { copies, mover } in landings {
                self.release(copies);
                mover.into_iter().for_each(|(_, buffer)| self.buffers.give_back(buffer));
            }
        }
    }

    /// Destroys the tool's objects, before the device is destroyed. Those that it may still be using are left to it.
    ///
    /// # Safety
    /// See the module. Nothing else is called afterwards.
    pub unsafe fn destroy(&mut self) {
        let pending = self.executions.values().flatten().filter(|it| it.is_submitted);
        let fences: Vec<_> = pending.filter_map(|it| it.end.fence()).collect();
        if fences.is_empty() || self.device.wait_for_fences(&fences, true, 1_000_000_000) != Err(vk::Result::TIMEOUT) {
            self.spares.destroy(&self.device);
            self.buffers.destroy(&self.device);
        }
    }
}

impl Execution {
    /// Hands over the landings that are done, or all if it has `finished`. Returns whether none is left.
    fn hand_over(&mut self, finished: bool, take: &mut impl FnMut(u64, u32, Snapshot)) -> bool {
        while let Some(Landing { copies, mover }) = self.landings.get(self.collected.0) {
            let mut rest = match mover {
                Some((_, buffer)) if buffer.first_word() == 0 && finished => &[],
                Some((_, buffer)) if buffer.first_word() == 0 => return false,
                Some((_, buffer)) => &buffer.bytes()[MARKER as usize..],
                None if !self.is_submitted => return false,
                None => &[],
            };
            for copy in copies {
                let snapshot = match copy {
                    Ok(_) if rest.is_empty() => {
                        Snapshot::Missing("the driver finished its submission without running it".into())
                    }
                    Ok(window) => {
                        let bytes = rest.split_off(..window.len as usize).unwrap_or_default().to_vec();
                        Snapshot::Taken { result: 0, first: window.first, bytes }
                    }
                    Err(reason) => Snapshot::Missing(reason.to_string()),
                };
                take(self.id, self.collected.1, snapshot);
                self.collected.1 += 1;
            }
            self.collected.0 += 1;
        }
        true
    }
}
