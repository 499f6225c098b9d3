//! Just enough of a Vulkan framework for a test program to fit on one screen.
//!
//! The wrappers are safe to call in Rust's sense only as long as the program uses Vulkan validly, which the tests
//! check with the validation layer. Any Vulkan error is a panic.

mod canvas;
mod commands;
mod descriptors;
mod features;
mod memory;
mod pipelines;
mod queries;
mod report;

/// The compiled shaders.
pub mod shaders {
    include!(concat!(env!("OUT_DIR"), "/shaders.rs"));
}

use std::ffi::CStr;
use std::sync::Mutex;

use ash::vk;

pub use canvas::{ALL_LAYERS, Canvas, Rect, SIDE, Style};
pub use commands::{Cmd, Recorder};
pub use features::Feature;
pub use memory::{Buffer, Place};
pub use queries::{Pool, Read, Via};
pub use report::{ANY, Expected, Slots};

type Cleanup = Box<dyn FnOnce(&ash::Device) + Send>;

/// An instance, a device and its graphics queue. Dropping it destroys every object made through it.
pub struct Gpu {
    /// The loader.
    pub entry: ash::Entry,
    /// The instance: Vulkan 1.3 with `VK_EXT_debug_utils`.
    pub instance: ash::Instance,
    /// The first physical device.
    pub physical: vk::PhysicalDevice,
    /// The device.
    pub device: ash::Device,
    /// The first queue family that can draw.
    pub family: u32,
    queue: Mutex<vk::Queue>,
    cleanups: Mutex<Vec<Cleanup>>,
}

impl Gpu {
    /// Opens the first device with the features that all test drivers have, and those given.
    pub fn new(features: &[Feature]) -> Self {
        // SAFETY: each structure outlives the call that reads it, and each handle comes from the call before.
        unsafe {
            let entry = ash::Entry::load().expect("no Vulkan loader");
            let application =
                vk::ApplicationInfo::default().application_name(c"vkq-programs").api_version(vk::API_VERSION_1_3);
            let extensions = [ash::ext::debug_utils::NAME.as_ptr()];
            let info =
                vk::InstanceCreateInfo::default().application_info(&application).enabled_extension_names(&extensions);
            let instance = entry.create_instance(&info, None).expect("no Vulkan driver");
            let physical = instance.enumerate_physical_devices().unwrap()[0];
            let families = instance.get_physical_device_queue_family_properties(physical);
            let draws = |family: &vk::QueueFamilyProperties| family.queue_flags.contains(vk::QueueFlags::GRAPHICS);
            let family = families.iter().position(draws).expect("no graphics queue") as u32;
            let device = features::create_device(&instance, physical, family, features);
            let queue = Mutex::new(device.get_device_queue(family, 0));
            Self { entry, instance, physical, device, family, queue, cleanups: Mutex::default() }
        }
    }

    /// Has `destroy` called on `object` when the device is idle and about to go, later objects first.
    pub fn own<T: Copy + Send + 'static>(
        &self,
        object: ash::prelude::VkResult<T>,
        destroy: unsafe fn(&ash::Device, T, Option<&vk::AllocationCallbacks>),
    ) -> T {
        let object = object.unwrap();
        // SAFETY: this runs once, on an idle device.
        self.on_drop(move |device| unsafe { destroy(device, object, None) });
        object
    }

    /// Runs `cleanup` when the device is idle and about to go.
    pub fn on_drop(&self, cleanup: impl FnOnce(&ash::Device) + Send + 'static) {
        self.cleanups.lock().unwrap().push(Box::new(cleanup));
    }

    /// Gives an object a debug name.
    pub fn name(&self, object: impl vk::Handle, name: &CStr) {
        let info = vk::DebugUtilsObjectNameInfoEXT::default().object_handle(object).object_name(name);
        let debug = ash::ext::debug_utils::Device::new(&self.instance, &self.device);
        // SAFETY: the object belongs to this device.
        unsafe { debug.set_debug_utils_object_name(&info) }.unwrap();
    }

    /// Lends the queue to one thread at a time.
    pub fn with_queue<T>(&self, action: impl FnOnce(vk::Queue) -> T) -> T {
        action(*self.queue.lock().unwrap())
    }

    /// A fence, not signalled.
    pub fn fence(&self) -> vk::Fence {
        // SAFETY: the default description is valid.
        self.own(unsafe { self.device.create_fence(&Default::default(), None) }, ash::Device::destroy_fence)
    }

    /// An event, not set.
    pub fn event(&self) -> vk::Event {
        // SAFETY: the default description is valid.
        self.own(unsafe { self.device.create_event(&Default::default(), None) }, ash::Device::destroy_event)
    }

    /// A timeline semaphore at 0.
    pub fn timeline(&self) -> vk::Semaphore {
        let mut kind = vk::SemaphoreTypeCreateInfo::default().semaphore_type(vk::SemaphoreType::TIMELINE);
        let info = vk::SemaphoreCreateInfo::default().push_next(&mut kind);
        // SAFETY: timeline semaphores are always enabled.
        self.own(unsafe { self.device.create_semaphore(&info, None) }, ash::Device::destroy_semaphore)
    }

    /// Sets a timeline semaphore from the host.
    pub fn signal(&self, semaphore: vk::Semaphore, value: u64) {
        let info = vk::SemaphoreSignalInfo::default().semaphore(semaphore).value(value);
        // SAFETY: the semaphore belongs to this device.
        unsafe { self.device.signal_semaphore(&info) }.unwrap();
    }

    /// Waits on the host until a timeline semaphore reaches `value`.
    pub fn wait_for(&self, semaphore: vk::Semaphore, value: u64) {
        let (semaphores, values) = ([semaphore], [value]);
        let info = vk::SemaphoreWaitInfo::default().semaphores(&semaphores).values(&values);
        // SAFETY: the semaphore belongs to this device.
        unsafe { self.device.wait_semaphores(&info, u64::MAX) }.unwrap();
    }
}

impl Drop for Gpu {
    fn drop(&mut self) {
        // After a panic the queue may be waiting for a signal that will never come.
        if std::thread::panicking() {
            return;
        }
        // SAFETY: nothing else can use the device now, and its objects go before it does.
        unsafe {
            self.device.device_wait_idle().unwrap();
            for cleanup in self.cleanups.get_mut().unwrap().drain(..).rev() {
                cleanup(&self.device);
            }
            self.device.destroy_device(None);
            self.instance.destroy_instance(None);
        }
    }
}
