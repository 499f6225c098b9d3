//! What a program can do wrong that the model sees.

/// A misuse of queries, or a hazard.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Misuse {
    /// A slot was issued with no reset since its creation or its last use.
    NotReset,
    /// A multiview query's extra slots overlap another query.
    ViewsOverlap,
    /// A slot was read that has never been reset.
    Uninitialized,
    /// A slot was read or reset between its begin and its end.
    Active,
    /// A query was ended that had not begun.
    NotBegun,
    /// A command was given a pool of a type that it cannot write.
    WrongType,
    /// A read waits for a slot that nothing will issue.
    EndlessWait,
    /// A performance query was read before all its passes were submitted.
    MissingPasses,
    /// A read names slots that the pool lacks.
    Range,
    /// The stride is less than one slot, with more than one slot read.
    Stride,
    /// The stride is no multiple of the word size.
    Alignment,
    /// The destination is too small.
    Room,
    /// The flags are not allowed together, or for this type.
    Flags,
    /// Hazard: a read can see the previous use's result.
    StaleRead,
    /// Hazard: a copy has neither WAIT nor a barrier after the query's end.
    UnorderedCopy,
    /// Hazard: nothing shows that the work on a slot had finished before the host reset it.
    PendingHostReset,
    /// Hazard: nothing shows that the work on a pool had finished before it was destroyed.
    PendingDestroy,
    /// A copy reads a slot that was not issued, with no flag that would tell.
    UnissuedCopy,
    /// Hazard: a copy reads a slot that was not issued, and its words will show that.
    UnavailableCopy,
    /// Hazard: a command can read what a copy wrote, with no barrier between.
    UnsyncedRead,
}

impl Misuse {
    /// What the program did, to follow "the program".
    pub fn describe(self) -> &'static str {
        match self {
            Misuse::NotReset => "issued the query without a reset since its creation or last use",
            Misuse::ViewsOverlap => "used the extra slots of a multiview query for another query",
            Misuse::Uninitialized => "read a slot that it had never reset",
            Misuse::Active => "read or reset a query between its begin and its end",
            Misuse::NotBegun => "ended a query that it had not begun",
            Misuse::WrongType => "wrote the query with a command that is not for the pool's type",
            Misuse::EndlessWait => "waits for a slot that nothing will issue",
            Misuse::MissingPasses => "read a performance query before it submitted every pass",
            Misuse::Range => "read past the end of the pool",
            Misuse::Stride => "gave a stride that is less than one query's results",
            Misuse::Alignment => "gave a stride that is no multiple of the word size",
            Misuse::Room => "gave a destination too small for the results",
            Misuse::Flags => "gave result flags that are not allowed together or for this query type",
            Misuse::StaleRead => "read the slot with nothing to show that its reset had run",
            Misuse::UnorderedCopy => "copied the slot with neither WAIT nor a barrier after the query's end",
            Misuse::PendingHostReset => "reset the slot on the host with nothing to show that its work had finished",
            Misuse::PendingDestroy => "destroyed the pool with nothing to show that its work had finished",
            Misuse::UnissuedCopy | Misuse::UnavailableCopy => "copied a slot that it had not issued since its reset",
            Misuse::UnsyncedRead => "can read the slot's copied results here, with no transfer barrier after the copy",
        }
    }
}

/// The first place where one call shows one misuse.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fault {
    /// What is wrong.
    pub misuse: Misuse,
    /// The call at fault: the command itself, not its submission.
    pub call: u64,
    /// Name of its command.
    pub command: &'static str,
    /// Index of the pool in [`Model::pools`](super::Model::pools).
    pub pool: usize,
    /// The slot.
    pub query: u32,
}
