//! Follows the objects that say how far the pointers of later calls reach.

use ash::vk::{self, Handle};
use trace_format::call::Subpass;
use trace_format::native::slice;

use super::{after, at, before, created, destroyed, hooks, list};
use crate::context;
use crate::device::{CommandBuffer, State};

/// Both generations of `VkRenderPassCreateInfo` have these fields.
macro_rules! subpasses {
    ($info:expr) => {
        (slice($info.p_subpasses, $info.subpass_count).iter())
            .map(|it| Subpass {
                color: slice(it.p_color_attachments, it.color_attachment_count)
                    .iter()
                    .any(|it| it.attachment != vk::ATTACHMENT_UNUSED),
                depth_stencil: it
                    .p_depth_stencil_attachment
                    .as_ref()
                    .is_some_and(|it| it.attachment != vk::ATTACHMENT_UNUSED),
            })
            .collect()
    };
}

hooks! {
    CreateRenderPass => |device, call| created(device, call, |state, info: &vk::RenderPassCreateInfo, handle| {
        state.render_passes.insert(handle, subpasses!(info));
    }),
    CreateRenderPass2 => |device, call| created(device, call, |state, info: &vk::RenderPassCreateInfo2, handle| {
        state.render_passes.insert(handle, subpasses!(info));
    }),
    DestroyRenderPass => |device, call| destroyed(device, call, |state, handle| state.render_passes.remove(&handle)),

    CreateDescriptorUpdateTemplate => |device, call| created(device, call, |state, info: &vk::DescriptorUpdateTemplateCreateInfo, handle| {
        state.templates.insert(handle, slice(info.p_descriptor_update_entries, info.descriptor_update_entry_count).into());
    }),
    DestroyDescriptorUpdateTemplate => |device, call| destroyed(device, call, |state, handle| {
        state.templates.remove(&handle);
        context::templates_changed();
    }),

    AllocateCommandBuffers => |device, call| after(device, call, |state, call| {
        let info: &vk::CommandBufferAllocateInfo = at(call.args[1]);
        let (pool, secondary) = (info.command_pool.as_raw(), info.level == vk::CommandBufferLevel::SECONDARY);
        for handle in list::<u64>(call.args[2], info.command_buffer_count.into()) {
            state.command_buffers.insert(*handle, CommandBuffer { pool, secondary, writes: Vec::new() });
        }
    }),
    BeginCommandBuffer => |device, call| before(device, call, |state, call| {
        state.command_buffers.entry(call.args[0]).and_modify(|commands| commands.writes.clear());
        state.copies.forget(Handle::from_raw(call.args[0]));
    }),
    FreeCommandBuffers => |device, call| before(device, call, |state, call| {
        list::<u64>(call.args[3], call.args[2]).iter().for_each(|handle| free(state, *handle));
    }),
    DestroyCommandPool => |device, call| destroyed(device, call, |state, pool| {
        let own: Vec<u64> = state.command_buffers.iter().filter(|(_, it)| it.pool == pool).map(|(handle, _)| *handle).collect();
        own.into_iter().for_each(|handle| free(state, handle));
    }),
}

fn free(state: &mut State, commands: u64) {
    state.command_buffers.remove(&commands);
    state.copies.forget(Handle::from_raw(commands));
}
