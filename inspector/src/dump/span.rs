//! A range of calls or frames, as a user types it.

use std::str::FromStr;

/// Numbers from `first` to `last`, both included, as findings give them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    /// The first number in it.
    pub first: u64,
    /// The last number in it.
    pub last: u64,
}

impl Default for Span {
    fn default() -> Self {
        Span { first: 0, last: u64::MAX }
    }
}

impl FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let number = |part: &str| {
            part.parse().map_err(|_| format!("'{part}' is not a number from 0 up; write A..B, A.., ..B or one number"))
        };
        let bound = |part: &str, open: u64| if part.is_empty() { Ok(open) } else { number(part) };
        let (first, last) = match text.split_once("..") {
            Some((first, last)) => {
                (bound(first.trim(), 0)?, bound(last.strip_prefix('=').unwrap_or(last).trim(), u64::MAX)?)
            }
            None => number(text.trim()).map(|only| (only, only))?,
        };
        if first > last {
            return Err(format!("it ends before it starts; did you mean {last}..{first}?"));
        }
        Ok(Span { first, last })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_reads() {
        let forms = [("3..5", 3, 5), ("3..=5", 3, 5), ("3..", 3, u64::MAX), ("..5", 0, 5), (" 7 ", 7, 7)];
        for (text, first, last) in forms {
            assert_eq!(text.parse(), Ok(Span { first, last }));
        }
    }

    #[test]
    fn anything_else_is_refused_with_its_cause() {
        for text in ["", "3-5", "-1..4", "1...4", "a..b", "0..99999999999999999999"] {
            assert!(text.parse::<Span>().unwrap_err().contains("not a number"), "{text}");
        }
        assert!("5..3".parse::<Span>().unwrap_err().contains("3..5"));
    }
}
