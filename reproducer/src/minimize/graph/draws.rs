//! The state of a command buffer, and what a draw or a dispatch reaches through it.

use std::hash::{Hash, Hasher};
use std::rc::Rc;

use ash::vk::{IndexType, PipelineBindPoint as Point, ShaderStageFlags};
use rustc_hash::{FxHashMap, FxHasher};
use trace_format::View;
use trace_format::api::{Command, cmd};

use super::descriptors::{self, Descriptor};
use super::objects::{Facts, bytes};
use super::shaders::{Pipeline, TESTS, Test};
use super::{Builder, Effects, Id, Role, Span};

/// What is bound at one bind point.
#[derive(Default)]
struct Bound {
    pipeline: Rc<Pipeline>,
    sets: FxHashMap<u32, Id>,
    pushed: FxHashMap<(u32, descriptors::Key), Descriptor>,
}

#[derive(Default)]
pub struct State {
    /// By a key that says which state it sets, the last command that did, and its bind point if it has one.
    setters: FxHashMap<u64, (u32, Option<Point>)>,
    points: FxHashMap<Point, Bound>,
    /// By binding, a buffer and an offset.
    vertices: FxHashMap<u32, (Option<Id>, u64)>,
    /// With the bytes in an index.
    indices: (Option<Id>, u64, u64),
    feedback: FxHashMap<u32, Vec<Span>>,
    /// What other state leads to, by key.
    reads: FxHashMap<u64, Vec<Span>>,
    roams: bool,
    /// Which of the tests a command has turned off.
    is_off: [bool; 3],
}

/// The bind point of a command that runs shaders.
pub fn point_of(command: &Command) -> Option<Point> {
    let kinds = [
        ("vkCmdDraw", Point::GRAPHICS),
        ("vkCmdExecuteGenerated", Point::GRAPHICS),
        ("vkCmdDispatch", Point::COMPUTE),
        ("vkCmdTraceRays", Point::RAY_TRACING_KHR),
    ];
    kinds.into_iter().find(|(prefix, _)| command.name.starts_with(prefix)).map(|(_, point)| point)
}

pub fn sets_state(command: &Command) -> bool {
    ["vkCmdSet", "vkCmdBind", "vkCmdPush"].iter().any(|prefix| command.name.starts_with(prefix))
        && !["vkCmdSetEvent", "vkCmdSetPerformance"].iter().any(|prefix| command.name.starts_with(prefix))
}

/// Two commands with the same key set the same state, so that the later one makes the earlier one idle.
fn key(command: &Command, args: View) -> u64 {
    const SELECTORS: &[&str] =
        &["pipelineBindPoint", "faceMask", "set", "layout", "stageFlags", "descriptorUpdateTemplate", "pStages"];
    let mut hasher = FxHasher::default();
    command.canonical().hash(&mut hasher);
    let pushes = command.name.starts_with("vkCmdPush");
    let has_first = args.fields().any(|(field, _)| field.name.starts_with("first"));
    for (field, value) in args.fields() {
        let is_range = field.name.starts_with("first") || (has_first && field.name.ends_with("Count"));
        if is_range || SELECTORS.contains(&field.name) || (pushes && matches!(field.name, "offset" | "size")) {
            value.bytes().hash(&mut hasher);
        }
        value.is_null().hash(&mut hasher);
    }
    args.field("pDescriptorWrites").items().for_each(|write| descriptors::key_of(write).hash(&mut hasher));
    hasher.finish()
}

impl Builder {
    pub(super) fn set_state(&self, state: &mut State, command: &Command, args: View, own: Effects) {
        let args = super::effects::holder(command, args);
        let named = args.field("pipelineBindPoint").present().map(|it| Point::from_raw(it.u32() as i32));
        let is_anywhere = ["Push", "Descriptor", "Shaders", "Heap", "DeviceMask", "RayTracing"]
            .iter()
            .any(|it| command.name.contains(it));
        let key = key(command, args);
        state.setters.insert(key, (self.now, named.or((!is_anywhere).then_some(Point::GRAPHICS))));

        let stages = ShaderStageFlags::from_raw(args.field("stageFlags").u32());
        let by_stage = [
            (Point::GRAPHICS, ShaderStageFlags::ALL_GRAPHICS | ShaderStageFlags::MESH_EXT | ShaderStageFlags::TASK_EXT),
            (Point::COMPUTE, ShaderStageFlags::COMPUTE),
            (Point::RAY_TRACING_KHR, !(ShaderStageFlags::ALL_GRAPHICS | ShaderStageFlags::COMPUTE)),
        ];
        let points = by_stage
            .into_iter()
            .filter(|(point, own)| named.map_or(stages.is_empty() || stages.intersects(*own), |named| named == *point));
        let listed = |list| (0..).zip(args.field(list).items());
        let binding = |index: usize| args.field("firstBinding").u32().wrapping_add(index as u32);
        match command.canonical() {
            cmd::CmdBindVertexBuffers | cmd::CmdBindVertexBuffers2 => {
                let offset = |index| args.field("pOffsets").item(index).u64();
                state
                    .vertices
                    .extend(listed("pBuffers").map(|(index, it)| (binding(index), (self.id(it), offset(index)))));
            }
            cmd::CmdBindIndexBuffer | cmd::CmdBindIndexBuffer2 => {
                let width = match IndexType::from_raw(args.field("indexType").u32() as i32) {
                    IndexType::UINT16 => 2,
                    IndexType::UINT32 => 4,
                    _ => 1,
                };
                state.indices = (self.id(args.field("buffer")), args.field("offset").u64(), width);
            }
            cmd::CmdBindTransformFeedbackBuffersEXT => {
                let spans =
                    |index, it| self.contents(self.id(it), bytes(args.field("pOffsets").item(index).u64(), u64::MAX));
                state.feedback.extend(listed("pBuffers").map(|(index, it)| (binding(index), spans(index, it))));
            }
            _ if is_anywhere || named.is_some() => {
                points.for_each(|(point, _)| self.bind_at(state.points.entry(point).or_default(), args));
            }
            _ => _ = state.reads.insert(key, own.reads),
        }
        state.roams |= own.roams;
        if let Some(test) = TESTS.iter().position(|it| Command::of(it.2).canonical() == command.canonical()) {
            state.is_off[test] = !args.field(TESTS[test].0).bool();
        }
    }

