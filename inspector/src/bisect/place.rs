//! The pipeline, pass and labels that one execution of a draw or dispatch ran under.

use ash::vk::{PipelineBindPoint, ShaderStageFlags};
use rustc_hash::FxHashMap;
use serde::Serialize;
use trace_format::api::{cmd, handle};
use trace_format::execution::Execution;
use trace_format::objects::Objects;
use trace_format::{Call, Decoded, Error, Event, Trace, View};

use crate::text::shortened;

/// Of deeper labels, only the innermost are shown.
const MAX_LABELS: usize = 16;

/// The surroundings of an execution.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Place {
    /// Its command.
    pub command: &'static str,
    /// The frame of its submission.
    pub frame: u64,
    /// Its pipeline, such as `Pipeline#2`, or its shader objects.
    pub pipeline: Option<String>,
    /// The pipeline's debug name.
    pub pipeline_name: Option<String>,
    /// Its render pass, such as `RenderPass#1`, or `dynamic rendering`.
    pub pass: Option<String>,
    /// The render pass's debug name.
    pub pass_name: Option<String>,
    /// Number of the call that began the pass.
    pub pass_call: Option<u64>,
    /// Its subpass.
    pub subpass: Option<u32>,
    /// The open debug labels from the outermost in, joined by ` / `.
    pub label: Option<String>,
}

/// What some commands do to the stack of labels.
#[derive(Clone, Default)]
struct Labels {
    /// How many they close that were opened before them.
    closed: usize,
    open: Vec<String>,
}

impl Labels {
    fn close(&mut self) {
        self.closed += usize::from(self.open.pop().is_none());
    }

    /// Adds the commands of `later`, of whose labels only those that could be shown are kept.
    fn then(&mut self, later: &Labels) {
        self.closed += later.closed.saturating_sub(self.open.len());
        self.open.truncate(self.open.len().saturating_sub(later.closed));
        self.open.extend_from_slice(&later.open[later.open.len().saturating_sub(MAX_LABELS)..]);
    }
}

/// One command buffer, as far as it has been recorded.
#[derive(Clone, Default)]
struct State {
    /// For draws, then for dispatches: by stage, the type and handle of what is bound. A pipeline is under stage 0.
    bound: [Vec<(u32, u8, u64)>; 2],
    /// The call that began the pass, the render pass or 0, and the subpass.
    pass: Option<(u64, u64, u32)>,
    labels: Labels,
}

impl State {
    fn follow(&mut self, call: &Call, args: View) {
        match call.command.canonical() {
            cmd::BeginCommandBuffer => *self = State::default(),
            cmd::CmdBindPipeline => {
                let point = PipelineBindPoint::from_raw(args.field("pipelineBindPoint").u32() as i32);
                if let Some(at) =
                    [PipelineBindPoint::GRAPHICS, PipelineBindPoint::COMPUTE].iter().position(|it| *it == point)
                {
                    self.bound[at] = vec![(0, handle::Pipeline, args.field("pipeline").u64())];
                }
            }
            cmd::CmdBindShadersEXT => {
                let stages = args.field("pStages").items().map(View::u32).enumerate();
                for (index, stage) in stages.filter(|(_, stage)| stage.is_power_of_two()) {
                    let bound = &mut self.bound[usize::from(stage == ShaderStageFlags::COMPUTE.as_raw())];
                    bound.retain(|(other, ..)| *other != 0 && *other != stage);
                    bound.push((stage, handle::ShaderEXT, args.field("pShaders").item(index).u64()));
                }
            }
            cmd::CmdBeginRenderPass | cmd::CmdBeginRenderPass2 | cmd::CmdBeginRendering => {
                self.pass = Some((call.number, args.field("pRenderPassBegin").field("renderPass").u64(), 0));
            }
            cmd::CmdNextSubpass | cmd::CmdNextSubpass2 => {
                self.pass.iter_mut().for_each(|(.., subpass)| *subpass = subpass.saturating_add(1))
            }
            cmd::CmdBeginDebugUtilsLabelEXT | cmd::QueueBeginDebugUtilsLabelEXT => {
                self.labels.open.push(shortened(&args.field("pLabelInfo").field("pLabelName").text()).into())
            }
            cmd::CmdDebugMarkerBeginEXT => {
                self.labels.open.push(shortened(&args.field("pMarkerInfo").field("pMarkerName").text()).into())
            }
            cmd::CmdEndDebugUtilsLabelEXT | cmd::QueueEndDebugUtilsLabelEXT | cmd::CmdDebugMarkerEndEXT => {
                self.labels.close()
            }
            _ if call.command.name.starts_with("vkCmdEndRender") => self.pass = None,
            _ => {}
        }
    }
}

