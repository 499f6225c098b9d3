//! Goes through a trace, and hands each event to the device that it belongs to.

use std::ffi::CStr;

use ash::vk;
use capabilities::{Adapter, Offer};
use driver_calls::{Table, describe};
use rustc_hash::FxHashMap;
use trace_format::api::{Enum, cmd, handle};
use trace_format::{Call, Decoded, Event, Reader, Trace, records};

use crate::Options;
use crate::channel::Outlet;
use crate::device::{Actions, Device, Shortcuts, Step, Survey};
use crate::forecast::Forecast;
use crate::loader::Loader;
use crate::stop::{Result, bad_trace};

/// What all the devices of a replay share.
pub struct Host {
    pub loader: Loader,
    pub table: Table,
    pub physical: vk::PhysicalDevice,
    pub offer: Offer,
    pub options: Options,
    pub outlet: &'static Outlet,
    /// Only in a probing replay.
    pub survey: Option<Survey>,
    pub forecast: Forecast,
}

impl Host {
    pub fn new(
        loader: Loader,
        physical: vk::PhysicalDevice,
        offer: Offer,
        options: Options,
        outlet: &'static Outlet,
    ) -> Host {
        // SAFETY: the instance is alive, and the name is terminated.
        let find =
            |name: &CStr| unsafe { loader.entry.get_instance_proc_addr(loader.instance.handle(), name.as_ptr()) };
        let table = Table::load(|command, name| if command.is_device_level() { None } else { find(name) });
        Host { loader, table, physical, offer, options, outlet, survey: None, forecast: Forecast::new(&outlet.shared) }
    }

    /// Describes the replay device as `info` created it, under the captured `handle`.
    ///
    /// # Safety
    /// `info` is valid.
    pub unsafe fn describe(&self, info: &vk::DeviceCreateInfo, handle: u64) -> records::Device {
        // SAFETY: the caller's promise, and the device is this instance's.
        unsafe { describe(&self.loader.instance, &self.table, true, self.physical, info, handle) }
    }

    /// Describes the replay device with nothing enabled.
    pub fn describe_plainly(&self) -> records::Device {
        // SAFETY: the info has no pointers.
        unsafe { self.describe(&vk::DeviceCreateInfo::default(), 0) }
    }

    /// Whether `here`, the replay device, is the `captured` one. A layer or a setting may have taken from it since.
    pub fn is_same(&self, here: &records::Device, captured: &records::Device) -> bool {
        here.same_build(captured)
            && (here.api_version, &here.memory_types) == (captured.api_version, &captured.memory_types)
            && captured.extensions.iter().all(|name| self.offer.has(name) || capabilities::is_withheld(name))
    }

    /// A decoder that leaves out what does not go to the replay device.
    pub fn decoder(&self) -> Decoded {
        let mut decoded = Decoded::default();
        decoded.drop_from_chains(|structure| !self.offer.takes(structure));
        if let Some(layouts) = Enum::named("VkImageLayout") {
            for layout in [vk::ImageLayout::PRESENT_SRC_KHR, vk::ImageLayout::SHARED_PRESENT_KHR] {
                decoded.replace_enumerant(layouts, layout.as_raw() as u32, vk::ImageLayout::GENERAL.as_raw() as u32);
            }
        }
        decoded
    }
}

/// Whether a call had an effect at capture. One that failed made nothing, unless it was to make several pipelines.
#[inline(always)]
pub fn counts(call: &Call) -> bool {
    call.succeeded() || (call.result.is_some() && call.command.makes_several())
}

/// Whether a call that never returned had already handed over work or a signal, as far as later calls can show.
#[cold]
fn was_seen_by_others(call: &Call, trace: &Trace) -> bool {
    let summary = trace.summary();
    let unreturned_after = summary.in_flight.len() - summary.in_flight.partition_point(|it| it.call <= call.number);
    let signals = matches!(call.command.canonical(), cmd::SignalSemaphore | cmd::SetEvent | cmd::QueueBindSparse);
    (signals || call.command.submits()) && call.number + 1 + (unreturned_after as u64) < summary.calls
}

pub struct Player {
    host: &'static Host,
    actions: Actions,
    /// None on the device that captured the trace.
    adapter: Option<Adapter>,
    args: Decoded,
    /// In order of creation, as in the trace's summary. A destroyed one leaves a gap.
    devices: Vec<Option<Box<Device>>>,
    /// By captured device, queue or command buffer.
    owners: FxHashMap<u64, usize>,
    /// The last of those that was looked up.
    recent: (u64, usize),
}

impl Player {
    pub fn new(host: &'static Host, adapter: Option<Adapter>) -> Player {
        Player {
            host,
            actions: if host.survey.is_some() { Actions::probing() } else { Actions::new() },
            adapter,
            args: host.decoder(),
            devices: Vec::new(),
            owners: FxHashMap::default(),
            recent: (0, usize::MAX),
        }
    }

