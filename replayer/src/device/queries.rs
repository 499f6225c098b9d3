//! Query pools, and the readbacks that a replay makes. A pool that the device cannot make is left out, with every
//! command on it, and its readbacks say why.

use ash::vk::{self, Handle, QueryResultFlags as Flags};
use capabilities::Offer;
use driver_calls::pool_shape;
use driver_calls::snapshot::{Get, Request, UNKNOWN_POOL};
use rustc_hash::FxHashMap;
use trace_format::api::handle;
use trace_format::query::PoolShape;
use trace_format::records::{self, QueueFamily, Readback, Snapshot};

use super::families::Families;
use super::tracing::Tracing;
use super::{Device, Step, hooks};
use crate::channel::{Message, Outlet};
use crate::stop::Result;

hooks! {
    CreateQueryPool => |device, step| create(device, step),
    DestroyQueryPool => |device, step| {
        device.queries.pools.remove(&step.word(1));
        device.pass(step)
    },
    CmdBeginQuery | CmdBeginQueryIndexedEXT => |device, step| {
        if step.word(3) as u32 & vk::QueryControlFlags::PRECISE.as_raw() != 0 && !device.queries.is_precise {
            step.set(0, |args| args.field("flags"));
            device.queries.spoil(step.word(1), "the device has no precise occlusion queries");
        }
        device.pass(step)
    },
    CmdWriteTimestamp | CmdWriteTimestamp2 => |device, step| {
        let family = device.objects.captured_family(step.word(0));
        if family.is_none_or(|family| !device.queries.clockless.contains(&family)) {
            return device.pass(step);
        }
        device.queries.spoil(step.word(2), "the queue that replays it has no timestamps");
        Ok(())
    },
    GetQueryPoolResults => |device, step| get(device, step),
    CmdCopyQueryPoolResults | CmdCopyQueryPoolResultsToMemoryKHR => |device, step| copy(device, step),
    CmdExecuteCommands => |device, step| execute(device, step),
}

pub struct Queries {
    /// Whether the replay device is the captured one.
    pub same_build: bool,
    /// By captured pool: its shape, or why its results cannot be had.
    pools: FxHashMap<u64, std::result::Result<PoolShape, String>>,
    /// The captured families whose stand-in has no timestamps.
    clockless: Vec<u32>,
    /// Whether the device has precise occlusion queries.
    is_precise: bool,
    /// By captured family and counter, the index of the same counter here.
    counters: Vec<Vec<Option<u32>>>,
    ids: u64,
    /// By the id of a plan: its call, and the ordinal of its first copy.
    plans: FxHashMap<u64, (u64, u32, u32)>,
    /// By call: how many of its copies were submitted, and how many were sent on.
    calls: FxHashMap<u64, (u32, u32)>,
}

impl Queries {
    pub fn new(captured: &records::Device, here: &records::Device, families: &Families, offer: &Offer) -> Queries {
        let stand_in = |index| families.find(index).and_then(|family| here.queue_families.get(family as usize));
        let counters = |(index, family): (u32, &QueueFamily)| {
            let offered: FxHashMap<_, _> =
                stand_in(index).iter().flat_map(|it| it.counters.iter().map(|it| it.uuid).zip(0..)).collect();
            family.counters.iter().map(|counter| offered.get(&counter.uuid).copied()).collect()
        };
        Queries {
            same_build: here.same_build(captured),
            pools: FxHashMap::default(),
            clockless: (0..captured.queue_families.len() as u32)
                .filter(|it| stand_in(*it).is_some_and(|it| it.timestamp_bits == 0))
                .collect(),
            is_precise: offer.has("occlusionQueryPrecise"),
            counters: (0..).zip(&captured.queue_families).map(counters).collect(),
            ids: 0,
            plans: FxHashMap::default(),
            calls: FxHashMap::default(),
        }
    }

