//! Every lint rule, with the valid-usage IDs that it covers.

use super::rule::{Entry, Severity};
use super::vuids::*;

macro_rules! rules {
    ($($rule:ident $name:literal $severity:ident $finds:literal $remedy:literal $vuids:expr;)*) => {
        /// One kind of mistake.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Rule {
            $(#[doc = $finds] $rule,)*
        }

        impl Rule {
            /// All rules, in the order of the manual.
            pub const ALL: &[Rule] = &[$(Rule::$rule),*];
        }

        pub(super) const ENTRIES: &[Entry] = &[$(
            Entry { name: $name, severity: Severity::$severity, finds: $finds, remedy: $remedy, vuids: &$vuids }
        ),*];
    };
}

rules! {
    NotReset "slot.not-reset" Error
        "A slot is issued with no reset since the pool's creation or the slot's last use."
        "reset the slot before each use, each submission of a reused command buffer included"
        [(BEGINS, "None-00807"), (STAMP, "None-00830"), (STAMP2, "None-03864"), (STRUCTURES, "queryPool-02494"),
            (STRUCTURES_NV, "queryPool-03756"), (MICROMAPS, "queryPool-07526")];
    Uninitialized "slot.uninitialized" Error
        "A slot is read that has never been reset."
        "reset the whole pool once after creating it"
        [(GET, "None-09401"), (COPY, "None-09402"), (TO_MEMORY, "None-13076")];
    Active "slot.active" Error
        "A slot is reset or read between its begin and its end."
        "end the query first"
        [(RESET, "None-02841"), (COPY, "None-07429"), (TO_MEMORY, "None-13083")];
    SlotInUse "slot.in-use" Error
        "The host resets a slot, and no wait shows that the submitted work on it has finished."
        "wait for the submission's fence first, or reset with vkCmdResetQueryPool"
        [(HOST_RESET, "firstQuery-02741")];
    Range "slot.range" Error
        "A command names slots that its pool lacks."
        "check the slot numbers against the pool's queryCount"
        [(READS, "firstQuery-09436 firstQuery-09437"), (RESET, "firstQuery-09436 firstQuery-09437"),
            (HOST_RESET, "firstQuery-09436 firstQuery-09437"), (BEGINS, "query-00802"), (END, "query-00810"),
            (END_INDEXED, "query-02343"), (STAMP, "query-04904"), (STAMP2, "query-04903"),
            (STRUCTURES, "query-04880"), (MICROMAPS, "query-07528")];
    ViewsRange "multiview.range" Error
        "The extra slots of a multiview query run past the end of the pool."
        "give the pool a slot for each view of each query"
        [(BEGINS, "query-00808"), (END, "query-00812"), (END_INDEXED, "query-02345"), (STAMP, "query-00831"),
            (STAMP2, "query-03865")];
    ViewsOverlap "multiview.overlap" Error
        "The extra slots of a multiview query are also another query's."
        "space the queries of a multiview pass as many slots apart as it has views"
        [(BEGINS, "None-00807"), (STAMP, "None-00830"), (STAMP2, "None-03864")];
    EndlessWait "wait.endless" Error
        "A read has WAIT, and nothing submitted will issue one of its slots."
        "read only the slots that were issued, or ask for availability in place of WAIT"
        [(COPY, "None-08752"), (TO_MEMORY, "None-13084")];
    StaleRead "read.stale" Warning
        "A read can see the previous use's result, since nothing shows that the reset between has run."
        "wait for the submission that resets the slot, or reset it on the host"
        [];
    UnissuedCopy "copy.unissued" Error
        "A copy reads a slot that was reset and not issued, with no flag that would tell."
        "copy only the slots that were issued"
        [(COPY, "None-08752"), (TO_MEMORY, "None-13084")];
    UnavailableCopy "copy.unavailable" Warning
        "The same with availability, status or PARTIAL: the words are defined, and the VUID still forbids it."
        "copy only the slots that were issued"
        [(COPY, "None-08752"), (TO_MEMORY, "None-13084")];
    UnorderedCopy "copy.unordered" Warning
        "A copy has neither WAIT nor a barrier after the query's end, so it may run first."
        "add VK_QUERY_RESULT_WAIT_BIT, which does not stall the host"
        [];
    UnsyncedRead "copy.no-barrier" Warning
        "A command can read what a copy wrote, with no transfer barrier between them."
        "put a barrier from the transfer stage and TRANSFER_WRITE to the reader's stage and access"
        [];
    Destination "copy.destination" Error
        "A copy's buffer lacks transfer usage, or has no memory."
        "create the buffer with VK_BUFFER_USAGE_TRANSFER_DST_BIT, and bind it before recording"
        [(COPY, "dstBuffer-00825 dstBuffer-00826")];
    Stride "result.stride" Error
        "Several slots are read with a stride that has no room for all of one's counters, or for its availability."
        "make the stride the size of one query: every counter, and the availability or status word"
        [(READS, "queryCount-09438"), (GET, "stride-08993 queryType-04519")];
    Alignment "result.alignment" Error
        "A copy's offset, or the stride between several slots, is no multiple of the word size."
        "align both to 8 bytes for 64-bit results, and to 4 otherwise"
        [(GET, "flags-02828 flags-00815 queryType-03229"), (COPY, "flags-00822 flags-00823"),
            (TO_MEMORY, "flags-13077 flags-13078")];
    Room "result.room" Error
        "The results do not fit in their destination."
        "size the destination for every counter of every slot, with the availability or status word"
        [(GET, "dataSize-00817"), (COPY, "dstOffset-00819 dstBuffer-00824"), (TO_MEMORY, "pDstRange-13079")];
    Flags "result.flags" Error
        "The result flags are unknown, exclude each other, or do not go with the query type."
        "change the flags"
        [(READS, "queryType-09439 queryType-09440 queryType-09442 flags-09443 queryType-11874 queryType-12424"),
            (GET, "flags-parameter"), (COPY, "flags-parameter"), (TO_MEMORY, "queryResultFlags-parameter")];
    NarrowTimestamp "timestamp.32-bit" Warning
        "Timestamps are read as 32-bit words from a clock with more bits, so they wrap or saturate."
        "add VK_QUERY_RESULT_64_BIT"
        [];
    TimestampStage "timestamp.stage" Error
        "A timestamp's stage is not a single one that its queue family and the enabled features have."
        "use one stage that the queue has, such as BOTTOM_OF_PIPE"
        [(STAMP, "pipelineStage-parameter pipelineStage-04074 pipelineStage-04075 pipelineStage-04076 \
            pipelineStage-04077 pipelineStage-04078 pipelineStage-04079 pipelineStage-04080 pipelineStage-07077 \
            shadingRateImage-07314 synchronization2-06489"),
            (STAMP2, "stage-parameter stage-03859 stage-03860 stage-03929 stage-03930 stage-03931 stage-03932 \
            stage-03933 stage-03934 stage-03935 stage-07316 stage-04957 stage-04995")];
    WrongType "query.type" Error
        "A command is given a pool of a type that it is not for."
        "use the command that belongs to the pool's query type"
        [(BEGINS, "queryType-02804 queryType-04728 queryType-06741 queryType-04729 queryType-08972"),
            (BEGIN_INDEXED, "queryType-07071"), (STAMP, "queryPool-01416"), (STAMP2, "queryPool-03861"),
            (COPY, "queryType-02734"), (TO_MEMORY, "queryType-13082"),
            (STRUCTURES, "queryPool-02493 queryType-06742"), (STRUCTURES_NV, "queryPool-03755 queryType-06216"),
            (MICROMAPS, "queryPool-07525 queryType-07503")];
    Control "query.flags" Error
        "A query is begun with PRECISE where that is not allowed, or with unknown flags."
        "use PRECISE only on occlusion queries, with the occlusionQueryPrecise feature"
        [(BEGINS, "queryType-00800 flags-parameter")];
    Nested "query.nested" Error
        "A query is begun while another of its type, on the same stream, is active."
        "end the first query before beginning the second"
        [(BEGIN, "queryPool-01922"), (BEGIN_INDEXED, "queryPool-04753")];
    NotBegun "query.not-begun" Error
        "A query is ended that is not active in this command buffer."
        "begin and end a query in the same command buffer"
        [(END, "None-01923"), (END_INDEXED, "None-02342")];
    NotEnded "query.not-ended" Error
        "A command buffer ends while a query is active."
        "begin and end a query in the same command buffer"
        [("vkEndCommandBuffer", "commandBuffer-00061")];
    Subpass "query.subpass" Error
        "A query crosses the edge of a subpass."
        "begin and end it in one subpass, or both outside the render pass"
        [(ENDS, "None-07007 None-07008"), ("vkCmdEndRenderPass", "None-07004"), ("vkCmdEndRenderPass2", "None-07005"),
            ("vkCmdEndRendering", "None-06999")];
    Stream "query.stream" Error
        "An indexed query has a stream that its type or device lacks, or ends on another than it began on."
        "check the index against the query type and maxTransformFeedbackStreams"
        [(BEGIN_INDEXED, "queryType-02339 queryType-06690 queryType-06691 queryType-06692"),
            (END_INDEXED, "queryType-06694 queryType-06695 queryType-06696")];
    Inheritance "secondary.inheritance" Error
        "A secondary command buffer asks to inherit queries in a way that the enabled features do not allow."
        "enable the feature, or leave the query members of VkCommandBufferInheritanceInfo at 0"
        [("vkBeginCommandBuffer", "commandBuffer-00052"),
            ("VkCommandBufferInheritanceInfo", "occlusionQueryEnable-00056 queryFlags-00057 queryFlags-02788 \
            pipelineStatistics-02789 pipelineStatistics-00058")];
    Secondary "secondary.active" Error
        "A secondary command buffer runs inside a query that it does not, or cannot, inherit."
        "declare the query in VkCommandBufferInheritanceInfo, or end it before vkCmdExecuteCommands"
        [("vkCmdExecuteCommands", "commandBuffer-00101 commandBuffer-00102 commandBuffer-00103 commandBuffer-00104 \
            pCommandBuffers-00105 commandBuffer-07594")];
    Queue "command.queue" Error
        "The command buffer's queue family cannot run the command, or that type of query."
        "record it for a queue family that has the capability"
        [(RECORDED, "commandBuffer-cmdpool"),
            (BEGINS, "queryType-00803 queryType-00804 queryType-00805 queryType-04862 queryType-07126 queryPool-07289"),
            (BEGIN, "queryType-07070 queryType-02327 queryType-06687"),
            (BEGIN_INDEXED, "queryType-02338 queryType-06689"),
            (STAMP, "timestampValidBits-00829"), (STAMP2, "timestampValidBits-03863")];
    Scope "command.scope" Error
        "A command is recorded inside a render pass or a video coding scope, where it is not allowed."
        "move it before or after the pass"
        [(OUTSIDE_ONLY, "renderpass videocoding"), (BEGIN_INDEXED, "videocoding"), (END_INDEXED, "videocoding")];
    CommandBuffer "command.buffer" Error
        "The command buffer is not recording, or is protected."
        "record queries into an unprotected command buffer, after vkBeginCommandBuffer"
        [(RECORDED, "commandBuffer-recording"), (BEGINS, "commandBuffer-01885"), (END, "commandBuffer-01886"),
            (END_INDEXED, "commandBuffer-02344")];
    Feature "device.feature" Error
        "A query needs a feature that is not enabled, or a property that the device said it lacks."
        "enable the feature in vkCreateDevice, where the device has it"
        [(CREATE, "queryType-00791 meshShaderQueries-07068 meshShaderQueries-07069 queryType-07907"),
            (CREATE_PERFORMANCE, "performanceCounterQueryPools-03237"), (HOST_RESET, "None-02665"),
            (STAMP2, "synchronization2-03858"), (BEGIN, "queryType-02328 queryType-06688"),
            (BEGIN_INDEXED, "queryType-02341 queryType-06693"), (COPY, "queryType-03232"),
            (TO_MEMORY, "queryType-13081")];
    Handle "handle.invalid" Error
        "A query command is given an object that does not exist, or no longer does."
        "follow the object's life with `vkqtrace dump --object`"
        [(RECORDED, "commandBuffer-parameter queryPool-parameter"), (ON_HOST, "device-parameter queryPool-parameter"),
            (COPY, "dstBuffer-parameter"), ("vkCreateQueryPool", "device-parameter")];
    Parent "handle.device" Error
        "A query command mixes objects of two devices."
        "give each device pools and buffers of its own"
        [(RECORDED, "commonparent"), (ON_HOST, "queryPool-parent")];
    Description "pool.description" Error
        "A pool's description is incomplete, or holds a value that means nothing."
        "correct the VkQueryPoolCreateInfo"
        [(CREATE, "queryType-parameter queryCount-02763 queryType-00792 queryType-03222 queryType-07133 queryType-07906"),
            (CREATE_PERFORMANCE, "queueFamilyIndex-03236 pCounterIndices-03321 counterIndexCount-arraylength"),
            ("vkCreateQueryPool", "pCreateInfo-parameter")];
    PoolInUse "pool.in-use" Error
        "A pool is destroyed, and no wait shows that the submitted work on it has finished."
        "wait for the last submission that uses the pool"
        [("vkDestroyQueryPool", "queryPool-00793")];
    Unproven "wait.unproven" Warning
        "The same as `slot.in-use` or `pool.in-use`, after a wait that may or may not cover the work."
        "wait for the submission's fence or timeline value"
        [(HOST_RESET, "firstQuery-02741"), ("vkDestroyQueryPool", "queryPool-00793")];
    Allocator "pool.allocator" Error
        "A pool is created with allocation callbacks and destroyed without, or the other way round."
        "pass the same callbacks to both calls"
        [("vkDestroyQueryPool", "queryPool-00794 queryPool-00795")];
    Passes "performance.passes" Error
        "A performance query is read before each of its passes was submitted."
        "submit the command buffer once for each pass, with VkPerformanceQuerySubmitInfoKHR"
        [(READS, "queryType-09441")];
    Lock "performance.lock" Error
        "A performance query is recorded or submitted without the profiling lock held since recording began."
        "call vkAcquireProfilingLockKHR before vkBeginCommandBuffer, and hold it until the work is done"
        [(BEGINS, "queryPool-03223"), ("vkQueueSubmit", "pCommandBuffers-03220"),
            ("vkQueueSubmit2", "commandBuffer-03880")];
    CounterScope "performance.scope" Error
        "A performance query covers less than its counters' scope."
        "make the query cover the whole command buffer or render pass"
        [(BEGINS, "queryPool-03224 queryPool-03225"), (END, "queryPool-03227 queryPool-03228")];
    Mixing "performance.mixing" Error
        "One command buffer both resets and begins a performance query, or uses two performance pools."
        "reset in a command buffer of its own, and keep to one pool in each"
        [(BEGINS, "None-02863 queryPool-03226"), (RESET, "firstQuery-02862")];
    Video "video.session" Error
        "A query does not fit the video coding scope that it is in, or is active across its edge."
        "inside a scope use one status or feedback query at a time, with the session's profile"
        [(BEGINS, "None-07127 queryType-07128 queryType-07129 queryType-07130 queryType-07131"),
            ("vkCmdBeginVideoCodingKHR", "None-07232"), ("vkCmdEndVideoCodingKHR", "None-07251"),
            ("vkCmdDecodeVideoKHR", "opCount-07134"), ("vkCmdEncodeVideoKHR", "opCount-07174")];
}
