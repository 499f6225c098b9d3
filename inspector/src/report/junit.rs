//! Reports as JUnit XML, which CI systems show.

use std::io::{self, Write};
use std::time::Duration;

use quick_junit::{NonSuccessKind, TestCase, TestCaseStatus, TestSuite};

use super::{Report, TextStyle};
use crate::suite::{Run, Status, Suite};
use crate::text::printable;

/// One line that XML can hold. It has no place for the last two characters of the basic plane.
fn line(text: &str) -> String {
    printable(text).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}")
}

fn lines<'a>(lines: impl Iterator<Item = &'a str>) -> String {
    lines.map(|text| line(text) + "\n").collect()
}

fn case(run: &Run, class: &str, details: String) -> TestCase {
    let mut status = match run.status {
        Status::Pass => TestCaseStatus::success(),
        Status::Known | Status::Empty | Status::Incomplete | Status::Unsupported => TestCaseStatus::skipped(),
        Status::Fail => TestCaseStatus::non_success(NonSuccessKind::Failure),
        _ => TestCaseStatus::non_success(NonSuccessKind::Error),
    };
    let worst = run.problems.iter().find(|problem| problem.known == (run.status == Status::Known));
    let message = worst.map_or("no query result was compared".to_owned(), ToString::to_string);
    status.set_type(run.status.name()).set_message(line(&format!("{}: {message}", run.status.name())));
    status.set_description(&details);
    let mut case = TestCase::new(line(&run.trace), status);
    case.set_classname(line(class)).set_time(Duration::try_from_secs_f64(run.seconds.min(1e9)).unwrap_or_default());
    if run.status == Status::Pass && !details.is_empty() {
        case.set_system_out(details);
    }
    case
}

fn write(out: &mut dyn Write, suites: impl IntoIterator<Item = TestSuite>) -> io::Result<()> {
    quick_junit::Report::new("vkqtrace").add_test_suites(suites).serialize(out).map_err(io::Error::other)
}

impl Report {
    /// Writes one test case, named `trace`, which holds the report's text.
    pub fn write_junit(&self, out: &mut dyn Write, trace: &str, took: Duration) -> io::Result<()> {
        let mut text = Vec::new();
        self.write_text(&mut text, TextStyle { trace, ..TextStyle::default() })?;
        let run = Run { trace: trace.to_owned(), seconds: took.as_secs_f64(), ..Run::of(self) };
        let device = self.replayed_on.to_string();
        let mut suite = TestSuite::new(line(&device));
        suite.add_test_case(case(&run, &device, lines(String::from_utf8_lossy(&text).lines())));
        write(out, [suite])
    }
}

impl Suite {
    /// Writes a test suite for each target, with a test case for each trace.
    pub fn write_junit(&self, out: &mut dyn Write) -> io::Result<()> {
        let columns = self.columns();
        let mut suites: Vec<_> = columns.iter().map(|name| TestSuite::new(line(name))).collect();
        for (suite, target) in suites.iter_mut().zip(&self.targets) {
            suite.add_property(("device", &*line(&target.description)));
        }
        for run in &self.runs {
            let details = lines(run.details(true).iter().map(String::as_str));
            suites[run.target].add_test_case(case(run, &columns[run.target], details));
        }
        // Missing shards, or nothing compared at all: no run's own case would show it.
        if self.exit_status() != 0 && self.runs.iter().all(|run| run.status.exit_status() == 0) {
            let mut status = TestCaseStatus::non_success(NonSuccessKind::Error);
            status.set_type("incomplete").set_message(line(&self.remarks().join("; ")));
            let mut whole = TestSuite::new("suite");
            whole.add_test_case(TestCase::new("complete", status));
            suites.push(whole);
        }
        write(out, suites)
    }
}
