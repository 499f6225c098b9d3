//! The user's rules file: margins, time limits and ignored results, chosen by regular expressions.

use std::cell::Cell;

use regex::{Regex, RegexBuilder};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::model::{Kind, Label, Pool};

const KEYS: &str = "type, counter, pool, label, ignore, margin, max-slowdown and min-ns";

/// What is wrong with a rules file.
#[derive(Debug, thiserror::Error)]
#[error("line {line}: {message}")]
pub struct RulesError {
    /// The line, from 1.
    pub line: usize,
    /// The problem, with its key.
    pub message: String,
}

/// The `[[rule]]` tables of a rules file, in order.
#[derive(Clone, Debug, Default)]
pub struct Rules(Vec<Entry>);

#[derive(Clone, Debug, Default)]
struct Entry {
    line: usize,
    kind: Option<Regex>,
    counter: Option<Regex>,
    pool: Option<Regex>,
    label: Option<Regex>,
    ignore: Option<bool>,
    margin: Option<f64>,
    max_slowdown: Option<f64>,
    min_ns: Option<f64>,
}

impl Rules {
    /// Reads the text of a rules file.
    pub fn parse(text: &str) -> Result<Rules, RulesError> {
        let breaks: Vec<usize> = text.match_indices('\n').map(|(offset, _)| offset).collect();
        let line = |offset: usize| breaks.partition_point(|&end| end < offset) + 1;
        let root = DeTable::parse(text).map_err(|error| {
            let line = line(error.span().map_or(0, |span| span.start));
            let source = text.lines().nth(line - 1).unwrap_or_default().trim();
            RulesError { line, message: format!("{}, in `{source}`", error.message()) }
        })?;
        let mut entries = Vec::new();
        for (key, value) in root.get_ref() {
            let stray = || RulesError {
                line: line(key.span().start),
                message: format!("`{}` is out of place: each rule starts with a line `[[rule]]`", key.get_ref()),
            };
            let tables = value.get_ref().as_array().filter(|_| key.get_ref().eq_ignore_ascii_case("rule"));
            for table in tables.ok_or_else(stray)?.iter() {
                let mut entry = Entry { line: line(table.span().start), ..Entry::default() };
                for (key, value) in table.get_ref().as_table().ok_or_else(stray)? {
                    entry.set(key.get_ref(), value).map_err(|problem| RulesError {
                        line: line(key.span().start),
                        message: format!("`{}` {problem}", key.get_ref()),
                    })?;
                }
                entry.check().map_err(|message| RulesError { line: entry.line, message: message.to_owned() })?;
                entries.push(entry);
            }
        }
        entries.sort_by_key(|entry| entry.line);
        Ok(Rules(entries))
    }

    pub(super) fn matcher(&self) -> Matcher<'_> {
        Matcher(self.0.iter().map(|entry| (entry, Cell::new(false))).collect())
    }
}

impl Entry {
    fn set(&mut self, key: &str, value: &Spanned<DeValue>) -> Result<(), String> {
        let value = value.get_ref();
        match key.to_ascii_lowercase().replace('_', "-").as_str() {
            "type" => {
                let kind = pattern(value)?;
                if !Kind::names().any(|name| kind.is_match(name)) {
                    return Err(format!(
                        "matches no query type; they are {}",
                        Kind::names().collect::<Vec<_>>().join(", ")
                    ));
                }
                self.kind = Some(kind);
            }
            "counter" => self.counter = Some(pattern(value)?),
            "pool" => self.pool = Some(pattern(value)?),
            "label" => self.label = Some(pattern(value)?),
            "ignore" => self.ignore = Some(value.as_bool().ok_or("must be true or false")?),
            "margin" => self.margin = Some(number(value, "%").ok_or("must be a percentage of 0 or more, such as 5")?),
            "min-ns" => self.min_ns = Some(number(value, "ns").ok_or("must be 0 or more nanoseconds")?),
            "max-slowdown" => {
                let factor = number(value, "x").filter(|&factor| factor > 0.0);
                self.max_slowdown = Some(factor.ok_or("must be a factor above 0, such as 1.5")?);
            }
            _ => return Err(format!("is not a key of a rule; the keys are {KEYS}")),
        }
        Ok(())
    }

