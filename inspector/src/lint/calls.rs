//! Hands each call to the checks that it needs.

use std::rc::Rc;

use ash::vk;
use trace_format::api::{Command, Ty, cmd, handle};
use trace_format::{Call, View};

use super::objects::Objects;
use super::pools::{self, Pool};
use super::recording::Contents;
use super::secondary::Inherited;
use super::{Linter, Rule, instant, reads};
use crate::model::{Op, Region, Transfer};

/// What to do with one command's arguments.
pub(super) type Handler = fn(&mut Linter, &Call, View);

pub(super) fn handler(command: &Command) -> Option<Handler> {
    let names_pool = command.params.iter().any(|param| param.ty == Ty::Handle(handle::QueryPool));
    Some(match command.canonical() {
        cmd::CreateQueryPool | cmd::DestroyQueryPool | cmd::GetQueryPoolResults | cmd::ResetQueryPool => {
            Linter::on_host
        }
        _ if names_pool && command.name.starts_with("vkCmd") => Linter::recorded,
        cmd::BeginCommandBuffer
        | cmd::EndCommandBuffer
        | cmd::ResetCommandBuffer
        | cmd::CmdBeginRenderPass
        | cmd::CmdBeginRenderPass2
        | cmd::CmdNextSubpass
        | cmd::CmdNextSubpass2
        | cmd::CmdEndRenderPass
        | cmd::CmdEndRenderPass2
        | cmd::CmdBeginRendering
        | cmd::CmdEndRendering
        | cmd::CmdEndRendering2KHR
        | cmd::CmdBeginVideoCodingKHR
        | cmd::CmdEndVideoCodingKHR
        | cmd::CmdDecodeVideoKHR
        | cmd::CmdEncodeVideoKHR => Linter::scope,
        cmd::CmdExecuteCommands => Linter::execute,
        cmd::QueueSubmit | cmd::QueueSubmit2 => Linter::submit,
        cmd::GetEventStatus
        | cmd::WaitForFences
        | cmd::WaitSemaphores
        | cmd::GetFenceFdKHR
        | cmd::GetSemaphoreFdKHR
        | cmd::WaitForPresentKHR
        | cmd::WaitForPresent2KHR => Linter::wait,
        command if Objects::COMMANDS.contains(&command) => |linter, call, args| {
            if call.succeeded() {
                linter.objects.observe(call, args);
            }
        },
        _ => return None,
    })
}

impl Linter {
    /// The pool that a query command names, which findings are from now on about.
    fn pool(&mut self, args: View) -> Option<Rc<Pool>> {
        let pool = self.objects.pools.get(&args.field("queryPool").u64()).cloned();
        self.sink.pool = pool.as_ref().map(|pool| pool.index);
        if pool.is_none() {
            self.sink.flag_as(Rule::Handle, "queryPool-parameter", "queryPool is not a query pool that exists");
        }
        pool
    }

    fn on_host(&mut self, call: &Call, args: View) {
        self.sink.report.query_calls += 1;
        let command = call.command.canonical();
        let Some(device) = self.objects.devices.get(&args.field("device").u64()).cloned() else {
            return self.sink.flag_as(Rule::Handle, "device-parameter", "device is not a device that exists");
        };
        if command == cmd::CreateQueryPool {
            // The model has seen this call already.
            if let Some(made) =
                self.model.builder.model().pools.iter().enumerate().next_back().filter(|_| call.succeeded())
            {
                self.sink.pool = Some(made.0);
                let pool = Pool::new(made.0, made.1, device.clone(), args);
                self.watches_all |= pool.scope == Some(vk::PerformanceCounterScopeKHR::COMMAND_BUFFER);
                self.objects.pools.insert(args.field("pQueryPool").u64(), Rc::new(pool));
            }
            return pools::check_description(&mut self.sink, &device, args.field("pCreateInfo"));
        } else if command == cmd::DestroyQueryPool && !args.field("queryPool").bool() {
            return;
        }
        let Some(pool) = self.pool(args) else { return };
        let sink = &mut self.sink;
        if !Rc::ptr_eq(&device, &pool.device) {
            sink.flag(Rule::Parent, "it belongs to another device");
        }
        self.pool_answered = pool.answered.get() > self.last_submission;
        match command {
            cmd::GetQueryPoolResults => {
                reads::check(sink, &pool, args, None);
                if call.vk_result() == Some(vk::Result::SUCCESS) {
                    pool.answered.set(call.number);
                }
            }
            cmd::ResetQueryPool => {
                pools::require(sink, &device, "hostQueryReset", "02665");
                pool.check_range(sink, args.field("firstQuery").u32(), args.field("queryCount").u32());
            }
            _ => {
                pool.check_destroy(sink, args);
                self.objects.pools.remove(&args.field("queryPool").u64());
            }
        }
    }

