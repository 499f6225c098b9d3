//! Tells the model which commands write, protect and read the buffers that query results are copied to.

use ash::vk::{AccessFlags2 as Access, PipelineBindPoint as BindPoint, PipelineStageFlags2 as Stage};
use rustc_hash::{FxHashMap, FxHashSet};
use trace_format::api::{Command, cmd};
use trace_format::{Decoded, Error, Event, Trace, View};

use crate::model::{Region, Scope, Transfer};

/// Regions that are followed in one descriptor set, and bindings in one command buffer.
const FOLLOWED: usize = 16;

const fn stages(list: &[Stage]) -> Stage {
    match list {
        [] => Stage::NONE,
        [first, rest @ ..] => Stage::from_raw(first.as_raw() | stages(rest).as_raw()),
    }
}

const SHADER_READ: Access = Access::from_raw(
    Access::SHADER_READ.as_raw() | Access::UNIFORM_READ.as_raw() | Access::SHADER_STORAGE_READ.as_raw(),
);
const TRANSFER: Scope = (stages(&[Stage::ALL_TRANSFER, Stage::COPY]), Access::TRANSFER_READ);
const INDIRECT: Scope = (stages(&[Stage::DRAW_INDIRECT, Stage::ALL_GRAPHICS]), Access::INDIRECT_COMMAND_READ);
const CONDITION: Scope =
    (stages(&[Stage::CONDITIONAL_RENDERING_EXT, Stage::ALL_GRAPHICS]), Access::CONDITIONAL_RENDERING_READ_EXT);
const VERTICES: Scope =
    (stages(&[Stage::VERTEX_INPUT, Stage::VERTEX_ATTRIBUTE_INPUT, Stage::ALL_GRAPHICS]), Access::VERTEX_ATTRIBUTE_READ);
const COMPUTE: Scope = (Stage::COMPUTE_SHADER, SHADER_READ);
/// Which of a draw's shaders reads a descriptor is not looked into, so a barrier to any of them counts.
const GRAPHICS: Scope = (
    stages(&[
        Stage::ALL_GRAPHICS,
        Stage::PRE_RASTERIZATION_SHADERS,
        Stage::VERTEX_SHADER,
        Stage::TESSELLATION_CONTROL_SHADER,
        Stage::TESSELLATION_EVALUATION_SHADER,
        Stage::GEOMETRY_SHADER,
        Stage::TASK_SHADER_EXT,
        Stage::MESH_SHADER_EXT,
        Stage::FRAGMENT_SHADER,
    ]),
    SHADER_READ,
);

/// What is bound for one kind of reader, at one set or binding number.
struct Binding {
    by: Scope,
    number: u64,
    regions: Vec<Region>,
}

/// What a command buffer has bound.
#[derive(Default)]
struct Bound {
    bindings: Vec<Binding>,
    /// Whether a draw, and a dispatch, has reported its reads since anything that could change the answer.
    reported: [bool; 2],
}

/// A descriptor's binding and element, and what it leads to.
type Descriptor = ((u32, u64), Region);

/// Follows the buffers that are the destination of any copy in the trace.
#[derive(Default)]
pub(super) struct Accesses {
    targets: FxHashSet<u64>,
    sets: FxHashMap<u64, Vec<Descriptor>>,
    bound: FxHashMap<u64, Bound>,
    /// By render pass, its dependencies on what comes before it, taken together.
    entries: FxHashMap<u64, (Scope, Scope)>,
}

fn scopes(stages: View, accesses: View) -> (Scope, Scope) {
    let scope =
        |stage, access| (Stage::from_raw(stages.field(stage).u64()), Access::from_raw(accesses.field(access).u64()));
    (scope("srcStageMask", "srcAccessMask"), scope("dstStageMask", "dstAccessMask"))
}

/// Whether a command draws or dispatches, and which.
fn runs_shaders(command: &Command) -> Option<bool> {
    let draws = command.name.starts_with("vkCmdDraw");
    (draws || command.name.starts_with("vkCmdDispatch")).then_some(draws)
}

impl Accesses {
    /// Finds the destinations first, since a reader may be recorded long before the copy that it follows.
    pub fn of(trace: &Trace) -> Result<Self, Error> {
        let (mut reader, mut decoded, mut targets) = (trace.reader(), Decoded::default(), FxHashSet::default());
        while let Some(event) = reader.next()? {
            if let Event::Call(call) = event
                && call.command.id == cmd::CmdCopyQueryPoolResults
            {
                targets.insert(call.decode(&mut decoded)?.field("dstBuffer").u64());
            }
        }
        Ok(Accesses { targets, ..Accesses::default() })
    }

