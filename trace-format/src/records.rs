//! The typed records of a trace: everything in it that is not a call.

use serde::{Deserialize, Serialize};

/// The process that a trace was captured from.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Program {
    /// File name of its executable.
    pub name: String,
    /// Its process id.
    pub pid: u32,
    /// Start of the capture, in seconds since 1970.
    pub started: u64,
    /// Version of the tool that wrote the trace.
    pub tool: String,
}

/// How the captured process ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Ending {
    /// Nobody saw it end: it was killed, it crashed, or it is still running.
    #[default]
    Unknown,
    /// It exited, with this status if `vkqtrace capture` was there to see it.
    Exited(Option<i32>),
    /// This signal ended it.
    Signal(i32),
    /// The recording stopped before the program did, as on a full disk.
    RecordingStopped,
}

/// One `VkDevice` and the hardware and driver behind it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Device {
    /// The captured `VkDevice`, also when this describes the device that replays it.
    pub handle: u64,
    /// `deviceName`.
    pub name: String,
    /// `driverName` and `driverInfo`, or the driver's version number where it has neither.
    pub driver: String,
    /// `vendorID`.
    pub vendor_id: u32,
    /// `deviceID`.
    pub device_id: u32,
    /// `driverVersion`.
    pub driver_version: u32,
    /// `apiVersion`.
    pub api_version: u32,
    /// `pipelineCacheUUID`, which tells one build of a driver from another.
    pub build: [u8; 16],
    /// Nanoseconds in one timestamp tick.
    pub timestamp_period: f32,
    /// By the captured family index, also when this describes the device that replays it.
    pub queue_families: Vec<QueueFamily>,
    /// `VkMemoryPropertyFlags` of each memory type.
    pub memory_types: Vec<u32>,
    /// The extensions that are enabled.
    pub extensions: Vec<String>,
    /// Whether the `maintenance7` feature is enabled, which settles how 32-bit results overflow.
    pub maintenance7: bool,
}

impl Device {
    /// Whether both are the same hardware under the same build of a driver.
    pub fn same_build(&self, other: &Device) -> bool {
        (&self.name, self.vendor_id, self.device_id, self.driver_version, self.build)
            == (&other.name, other.vendor_id, other.device_id, other.driver_version, other.build)
    }
}

/// One queue family of a device.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct QueueFamily {
    /// `VkQueueFlags`.
    pub flags: u32,
    /// Number of queues.
    pub count: u32,
    /// `timestampValidBits`.
    pub timestamp_bits: u32,
    /// Its performance counters, by the index that a query pool names them with.
    pub counters: Vec<Counter>,
}

/// One counter of `VK_KHR_performance_query`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Counter {
    /// What identifies the counter across devices.
    pub uuid: [u8; 16],
    /// The driver's name for it.
    pub name: String,
    /// `VkPerformanceCounterUnitKHR`.
    pub unit: i32,
    /// `VkPerformanceCounterStorageKHR`.
    pub storage: i32,
}

/// The 32-bit word that fills a result buffer before the driver writes to it.
pub const CANARY: u32 = 0xc5a7_e39b;

/// What one `vkGetQueryPoolResults`, or one execution of a query copy, wrote.
///
/// The layer and the replayer both make these; `(call, ordinal)` pairs the two sides.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Readback {
    /// Number of the `vkGetQueryPoolResults` call, or of the submission that executed the copy.
    pub call: u64,
    /// Which copy of that submission, counting every copy in execution order from 0. For a get, 0.
    pub ordinal: u32,
    /// The bytes.
    pub snapshot: Snapshot,
}

/// The result buffer of one readback.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Snapshot {
    /// The buffer with its margins. Whatever the driver did not write still holds [`CANARY`].
    Taken {
        /// The `VkResult` of a get. For a copy, 0.
        result: i32,
        /// Where in `bytes` the driver was told to put the first slot. For a copy this is the `dstOffset` that
        /// the driver saw, and `bytes` starts where its buffer does.
        first: u32,
        /// The contents.
        #[serde(with = "serde_bytes")]
        bytes: Vec<u8>,
    },
    /// There are no bytes, for this reason.
    Missing(String),
}

/// Where the texels of a linear image lie in its memory, so that a replay can follow another row pitch.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LinearImage {
    /// The captured `VkImage`.
    pub image: u64,
    /// One for each aspect, level and layer.
    pub subresources: Vec<Subresource>,
}

/// `VkImageSubresource` with its `VkSubresourceLayout`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "the fields are Vulkan's")]
pub struct Subresource {
    pub aspect: u32,
    pub level: u32,
    pub layer: u32,
    pub offset: u64,
    pub size: u64,
    pub row_pitch: u64,
    pub depth_pitch: u64,
}

/// Why a replay ended early.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ReplayError {
    /// The kind of ending.
    pub kind: ErrorKind,
    /// Number of the call that was running, or the first that the device cannot run.
    pub call: Option<u64>,
    /// That call's command.
    pub command: Option<String>,
    /// What happened, for a person.
    pub message: String,
}

/// The ways in which a replay ends early.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ErrorKind {
    /// There is no device, or it lacks something that the trace uses. Exit status 3.
    Unsupported,
    /// The driver crashed. Exit status 4.
    Crash,
    /// A call did not return in time. Exit status 4.
    Hang,
    /// The driver lost the device. Exit status 4.
    DeviceLost,
    /// The trace cannot be read, or contradicts itself. Exit status 2.
    BadTrace,
}

/// All that one replay produced.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Replayed {
    /// One for each captured device that was created, in the same order.
    pub devices: Vec<Device>,
    /// In the order in which they became known.
    pub readbacks: Vec<Readback>,
    /// What the user should know and is no finding, such as an extension that was dropped.
    pub notes: Vec<String>,
    /// Why it did not run to the end.
    pub error: Option<ReplayError>,
}
