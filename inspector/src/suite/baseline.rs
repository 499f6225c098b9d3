//! Known findings: which problems of a suite they excuse, which are fixed, and the baseline that a suite makes.

use std::fmt;

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use super::{Problem, Queries, Run, Status, Suite, Target};
use crate::judge::rule;
use crate::report::Which;
use crate::text::{counted, printable};

/// One entry of a baseline. What it leaves out may be anything.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Known {
    /// The trace's name.
    pub trace: String,
    /// The name of the driver's manifest.
    pub driver: Option<String>,
    /// The device's short name.
    pub device: Option<String>,
    /// The rule, or a word such as `crash`.
    pub rule: String,
    /// The side at fault.
    pub side: Option<Which>,
    /// The pool.
    pub pool: Option<String>,
    /// The slots that may have the finding.
    pub queries: Option<Queries>,
    /// How many findings there may be.
    pub count: Option<u64>,
    /// The call at which the run ends.
    pub call: Option<u64>,
    /// The user's own words.
    pub note: Option<String>,
}

impl Known {
    fn of(problem: &Problem, trace: &str, target: &Target) -> Known {
        let in_pool = problem.pool.is_some();
        // Other intervals pass the limit on each run.
        let exact = in_pool && problem.rule != rule::TIMESTAMP_SLOWDOWN.name;
        Known {
            trace: trace.to_owned(),
            driver: target.driver.clone(),
            device: Some(target.device.clone()),
            rule: problem.rule.clone(),
            side: problem.side,
            pool: problem.pool.clone(),
            queries: in_pool.then(|| problem.queries.clone()),
            count: exact.then_some(problem.count),
            call: problem.call.filter(|_| !in_pool),
            note: None,
        }
    }

    fn is_on(&self, target: &Target) -> bool {
        let fits = |wanted: &Option<String>, name: Option<&str>| {
            wanted.as_ref().is_none_or(|wanted| name.is_some_and(|name| wanted.eq_ignore_ascii_case(name)))
        };
        fits(&self.driver, target.driver.as_deref()) && fits(&self.device, Some(&target.device))
    }

    /// Whether it is about this problem, however large that has become.
    fn is_about(&self, problem: &Problem) -> bool {
        self.rule == problem.rule
            && self.side.is_none_or(|side| Some(side) == problem.side)
            && self
                .pool
                .as_ref()
                .is_none_or(|pool| problem.pool.as_ref().is_some_and(|it| it.eq_ignore_ascii_case(pool)))
    }

    fn excuses(&self, problem: &Problem) -> bool {
        self.is_about(problem)
            && self.queries.as_ref().is_none_or(|queries| queries.covers(&problem.queries))
            && self.count.is_none_or(|count| problem.count <= count)
            && self.call.is_none_or(|call| Some(call) == problem.call)
    }
}

/// One line that says which rule, and where. Names in it are not escaped.
impl fmt::Display for Known {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", self.rule)?;
        self.pool.iter().try_for_each(|pool| write!(f, " in {pool}"))?;
        self.queries.iter().try_for_each(|queries| write!(f, ", {}", queries.in_words()))?;
        self.count.iter().try_for_each(|&count| write!(f, ": was {}", counted(count, "finding")))?;
        self.call.iter().try_for_each(|call| write!(f, " at call {call}"))?;
        self.note.iter().try_for_each(|note| write!(f, " ({note})"))
    }
}

/// What one run says of one entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Evidence {
    /// The problem is gone, or smaller.
    Fixed,
    /// The problem has outgrown the entry.
    Outgrown,
    /// The run did not get to see.
    Unseen,
    /// The problem is as the entry says.
    Holds,
}

/// The entries of a baseline file, in order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Baseline(pub(super) Vec<Known>);

/// Indices of entries, by trace.
struct Index<'a>(FxHashMap<&'a str, Vec<usize>>);

impl Index<'_> {
    /// The name that the baseline has for a run's trace. One that was given as a file, or through a folder further
    /// down, has a longer name there.
    fn name<'r>(&self, run: &'r Run) -> &'r str {
        let starts = run.path.rmatch_indices('/').map(|(slash, _)| slash + 1).chain([0]);
        let mut longer = starts.map(|start| &run.path[start..]).filter(|name| name.len() >= run.trace.len());
        longer.find(|name| self.0.contains_key(name)).unwrap_or(&run.trace)
    }
}

impl Baseline {
    /// Its entries.
    pub fn entries(&self) -> &[Known] {
        &self.0
    }

