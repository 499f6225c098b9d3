//! The calls that submit work, and those by which the host learns that it has finished.

use ash::vk::{self, PipelineStageFlags2 as Stage};
use trace_format::api::cmd;
use trace_format::{Call, View};

use super::recording::stages;
use super::{Calls, Handler};
use crate::model::{ModelError, Semaphore, Submit};
use crate::text::shortened;

#[inline]
pub(super) fn handler(command: u16) -> Option<Handler> {
    Some(match command {
        cmd::QueueSubmit | cmd::QueueSubmit2 => submit,
        cmd::GetDeviceQueue
        | cmd::GetDeviceQueue2
        | cmd::DestroyDevice
        | cmd::QueueBeginDebugUtilsLabelEXT
        | cmd::QueueEndDebugUtilsLabelEXT
        | cmd::QueueWaitIdle
        | cmd::DeviceWaitIdle => queue,
        cmd::CreateFence
        | cmd::DestroyFence
        | cmd::ResetFences
        | cmd::ImportFenceFdKHR
        | cmd::GetFenceStatus
        | cmd::WaitForFences => fence,
        cmd::CreateSemaphore
        | cmd::DestroySemaphore
        | cmd::ImportSemaphoreFdKHR
        | cmd::GetSemaphoreFdKHR
        | cmd::SignalSemaphore
        | cmd::GetSemaphoreCounterValue
        | cmd::WaitSemaphores => semaphore,
        cmd::QueueBindSparse | cmd::AcquireNextImageKHR | cmd::AcquireNextImage2KHR => other_signals,
        _ => return None,
    })
}

/// The waits or signals of a batch in the old form, where values and stages are lists of their own.
fn listed(batch: View, handles: &str, values: &str, stages: impl Fn(usize) -> Stage) -> Vec<Semaphore> {
    let values = batch.chained("VkTimelineSemaphoreSubmitInfo").field(values);
    let semaphore = |(index, handle): (usize, View)| Semaphore {
        handle: handle.u64(),
        value: values.item(index).u64(),
        stages: stages(index),
    };
    batch.field(handles).items().enumerate().map(semaphore).collect()
}

fn signals(batch: View) -> Vec<Semaphore> {
    listed(batch, "pSignalSemaphores", "pSignalSemaphoreValues", |_| Stage::ALL_COMMANDS)
}

fn submit(calls: &mut Calls, call: &Call, args: View) -> Result<(), ModelError> {
    let batch = |batch: View| {
        let pass = batch.chained("VkPerformanceQuerySubmitInfoKHR").field("counterPassIndex").u32();
        if call.command.canonical() == cmd::QueueSubmit {
            let stage = |index| Stage::from_raw(batch.field("pWaitDstStageMask").item(index).u64());
            let waits = listed(batch, "pWaitSemaphores", "pWaitSemaphoreValues", stage);
            let command_buffers = batch.field("pCommandBuffers").items().map(View::u64).collect();
            return Submit { waits, command_buffers, signals: signals(batch), pass };
        }
        let semaphore = |info: View| Semaphore {
            handle: info.field("semaphore").u64(),
            value: info.field("value").u64(),
            stages: stages(info, "stageMask"),
        };
        Submit {
            waits: batch.field("pWaitSemaphoreInfos").items().map(semaphore).collect(),
            command_buffers: batch
                .field("pCommandBufferInfos")
                .items()
                .map(|it| it.field("commandBuffer").u64())
                .collect(),
            signals: batch.field("pSignalSemaphoreInfos").items().map(semaphore).collect(),
            pass,
        }
    };
    let batches = args.field("pSubmits").items().map(batch).collect();
    calls.builder.submit(call.number, call.frame, args.field("queue").u64(), batches, args.field("fence").u64())
}

