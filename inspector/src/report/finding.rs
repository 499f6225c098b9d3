//! One finding of a report, with all that explains it.

use serde::{Deserialize, Serialize};

use crate::judge::Verdict;
use crate::judge::rule::Rule;
use crate::layout::Number;

/// The side that a finding is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Which {
    /// The trace.
    Captured,
    /// The replay, or the second trace.
    Replayed,
    /// Each of them, or the difference between them.
    Both,
}

/// Why one slot, or one multiview query, is not a match.
#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    /// Its verdict.
    pub verdict: Verdict,
    /// The rule that gave it.
    pub rule: &'static Rule,
    /// The side at fault.
    pub side: Which,
    /// Number of the readback.
    pub readback: u64,
    /// Number of the get or of the copy command.
    pub call: u64,
    /// That call's command.
    pub command: &'static str,
    /// The pool, such as `QueryPool#1`.
    pub pool: String,
    /// The slot.
    pub query: u32,
    /// The values that the captured driver wrote.
    pub captured: Vec<Number>,
    /// The values that the replaying driver wrote.
    pub replayed: Vec<Number>,
    /// What happened, for a person.
    pub message: String,
    /// The pool's query type.
    #[serde(rename = "type")]
    pub kind: &'static str,
    /// The pool's debug name.
    pub pool_name: Option<String>,
    /// Slots that share this finding: more than one for a multiview query.
    pub slots: usize,
    /// The result flags of the read.
    pub flags: Vec<&'static str>,
    /// For a copy, the call that submitted it.
    pub submission: Option<u64>,
    /// Where the query was issued, if it was.
    pub issued: Option<Issued>,
    /// The values that differ.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub differences: Vec<Difference>,
    /// The mistake that would give the bytes of a layout finding.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slip: Option<String>,
    /// The words around a layout finding.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub words: Vec<Word>,
}

/// Where a query was issued.
#[derive(Clone, Debug, Serialize)]
pub struct Issued {
    /// The call that began it.
    pub begin: u64,
    /// The call that ended it.
    pub end: u64,
    /// The call that submitted it.
    pub submission: u64,
    /// The frame of that call.
    pub frame: u64,
    /// Its vertex stream.
    pub stream: u32,
    /// The innermost debug label around it.
    pub label: Option<String>,
}

/// One value that differs between the sides.
#[derive(Clone, Debug, Serialize)]
pub struct Difference {
    /// What this value alone comes to.
    pub verdict: Verdict,
    /// The rule that compares it.
    pub rule: &'static Rule,
    /// Its name.
    pub counter: String,
    /// The captured value.
    pub captured: Number,
    /// The replayed value.
    pub replayed: Number,
    /// The unit of a performance counter.
    pub unit: Option<&'static str>,
    /// Replayed over captured, unless that is 0.
    pub ratio: Option<f64>,
    /// The difference that is allowed, in words.
    pub allowed: String,
}

/// One word of a result buffer.
#[derive(Clone, Debug, Serialize)]
pub struct Word {
    /// Bytes from the start of the first slot.
    pub offset: i64,
    /// What belongs there.
    pub expected: String,
    /// What is there.
    pub actual: String,
    /// Whether that breaks the layout.
    pub wrong: bool,
}
