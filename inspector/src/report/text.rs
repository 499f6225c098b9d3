//! The report as a person reads it.

use std::ffi::{OsStr, OsString};
use std::fmt::{self, Display};
use std::io::{self, Write};

use rustc_hash::FxHashMap;
use trace_format::records::ErrorKind;

use super::{Difference, Driver, Finding, Report};
use crate::judge::{Policy, Verdict};
use crate::layout::Number;
use crate::text::{printable, quoted, shell_path, shell_word};
use crate::tone::Tone;

/// Intervals listed one by one.
const INTERVALS_SHOWN: usize = 5;

/// How to write a report as text.
#[derive(Clone, Copy, Debug, Default)]
pub struct TextStyle<'a> {
    /// The trace's path, for the commands that the report suggests.
    pub trace: &'a str,
    /// That path's own bytes, if it may not be text.
    pub path: Option<&'a OsStr>,
    /// The options that those commands need in order to find the same.
    pub options: &'a [OsString],
    /// Whether to use terminal colours.
    pub colour: bool,
    /// Whether to show every finding that the report holds, not just the first few of each rule.
    pub all: bool,
}

impl TextStyle<'_> {
    fn next_step(&self, finding: &Finding) -> String {
        let trace = shell_path(self.path.unwrap_or(self.trace.as_ref()));
        let options: String = self.options.iter().map(|it| format!(" {}", shell_word(it))).collect();
        let output = if self.trace.ends_with("small.vkq") { "smaller.vkq" } else { "small.vkq" };
        format!("next: vkqtrace minimize {trace} --readback {} -o {output}{options}", finding.readback)
    }
}

impl Report {
    /// Writes the devices, the findings from the mildest to the worst, and last the verdict.
    pub fn write_text(&self, out: &mut dyn Write, style: TextStyle) -> io::Result<()> {
        writeln!(out, "captured on  {}\nreplayed on  {}", self.captured_on, self.replayed_on)?;
        self.write_times(out)?;
        // A replay that gave nothing has one thing to say, and that is why. The trace's own violations still stand.
        let worth_showing =
            |finding: &&Finding| self.ran || self.error.is_none() || finding.verdict == Verdict::Violation;
        let mut findings: Vec<&Finding> = self.findings.iter().filter(worth_showing).collect();
        findings.sort_by_key(|finding| finding.verdict);
        let mut shown: FxHashMap<(Verdict, &str), usize> = FxHashMap::default();
        for finding in findings {
            let key = (finding.verdict, finding.rule.name);
            let most = match finding.verdict {
                _ if style.all => self.limit,
                Verdict::Mismatch | Verdict::Violation => 5,
                _ => 1,
            };
            let count = shown.entry(key).or_default();
            *count += 1;
            if *count <= most {
                self.write_finding(out, finding, style)?;
            }
            let more = self.seen.get(&key).map_or(0, |seen| seen.saturating_sub(most));
            if *count == most && more > 0 {
                let hint = if style.all { "" } else { "; --all lists them" };
                writeln!(out, "      and {more} more under {}{hint}", finding.rule.name)?;
            }
        }
        writeln!(out)?;
        for note in &self.notes {
            writeln!(out, "note: {}", printable(note))?;
        }
        self.repeat.iter().try_for_each(|repeat| repeat.write_text(out, style.all))?;
        self.write_error(out, style)?;
        let ((word, tone), policy) = (self.verdict.headline(), self.policy);
        let super::Counts { matched, tolerated, mismatch, violation, skipped } = self.counts;
        writeln!(
            out,
            "{}  {matched} match, {tolerated} tolerated, {mismatch} mismatch, {violation} violation, {skipped} skipped \
             ({policy} policy)",
            tone.paint(word, style.colour)
        )
    }

    fn write_times(&self, out: &mut dyn Write) -> io::Result<()> {
        if self.time.intervals == 0 {
            return Ok(());
        }
        writeln!(out, "\n{:>15} {:>15}  interval", "captured ns", "replayed ns")?;
        for it in self.intervals.iter().take(INTERVALS_SHOWN) {
            let label = it.label.as_ref().map(|label| format!(" {}", quoted(label))).unwrap_or_default();
            let place = format!("calls {}..{} in frame {}{label}", it.calls[0], it.calls[1], it.frame);
            writeln!(out, "{:>15.0} {:>15.0}  {place}", it.captured_ns, it.replayed_ns)?;
        }
        if self.time.intervals > 1 {
            let time = self.time;
            writeln!(out, "{:>15.0} {:>15.0}  all {} together", time.captured_ns, time.replayed_ns, time.intervals)?;
        }
        Ok(())
    }

