//! Rules for descriptors: how many a layout holds, and what is written to them.

use std::rc::Rc;

use ash::vk::{self, DescriptorSetLayoutCreateFlags as LayoutFlags, DescriptorType as Type};
use rustc_hash::FxHashMap;
use trace_format::View;
use trace_format::call::template;

use super::findings::Findings;
use super::formats::{self, Limited};
use super::walk::Walker;

/// Descriptor types that count together, with their limits for a stage and for a layout, and the same two for layouts
/// that are updated after binding.
macro_rules! class {
    ($name:literal, $($ty:ident)+) => {
        (&[$(Type::$ty),+], [
            concat!("maxPerStageDescriptor", $name),
            concat!("maxDescriptorSet", $name),
            concat!("maxPerStageDescriptorUpdateAfterBind", $name),
            concat!("maxDescriptorSetUpdateAfterBind", $name),
        ])
    };
}

const CLASSES: [(&[Type], [&str; 4]); 8] = [
    class!("Samplers", SAMPLER COMBINED_IMAGE_SAMPLER),
    class!("UniformBuffers", UNIFORM_BUFFER UNIFORM_BUFFER_DYNAMIC),
    class!("StorageBuffers", STORAGE_BUFFER STORAGE_BUFFER_DYNAMIC),
    class!("SampledImages", COMBINED_IMAGE_SAMPLER SAMPLED_IMAGE UNIFORM_TEXEL_BUFFER),
    class!("StorageImages", STORAGE_IMAGE STORAGE_TEXEL_BUFFER),
    class!("InputAttachments", INPUT_ATTACHMENT),
    class!("UniformBuffersDynamic", UNIFORM_BUFFER_DYNAMIC),
    class!("StorageBuffersDynamic", STORAGE_BUFFER_DYNAMIC),
];
/// The stages of Vulkan 1.0.
const STAGES: usize = 6;
const UNIFORM_ALIGNMENT: &str = "minUniformBufferOffsetAlignment";
const STORAGE_ALIGNMENT: &str = "minStorageBufferOffsetAlignment";

/// For each class, the descriptors of each stage, and then of all.
type Counts = [[u64; STAGES + 1]; CLASSES.len()];

#[derive(Default)]
struct SetLayout {
    counts: Counts,
    is_updated_after_bind: bool,
    /// Its dynamic descriptors in the order of their offsets, as runs of one type.
    dynamic: Vec<(Type, u32)>,
}

/// The layouts and templates of a trace, by handle.
#[derive(Default)]
pub struct Layouts {
    sets: FxHashMap<u64, Rc<SetLayout>>,
    pipelines: FxHashMap<u64, Vec<Option<Rc<SetLayout>>>>,
    /// Runs of descriptors of one type.
    templates: FxHashMap<u64, Vec<(Type, u32)>>,
}

fn type_of(holder: View) -> Type {
    Type::from_raw(holder.field("descriptorType").i64() as i32)
}

fn update_after_bind(ty: Type) -> &'static str {
    match ty {
        Type::UNIFORM_BUFFER => "descriptorBindingUniformBufferUpdateAfterBind",
        Type::STORAGE_BUFFER => "descriptorBindingStorageBufferUpdateAfterBind",
        Type::STORAGE_IMAGE => "descriptorBindingStorageImageUpdateAfterBind",
        Type::UNIFORM_TEXEL_BUFFER => "descriptorBindingUniformTexelBufferUpdateAfterBind",
        Type::STORAGE_TEXEL_BUFFER => "descriptorBindingStorageTexelBufferUpdateAfterBind",
        Type::INLINE_UNIFORM_BLOCK => "descriptorBindingInlineUniformBlockUpdateAfterBind",
        Type::ACCELERATION_STRUCTURE_KHR => "descriptorBindingAccelerationStructureUpdateAfterBind",
        _ => "descriptorBindingSampledImageUpdateAfterBind",
    }
}

pub fn set_layout(walker: &mut Walker, args: View) {
    let info = args.field("pCreateInfo");
    let flags = LayoutFlags::from_raw(info.field("flags").u32());
    let binding_flags = info.chained("VkDescriptorSetLayoutBindingFlagsCreateInfo").field("pBindingFlags");
    let is_updated_after_bind = flags.contains(LayoutFlags::UPDATE_AFTER_BIND_POOL);
    let mut layout = SetLayout { is_updated_after_bind, ..SetLayout::default() };
    let (mut dynamic, mut total) = (Vec::new(), 0.0);
    for (index, binding) in info.field("pBindings").items().enumerate() {
        let (ty, count) = (type_of(binding), binding.field("descriptorCount").u32());
        let stages = binding.field("stageFlags").u32() | 1 << STAGES;
        for (counts, _) in layout.counts.iter_mut().zip(CLASSES).filter(|(_, class)| class.0.contains(&ty)) {
            (0..=STAGES).filter(|at| stages >> at & 1 != 0).for_each(|at| counts[at] += u64::from(count));
        }
        match ty {
            Type::UNIFORM_BUFFER_DYNAMIC | Type::STORAGE_BUFFER_DYNAMIC if count > 0 => {
                dynamic.push((binding.field("binding").u32(), ty, count));
            }
            Type::INLINE_UNIFORM_BLOCK => walker.found.at_most("maxInlineUniformBlockSize", 0, count.into(), "a block"),
            _ => {}
        }
        if binding_flags.item(index).u32() & vk::DescriptorBindingFlags::UPDATE_AFTER_BIND.as_raw() != 0 {
            walker.found.need(update_after_bind(ty), "a descriptor that is updated after binding");
        }
        total += f64::from(count);
    }
    if flags.contains(LayoutFlags::PUSH_DESCRIPTOR_KHR) {
        walker.found.at_most("maxPushDescriptors", 0, total, "the number of pushed descriptors");
    }
    dynamic.sort_by_key(|(binding, ..)| *binding);
    layout.dynamic = dynamic.into_iter().map(|(_, ty, count)| (ty, count)).collect();
    walker.layouts.sets.insert(args.field("pSetLayout").u64(), Rc::new(layout));
}

