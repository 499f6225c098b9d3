//! What a probing replay does in place of a plain one's calls.

use std::rc::Rc;

use ash::vk::{self, Handle};
use trace_format::api::{COMMANDS, Command, Order, cmd, handle};
use trace_format::query::PoolShape;

use super::pools::Kind;
use super::recording::{self, Item, Recording};
use super::{FEATURES, Probing};
use crate::device::{Action, Actions, Device, Hook, Step};
use crate::stop::{Result, bad_trace};

impl Actions {
    /// The actions of a probing replay. A plain one pays nothing for them.
    pub fn probing() -> Actions {
        let wrap = |(action, command): (Option<Action>, &Command)| {
            let hook: Hook = match command.canonical() {
                cmd::BeginCommandBuffer => begin,
                cmd::EndCommandBuffer => record,
                _ if command.order == Order::Recording && command.name.starts_with("vkCmd") => record,
                cmd::CreateQueryPool => create_pool,
                cmd::GetQueryPoolResults => get,
                cmd::CreateRenderPass | cmd::CreateRenderPass2 => create_pass,
                cmd::DestroyDevice => destroy,
                _ => return action,
            };
            action.and(Some(Action::Hook(hook)))
        };
        Actions(Actions::new().0.into_iter().zip(COMMANDS).map(wrap).collect())
    }
}

impl Device {
    fn probing(&mut self) -> Result<(&mut Probing, &ash::Device)> {
        Ok((self.probing.as_deref_mut().ok_or_else(|| bad_trace("the device has no probes"))?, &self.functions))
    }

    /// Runs a call as a plain replay would.
    fn plainly(&mut self, step: &mut Step) -> Result {
        let action = self.probing()?.0.survey.actions.of(step.call.command);
        action.map_or(Ok(()), |action| self.run(action, step))
    }

    fn command_buffer(&self, captured: u64) -> Result<vk::CommandBuffer> {
        let found = self.handles.get(handle::CommandBuffer, captured).map(Handle::from_raw);
        found.ok_or_else(|| bad_trace("it uses a command buffer that does not exist"))
    }

    /// Runs `one` for the call's command buffer, and for each of its twins in its place.
    unsafe fn with_twins(
        &mut self,
        step: &mut Step,
        one: unsafe fn(&mut Device, &mut Step, vk::CommandBuffer) -> Result,
    ) -> Result {
        let captured = step.word(0);
        let own = self.command_buffer(captured)?;
        if let Some(twins) = self.probing()?.0.twins.get(&own).cloned() {
            for (_, twin) in twins {
                self.handles.insert(handle::CommandBuffer, captured, twin.as_raw());
                one(self, &mut Step { call: step.call, args: &mut step.args.clone() }, twin)?;
            }
            self.handles.insert(handle::CommandBuffer, captured, own.as_raw());
        }
        one(self, step, own)
    }
}

unsafe fn destroy(device: &mut Device, step: &mut Step) -> Result {
    device.finish_probing()?;
    let (probing, functions) = device.probing()?;
    probing.destroy(functions);
    let action = probing.survey.actions.of(step.call.command);
    device.probing = None;
    action.map_or(Ok(()), |action| device.run(action, step))
}

unsafe fn create_pass(device: &mut Device, step: &mut Step) -> Result {
    device.probing()?.0.passes.created(step.args.args());
    device.plainly(step)
}

unsafe fn create_pool(device: &mut Device, step: &mut Step) -> Result {
    let args = step.args.args();
    let (raw, info) = (args.field("pQueryPool").u64(), args.field("pCreateInfo"));
    let ty = vk::QueryType::from_raw(info.field("queryType").u32() as i32);
    let displaced = &mut device.probing()?.0.displaced;
    if !matches!(ty, vk::QueryType::OCCLUSION | vk::QueryType::PIPELINE_STATISTICS) {
        displaced.remove(&raw);
        return device.plainly(step);
    }
    displaced.insert(raw, PoolShape { ty, counters: info.field("pipelineStatistics").u32().count_ones() });
    device.queries.leave_out(raw, "the probes take its place");
    Ok(())
}

/// The results are of no use here, but the call may be the program's only wait.
unsafe fn get(device: &mut Device, step: &mut Step) -> Result {
    if step.call.expects.is_some_and(|it| it.answered) { device.settle(|_| Ok(true)) } else { Ok(()) }
}

unsafe fn begin(device: &mut Device, step: &mut Step) -> Result {
    let own = device.command_buffer(step.word(0))?;
    let family = device.families.get(device.objects.captured_family(step.word(0)).unwrap_or(0));
    let (probing, functions) = device.probing()?;
    for (family, twin) in probing.twins.remove(&own).unwrap_or_default() {
        probing.spare_twins.entry(family).or_default().1.push(twin);
    }
    for _ in 1..probing.survey.runs_of(step.call.number) {
        let twin = probing.new_twin(functions, family)?;
        probing.twins.entry(own).or_default().push((family, twin));
    }
    device.with_twins(step, |device, step, commands| {
        let (probing, _) = device.probing()?;
        let place = probing.passes.inherited(step.args.args().field("pBeginInfo"));
        probing.restart(commands, Recording::new(place, probing.survey.runs_of(step.call.number) > 0));
        device.plainly(step)
    })
}