/// The command buffers of a submission, in order.
fn submitted(args: View) -> impl Iterator<Item = u64> {
    args.field("pSubmits").items().flat_map(|batch| {
        let newer = batch.field("pCommandBufferInfos").items().map(|it| it.field("commandBuffer"));
        batch.field("pCommandBuffers").items().chain(newer).map(View::u64)
    })
}

impl Place {
    pub(super) fn of(trace: &Trace, execution: &Execution) -> Result<Place, Error> {
        let (mut reader, mut decoded, mut objects) = (trace.reader(), Decoded::default(), Objects::default());
        // By command buffer or queue; and by queue, the labels that its command buffers have left open.
        let (mut states, mut carried) = (FxHashMap::<u64, State>::default(), FxHashMap::<u64, Labels>::default());
        let (mut place, mut own, mut outer, mut primary) = (Place::default(), State::default(), State::default(), 0);
        let mut labels = Labels::default();
        while let Some(event) = reader.next()? {
            let Event::Call(call) = event else { continue };
            let args = call.decode(&mut decoded)?;
            let holder = args.fields().next().map_or(0, |(_, first)| first.u64());
            let state = states.entry(holder).or_default();
            state.follow(&call, args);
            if call.number == execution.call {
                (place.command, own, primary) = (call.command.name, state.clone(), holder);
            } else if Some(call.number) == execution.through {
                (outer, primary) = (state.clone(), holder);
            } else if call.command.submits() {
                let (is_last, carried) = (call.number == execution.submission, carried.entry(holder).or_default());
                let earlier = submitted(args).take_while(|commands| !is_last || *commands != primary);
                earlier.filter_map(|commands| states.get(&commands)).for_each(|state| carried.then(&state.labels));
                if is_last {
                    (place.frame, labels.open) = (call.frame, states[&holder].labels.open.clone());
                    [&outer, &own].iter().for_each(|state| carried.then(&state.labels));
                    labels.open.append(&mut carried.open);
                    break;
                }
            }
            if Objects::wants(call.command) {
                objects.observe(call.command, &decoded);
            }
        }

        let debug_name = |kind, raw| objects.name(kind, raw)?.label.as_deref().map(|name| shortened(name).into_owned());
        let bound = &own.bound[usize::from(place.command.starts_with("vkCmdDispatch"))];
        let names: Vec<_> = bound.iter().filter_map(|it| Some(objects.name(it.1, it.2)?.to_string())).collect();
        place.pipeline = (!names.is_empty()).then(|| names.join(" + "));
        place.pipeline_name = bound.iter().find_map(|it| debug_name(it.1, it.2));
        if let Some((call, raw, subpass)) = own.pass.or(outer.pass) {
            let name = objects.name(handle::RenderPass, raw);
            place.pass = Some(name.map_or("dynamic rendering".into(), ToString::to_string));
            (place.pass_call, place.subpass) = (Some(call), name.map(|_| subpass));
            place.pass_name = debug_name(handle::RenderPass, raw);
        }
        let shown = &labels.open[labels.open.len().saturating_sub(MAX_LABELS)..];
        place.label = (!shown.is_empty()).then(|| shown.join(" / "));
        Ok(place)
    }
}
