//! Creates and destroys instances and devices, where the layer takes its place in the loader's chain.

#![allow(unsafe_op_in_unsafe_fn, reason = "each function only follows the arguments that the loader passes")]

use std::ffi::{CStr, c_void};
use std::sync::Mutex;

use ash::vk::{self, Handle};
use driver_calls::snapshot::{Copies, SetLoaderData};
use driver_calls::{Table, describe, invoke};
use trace_format::api::{Command, cmd};
use trace_format::container::Note;
use trace_format::native::slice;

use crate::call::{Call, result_of};
use crate::device::{Device, State};
use crate::memory::Tracker;
use crate::session::Session;
use crate::targets::{self, Instance, Level, Target};
use crate::{context, hidden, thread};

/// `VkLayerInstanceCreateInfo` and `VkLayerDeviceCreateInfo`, from the loader's `vk_layer.h`.
#[repr(C)]
struct LoaderInfo {
    s_type: vk::StructureType,
    next: *mut LoaderInfo,
    function: u32,
    /// The first word of a union, by `function`.
    value: *mut c_void,
}

const LINK: u32 = 0;
const LOADER_DATA_CALLBACK: u32 = 1;

/// `VkLayerInstanceLink` and `VkLayerDeviceLink`, which differ in their last function.
#[repr(C)]
#[derive(Clone, Copy)]
struct Link<F> {
    next: *mut c_void,
    get_instance_proc_addr: vk::PFN_vkGetInstanceProcAddr,
    other: F,
}

unsafe fn loader_info<'a>(
    chain: *const c_void,
    s_type: vk::StructureType,
    function: u32,
) -> Option<&'a mut LoaderInfo> {
    let mut links = std::iter::successors(Some(chain as *mut LoaderInfo), |link| Some((**link).next))
        .take_while(|link| !link.is_null());
    links.find(|link| (**link).s_type == s_type && (**link).function == function)?.as_mut()
}

/// Takes the layer's own link, and leaves the next one for the layer below.
unsafe fn take_link<F: Copy>(chain: *const c_void, s_type: vk::StructureType) -> Option<Link<F>> {
    let info = loader_info(chain, s_type, LINK)?;
    let link = *info.value.cast::<Link<F>>().as_ref()?;
    info.value = link.next;
    Some(link)
}

/// Makes a call that has no hooks, and records it if there is a recording.
unsafe fn forward(session: Option<&'static Session>, id: u16, next: *const c_void, args: &[u64]) -> u64 {
    match session.and_then(thread::enter) {
        Some(mut thread) => Call { command: Command::of(id), args, next, device: None, thread: &mut thread }.forward(),
        None => invoke(id, next, args),
    }
}

unsafe fn names<'a>(list: *const *const std::ffi::c_char, count: u32) -> impl Iterator<Item = &'a CStr> {
    slice(list, count).iter().map(|name| CStr::from_ptr(*name))
}

pub unsafe extern "system" fn create_instance(
    info: &vk::InstanceCreateInfo,
    allocator: u64,
    out: *mut vk::Instance,
) -> vk::Result {
    let link =
        take_link::<Option<vk::PFN_vkGetInstanceProcAddr>>(info.p_next, vk::StructureType::LOADER_INSTANCE_CREATE_INFO);
    let Some(Link { get_instance_proc_addr: get_proc_addr, other: get_physical_proc_addr, .. }) = link else {
        return vk::Result::ERROR_INITIALIZATION_FAILED;
    };
    let Some(next) = get_proc_addr(vk::Instance::null(), c"vkCreateInstance".as_ptr()) else {
        return vk::Result::ERROR_INITIALIZATION_FAILED;
    };
    let session = Session::begin();
    let result = result_of(forward(
        session,
        cmd::CreateInstance,
        next as _,
        &[std::ptr::from_ref(info) as u64, allocator, out as u64],
    ));
    if result != vk::Result::SUCCESS {
        return result;
    }
    let instance = *out;
    let table = Table::load(|command, name| match command.is_device_level() {
        true => None,
        false => get_proc_addr(instance, name.as_ptr()).or_else(|| get_physical_proc_addr?(instance, name.as_ptr())),
    });
    let extended =
        info.p_application_info.as_ref().is_some_and(|application| application.api_version >= vk::API_VERSION_1_1)
            || names(info.pp_enabled_extension_names, info.enabled_extension_count)
                .any(|name| name == c"VK_KHR_get_physical_device_properties2");
    let functions = ash::Instance::load_with(|name| table.named(name), instance);
    let level = Level::Instance(Box::new(Instance { functions, extended, get_proc_addr, get_physical_proc_addr }));
    targets::insert(instance.as_raw(), Target { table, session, level });
    result
}

