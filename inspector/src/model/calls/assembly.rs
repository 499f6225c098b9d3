//! The calls that set up input assembly, and the direct draws that use it.

use ash::vk::{DynamicState, PipelineBindPoint, PrimitiveTopology};
use rustc_hash::FxHashMap;
use trace_format::api::cmd;
use trace_format::{Call, View};

use super::{Calls, Handler};
use crate::model::{Assembly, ModelError, Op, Supplied};

/// One piece of a pipeline's state.
#[derive(Clone, Copy, Default)]
struct Setting {
    /// What it was created with, if it has the state at all.
    value: Option<u32>,
    dynamic: bool,
}

impl Setting {
    /// What the state is after the pipeline is bound.
    fn bind<T>(self, before: Option<T>, convert: impl Fn(u32) -> T) -> Option<T> {
        if self.dynamic { before } else { self.value.map(convert) }
    }
}

/// A graphics pipeline's topology, primitive restart and patch size.
type Pipeline = [Setting; 3];

fn topology(raw: u32) -> PrimitiveTopology {
    PrimitiveTopology::from_raw(raw as i32)
}

impl Calls {
    #[inline]
    pub(super) fn assembly(&self, command: u16) -> Option<Handler> {
        Some(match command {
            _ if !self.has_results => return None,
            _ if Assemblies::wants(command) => Calls::set_assembly,
            _ if self.counts_input && Assemblies::is_direct_draw(command) => Calls::draw,
            _ => return None,
        })
    }

    fn set_assembly(&mut self, call: &Call, args: View) -> Result<(), ModelError> {
        self.assemblies.follow(call, args);
        Ok(())
    }

    fn draw(&mut self, call: &Call, args: View) -> Result<(), ModelError> {
        self.record(call, args, Op::Draws(self.assemblies.supplied(call, args)))
    }
}

/// The input assembly state of each command buffer.
#[derive(Default)]
pub(crate) struct Assemblies {
    pipelines: FxHashMap<u64, Pipeline>,
    states: FxHashMap<u64, Assembly>,
}

impl Assemblies {
    /// Whether [`Self::follow`] needs the calls of the command with this canonical id.
    pub(crate) fn wants(command: u16) -> bool {
        matches!(
            command,
            cmd::CreateGraphicsPipelines
                | cmd::CmdBindPipeline
                | cmd::CmdBindPipelineShaderGroupNV
                | cmd::CmdSetPrimitiveTopology
                | cmd::CmdSetPrimitiveRestartEnable
                | cmd::CmdSetPatchControlPointsEXT
        )
    }

    /// Whether [`Self::supplied`] takes the command with this canonical id.
    pub(crate) fn is_direct_draw(command: u16) -> bool {
        matches!(command, cmd::CmdDraw | cmd::CmdDrawIndexed | cmd::CmdDrawMultiEXT | cmd::CmdDrawMultiIndexedEXT)
    }

    /// A command buffer's state is no longer known.
    pub(crate) fn remove(&mut self, commands: &u64) {
        self.states.remove(commands);
    }

    fn create_pipelines(&mut self, args: View) {
        for (info, handle) in args.field("pCreateInfos").items().zip(args.field("pPipelines").items()) {
            let dynamic = info.field("pDynamicState").field("pDynamicStates");
            let setting = |state: &str, member: &str, name: DynamicState| Setting {
                value: info.field(state).field(member).present().map(View::u32),
                dynamic: dynamic.items().any(|it| it.i64() == i64::from(name.as_raw())),
            };
            let mut pipeline = [
                setting("pInputAssemblyState", "topology", DynamicState::PRIMITIVE_TOPOLOGY),
                setting("pInputAssemblyState", "primitiveRestartEnable", DynamicState::PRIMITIVE_RESTART_ENABLE),
                setting("pTessellationState", "patchControlPoints", DynamicState::PATCH_CONTROL_POINTS_EXT),
            ];
            let libraries = info.chained("VkPipelineLibraryCreateInfoKHR").field("pLibraries").items();
            for library in libraries.filter_map(|library| self.pipelines.get(&library.u64())) {
                for (own, theirs) in pipeline.iter_mut().zip(library).filter(|(own, _)| own.value.is_none()) {
                    // Only the part that has a piece of state decides whether it is dynamic.
                    *own = Setting { dynamic: theirs.dynamic || (own.dynamic && theirs.value.is_none()), ..*theirs };
                }
            }
            self.pipelines.insert(handle.u64(), pipeline);
        }
    }

    pub(crate) fn follow(&mut self, call: &Call, args: View) {
        if call.command.canonical() == cmd::CreateGraphicsPipelines {
            return self.create_pipelines(args);
        }
        let state = self.states.entry(args.field("commandBuffer").u64()).or_default();
        match call.command.canonical() {
            cmd::CmdSetPrimitiveTopology => state.topology = Some(topology(args.field("primitiveTopology").u32())),
            cmd::CmdSetPrimitiveRestartEnable => state.restart = Some(args.field("primitiveRestartEnable").bool()),
            cmd::CmdSetPatchControlPointsEXT => state.patch = Some(args.field("patchControlPoints").u32()),
            _ if args.field("pipelineBindPoint").i64() == i64::from(PipelineBindPoint::GRAPHICS.as_raw()) => {
                let [shape, restart, patch] =
                    self.pipelines.get(&args.field("pipeline").u64()).copied().unwrap_or_default();
                *state = Assembly {
                    topology: shape.bind(state.topology, topology),
                    restart: restart.bind(state.restart, |on| on != 0),
                    patch: patch.bind(state.patch, |points| points),
                };
            }
            _ => {}
        }
    }

    /// What a direct draw hands to input assembly.
    pub(crate) fn supplied(&self, call: &Call, args: View) -> Supplied {
        let assembly = self.states.get(&args.field("commandBuffer").u64()).copied().unwrap_or_default();
        let (draws, indexed) = match call.command.canonical() {
            cmd::CmdDrawMultiEXT => (Some(args.field("pVertexInfo")), false),
            cmd::CmdDrawMultiIndexedEXT => (Some(args.field("pIndexInfo")), true),
            command => (None, command == cmd::CmdDrawIndexed),
        };
        let instances = args.field("instanceCount").u32();
        let mut supplied = Supplied::default();
        let mut add = |draw: View| {
            let count = draw.field(if indexed { "indexCount" } else { "vertexCount" }).u32();
            supplied.add(Supplied::draw(assembly, indexed, count, instances));
        };
        match draws {
            Some(draws) => draws.items().for_each(add),
            None => add(args),
        }
        supplied
    }
}
