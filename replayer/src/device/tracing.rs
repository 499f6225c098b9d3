//! Ray tracing on another driver, whose structures and scratch space have other sizes, and whose shader groups have
//! other handles.

use std::collections::BTreeMap;

use ash::vk::{self, BufferUsageFlags as Usage, Handle};
use rustc_hash::FxHashMap;
use trace_format::View;
use trace_format::api::{Command, cmd};
use trace_format::records::{CANARY, Snapshot};

use super::addresses::GROUP_HANDLE;
use super::{Device, Step, hooks};
use crate::stop::{Result, bad_trace};

hooks! {
    GetAccelerationStructureBuildSizesKHR => |device, step| {
        let size = |step: &Step| step.args.args().field("pSizeInfo").field("accelerationStructureSize").u64();
        let captured = size(step);
        device.pass(step)?;
        device.tracing.sizes.learn(captured, size(step));
        Ok(())
    },
    CreateAccelerationStructureKHR => |device, step| create(device, step),
    DestroyAccelerationStructureKHR => |device, step| {
        device.pass(step)?;
        device.tracing.release(&device.functions, Owner::Structure(step.word(1)));
        Ok(())
    },
    CmdBuildAccelerationStructuresKHR => |device, step| build(device, step, "ppBuildRangeInfos", |range| range.field("primitiveCount")),
    CmdBuildAccelerationStructuresIndirectKHR => |device, step| build(device, step, "ppMaxPrimitiveCounts", |count| count),
    GetRayTracingShaderGroupHandlesKHR => |device, step| {
        let handles = |step: &Step| step.args.args().field("pData").bytes().as_chunks::<GROUP_HANDLE>().0.to_vec();
        let captured = handles(step);
        if captured.len() < step.word(3) as usize {
            return Err(bad_trace("it asks for more handles than it has room for"));
        }
        device.pass(step)?;
        let count = step.word(3) as usize;
        captured.into_iter().zip(handles(step)).take(count).for_each(|(captured, here)| device.addresses.group(captured, here));
        Ok(())
    },
}

/// For a size that the program was told, the most that this device has asked for in its place or a smaller one's.
/// A program rounds sizes up, so the one that it creates a structure with need not be one that it was told.
#[derive(Default)]
struct Sizes(BTreeMap<u64, u64>);

impl Sizes {
    fn needed(&self, captured: u64) -> u64 {
        self.0.range(..=captured).next_back().map_or(0, |(_, here)| *here)
    }

    fn learn(&mut self, captured: u64, here: u64) {
        if here > self.needed(captured) {
            let outdone: Vec<_> =
                self.0.range(captured..).take_while(|(_, it)| **it <= here).map(|(key, _)| *key).collect();
            outdone.iter().for_each(|key| _ = self.0.remove(key));
            self.0.insert(captured, here);
        }
    }
}

/// What a buffer of the replay's own lasts as long as, by the replay's handle.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Owner {
    Structure(u64),
    Commands(u64),
}

#[derive(Default)]
pub struct Tracing {
    sizes: Sizes,
    buffers: FxHashMap<Owner, Vec<(vk::Buffer, vk::DeviceMemory)>>,
    /// The replay's readbacks whose captured twins are still to come, once any may hold a compacted size.
    pub readbacks: Option<FxHashMap<(u64, u32), Snapshot>>,
}

impl Tracing {
    pub unsafe fn release(&mut self, functions: &ash::Device, owner: Owner) {
        for (buffer, memory) in self.buffers.remove(&owner).unwrap_or_default() {
            functions.destroy_buffer(buffer, None);
            functions.free_memory(memory, None);
        }
    }

    /// Learns compacted sizes from the two sides of a readback, whose words lie alike.
    pub fn compare(&mut self, key: (u64, u32), captured: &Snapshot) {
        let here = self.readbacks.as_mut().and_then(|kept| kept.remove(&key));
        let (Snapshot::Taken { bytes: captured, .. }, Some(Snapshot::Taken { bytes: here, .. })) = (captured, &here)
        else {
            return;
        };
        // Compacting never makes a structure larger, which keeps out most words that are no sizes.
        let largest = self.sizes.needed(u64::MAX);
        for pair in captured.as_chunks().0.iter().zip(here.as_chunks().0) {
            let (captured, here) = (u32::from_le_bytes(*pair.0), u32::from_le_bytes(*pair.1));
            if captured != CANARY && captured > 1 && u64::from(here) <= largest {
                self.sizes.learn(captured.into(), here.into());
            }
        }
    }
}

