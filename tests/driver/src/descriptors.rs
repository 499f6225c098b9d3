//! Descriptor pools on the card, which hold exactly as many sets as they were made for.

use ash::vk;

use crate::modes::{Mode, is_on};
use crate::objects::Table;
use crate::real::Hook;

/// The sets that each pool has left. The test programs neither free sets nor reset pools.
static ROOM: Table<vk::DescriptorPool, u32> = Table::new();

pub const HOOKS: &[Hook] =
    hooks![PFN_vkCreateDescriptorPool => create_pool, PFN_vkAllocateDescriptorSets => allocate_sets];

unsafe extern "system" fn create_pool(
    device: vk::Device,
    info: *const vk::DescriptorPoolCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    pool: *mut vk::DescriptorPool,
) -> vk::Result {
    let result = real!(PFN_vkCreateDescriptorPool)(device, info, allocator, pool);
    ROOM.insert(*pool, (*info).max_sets);
    result
}

unsafe extern "system" fn allocate_sets(
    device: vk::Device,
    info: *const vk::DescriptorSetAllocateInfo,
    sets: *mut vk::DescriptorSet,
) -> vk::Result {
    let count = (*info).descriptor_set_count;
    let fits = ROOM.with((*info).descriptor_pool, |room| room.checked_sub(count).map(|left| *room = left).is_some());
    if is_on(Mode::Card) && !fits {
        sets.write_bytes(0, count as usize);
        return vk::Result::ERROR_OUT_OF_POOL_MEMORY;
    }
    real!(PFN_vkAllocateDescriptorSets)(device, info, sets)
}
