//! Runs host code in the middle of a command buffer, so that a copy is written by the same code as a get, and yet
//! at the moment at which it executes.
//!
//! The device writes a step's number to a buffer, sets one event and waits for another. A thread watches the first
//! event, runs the step and sets the second. The real drivers have one queue, so steps never overlap.

use std::collections::BTreeMap;
use std::ptr::null;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use ash::vk::{self, PipelineStageFlags as Stage};

use crate::objects::{self, BUFFERS, COMMAND_BUFFERS};

/// The scratch buffer's size in words. The last holds the step's number.
const WORDS: usize = 1 << 18;

type Step = Box<dyn Fn(&[u64]) + Send>;

#[derive(Default)]
struct Station {
    device: vk::Device,
    scratch: vk::Buffer,
    memory: vk::DeviceMemory,
    arrived: vk::Event,
    resume: vk::Event,
    steps: Mutex<Vec<Step>>,
    closing: AtomicBool,
}

type Watched = (Arc<Station>, JoinHandle<()>);

static STATIONS: Mutex<BTreeMap<vk::Device, Watched>> = Mutex::new(BTreeMap::new());

impl Station {
    unsafe fn open(device: vk::Device) -> Watched {
        let mut station = Self { device, ..Self::default() };
        let size = 8 * WORDS as u64;
        let buffer = vk::BufferCreateInfo::default().size(size).usage(vk::BufferUsageFlags::TRANSFER_DST);
        let memory = vk::MemoryAllocateInfo::default().allocation_size(2 * size);
        let results = [
            objects::create_buffer(device, &buffer, null(), &mut station.scratch),
            crate::card::allocate_memory(device, &memory, null(), &mut station.memory),
            objects::bind_buffer_memory(device, station.scratch, station.memory, 0),
            real!(PFN_vkCreateEvent)(device, &Default::default(), null(), &mut station.arrived),
            real!(PFN_vkCreateEvent)(device, &Default::default(), null(), &mut station.resume),
        ];
        assert_eq!(results, [vk::Result::SUCCESS; 5]);
        let station = Arc::new(station);
        (Arc::clone(&station), thread::spawn(move || station.watch()))
    }

    unsafe fn watch(&self) {
        let scratch = BUFFERS.get(self.scratch).bytes(self.device).as_ptr().cast::<u64>();
        while !self.closing.load(Ordering::Relaxed) {
            if real!(PFN_vkGetEventStatus)(self.device, self.arrived) != vk::Result::EVENT_SET {
                thread::sleep(Duration::from_micros(200));
                continue;
            }
            real!(PFN_vkResetEvent)(self.device, self.arrived).result().unwrap();
            let words = std::slice::from_raw_parts(scratch, WORDS);
            self.steps.lock().unwrap()[words[WORDS - 1] as usize](words);
            real!(PFN_vkSetEvent)(self.device, self.resume).result().unwrap();
        }
    }
}

/// Records `prepare`'s commands, which fill a scratch buffer, and then a pause in which `step` gets its words.
pub unsafe fn record(
    commands: vk::CommandBuffer,
    prepare: impl FnOnce(vk::Buffer),
    step: impl Fn(&[u64]) + Send + 'static,
) {
    let device = COMMAND_BUFFERS.get(commands).device;
    let station = Arc::clone(&STATIONS.lock().unwrap().entry(device).or_insert_with(|| Station::open(device)).0);
    let number = {
        let mut steps = station.steps.lock().unwrap();
        steps.push(Box::new(step));
        steps.len() as u64 - 1
    };
    let all = Stage::ALL_COMMANDS;
    let everything = vk::MemoryBarrier::default().src_access_mask(vk::AccessFlags::MEMORY_WRITE);
    real!(PFN_vkCmdPipelineBarrier)(commands, all, all, Default::default(), 1, &everything, 0, null(), 0, null());
    prepare(station.scratch);
    real!(PFN_vkCmdUpdateBuffer)(commands, station.scratch, 8 * (WORDS as u64 - 1), 8, (&raw const number).cast());
    real!(PFN_vkCmdSetEvent)(commands, station.arrived, all);
    real!(PFN_vkCmdWaitEvents)(commands, 1, &station.resume, Stage::HOST, all, 0, null(), 0, null(), 0, null());
    real!(PFN_vkCmdResetEvent)(commands, station.resume, all);
}

/// Ends a device's thread, if it has one, before the device goes.
pub unsafe fn close(device: vk::Device) {
    let Some((station, watcher)) = STATIONS.lock().unwrap().remove(&device) else { return };
    station.closing.store(true, Ordering::Relaxed);
    watcher.join().unwrap();
    real!(PFN_vkDestroyEvent)(device, station.arrived, null());
    real!(PFN_vkDestroyEvent)(device, station.resume, null());
    real!(PFN_vkDestroyBuffer)(device, station.scratch, null());
    real!(PFN_vkFreeMemory)(device, station.memory, null());
}
