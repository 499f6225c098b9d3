//! Submissions, waits and reads of results. A poll that succeeded at capture becomes a wait, as in a replay.

use std::collections::BTreeMap;

use ash::vk;
use rustc_hash::FxHashSet;
use trace_format::api::{cmd, handle};
use trace_format::progress::Progress;
use trace_format::records::Readback;
use trace_format::{Call, View};

use super::text::{braces, number};
use super::{Exporter, Refusal};
use crate::batches::{batches, semaphores};

/// What has been submitted to one device.
#[derive(Default)]
pub struct Work {
    progress: Progress,
    /// The binary semaphores that are signalled, or will be.
    signalled: FxHashSet<u64>,
    waits_for_events: bool,
    /// Whether anything was submitted since the last wait for everything.
    is_busy: bool,
    /// By copy command, the read that its window holds or will hold, and that has not been checked.
    unchecked: BTreeMap<u64, usize>,
}

impl Exporter<'_> {
    fn work(&mut self) -> Result<&mut Work, Refusal> {
        self.devices.get_mut(&self.device).map(|it| &mut it.1).ok_or_else(|| "its device does not exist".into())
    }

    pub(super) fn settle(&mut self) {
        let Some(work) = self.work().ok().filter(|work| work.is_busy) else { return };
        work.is_busy = work.waits_for_events || work.progress.is_blocked();
        let may_be_blocked = u8::from(work.is_busy);
        self.say(format!("settle({}, {may_be_blocked});", self.device));
    }

    pub(super) fn settle_all(&mut self) {
        for device in self.devices.iter().filter(|(_, it)| it.1.is_busy).map(|it| it.0.clone()).collect::<Vec<_>>() {
            self.device = device;
            self.settle();
        }
    }

    /// Writes a call if it waits or polls, and returns whether it does.
    pub(super) fn wait(&mut self, call: &Call, args: View) -> Result<bool, Refusal> {
        let (device, is_done) = (self.device.clone(), call.result == Some(0));
        match call.command.canonical() {
            cmd::WaitForFences | cmd::GetFenceStatus if is_done => {
                let (named, work) = (args.field("pFences").present().unwrap_or(args.field("fence")), self.work()?);
                let pending: Vec<_> = named.items().filter(|it| work.progress.fence_is_submitted(it.u64())).collect();
                let all = named.len() == 1 || args.field("waitAll").bool();
                // Where any one will do, it may have been one that was created signalled, or that a swapchain signalled.
                if !pending.is_empty() && (all || pending.len() == named.len()) {
                    let fences = pending.iter().map(|it| self.object(*it)).collect::<Result<Vec<_>, _>>()?;
                    let (count, all) = (fences.len(), if all { "VK_TRUE" } else { "VK_FALSE" });
                    self.say(format!(
                        "CHECK(vkWaitForFences({device}, {count}, (VkFence[]){}, {all}, UINT64_MAX));",
                        braces(&fences)
                    ));
                }
            }
            cmd::WaitSemaphores | cmd::GetSemaphoreCounterValue if is_done => self.wait_for_values(args)?,
            cmd::GetEventStatus if call.vk_result() == Some(vk::Result::EVENT_SET) => {
                self.say(format!("wait_for_event({device}, {});", self.object(args.field("event"))?));
            }
            cmd::AcquireNextImageKHR | cmd::AcquireNextImage2KHR => {
                // A program may take an acquisition's fence for a sign that the image's last frame is done.
                if args.field("pAcquireInfo").present().unwrap_or(args).field("fence").bool() {
                    self.settle();
                }
            }
            cmd::WaitForPresentKHR | cmd::WaitForPresent2KHR | cmd::DestroySwapchainKHR => self.settle(),
            cmd::WaitForFences | cmd::WaitSemaphores => {}
            other => {
                if let Ok(work) = self.work() {
                    work.note(other, args);
                }
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn wait_for_values(&mut self, args: View) -> Result<(), Refusal> {
        let (named, values, flags) = match args.field("pWaitInfo").present() {
            Some(info) => (info.field("pSemaphores"), info.field("pValues"), info.field("flags").u32()),
            None => (args.field("semaphore"), args.field("pValue"), 0),
        };
        let work = self.work()?;
        let coming: Vec<_> = named
            .items()
            .zip(values.items())
            .filter(|(it, value)| work.progress.value_is_coming(it.u64(), value.u64()))
            .collect();
        if coming.is_empty() {
            return Ok(());
        }
        let named = coming.iter().map(|(it, _)| self.object(*it)).collect::<Result<Vec<_>, _>>()?;
        let values: Vec<_> = coming.iter().map(|(_, value)| number(value.u64())).collect();
        let members = [
            ".sType = VK_STRUCTURE_TYPE_SEMAPHORE_WAIT_INFO".into(),
            format!(".flags = {flags}"),
            format!(".semaphoreCount = {}", named.len()),
            format!(".pSemaphores = (VkSemaphore[]){}", braces(&named)),
            format!(".pValues = (uint64_t[]){}", braces(&values)),
        ];
        let wait = self.declarations.command(trace_format::api::Command::of(cmd::WaitSemaphores));
        self.say(format!("CHECK({wait}({}, &(VkSemaphoreWaitInfo){}, UINT64_MAX));", self.device, braces(&members)));
        Ok(())
    }

    pub(super) fn before_submission(&mut self, call: &Call, args: View) -> Result<(), Refusal> {
        // A window holds one execution of its copy, so an earlier one is checked before it is overwritten.
        let copies = self.checks.copies_of(call.number);
        for (command, read) in &copies {
            let work = self.work()?;
            let is_blocked = work.waits_for_events || work.progress.is_blocked();
            if let Some(earlier) = work.unchecked.insert(*command, *read)
                && self.model.reads[earlier].key.0 != call.number
                && !is_blocked
            {
                self.check_copy(earlier);
            }
        }
        // Acquiring and presenting leave binary semaphores alone, so each is put right just before its next use.
        let (queue, mut seen, mut changes) = (args.field("queue"), FxHashSet::default(), Vec::new());
        let work = self.work()?;
        for batch in batches(args).items() {
            let [waits, signals] = ["Wait", "Signal"]
                .map(|verb| semaphores(batch, verb).iter().map(|(it, value)| (it.u64(), *value)).collect::<Vec<_>>());
            let uses = waits.iter().map(|it| (it.0, true)).chain(signals.iter().map(|it| (it.0, false)));
            for (semaphore, is_wait) in uses.filter(|it| !work.progress.is_timeline(it.0)) {
                let is_right =
                    if is_wait { work.signalled.remove(&semaphore) } else { work.signalled.insert(semaphore) };
                changes.extend((seen.insert(semaphore) && !is_right).then_some((semaphore, u8::from(is_wait))));
            }
            work.progress.submit(queue.u64(), &waits, &signals);
        }
        if args.field("fence").bool() {
            work.progress.fence_submitted(queue.u64(), args.field("fence").u64());
        }
        work.is_busy = true;
        for (semaphore, is_signalled) in changes {
            let semaphore =
                self.variable(handle::Semaphore, semaphore).ok_or("one of its semaphores does not exist")?;
            self.say(format!("set_semaphore({}, {semaphore}, {is_signalled});", self.object(queue)?));
        }
        Ok(())
    }

    pub(super) fn get(&mut self, call: &Call, args: View) -> Result<(), Refusal> {
        // Where WAIT suffices, waiting is the driver's job, and a driver that skips it must show.
        if call.expects.is_some_and(|it| it.answered) && !self.checks.waits_enough(call.number) {
            self.settle();
        }
        if let Some(readback) =
            self.checks.read_at(call.number, 0).and_then(|read| self.checks.describe(read, &mut self.declarations))
        {
            self.say(format!("get_results({}, {}, &{readback});", self.device, self.object(args.field("queryPool"))?));
        }
        Ok(())
    }

    /// If the call copies results, repeats that into a window.
    pub(super) fn copy(&mut self, call: &Call, args: View) -> Result<(), Refusal> {
        let Some(readback) = self
            .checks
            .first_execution(call.number)
            .and_then(|read| self.checks.describe(read, &mut self.declarations))
        else {
            return Ok(());
        };
        let (commands, pool) = (self.object(args.field("commandBuffer"))?, self.object(args.field("queryPool"))?);
        // A driver may go wrong on the offset, so a small one is kept and a large one keeps its low bits.
        let offset = args.field("dstOffset").u64();
        let offset = (if offset < 4096 { offset } else { 4096 + offset % 4096 }).next_multiple_of(4);
        self.globals += &format!("static struct window window_{};\n", call.number);
        self.say(format!(
            "window_{} = copy_to_window({}, {commands}, {pool}, &{readback}, {offset});",
            call.number, self.device
        ));
        self.windows.insert(call.number, self.device.clone());
        Ok(())
    }

    fn check_copy(&mut self, read: usize) {
        let command = self.model.reads[read].call;
        if self.windows.contains_key(&command)
            && let Some(readback) = self.checks.describe(read, &mut self.declarations)
        {
            self.settle();
            self.say(format!("check_copy(window_{command}, &{readback});"));
            self.checks.note_checked(read);
        }
    }

    /// At this point of the capture, this copy had run.
    pub(super) fn readback(&mut self, readback: &Readback) {
        let Some(read) = self.checks.read_at(readback.call, readback.ordinal) else { return };
        let command = self.model.reads[read].call;
        self.device = self.windows.get(&command).cloned().unwrap_or_default();
        if let Some(work) = self.work().ok().filter(|work| work.unchecked.get(&command) == Some(&read)) {
            work.unchecked.remove(&command);
            self.check_copy(read);
        }
    }
}

impl Work {
    fn note(&mut self, command: u16, args: View) {
        match command {
            cmd::CmdWaitEvents | cmd::CmdWaitEvents2 => self.waits_for_events = true,
            cmd::ResetFences => args.field("pFences").items().for_each(|it| self.progress.fence_cleared(it.u64())),
            cmd::CreateFence => self.progress.fence_cleared(args.field("pFence").u64()),
            cmd::DeviceWaitIdle => self.is_busy = false,
            cmd::CreateSemaphore => {
                let (semaphore, kind) =
                    (args.field("pSemaphore").u64(), args.field("pCreateInfo").chained("VkSemaphoreTypeCreateInfo"));
                self.progress.semaphore_created(
                    semaphore,
                    kind.field("semaphoreType").bool().then(|| kind.field("initialValue").u64()),
                );
                self.signalled.remove(&semaphore);
            }
            cmd::SignalSemaphore => {
                let info = args.field("pSignalInfo");
                self.progress.host_signal(info.field("semaphore").u64(), info.field("value").u64());
            }
            _ => {}
        }
    }
}
