//! Finds the features that a program enabled although the device does not report them.
//!
//! Some drivers let that pass. A replay must not take it for a sign that the device has lost them since.

use ash::vk;
use trace_format::api::{STRUCTS, Struct, Ty};
use trace_format::call::MAX_CHAIN;

/// Their names.
///
/// # Safety
/// `info` has just created a device of `physical`, whose instance allows `vkGetPhysicalDeviceFeatures2`.
pub unsafe fn features(
    instance: &ash::Instance,
    physical: vk::PhysicalDevice,
    info: &vk::DeviceCreateInfo,
) -> Vec<&'static str> {
    let mut names = Vec::new();
    // SAFETY: the chain is valid, and each structure is asked for in a buffer of its own size.
    unsafe {
        let first = info.p_next.cast::<vk::BaseInStructure>().as_ref();
        for link in std::iter::successors(first, |link| link.p_next.as_ref()).take(MAX_CHAIN) {
            let layout = Struct::tagged(link.s_type.as_raw() as u32).map(|index| &STRUCTS[usize::from(index)]);
            let is_features = |it: &&Struct| {
                it.name.starts_with("VkPhysicalDevice") && it.fields[2..].iter().all(|it| it.ty == Ty::Bool)
            };
            let Some(layout) = layout.filter(is_features) else { continue };
            let mut answer = vec![0u64; usize::from(layout.size) / 8];
            answer[0] = link.s_type.as_raw() as u64;
            let mut all = vk::PhysicalDeviceFeatures2 { p_next: answer.as_mut_ptr().cast(), ..Default::default() };
            instance.get_physical_device_features2(physical, &mut all);
            let is_set = |base: *const u8, offset: u16| *base.add(offset.into()).cast::<vk::Bool32>() != 0;
            let (enabled, reported) = (std::ptr::from_ref(link).cast(), answer.as_ptr().cast());
            names.extend(
                layout.fields[2..]
                    .iter()
                    .filter(|it| is_set(enabled, it.offset) && !is_set(reported, it.offset))
                    .map(|it| it.name),
            );
        }
    }
    names
}
