//! What a replay emulates or leaves out, so that no device needs to have it.

use trace_format::Call;
use trace_format::api::{Command, Extension, Struct, cmd};

use crate::Offer;
use crate::reports::Report;

/// Parts of the names of extensions about windows, other processes, debugging, and where memory comes from.
const EXTENSIONS: &[&str] = &[
    "_surface",
    "_swapchain",
    "_present",
    "_display",
    "_full_screen_",
    "_hdr_metadata",
    "_low_latency",
    "_anti_lag",
    "_frame_boundary",
    "_debug_",
    "_tooling_info",
    "_device_diagnostic",
    "_device_fault",
    "_device_memory_report",
    "_device_address_binding_report",
    "_private_data",
    "_calibrated_timestamps",
    "_external_memory",
    "_external_semaphore",
    "_external_fence",
    "_keyed_mutex",
    "_memory_budget",
    "_memory_priority",
    "_pageable_device_local_memory",
    "_dedicated_allocation",
    "_global_priority",
    "_pipeline_creation_feedback",
];

/// Pointers that a trace does not follow, and that a call does just as well without.
pub const DISPENSABLE: &[&str] = &["pAllocator", "pInitialData", "pUserData", "pCheckpointMarker"];
/// The most images that stand in for a swapchain. No window system has more.
pub const MAX_IMAGES: usize = 64;

/// Whether a call had an effect at capture. One that failed made nothing, unless it was to make several pipelines.
#[inline]
pub fn had_effect(call: &Call) -> bool {
    call.succeeded() || (call.result.is_some() && call.command.makes_several())
}

/// Whether one of these versions and extensions is one that a replay never enables.
pub fn is_withheld(owners: &str) -> bool {
    owners.split(' ').any(|name| EXTENSIONS.iter().any(|part| name.contains(part)))
}

/// Whether every way of getting something leads through the instance or a withheld extension.
pub(crate) fn needs_no_device(owners: &str) -> bool {
    let of_instance = |name| Extension::named(name).is_some_and(|extension| !extension.device);
    is_withheld(owners) || (!owners.is_empty() && owners.split(' ').all(of_instance))
}

/// Whether a command reaches the replay device with its captured arguments.
pub fn reaches_device(command: &Command) -> bool {
    let asks = ["vkGet", "vkEnumerate"].iter().any(|prefix| command.name.starts_with(prefix));
    let is_rewritten = matches!(
        command.canonical(),
        cmd::CreateInstance
            | cmd::CreateDevice
            | cmd::AllocateMemory
            | cmd::MapMemory2
            | cmd::UnmapMemory2
            | cmd::CreatePipelineCache
    );
    !asks && !is_rewritten && !command.aliases().any(|alias| needs_no_device(alias.owners))
}

/// Whether a command is of no use to a replay, although it could be passed on.
pub fn is_idle(command: &Command) -> bool {
    // A deferred operation that is never made is null wherever it is used, so the work is done at once.
    ["DeferredOperation", "ValidationCache"].iter().any(|part| command.name.contains(part))
        || matches!(
            command.canonical(),
            cmd::MapMemory
                | cmd::UnmapMemory
                | cmd::FlushMappedMemoryRanges
                | cmd::InvalidateMappedMemoryRanges
                | cmd::CopyImageToMemory
                | cmd::WriteAccelerationStructuresPropertiesKHR
                | cmd::WriteMicromapsPropertiesEXT
        )
}

impl Offer {
    /// Whether a structure in a `pNext` chain goes to this device. Features do not: [`crate::Fitted`] states them anew.
    pub fn takes(&self, structure: &Struct) -> bool {
        let is_features = structure.name == "VkPhysicalDeviceFeatures2"
            || Report::named(structure.name).is_some_and(|report| report.features);
        !is_features && !is_withheld(structure.owners) && self.provides(structure.owners)
    }
}
