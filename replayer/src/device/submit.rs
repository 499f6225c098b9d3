//! Submits work: with the snapshots of its copies, and in an order that cannot deadlock queues that were folded.

use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;

use ash::vk::{self, Handle};
use driver_calls::submission::Submission;
use rustc_hash::FxHashSet;
use trace_format::Decoded;
use trace_format::api::{Command, cmd};
use trace_format::native::chained;

use super::{Device, Step, hooks};
use crate::stop::{Result, bad_trace};

hooks! {
    QueueSubmit | QueueSubmit2 => |device, step| submit(device, step),
    QueueBindSparse => |device, step| device.mirror_sparse_memory(step).and_then(|()| submit(device, step)),
    CreateSemaphore => |device, step| {
        device.pass(step)?;
        let (info, semaphore): (&mut vk::SemaphoreCreateInfo, u64) = (step.native(1)?, *step.native(3)?);
        let timeline = chained::<vk::SemaphoreTypeCreateInfo>(info.p_next).filter(|it| it.semaphore_type == vk::SemaphoreType::TIMELINE);
        device.progress.semaphore_created(semaphore, timeline.map(|it| it.initial_value));
        device.queues.signalled.remove(&semaphore);
        device.queues.shared.remove(&semaphore);
        Ok(())
    },
    ImportSemaphoreFdKHR => |device, step| share(device, step.args.args().field("pImportSemaphoreFdInfo").field("semaphore").u64()),
    GetSemaphoreFdKHR => |device, step| share(device, step.args.args().field("pGetFdInfo").field("semaphore").u64()),
    SignalSemaphore => |device, step| {
        device.pass(step)?;
        let info: &mut vk::SemaphoreSignalInfo = step.native(1)?;
        device.progress.host_signal(info.semaphore.as_raw(), info.value);
        device.release_held()
    },
}

/// Some batches of one call.
struct Piece {
    call: u64,
    command: &'static Command,
    words: [u64; 4],
    /// Keeps what the words point to.
    _args: Option<Rc<Decoded>>,
}

#[derive(Default)]
pub struct Queues {
    /// The binary semaphores that are signalled, or will be.
    signalled: FxHashSet<u64>,
    /// The semaphores that something outside the trace may have signalled.
    shared: FxHashSet<u64>,
    /// By captured queue, the batches that wait for a signal which has not been submitted.
    held: BTreeMap<u64, VecDeque<Piece>>,
}

fn share(device: &mut Device, raw: u64) -> Result {
    device.queues.shared.extend(device.handles.get(trace_format::api::handle::Semaphore, raw));
    Ok(())
}

unsafe fn submit(device: &mut Device, step: &mut Step) -> Result {
    let captured_queue = step.word(0);
    device.link(step)?;
    let (call, command) = (step.call.number, step.call.command);
    let words: [u64; 4] = std::array::from_fn(|index| step.word(index));
    if words[1] > 0 && words[2] == 0 {
        return Err(bad_trace("a pointer that it needs is null"));
    }
    device.host.forecast.await_submission(call);
    let whole = Submission::read(command.canonical(), &words);
    let is_held = device.queues.held.contains_key(&captured_queue);
    if !device.families.is_folded() || (!is_held && device.can_run(&whole)) {
        device.run_piece(&Piece { call, command, words, _args: None })?;
        return device.release_held();
    }
    // On a shared queue, a batch that waits for a later one would keep that from running.
    let args = Rc::new(std::mem::replace(step.args, device.host.decoder()));
    let ([queue, count, first, fence], size) = (words, command.params[2].ty.size() as u64);
    let batches =
        (0..count).map(|index| [queue, 1, first + index * size, 0]).chain((fence != 0).then_some([queue, 0, 0, fence]));
    let pieces = batches.map(|words| Piece { call, command, words, _args: Some(args.clone()) });
    device.queues.held.entry(captured_queue).or_default().extend(pieces);
    device.release_held()
}

impl Device {
    fn can_run(&self, submission: &Submission) -> bool {
        let is_due = |(semaphore, value): &(u64, u64)| {
            !self.progress.is_timeline(*semaphore)
                || self.queues.shared.contains(semaphore)
                || self.progress.value_is_coming(*semaphore, *value)
        };
        submission.batches.iter().all(|batch| batch.waits.iter().all(is_due))
    }

