//! Maps queue families by capability, and queues onto as many as the replay device has.

use std::collections::BTreeMap;

use ash::vk::{self, Handle, QueueFlags as Flags};
use rustc_hash::FxHashMap;
use trace_format::api::handle;
use trace_format::call::{Kind, Place};
use trace_format::{View, records};

use super::{Device, Step, hooks};
use crate::stop::{Result, bad_trace, unsupported};

hooks! {
    GetDeviceQueue => |device, step| get_queue(device, step, |args| args),
    GetDeviceQueue2 => |device, step| get_queue(device, step, |args| args.field("pQueueInfo")),
    CmdPipelineBarrier | CmdPipelineBarrier2 | CmdWaitEvents | CmdWaitEvents2 | CmdSetEvent2 => |device, step| barriers(device, step),
}

/// No device has more queues in a family, and each needs a priority.
static PRIORITIES: [f32; 64] = [1.0; 64];

pub struct Families {
    /// By captured family: the replay's, and the first of its queues that stands for the captured ones.
    map: FxHashMap<u32, (u32, u32)>,
    /// By replay family: how many queues are asked of it, and how many it gives.
    counts: BTreeMap<u32, (u32, u32)>,
    /// The replay family of each of the replay's queues.
    of_queue: FxHashMap<vk::Queue, u32>,
}

/// Graphics and compute queues can transfer whether they say so or not.
fn abilities(raw: u32) -> Flags {
    let flags = Flags::from_raw(raw) & !Flags::PROTECTED;
    if flags.intersects(Flags::GRAPHICS | Flags::COMPUTE) { flags | Flags::TRANSFER } else { flags }
}

/// The replay family for the captured one at `index`.
fn choose(index: u32, captured: &records::QueueFamily, here: &[records::QueueFamily]) -> Option<u32> {
    let wanted = abilities(captured.flags);
    // The check before the replay refuses a trace that really binds sparsely, or codes video, where the device cannot.
    let needed = wanted & (Flags::GRAPHICS | Flags::COMPUTE | Flags::TRANSFER);
    let cost = |(at, family): &(u32, &records::QueueFamily)| {
        let (has, count) = (abilities(family.flags), |flags: Flags| flags.as_raw().count_ones());
        (
            count(wanted & !has),
            captured.timestamp_bits > 0 && family.timestamp_bits == 0,
            count(has & !wanted),
            *at != index,
        )
    };
    (0..)
        .zip(here)
        .filter(|(_, family)| family.count > 0 && abilities(family.flags).contains(needed))
        .min_by_key(cost)
        .map(|it| it.0)
}

impl Families {
    /// For the `VkDeviceQueueCreateInfo`s of a device that was `captured`, and is replayed `here`.
    pub fn new(requests: View, captured: &records::Device, here: &records::Device) -> Result<Families> {
        let mut families =
            Families { map: FxHashMap::default(), counts: BTreeMap::new(), of_queue: FxHashMap::default() };
        for request in requests.items() {
            let index = request.field("queueFamilyIndex").u32();
            let family = captured
                .queue_families
                .get(index as usize)
                .ok_or_else(|| bad_trace("it asks for a queue family that did not exist"))?;
            let lacking =
                || unsupported(format!("the device has no queue family with {:?}", Flags::from_raw(family.flags)));
            let chosen = choose(index, family, &here.queue_families).ok_or_else(lacking)?;
            let (asked, given) = families.counts.entry(chosen).or_default();
            families.map.insert(index, (chosen, *asked));
            *asked = asked.saturating_add(request.field("queueCount").u32().clamp(1, PRIORITIES.len() as u32));
            *given = (*asked).min(here.queue_families[chosen as usize].count).min(PRIORITIES.len() as u32);
        }
        Ok(families)
    }

