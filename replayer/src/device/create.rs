//! Creates and destroys the replay device.

use ash::vk::{self, Handle};
use driver_calls::Table;
use driver_calls::snapshot::Copies;
use trace_format::api::handle;
use trace_format::{Decoded, records};

use super::families::Families;
use super::memory::Memory;
use super::placement::Allocator;
use super::queries::Queries;
use super::{Device, Step, hooks};
use crate::channel::Message;
use crate::player::Host;
use crate::stop::{Result, bad_trace};

/// A translation layer enables all that a device has, which would fill the screen.
const NAMED_IN_A_NOTE: usize = 6;

hooks! {
    DestroyDevice => |device, _| {
        device.report_uncertain_writes();
        device.settle(|_| Ok(true))?;
        device.copies.destroy();
        device.probes.destroy(&device.functions);
        device.descriptors.destroy(&device.functions);
        device.swapchains.destroy(&device.functions);
        device.memory.destroy(&device.functions);
        device.functions.destroy_device(None);
        Ok(())
    },
}

impl Device {
    /// Replays a `vkCreateDevice` that made `captured`.
    pub fn create(host: &'static Host, step: &mut Step, captured: &records::Device) -> Result<Device> {
        let instance = &host.loader.instance;
        let also = if host.survey.is_some() { super::probing::FEATURES } else { &[] };
        let mut fitted = host.offer.fit_device(step.call.decode(&mut Decoded::default())?, also);
        if !fitted.dropped.is_empty() {
            let (shown, rest) = fitted.dropped.split_at(fitted.dropped.len().min(NAMED_IN_A_NOTE));
            let more = if rest.is_empty() { String::new() } else { format!(" and {} more", rest.len()) };
            let names = shown.join(", ");
            host.outlet
                .note(format!("left out, as the device lacks them and the trace does not use them: {names}{more}"));
        }
        let here = host.describe_plainly();
        let families =
            Families::new(step.args.args().field("pCreateInfo").field("pQueueCreateInfos"), captured, &here)?;
        step.args.link(|_| Some(host.physical.as_raw())).map_err(|_| bad_trace("a handle does not exist"))?;

        // SAFETY: `info` is linked, and what it is pointed to here outlives the call.
        let (functions, table, mut described) = unsafe {
            let info: &mut vk::DeviceCreateInfo = step.native(1)?;
            let queues = families.create_infos();
            (info.queue_create_info_count, info.p_queue_create_infos) = (queues.len() as u32, queues.as_ptr());
            fitted.apply(info);
            let device = instance.create_device(host.physical, info, None)?.handle();
            let table = Table::load(|command, name| {
                let wanted = command.is_device_level() && host.offer.provides(command.owners);
                wanted.then(|| instance.get_device_proc_addr(device, name.as_ptr()))?
            });
            (ash::Device::load_with(|name| table.named(name), device), table, host.describe(info, captured.handle))
        };
        let queries = Queries::new(captured, &described, &families, &host.offer);
        described.queue_families = queries.families_as_captured(captured, &described, &families);
        host.outlet.send(Message::Device(Box::new(described)));

        // SAFETY: the physical device is this instance's.
        let properties = unsafe { instance.get_physical_device_memory_properties(host.physical) };
        // SAFETY: likewise.
        let is_cpu = unsafe { instance.get_physical_device_properties(host.physical) }.device_type
            == vk::PhysicalDeviceType::CPU;
        let mut device = Device {
            host,
            copies: Copies::new(functions.clone(), properties, None),
            memory: Memory::new(
                Allocator { properties, addresses: fitted.enables("bufferDeviceAddress"), is_cpu },
                &captured.memory_types,
            ),
            functions,
            table,
            families,
            queries,
            handles: Default::default(),
            addresses: Default::default(),
            uncertain: Default::default(),
            descriptors: Default::default(),
            objects: Default::default(),
            progress: Default::default(),
            queues: Default::default(),
            probes: Default::default(),
            probing: host.survey.as_ref().map(|survey| super::probing::Probing::new(survey, properties)),
            swapchains: Default::default(),
            tracing: Default::default(),
        };
        device.handles.insert(handle::Device, captured.handle, device.functions.handle().as_raw());
        Ok(device)
    }
}
