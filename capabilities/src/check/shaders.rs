//! Rules for shaders: SPIR-V versions, capabilities and extensions, stores, and the size of workgroups.

use std::sync::LazyLock;

use rustc_hash::{FxHashMap, FxHashSet};
use spirv::{Capability, ExecutionMode as Mode, ExecutionModel as Model, Op, StorageClass as Class};
use trace_format::View;

use super::findings::Findings;
use super::walk::Walker;
use crate::generated::{SPIRV_CAPABILITIES, SPIRV_EXTENSIONS};

/// What each minor version of SPIR-V 1 needs.
const VERSIONS: [&str; 7] = [
    "",
    "VK_VERSION_1_1",
    "VK_VERSION_1_1",
    "VK_VERSION_1_1",
    "VK_VERSION_1_2 VK_KHR_spirv_1_4",
    "VK_VERSION_1_2",
    "VK_VERSION_1_3",
];

/// For each capability's number, a name of it and the things of which it needs one. One number can have several names.
static CAPABILITIES: LazyLock<FxHashMap<u32, (&str, String)>> = LazyLock::new(|| {
    let mut all = FxHashMap::<u32, (&str, String)>::default();
    for (name, ways) in SPIRV_CAPABILITIES {
        if let Ok(capability) = name.parse::<Capability>() {
            let known = &mut all.entry(capability as u32).or_insert((name, String::new())).1;
            *known = format!("{known} {ways}").trim().to_owned();
        }
    }
    all
});

pub fn stage(walker: &mut Walker, info: View) {
    if !info.chained("VkShaderModuleCreateInfo").is_null() {
        let through_libraries = walker.found.enabled.contains("graphicsPipelineLibrary");
        let ways = if through_libraries { "graphicsPipelineLibrary maintenance5" } else { "maintenance5" };
        walker.found.need(ways, "shader code with no module");
    }
}

pub fn subgroup_size(walker: &mut Walker, size: View) {
    let found = &mut walker.found;
    found.at_most("maxSubgroupSize", 0, size.u32().into(), "a required subgroup size");
    found.aligned("minSubgroupSize", size.u64(), "a required subgroup size");
}

pub fn object(walker: &mut Walker, info: View) {
    if info.field("codeType").i64() == i64::from(ash::vk::ShaderCodeTypeEXT::SPIRV.as_raw()) {
        module(walker, info.field("pCode"));
    } else {
        walker.found.same_driver("the captured driver, for a shader in its own binary form");
    }
}

pub fn module(walker: &mut Walker, code: View) {
    let words: Vec<_> = code.bytes().as_chunks().0.iter().map(|word| u32::from_le_bytes(*word)).collect();
    let [spirv::MAGIC_NUMBER, version, _, _, _, rest @ ..] = words.as_slice() else { return };
    let (found, mut rest, mut module) = (&mut walker.found, rest, Module::default());
    let minor = (version >> 8 & 0xff) as usize;
    found.need(VERSIONS.get(minor).unwrap_or(&""), format_args!("SPIR-V 1.{minor}"));
    while let Some(([first, operands @ ..], after)) =
        rest.first().and_then(|first| rest.split_at_checked((first >> 16) as usize))
    {
        if let Some(op) = Op::from_u32(first & 0xffff) {
            module.read(found, op, operands);
        }
        rest = after;
    }
    module.finish(found);
}

/// What the instructions so far have said.
#[derive(Default)]
struct Module {
    models: Vec<Model>,
    /// The three ids of a workgroup's size.
    size_ids: Vec<[u32; 3]>,
    constants: FxHashMap<u32, u32>,
    /// The least bytes of each type, and of what each pointer type leads to.
    sizes: FxHashMap<u32, f64>,
    /// Pointers into buffers and images, and their types.
    outward: FxHashSet<u32>,
    stores: bool,
    shared_bytes: f64,
}

impl Module {
    fn size(&self, id: &u32) -> f64 {
        self.sizes.get(id).copied().unwrap_or(0.0)
    }

    fn is_only(&self, models: &[Model]) -> bool {
        !self.models.is_empty() && self.models.iter().all(|model| models.contains(model))
    }

