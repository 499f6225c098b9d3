//! The ways in which the driver can differ from the real one.

use std::sync::LazyLock;

macro_rules! modes {
    ($($(#[$doc:meta])* $mode:ident = $name:literal,)*) => {
        /// One entry of `VKQTEST_MODES`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Mode { $($(#[$doc])* $mode,)* }

        const NAMES: &[(&str, Mode)] = &[$(($name, Mode::$mode),)*];
    };
}

modes! {
    // Faults in results, on get and on copy alike.
    /// A copy starts at the buffer's first byte. A get has no offset to ignore.
    OffsetIgnored = "offset-ignored",
    /// Readiness is looked up as if the first query were 0.
    FirstQueryIgnored = "first-query-ignored",
    /// The last slot of a read is not written.
    TrailingDropped = "trailing-dropped",
    /// An unavailable slot zeroes all the slots before it.
    NeighboursWiped = "neighbours-wiped",
    /// Availability goes to word 1, however many values there are.
    AvailabilityMisplaced = "availability-misplaced",
    /// A read with WAIT finds nothing ready.
    WaitIgnored = "wait-ignored",
    /// A slot that was reset is reported available.
    ResetAvailable = "reset-available",
    /// Only the first slot of a multiview query becomes available.
    FirstViewOnly = "first-view-only",
    /// Every timestamp but a pool's first reads 0.
    LaterTimestampsZero = "later-timestamps-zero",
    /// Slots are packed tightly, whatever the stride.
    StrideIgnored = "stride-ignored",
    /// Words have 32 bits, whatever the flags.
    WidthIgnored = "width-ignored",
    /// A slot's values come last to first.
    CountersReversed = "counters-reversed",
    /// A word is written behind the last slot.
    PastTheEnd = "past-the-end",
    /// The padding between slots is zeroed.
    PaddingZeroed = "padding-zeroed",
    /// A get returns `VK_NOT_READY` even when every slot is available.
    NeverReady = "never-ready",
    /// Each read gives values one higher than the read before.
    Drifting = "drifting",
    /// A PARTIAL value is above the final one; use with `late`.
    PartialTooHigh = "partial-too-high",
    /// Timestamps have a bit set above those that the queue family calls valid.
    StrayTimestampBits = "stray-timestamp-bits",
    /// Size queries give 0, and status queries an error.
    Failing = "failing",

    // Faults in the work that queries measure.
    /// `vkCmdDraw` draws half of its vertices.
    HalfDrawn = "half-drawn",
    /// `vkCmdDraw` skips the second rectangle of a vertex buffer.
    DrawDropped = "draw-dropped",
    /// `vkCmdDraw` draws half of its vertices where its first instance is 2718.
    OneDrawShort = "one-draw-short",
    /// `vkCmdCopyBuffer` into a vertex buffer does nothing.
    CopyDropped = "copy-dropped",
    /// `vkCmdDispatch` does nothing.
    DispatchDropped = "dispatch-dropped",

    // Failures, at the first `vkQueueSubmit` after a query result was read.
    /// A segmentation fault.
    Crash = "crash",
    /// The call never returns.
    Hang = "hang",
    /// `VK_ERROR_DEVICE_LOST`.
    DeviceLost = "device-lost",

    // Lawful differences.
    /// Available is a large even number rather than 1.
    LargeAvailability = "large-availability",
    /// Occlusion queries that are not precise give 0 or 1.
    BooleanOcclusion = "boolean-occlusion",
    /// Each view's share goes to its own slot.
    ViewsSpread = "views-spread",
    /// Timestamps and imprecise occlusion results exceed 32 bits, and saturate in a 32-bit read.
    Saturating = "saturating",
    /// The same, but they wrap.
    Wrapping = "wrapping",
    /// A slower clock of 36 bits, which wraps right after the first timestamp.
    OtherClock = "other-clock",
    /// Results stay unavailable until the host waits, or has asked three times.
    Late = "late",
    /// The sizes, times and byte counts of `more-query-types` are three times as large.
    LargerAmounts = "larger-amounts",
    /// A graphics card's memory types, alignments, row pitches and queue families, all enforced.
    Card = "card",
    /// A `vkQueueSubmit2` runs only after the next `vkQueueSubmit`, as if its queue waited while another went on.
    QueueOvertaken = "queue-overtaken",
    /// The query types that no CPU driver has.
    MoreQueryTypes = "more-query-types",
}

/// Makes a fault come and go: the first process to claim the file that `VKQTEST_SPARE_FIRST` names has no modes.
fn is_spared() -> bool {
    let (file, process) = (std::env::var_os("VKQTEST_SPARE_FIRST"), std::process::id().to_string());
    file.is_some_and(|file| {
        _ = std::os::unix::fs::symlink(&process, &file);
        std::fs::read_link(file).is_ok_and(|first| first.as_os_str() == &*process)
    })
}

static CHOSEN: LazyLock<Vec<Mode>> = LazyLock::new(|| {
    if is_spared() {
        return Vec::new();
    }
    let find = |name| NAMES.iter().find(|(known, _)| *known == name).unwrap_or_else(|| panic!("no mode {name}")).1;
    std::env::var("VKQTEST_MODES").unwrap_or_default().split(',').filter(|name| !name.is_empty()).map(find).collect()
});

/// Whether the environment chose `mode`.
pub fn is_on(mode: Mode) -> bool {
    CHOSEN.contains(&mode)
}
