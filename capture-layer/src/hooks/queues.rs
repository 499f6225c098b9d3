//! Follows submissions and waits: host writes are collected before the device may see them, and what the device wrote
//! before the program may see it.

use ash::vk::{self, Handle};
use driver_calls::submission::Submission;
use trace_format::container::{Expect, Lane};
use trace_format::native::{chained, slice};

use super::{after, at, before, created, destroyed, hooks, list};
use crate::call::{Call, result_of};
use crate::device::{Device, State};

hooks! {
    GetDeviceQueue => |device, call| after(device, call, |state, call| {
        state.queues.insert(*at(call.args[3]), call.args[1] as u32);
    }),
    GetDeviceQueue2 => |device, call| after(device, call, |state, call| {
        state.queues.insert(*at(call.args[2]), at::<vk::DeviceQueueInfo2>(call.args[1]).queue_family_index);
    }),
    CreateSemaphore => |device, call| created(device, call, |state, info: &vk::SemaphoreCreateInfo, handle| {
        let timeline = chained::<vk::SemaphoreTypeCreateInfo>(info.p_next).filter(|it| it.semaphore_type == vk::SemaphoreType::TIMELINE);
        state.progress.semaphore_created(handle, timeline.map(|it| it.initial_value));
    }),
    DestroySemaphore => |device, call| destroyed(device, call, |state, handle| state.progress.semaphore_created(handle, None)),
    DestroyFence => |device, call| destroyed(device, call, |state, handle| clear_fence(state, handle)),
    ResetFences => |device, call| before(device, call, |state, call| {
        list::<u64>(call.args[2], call.args[1]).iter().for_each(|fence| clear_fence(state, *fence));
    }),
    GetFenceFdKHR => |device, call| before(device, call, |state, call| {
        state.copies.release_fence(at::<vk::FenceGetFdInfoKHR>(call.args[1]).fence);
    }),
    ImportFenceFdKHR => |device, call| before(device, call, |state, call| {
        state.copies.release_fence(at::<vk::ImportFenceFdInfoKHR>(call.args[1]).fence);
    }),

    QueueSubmit | QueueSubmit2 | QueueBindSparse => |device, call| submit(device, call),
    SetEvent => |device, call| before(device, call, |state, call| state.memory.collect(&state.progress, call.lane())),
    SignalSemaphore => |device, call| before(device, call, |state, call| {
        let info: &vk::SemaphoreSignalInfo = at(call.args[1]);
        state.memory.collect(&state.progress, call.lane());
        state.progress.host_signal(info.semaphore.as_raw(), info.value);
    }),

    QueueWaitIdle => |device, call| waited(device, call, |state, args| state.progress.queue_idle(args[0])),
    DeviceWaitIdle => |device, call| waited(device, call, |state, _| state.progress.device_idle()),
    GetFenceStatus => |device, call| waited(device, call, |state, args| state.progress.fence_reached(args[1])),
    WaitForFences => |device, call| waited(device, call, |state, args| {
        let (fences, all) = (list::<vk::Fence>(args[2], args[1]), args[3] != 0 || args[1] == 1);
        for fence in fences.iter().filter(|fence| all || device.functions.get_fence_status(**fence) == Ok(true)) {
            state.progress.fence_reached(fence.as_raw());
        }
    }),
    GetSemaphoreCounterValue => |device, call| waited(device, call, |state, args| state.progress.value_reached(args[1], *at(args[2]))),
    WaitSemaphores => |device, call| waited(device, call, |state, args| {
        let info: &vk::SemaphoreWaitInfo = at(args[1]);
        let all = !info.flags.contains(vk::SemaphoreWaitFlags::ANY) || info.semaphore_count == 1;
        for (semaphore, value) in slice(info.p_semaphores, info.semaphore_count).iter().zip(slice(info.p_values, info.semaphore_count)) {
            let reached = if all { *value } else { device.functions.get_semaphore_counter_value(*semaphore).unwrap_or(0) };
            state.progress.value_reached(semaphore.as_raw(), reached);
        }
    }),
    GetEventStatus => |device, call| {
        let result = call.forward();
        if result_of(result) == vk::Result::EVENT_SET {
            device.with(|state| saw_sign_of_progress(state, call.lane()));
        }
        result
    },
}

unsafe fn clear_fence(state: &mut State, fence: u64) {
    state.copies.release_fence(Handle::from_raw(fence));
    state.progress.fence_cleared(fence);
}

/// Makes a wait or a poll, and if it succeeded, takes in what `learn` says that it proves.
fn waited(device: &Device, call: &mut Call, learn: impl FnOnce(&mut State, &[u64])) -> u64 {
    after(device, call, |state, call| {
        learn(state, call.args);
        state.collect_copies(call.lane());
        state.memory.after_wait(&state.progress, call.lane());
    })
}

/// The program saw an event or a query, from which it may conclude more than the layer can.
pub fn saw_sign_of_progress(state: &mut State, lane: &mut Lane) {
    state.collect_copies(lane);
    state.memory.after_sign(&state.progress, lane);
}

unsafe fn submit(device: &Device, call: &mut Call) -> u64 {
    let Some(id) = device.session.map(|session| session.readback_id()) else { return call.forward() };
    let submission = Submission::read(call.command.canonical(), call.args);
    let queue = submission.queue();
    let plan = device.with(|state| {
        state.collect_copies(call.lane());
        if call.command.submits() {
            state.memory.collect(&state.progress, call.lane());
        } else {
            state.memory.bound_sparsely(list(call.args[2], call.args[1]));
        }
        for (batch, ticket) in submission.batches.iter().zip(submission.enter(&mut state.progress)) {
            let recorded = batch.command_buffers.iter().filter_map(|it| state.command_buffers.get(&it.as_raw()));
            state.memory.submitted(recorded.flat_map(|it| &it.writes), ticket);
        }
        let plan = state.copies.plan(id, state.queues.get(&queue.as_raw()).copied().unwrap_or(0), &submission);
        if plan.count > 0 {
            call.lane().expect(Expect { id, count: plan.count, answered: false });
        }
        plan
    });
    let plan = plan.unwrap_or_default();
    let result = call.record(|call| (submission.with_plan(&plan, |args| call.invoke(args)), None));
    if plan.count > 0 {
        device.with(|state| state.copies.submitted(queue, result == 0));
    }
    result
}
