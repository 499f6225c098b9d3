//! Turns the calls of a trace into the events of a [`Builder`], decoding only those that matter.

mod assembly;
mod recording;
mod slots;
mod submission;

use ash::vk;
use rustc_hash::FxHashMap;
use trace_format::api::{Command, cmd, handle};
use trace_format::call::flat::Arguments;
use trace_format::objects::Objects;
use trace_format::{Call, Decoded, Event, Reader, Trace, View};

pub(crate) use self::assembly::Assemblies;
use super::{Builder, Kind, Model, ModelError, Performance, Pool, Read, Request};
use crate::text::shortened;
pub(crate) use recording::view_masks;

impl Model {
    /// Reads a trace once, from start to end.
    pub fn from_trace(trace: &Trace) -> Result<Model, ModelError> {
        Model::from_trace_reporting(trace, |_| {})
    }

    /// As [`Self::from_trace`]. On the way, `cleared` is told numbers before which no call makes an endless wait.
    pub fn from_trace_reporting(trace: &Trace, mut cleared: impl FnMut(u64)) -> Result<Model, ModelError> {
        let summary = trace.summary();
        if summary.readbacks == 0 && !makes_pools(trace)? {
            return Ok(Model {
                devices: summary.devices.clone(),
                damage: crate::overview::loss(summary),
                ..Model::default()
            });
        }
        let mut calls = Calls { has_results: summary.readbacks > 0, ..Calls::default() };
        let mut scratch = Decoded::default();
        let mut reader = trace.reader();
        while let Some(event) = reader.next()? {
            let reading_call = if let Event::Call(call) = &event { call.expects.map(|_| call.number) } else { None };
            calls.event(event, &mut scratch)?;
            if let Some(number) = reading_call
                && calls.builder.is_clear()
            {
                cleared(number + 1);
            }
            calls.pass_over(&mut reader);
        }
        let strays = calls.strays;
        let strays = (strays > 0).then(|| format!("{strays} readbacks belong to no read that its calls make"));
        let damage = crate::overview::loss(summary).or(strays);
        Ok(Model { damage, ..calls.builder.finish() })
    }
}

/// Whether the program makes any query pool, which only the chunks that make objects can say.
fn makes_pools(trace: &Trace) -> Result<bool, ModelError> {
    let mut reader = trace.reader();
    reader.skip_ahead(u64::MAX, 0);
    while let Some(event) = reader.next()? {
        if matches!(event, Event::Call(call) if call.command.id == cmd::CreateQueryPool) {
            return Ok(true);
        }
        reader.take_recording_calls(|_, _, _| true);
    }
    Ok(false)
}

/// What one call needs to know of those before it. Keys are captured handles.
#[derive(Default)]
pub(crate) struct Calls {
    pub(crate) builder: Builder,
    objects: Objects,
    devices: FxHashMap<u64, usize>,
    pools: FxHashMap<u64, usize>,
    /// By queue family and counter indices, the passes that the driver said they take.
    passes: FxHashMap<(u32, Vec<u32>), u32>,
    /// The view mask of each subpass, for multiview render passes.
    render_passes: FxHashMap<u64, Vec<u32>>,
    /// By command buffer, the multiview render pass and the subpass that it is in.
    subpasses: FxHashMap<u64, (u64, usize)>,
    assemblies: Assemblies,
    /// Whether the trace has anything to judge. If not, pipelines do not matter.
    has_results: bool,
    /// Whether a pool has been made that counts input assembly. Until then, draws do not matter.
    counts_input: bool,
    /// Room for [`Self::pass_over`].
    arguments: Box<Arguments>,
    /// Readbacks that belong to no read.
    strays: u64,
}

/// What to do with one command's arguments.
type Handler = fn(&mut Calls, &Call, View) -> Result<(), ModelError>;

impl Calls {
    /// Moves `reader` past the next commands that need no [`Event`], which most of a trace is.
    pub(crate) fn pass_over(&mut self, reader: &mut Reader) {
        let thread = reader.thread();
        reader.take_recording_calls(|number, id, body| {
            let command = Command::of(id);
            let id = command.canonical();
            let Some(decode) = slots::decoder(id) else {
                return self.recording(id).or_else(|| self.assembly(id)).is_none();
            };
            let is_usual = decode(body, &mut self.arguments).is_some();
            if is_usual {
                self.builder.thread(thread.into());
                self.slots_by_words(number, command, &{ self.arguments.words });
            }
            is_usual
        });
    }

    /// For a pass that keeps no reads, and takes its events through [`Self::stream`].
    pub(crate) fn streaming() -> Calls {
        Calls { builder: Builder::streaming(), ..Calls::default() }
    }

    /// Takes the next event of the trace. If that is a readback, returns its read.
    #[inline]
    pub(crate) fn stream(&mut self, event: Event, scratch: &mut Decoded) -> Result<Option<Read>, ModelError> {
        match event {
            Event::Readback(readback) => Ok(self.builder.pass_readback(readback)),
            other => self.event(other, scratch).map(|()| None),
        }
    }

    /// Takes the next event of the trace.
    #[inline]
    fn event(&mut self, event: Event, scratch: &mut Decoded) -> Result<(), ModelError> {
        match event {
            Event::Call(call) => self.call(&call, scratch)?,
            Event::Readback(readback) => self.strays += u64::from(!self.builder.readback(readback)),
            Event::Device(device) => {
                self.devices.insert(device.handle, self.builder.model.devices.len());
                self.builder.device(*device);
            }
            Event::Write(_) | Event::LinearImage(_) => {}
        }
        Ok(())
    }

