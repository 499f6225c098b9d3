//! Shows the program only what the devices of some profiles offer too, so that its trace runs on each.

use std::env;
use std::ffi::c_void;
use std::io::Write;
use std::sync::LazyLock;

use ash::vk;
use capabilities::{ImageKind, Offer};
use trace_format::api::{Command, cmd};
use trace_format::native::chained;

use crate::call::{Call, failure, result_of};
use crate::settings::PORTABLE_TO;

/// What the profiles have in common, if there are any.
static COMMON: LazyLock<Option<Offer>> = LazyLock::new(|| {
    let list = crate::settings_file::get(PORTABLE_TO)?;
    Offer::common(env::split_paths(&list).filter(|path| !path.as_os_str().is_empty()).filter_map(|path| {
        let complain = |error: &_| {
            _ = writeln!(
                std::io::stderr(),
                "vkqtrace: ignoring the profile {} in {PORTABLE_TO}: {error}",
                path.display()
            );
        };
        Offer::load(&path).inspect_err(complain).ok()
    }))
});

/// Whether the program may see this device extension.
pub fn shows(extension: &str) -> bool {
    COMMON.as_ref().is_none_or(|common| common.shows_extension(extension))
}

/// Whether the answers of this command may have to be cut down.
pub fn wants(command: &Command) -> bool {
    command.name.starts_with("vkGetPhysicalDevice") && COMMON.is_some()
}

/// Makes the call, and records the answer that the program gets.
///
/// # Safety
/// `call` is the program's.
pub unsafe fn answer(call: &mut Call) -> u64 {
    call.record(|call| {
        // SAFETY: the program's own arguments, whose outputs the driver has filled by the time they are cut down.
        unsafe {
            let result = call.invoke(call.args);
            match COMMON.as_ref().filter(|_| result_of(result) == vk::Result::SUCCESS) {
                Some(common) => (failure(restrict(common, call.command.canonical(), call.args)), None),
                None => (result, None),
            }
        }
    })
}

/// Cuts down the outputs of a call that succeeded, and gives its result.
#[allow(unsafe_op_in_unsafe_fn, reason = "it only follows the program's arguments of each command")]
unsafe fn restrict(common: &Offer, id: u16, args: &[u64]) -> vk::Result {
    let last = args[args.len() - 1] as *mut c_void;
    let format = || vk::Format::from_raw(args[1] as i32);
    match id {
        cmd::GetPhysicalDeviceFeatures => common.restrict("VkPhysicalDeviceFeatures", last),
        cmd::GetPhysicalDeviceProperties => common.restrict("VkPhysicalDeviceProperties", last),
        cmd::GetPhysicalDeviceFeatures2 | cmd::GetPhysicalDeviceProperties2 => common.restrict_chain(last.cast()),
        cmd::GetPhysicalDeviceFormatProperties => common.restrict_format(format(), &mut *last.cast()),
        cmd::GetPhysicalDeviceFormatProperties2 => {
            let head = &mut *last.cast::<vk::FormatProperties2>();
            common.restrict_format(format(), &mut head.format_properties);
            if let Some(wide) = chained::<vk::FormatProperties3>(head.p_next).map(|it| std::ptr::from_ref(it).addr()) {
                common.restrict_format3(format(), &mut *head.p_next.with_addr(wide).cast());
            }
        }
        cmd::GetPhysicalDeviceImageFormatProperties => {
            let image = ImageKind {
                format: format(),
                ty: vk::ImageType::from_raw(args[2] as i32),
                tiling: vk::ImageTiling::from_raw(args[3] as i32),
                usage: vk::ImageUsageFlags::from_raw(args[4] as u32),
                flags: vk::ImageCreateFlags::from_raw(args[5] as u32),
            };
            return common.restrict_image(&image, &mut *last.cast());
        }
        cmd::GetPhysicalDeviceImageFormatProperties2 => {
            let vk::PhysicalDeviceImageFormatInfo2 { format, ty, tiling, usage, flags, .. } = *(args[1] as *const _);
            let answer = &mut (*last.cast::<vk::ImageFormatProperties2>()).image_format_properties;
            return common.restrict_image(&ImageKind { format, ty, tiling, usage, flags }, answer);
        }
        cmd::GetPhysicalDeviceQueueFamilyProperties | cmd::GetPhysicalDeviceQueueFamilyProperties2
            if !last.is_null() =>
        {
            for index in 0..*(args[1] as *const u32) as usize {
                common.restrict_family(match id {
                    cmd::GetPhysicalDeviceQueueFamilyProperties => {
                        &mut *last.cast::<vk::QueueFamilyProperties>().add(index)
                    }
                    _ => &mut (*last.cast::<vk::QueueFamilyProperties2>().add(index)).queue_family_properties,
                });
            }
        }
        _ => {}
    }
    vk::Result::SUCCESS
}
