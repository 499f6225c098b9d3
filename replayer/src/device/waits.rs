//! Waits and polls. One that succeeded at capture may have been the program's only synchronisation, so it becomes a
//! wait, but only for something that was submitted. One that failed does not wait. The watchdog bounds them all.

use std::time::{Duration, Instant};

use ash::vk::{self, Handle};
use rustc_hash::FxHashMap;
use trace_format::View;
use trace_format::progress::Ticket;

use super::{Device, Step, hooks};
use crate::stop::Result;

/// How long work that waits for an event gets to finish, before it is taken to be waiting for the host.
const EVENT_GRACE: Duration = Duration::from_millis(200);
/// Behind work that cannot finish, a poll is given up after this share of the time limit.
const PATIENCE: u32 = 4;

hooks! {
    WaitForFences => |device, step| fences(device, step, |args| (args.field("pFences"), args.field("waitAll").bool())),
    GetFenceStatus => |device, step| fences(device, step, |args| (args.field("fence"), true)),
    ResetFences => |device, step| {
        device.link(step)?;
        forget_fences(device, step.args.args().field("pFences"))?;
        device.invoke(step)
    },
    DestroyFence => |device, step| {
        device.link(step)?;
        forget_fences(device, step.args.args().field("fence"))?;
        device.invoke(step)
    },
    WaitSemaphores => |device, step| {
        device.link(step)?;
        let info = step.args.args().field("pWaitInfo");
        let pairs = info.field("pSemaphores").items().zip(info.field("pValues").items()).map(|(it, value)| (it.u64(), value.u64()));
        let any = info.field("flags").u32() & vk::SemaphoreWaitFlags::ANY.as_raw() != 0;
        if step.call.result == Some(0) { values(device, pairs.collect(), any) } else { Ok(()) }
    },
    GetSemaphoreCounterValue => |device, step| {
        device.link(step)?;
        values(device, vec![(step.word(1), step.args.args().field("pValue").u64())], false)
    },
    GetEventStatus => |device, step| {
        device.link(step)?;
        let event = Handle::from_raw(step.word(1));
        let is_set = |device: &mut Device| Ok(device.functions.get_event_status(event)?);
        if step.call.vk_result() == Some(vk::Result::EVENT_SET) && !is_set(device)? { device.wait_until(true, is_set) } else { Ok(()) }
    },
    QueueWaitIdle => |device, step| {
        // On a shared queue this waits for others' work too, all of which can finish: what cannot is held back.
        device.pass(step)?;
        device.progress.queue_idle(step.word(0));
        device.collect();
        Ok(())
    },
    DeviceWaitIdle => |device, step| {
        device.pass(step)?;
        device.progress.device_idle();
        device.collect();
        Ok(())
    },
}

/// The replay's own fences, which tell when a queue has run dry.
#[derive(Default)]
pub struct Probes {
    /// Whether any command waits for an event, which the host may not have set yet.
    pub waits_for_events: bool,
    /// By queue, the fences that were submitted and the batch that each follows.
    pending: FxHashMap<u64, Vec<(vk::Fence, Ticket)>>,
    free: Vec<vk::Fence>,
}

impl Probes {
    pub unsafe fn destroy(&mut self, functions: &ash::Device) {
        self.free.drain(..).for_each(|fence| functions.destroy_fence(fence, None));
    }
}

unsafe fn fences(device: &mut Device, step: &mut Step, find: fn(View) -> (View, bool)) -> Result {
    if step.call.result != Some(0) {
        return Ok(());
    }
    device.link(step)?;
    let (named, all) = find(step.args.args());
    let pending: Vec<_> = named
        .items()
        .map(View::u64)
        .filter(|it| device.progress.fence_is_submitted(*it))
        .map(vk::Fence::from_raw)
        .collect();
    // Where any one will do, it may have been one that was created signalled, or that a swapchain signalled.
    if pending.is_empty() || (!all && pending.len() < named.len()) {
        return Ok(());
    }
    device.functions.wait_for_fences(&pending, all, u64::MAX)?;
    for fence in pending {
        if all || device.functions.get_fence_status(fence)? {
            device.progress.fence_reached(fence.as_raw());
        }
    }
    device.collect();
    Ok(())
}