    fn check(&self) -> Result<(), &'static str> {
        if self.ignore.is_none() && self.margin.or(self.max_slowdown).or(self.min_ns).is_none() {
            Err("this rule changes nothing: give it `ignore`, `margin` or `max-slowdown`")
        } else if self.counter.is_some() && self.max_slowdown.or(self.min_ns).is_some() {
            Err("`counter` cannot go with `max-slowdown` or `min-ns`, since times have no counters")
        } else {
            Ok(())
        }
    }

    fn applies_to(&self, subject: &Subject) -> bool {
        let Subject { pool, label, counter } = *subject;
        let named =
            |it: &Regex| it.is_match(&pool.name) || pool.debug_name.as_ref().is_some_and(|name| it.is_match(name));
        self.kind.as_ref().is_none_or(|it| it.is_match(pool.kind.name()))
            && self.counter.as_ref().is_none_or(|it| counter.is_some_and(|name| it.is_match(name)))
            && self.pool.as_ref().is_none_or(named)
            && self
                .label
                .as_ref()
                .is_none_or(|it| label.is_some_and(|label| label.names().any(|name| it.is_match(name))))
    }
}

fn pattern(value: &DeValue) -> Result<Regex, String> {
    let text = value.as_str().ok_or("must be a regular expression in quotes")?;
    RegexBuilder::new(text).case_insensitive(true).build().map_err(|error| {
        let error = error.to_string();
        format!(
            "is not a regular expression: {}",
            error.lines().last().unwrap_or_default().trim_start_matches("error: ")
        )
    })
}

/// A number that is not negative, which may be in quotes with its unit.
fn number(value: &DeValue, unit: &str) -> Option<f64> {
    let number: f64 = match value {
        DeValue::Integer(number) => i64::from_str_radix(number.as_str(), number.radix()).ok()? as f64,
        DeValue::Float(number) => number.as_str().parse().ok()?,
        DeValue::String(text) => text.trim().trim_end_matches(unit).trim_end().parse().ok()?,
        _ => return None,
    };
    (number.is_finite() && number >= 0.0).then_some(number)
}

/// A slot, or one value of it, as rules see it.
#[derive(Clone, Copy)]
pub(super) struct Subject<'a> {
    pub(super) pool: &'a Pool,
    pub(super) label: Option<&'a Label>,
    pub(super) counter: Option<&'a str>,
}

/// What the rules say about one subject.
#[derive(Default)]
pub(super) struct Settings {
    pub(super) ignore: bool,
    pub(super) margin: Option<f64>,
    pub(super) max_slowdown: Option<f64>,
    pub(super) min_ns: f64,
}

/// The rules, each with whether it has applied to anything.
pub(super) struct Matcher<'a>(Vec<(&'a Entry, Cell<bool>)>);

impl Matcher<'_> {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A later rule overrides what an earlier one set.
    pub(super) fn settings(&self, subject: &Subject) -> Settings {
        let mut settings = Settings::default();
        for (entry, used) in self.0.iter().filter(|(entry, _)| entry.applies_to(subject)) {
            used.set(true);
            settings.ignore = entry.ignore.unwrap_or(settings.ignore);
            settings.margin = entry.margin.or(settings.margin);
            settings.max_slowdown = entry.max_slowdown.or(settings.max_slowdown);
            settings.min_ns = entry.min_ns.unwrap_or(settings.min_ns);
        }
        settings
    }

    /// The lines of the rules that have applied to nothing.
    pub(super) fn unused(&self) -> impl Iterator<Item = usize> {
        self.0.iter().filter(|(_, used)| !used.get()).map(|(entry, _)| entry.line)
    }
}