    fn bind_at(&self, bound: &mut Bound, args: View) {
        if let Facts::Shaders(pipeline) = self.facts(self.id(args.field("pipeline"))) {
            bound.pipeline = pipeline.clone();
        }
        for shader in args.field("pShaders").items() {
            let mut all = Pipeline { tests: [Test::On; 3], ..Pipeline::default() };
            all.add(&bound.pipeline);
            if let Facts::Shaders(part) = self.facts(self.id(shader)) {
                all.add(part);
            }
            bound.pipeline = Rc::new(all);
        }
        for (index, set) in (0..).zip(args.field("pDescriptorSets").items()) {
            bound.sets.extend(self.id(set).map(|set| (args.field("firstSet").u32().wrapping_add(index), set)));
        }
        let set = args.field("set").u32();
        for write in args.field("pDescriptorWrites").items() {
            bound.pushed.insert((set, descriptors::key_of(write)), self.written_by(write));
        }
        if !args.field("descriptorUpdateTemplate").is_null() {
            let (key, descriptor) = self.written_with_template(args);
            bound.pushed.insert((set, key), descriptor);
        }
    }

    /// Makes the call need the state in force at a bind point, or at all of them.
    pub(super) fn need_state(&mut self, state: &State, point: Option<Point>) {
        let wanted = state.setters.values().filter(|(_, own)| point.is_none() || own.is_none() || *own == point);
        self.node().needs.extend(wanted.map(|(call, _)| *call));
    }

    /// Adds to `effects` what a draw or a dispatch reaches through its state.
    pub(super) fn shade(&self, state: &State, point: Point, args: View, effects: &mut Effects) -> Role {
        let nothing = Bound::default();
        let bound = state.points.get(&point).unwrap_or(&nothing);
        effects.stores = bound.pipeline.stores;
        effects.roams |= bound.pipeline.roams || state.roams;
        effects.sets.extend(bound.sets.values());
        bound.pushed.values().for_each(|descriptor| descriptor.add_to(effects));
        if point != Point::GRAPHICS {
            return Role::Shades { draws: false, tests: 0..0 };
        }
        effects.reads.extend(state.reads.values().flatten().cloned());
        effects.writes.extend(state.feedback.values().flatten().cloned());
        // The first element and the number of elements, if the call says.
        let elements = |first, count| args.field(count).present().map(|count| (args.field(first).u64(), count.u64()));
        if self.graph.node(self.now).command.name.contains("Indexed") || args.field("vertexCount").is_null() {
            let (buffer, offset, width) = state.indices;
            let (first, size) = elements("firstIndex", "indexCount")
                .map_or((0, u64::MAX), |(first, count)| (first * width, count * width));
            effects.reads.extend(self.contents(buffer, bytes(offset.saturating_add(first), size)));
        }
        for (binding, (buffer, offset)) in &state.vertices {
            let stream = match &bound.pipeline.streams {
                Some(streams) => match streams.iter().find(|it| it.binding == *binding) {
                    None => continue,
                    found => found,
                },
                None => None,
            };
            let known = stream.and_then(|it| {
                let (first, count) = if it.by_instance {
                    elements("firstInstance", "instanceCount")
                } else {
                    elements("firstVertex", "vertexCount")
                }?;
                Some((first * it.stride, (count.saturating_sub(1) * it.stride).saturating_add(it.reach)))
            });
            let (first, size) = known.unwrap_or((0, u64::MAX));
            effects.reads.extend(self.contents(*buffer, bytes(offset.saturating_add(first), size)));
        }
        let [depth, bounds, stencil] = std::array::from_fn(|index| match bound.pipeline.tests[index] {
            Test::Off => false,
            Test::Dynamic => !state.is_off[index],
            Test::Unknown | Test::On => true,
        });
        Role::Shades { draws: true, tests: u64::from(!depth && !bounds)..1 + u64::from(stencil) }
    }
}
