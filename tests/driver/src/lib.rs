//! A Vulkan driver (ICD) that passes everything to a real CPU driver, except what its modes change.
//!
//! `VKQTEST_DRIVER` is the real driver's library, and `VKQTEST_MODES` a comma-separated list from [`modes`].
//! Handles are the real driver's own, so a command with no hook costs nothing.

#![expect(
    unsafe_op_in_unsafe_fn,
    reason = "every hook is a Vulkan command, whose pointers and handles are sound when its caller uses Vulkan validly"
)]

#[macro_use]
mod real;

mod card;
mod description;
mod descriptors;
mod mishaps;
mod modes;
mod objects;
mod offered;
mod offered_commands;
mod pause;
mod pools;
mod queues;
mod rays;
mod reading;
mod results;

use std::ffi::{CStr, c_char};

use ash::vk;

use real::Hook;

fn hooks() -> impl Iterator<Item = &'static Hook> {
    const OWN: &[Hook] = hooks![PFN_vkGetDeviceProcAddr => get_device_proc_addr];
    [
        OWN,
        card::HOOKS,
        description::HOOKS,
        mishaps::HOOKS,
        objects::HOOKS,
        pools::HOOKS,
        queues::HOOKS,
        descriptors::HOOKS,
        rays::HOOKS,
        reading::HOOKS,
    ]
    .into_iter()
    .flatten()
}

/// Chooses what to hand the loader for a command, given what the real driver has for it.
unsafe fn choose(name: *const c_char, real: vk::PFN_vkVoidFunction) -> vk::PFN_vkVoidFunction {
    let name = CStr::from_ptr(name).to_str().ok()?;
    let offered = offered_commands::HOOKS.iter().find(|hook| hook.is_for(name));
    if let Some(hook) = offered.filter(|_| modes::is_on(modes::Mode::MoreQueryTypes)) {
        return Some(hook.function);
    }
    let real = real?;
    real::remember(name, real);
    Some(hooks().find(|hook| hook.is_for(name)).map_or(real, |hook| hook.function))
}

unsafe extern "system" fn get_device_proc_addr(device: vk::Device, name: *const c_char) -> vk::PFN_vkVoidFunction {
    choose(name, real!(PFN_vkGetDeviceProcAddr)(device, name))
}

#[unsafe(no_mangle)]
unsafe extern "system" fn vk_icdNegotiateLoaderICDInterfaceVersion(version: *mut u32) -> vk::Result {
    // Later versions let the loader look for entry points that this library does not export.
    *version = (*version).min(5);
    real::export::<unsafe extern "system" fn(*mut u32) -> vk::Result>(c"vk_icdNegotiateLoaderICDInterfaceVersion")(
        version,
    )
}

#[unsafe(no_mangle)]
unsafe extern "system" fn vk_icdGetInstanceProcAddr(
    instance: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    choose(name, real::export::<vk::PFN_vkGetInstanceProcAddr>(c"vk_icdGetInstanceProcAddr")(instance, name))
}
