//! Gives a descriptor pool more room where it runs out earlier than it did at capture.

use ash::vk::{self, Handle};
use rustc_hash::FxHashMap;
use trace_format::View;

use super::{Device, Step, hooks};
use crate::stop::Result;

hooks! {
    CreateDescriptorSetLayout => |device, step| {
        let bindings = step.args.args().field("pCreateInfo").field("pBindings");
        let sizes = bindings.items().map(|it| size(it.field("descriptorType"), it.field("descriptorCount"))).collect();
        device.pass(step)?;
        device.descriptors.layouts.insert(*step.native(3)?, sizes);
        Ok(())
    },
    CreateDescriptorPool => |device, step| {
        device.pass(step)?;
        let flags = step.native::<vk::DescriptorPoolCreateInfo>(1)?.flags;
        device.descriptors.pools.insert(*step.native(3)?, Pool { flags, extra: Vec::new() });
        Ok(())
    },
    ResetDescriptorPool | DestroyDescriptorPool => |device, step| {
        device.pass(step)?;
        let extra = device.descriptors.pools.get_mut(&Handle::from_raw(step.word(1))).map(|pool| std::mem::take(&mut pool.extra));
        extra.into_iter().flatten().for_each(|pool| device.functions.destroy_descriptor_pool(pool, None));
        Ok(())
    },
    AllocateDescriptorSets => |device, step| allocate(device, step),
    FreeDescriptorSets => |device, step| {
        device.link(step)?;
        // A set in an extra pool goes when that pool does.
        let sets = step.args.args().field("pDescriptorSets").items().filter(|set| device.descriptors.in_extra.contains(&set.u64()));
        sets.map(View::place).collect::<Vec<_>>().into_iter().for_each(|place| step.args.set(place, 0));
        device.invoke(step)
    },
}

struct Pool {
    flags: vk::DescriptorPoolCreateFlags,
    /// The pools that took what it had no room for. Only the last may have any left.
    extra: Vec<vk::DescriptorPool>,
}

/// By the replay's handles.
#[derive(Default)]
pub struct Pools {
    layouts: FxHashMap<vk::DescriptorSetLayout, Vec<vk::DescriptorPoolSize>>,
    pools: FxHashMap<vk::DescriptorPool, Pool>,
    in_extra: rustc_hash::FxHashSet<u64>,
}

impl Pools {
    pub unsafe fn destroy(&mut self, functions: &ash::Device) {
        self.pools
            .drain()
            .flat_map(|(_, pool)| pool.extra)
            .for_each(|pool| functions.destroy_descriptor_pool(pool, None));
    }
}

fn size(ty: View, count: View) -> vk::DescriptorPoolSize {
    vk::DescriptorPoolSize { ty: vk::DescriptorType::from_raw(ty.u32() as i32), descriptor_count: count.u32() }
}

/// A pool with room for the sets of `info` several times over.
unsafe fn extra_pool(
    device: &Device,
    info: &vk::DescriptorSetAllocateInfo,
    flags: vk::DescriptorPoolCreateFlags,
) -> Result<vk::DescriptorPool> {
    const TIMES: u32 = 16;
    let layouts = trace_format::native::slice(info.p_set_layouts, info.descriptor_set_count);
    let sizes = layouts
        .iter()
        .filter_map(|layout| device.descriptors.layouts.get(layout))
        .flatten()
        .filter(|it| it.descriptor_count > 0);
    let sizes: Vec<_> = sizes.map(|it| it.descriptor_count(it.descriptor_count.saturating_mul(TIMES))).collect();
    let blocks = sizes.iter().filter(|it| it.ty == vk::DescriptorType::INLINE_UNIFORM_BLOCK).count() as u32;
    let mut inline = vk::DescriptorPoolInlineUniformBlockCreateInfo::default()
        .max_inline_uniform_block_bindings(blocks.saturating_mul(TIMES));
    let pool = vk::DescriptorPoolCreateInfo::default()
        .flags(flags)
        .max_sets(info.descriptor_set_count.saturating_mul(TIMES))
        .pool_sizes(&sizes);
    Ok(device.functions.create_descriptor_pool(&if blocks > 0 { pool.push_next(&mut inline) } else { pool }, None)?)
}

unsafe fn allocate(device: &mut Device, step: &mut Step) -> Result {
    device.link(step)?;
    let info: &mut vk::DescriptorSetAllocateInfo = step.native(1)?;
    let own = info.descriptor_pool;
    let mut made = device.invoke(step);
    let overflows = made.is_err();
    if let Some((flags, last)) =
        device.descriptors.pools.get(&own).filter(|_| overflows).map(|it| (it.flags, it.extra.last().copied()))
    {
        if let Some(last) = last {
            info.descriptor_pool = last;
            made = device.invoke(step);
        }
        if made.is_err() {
            info.descriptor_pool = extra_pool(device, info, flags)?;
            device.descriptors.pools.entry(own).and_modify(|pool| pool.extra.push(info.descriptor_pool));
            made = device.invoke(step);
        }
    }
    if overflows || !device.descriptors.in_extra.is_empty() {
        for set in step.args.args().field("pDescriptorSets").items().map(View::u64) {
            _ = if overflows {
                device.descriptors.in_extra.insert(set)
            } else {
                device.descriptors.in_extra.remove(&set)
            };
        }
    }
    made
}
