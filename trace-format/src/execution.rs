//! What a probing replay counted in each execution of a draw or a dispatch.

use serde::{Deserialize, Serialize};

/// The counter of samples that passed. Each pipeline statistic's counter is its bit.
pub const SAMPLES: usize = 11;
/// How many counters there are.
pub const COUNTERS: usize = 12;

/// One execution of one draw or dispatch.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Execution {
    /// Number of the submission that ran it.
    pub submission: u64,
    /// Which one it is in that submission, in execution order from 0.
    pub ordinal: u64,
    /// Number of the draw or dispatch.
    pub call: u64,
    /// Number of the primary command buffer's `vkCmdExecuteCommands`, if it is in a secondary.
    pub through: Option<u64>,
    /// The views of its subpass, or 1.
    pub views: u32,
    /// A bit for each counter that was measured.
    pub measured: u16,
    /// Whether the samples are a count, and not just zero or some.
    pub precise: bool,
    /// Each counter, summed over the views.
    pub counts: [u64; COUNTERS],
}

impl Execution {
    /// A counter, if it was measured.
    pub fn count(&self, counter: usize) -> Option<u64> {
        (self.measured >> counter & 1 == 1).then(|| self.counts[counter])
    }
}