    fn live(&mut self) -> impl Iterator<Item = &mut Device> {
        self.devices.iter_mut().flatten().map(|device| &mut **device)
    }

    pub fn play(&mut self, trace: &Trace) -> Result {
        std::thread::scope(|scope| {
            let mut reader = trace.reader_with_writes();
            reader.read_ahead(scope);
            self.play_from(reader, trace)
        })
    }

    fn play_from(&mut self, mut reader: Reader, trace: &Trace) -> Result {
        // An object that is left out is never used by a command, so only edits stand in the way.
        let is_plain =
            |id| self.host.survey.is_none() && self.adapter.as_ref().is_none_or(|adapter| !adapter.edits(id));
        let (mut shortcuts, shared) = (Shortcuts::new(&self.actions, is_plain), &self.host.outlet.shared);
        loop {
            if let Some(Some(device)) = self.devices.get(self.recent.1) {
                let mut make = shortcuts.on(device);
                reader.take_recording_calls(|number, id, body| {
                    shared.set_running(number, id);
                    make(id, body)
                });
            }
            let owner = |memory| self.devices.iter().flatten().find(|device| device.has_memory(memory));
            while reader.take_plain_write(|memory, range| owner(memory)?.place_of_write(memory, range)) {
                shared.beat();
            }
            let Some(event) = reader.next()? else { break };
            match event {
                Event::Call(call) => self.call(&call, trace)?,
                Event::Write(write) => {
                    self.host.outlet.shared.beat();
                    let owner = self.live().find(|device| device.has_memory(write.memory));
                    owner.ok_or_else(|| bad_trace("a write names memory that does not exist"))?.host_write(&write)?;
                }
                Event::Readback(readback) => self.live().try_for_each(|device| device.await_readback(&readback))?,
                Event::LinearImage(layout) => self.live().for_each(|device| device.linear_image(&layout)),
                Event::Device(_) => {}
            }
        }
        self.live().for_each(Device::report_uncertain_writes);
        self.live().try_for_each(Device::finish_probing)
    }

    #[inline(always)]
    fn call(&mut self, call: &Call, trace: &Trace) -> Result {
        let Some(action) = self
            .actions
            .of(call.command)
            .filter(|_| counts(call) || (call.result.is_none() && was_seen_by_others(call, trace)))
        else {
            return Ok(());
        };
        self.host.outlet.shared.set_running(call.number, call.command.id);
        if self.adapter.as_ref().is_some_and(|adapter| adapter.omitted().binary_search(&call.number).is_ok()) {
            return Ok(());
        }
        call.decode(&mut self.args)?;
        if call.command.id == cmd::CreateDevice {
            return self.create_device(call, trace);
        }
        if self.adapter.as_mut().is_some_and(|adapter| !adapter.adapt(call.command, &mut self.args)) {
            return Ok(());
        }
        let first = self.args.words()[0];
        if self.recent.0 != first {
            self.recent = (first, self.owners.get(&first).copied().unwrap_or(usize::MAX));
        }
        let Some(Some(device)) = self.devices.get_mut(self.recent.1) else {
            return if first == 0 { Ok(()) } else { Err(bad_trace("it is called on an object that does not exist")) };
        };
        device.run(action, &mut Step { call, args: &mut self.args })?;
        match call.command.canonical() {
            cmd::DestroyDevice => self.devices[self.recent.1] = None,
            cmd::GetDeviceQueue | cmd::GetDeviceQueue2 | cmd::AllocateCommandBuffers => {
                let made = self
                    .args
                    .handles()
                    .iter()
                    .filter(|it| it.output && matches!(it.kind, handle::Queue | handle::CommandBuffer));
                self.owners.extend(made.map(|it| (it.raw, self.recent.1)));
            }
            _ => {}
        }
        Ok(())
    }

    fn create_device(&mut self, call: &Call, trace: &Trace) -> Result {
        let raw = self.args.args().field("pDevice").u64();
        // A kill may come between the call and its description. Nothing else of that device is then in the trace.
        let Some(captured) = trace.summary().devices.get(self.devices.len()) else { return Ok(()) };
        // Two threads may have finished their calls in one order, and their descriptions in another.
        let near = trace.summary().devices.iter().skip(self.devices.len().saturating_sub(8)).take(16);
        let captured = if captured.handle == raw {
            captured
        } else {
            near.into_iter().find(|it| it.handle == raw).unwrap_or(captured)
        };
        let device = Device::create(self.host, &mut Step { call, args: &mut self.args }, captured)?;
        self.owners.insert(raw, self.devices.len());
        self.devices.push(Some(Box::new(device)));
        self.recent = (0, usize::MAX);
        Ok(())
    }
}
