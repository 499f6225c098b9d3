//! Takes a snapshot of every get and copy of query results.

use ash::vk::{self, Handle};
use driver_calls::pool_shape;
use driver_calls::snapshot::{Get, Request, UNKNOWN_POOL};
use trace_format::api::cmd;
use trace_format::container::Expect;
use trace_format::records::Snapshot;

use super::{after, created, destroyed, hooks, list, queues, transfers};
use crate::call::{Call, result_of};
use crate::device::Device;

hooks! {
    CreateQueryPool => |device, call| created(device, call, |state, info, handle| {
        state.query_pools.insert(handle, pool_shape(info));
    }),
    DestroyQueryPool => |device, call| destroyed(device, call, |state, handle| state.query_pools.remove(&handle)),
    GetQueryPoolResults => |device, call| get(device, call),
    CmdCopyQueryPoolResults | CmdCopyQueryPoolResultsToMemoryKHR => |device, call| copy(device, call),
    CmdExecuteCommands => |device, call| execute(device, call),
}

unsafe fn get(device: &Device, call: &mut Call) -> u64 {
    let Some(id) = device.session.map(|session| session.readback_id()) else { return call.forward() };
    let shape = device.with(|state| state.query_pools.get(&call.args[1]).copied()).flatten();
    let mut get = shape.ok_or(UNKNOWN_POOL.into()).and_then(|shape| Get::new(call.args, shape));
    let mut answered = false;
    let result = call.record(|call| {
        let result =
            call.invoke(&get.as_mut().map_or_else(|_| call.args.to_vec(), |get| get.arguments(call.args).to_vec()));
        answered = get.as_ref().map_or(result == 0, |get| get.answered(result_of(result)));
        (result, (result as i32 >= 0).then_some(Expect { id, count: 1, answered }))
    });
    if result as i32 >= 0 {
        let snapshot =
            get.as_ref().map_or_else(|reason| Snapshot::Missing(reason.clone()), |get| get.snapshot(result_of(result)));
        call.lane().readback(id, 0, &snapshot);
    }
    if answered {
        device.with(|state| queues::saw_sign_of_progress(state, call.lane()));
    }
    // The program sees no result that the trace does not hold. Its buffer may also be mapped memory.
    get.into_iter().for_each(|get| get.deliver(call.args[5] as *mut u8));
    result
}

unsafe fn copy(device: &Device, call: &mut Call) -> u64 {
    after(device, call, |state, call| {
        let (request, offset) = Request::of_copy(call.command.canonical(), call.args);
        let shape = state.query_pools.get(&request.pool.as_raw()).copied();
        state.copies.record(Handle::from_raw(call.args[0]), request, offset, shape.ok_or(UNKNOWN_POOL.into()));
        if let (Some(shape), cmd::CmdCopyQueryPoolResults) = (shape, call.command.canonical()) {
            let slot = shape.slot_bytes(request.flags);
            transfers::rows(state, call, call.args[4], offset, slot, request.stride, request.count.into());
        }
    })
}

unsafe fn execute(device: &Device, call: &mut Call) -> u64 {
    let (primary, secondaries) = (call.args[0], list::<vk::CommandBuffer>(call.args[2], call.args[1]));
    let has_copies = device.with(|state| {
        let writes = secondaries
            .iter()
            .filter_map(|it| state.command_buffers.get(&it.as_raw()))
            .flat_map(|it| it.writes.clone());
        let writes: Vec<_> = writes.collect();
        state.command_buffers.entry(primary).and_modify(|commands| commands.writes.extend(writes));
        state.copies.has_copies(secondaries)
    });
    if has_copies != Some(true) {
        return call.forward();
    }
    call.record(|call| {
        for secondary in secondaries {
            call.invoke(&[primary, 1, std::ptr::from_ref(secondary) as u64]);
            device.with(|state| state.copies.executed(Handle::from_raw(primary), *secondary));
        }
        (0, None)
    })
}