    /// The replay's families and counters, under the indices that the trace uses.
    pub fn families_as_captured(
        &self,
        captured: &records::Device,
        here: &records::Device,
        families: &Families,
    ) -> Vec<QueueFamily> {
        let one = |(index, counters): (u32, &Vec<Option<u32>>)| {
            let family = here.queue_families.get(families.get(index) as usize).cloned().unwrap_or_default();
            let counter =
                |at: &Option<u32>| at.and_then(|at| family.counters.get(at as usize)).cloned().unwrap_or_default();
            QueueFamily { counters: counters.iter().map(counter).collect(), ..family }
        };
        (0..captured.queue_families.len() as u32).zip(&self.counters).map(one).collect()
    }

    /// Whether the hooks on beginning a query and writing a timestamp have anything to do.
    pub fn needs_edits(&self) -> bool {
        !self.is_precise || !self.clockless.is_empty()
    }

    pub fn is_left_out(&self, pool: u64) -> bool {
        self.pools.get(&pool).is_some_and(std::result::Result::is_err)
    }

    /// Leaves out a pool that is being created.
    pub fn leave_out(&mut self, pool: u64, why: &str) {
        self.pools.insert(pool, Err(why.into()));
    }

    fn spoil(&mut self, pool: u64, why: &str) {
        self.pools.entry(pool).and_modify(|it| *it = it.clone().and(Err(why.into())));
    }

    fn shape(&self, pool: u64) -> std::result::Result<PoolShape, String> {
        self.pools.get(&pool).cloned().unwrap_or(Err(UNKNOWN_POOL.into()))
    }

    pub fn next_id(&mut self) -> u64 {
        self.ids += 1;
        self.ids
    }

    /// `count` more copies of `call` were submitted, to be collected under `id`.
    pub fn planned(&mut self, id: u64, call: u64, count: u32) {
        if count > 0 {
            let (submitted, _) = self.calls.entry(call).or_default();
            self.plans.insert(id, (call, *submitted, count));
            *submitted += count;
        }
    }
}

unsafe fn create(device: &mut Device, step: &mut Step) -> Result {
    let (args, offer) = (step.args.args(), &device.host.offer);
    let (raw, info) = (args.field("pQueryPool").u64(), args.field("pCreateInfo"));
    let mut support = offer.supports_query(
        vk::QueryType::from_raw(info.field("queryType").u32() as i32),
        info.field("pipelineStatistics").u32(),
    );
    let performance = info.chained("VkQueryPoolPerformanceCreateInfoKHR");
    let family = performance.field("queueFamilyIndex");
    let mut changes = vec![(family.place(), device.families.get(family.u32()))];
    for index in performance.field("pCounterIndices").items() {
        match device.queries.counters.get(family.u32() as usize).and_then(|known| *known.get(index.u32() as usize)?) {
            Some(here) => changes.push((index.place(), here)),
            None => support = support.and(Err("the device lacks one of its performance counters".into())),
        }
    }
    changes.into_iter().for_each(|(place, value)| step.args.set(place, value.into()));
    if support.is_ok() {
        device.pass(step)?;
    }
    let shape = if let Err(why) = support { Err(why) } else { Ok(pool_shape(step.native(1)?)) };
    if shape.as_ref().is_ok_and(|it| it.ty == vk::QueryType::ACCELERATION_STRUCTURE_COMPACTED_SIZE_KHR) {
        device.tracing.readbacks.get_or_insert_default();
    }
    device.queries.pools.insert(raw, shape);
    Ok(())
}

/// Takes WAIT out of a call that would never end with it. Its results are then not what the program asked for.
fn without_wait(device: &Device, step: &mut Step, flags: &'static str) {
    let value = step.args.args().field(flags).u32();
    if Flags::from_raw(value).contains(Flags::WAIT) && device.host.forecast.is_endless(step.call.number) {
        let value = value & !Flags::WAIT.as_raw();
        step.set(value.into(), |args| args.field(flags));
        let (call, name) = (step.call.number, step.call.command.name);
        device
            .host
            .outlet
            .note(format!("call {call}, {name}, waits for a query that nothing issues, so it was run without WAIT"));
    }
}

fn send(outlet: &Outlet, tracing: &mut Tracing, readback: Readback) {
    if let Some(kept) = &mut tracing.readbacks {
        kept.insert((readback.call, readback.ordinal), readback.snapshot.clone());
    }
    outlet.send(Message::Readback(readback));
}