    /// Whether [`Self::observe`] needs the calls of this command.
    pub fn wants(&self, command: &Command) -> bool {
        const STARTS: &str = "CmdCopyBuffer CmdCopyQueryPoolResults CmdBeginConditionalRenderingEXT CmdPipelineBarrier \
            CmdWaitEvents CreateRenderPass CmdBeginRenderPass BeginCommandBuffer CmdExecuteCommands \
            AllocateDescriptorSets UpdateDescriptorSet CmdBindDescriptorSets CmdPushDescriptorSet CmdBindVertexBuffers";
        let named = || STARTS.split_whitespace().any(|start| command.name[2..].starts_with(start));
        !self.targets.is_empty() && (runs_shaders(command).is_some() || named())
    }

    fn region(&self, buffer: View, start: u64, size: u64) -> Option<Region> {
        let buffer = buffer.u64();
        self.targets.contains(&buffer).then(|| Region { buffer, bytes: start..start.saturating_add(size) })
    }

    /// What a `VkDescriptorBufferInfo` leads to.
    fn described(&self, info: View) -> Option<Region> {
        self.region(info.field("buffer"), info.field("offset").u64(), info.field("range").u64())
    }

    /// Notes a call, and gives `record` what it adds to its command buffer.
    pub fn observe(&mut self, command: &Command, args: View, record: &mut dyn FnMut(Transfer)) {
        let handle = args.field("commandBuffer").u64();
        let mut read =
            |region: Option<Region>, by| region.into_iter().for_each(|region| record(Transfer::Read { region, by }));
        if let Some(draws) = runs_shaders(command) {
            // Only the first word is sure to be read.
            for (buffer, offset) in [("buffer", "offset"), ("countBuffer", "countBufferOffset")] {
                read(self.region(args.field(buffer), args.field(offset).u64(), 4), INDIRECT);
            }
            if let Some(bound) = self.bound.get_mut(&handle)
                && !std::mem::replace(&mut bound.reported[usize::from(draws)], true)
            {
                for binding in bound.bindings.iter().filter(|binding| (binding.by != COMPUTE) == draws) {
                    binding.regions.iter().for_each(|region| read(Some(region.clone()), binding.by));
                }
            }
            return;
        }
        match command.canonical() {
            cmd::CmdCopyBuffer | cmd::CmdCopyBuffer2 | cmd::CmdCopyBufferToImage | cmd::CmdCopyBufferToImage2 => {
                let info = args.field("pCopyBufferInfo").present().or(args.field("pCopyBufferToImageInfo").present());
                let info = info.unwrap_or(args);
                for part in info.field("pRegions").items() {
                    let start = part.field("srcOffset").present().unwrap_or(part.field("bufferOffset")).u64();
                    let size = part.field("size").present().map_or(1, View::u64);
                    read(self.region(info.field("srcBuffer"), start, size), TRANSFER);
                }
            }
            cmd::CmdBeginConditionalRenderingEXT => {
                let info = args.field("pConditionalRenderingBegin");
                read(self.region(info.field("buffer"), info.field("offset").u64(), 4), CONDITION);
            }
            cmd::CmdPipelineBarrier | cmd::CmdWaitEvents => self.barriers(args, Some(args), record),
            cmd::CmdPipelineBarrier2 => self.barriers(args.field("pDependencyInfo"), None, record),
            cmd::CmdWaitEvents2 => {
                args.field("pDependencyInfos").items().for_each(|it| self.barriers(it, None, record))
            }
            cmd::CreateRenderPass | cmd::CreateRenderPass2 => {
                let dependencies = args.field("pCreateInfo").field("pDependencies").items();
                let external = dependencies.filter(|it| it.field("srcSubpass").u32() == ash::vk::SUBPASS_EXTERNAL);
                let holders = external.map(|it| it.chained("VkMemoryBarrier2").present().unwrap_or(it));
                let join = |a: Scope, b: Scope| (a.0 | b.0, a.1 | b.1);
                let all = holders.map(|it| scopes(it, it)).reduce(|a, b| (join(a.0, b.0), join(a.1, b.1)));
                self.entries.insert(args.field("pRenderPass").u64(), all.unwrap_or_default());
            }
            cmd::CmdBeginRenderPass | cmd::CmdBeginRenderPass2 => {
                let pass = args.field("pRenderPassBegin").field("renderPass").u64();
                self.entries
                    .get(&pass)
                    .into_iter()
                    .for_each(|&(src, dst)| record(Transfer::Barrier { region: None, src, dst }));
            }
            // Secondaries leave nothing bound.
            cmd::BeginCommandBuffer | cmd::CmdExecuteCommands => _ = self.bound.remove(&handle),
            cmd::CmdCopyQueryPoolResults => {
                self.bound.get_mut(&handle).into_iter().for_each(|it| it.reported = [false; 2])
            }
            _ => self.observe_binding(command, args),
        }
    }