unsafe fn record(device: &mut Device, step: &mut Step) -> Result {
    device.with_twins(step, |device, step, commands| {
        let (number, command) = (step.call.number, step.call.command);
        let (probing, _) = device.probing()?;
        let mut record = probing.recordings.remove(&commands).unwrap_or_default();
        let recording =
            Rc::get_mut(&mut record).ok_or_else(|| bad_trace("its command buffer is not being recorded"))?;
        probing.passes.follow(&mut recording.place, command, step.args.args());
        match (command.canonical(), Kind::statistics_of(command)) {
            (_, Some(kind)) => probe(device, step, commands, recording, kind)?,
            (cmd::CmdExecuteCommands, _) => {
                for captured in step.args.args().field("pCommandBuffers").items() {
                    execute(device, commands, recording, number, captured.u64())?;
                }
            }
            (cmd::CmdCopyQueryPoolResults | cmd::CmdCopyQueryPoolResultsToMemoryKHR, _) => {
                recording.items.push(Item::Copy(feed(device, step, commands)?));
                device.plainly(step)?;
            }
            _ => device.plainly(step)?,
        }
        device.probing()?.0.recordings.insert(commands, record);
        Ok(())
    })
}

/// Records a draw or a dispatch inside the queries that the device has for it.
unsafe fn probe(
    device: &mut Device,
    step: &mut Step,
    commands: vk::CommandBuffer,
    recording: &mut Recording,
    statistics: Kind,
) -> Result {
    let [precise, has_statistics] = [0, 1].map(|index| device.host.offer.has(FEATURES[index]));
    let (probing, functions) = device.probing()?;
    let kinds = [(statistics != Kind::Compute).then_some(Kind::Samples), has_statistics.then_some(statistics)];
    let mut slots = [None; 2];
    for (slot, kind) in slots.iter_mut().zip(kinds) {
        let Some(kind) = kind.filter(|_| recording.is_probed) else { continue };
        let taken = recording.take_slot(kind, || probing.pools.take(functions, kind))?;
        let flags = vk::QueryControlFlags::from_raw((precise && kind == Kind::Samples).into());
        functions.cmd_begin_query(commands, recording.chunks[taken.chunk].pool, taken.query, flags);
        *slot = Some(taken);
    }
    device.plainly(step)?;
    for slot in slots.iter().flatten() {
        device.functions.cmd_end_query(commands, recording.chunks[slot.chunk].pool, slot.query);
    }
    recording.items.push(Item::Probe { call: step.call.number, views: recording.place.views(), slots });
    Ok(())
}

/// Executes a secondary, or the next of its twins if `recording` has executed it before.
unsafe fn execute(
    device: &mut Device,
    commands: vk::CommandBuffer,
    recording: &mut Recording,
    call: u64,
    captured: u64,
) -> Result {
    let own = device.command_buffer(captured)?;
    let (probing, functions) = device.probing()?;
    let twin = recording.count_execution(own).checked_sub(1).and_then(|index| probing.twins.get(&own)?.get(index));
    let chosen = twin.map_or(own, |(_, twin)| *twin);
    let secondary = probing.recordings.get(&chosen).ok_or_else(|| bad_trace("a secondary was never recorded"))?;
    recording.add_secondary(call, secondary.clone())?;
    functions.cmd_execute_commands(commands, &[chosen]);
    device.copies.executed(commands, chosen);
    Ok(())
}

/// Stands in for a copy from a pool that is left out, if this is one.
unsafe fn feed(device: &mut Device, step: &mut Step, commands: vk::CommandBuffer) -> Result<Option<recording::Feed>> {
    let args = step.args.args();
    let destination = device.handles.get(handle::Buffer, args.field("dstBuffer").u64()).map(vk::Buffer::from_raw);
    let outlet = device.host.outlet;
    let (probing, functions) = device.probing()?;
    let Some(shape) = probing.displaced.get(&args.field("queryPool").u64()) else { return Ok(None) };
    let slot = shape.slot_bytes(vk::QueryResultFlags::from_raw(args.field("flags").u32()));
    let (count, stride) = (args.field("queryCount").u64(), args.field("stride").u64());
    if count * slot == 0 {
        return Ok(None);
    }
    let Some(destination) = destination.filter(|_| count * slot <= driver_calls::snapshot::MAX_SPAN) else {
        outlet.note(format!("the results that call {} copies are not there for later draws", step.call.number));
        return Ok(None);
    };
    let window = probing.buffers.take(functions, count * slot)?;
    let at = |index: u64| args.field("dstOffset").u64().wrapping_add(index.wrapping_mul(stride));
    let region = |index| vk::BufferCopy { src_offset: index * slot, dst_offset: at(index), size: slot };
    let regions: Vec<_> =
        if stride == slot { vec![region(0).size(count * slot)] } else { (0..count).map(region).collect() };
    functions.cmd_copy_buffer(commands, window.handle, destination, &regions);
    Ok(Some(recording::Feed { window, count, slot, stride }))
}
