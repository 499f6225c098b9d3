//! How lists of valid-usage IDs are written, and short names for the pages of the specification that have them.

/// Commands or structures, and the ends of the VUIDs that each of them has. Both are separated by spaces.
pub(super) type Vuids = (&'static str, &'static str);

/// Each page of `lists` with each of its VUIDs' ends.
pub(super) fn pairs(lists: &'static [Vuids]) -> impl Iterator<Item = (&'static str, &'static str)> {
    lists
        .iter()
        .flat_map(|&(pages, ends)| pages.split(' ').flat_map(move |page| ends.split(' ').map(move |end| (page, end))))
}

pub(super) const BEGINS: &str = "vkCmdBeginQuery vkCmdBeginQueryIndexedEXT";
pub(super) const BEGIN: &str = "vkCmdBeginQuery";
pub(super) const BEGIN_INDEXED: &str = "vkCmdBeginQueryIndexedEXT";
pub(super) const ENDS: &str = "vkCmdEndQuery vkCmdEndQueryIndexedEXT";
pub(super) const END: &str = "vkCmdEndQuery";
pub(super) const END_INDEXED: &str = "vkCmdEndQueryIndexedEXT";
pub(super) const STAMP: &str = "vkCmdWriteTimestamp";
pub(super) const STAMP2: &str = "vkCmdWriteTimestamp2";
pub(super) const RESET: &str = "vkCmdResetQueryPool";
pub(super) const HOST_RESET: &str = "vkResetQueryPool";
pub(super) const READS: &str = "vkGetQueryPoolResults vkCmdCopyQueryPoolResults vkCmdCopyQueryPoolResultsToMemoryKHR";
pub(super) const GET: &str = "vkGetQueryPoolResults";
pub(super) const COPY: &str = "vkCmdCopyQueryPoolResults";
pub(super) const TO_MEMORY: &str = "vkCmdCopyQueryPoolResultsToMemoryKHR";
pub(super) const STRUCTURES: &str = "vkCmdWriteAccelerationStructuresPropertiesKHR";
pub(super) const STRUCTURES_NV: &str = "vkCmdWriteAccelerationStructuresPropertiesNV";
pub(super) const MICROMAPS: &str = "vkCmdWriteMicromapsPropertiesEXT";
pub(super) const CREATE: &str = "VkQueryPoolCreateInfo";
pub(super) const CREATE_PERFORMANCE: &str = "VkQueryPoolPerformanceCreateInfoKHR";
pub(super) const ON_HOST: &str = "vkGetQueryPoolResults vkResetQueryPool vkDestroyQueryPool";
pub(super) const RECORDED: &str = "vkCmdBeginQuery vkCmdBeginQueryIndexedEXT vkCmdEndQuery vkCmdEndQueryIndexedEXT \
    vkCmdWriteTimestamp vkCmdWriteTimestamp2 vkCmdResetQueryPool vkCmdCopyQueryPoolResults \
    vkCmdCopyQueryPoolResultsToMemoryKHR vkCmdWriteAccelerationStructuresPropertiesKHR \
    vkCmdWriteAccelerationStructuresPropertiesNV vkCmdWriteMicromapsPropertiesEXT";
pub(super) const OUTSIDE_ONLY: &str = "vkCmdResetQueryPool vkCmdCopyQueryPoolResults vkCmdCopyQueryPoolResultsToMemoryKHR \
    vkCmdWriteAccelerationStructuresPropertiesKHR vkCmdWriteAccelerationStructuresPropertiesNV \
    vkCmdWriteMicromapsPropertiesEXT";
