//! Every rule that can give a slot its verdict. The tables in `docs/verdicts.md` are made from these entries.

use serde::Serialize;

use super::Policy;

/// One rule.
#[derive(Debug)]
pub struct Rule {
    /// Its name in reports.
    pub name: &'static str,
    /// What it can find.
    pub class: Class,
    /// What it is about, as Markdown.
    pub summary: &'static str,
}

impl PartialEq for Rule {
    fn eq(&self, other: &Rule) -> bool {
        self.name == other.name
    }
}

impl Serialize for Rule {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name)
    }
}

/// What a rule can find.
#[derive(Clone, Copy, Debug)]
pub enum Class {
    /// One side breaks the specification.
    Violation,
    /// The two sides differ; this much is allowed under `strict`, and under `portable`.
    Comparison(Allowed, Allowed),
    /// A difference that nobody is to blame for.
    Tolerance,
    /// Nothing could be compared.
    Skip,
}

/// How far two values may differ.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Allowed {
    /// Not at all.
    Equal,
    /// By this percentage of the captured value.
    Within(f64),
    /// By this percentage, or by what incomplete primitives and restart indices explain.
    WithinOrExplained(f64),
    /// By anything, if both or neither are zero.
    ZeroOrNeither,
    /// By anything, if neither is zero.
    NeverZero,
    /// By anything, if they have the same sign.
    SameSign,
    /// By anything.
    Anything,
}

impl std::fmt::Display for Allowed {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Allowed::Equal => write!(f, "no difference"),
            Allowed::Within(percent) => write!(f, "{percent} %"),
            Allowed::WithinOrExplained(percent) => {
                write!(f, "{percent} %, or what incomplete primitives and restarts explain")
            }
            Allowed::ZeroOrNeither => write!(f, "any difference if both or neither are zero"),
            Allowed::NeverZero => write!(f, "any difference if neither is zero"),
            Allowed::SameSign => write!(f, "any difference if the signs agree"),
            Allowed::Anything => write!(f, "any difference"),
        }
    }
}

impl Rule {
    /// The difference that it allows under `policy`.
    pub fn allowed(&self, policy: Policy) -> Allowed {
        match (self.class, policy) {
            (Class::Comparison(strict, _), Policy::Strict) => strict,
            (Class::Comparison(_, portable), Policy::Portable) => portable,
            _ => Allowed::Anything,
        }
    }
}