    #[inline]
    fn call(&mut self, call: &Call, scratch: &mut Decoded) -> Result<(), ModelError> {
        self.builder.thread(call.thread.into());
        let command = call.command.canonical();
        let handler: Handler = match command {
            cmd::CreateQueryPool | cmd::SetDebugUtilsObjectNameEXT | cmd::DebugMarkerSetObjectNameEXT => {
                call.decode(scratch)?;
                self.objects.observe(call.command, scratch);
                Calls::pool
            }
            cmd::DestroyQueryPool
            | cmd::GetQueryPoolResults
            | cmd::ResetQueryPool
            | cmd::GetPhysicalDeviceQueueFamilyPerformanceQueryPassesKHR => Calls::pool,
            _ => match self.recording(command).or_else(|| self.assembly(command)).or(submission::handler(command)) {
                Some(handler) => handler,
                None => return Ok(()),
            },
        };
        // A get or a submission that never returned is where a program hung, and lint has to see it.
        let hung = call.result.is_none() && (command == cmd::GetQueryPoolResults || call.command.submits());
        if call.succeeded() || hung || call.expects.is_some() {
            handler(self, call, call.decode(scratch)?)?;
        }
        Ok(())
    }

    /// The index of the pool that `owner` names.
    fn pool_of(&self, owner: View) -> Option<usize> {
        self.pools.get(&owner.field("queryPool").u64()).copied()
    }

    fn pool(&mut self, call: &Call, args: View) -> Result<(), ModelError> {
        match (call.command.canonical(), self.pool_of(args)) {
            (cmd::CreateQueryPool, _) => self.create_pool(call.thread, args),
            (cmd::DestroyQueryPool, Some(pool)) => {
                self.pools.remove(&args.field("queryPool").u64());
                self.builder.require_idle((call.number, call.command.name), pool);
                self.builder.destroy_pool(pool);
            }
            (cmd::GetQueryPoolResults, Some(pool)) => {
                let request = request(args, args.field("stride"), args.field("flags"), args.field("dataSize"));
                self.builder.get(call.number, call.frame, pool, request)?;
            }
            (cmd::ResetQueryPool, Some(pool)) => {
                let (first, count) = (args.field("firstQuery").u32(), args.field("queryCount").u32());
                self.builder.host_reset((call.number, call.command.name), pool, first, count)?;
            }
            (cmd::GetPhysicalDeviceQueueFamilyPerformanceQueryPassesKHR, _) => {
                self.passes.insert(counters(args.field("pPerformanceQueryCreateInfo")), args.field("pNumPasses").u32());
            }
            (cmd::SetDebugUtilsObjectNameEXT | cmd::DebugMarkerSetObjectNameEXT, _) => {
                let info = args.field("pNameInfo");
                let raw = info.field("objectHandle").present().unwrap_or(info.field("object")).u64();
                if let (Some(&pool), Some(name)) = (self.pools.get(&raw), self.objects.name(handle::QueryPool, raw)) {
                    self.builder.model.pools[pool].debug_name =
                        name.label.as_deref().map(|name| shortened(name).into_owned());
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn create_pool(&mut self, thread: u32, args: View) {
        const CREATE_RESET: u32 = 1;
        let (raw, info) = (args.field("pQueryPool").u64(), args.field("pCreateInfo"));
        let ty = vk::QueryType::from_raw(info.field("queryType").u32() as i32);
        let partitions = info.chained("VkQueryPoolVideoEncodePerPartitionFeedbackCreateInfoKHR");
        let kind =
            if partitions.field("maxPerPartitionFeedbackEntries").bool() { Kind::Unknown(ty) } else { Kind::of(ty) };
        let counter_bits = match kind {
            Kind::Statistics => info.field("pipelineStatistics").u32(),
            Kind::Encode => {
                info.chained("VkQueryPoolVideoEncodeFeedbackCreateInfoKHR").field("encodeFeedbackFlags").u32()
            }
            _ => 0,
        };
        self.counts_input |= kind == Kind::Statistics && counter_bits & 0b11 != 0;
        let performance = (kind == Kind::Performance).then(|| {
            let key = counters(info.chained("VkQueryPoolPerformanceCreateInfoKHR"));
            Performance { passes: self.passes.get(&key).copied().unwrap_or(1), family: key.0, indices: key.1 }
        });
        let pool = self.builder.pool(Pool {
            name: self.objects.name(handle::QueryPool, raw).map(ToString::to_string).unwrap_or_default(),
            debug_name: None,
            thread,
            device: self.devices.get(&args.field("device").u64()).copied().unwrap_or(usize::MAX),
            kind,
            count: info.field("queryCount").u32(),
            counter_bits,
            performance,
            created_reset: info.field("flags").u32() & CREATE_RESET != 0,
        });
        self.pools.insert(raw, pool);
    }
}

/// The queue family and counter indices of a `VkQueryPoolPerformanceCreateInfoKHR`.
fn counters(info: View) -> (u32, Vec<u32>) {
    (info.field("queueFamilyIndex").u32(), info.field("pCounterIndices").items().map(View::u32).collect())
}

fn request(args: View, stride: View, flags: View, room: View) -> Request {
    Request {
        first: args.field("firstQuery").u32(),
        count: args.field("queryCount").u32(),
        stride: stride.u64(),
        flags: vk::QueryResultFlags::from_raw(flags.u32()),
        room: room.present().map(View::u64),
    }
}
