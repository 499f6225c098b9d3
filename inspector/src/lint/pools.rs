//! The making and ending of a query pool, and the slots that it has.

use std::cell::Cell;
use std::rc::Rc;

use ash::vk::{self, PerformanceCounterScopeKHR as Scope, QueryPipelineStatisticFlags as Statistics};
use trace_format::View;
use trace_format::api::Enum;
use trace_format::query::PoolShape;

use super::Rule;
use super::device::{Device, Profile, profile, unknown_bits};
use super::findings::Sink;
use crate::model::{self, Kind};
use crate::text::counted;

/// A pool that exists.
pub(super) struct Pool {
    /// Its index in the model.
    pub index: usize,
    pub device: Rc<Device>,
    pub kind: Kind,
    pub count: u32,
    pub shape: PoolShape,
    pub counter_bits: u32,
    /// The queue family of its performance counters.
    pub family: Option<u32>,
    /// The widest scope among those counters, where the program asked for them.
    pub scope: Option<Scope>,
    pub profile: Option<Profile>,
    /// The last get that found all its slots available.
    pub answered: Cell<u64>,
    has_allocator: bool,
}

impl Pool {
    /// The pool that the model made of a `vkCreateQueryPool` with these arguments.
    pub fn new(index: usize, pool: &model::Pool, device: Rc<Device>, args: View) -> Self {
        let scope = pool.performance.as_ref().and_then(|it| {
            let answers = device.answers.borrow();
            it.indices.iter().filter_map(|index| answers.scopes.get(&(it.family, *index)).copied()).min()
        });
        Pool {
            index,
            device,
            kind: pool.kind,
            count: pool.count,
            shape: pool.shape(),
            counter_bits: pool.counter_bits,
            family: pool.performance.as_ref().map(|it| it.family),
            scope,
            profile: profile(args.field("pCreateInfo").chained("VkVideoProfileInfoKHR")),
            answered: Cell::default(),
            has_allocator: has_allocator(args),
        }
    }

    /// Checks a range of slots.
    pub fn check_range(&self, sink: &mut Sink, first: u32, count: u32) {
        let (end, size) = (u64::from(first) + u64::from(count), counted(self.count.into(), "slot"));
        if first >= self.count {
            sink.flag(Rule::Range, format!("query {first} is past the end of the pool, which has {size}"));
        }
        // Only the commands that take a range have a VUID for its end.
        if end > self.count.into()
            && (first < self.count || sink.command.params.iter().any(|it| it.name == "queryCount"))
        {
            let detail = format!("queries {first}..{} reach past the end of the pool, which has {size}", end - 1);
            sink.flag_as(Rule::Range, "09437 04880 07528", detail);
        }
    }

    /// Checks a `vkDestroyQueryPool`.
    pub fn check_destroy(&self, sink: &mut Sink, args: View) {
        match (self.has_allocator, has_allocator(args)) {
            (true, false) => sink.flag_as(Rule::Allocator, "00794", "it was created with allocation callbacks"),
            (false, true) => sink.flag_as(Rule::Allocator, "00795", "it was created without allocation callbacks"),
            _ => {}
        }
    }
}

fn has_allocator(args: View) -> bool {
    args.field("pAllocator").bool()
}

/// Reports a feature that the call in hand needs and the device has not enabled.
pub(super) fn require(sink: &mut Sink, device: &Device, feature: &str, vuid: &str) {
    if !device.has(feature) {
        sink.flag_as(Rule::Feature, vuid, format!("the {feature} feature is not enabled"));
    }
}

/// Checks a `VkQueryPoolCreateInfo`.
pub(super) fn check_description(sink: &mut Sink, device: &Device, info: View) {
    if info.is_null() {
        return sink.flag_as(Rule::Description, "pCreateInfo-parameter", "pCreateInfo is null");
    }
    if info.field("queryCount").u32() == 0 {
        sink.flag_as(Rule::Description, "02763", "queryCount is 0");
    }
    let ty = info.field("queryType").i64();
    match Kind::of(vk::QueryType::from_raw(ty as i32)) {
        Kind::Statistics => {
            require(sink, device, "pipelineStatisticsQuery", "00791");
            let bits = info.field("pipelineStatistics").u32();
            let mesh = Statistics::TASK_SHADER_INVOCATIONS_EXT | Statistics::MESH_SHADER_INVOCATIONS_EXT;
            if Statistics::from_raw(bits).intersects(mesh) {
                require(sink, device, "meshShaderQueries", "07069");
            }
            if unknown_bits("VkQueryPipelineStatisticFlagBits", bits.into()) != 0 {
                sink.flag_as(Rule::Description, "00792", format!("pipelineStatistics {bits:#x} has unknown bits"));
            } else if bits == 0 {
                sink.flag_as(Rule::Description, "", "pipelineStatistics names no counter");
            }
        }
        Kind::MeshPrimitives => require(sink, device, "meshShaderQueries", "07068"),
        Kind::Performance => check_counters(sink, device, info.chained("VkQueryPoolPerformanceCreateInfoKHR")),
        Kind::Encode => check_encode_feedback(sink, device, info),
        _ if Enum::named("VkQueryType").is_some_and(|types| types.find(ty).is_none()) => {
            sink.flag_as(Rule::Description, "queryType-parameter", format!("{ty} is no query type"));
        }
        _ => {}
    }
}

fn check_counters(sink: &mut Sink, device: &Device, info: View) {
    if info.is_null() {
        return sink.flag_as(Rule::Description, "03222", "no VkQueryPoolPerformanceCreateInfoKHR is chained");
    }
    require(sink, device, "performanceCounterQueryPools", "03237");
    if info.field("counterIndexCount").u32() == 0 {
        sink.flag_as(Rule::Description, "arraylength", "it has no counters");
    }
    let index = info.field("queueFamilyIndex").u32();
    let Some(family) = device.families.get(index as usize) else {
        return sink.flag_as(Rule::Description, "03236", format!("the device has no queue family {index}"));
    };
    // The trace lists no counters where the extension is not enabled.
    let known = family.counters.len();
    if let Some(counter) =
        info.field("pCounterIndices").items().map(View::u32).find(|it| known > 0 && *it as usize >= known)
    {
        let detail = format!("there is no counter {counter}: queue family {index} has {known}");
        sink.flag_as(Rule::Description, "03321", detail);
    }
}

fn check_encode_feedback(sink: &mut Sink, device: &Device, info: View) {
    let video = info.chained("VkVideoProfileInfoKHR");
    // The encode operations are the bits from 16 up.
    if video.field("videoCodecOperation").u32() >> 16 == 0 {
        sink.flag_as(Rule::Description, "07133", "no VkVideoProfileInfoKHR with an encode operation is chained");
    }
    let Some(feedback) = info.chained("VkQueryPoolVideoEncodeFeedbackCreateInfoKHR").present() else {
        return sink.flag_as(Rule::Description, "07906", "no VkQueryPoolVideoEncodeFeedbackCreateInfoKHR is chained");
    };
    let offered = profile(video).and_then(|profile| device.answers.borrow().encode_feedback.get(&profile).copied());
    let lacking = feedback.field("encodeFeedbackFlags").u32() & !offered.unwrap_or(u32::MAX);
    if lacking != 0 {
        sink.flag_as(Rule::Feature, "07907", format!("the video profile lacks the feedback bits {lacking:#x}"));
    }
}