    /// The barriers in `holder`. In the old form the command has the stages, and they are in `stages`.
    fn barriers(&self, holder: View, stages: Option<View>, record: &mut dyn FnMut(Transfer)) {
        let global = holder.field("pMemoryBarriers").items().map(|barrier| (barrier, None));
        let own = holder.field("pBufferMemoryBarriers").items().filter_map(|it| {
            Some((it, Some(self.region(it.field("buffer"), it.field("offset").u64(), it.field("size").u64())?)))
        });
        for (barrier, region) in global.chain(own) {
            let (src, dst) = scopes(stages.unwrap_or(barrier), barrier);
            record(Transfer::Barrier { region, src, dst });
        }
    }

    fn observe_binding(&mut self, command: &Command, args: View) {
        let handle = args.field("commandBuffer").u64();
        let by = match BindPoint::from_raw(args.field("pipelineBindPoint").u32() as i32) {
            BindPoint::GRAPHICS => Some(GRAPHICS),
            BindPoint::COMPUTE => Some(COMPUTE),
            _ => None,
        };
        match (command.canonical(), by) {
            (cmd::AllocateDescriptorSets, _) => {
                args.field("pDescriptorSets").items().for_each(|set| _ = self.sets.remove(&set.u64()));
            }
            (cmd::UpdateDescriptorSets, _) => {
                for write in args.field("pDescriptorWrites").items() {
                    let (set, binding) = (write.field("dstSet").u64(), write.field("dstBinding").u32());
                    let elements = u64::from(write.field("dstArrayElement").u32())..;
                    elements
                        .zip(write.field("pBufferInfo").items())
                        .for_each(|(at, info)| self.describe(set, (binding, at), info));
                }
                // What a copy brings is not followed, so what it may replace is let go.
                args.field("pDescriptorCopies")
                    .items()
                    .for_each(|copy| _ = self.sets.remove(&copy.field("dstSet").u64()));
            }
            (cmd::UpdateDescriptorSetWithTemplate, _) => {
                let set = args.field("descriptorSet").u64();
                self.sets.remove(&set);
                (0..).zip(args.field("pData").items()).for_each(|(at, info)| self.describe(set, (u32::MAX, at), info));
            }
            (cmd::CmdBindDescriptorSets, Some(by)) => {
                // A dynamic offset moves a region, and only the set's layout says which.
                let moved = args.field("pDynamicOffsets").items().any(View::bool);
                for (number, set) in
                    (u64::from(args.field("firstSet").u32())..).zip(args.field("pDescriptorSets").items())
                {
                    let held = self.sets.get(&set.u64()).filter(|_| !moved).into_iter().flatten();
                    self.bind(
                        handle,
                        Binding { by, number, regions: held.map(|(_, region)| region.clone()).collect() },
                    );
                }
            }
            (cmd::CmdPushDescriptorSet, Some(by)) => {
                let infos =
                    args.field("pDescriptorWrites").items().flat_map(|write| write.field("pBufferInfo").items());
                let regions = infos.filter_map(|info| self.described(info)).take(FOLLOWED).collect();
                self.bind(handle, Binding { by, number: args.field("set").u64(), regions });
            }
            (cmd::CmdBindVertexBuffers | cmd::CmdBindVertexBuffers2, _) => {
                let buffers = args.field("pBuffers").items().zip(args.field("pOffsets").items());
                for (number, (buffer, offset)) in (u64::from(args.field("firstBinding").u32())..).zip(buffers) {
                    let regions = self.region(buffer, offset.u64(), 4).into_iter().collect();
                    self.bind(handle, Binding { by: VERTICES, number, regions });
                }
            }
            // Another way of binding sets, which is not followed and may replace any.
            _ => _ = self.bound.remove(&handle),
        }
    }

    fn describe(&mut self, set: u64, place: (u32, u64), info: View) {
        if let Some(held) = self.sets.get_mut(&set) {
            held.retain(|descriptor| descriptor.0 != place);
        }
        if let Some(region) = self.described(info) {
            let held = self.sets.entry(set).or_default();
            held.extend((held.len() < FOLLOWED).then_some((place, region)));
        }
    }

    fn bind(&mut self, command_buffer: u64, binding: Binding) {
        if let Some(bound) = self.bound.get_mut(&command_buffer) {
            bound.bindings.retain(|other| (other.by, other.number) != (binding.by, binding.number));
        }
        if !binding.regions.is_empty() {
            let bound = self.bound.entry(command_buffer).or_default();
            bound.reported = [false; 2];
            bound.bindings.extend((bound.bindings.len() < FOLLOWED).then_some(binding));
        }
    }
}