    pub fn create_infos(&self) -> Vec<vk::DeviceQueueCreateInfo<'static>> {
        let info = |(family, (_, given)): (&u32, &(u32, u32))| {
            vk::DeviceQueueCreateInfo::default()
                .queue_family_index(*family)
                .queue_priorities(&PRIORITIES[..*given as usize])
        };
        self.counts.iter().map(info).collect()
    }

    /// The replay's family for a captured one that the device has queues of.
    pub fn find(&self, captured: u32) -> Option<u32> {
        self.map.get(&captured).map(|it| it.0)
    }

    /// As [`Self::find`], but for the special indices, which stay.
    pub fn get(&self, captured: u32) -> u32 {
        if captured >= vk::QUEUE_FAMILY_FOREIGN_EXT {
            captured
        } else {
            self.find(captured).or(self.counts.keys().next().copied()).unwrap_or(0)
        }
    }

    pub fn of_queue(&self, queue: vk::Queue) -> u32 {
        self.of_queue.get(&queue).copied().unwrap_or(0)
    }

    /// Whether some of the replay's queues stand for several captured ones.
    pub fn is_folded(&self) -> bool {
        self.counts.values().any(|(asked, given)| asked > given)
    }

    /// Rewrites the sharing of a linked create info for the replay's families.
    pub unsafe fn share(&self, mode: &mut vk::SharingMode, count: &mut u32, indices: *const u32) {
        if *mode == vk::SharingMode::CONCURRENT {
            let mut mapped: Vec<u32> =
                trace_format::native::slice(indices, *count).iter().map(|index| self.get(*index)).collect();
            mapped.sort_unstable();
            mapped.dedup();
            if mapped.len() < 2 {
                (*mode, *count) = (vk::SharingMode::EXCLUSIVE, 0);
            } else {
                indices.cast_mut().copy_from_nonoverlapping(mapped.as_ptr(), mapped.len());
                *count = mapped.len() as u32;
            }
        }
    }

    /// The replay's families, where a resource that several of them use must name them.
    pub fn all(&self) -> Vec<u32> {
        self.counts.keys().copied().collect()
    }
}

unsafe fn get_queue(device: &mut Device, step: &mut Step, holder: fn(View) -> View) -> Result {
    let (args, families) = (step.args.args(), &mut device.families);
    let (captured, index) = (holder(args).field("queueFamilyIndex").u32(), holder(args).field("queueIndex").u32());
    let (family, first) = *families
        .map
        .get(&captured)
        .ok_or_else(|| bad_trace("it asks for a queue that the device was not made with"))?;
    let queue = device.functions.get_device_queue(family, first.wrapping_add(index) % families.counts[&family].1);
    families.of_queue.insert(queue, family);
    device.handles.insert(handle::Queue, args.field("pQueue").u64(), queue.as_raw());
    Ok(())
}

/// Finds the barriers that pass a resource between families, and says how each must change.
fn transfers(view: View, families: &Families, own: Option<u32>, changes: &mut Vec<(Place, u64)>) {
    let [from, to] = ["srcQueueFamilyIndex", "dstQueueFamilyIndex"].map(|name| view.field(name));
    match view.kind() {
        Kind::List(_) => view.items().for_each(|item| transfers(item, families, own, changes)),
        Kind::Struct(_) | Kind::Params if from.is_null() => {
            view.fields().for_each(|(_, it)| transfers(it, families, own, changes))
        }
        Kind::Struct(_) => {
            let mapped = [from, to].map(|index| families.get(index.u32()));
            if mapped[0] != mapped[1] {
                return changes.extend([(from.place(), mapped[0].into()), (to.place(), mapped[1].into())]);
            }
            changes.extend([from, to].map(|index| (index.place(), vk::QUEUE_FAMILY_IGNORED.into())));
            // A release and its acquisition share one change of layout, which within one family the release makes.
            if from.u32() != to.u32() && own == Some(to.u32()) {
                changes.push((view.field("oldLayout").place(), view.field("newLayout").u64()));
            }
        }
        _ => {}
    }
}

unsafe fn barriers(device: &mut Device, step: &mut Step) -> Result {
    if device.families.map.iter().any(|(captured, (family, _))| captured != family) {
        let (own, mut changes) = (device.objects.captured_family(step.word(0)), Vec::new());
        transfers(step.args.args(), &device.families, own, &mut changes);
        changes.into_iter().for_each(|(place, value)| step.args.set(place, value));
    }
    device.probes.waits_for_events |= step.call.command.name.starts_with("vkCmdWaitEvents");
    device.pass(step)
}
