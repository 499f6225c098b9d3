//! Command buffers, pipelines and caches: the objects that need only a small change, or that others ask about.

use ash::vk::{self, Handle};
use rustc_hash::FxHashMap;
use trace_format::api::{cmd, handle};
use trace_format::native::slice;

use super::tracing::Owner;
use super::{Device, Step, hooks};
use crate::stop::Result;

hooks! {
    CreateCommandPool => |device, step| {
        let family = step.args.args().field("pCreateInfo").field("queueFamilyIndex").u32();
        device.objects.pools.insert(step.args.args().field("pCommandPool").u64(), (family, Vec::new()));
        step.set(device.families.get(family).into(), |args| args.field("pCreateInfo").field("queueFamilyIndex"));
        device.pass(step)
    },
    DestroyCommandPool => |device, step| {
        let (_, own) = device.objects.pools.remove(&step.word(1)).unwrap_or_default();
        own.into_iter().for_each(|commands| free(device, step.word(1), commands));
        device.pass(step)
    },
    AllocateCommandBuffers => |device, step| allocate(device, step),
    FreeCommandBuffers => |device, step| {
        let (pool, freed) = (step.word(1), step.args.args().field("pCommandBuffers").items().map(|it| it.u64()).collect::<Vec<_>>());
        device.link(step)?;
        freed.into_iter().for_each(|commands| free(device, pool, commands));
        device.invoke(step)
    },
    BeginCommandBuffer => |device, step| {
        if !device.host.offer.has("pipelineStatisticsQuery") {
            step.set(0, |args| args.field("pBeginInfo").field("pInheritanceInfo").field("pipelineStatistics"));
        }
        device.link(step)?;
        forget(device, step.word(0));
        device.invoke(step)
    },
    // The driver would read and write at addresses in the captured process.
    BuildAccelerationStructuresKHR | CopyAccelerationStructureToMemoryKHR | CopyMemoryToAccelerationStructureKHR
        | BuildMicromapsEXT | CopyMicromapToMemoryEXT | CopyMemoryToMicromapEXT
        => |_, _| Err(crate::stop::unsupported("a trace does not hold the host memory that it works on")),
    CreatePipelineCache => |device, step| {
        step.set(0, |args| args.field("pCreateInfo").field("initialDataSize"));
        device.pass(step)
    },
    CreateGraphicsPipelines | CreateComputePipelines | CreateRayTracingPipelinesKHR | CreateRayTracingPipelinesNV | CreateShadersEXT
        => |device, step| pipelines(device, step),
}

/// By captured handles.
#[derive(Default)]
pub struct Objects {
    /// Each command pool's captured family, and the command buffers that it has had.
    pools: FxHashMap<u64, (u32, Vec<u64>)>,
    /// Each command buffer's pool.
    command_buffers: FxHashMap<u64, u64>,
}

impl Objects {
    pub fn captured_family(&self, commands: u64) -> Option<u32> {
        Some(self.pools.get(self.command_buffers.get(&commands)?)?.0)
    }
}

unsafe fn allocate(device: &mut Device, step: &mut Step) -> Result {
    let (args, objects) = (step.args.args(), &mut device.objects);
    let pool = args.field("pAllocateInfo").field("commandPool").u64();
    if let Some((_, own)) = objects.pools.get_mut(&pool) {
        // Freed ones are dropped from the list only when it is full, which keeps freeing cheap.
        if own.len() == own.capacity() {
            own.sort_unstable();
            own.dedup();
            own.retain(|commands| objects.command_buffers.get(commands) == Some(&pool));
            own.reserve(own.len());
        }
        own.extend(args.field("pCommandBuffers").items().map(|it| it.u64()));
    }
    objects.command_buffers.extend(args.field("pCommandBuffers").items().map(|it| (it.u64(), pool)));
    device.pass(step)
}

/// Lets go of what the replay added to one of its command buffers.
unsafe fn forget(device: &mut Device, commands: u64) {
    device.copies.forget(Handle::from_raw(commands));
    device.tracing.release(&device.functions, Owner::Commands(commands));
}

/// Forgets a command buffer, unless its handle has since become another pool's.
unsafe fn free(device: &mut Device, pool: u64, commands: u64) {
    if device.objects.command_buffers.get(&commands) == Some(&pool) {
        device.objects.command_buffers.remove(&commands);
        forget(device, device.handles.get(handle::CommandBuffer, commands).unwrap_or(0));
        device.handles.remove(handle::CommandBuffer, commands);
    }
}

/// The replay's caches are empty, so a pipeline that came from one at capture must be compiled.
unsafe fn pipelines(device: &mut Device, step: &mut Step) -> Result {
    let only_if_cached =
        vk::PipelineCreateFlags::FAIL_ON_PIPELINE_COMPILE_REQUIRED | vk::PipelineCreateFlags::EARLY_RETURN_ON_FAILURE;
    let (mut flags, mut constants) = (Vec::new(), Vec::new());
    for info in step.args.args().field("pCreateInfos").items() {
        if step.call.command.id != cmd::CreateShadersEXT {
            let both = [info, info.chained("VkPipelineCreateFlags2CreateInfo")].map(|holder| holder.field("flags"));
            flags.extend(both.map(|it| (it.place(), it.u64() & !u64::from(only_if_cached.as_raw()))));
        } else if info.field("codeType").u32() == vk::ShaderCodeTypeEXT::BINARY.as_raw() as u32
            && !device.queries.same_build
        {
            return Err(crate::stop::unsupported("it loads a shader binary that another driver made"));
        }
        let stages = info.field("pStages").items().chain([info.field("stage"), info]);
        for data in stages.map(|stage| stage.field("pSpecializationInfo")) {
            let wide = data.field("pMapEntries").items().filter(|entry| entry.field("size").u64() == 8);
            constants
                .extend(wide.filter_map(|entry| data.field("pData").word_at(entry.field("offset").u32() as usize)));
        }
    }
    let constants = constants.into_iter().map(|(place, value)| (place, device.addresses.forward(value)));
    flags.into_iter().chain(constants).for_each(|(place, value)| step.args.set(place, value));
    device.link(step)?;
    // Vulkan ignores these when blending is dynamic, so a trace has none. Older validation layers read them anyway.
    let unblended = [vk::PipelineColorBlendAttachmentState::default(); 32];
    if step.call.command.id == cmd::CreateGraphicsPipelines {
        for info in slice(step.word(3) as *const vk::GraphicsPipelineCreateInfo, step.word(2) as u32) {
            if let Some(state) = info.p_color_blend_state.cast_mut().as_mut()
                && state.p_attachments.is_null()
                && (1..=unblended.len()).contains(&(state.attachment_count as usize))
            {
                state.p_attachments = unblended.as_ptr();
            }
        }
    }
    device.invoke(step)
}