unsafe fn own_buffer(device: &mut Device, size: u64, usage: Usage) -> Result<(vk::Buffer, vk::DeviceMemory)> {
    let (functions, families) = (&device.functions, device.families.all());
    let info = vk::BufferCreateInfo::default().size(size).usage(usage | Usage::SHADER_DEVICE_ADDRESS);
    let shared = info.sharing_mode(vk::SharingMode::CONCURRENT).queue_family_indices(&families);
    let buffer = functions.create_buffer(if families.len() > 1 { &shared } else { &info }, None)?;
    let needs = functions.get_buffer_memory_requirements(buffer);
    let block = device.memory.allocator.allocate(
        functions,
        needs.size,
        needs.memory_type_bits,
        vk::MemoryPropertyFlags::DEVICE_LOCAL,
    )?;
    functions.bind_buffer_memory(buffer, block.memory, 0)?;
    Ok((buffer, block.memory))
}

unsafe fn create(device: &mut Device, step: &mut Step) -> Result {
    device.link(step)?;
    let info: &mut vk::AccelerationStructureCreateInfoKHR = step.native(1)?;
    info.create_flags &= !vk::AccelerationStructureCreateFlagsKHR::DEVICE_ADDRESS_CAPTURE_REPLAY;
    info.device_address = 0;
    let needed = device.tracing.sizes.needed(info.size);
    if needed <= info.size {
        return device.invoke(step);
    }
    let own = own_buffer(device, needed, Usage::ACCELERATION_STRUCTURE_STORAGE_KHR)?;
    (info.buffer, info.offset, info.size) = (own.0, 0, needed);
    device.invoke(step)?;
    device.tracing.buffers.insert(Owner::Structure(*step.native(3)?), vec![own]);
    Ok(())
}

/// Gives each build scratch space of this device's size and alignment. `counts` is the parameter that has, for each
/// build and geometry, something from which `count` takes the number of primitives.
unsafe fn build(device: &mut Device, step: &mut Step, counts: &str, count: fn(View) -> View) -> Result {
    if device.queries.same_build {
        return device.pass(step);
    }
    device.link(step)?;
    let first = step.word(2) as *mut vk::AccelerationStructureBuildGeometryInfoKHR;
    let args = step.args.args();
    let alignment = device.host.offer.number("minAccelerationStructureScratchOffsetAlignment").unwrap_or(1).max(1);
    let (mut offsets, mut size) = (Vec::new(), 0u64);
    for (index, info) in args.field("pInfos").items().enumerate() {
        let counts: Vec<u32> = args.field(counts).item(index).items().map(|it| count(it).u32()).collect();
        if counts.len() != info.field("geometryCount").u32() as usize {
            return Err(bad_trace("a build has another number of ranges than of geometries"));
        }
        let mut sizes = vk::AccelerationStructureBuildSizesInfoKHR::default();
        let on_device = vk::AccelerationStructureBuildTypeKHR::DEVICE.as_raw() as u64;
        let words = [
            device.functions.handle().as_raw(),
            on_device,
            first.add(index) as u64,
            counts.as_ptr() as u64,
            &raw mut sizes as u64,
        ];
        device.call(Command::of(cmd::GetAccelerationStructureBuildSizesKHR), &words)?;
        offsets.push(size);
        size = size.saturating_add(sizes.build_scratch_size.max(sizes.update_scratch_size).next_multiple_of(alignment));
    }
    let own = own_buffer(device, size.saturating_add(alignment), Usage::STORAGE_BUFFER)?;
    let start = device
        .functions
        .get_buffer_device_address(&vk::BufferDeviceAddressInfo::default().buffer(own.0))
        .next_multiple_of(alignment);
    for (index, offset) in offsets.into_iter().enumerate() {
        (*first.add(index)).scratch_data.device_address = start + offset;
    }
    device.tracing.buffers.entry(Owner::Commands(step.word(0))).or_default().push(own);
    device.invoke(step)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_needs_the_most_that_it_or_a_smaller_one_did() {
        let mut sizes = Sizes::default();
        [(200, 300), (100, 500), (400, 450), (800, 900)]
            .into_iter()
            .for_each(|(captured, here)| sizes.learn(captured, here));
        assert_eq!([99, 100, 256, 799, 1024].map(|size| sizes.needed(size)), [0, 500, 500, 500, 900]);
    }
}