unsafe fn get(device: &mut Device, step: &mut Step) -> Result {
    let Some(expect) = step.call.expects else { return Ok(()) };
    let (shape, command) = (device.queries.shape(step.word(1)), step.call.command);
    without_wait(device, step, "flags");
    let snapshot = match shape {
        Ok(shape) => {
            device.link(step)?;
            let args: [u64; 8] = std::array::from_fn(|index| step.word(index));
            let ask = |device: &mut Device| -> Result<_> {
                let mut get = match Get::new(&args, shape) {
                    Ok(get) => get,
                    Err(why) => return Ok((true, Snapshot::Missing(why))),
                };
                let result = vk::Result::from_raw(device.call(command, &get.arguments(&args))? as i32);
                let enough =
                    if step.call.result == Some(0) { result == vk::Result::SUCCESS } else { get.answered(result) };
                Ok((enough, get.snapshot(result)))
            };
            // Where WAIT suffices, waiting is the driver's job, and a driver that skips it must show.
            let has_wait = Flags::from_raw(args[7] as u32).contains(Flags::WAIT);
            let is_busy = device.progress.busy_queues().next().is_some();
            if expect.answered && is_busy && !(has_wait && device.host.forecast.is_sufficient(step.call.number)) {
                device.settle(|device| Ok(ask(device)?.0))?;
            }
            ask(device)?.1
        }
        Err(why) => {
            // It may still have been the program's only wait.
            if expect.answered {
                device.settle(|_| Ok(true))?;
            }
            Snapshot::Missing(why)
        }
    };
    send(device.host.outlet, &mut device.tracing, Readback { call: step.call.number, ordinal: 0, snapshot });
    Ok(())
}

unsafe fn copy(device: &mut Device, step: &mut Step) -> Result {
    let (shape, command) = (device.queries.shape(step.word(1)), step.call.command);
    let commands = device.handles.get(handle::CommandBuffer, step.word(0)).unwrap_or(0);
    without_wait(device, step, command.params[command.params.len() - 1].name);
    let (request, offset) = match shape {
        Ok(_) => {
            device.pass(step)?;
            Request::of_copy(command.canonical(), step.args.words())
        }
        Err(_) => (Request::default(), 0),
    };
    device.copies.record(Handle::from_raw(commands), request, offset, shape);
    Ok(())
}

unsafe fn execute(device: &mut Device, step: &mut Step) -> Result {
    device.link(step)?;
    let primary = step.word(0);
    let secondaries: Vec<_> =
        step.args.args().field("pCommandBuffers").items().map(|it| vk::CommandBuffer::from_raw(it.u64())).collect();
    if !device.copies.has_copies(&secondaries) {
        return device.invoke(step);
    }
    for secondary in secondaries {
        device.functions.cmd_execute_commands(Handle::from_raw(primary), &[secondary]);
        device.copies.executed(Handle::from_raw(primary), secondary);
    }
    Ok(())
}

impl Device {
    /// Sends on the snapshots of the copies that have run.
    pub(super) fn collect(&mut self) {
        let (Queries { plans, calls, .. }, outlet) = (&mut self.queries, self.host.outlet);
        let take = |id, index, snapshot| {
            let Some(&(call, first, count)) = plans.get(&id) else { return };
            send(outlet, &mut self.tracing, Readback { call, ordinal: first + index, snapshot });
            calls.entry(call).and_modify(|(_, sent)| *sent += 1);
            if index + 1 == count {
                plans.remove(&id);
            }
        };
        // SAFETY: the device is alive.
        unsafe { self.copies.collect(take) };
    }

    /// At this point of the capture, this copy had run. So it can be waited for here.
    pub fn await_readback(&mut self, captured: &Readback) -> Result {
        let Readback { call, ordinal, .. } = *captured;
        let is_due = |device: &Device| {
            device.queries.calls.get(&call).is_some_and(|(submitted, sent)| (*sent..*submitted).contains(&ordinal))
        };
        if is_due(self) {
            let has_landed = |device: &mut Device| {
                device.collect();
                Ok(!is_due(device))
            };
            // SAFETY: the device is alive.
            unsafe { self.wait_until(true, has_landed) }?;
            self.collect();
        }
        self.tracing.compare((call, ordinal), &captured.snapshot);
        Ok(())
    }
}
