//! The calls that fill command buffers.

use ash::vk::PipelineStageFlags2 as Stage;
use trace_format::api::cmd;
use trace_format::{Call, View};

use super::{Calls, Handler, request, slots};
use crate::model::order::after_all;
use crate::model::{Command, ModelError, Op};
use crate::text::shortened;

impl Calls {
    #[inline]
    pub(super) fn recording(&self, command: u16) -> Option<Handler> {
        Some(match command {
            cmd::BeginCommandBuffer | cmd::ResetCommandBuffer | cmd::FreeCommandBuffers => Calls::clear,
            _ if slots::decoder(command).is_some() => Calls::slots,
            cmd::CmdWriteAccelerationStructuresPropertiesKHR
            | cmd::CmdWriteAccelerationStructuresPropertiesNV
            | cmd::CmdWriteMicromapsPropertiesEXT
            | cmd::CmdDecodeVideoKHR
            | cmd::CmdEncodeVideoKHR => Calls::write,
            cmd::CmdCopyQueryPoolResults | cmd::CmdCopyQueryPoolResultsToMemoryKHR => Calls::copy,
            cmd::CmdPipelineBarrier | cmd::CmdPipelineBarrier2 if !self.pools.is_empty() => Calls::barrier,
            cmd::CreateRenderPass
            | cmd::CreateRenderPass2
            | cmd::CmdBeginRenderPass
            | cmd::CmdBeginRenderPass2
            | cmd::CmdNextSubpass
            | cmd::CmdNextSubpass2
            | cmd::CmdEndRenderPass
            | cmd::CmdEndRenderPass2
            | cmd::CmdBeginRendering
            | cmd::CmdEndRendering
            | cmd::CmdEndRendering2KHR => Calls::pass,
            cmd::CmdBeginConditionalRenderingEXT
            | cmd::CmdBeginConditionalRendering2EXT
            | cmd::CmdEndConditionalRenderingEXT
            | cmd::CmdBeginDebugUtilsLabelEXT
            | cmd::CmdEndDebugUtilsLabelEXT
            | cmd::CmdDebugMarkerBeginEXT
            | cmd::CmdDebugMarkerEndEXT => Calls::scope,
            cmd::CmdExecuteCommands => Calls::execute,
            _ => return None,
        })
    }

    pub(super) fn record(&mut self, call: &Call, args: View, op: Op) -> Result<(), ModelError> {
        let command = Command { call: call.number, name: call.command.name, op };
        self.builder.record(args.field("commandBuffer").u64(), command);
        Ok(())
    }

    fn clear(&mut self, call: &Call, args: View) -> Result<(), ModelError> {
        for buffer in args.field("commandBuffer").items().chain(args.field("pCommandBuffers").items()).map(View::u64) {
            match call.command.id {
                cmd::BeginCommandBuffer => self.builder.restart(buffer),
                _ => self.builder.clear(buffer),
            }
            self.subpasses.remove(&buffer);
            self.assemblies.remove(&buffer);
        }
        Ok(())
    }

    fn write(&mut self, call: &Call, args: View) -> Result<(), ModelError> {
        let owner = match call.command.id {
            cmd::CmdDecodeVideoKHR => args.field("pDecodeInfo").chained("VkVideoInlineQueryInfoKHR"),
            cmd::CmdEncodeVideoKHR => args.field("pEncodeInfo").chained("VkVideoInlineQueryInfoKHR"),
            _ => args,
        };
        let Some(pool) = self.pool_of(owner) else { return Ok(()) };
        let count = match call.command.canonical() {
            cmd::CmdWriteMicromapsPropertiesEXT => "micromapCount",
            cmd::CmdDecodeVideoKHR | cmd::CmdEncodeVideoKHR => "queryCount",
            _ => "accelerationStructureCount",
        };
        let (first, count) = (owner.field("firstQuery").u32(), owner.field(count).u32());
        self.record(call, args, Op::Write { pool, first, count })
    }