    fn read(&mut self, found: &mut Findings, op: Op, operands: &[u32]) {
        match (op, operands) {
            (Op::Capability, [number]) => {
                if let Some((name, ways)) = CAPABILITIES.get(number) {
                    found.need(ways, format_args!("shader capability {name}"));
                }
            }
            (Op::Extension, _) => {
                let name = bytemuck::cast_slice::<u32, u8>(operands).split(|byte| *byte == 0).next();
                if let Some((name, ways)) = SPIRV_EXTENSIONS.iter().find(|row| Some(row.0.as_bytes()) == name) {
                    found.need(ways, name);
                }
            }
            // A handful tell what kind of module this is.
            (Op::EntryPoint, [model, ..]) => {
                self.models.extend(Model::from_u32(*model).filter(|model| !self.models.contains(model)));
            }
            (Op::ExecutionMode | Op::ExecutionModeId, [_, mode, values @ ..]) => self.mode(found, *mode, values),
            (Op::Constant, [_, id, value]) => _ = self.constants.insert(*id, *value),
            (Op::TypeInt | Op::TypeFloat, [id, bits, ..]) => _ = self.sizes.insert(*id, f64::from(bits / 8)),
            (Op::TypeVector | Op::TypeMatrix, [id, part, count]) => {
                self.sizes.insert(*id, self.size(part) * f64::from(*count));
            }
            (Op::TypeArray, [id, part, length]) => {
                self.sizes.insert(*id, self.size(part) * f64::from(*self.constants.get(length).unwrap_or(&0)));
            }
            (Op::TypeStruct, [id, parts @ ..]) => {
                _ = self.sizes.insert(*id, parts.iter().map(|it| self.size(it)).sum())
            }
            (Op::TypePointer, [id, class, target]) => {
                self.sizes.insert(*id, self.size(target));
                if matches!(Class::from_u32(*class), Some(Class::Uniform | Class::StorageBuffer | Class::Image)) {
                    self.outward.insert(*id);
                }
            }
            (Op::Variable, [ty, _, class, ..]) if *class == Class::Workgroup as u32 => {
                self.shared_bytes += self.size(ty);
            }
            (Op::AccessChain | Op::InBoundsAccessChain | Op::ImageTexelPointer, [ty, id, ..])
                if self.outward.contains(ty) =>
            {
                self.outward.insert(*id);
            }
            (Op::Store | Op::AtomicStore, [pointer, ..]) => self.stores |= self.outward.contains(pointer),
            (Op::ImageWrite, _) => self.stores = true,
            (_, [_, _, pointer, ..]) if (Op::AtomicExchange as u32..=Op::AtomicXor as u32).contains(&(op as u32)) => {
                self.stores |= self.outward.contains(pointer);
            }
            _ => {}
        }
    }

    fn mode(&mut self, found: &mut Findings, mode: u32, values: &[u32]) {
        match (Mode::from_u32(mode), values) {
            (Some(Mode::LocalSize), &[x, y, z]) => self.workgroup(found, [x, y, z]),
            (Some(Mode::LocalSizeId), &[x, y, z]) => {
                found.need("maintenance4", "a workgroup size given by constants");
                self.size_ids.push([x, y, z]);
            }
            _ if !self.is_only(&[Model::Geometry]) => {}
            (Some(Mode::Invocations), &[count]) => {
                found.at_most("maxGeometryShaderInvocations", 0, count.into(), "a shader's number");
            }
            (Some(Mode::OutputVertices), &[count]) => {
                found.at_most("maxGeometryOutputVertices", 0, count.into(), "a shader's number");
            }
            _ => {}
        }
    }

    fn workgroup(&self, found: &mut Findings, size: [u32; 3]) {
        if self.is_only(&[Model::GLCompute]) {
            let size = size.map(f64::from);
            (0..3).for_each(|axis| found.at_most("maxComputeWorkGroupSize", axis, size[axis], "a workgroup's side"));
            found.at_most("maxComputeWorkGroupInvocations", 0, size.iter().product(), "a workgroup's size");
        }
    }

    fn finish(&self, found: &mut Findings) {
        for ids in &self.size_ids {
            self.workgroup(found, ids.map(|id| self.constants.get(&id).copied().unwrap_or(1)));
        }
        let before_rasterizer =
            [Model::Vertex, Model::TessellationControl, Model::TessellationEvaluation, Model::Geometry];
        if self.is_only(&[Model::GLCompute]) {
            found.at_most("maxComputeSharedMemorySize", 0, self.shared_bytes, "a shader's shared memory");
        } else if self.stores && self.is_only(&[Model::Fragment]) {
            found.need("fragmentStoresAndAtomics", "a fragment shader that writes to memory");
        } else if self.stores && self.is_only(&before_rasterizer) {
            found.need("vertexPipelineStoresAndAtomics", "a shader that writes to memory before the rasterizer");
        }
    }
}
