//! Rules for pipeline and sampler state that depend on more than one value.

use ash::vk::{DynamicState as Dynamic, LineRasterizationModeKHR as Lines, PrimitiveTopology as Topology};
use trace_format::View;
use trace_format::api::Ty;
use trace_format::call::Kind;

use super::values::OPTIONAL_STATES;
use super::walk::Walker;

fn is_fixed(walker: &Walker, state: Dynamic) -> bool {
    !walker.dynamic.contains(&(state.as_raw() as u32))
}

/// Notes the pipeline's dynamic states, and takes out those that the device lacks and the replay can do without.
pub fn graphics(walker: &mut Walker, info: View) {
    let holder = info.field("pDynamicState");
    let states = holder.field("pDynamicStates");
    walker.dynamic = states.items().map(View::u32).collect();
    let Kind::List(Ty::Enum(of)) = states.kind() else { return };
    let mut kept = Vec::new();
    for state in states.items().map(View::u64) {
        match walker.absent(of, state).map(|it| it.absent.clone()) {
            Some(absent) if OPTIONAL_STATES.iter().any(|row| row.0 == absent.name) => continue,
            Some(absent) => walker.found.need(&absent.ways, absent.name),
            None => {}
        }
        kept.push(state);
    }
    if kept.len() < states.len() {
        walker.edits.push((holder.field("dynamicStateCount").place(), kept.len() as u64));
        walker.edits.extend(states.items().map(View::place).zip(kept));
    }
}

pub fn rasterization(walker: &mut Walker, state: View) {
    if state.field("lineWidth").f64() > 1.0 && is_fixed(walker, Dynamic::LINE_WIDTH) {
        walker.found.need("wideLines", "a line width above 1");
    }
    // Without the structure, depth is clipped unless it is clamped.
    if let Some(clip) = state.chained("VkPipelineRasterizationDepthClipStateCreateInfoEXT").present() {
        let is_default = clip.field("depthClipEnable").bool() != state.field("depthClampEnable").bool();
        if !is_default || !is_fixed(walker, Dynamic::DEPTH_CLAMP_ENABLE_EXT) {
            walker.found.need("depthClipEnable", "depth clipping that is set apart from clamping");
        }
    }
}

pub fn stipple(walker: &mut Walker, state: View) {
    if state.field("stippledLineEnable").bool() && is_fixed(walker, Dynamic::LINE_STIPPLE_ENABLE_EXT) {
        let feature = match Lines::from_raw(state.field("lineRasterizationMode").u32() as i32) {
            Lines::BRESENHAM => "stippledBresenhamLines",
            Lines::RECTANGULAR_SMOOTH => "stippledSmoothLines",
            _ => "stippledRectangularLines",
        };
        walker.found.need(feature, "stippled lines");
    }
}

pub fn list_restart(walker: &mut Walker, state: View) {
    if state.field("primitiveRestartEnable").bool() && is_fixed(walker, Dynamic::PRIMITIVE_RESTART_ENABLE) {
        let feature = match Topology::from_raw(state.field("topology").u32() as i32) {
            Topology::PATCH_LIST => "primitiveTopologyPatchListRestart",
            Topology::POINT_LIST
            | Topology::LINE_LIST
            | Topology::TRIANGLE_LIST
            | Topology::LINE_LIST_WITH_ADJACENCY
            | Topology::TRIANGLE_LIST_WITH_ADJACENCY => "primitiveTopologyListRestart",
            _ => return,
        };
        walker.found.need(feature, "restarting a list of primitives");
    }
}

pub fn independent_blend(walker: &mut Walker, attachments: View) {
    if attachments.items().any(|it| it.bytes() != attachments.item(0).bytes()) {
        walker.found.need("independentBlend", "attachments that blend differently");
    }
}

pub fn samples(walker: &mut Walker, count: View) {
    if is_fixed(walker, Dynamic::RASTERIZATION_SAMPLES_EXT) {
        any_samples(walker, count);
    }
}

/// Attachments have rules of their own; this one is for drawing without any.
pub fn any_samples(walker: &mut Walker, count: View) {
    let allows = |limit| walker.found.offer.number(limit).is_some_and(|counts| counts & count.u64() != 0);
    if !allows("framebufferColorSampleCounts") && !allows("framebufferDepthSampleCounts") {
        walker.found.samples("framebufferNoAttachmentsSampleCounts", count.u64());
    }
}

pub fn sampler(walker: &mut Walker, info: View) {
    if info.field("anisotropyEnable").bool() {
        walker.found.need("samplerAnisotropy", "anisotropic filtering");
        walker.found.at_most("maxSamplerAnisotropy", 0, info.field("maxAnisotropy").f64(), "a sampler's anisotropy");
    }
    walker.found.at_most("maxSamplerLodBias", 0, info.field("mipLodBias").f64().abs(), "a sampler's bias");
}

pub fn inherited_queries(walker: &mut Walker, info: View) {
    const PRECISE: u64 = 1;
    if info.field("occlusionQueryEnable").bool() {
        walker.found.need("inheritedQueries", "a secondary command buffer inside a query");
    }
    let (statistics, flags) = (info.field("pipelineStatistics"), info.field("queryFlags"));
    let offer = &walker.found.offer;
    if statistics.bool() && offer.supports_query(ash::vk::QueryType::PIPELINE_STATISTICS, 0).is_err() {
        walker.edits.push((statistics.place(), 0));
    }
    if flags.u64() & PRECISE != 0 && !offer.has("occlusionQueryPrecise") {
        walker.edits.push((flags.place(), flags.u64() & !PRECISE));
    }
}