    fn index(&self) -> Index<'_> {
        let mut index: FxHashMap<&str, Vec<usize>> = FxHashMap::default();
        self.0.iter().enumerate().for_each(|(number, known)| index.entry(&known.trace).or_default().push(number));
        Index(index)
    }

    /// Marks a run's known problems, and gives what it says of each entry that is about it.
    fn weigh(&self, index: &Index, run: &mut Run, target: &Target) -> Vec<(usize, Evidence)> {
        let entries = index.0.get(index.name(run)).into_iter().flatten().filter(|&&it| self.0[it].is_on(target));
        let mut by_pool: FxHashMap<Option<String>, Vec<usize>> = FxHashMap::default();
        for (number, problem) in run.problems.iter_mut().enumerate() {
            problem.known = false;
            by_pool.entry(problem.pool.as_deref().map(str::to_ascii_lowercase)).or_default().push(number);
        }
        let all: Vec<usize> = (0..run.problems.len()).collect();
        let unseen: Option<FxHashSet<String>> =
            run.unseen_pools().map(|pools| pools.into_iter().map(str::to_ascii_lowercase).collect());
        let weigh = |&entry: &usize| {
            let known = &self.0[entry];
            let pool = known.pool.as_deref().map(str::to_ascii_lowercase);
            let candidates = if pool.is_some() { by_pool.get(&pool).map_or(&[][..], Vec::as_slice) } else { &all };
            let hidden = unseen.as_ref().is_none_or(|unseen| pool.as_ref().is_some_and(|pool| unseen.contains(pool)));
            let less = if hidden { Evidence::Unseen } else { Evidence::Fixed };
            let evidence = candidates.iter().filter_map(|&number| {
                let problem = Some(&mut run.problems[number]).filter(|problem| known.is_about(problem))?;
                let excused = known.excuses(problem);
                problem.known |= excused;
                Some(match known.count {
                    _ if !excused => Evidence::Outgrown,
                    Some(count) if problem.count < count => less,
                    _ => Evidence::Holds,
                })
            });
            (entry, evidence.max().unwrap_or(less))
        };
        entries.map(weigh).collect()
    }

    /// For each entry, the most that any run says for it.
    fn weigh_all(&self, suite: &mut Suite) -> Vec<Option<Evidence>> {
        let (index, mut best) = (self.index(), vec![None; self.0.len()]);
        for run in &mut suite.runs {
            run.fixed.clear();
            for (entry, evidence) in self.weigh(&index, run, &suite.targets[run.target]) {
                best[entry] = best[entry].max(Some(evidence));
                if evidence == Evidence::Fixed {
                    run.fixed.push(self.0[entry].clone());
                }
            }
        }
        best
    }

    /// Marks the suite's known problems and its fixed ones, in place of what another baseline marked.
    pub fn apply(&self, suite: &mut Suite) {
        let idle: Vec<_> =
            self.weigh_all(suite).iter().zip(&self.0).filter(|it| it.0.is_none()).map(|it| it.1).collect();
        if let Some(first) = idle.first().filter(|_| suite.shard.is_none()) {
            let (idle, trace) = (counted(idle.len() as u64, "known finding"), printable(&first.trace));
            suite.notes.push(format!("the baseline has {idle} for traces or devices that did not run, first {trace}"));
        }
        suite.conclude();
    }

    /// The baseline under which the suite passes. Entries that the suite says nothing against stay as they are.
    pub fn updated(&self, suite: &Suite) -> Baseline {
        let mut suite = suite.clone();
        let evidence = self.weigh_all(&mut suite);
        let (mut kept, mut notes) = (Baseline::default(), FxHashMap::default());
        let place = |it: &Known| [&it.driver, &it.device, &it.pool].map(Clone::clone);
        for (known, evidence) in self.0.iter().zip(evidence) {
            if evidence.is_none_or(|it| it >= Evidence::Unseen) {
                kept.0.push(known.clone());
            } else if let Some(note) = &known.note {
                notes.insert((known.trace.clone(), known.rule.clone(), place(known)), note);
            }
        }
        kept.weigh_all(&mut suite);
        let index = self.index();
        for run in &suite.runs {
            for problem in run.problems.iter().filter(|it| !it.known && it.status != Status::Unreadable) {
                let mut known = Known::of(problem, index.name(run), &suite.targets[run.target]);
                known.note = notes.get(&(known.trace.clone(), known.rule.clone(), place(&known))).map(|&it| it.clone());
                kept.0.push(known);
            }
        }
        kept.0.sort_by(|a, b| (&a.trace, &a.driver, &a.device).cmp(&(&b.trace, &b.driver, &b.device)));
        kept
    }
}
