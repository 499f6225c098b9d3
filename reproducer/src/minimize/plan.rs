//! What one trial keeps, and what it takes away.

use std::ops::Range;

use rustc_hash::FxHashSet;

/// Something that is kept for its own sake, with all that it depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Root {
    /// A call that is no command. Of a submission, this keeps no command.
    Call(u32),
    /// A submission with all its commands.
    Whole(u32),
    /// A submission, and one command that it executes.
    Command(u32, u32),
}

impl Root {
    /// The call, or the submission.
    pub fn call(self) -> u32 {
        let (Root::Call(call) | Root::Whole(call) | Root::Command(call, _)) = self;
        call
    }
}

/// A get or a copy that reads fewer slots than it did.
#[derive(Clone, Debug)]
pub struct Narrowed {
    pub call: u32,
    pub slots: Range<u32>,
}

#[derive(Clone, Debug, Default)]
pub struct Plan {
    pub roots: Vec<Root>,
    /// Draws and dispatches that are left out, whatever depends on them.
    pub banned: FxHashSet<u32>,
    /// Bytes of host writes that become zeros: the write, and offsets in its memory.
    pub zeroed: Vec<(usize, Range<u64>)>,
    pub narrowed: Option<Narrowed>,
    /// Whether a get goes without the waits that stand in for dropped ones, which can hide a driver's haste.
    pub is_hasty: bool,
}