    /// Submits the held batches whose signals have now been submitted.
    unsafe fn release_held(&mut self) -> Result {
        loop {
            let ready = |pieces: &VecDeque<Piece>| {
                pieces.front().is_none_or(|it| self.can_run(&Submission::read(it.command.canonical(), &it.words)))
            };
            let Some(queue) = self.queues.held.iter().find(|(_, pieces)| ready(pieces)).map(|(queue, _)| *queue) else {
                return Ok(());
            };
            match self.queues.held.get_mut(&queue).and_then(VecDeque::pop_front) {
                Some(piece) => self.run_piece(&piece)?,
                None => drop(self.queues.held.remove(&queue)),
            }
        }
    }

    /// Signals or consumes binary semaphores, as a swapchain or another process did at capture.
    pub(super) unsafe fn bare_submit(
        &mut self,
        queue: vk::Queue,
        waits: &[u64],
        commands: &[vk::CommandBuffer],
        signals: &[u64],
    ) -> Result {
        let handles = |raw: &[u64]| raw.iter().copied().map(vk::Semaphore::from_raw).collect::<Vec<_>>();
        let (waits, signals, stages) =
            (handles(waits), handles(signals), vec![vk::PipelineStageFlags::ALL_COMMANDS; waits.len()]);
        let info = vk::SubmitInfo::default()
            .wait_semaphores(&waits)
            .wait_dst_stage_mask(&stages)
            .command_buffers(commands)
            .signal_semaphores(&signals);
        self.functions.queue_submit(queue, &[info], vk::Fence::null())?;
        Submission::read(cmd::QueueSubmit, &[queue.as_raw(), 1, &raw const info as u64, 0]).enter(&mut self.progress);
        Ok(())
    }

    /// Marks as consumed those of these semaphores that are signalled, and returns them.
    pub(super) fn consume(&mut self, semaphores: impl Iterator<Item = u64>) -> Vec<u64> {
        semaphores.filter(|semaphore| self.queues.signalled.remove(semaphore)).collect()
    }

    /// Gives a timeline the value that something outside the trace gave it.
    pub(super) unsafe fn stand_in_for_outside(&mut self, semaphore: u64, value: u64) -> Result {
        if self.queues.shared.contains(&semaphore)
            && self.progress.is_timeline(semaphore)
            && !self.progress.value_is_coming(semaphore, value)
        {
            self.settle(|_| Ok(true))?;
            self.functions.signal_semaphore(
                &vk::SemaphoreSignalInfo::default().semaphore(Handle::from_raw(semaphore)).value(value),
            )?;
            self.progress.host_signal(semaphore, value);
        }
        Ok(())
    }

    /// Acquiring and presenting leave binary semaphores alone, so each is put right just before its next use.
    unsafe fn prepare_semaphores(&mut self, submission: &Submission) -> Result {
        let (mut stale, mut lacking, mut seen) = (Vec::new(), Vec::new(), FxHashSet::default());
        for batch in &submission.batches {
            for &(semaphore, value) in &batch.waits {
                if self.progress.is_timeline(semaphore) {
                    self.stand_in_for_outside(semaphore, value)?;
                } else if !self.queues.signalled.remove(&semaphore) & seen.insert(semaphore) {
                    lacking.push(semaphore);
                }
            }
            for &(semaphore, _) in batch.signals.iter().filter(|it| !self.progress.is_timeline(it.0)) {
                if !self.queues.signalled.insert(semaphore) & seen.insert(semaphore) {
                    stale.push(semaphore);
                }
            }
        }
        if stale.is_empty() && lacking.is_empty() {
            Ok(())
        } else {
            self.bare_submit(submission.queue(), &stale, &[], &lacking)
        }
    }

    unsafe fn run_piece(&mut self, piece: &Piece) -> Result {
        let submission = Submission::read(piece.command.canonical(), &piece.words);
        let queue = submission.queue();
        self.collect();
        self.prepare_semaphores(&submission)?;
        let id = self.queries.next_id();
        let mut plan = self.copies.plan(id, self.families.of_queue(queue), &submission);
        self.queries.planned(id, piece.call, plan.count);
        self.plan_probes(piece.call, &submission, &mut plan.insertions)?;
        let mut result = Ok(0);
        submission.with_plan(&plan, |words| {
            result = self.call(piece.command, words);
            0
        });
        result?;
        submission.enter(&mut self.progress);
        self.probes_submitted(queue)?;
        if plan.count > 0 {
            self.copies.submitted(queue, true);
        }
        Ok(())
    }
}