    fn copy(&mut self, call: &Call, args: View) -> Result<(), ModelError> {
        let range = args.field("pDstRange");
        let request = match call.command.canonical() {
            cmd::CmdCopyQueryPoolResults => request(args, args.field("stride"), args.field("flags"), range),
            _ => request(args, range.field("stride"), args.field("queryResultFlags"), range.field("size")),
        };
        self.record(call, args, Op::Copy { pool: self.pool_of(args), request })
    }

    fn barrier(&mut self, call: &Call, args: View) -> Result<(), ModelError> {
        let info = args.field("pDependencyInfo");
        let lists = ["pMemoryBarriers", "pBufferMemoryBarriers", "pImageMemoryBarriers"];
        let barriers = lists.into_iter().flat_map(|list| info.field(list).items()).chain([args]);
        // A query's end belongs to no one stage, so only a barrier after all of them is known to follow it.
        let after_everything = barriers.filter(|barrier| after_all(stages(*barrier, "srcStageMask")));
        match after_everything.map(|barrier| stages(barrier, "dstStageMask")).reduce(|a, b| a | b) {
            Some(dst) => self.record(call, args, Op::Barrier { src: Stage::ALL_COMMANDS, dst }),
            None => Ok(()),
        }
    }

    fn pass(&mut self, call: &Call, args: View) -> Result<(), ModelError> {
        let buffer = args.field("commandBuffer").u64();
        let subpass = match call.command.canonical() {
            cmd::CreateRenderPass | cmd::CreateRenderPass2 => {
                let masks = view_masks(args.field("pCreateInfo"));
                let pass = args.field("pRenderPass").u64();
                match masks.iter().any(|&mask| mask != 0) {
                    true => self.render_passes.insert(pass, masks),
                    false => self.render_passes.remove(&pass),
                };
                return Ok(());
            }
            cmd::CmdBeginRendering => {
                return self.record(call, args, Op::ViewMask(args.field("pRenderingInfo").field("viewMask").u32()));
            }
            cmd::CmdBeginRenderPass | cmd::CmdBeginRenderPass2 => {
                Some((args.field("pRenderPassBegin").field("renderPass").u64(), 0))
            }
            cmd::CmdNextSubpass | cmd::CmdNextSubpass2 => {
                self.subpasses.get(&buffer).map(|&(pass, index)| (pass, index + 1))
            }
            _ => None,
        };
        let mask = subpass.and_then(|(pass, index)| self.render_passes.get(&pass)?.get(index).copied());
        self.subpasses.extend(subpass.map(|subpass| (buffer, subpass)));
        self.record(call, args, Op::ViewMask(mask.unwrap_or(0)))
    }

    fn scope(&mut self, call: &Call, args: View) -> Result<(), ModelError> {
        let label = |info: &str, name: &str| Op::Label(Some(shortened(&args.field(info).field(name).text()).into()));
        let op = match call.command.canonical() {
            cmd::CmdBeginDebugUtilsLabelEXT => label("pLabelInfo", "pLabelName"),
            cmd::CmdDebugMarkerBeginEXT => label("pMarkerInfo", "pMarkerName"),
            cmd::CmdEndDebugUtilsLabelEXT | cmd::CmdDebugMarkerEndEXT => Op::Label(None),
            command => Op::Conditional(command != cmd::CmdEndConditionalRenderingEXT),
        };
        self.record(call, args, op)
    }

    fn execute(&mut self, call: &Call, args: View) -> Result<(), ModelError> {
        // Secondaries leave the primary's state undefined.
        self.assemblies.remove(&args.field("commandBuffer").u64());
        args.field("pCommandBuffers")
            .items()
            .try_for_each(|secondary| self.record(call, args, Op::Execute(secondary.u64())))
    }
}

/// A stage mask of either width: the old bits are the low half of the new.
pub(super) fn stages(owner: View, name: &str) -> Stage {
    Stage::from_raw(owner.field(name).u64())
}

/// The view mask of each subpass in either form of a render pass's description.
pub(crate) fn view_masks(info: View) -> Vec<u32> {
    match info.chained("VkRenderPassMultiviewCreateInfo").present() {
        Some(multiview) => multiview.field("pViewMasks").items().map(View::u32).collect(),
        None => info.field("pSubpasses").items().map(|subpass| subpass.field("viewMask").u32()).collect(),
    }
}
