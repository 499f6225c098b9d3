//! Queues. The card gives each family a handle of its own, and all lead to the real driver's only queue.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::Mutex;

use ash::vk::{self, Handle};

use crate::modes::{Mode, is_on};
use crate::objects::COMMAND_BUFFERS;
use crate::real::{Hook, array};
use crate::{mishaps, offered};

#[repr(C)]
struct Queue {
    /// The loader checks this word and then overwrites it.
    loader_data: usize,
    real: vk::Queue,
    family: u32,
}

const LOADER_MAGIC: usize = 0x01cd_c0de;

static QUEUES: Mutex<BTreeMap<(vk::Device, u32), Box<Queue>>> = Mutex::new(BTreeMap::new());

thread_local! {
    /// The submission that `queue-overtaken` holds back.
    static OVERTAKEN: Cell<Option<Box<dyn FnOnce() -> vk::Result>>> = const { Cell::new(None) };
}

pub const HOOKS: &[Hook] = hooks![
    PFN_vkGetDeviceQueue => get_queue,
    PFN_vkGetDeviceQueue2 => get_queue2,
    PFN_vkQueueSubmit => submit,
    PFN_vkQueueSubmit2 => submit2,
    PFN_vkQueueBindSparse => bind_sparse,
    PFN_vkQueuePresentKHR => present,
];

/// The real queue behind a handle, which must be of the family that the command buffers were made for.
pub unsafe fn real_queue(queue: vk::Queue, commands: impl IntoIterator<Item = vk::CommandBuffer>) -> vk::Queue {
    if !is_on(Mode::Card) {
        return queue;
    }
    let queue = &*(queue.as_raw() as *const Queue);
    commands.into_iter().for_each(|it| assert_eq!(COMMAND_BUFFERS.get(it).family, queue.family, "wrong queue family"));
    queue.real
}

pub fn forget(device: vk::Device) {
    QUEUES.lock().unwrap().retain(|(owner, _), _| *owner != device);
}

unsafe extern "system" fn get_queue(device: vk::Device, family: u32, _index: u32, queue: *mut vk::Queue) {
    real!(PFN_vkGetDeviceQueue)(device, 0, 0, queue);
    if is_on(Mode::Card) {
        let mut queues = QUEUES.lock().unwrap();
        let new = || Box::new(Queue { loader_data: LOADER_MAGIC, real: *queue, family });
        *queue = vk::Queue::from_raw(&raw mut **queues.entry((device, family)).or_insert_with(new) as u64);
    }
}

unsafe extern "system" fn get_queue2(device: vk::Device, info: *const vk::DeviceQueueInfo2, queue: *mut vk::Queue) {
    get_queue(device, (*info).queue_family_index, (*info).queue_index, queue);
}

unsafe extern "system" fn submit(
    queue: vk::Queue,
    count: u32,
    submits: *const vk::SubmitInfo,
    fence: vk::Fence,
) -> vk::Result {
    if mishaps::loses_device() {
        return vk::Result::ERROR_DEVICE_LOST;
    }
    let all = array(submits, count);
    all.iter().for_each(|submit| offered::note_pass(submit));
    let commands = all.iter().flat_map(|it| array(it.p_command_buffers, it.command_buffer_count));
    let result = real!(PFN_vkQueueSubmit)(real_queue(queue, commands.copied()), count, submits, fence);
    OVERTAKEN.take().map_or(result, |submit| submit())
}

unsafe extern "system" fn submit2(
    queue: vk::Queue,
    count: u32,
    submits: *const vk::SubmitInfo2,
    fence: vk::Fence,
) -> vk::Result {
    let commands =
        array(submits, count).iter().flat_map(|it| array(it.p_command_buffer_infos, it.command_buffer_info_count));
    let queue = real_queue(queue, commands.map(|it| it.command_buffer));
    if !is_on(Mode::QueueOvertaken) {
        return real!(PFN_vkQueueSubmit2)(queue, count, submits, fence);
    }
    let [submit] = array(submits.cast::<vk::SubmitInfo2<'static>>(), count) else {
        panic!("only one batch can be held")
    };
    let waits = array(submit.p_wait_semaphore_infos, submit.wait_semaphore_info_count).to_vec();
    let commands = array(submit.p_command_buffer_infos, submit.command_buffer_info_count).to_vec();
    let signals = array(submit.p_signal_semaphore_infos, submit.signal_semaphore_info_count).to_vec();
    OVERTAKEN.set(Some(Box::new(move || {
        let submit = vk::SubmitInfo2::default().wait_semaphore_infos(&waits).command_buffer_infos(&commands);
        real!(PFN_vkQueueSubmit2)(queue, 1, &submit.signal_semaphore_infos(&signals), fence)
    })));
    vk::Result::SUCCESS
}

unsafe extern "system" fn bind_sparse(
    queue: vk::Queue,
    count: u32,
    binds: *const vk::BindSparseInfo,
    fence: vk::Fence,
) -> vk::Result {
    real!(PFN_vkQueueBindSparse)(real_queue(queue, []), count, binds, fence)
}

unsafe extern "system" fn present(queue: vk::Queue, info: *const vk::PresentInfoKHR) -> vk::Result {
    real!(PFN_vkQueuePresentKHR)(real_queue(queue, []), info)
}
