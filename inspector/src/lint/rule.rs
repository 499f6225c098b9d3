//! What is known of a lint rule. The rules themselves are in [`super::table`].

use super::table::{ENTRIES, Rule};
use super::vuids::{Vuids, pairs};
use crate::model::Misuse;

/// How sure a finding is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// The program breaks the specification, or gets undefined results.
    Error,
    /// The program may be lawful, and still get results other than it means to.
    Warning,
}

impl Severity {
    /// Its name in output.
    pub fn name(self) -> &'static str {
        match self {
            Severity::Error => "error",
            Severity::Warning => "warning",
        }
    }
}

/// One row of the table.
pub(super) struct Entry {
    pub name: &'static str,
    pub severity: Severity,
    pub finds: &'static str,
    pub remedy: &'static str,
    pub vuids: &'static [Vuids],
}

impl Rule {
    /// The rule that reports a misuse which the query model sees.
    pub fn of(misuse: Misuse) -> Rule {
        match misuse {
            Misuse::NotReset => Rule::NotReset,
            Misuse::ViewsOverlap => Rule::ViewsOverlap,
            Misuse::Uninitialized => Rule::Uninitialized,
            Misuse::Active => Rule::Active,
            Misuse::NotBegun => Rule::NotBegun,
            Misuse::WrongType => Rule::WrongType,
            Misuse::EndlessWait => Rule::EndlessWait,
            Misuse::MissingPasses => Rule::Passes,
            Misuse::Range => Rule::Range,
            Misuse::Stride => Rule::Stride,
            Misuse::Alignment => Rule::Alignment,
            Misuse::Room => Rule::Room,
            Misuse::Flags => Rule::Flags,
            Misuse::StaleRead => Rule::StaleRead,
            Misuse::UnorderedCopy => Rule::UnorderedCopy,
            Misuse::PendingHostReset => Rule::SlotInUse,
            Misuse::PendingDestroy => Rule::PoolInUse,
            Misuse::UnissuedCopy => Rule::UnissuedCopy,
            Misuse::UnavailableCopy => Rule::UnavailableCopy,
            Misuse::UnsyncedRead => Rule::UnsyncedRead,
        }
    }

    fn entry(self) -> &'static Entry {
        &ENTRIES[self as usize]
    }

    /// Its name in output.
    pub fn name(self) -> &'static str {
        self.entry().name
    }

    /// The severity of its findings.
    pub fn severity(self) -> Severity {
        self.entry().severity
    }

    /// What it finds, as a sentence.
    pub fn finds(self) -> &'static str {
        self.entry().finds
    }

    /// What to do about it.
    pub fn remedy(self) -> &'static str {
        self.entry().remedy
    }

    /// Each of its VUIDs, as the command or structure and the rest.
    pub fn vuids(self) -> impl Iterator<Item = (&'static str, &'static str)> {
        pairs(self.entry().vuids)
    }
}
