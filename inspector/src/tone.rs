//! How good an outcome looks, so that it has the same colour in every report.

use anstyle::AnsiColor;

use crate::judge::Verdict;
use crate::report::Overall;
use crate::suite::Status;

#[derive(Clone, Copy)]
pub(crate) enum Tone {
    Good,
    Calm,
    Unsure,
    Bad,
}

impl Tone {
    /// Its class in the style sheet of the HTML report.
    pub fn class(self) -> &'static str {
        match self {
            Tone::Good => "good",
            Tone::Calm => "calm",
            Tone::Unsure => "unsure",
            Tone::Bad => "bad",
        }
    }

    /// `word` for a terminal, which may or may not take `colour`.
    pub fn paint(self, word: &str, colour: bool) -> String {
        let hue = match self {
            Tone::Good => AnsiColor::Green,
            Tone::Calm => AnsiColor::Cyan,
            Tone::Unsure => AnsiColor::Yellow,
            Tone::Bad => AnsiColor::Red,
        };
        let style = if colour { hue.on_default().bold() } else { anstyle::Style::new() };
        format!("{style}{word}{style:#}")
    }

    pub fn of_verdict(verdict: Verdict) -> Tone {
        match verdict {
            Verdict::Match => Tone::Good,
            Verdict::Tolerated => Tone::Calm,
            Verdict::Skipped => Tone::Unsure,
            Verdict::Mismatch | Verdict::Violation => Tone::Bad,
        }
    }

    pub fn of_status(status: Status) -> Tone {
        match status {
            Status::Pass => Tone::Good,
            Status::Known => Tone::Calm,
            Status::Empty | Status::Incomplete | Status::Unsupported => Tone::Unsure,
            _ => Tone::Bad,
        }
    }
}

impl Overall {
    /// The word that sums a report up, and its tone.
    pub(crate) fn headline(self) -> (&'static str, Tone) {
        match self {
            Overall::Pass => ("PASS", Tone::Good),
            Overall::Fail => ("FAIL", Tone::Bad),
            Overall::Incomplete => ("INCOMPLETE", Tone::Unsure),
            Overall::Error => ("ERROR", Tone::Bad),
        }
    }
}