pub fn pipeline_layout(walker: &mut Walker, args: View) {
    let handles = args.field("pCreateInfo").field("pSetLayouts");
    let sets: Vec<_> = handles.items().map(|it| walker.layouts.sets.get(&it.u64()).cloned()).collect();
    walker.found.at_most("maxBoundDescriptorSets", 0, sets.len() as f64, "a layout's number of sets");
    let any_updated = sets.iter().flatten().any(|set| set.is_updated_after_bind);
    for (class, (_, limits)) in CLASSES.iter().enumerate() {
        for (with_updated, limits) in [(false, &limits[..2]), (true, &limits[2..])] {
            let counted = || sets.iter().flatten().filter(|set| with_updated || !set.is_updated_after_bind);
            let sum = |at: usize| counted().map(|set| set.counts[class][at] as f64).sum::<f64>();
            if any_updated || !with_updated {
                let most = (0..STAGES).map(sum).fold(0.0, f64::max);
                walker.found.at_most(limits[0], 0, most, "the number in one stage of a layout");
                walker.found.at_most(limits[1], 0, sum(STAGES), "the number in a layout");
            }
        }
    }
    walker.layouts.pipelines.insert(args.field("pPipelineLayout").u64(), sets);
}

pub fn dynamic_offsets(walker: &mut Walker, args: View) {
    let (offsets, found) = (args.field("pDynamicOffsets"), &mut walker.found);
    let is_odd = |it: View| [UNIFORM_ALIGNMENT, STORAGE_ALIGNMENT].iter().any(|by| found.is_misaligned(by, it.u64()));
    let Some(sets) = walker.layouts.pipelines.get(&args.field("layout").u64()) else { return };
    if !offsets.items().any(is_odd) {
        return;
    }
    let bound = sets.iter().skip(args.field("firstSet").u32() as usize).take(args.field("pDescriptorSets").len());
    for (offset, ty) in offsets.items().zip(each(bound.flatten().flat_map(|set| &set.dynamic))) {
        let limit = if ty == Type::UNIFORM_BUFFER_DYNAMIC { UNIFORM_ALIGNMENT } else { STORAGE_ALIGNMENT };
        found.aligned(limit, offset.u64(), "a dynamic offset");
    }
}

/// The type of each descriptor in these runs.
fn each<'a>(runs: impl Iterator<Item = &'a (Type, u32)>) -> impl Iterator<Item = Type> {
    runs.flat_map(|(ty, count)| std::iter::repeat_n(*ty, *count as usize))
}

fn descriptor(limited: &Limited, found: &mut Findings, ty: Type, it: View) {
    if ty == Type::COMBINED_IMAGE_SAMPLER {
        formats::sampled(limited, found, it);
    }
    let (resource, limits) = match ty {
        Type::UNIFORM_BUFFER | Type::UNIFORM_BUFFER_DYNAMIC => {
            (it.field("buffer"), Some((UNIFORM_ALIGNMENT, "maxUniformBufferRange")))
        }
        Type::STORAGE_BUFFER | Type::STORAGE_BUFFER_DYNAMIC => {
            (it.field("buffer"), Some((STORAGE_ALIGNMENT, "maxStorageBufferRange")))
        }
        Type::COMBINED_IMAGE_SAMPLER | Type::SAMPLED_IMAGE | Type::STORAGE_IMAGE => (it.field("imageView"), None),
        Type::UNIFORM_TEXEL_BUFFER | Type::STORAGE_TEXEL_BUFFER => (it, None),
        _ => return,
    };
    if !resource.bool() {
        found.need("nullDescriptor", "a descriptor with no resource");
    } else if let Some((alignment, most)) = limits {
        found.aligned(alignment, it.field("offset").u64(), "a descriptor's offset");
        let range = it.field("range").u64();
        if range != vk::WHOLE_SIZE {
            found.at_most(most, 0, range as f64, "a descriptor's range");
        }
    }
}

pub fn write(walker: &mut Walker, write: View) {
    let ty = type_of(write);
    for list in ["pImageInfo", "pBufferInfo", "pTexelBufferView"] {
        write.field(list).items().for_each(|it| descriptor(&walker.limited, &mut walker.found, ty, it));
    }
}

pub fn template(walker: &mut Walker, args: View) {
    let entries = args.field("pCreateInfo").field("pDescriptorUpdateEntries").items();
    let runs = entries.map(|entry| (type_of(entry), entry.field("descriptorCount").u32()));
    // As a trace holds them: an inline block is one item, whatever its size.
    let stored = (runs.filter(|(ty, count)| *count > 0 && template::element(*ty).is_some()))
        .map(|(ty, count)| (ty, if ty == Type::INLINE_UNIFORM_BLOCK { 1 } else { count }));
    walker.layouts.templates.insert(args.field("pDescriptorUpdateTemplate").u64(), stored.collect());
}

pub fn templated(walker: &mut Walker, args: View) {
    let Some(runs) = walker.layouts.templates.get(&args.field("descriptorUpdateTemplate").u64()) else { return };
    args.field("pData")
        .items()
        .zip(each(runs.iter()))
        .for_each(|(it, ty)| descriptor(&walker.limited, &mut walker.found, ty, it));
}