    fn recorded(&mut self, call: &Call, args: View) {
        self.sink.report.query_calls += 1;
        let (pool, sink, handle) = (self.pool(args), &mut self.sink, args.field("commandBuffer").u64());
        let Some(commands) = self.objects.command_buffers.get_mut(&handle).filter(|it| !it.pool.destroyed.get()) else {
            let detail = "commandBuffer is not a command buffer that exists";
            return sink.flag_as(Rule::Handle, "commandBuffer-parameter", detail);
        };
        commands.check_place(sink);
        let Some(pool) = pool else { return };
        if !Rc::ptr_eq(&commands.pool.device, &pool.device) {
            sink.flag(Rule::Parent, "it belongs to another device than the command buffer");
        }
        let (first, count) = (args.field("firstQuery").u32(), args.field("queryCount").u32());
        match call.command.canonical() {
            cmd::CmdBeginQuery | cmd::CmdBeginQueryIndexedEXT => commands.begin_query(sink, &pool, args),
            cmd::CmdEndQuery | cmd::CmdEndQueryIndexedEXT => commands.end_query(sink, &pool, args),
            cmd::CmdWriteTimestamp | cmd::CmdWriteTimestamp2 => commands.timestamp(sink, &pool, args),
            cmd::CmdResetQueryPool => {
                pool.check_range(sink, first, count);
                commands.check_inactive(sink, &pool, first, count);
                commands.reset_profiling(sink, &pool, first, count);
            }
            cmd::CmdCopyQueryPoolResults | cmd::CmdCopyQueryPoolResultsToMemoryKHR => {
                let buffer = args.field("dstBuffer").u64();
                commands.check_inactive(sink, &pool, first, count);
                let request = reads::check(sink, &pool, args, self.objects.buffers.get(&buffer));
                if call.command.id == cmd::CmdCopyQueryPoolResults {
                    let start = args.field("dstOffset").u64();
                    let end = start.saturating_add(pool.shape.extent(request.flags, count, request.stride));
                    let region = Region { buffer, bytes: start..end };
                    self.record(call, handle, Transfer::Write { region, pool: pool.index, query: first });
                }
            }
            _ => instant::properties(sink, &pool, args),
        }
    }

    /// Adds to a command buffer in the model.
    pub(super) fn record(&mut self, call: &Call, command_buffer: u64, transfer: Transfer) {
        let (name, op) = (call.command.name, Op::Transfer(Box::new(transfer)));
        self.model.builder.record(command_buffer, crate::model::Command { call: call.number, name, op });
    }

    fn scope(&mut self, call: &Call, args: View) {
        let Objects { command_buffers, render_passes, sessions, .. } = &mut self.objects;
        let Some(commands) = command_buffers.get_mut(&args.field("commandBuffer").u64()) else { return };
        let (sink, number) = (&mut self.sink, call.number);
        let masks = |holder: View| render_passes.get(&holder.field("renderPass").u64()).cloned();
        match call.command.canonical() {
            cmd::BeginCommandBuffer => {
                commands.contents = Contents { begun: number, open: true, ..Contents::default() };
                let begin = args.field("pBeginInfo");
                let Some(info) = begin.field("pInheritanceInfo").present().filter(|_| commands.secondary) else {
                    return;
                };
                commands.contents.inherited = Inherited::declare(sink, commands.device(), info);
                if begin.field("flags").u32() & vk::CommandBufferUsageFlags::RENDER_PASS_CONTINUE.as_raw() != 0 {
                    let mask = match masks(info) {
                        Some(masks) => masks.get(info.field("subpass").u32() as usize).copied().unwrap_or(0),
                        None => info.chained("VkCommandBufferInheritanceRenderingInfo").field("viewMask").u32(),
                    };
                    commands.enter_subpass(number, mask);
                }
            }
            cmd::EndCommandBuffer => commands.end(sink),
            cmd::ResetCommandBuffer => commands.contents = Contents::default(),
            cmd::CmdBeginRenderPass | cmd::CmdBeginRenderPass2 => {
                commands.contents.pass = (masks(args.field("pRenderPassBegin")).unwrap_or_default(), 0);
                commands.next_subpass(number);
            }
            cmd::CmdNextSubpass | cmd::CmdNextSubpass2 => commands.next_subpass(number),
            cmd::CmdBeginRendering => {
                commands.enter_subpass(number, args.field("pRenderingInfo").field("viewMask").u32())
            }
            cmd::CmdBeginVideoCodingKHR | cmd::CmdEndVideoCodingKHR => {
                commands.flag_active(sink, Rule::Video, |_| true, "is active at the edge of a video coding scope");
                let begin = args.field("pBeginInfo").present();
                commands.contents.video = begin.map(|info| sessions.get(&info.field("videoSession").u64()).cloned());
            }
            cmd::CmdDecodeVideoKHR | cmd::CmdEncodeVideoKHR => commands.video_operation(sink),
            _ => commands.end_pass(sink),
        }
    }

    fn execute(&mut self, _: &Call, args: View) {
        let (all, handle) = (&mut self.objects.command_buffers, args.field("commandBuffer").u64());
        let Some(mut primary) = all.remove(&handle) else { return };
        primary.check_can_execute(&mut self.sink);
        for (index, secondary) in args.field("pCommandBuffers").items().enumerate() {
            all.get(&secondary.u64()).inspect(|secondary| primary.execute(&mut self.sink, index, secondary));
        }
        all.insert(handle, primary);
    }

    fn submit(&mut self, call: &Call, args: View) {
        self.last_submission = call.number;
        for batch in args.field("pSubmits").items() {
            let infos = batch.field("pCommandBufferInfos").items().map(|info| info.field("commandBuffer"));
            for handle in batch.field("pCommandBuffers").items().chain(infos) {
                self.objects.command_buffers.get(&handle.u64()).inspect(|it| it.submit_profiling(&mut self.sink));
            }
        }
    }

    /// Notes the waits from which the model learns nothing.
    fn wait(&mut self, call: &Call, args: View) {
        let info = args.field("pWaitInfo");
        self.waits_unseen |= match call.command.canonical() {
            cmd::WaitForFences => !args.field("waitAll").bool() && args.field("pFences").len() > 1,
            cmd::WaitSemaphores => info.field("flags").bool() && info.field("pSemaphores").len() > 1,
            _ => true,
        };
    }
}