/// The program knew these fences to be done, if only by means that the replay has not followed.
unsafe fn forget_fences(device: &mut Device, fences: View) -> Result {
    for fence in fences.items().map(View::u64) {
        if device.progress.fence_is_submitted(fence) && !device.functions.get_fence_status(Handle::from_raw(fence))? {
            device.wait_until(true, |device| Ok(device.functions.get_fence_status(Handle::from_raw(fence))?))?;
        }
        device.copies.release_fence(Handle::from_raw(fence));
        device.progress.fence_cleared(fence);
    }
    Ok(())
}

unsafe fn values(device: &mut Device, mut pairs: Vec<(u64, u64)>, any: bool) -> Result {
    if !any || pairs.len() == 1 {
        pairs.iter().try_for_each(|(semaphore, value)| device.stand_in_for_outside(*semaphore, *value))?;
    }
    pairs.retain(|(semaphore, value)| device.progress.value_is_coming(*semaphore, *value));
    if pairs.is_empty() {
        return Ok(());
    }
    let (semaphores, wanted): (Vec<_>, Vec<_>) =
        pairs.iter().map(|(it, value)| (vk::Semaphore::from_raw(*it), *value)).unzip();
    let flags = if any { vk::SemaphoreWaitFlags::ANY } else { vk::SemaphoreWaitFlags::empty() };
    device.functions.wait_semaphores(
        &vk::SemaphoreWaitInfo::default().flags(flags).semaphores(&semaphores).values(&wanted),
        u64::MAX,
    )?;
    if !any {
        pairs.into_iter().for_each(|(semaphore, value)| device.progress.value_reached(semaphore, value));
    }
    device.collect();
    Ok(())
}

impl Device {
    /// Waits for all submitted work. Where some of it waits for the host, waits instead until `done` says so.
    pub(super) unsafe fn settle(&mut self, done: impl FnMut(&mut Device) -> Result<bool>) -> Result {
        self.wait_until(false, done)
    }

    /// As [`Self::settle`]; if `eager`, `done` ends the wait in any case.
    pub(super) unsafe fn wait_until(
        &mut self,
        eager: bool,
        mut done: impl FnMut(&mut Device) -> Result<bool>,
    ) -> Result {
        for queue in self.progress.busy_queues().collect::<Vec<_>>() {
            let (last, pending) = (self.progress.last(queue), self.probes.pending.entry(queue).or_default());
            if pending.last().is_none_or(|(_, ticket)| *ticket != last) {
                let fence = self
                    .probes
                    .free
                    .pop()
                    .map_or_else(|| self.functions.create_fence(&Default::default(), None), Ok)?;
                self.functions.queue_submit(Handle::from_raw(queue), &[], fence)?;
                pending.push((fence, last));
            }
        }
        let (start, blocked) = (Instant::now(), self.progress.is_blocked());
        loop {
            let fences: Vec<_> = self.probes.pending.values().flatten().map(|(fence, _)| *fence).collect();
            if fences.is_empty() {
                return Ok(());
            }
            let is_stuck = blocked || (self.probes.waits_for_events && start.elapsed() > EVENT_GRACE);
            if (eager || is_stuck)
                && (done(self)? || (blocked && start.elapsed() > self.host.options.timeout / PATIENCE))
            {
                return Ok(());
            }
            match self.functions.wait_for_fences(&fences, true, 1_000_000) {
                Err(vk::Result::TIMEOUT) => continue,
                result => result?,
            }
            self.functions.reset_fences(&fences)?;
            self.probes.free.extend(fences);
            self.probes
                .pending
                .drain()
                .flat_map(|(_, probes)| probes)
                .for_each(|(_, ticket)| self.progress.batch_finished(ticket));
            self.collect();
        }
    }
}