macro_rules! rules {
    ($($id:ident $name:literal $class:expr, $summary:literal;)*) => {
        $(#[doc = $summary] pub static $id: Rule = Rule { name: $name, class: $class, summary: $summary };)*
        /// All rules.
        pub static ALL: &[&Rule] = &[$(&$id),*];
    };
}

use Allowed::*;
use Class::*;

/// Rasterizers may lawfully cover a triangle's edges a little differently.
const MARGIN: f64 = 3.0;

rules! {
    LAYOUT_OUTSIDE "layout.outside" Violation,
        "The driver wrote to the buffer ahead of the first slot, between two slots or behind the last.";
    LAYOUT_UNWRITTEN "layout.unwritten" Violation,
        "The driver left out all or half of a word that it owed: availability, status, or a value of an available query.";
    AVAILABILITY_FINISHED "availability.finished" Violation,
        "The query is reported unavailable, though the read has WAIT or the host has already seen the work complete.";
    AVAILABILITY_UNISSUED "availability.unissued" Violation,
        "The query is reported available, though the last thing that happened to it was a reset.";
    RESULT_CODE "result-code" Violation,
        "A get's `VkResult` contradicts its slots. With PARTIAL, `VK_SUCCESS` is accepted for unavailable slots.";
    UNSTABLE "unstable" Violation,
        "One use of a query gave two different results. In 32 bits a result may wrap or, without maintenance7, saturate.";
    PARTIAL "partial" Violation,
        "An intermediate result is greater than the result that the query ended with.";
    TIMESTAMP_ORDER "timestamp.order" Violation,
        "A timestamp is less than one that was certainly written before it, and a wrap of the clock cannot explain it.";
    TIMESTAMP_BITS "timestamp.bits" Violation,
        "A timestamp does not fit in its queue family's `timestampValidBits`.";
    TIMESTAMP_MULTIVIEW "timestamp.multiview" Violation,
        "The extra slots of a multiview timestamp are a mixture of zeros and times.";
    FEEDBACK_ORDER "feedback.order" Violation,
        "Transform feedback reports that it wrote more primitives than it needed room for.";
    STATISTICS_FLOOR "statistics.floor" Violation,
        "An input assembly counter is below what the whole primitives of the query's direct draws add up to.";

    OCCLUSION_PRECISE "occlusion.precise" Comparison(Equal, Within(MARGIN)),
        "Samples of an occlusion query begun with PRECISE.";
    OCCLUSION_BOOLEAN "occlusion.boolean" Comparison(ZeroOrNeither, ZeroOrNeither),
        "Samples of any other occlusion query.";
    STATISTICS_INPUT "statistics.input-assembly" Comparison(Equal, WithinOrExplained(MARGIN)),
        "Input assembly vertices and primitives.";
    STATISTICS_VERTEX "statistics.vertex" Comparison(Within(MARGIN), ZeroOrNeither),
        "Vertex shader invocations.";
    STATISTICS_FRAGMENT "statistics.fragment" Comparison(Within(MARGIN), Anything),
        "Fragment shader invocations.";
    STATISTICS_COMPUTE "statistics.compute" Comparison(Equal, Equal),
        "Compute shader invocations.";
    STATISTICS_CLIPPING "statistics.clipping" Comparison(Equal, Anything),
        "Clipping invocations and primitives.";
    STATISTICS_OTHER "statistics.other" Comparison(Equal, ZeroOrNeither),
        "Geometry, tessellation, task, mesh and cluster culling counters.";
    FEEDBACK_COUNT "feedback.count" Comparison(Equal, Equal),
        "Transform feedback primitives, written and needed.";
    PRIMITIVES_GENERATED "primitives.generated" Comparison(Equal, Equal),
        "Primitives generated.";
    PRIMITIVES_MESH "primitives.mesh" Comparison(Equal, Equal),
        "Mesh primitives generated.";
    STRUCTURE_SIZE "structure.size" Comparison(Equal, NeverZero),
        "Sizes of acceleration structures and micromaps.";
    STRUCTURE_POINTERS "structure.pointers" Comparison(Equal, Equal),
        "Bottom-level pointers of a serialized acceleration structure.";
    TIMESTAMP_SLOWDOWN "timestamp.slowdown" Comparison(Anything, Anything),
        "Time between timestamps, and elapsed time. A match unless a rules file sets `max-slowdown`.";
    PERFORMANCE "performance" Comparison(Anything, Anything),
        "Performance counters, paired by UUID. A rules file can set a `margin`.";
    STATUS "status" Comparison(SameSign, SameSign),
        "The result status.";
    ENCODE_FEEDBACK "encode.feedback" Comparison(Equal, Anything),
        "Video encode feedback values.";

    RACE "race" Tolerance,
        "The read did not wait for the query, so either side may have found it unfinished.";
    RACE_STALE "race.stale" Tolerance,
        "The read could run before the slot's reset, so either side may have seen an earlier use.";
    UNAVAILABLE_VALUES "unavailable.values" Tolerance,
        "A driver wrote to the values of an unavailable slot without PARTIAL. Vulkan 1.0 forbade that; now they are undefined.";
    OVERFLOW "overflow" Tolerance,
        "A 32-bit result is saturated on one side and may have wrapped on the other.";
    MULTIVIEW_SPREAD "multiview.spread" Tolerance,
        "A multiview result is shared out differently over its slots, and the sums agree or the program never read them all.";
    UNDEFINED "undefined" Tolerance,
        "The program misused the query, so no result is wrong. `vkqtrace lint` names the misuse.";
    IGNORED "ignored" Tolerance,
        "A rules file says to ignore the result.";

    MISSING "missing" Skip,
        "One side has no result: the device lacks the query type or counter, the replay ended early, or the read was not run.";
}

/// The Markdown table of one class of rules.
pub fn table(wanted: fn(Class) -> bool) -> String {
    let rules = || ALL.iter().filter(|rule| wanted(rule.class));
    let mut table = match rules().any(|rule| matches!(rule.class, Comparison(..))) {
        true => "| Rule | Result | `strict` allows | `portable` allows |\n|---|---|---|---|\n".to_owned(),
        false => "| Rule | When |\n|---|---|\n".to_owned(),
    };
    for rule in rules() {
        table += &format!("| `{}` | {} |", rule.name, rule.summary);
        if let Comparison(strict, portable) = rule.class {
            table += &format!(" {strict} | {portable} |");
        }
        table.push('\n');
    }
    table
}
