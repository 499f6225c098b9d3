//! Reads the JSON reports of shards or of other machines, and makes one of them.

use rustc_hash::{FxHashMap, FxHashSet};

use super::shard::MAX_SHARDS;
use super::{FORMAT, Part, Suite};

/// More would make the matrix far larger than the reports.
const MAX_TARGETS: usize = 256;

impl Suite {
    /// Reads what `suite --json` printed.
    pub fn parse(text: &str) -> Result<Suite, String> {
        if text.trim().is_empty() {
            return Err("it is empty, so the suite that was to write it did not finish".to_owned());
        }
        let suite: Suite =
            serde_json::from_str(text).map_err(|error| format!("it is no report of `suite --json`: {error}"))?;
        if suite.suite_format != FORMAT {
            return Err(format!("it has format {}, and this version reads {FORMAT}", suite.suite_format));
        }
        let sound_shard = suite.shard.as_ref().is_none_or(|it| (1..=it.of).contains(&it.index) && it.of <= MAX_SHARDS);
        let sound_runs = suite.runs.iter().all(|run| run.target < suite.targets.len());
        if sound_shard && sound_runs { Ok(suite) } else { Err("it names a shard or a target that it lacks".to_owned()) }
    }

    /// One report of many, each with the name that messages call it by.
    pub fn merge(reports: Vec<(String, Suite)>) -> Result<Suite, String> {
        let mut whole = Suite::new(Vec::new(), Vec::new(), None);
        let mut split: Option<(String, Part)> = None;
        let (mut shards, mut noted, mut sources) = (FxHashSet::default(), FxHashSet::default(), FxHashMap::default());
        for (name, report) in reports {
            if let Some(part) = report.shard {
                shards.insert(part.index);
                let (other, first) = split.get_or_insert_with(|| (name.clone(), part.clone()));
                if first.of != part.of {
                    return Err(format!("{other} is one of {} shards, and {name} one of {}", first.of, part.of));
                } else if first.traces != part.traces {
                    return Err(format!("{other} and {name} are shards of different sets of traces"));
                }
            }
            let mut columns = Vec::new();
            for target in report.targets {
                let same =
                    whole.targets.iter().position(|it| (&it.driver, &it.device) == (&target.driver, &target.device));
                columns.push(same.unwrap_or(whole.targets.len()));
                match same.map(|index| &whole.targets[index].description) {
                    Some(first) if *first == target.description => {}
                    Some(first) => whole.notes.push(format!("one column holds {first} and {}", target.description)),
                    None if whole.targets.len() < MAX_TARGETS => whole.targets.push(target),
                    None => return Err(format!("the reports have more than {MAX_TARGETS} devices")),
                }
            }
            for mut run in report.runs {
                run.target = columns[run.target];
                if let Some(other) = sources.insert((run.trace.clone(), run.target), name.clone()) {
                    return Err(format!("{other} and {name} both ran {} on the same device", run.trace));
                }
                whole.runs.push(run);
            }
            whole.notes.extend(report.notes);
            whole.missing_shards.extend(report.missing_shards);
        }
        whole.missing_shards.extend((1..=split.map_or(0, |it| it.1.of)).filter(|index| !shards.contains(index)));
        whole.notes.retain(|note| noted.insert(note.clone()));
        whole.conclude();
        Ok(whole)
    }
}
