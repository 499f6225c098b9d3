//! What the shaders and the fixed state of a pipeline can reach.

use ash::vk::DynamicState;
use rustc_hash::FxHashSet;
use trace_format::View;
use trace_format::api::cmd;

use super::Builder;
use super::objects::Facts;

/// No attribute's format is wider.
const WIDEST_ATTRIBUTE: u64 = 32;

/// The tests that use the depth and stencil attachment: the member, the state and the command that turn each on.
pub const TESTS: [(&str, DynamicState, u16); 3] = [
    ("depthTestEnable", DynamicState::DEPTH_TEST_ENABLE, cmd::CmdSetDepthTestEnable),
    ("depthBoundsTestEnable", DynamicState::DEPTH_BOUNDS_TEST_ENABLE, cmd::CmdSetDepthBoundsTestEnable),
    ("stencilTestEnable", DynamicState::STENCIL_TEST_ENABLE, cmd::CmdSetStencilTestEnable),
];

/// Of the parts of a pipeline, the one that comes last here decides.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Test {
    #[default]
    Unknown,
    Off,
    Dynamic,
    On,
}

/// How a draw steps through one vertex buffer.
#[derive(Clone, Copy)]
pub struct Stream {
    pub binding: u32,
    pub stride: u64,
    /// Bytes from the start of an element to the end of its last attribute, at most.
    pub reach: u64,
    pub by_instance: bool,
}

#[derive(Clone, Default)]
pub struct Pipeline {
    /// Whether it may write to a buffer or an image.
    pub stores: bool,
    /// Whether it may follow device addresses.
    pub roams: bool,
    /// Each of [`TESTS`].
    pub tests: [Test; 3],
    /// Its vertex input, if that is fixed.
    pub streams: Option<Vec<Stream>>,
}

impl Pipeline {
    pub fn add(&mut self, other: &Pipeline) {
        self.stores |= other.stores;
        self.roams |= other.roams;
        self.tests = std::array::from_fn(|index| self.tests[index].max(other.tests[index]));
    }

    /// Adds what a SPIR-V module does. Anything else may do anything.
    fn scan(&mut self, code: &[u8]) {
        const MAGIC: u32 = 0x0723_0203;
        let words: Vec<u32> = code.as_chunks().0.iter().map(|word| u32::from_le_bytes(*word)).collect();
        let Some([MAGIC, _, _, _, _, rest @ ..]) = Some(words.as_slice()) else {
            return (self.stores, self.roams) = (true, true);
        };
        // The types of pointers into buffers, and the values that have those types.
        let (mut rest, mut types, mut pointers) = (rest, FxHashSet::default(), FxHashSet::default());
        while let Some((instruction, after)) =
            rest.first().and_then(|it| rest.split_at_checked((it >> 16).max(1) as usize))
        {
            rest = after;
            match (instruction[0] & 0xffff, &instruction[1..]) {
                // OpCapability: physical addresses, ray queries, ray tracing.
                (17, [5347 | 4472 | 4479 | 5340]) => self.roams = true,
                // OpTypePointer and its untyped form: Uniform, StorageBuffer, PhysicalStorageBuffer.
                (32 | 4417, [id, 2 | 12 | 5349, ..]) => _ = types.insert(*id),
                // OpImageTexelPointer, which only atomics use, and OpImageWrite.
                (60 | 99, _) => self.stores = true,
                // Stores, copies, cooperative stores, atomics, and OpExtInst, as `modf` writes through a pointer.
                (62..=64 | 228 | 4458 | 5303 | 5360, [target, ..]) => self.stores |= pointers.contains(target),
                (229..=242 | 5614 | 5615 | 6035, [_, _, target, ..]) | (12, [_, _, _, _, .., target]) => {
                    self.stores |= pointers.contains(target);
                }
                // Annotations name a type first, and make no value.
                (5 | 6 | 71 | 72, _) => {}
                (_, [ty, id, ..]) if types.contains(ty) => _ = pointers.insert(*id),
                _ => {}
            }
        }
    }
}

fn is_dynamic(info: View, state: DynamicState) -> bool {
    info.field("pDynamicState").field("pDynamicStates").items().any(|it| it.u32() == state.as_raw() as u32)
}

fn streams(input: View) -> Vec<Stream> {
    // No device has more bindings, and each is looked for among the attributes.
    let stream = |it: View| {
        let binding = it.field("binding").u32();
        let own = input.field("pVertexAttributeDescriptions").items().filter(|it| it.field("binding").u32() == binding);
        let reach = own.map(|it| it.field("offset").u64() + WIDEST_ATTRIBUTE).max()?;
        Some(Stream { binding, stride: it.field("stride").u64(), reach, by_instance: it.field("inputRate").bool() })
    };
    input.field("pVertexBindingDescriptions").items().take(256).filter_map(stream).collect()
}

impl Builder {
    /// The facts of the shader module, pipelines or shaders that a call makes.
    pub(super) fn pipeline(&self, args: View) -> Pipeline {
        let mut pipeline = Pipeline::default();
        for id in &self.graph.node(self.now).uses {
            if let Facts::Shaders(part) = self.facts(Some(*id)) {
                pipeline.add(part);
            }
        }
        let infos = args.field("pCreateInfos").present().unwrap_or(args.field("pCreateInfo"));
        for info in infos.items() {
            let stages = info.field("pStages").items().chain([info.field("stage")]);
            let holders = stages.map(|stage| stage.chained("VkShaderModuleCreateInfo")).chain([info]);
            holders.filter_map(|it| it.field("pCode").present()).for_each(|code| pipeline.scan(code.bytes()));
            for (test, (member, state, _)) in pipeline.tests.iter_mut().zip(TESTS) {
                let fixed = info.field("pDepthStencilState").field(member).present();
                let fixed = fixed.map_or(Test::Unknown, |it| if it.bool() { Test::On } else { Test::Off });
                *test = (*test).max(if is_dynamic(info, state) { Test::Dynamic } else { fixed });
            }
        }
        let info = infos.item(0);
        if infos.len() == 1
            && info.chained("VkPipelineLibraryCreateInfoKHR").field("pLibraries").is_empty()
            && !is_dynamic(info, DynamicState::VERTEX_INPUT_EXT)
            && !is_dynamic(info, DynamicState::VERTEX_INPUT_BINDING_STRIDE)
        {
            pipeline.streams = info.field("pVertexInputState").present().map(streams);
        }
        pipeline
    }
}
