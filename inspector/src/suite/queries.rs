//! A set of slots, written as `0-3, 7`.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// Slot numbers, as sorted ranges with gaps between them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Queries(Vec<(u32, u32)>);

impl Queries {
    fn from_ranges(mut ranges: Vec<(u32, u32)>) -> Queries {
        ranges.sort_unstable();
        ranges.dedup_by(|next, kept| {
            let joins = next.0 <= kept.1.saturating_add(1);
            if joins {
                kept.1 = kept.1.max(next.1);
            }
            joins
        });
        ranges.shrink_to_fit();
        Queries(ranges)
    }

    /// Whether it has no slot.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether it has every slot of `other`.
    pub fn covers(&self, other: &Queries) -> bool {
        other.0.iter().all(|&(first, last)| {
            let range = self.0.get(self.0.partition_point(|range| range.1 < first));
            range.is_some_and(|range| range.0 <= first && last <= range.1)
        })
    }

    /// "query 3" or "queries 0-3, 7", cut short where the list is long.
    pub(crate) fn in_words(&self) -> String {
        match self.0[..] {
            [(first, last)] if first == last => format!("query {first}"),
            _ if self.0.len() > 8 => format!("queries {}, ...", Queries(self.0[..8].to_vec())),
            _ => format!("queries {self}"),
        }
    }
}

impl FromIterator<u32> for Queries {
    fn from_iter<T: IntoIterator<Item = u32>>(slots: T) -> Queries {
        Queries::from_ranges(slots.into_iter().map(|slot| (slot, slot)).collect())
    }
}

impl FromStr for Queries {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Queries, Self::Err> {
        let range = |part: &str| {
            let (first, last) = part.split_once(['-', '\u{2013}']).unwrap_or((part, part));
            Some((first.trim().parse().ok()?, last.trim().parse().ok()?)).filter(|(first, last)| first <= last)
        };
        let ranges: Option<_> = text.split(',').filter(|part| !part.trim().is_empty()).map(range).collect();
        ranges.map(Queries::from_ranges).ok_or("must be a list of slots, such as \"0-3, 7\"")
    }
}

impl fmt::Display for Queries {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.iter().enumerate().try_for_each(|(index, (first, last))| {
            write!(f, "{}{first}", if index > 0 { ", " } else { "" })?;
            if first == last { Ok(()) } else { write!(f, "-{last}") }
        })
    }
}

impl From<Queries> for String {
    fn from(queries: Queries) -> String {
        queries.to_string()
    }
}

impl TryFrom<String> for Queries {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Queries, Self::Error> {
        text.parse()
    }
}