    fn write_error(&self, out: &mut dyn Write, style: TextStyle) -> io::Result<()> {
        let Some(error) = &self.error else { return Ok(()) };
        let what = match error.kind {
            ErrorKind::Unsupported => "this device cannot run the trace",
            ErrorKind::Crash => "the driver crashed",
            ErrorKind::Hang => "the driver hung",
            ErrorKind::DeviceLost => "the device was lost",
            ErrorKind::BadTrace => "the trace cannot be replayed",
        };
        let call = error.call.map(|call| format!(" at call {call}")).unwrap_or_default();
        let command = error.command.as_ref().map(|name| format!(", {}", printable(name))).unwrap_or_default();
        writeln!(out, "{} {what}{call}{command}", Tone::Bad.paint("error:", style.colour))?;
        error.message.lines().try_for_each(|line| writeln!(out, "      {}", printable(line)))
    }

    fn write_finding(&self, out: &mut dyn Write, finding: &Finding, style: TextStyle) -> io::Result<()> {
        let fails = finding.verdict >= Verdict::Mismatch;
        let word = match finding.verdict {
            Verdict::Match | Verdict::Tolerated => "OK  ",
            Verdict::Skipped => "SKIP",
            Verdict::Mismatch | Verdict::Violation => "FAIL",
        };
        let name = finding.pool_name.as_ref().map(|name| format!(" {}", quoted(name))).unwrap_or_default();
        let (word, rule) = (Tone::of_verdict(finding.verdict).paint(word, style.colour), finding.rule.name);
        writeln!(out, "\n{word}  {rule}  {}{name}, query {}", finding.pool, finding.query)?;
        let mut line = |text: String| writeln!(out, "      {}", printable(text.trim_end()));

        let values =
            [&finding.captured, &finding.replayed].map(|it| if it.is_empty() { "-".to_owned() } else { list(it) });
        let width = values[0].len().max(values[1].len());
        if finding.verdict != Verdict::Skipped && finding.captured.len() + finding.replayed.len() > 0 {
            // Two builds of one driver give their device the same name.
            let by_driver =
                self.captured_on.name == self.replayed_on.name && self.captured_on.driver != self.replayed_on.driver;
            let names = [&self.captured_on, &self.replayed_on].map(|it| if by_driver { &it.driver } else { &it.name });
            line(format!("captured {:>width$}   {}", values[0], names[0]))?;
            line(format!("replayed {:>width$}   {}", values[1], names[1]))?;
        }
        line(finding.message.clone())?;
        if !finding.words.is_empty() {
            let width = finding.words.iter().map(|word| word.expected.len()).max().unwrap_or(0);
            line(format!("  {:>6}  {:width$}  actual", "byte", "expected"))?;
            for word in &finding.words {
                let mark = if word.wrong { '>' } else { ' ' };
                line(format!("{mark} {:>6}  {:width$}  {}", word.offset, word.expected, word.actual))?;
            }
        }
        let issued = finding.issued.as_ref().map_or("not issued".to_owned(), |it| {
            let calls =
                if it.begin == it.end { format!("call {}", it.end) } else { format!("calls {}..{}", it.begin, it.end) };
            let stream = if it.stream > 0 { format!(" on stream {}", it.stream) } else { String::new() };
            let label = it.label.as_ref().map(|label| format!(" under {}", quoted(label))).unwrap_or_default();
            format!("issued by {calls}{stream} in frame {}{label}", it.frame)
        });
        let submitted = finding.submission.map(|call| format!(", submitted by call {call}")).unwrap_or_default();
        let flags = finding.flags.join(" | ");
        line(format!("{issued}; read by call {}, {}({flags}){submitted}", finding.call, finding.command))?;
        if fails && !style.trace.is_empty() {
            line(style.next_step(finding))?;
        }
        Ok(())
    }
}

fn list(numbers: &[Number]) -> String {
    numbers.iter().map(Number::to_string).collect::<Vec<_>>().join(", ")
}

impl Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Policy::Strict => "strict",
            Policy::Portable => "portable",
        })
    }
}

impl Display for Driver {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.name.is_empty() {
            true => write!(f, "no device"),
            false => write!(f, "{}; {}", printable(&self.name), printable(&self.driver)),
        }
    }
}

impl Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let unit = self.unit.filter(|unit| !unit.is_empty()).map(|unit| format!(" {unit}")).unwrap_or_default();
        write!(f, "{} {}{unit} became {}{unit}", self.counter, self.captured, self.replayed)?;
        if let Some(ratio) = self.ratio.filter(|&ratio| ratio > 0.0 || self.replayed.float() == 0.0) {
            write!(f, ", {:+.1} % (ratio {ratio:.3})", (ratio - 1.0) * 100.0)?;
        }
        write!(f, ", allowed {}", self.allowed)
    }
}
