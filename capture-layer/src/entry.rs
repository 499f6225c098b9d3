//! What the loader sees: the one exported function, and an entry point for each command.

use std::ffi::{CStr, c_char, c_void};

use ash::vk::{self, Handle};
use driver_calls::{Word, for_each_command};
use trace_format::api::{Command, cmd};

use crate::targets::{self, Level};
use crate::{call, lifecycle};

macro_rules! entry_points {
    ($($name:ident $signature:literal ($($param:ident: $ty:ty),*) -> $result:ty;)*) => {
        $(
            #[allow(non_snake_case, clippy::unused_unit)]
            unsafe extern "system" fn $name($($param: $ty),*) -> $result {
                // SAFETY: these are the program's arguments of this command. With an array for each path, the quick one
                // keeps them in registers.
                Word::unpack(unsafe {
                    if const { call::is_direct(cmd::$name) } && call::direct::<{ cmd::$name }>(&[$($param.pack()),*]) {
                        0
                    } else {
                        call::intercept(cmd::$name, &[$($param.pack()),*])
                    }
                })
            }
        )*
        const ENTRY_POINTS: &[*const c_void] = &[$($name as *const c_void),*];
    };
}

mod generated {
    use super::*;
    for_each_command!(entry_points);

    pub fn entry_point(id: u16) -> *const c_void {
        ENTRY_POINTS[usize::from(id)]
    }
}

/// `VkNegotiateLayerInterface`, from the loader's `vk_layer.h`.
#[repr(C)]
pub struct Negotiation {
    s_type: u32,
    next: *const c_void,
    version: u32,
    get_instance_proc_addr: vk::PFN_vkGetInstanceProcAddr,
    get_device_proc_addr: vk::PFN_vkGetDeviceProcAddr,
    get_physical_device_proc_addr: vk::PFN_vkGetInstanceProcAddr,
}

/// Hands the loader the layer's functions.
///
/// # Safety
/// The loader passes a valid structure.
#[unsafe(no_mangle)]
pub unsafe extern "system" fn vkNegotiateLoaderLayerInterfaceVersion(negotiation: *mut Negotiation) -> vk::Result {
    // SAFETY: the caller's promise. The functions are only written, since the loader leaves them null.
    unsafe {
        if (*negotiation).version < 2 {
            return vk::Result::ERROR_INITIALIZATION_FAILED;
        }
        (*negotiation).version = 2;
        (*negotiation).get_instance_proc_addr = get_instance_proc_addr;
        (*negotiation).get_device_proc_addr = get_device_proc_addr;
        (*negotiation).get_physical_device_proc_addr = get_physical_device_proc_addr;
    }
    vk::Result::SUCCESS
}

/// The layer's function for `name`, if `next` has one. A command that the tables do not know goes straight on.
unsafe fn wrap(name: *const c_char, next: impl FnOnce() -> vk::PFN_vkVoidFunction) -> vk::PFN_vkVoidFunction {
    // SAFETY: the name is a terminated string.
    let command = unsafe { CStr::from_ptr(name) }.to_str().ok().and_then(Command::named);
    let own = match command {
        Some(command) => match command.id {
            cmd::GetInstanceProcAddr => get_instance_proc_addr as *const c_void,
            cmd::GetDeviceProcAddr => get_device_proc_addr as *const c_void,
            cmd::CreateInstance => lifecycle::create_instance as *const c_void,
            cmd::CreateDevice => lifecycle::create_device as *const c_void,
            // These have no instance to go by.
            cmd::EnumerateInstanceVersion
            | cmd::EnumerateInstanceExtensionProperties
            | cmd::EnumerateInstanceLayerProperties => {
                return next();
            }
            id => next().map(|_| generated::entry_point(id))?,
        },
        None => return next(),
    };
    // SAFETY: Vulkan hands out all functions under this one type.
    unsafe { std::mem::transmute::<*const c_void, vk::PFN_vkVoidFunction>(own) }
}

unsafe fn instance_of(instance: vk::Instance) -> Option<&'static targets::Instance> {
    // SAFETY: the loader passes null or a live instance.
    match &unsafe { targets::find(instance.as_raw()) }?.level {
        Level::Instance(state) => Some(state),
        Level::Device(_) => None,
    }
}

unsafe extern "system" fn get_instance_proc_addr(
    instance: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the loader's own arguments go to the next layer.
    unsafe { wrap(name, || (instance_of(instance)?.get_proc_addr)(instance, name)) }
}

unsafe extern "system" fn get_physical_device_proc_addr(
    instance: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the loader's own arguments go to the next layer.
    unsafe {
        let next = instance_of(instance)?.get_physical_proc_addr?(instance, name)?;
        wrap(name, || Some(next))
    }
}

unsafe extern "system" fn get_device_proc_addr(device: vk::Device, name: *const c_char) -> vk::PFN_vkVoidFunction {
    // SAFETY: the loader's own arguments go to the next layer.
    unsafe {
        let Level::Device(state) = &targets::find(device.as_raw())?.level else { return None };
        let next = (state.get_proc_addr)(device, name);
        if next.is_none() && CStr::from_ptr(name) != c"vkGetDeviceProcAddr" {
            return None;
        }
        wrap(name, || next)
    }
}
