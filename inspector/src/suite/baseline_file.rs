//! The text of a baseline: a `[[known]]` table of TOML for each entry.

use std::fmt;

use toml::de::{DeTable, DeValue};

use super::run::ENDINGS;
use super::{Baseline, Known};
use crate::judge::rule;
use crate::report::Which;

const KEYS: &str = "trace, driver, device, rule, side, pool, queries, count, call and note";
const SIDES: [(Which, &str); 3] = [(Which::Captured, "captured"), (Which::Replayed, "replayed"), (Which::Both, "both")];

impl Baseline {
    /// Reads the text of a baseline, or says which line is wrong.
    pub fn parse(text: &str) -> Result<Baseline, String> {
        let line = |offset: usize| 1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
        let root = DeTable::parse(text).map_err(|error| {
            let line = line(error.span().map_or(0, |span| span.start));
            let source: String = text.lines().nth(line - 1).unwrap_or_default().trim().chars().take(80).collect();
            format!("line {line} is not TOML: {}, in `{source}`", error.message())
        })?;
        let mut entries = Vec::new();
        for (key, value) in root.get_ref() {
            let stray = || {
                let (line, key) = (line(key.span().start), key.get_ref());
                format!("line {line}: `{key}` is out of place: each entry starts with a line `[[known]]`")
            };
            let tables = value.get_ref().as_array().filter(|_| key.get_ref().eq_ignore_ascii_case("known"));
            for table in tables.ok_or_else(stray)?.iter() {
                let mut known = Known::default();
                for (key, value) in table.get_ref().as_table().ok_or_else(stray)? {
                    set(&mut known, key.get_ref(), value.get_ref())
                        .map_err(|problem| format!("line {}: `{}` {problem}", line(key.span().start), key.get_ref()))?;
                }
                if known.trace.is_empty() || known.rule.is_empty() {
                    return Err(format!("line {}: an entry needs `trace` and `rule`", line(table.span().start)));
                }
                entries.push((table.span().start, known));
            }
        }
        entries.sort_by_key(|entry| entry.0);
        Ok(Baseline(entries.into_iter().map(|entry| entry.1).collect()))
    }
}

fn set(known: &mut Known, key: &str, value: &DeValue) -> Result<(), String> {
    let text = || value.as_str().map(str::trim).ok_or("must be text in quotes");
    let number = || {
        let number = match value {
            DeValue::Integer(number) => u64::from_str_radix(number.as_str(), number.radix()).ok(),
            _ => text().ok().and_then(|text| text.parse().ok()),
        };
        number.ok_or("must be a whole number of 0 or more")
    };
    match key.to_ascii_lowercase().as_str() {
        "trace" => known.trace = value.as_str().ok_or("must be text in quotes")?.trim_start_matches("./").to_owned(),
        "driver" => known.driver = Some(text()?.to_owned()),
        "device" => known.device = Some(text()?.to_owned()),
        "pool" => known.pool = Some(text()?.to_owned()),
        "note" => known.note = Some(text()?.to_owned()),
        "count" => known.count = Some(number()?),
        "call" => known.call = Some(number()?),
        "queries" => known.queries = Some(number().map(|it| it.to_string()).or(text().map(str::to_owned))?.parse()?),
        "side" => {
            let side = text().map(|text| SIDES.iter().find(|side| side.1.eq_ignore_ascii_case(text)))?;
            known.side = Some(side.ok_or("must be captured, replayed or both")?.0);
        }
        "rule" => {
            known.rule = text()?.to_ascii_lowercase();
            if !rule::ALL.iter().map(|rule| rule.name).chain(ENDINGS).any(|name| name == known.rule) {
                return Err(format!("is neither the name of a rule nor one of {}", ENDINGS.join(", ")));
            }
        }
        _ => return Err(format!("is not a key of an entry; the keys are {KEYS}")),
    }
    Ok(())
}

/// The text that [`Baseline::parse`] reads.
impl fmt::Display for Baseline {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "# Known findings, for `vkqtrace suite --baseline`. A key that is left out matches anything.")?;
        writeln!(f, "# --write-baseline drops comments, and keeps each entry's `note`.")?;
        for known in &self.0 {
            writeln!(f, "\n[[known]]")?;
            let queries = known.queries.as_ref().map(ToString::to_string);
            let texts = [
                ("trace", Some(&*known.trace)),
                ("driver", known.driver.as_deref()),
                ("device", known.device.as_deref()),
                ("rule", Some(&known.rule)),
                ("side", SIDES.iter().find(|side| Some(side.0) == known.side).map(|side| side.1)),
                ("pool", known.pool.as_deref()),
                ("queries", queries.as_deref()),
            ];
            // JSON's escapes are TOML's too, but TOML also wants one for DEL.
            let quoted = |text: &str| serde_json::Value::from(text).to_string().replace('\x7f', "\\u007f");
            let texts = texts.map(|(key, text)| (key, text.map(quoted)));
            let numbers = [("count", known.count), ("call", known.call)].map(|it| (it.0, it.1.map(|n| n.to_string())));
            for (key, value) in texts.into_iter().chain(numbers).chain([("note", known.note.as_deref().map(quoted))]) {
                value.iter().try_for_each(|value| writeln!(f, "{key} = {value}"))?;
            }
        }
        Ok(())
    }
}