pub unsafe extern "system" fn create_device(
    physical: vk::PhysicalDevice,
    info: &vk::DeviceCreateInfo,
    allocator: u64,
    out: *mut vk::Device,
) -> vk::Result {
    const CHAINED: vk::StructureType = vk::StructureType::LOADER_DEVICE_CREATE_INFO;
    let (Some(parent @ Target { level: Level::Instance(instance), .. }), Some(link)) =
        (targets::find(physical.as_raw()), take_link::<vk::PFN_vkGetDeviceProcAddr>(info.p_next, CHAINED))
    else {
        return vk::Result::ERROR_INITIALIZATION_FAILED;
    };
    let instance_function = |name: &CStr| (link.get_instance_proc_addr)(instance.functions.handle(), name.as_ptr());
    let Some(next) = instance_function(c"vkCreateDevice") else { return vk::Result::ERROR_INITIALIZATION_FAILED };
    let session = parent.recording();
    let args = [physical.as_raw(), std::ptr::from_ref(info) as u64, allocator, out as u64];
    let result = result_of(forward(session, cmd::CreateDevice, next as _, &args));
    if result != vk::Result::SUCCESS {
        return result;
    }
    let (device, get_proc_addr) = (*out, link.other);
    let table = Table::load(|command, name| match command.is_device_level() {
        // The loader asks the instance for the device commands of an instance extension.
        true if command.owners == "VK_EXT_debug_utils" => {
            get_proc_addr(device, name.as_ptr()).or_else(|| instance_function(name))
        }
        true => get_proc_addr(device, name.as_ptr()),
        false => None,
    });
    if let Some(mut thread) = session.and_then(thread::enter) {
        let described =
            describe(&instance.functions, &parent.table, instance.extended, physical, info, device.as_raw());
        for name in described.extensions.iter().filter(|name| hidden::is_hidden(name)) {
            thread.lane.note(&Note::Warning(format!("the program enabled {name}, whose use cannot be replayed")));
        }
        if instance.extended {
            let names = crate::unreported::features(&instance.functions, physical, info);
            names.into_iter().for_each(|name| thread.lane.note(&Note::Unreported(name.into())));
        }
        thread.lane.device(&described);
    }
    let functions = ash::Device::load_with(|name| table.named(name), device);
    let memory = instance.functions.get_physical_device_memory_properties(physical);
    let set_loader_data = loader_info(info.p_next, CHAINED, LOADER_DATA_CALLBACK)
        .map(|info| std::mem::transmute::<*mut c_void, SetLoaderData>(info.value));
    let tracker = Tracker::new(&memory, session.and_then(|session| session.watcher.clone()));
    let state = Mutex::new(State::new(Copies::new(functions.clone(), memory, set_loader_data), tracker));
    let level = Level::Device(Box::new(Device { functions, get_proc_addr, session, state }));
    targets::insert(device.as_raw(), Target { table, session, level });
    result
}

/// `vkDestroyInstance` and `vkDestroyDevice`.
pub unsafe fn destroy(id: u16, args: &[u64]) -> u64 {
    let Some(target) = targets::remove(args[0]) else { return 0 };
    let session = target.recording();
    if let (Level::Device(device), Some(mut thread)) = (&target.level, session.and_then(thread::enter)) {
        device.with(|state| {
            state.copies.hand_over(|id, ordinal, snapshot| thread.lane.readback(id, ordinal, &snapshot));
            state.copies.destroy();
            state.memory.clear();
        });
        context::templates_changed();
    }
    let result = forward(session, id, target.table.get(id), args);
    if session.is_none() {
        // In a forked child the state is the parent's, and its page watches with it.
        std::mem::forget(target);
    }
    result
}
