//! What a device has enabled, and what the program was told about its hardware.

use std::cell::RefCell;
use std::rc::Rc;

use ash::vk;
use rustc_hash::{FxHashMap, FxHashSet};
use trace_format::View;
use trace_format::api::{Enum, Ty, cmd};
use trace_format::call::Kind;
use trace_format::records::QueueFamily;

/// The numbers that make one video profile differ from another.
pub(super) type Profile = Vec<u64>;

/// The profile that a `VkVideoProfileInfoKHR` and its codec's structure describe.
pub(super) fn profile(info: View) -> Option<Profile> {
    let of_codec = |link: &View| matches!(link.kind(), Kind::Struct(entry) if entry.name.ends_with("ProfileInfoKHR"));
    let parts = std::iter::once(info.present()?).chain(info.chain().find(of_codec));
    Some(parts.flat_map(View::fields).map(|(_, value)| value.u64()).collect())
}

/// The bits of `flags` that the flag type `name` does not have.
pub(super) fn unknown_bits(name: &str, flags: u64) -> u64 {
    Enum::named(name).into_iter().flat_map(|it| it.values).fold(flags, |rest, bit| rest & !(bit.value as u64))
}

/// What a physical device answered. A trace holds only what its program asked, so anything may be unknown.
#[derive(Default)]
pub(super) struct Answers {
    pub feedback_queries: Option<bool>,
    pub feedback_streams: Option<u32>,
    pub performance_copies: Option<bool>,
    /// By queue family, whether it has result status queries.
    pub status_queries: FxHashMap<u32, bool>,
    /// By queue family and counter.
    pub scopes: FxHashMap<(u32, u32), vk::PerformanceCounterScopeKHR>,
    /// `supportedEncodeFeedbackFlags`.
    pub encode_feedback: FxHashMap<Profile, u32>,
}

impl Answers {
    /// Takes note of a call on the physical device that succeeded.
    pub fn observe(&mut self, command: u16, args: View) {
        match command {
            cmd::GetPhysicalDeviceProperties2 => {
                let properties = args.field("pProperties");
                if let Some(it) = properties.chained("VkPhysicalDeviceTransformFeedbackPropertiesEXT").present() {
                    self.feedback_queries = Some(it.field("transformFeedbackQueries").bool());
                    self.feedback_streams = Some(it.field("maxTransformFeedbackStreams").u32());
                }
                if let Some(it) = properties.chained("VkPhysicalDevicePerformanceQueryPropertiesKHR").present() {
                    self.performance_copies = Some(it.field("allowCommandBufferQueryCopies").bool());
                }
            }
            cmd::GetPhysicalDeviceQueueFamilyProperties2 => {
                for (family, it) in (0..).zip(args.field("pQueueFamilyProperties").items()) {
                    let it = it.chained("VkQueueFamilyQueryResultStatusPropertiesKHR").present();
                    self.status_queries.extend(it.map(|it| (family, it.field("queryResultStatusSupport").bool())));
                }
            }
            cmd::EnumeratePhysicalDeviceQueueFamilyPerformanceQueryCountersKHR => {
                let family = args.field("queueFamilyIndex").u32();
                for (index, counter) in (0..).zip(args.field("pCounters").items()) {
                    let scope = vk::PerformanceCounterScopeKHR::from_raw(counter.field("scope").u32() as i32);
                    self.scopes.insert((family, index), scope);
                }
            }
            cmd::GetPhysicalDeviceVideoCapabilitiesKHR => {
                let encode = args.field("pCapabilities").chained("VkVideoEncodeCapabilitiesKHR").present();
                let flags = encode.map(|it| it.field("supportedEncodeFeedbackFlags").u32());
                self.encode_feedback.extend(profile(args.field("pVideoProfile")).zip(flags));
            }
            _ => {}
        }
    }
}

/// One `VkDevice`.
pub(super) struct Device {
    pub families: Vec<QueueFamily>,
    pub answers: Rc<RefCell<Answers>>,
    /// The call that took the profiling lock, and how many times it is held.
    pub lock: RefCell<Option<(u64, u64)>>,
    features: FxHashSet<&'static str>,
}

/// The features that a `VkDeviceCreateInfo` enables. Whichever structure holds it, a feature has the same name.
pub(super) fn features(info: View) -> FxHashSet<&'static str> {
    let holders = info.chain().chain([info.field("pEnabledFeatures")]).flat_map(|it| [it, it.field("features")]);
    let enabled = holders.flat_map(View::fields).filter(|(field, value)| field.ty == Ty::Bool && value.bool());
    enabled.map(|(field, _)| field.name).collect()
}

impl Device {
    pub fn new(families: Vec<QueueFamily>, features: FxHashSet<&'static str>, answers: Rc<RefCell<Answers>>) -> Self {
        Device { families, answers, lock: RefCell::default(), features }
    }

    /// Whether a feature is enabled.
    pub fn has(&self, feature: &str) -> bool {
        self.features.contains(feature)
    }

    /// Whether the profiling lock has been held without a break since before this call.
    pub fn locked_since(&self, call: u64) -> bool {
        self.lock.borrow().is_some_and(|(taken, _)| taken < call)
    }
}
