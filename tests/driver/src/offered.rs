//! The `more-query-types` mode: extensions that no CPU driver has, and their results.
//!
//! Nothing is measured, built or encoded. A result is a fixed function of its slot, and becomes available when the
//! command that issues it has run.

use std::ffi::CStr;
use std::sync::atomic::{AtomicU32, Ordering};

use ash::vk::{self, PerformanceCounterStorageKHR as Storage, PerformanceCounterUnitKHR as Unit, QueryType};

use crate::modes::{Mode, is_on};
use crate::real::{array, chained};

const TIME_ELAPSED: QueryType = QueryType::from_raw(1_000_173_000);

pub const EXTENSIONS: [&CStr; 8] = [
    ash::khr::performance_query::NAME,
    ash::intel::performance_query::NAME,
    ash::khr::video_queue::NAME,
    ash::khr::video_encode_queue::NAME,
    ash::khr::video_encode_h264::NAME,
    ash::nv::ray_tracing::NAME,
    ash::ext::opacity_micromap::NAME,
    c"VK_QCOM_elapsed_timer_query",
];

/// The feature structures of those extensions. Only the first feature of each is offered.
pub const FEATURES: [vk::StructureType; 3] = [
    vk::StructureType::PHYSICAL_DEVICE_PERFORMANCE_QUERY_FEATURES_KHR,
    vk::StructureType::PHYSICAL_DEVICE_OPACITY_MICROMAP_FEATURES_EXT,
    vk::StructureType::from_raw(1_000_173_000),
];

/// The performance counters: name, storage, unit and the bits of the value.
pub const COUNTERS: [(&CStr, Storage, Unit, u64); 6] = [
    (c"Balance", Storage::INT32, Unit::GENERIC, -5_i32 as u32 as u64),
    (c"Drift", Storage::INT64, Unit::NANOSECONDS, -6_000_000_000_i64 as u64),
    (c"Cycles", Storage::UINT32, Unit::CYCLES, 7000),
    (c"Bytes read", Storage::UINT64, Unit::BYTES, 8_000_000_000),
    (c"Busy", Storage::FLOAT32, Unit::PERCENTAGE, 62.5_f32.to_bits() as u64),
    (c"Power", Storage::FLOAT64, Unit::WATTS, 1.25_f64.to_bits()),
];
pub const COUNTERS_A_PASS: u32 = 3;

/// A bit for each performance pass that has been submitted.
static PASSES_SEEN: AtomicU32 = AtomicU32::new(0);

/// Which counter has `index`. The card lists them backwards, so that only the UUID identifies one.
pub fn counter_at(index: usize) -> usize {
    if is_on(Mode::Card) { COUNTERS.len() - 1 - index } else { index }
}

/// Where the results of a pool that the real driver lacks come from.
#[derive(Clone)]
pub enum Invented {
    /// The indices of performance counters.
    Counters(Vec<u32>),
    /// The chosen encode feedback.
    Feedback(vk::VideoEncodeFeedbackFlagsKHR),
    /// One value.
    Amount,
    /// Only a status.
    Nothing,
}

impl Invented {
    pub unsafe fn for_pool(info: &vk::QueryPoolCreateInfo) -> Option<Self> {
        let invented = match info.query_type {
            QueryType::PERFORMANCE_QUERY_KHR => {
                let chosen = *chained::<vk::QueryPoolPerformanceCreateInfoKHR>(info.p_next).expect("no counters");
                Self::Counters(array(chosen.p_counter_indices, chosen.counter_index_count).to_vec())
            }
            QueryType::VIDEO_ENCODE_FEEDBACK_KHR => {
                let chosen =
                    chained::<vk::QueryPoolVideoEncodeFeedbackCreateInfoKHR>(info.p_next).expect("no feedback");
                Self::Feedback((*chosen).encode_feedback_flags)
            }
            QueryType::RESULT_STATUS_ONLY_KHR => Self::Nothing,
            QueryType::PERFORMANCE_QUERY_INTEL
            | QueryType::ACCELERATION_STRUCTURE_COMPACTED_SIZE_NV
            | QueryType::MICROMAP_COMPACTED_SIZE_EXT
            | QueryType::MICROMAP_SERIALIZATION_SIZE_EXT
            | TIME_ELAPSED => Self::Amount,
            _ => return None,
        };
        assert!(is_on(Mode::MoreQueryTypes), "this device has no queries of type {:?}", info.query_type);
        Some(invented)
    }

    /// Whether every pass that the results need has been submitted.
    pub fn is_complete(&self) -> bool {
        let Self::Counters(indices) = self else { return true };
        PASSES_SEEN.load(Ordering::Relaxed).trailing_ones() >= (indices.len() as u32).div_ceil(COUNTERS_A_PASS)
    }

    pub fn values(&self, query: u64) -> Vec<u64> {
        let amount = 1000 * (query + 1) * if is_on(Mode::LargerAmounts) { 3 } else { 1 };
        match self {
            Self::Counters(indices) => indices.iter().map(|&index| COUNTERS[counter_at(index as usize)].3).collect(),
            // The offset, the bytes written, and whether anything was overridden.
            Self::Feedback(flags) => {
                (0..3).filter(|bit| flags.as_raw() >> bit & 1 == 1).map(|bit| [0, amount, 1][bit]).collect()
            }
            Self::Amount => vec![if is_on(Mode::Failing) { 0 } else { amount }],
            Self::Nothing => Vec::new(),
        }
    }
}

pub unsafe fn note_pass(submit: &vk::SubmitInfo) {
    if let Some(pass) = chained::<vk::PerformanceQuerySubmitInfoKHR>(submit.p_next) {
        PASSES_SEEN.fetch_or(1 << (*pass).counter_pass_index, Ordering::Relaxed);
    }
}