fn queue(calls: &mut Calls, call: &Call, args: View) -> Result<(), ModelError> {
    let (builder, device, queue) = (&mut calls.builder, args.field("device").u64(), args.field("queue").u64());
    match call.command.canonical() {
        cmd::GetDeviceQueue | cmd::GetDeviceQueue2 => {
            let family = args.field("pQueueInfo").present().unwrap_or(args).field("queueFamilyIndex").u32();
            builder.queue(args.field("pQueue").u64(), device, family)
        }
        cmd::QueueBeginDebugUtilsLabelEXT => {
            builder.queue_label(queue, Some(shortened(&args.field("pLabelInfo").field("pLabelName").text()).into()))
        }
        cmd::QueueEndDebugUtilsLabelEXT => builder.queue_label(queue, None),
        cmd::QueueWaitIdle => builder.saw_idle(queue),
        cmd::DeviceWaitIdle => builder.saw_idle(device),
        _ => {
            builder.destroy_device(device);
            Ok(())
        }
    }
}

fn fence(calls: &mut Calls, call: &Call, args: View) -> Result<(), ModelError> {
    let owner = args.field("pImportFenceFdInfo").present().unwrap_or(args);
    let fences = ["fence", "pFence", "pFences"].into_iter().flat_map(|name| owner.field(name).items()).map(View::u64);
    if !matches!(call.command.canonical(), cmd::GetFenceStatus | cmd::WaitForFences) {
        fences.for_each(|fence| calls.builder.forget_fence(fence));
    } else if call.vk_result() == Some(vk::Result::SUCCESS)
        && (args.field("waitAll").bool() || args.field("pFences").len() <= 1)
    {
        fences.for_each(|fence| calls.builder.saw_fence(fence));
    }
    Ok(())
}

fn semaphore(calls: &mut Calls, call: &Call, args: View) -> Result<(), ModelError> {
    let builder = &mut calls.builder;
    match call.command.canonical() {
        cmd::CreateSemaphore => {
            let info = args.field("pCreateInfo").chained("VkSemaphoreTypeCreateInfo");
            let timeline = info.field("semaphoreType").i64() == i64::from(vk::SemaphoreType::TIMELINE.as_raw());
            builder.semaphore(args.field("pSemaphore").u64(), timeline.then(|| info.field("initialValue").u64()));
        }
        cmd::DestroySemaphore => builder.semaphore(args.field("semaphore").u64(), None),
        cmd::ImportSemaphoreFdKHR => {
            builder.share_semaphore(args.field("pImportSemaphoreFdInfo").field("semaphore").u64())?
        }
        cmd::GetSemaphoreFdKHR => builder.share_semaphore(args.field("pGetFdInfo").field("semaphore").u64())?,
        cmd::SignalSemaphore => {
            let info = args.field("pSignalInfo");
            let (handle, value) = (info.field("semaphore").u64(), info.field("value").u64());
            builder.signal(Semaphore { handle, value, stages: Stage::NONE })?;
        }
        cmd::GetSemaphoreCounterValue => {
            builder.saw_value(args.field("semaphore").u64(), args.field("pValue").u64())?
        }
        _ => {
            let info = args.field("pWaitInfo");
            let any = vk::SemaphoreWaitFlags::from_raw(info.field("flags").u32()).contains(vk::SemaphoreWaitFlags::ANY);
            let semaphores = info.field("pSemaphores").items();
            if call.vk_result() == Some(vk::Result::SUCCESS) && (!any || semaphores.len() == 1) {
                for (semaphore, value) in semaphores.zip(info.field("pValues").items()) {
                    builder.saw_value(semaphore.u64(), value.u64())?;
                }
            }
        }
    }
    Ok(())
}

/// Sparse binds and swapchains signal with no promise about command buffers.
fn other_signals(calls: &mut Calls, _: &Call, args: View) -> Result<(), ModelError> {
    let owner = args.field("pAcquireInfo").present().unwrap_or(args);
    calls.builder.forget_fence(owner.field("fence").u64());
    let acquired = Semaphore { handle: owner.field("semaphore").u64(), value: 0, stages: Stage::NONE };
    let mut all = args.field("pBindInfo").items().flat_map(signals).chain([acquired]);
    all.try_for_each(|signal| calls.builder.signal(signal))
}
