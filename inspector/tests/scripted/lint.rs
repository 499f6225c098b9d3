//! Runs the cases in `cases/`: each is a program with a mistake, and the same program without it.
//!
//! A case starts with `==` and the findings that it must give, and no others: a rule, and the end of the VUID or `-`.
//! In its script, `{wrong/right}` is the mistake. `<a/b>` makes a case of each alternative, all `<>` changing together.
//! A line `$name = text` defines an abbreviation. `set name=value` changes a word of the prelude.

use std::collections::BTreeSet;

use inspector::lint::{Report, Rule, Severity, lint};
use regex::{Captures, Regex};

use crate::script::trace;

const PRELUDE: &str = include_str!("cases/prelude.txt");
const CASES: &[&str] = &[
    include_str!("cases/slots.txt"),
    include_str!("cases/reads.txt"),
    include_str!("cases/transfers.txt"),
    include_str!("cases/commands.txt"),
    include_str!("cases/pools.txt"),
    include_str!("cases/special.txt"),
];

/// The prelude and `body`, with abbreviations and settings applied.
fn program(body: &str) -> String {
    let lines = || PRELUDE.lines().chain(body.lines()).filter(|line| !line.starts_with('#'));
    let mut script =
        lines().filter(|line| !line.contains(" = ") && !line.starts_with("set ")).collect::<Vec<_>>().join("\n");
    for (name, text) in lines().filter_map(|line| line.split_once(" = ")).rev() {
        script = script.replace(name, text);
    }
    for setting in lines().filter_map(|line| line.strip_prefix("set ")).flat_map(str::split_whitespace) {
        let word = Regex::new(&format!(r"\b{}=[^\s;]+", setting.split('=').next().unwrap())).unwrap();
        assert!(word.is_match(&script), "the prelude has no {setting}");
        script = word.replace(&script, setting).into();
    }
    script
}

fn run(body: &str) -> Report {
    lint(&trace(&program(body)), |_| {}).unwrap()
}

fn choose(text: &str, groups: &Regex, index: usize) -> String {
    groups.replace_all(text, |group: &Captures| group[1].split('/').nth(index).expect(text).to_owned()).into()
}

#[test]
fn each_mistake_is_found_and_its_correction_is_silent() {
    let (forms, mistakes) = (Regex::new("<([^<>]*)>").unwrap(), Regex::new(r"\{([^{}]*)\}").unwrap());
    let (mut seen, mut failures) = (BTreeSet::new(), Vec::new());
    for case in CASES.iter().flat_map(|file| file.split("\n== ").skip(1)) {
        for form in 0..forms.captures(case).map_or(1, |group| group[1].split('/').count()) {
            let case = choose(case, &forms, form);
            let (head, body) = case.split_once('\n').unwrap();
            let (wrong, right) = (run(&choose(body, &mistakes, 0)), run(&choose(body, &mistakes, 1)));
            let mut expected: Vec<_> = head.split(", ").filter_map(|finding| finding.split_once(' ')).collect();
            let all_expected = wrong.findings.iter().all(|finding| {
                let vuid = finding.vuid.as_deref().unwrap_or("-");
                let found = expected.iter().position(|(rule, end)| finding.rule.name() == *rule && vuid.ends_with(end));
                found.map(|index| expected.remove(index)).is_some()
            });
            if !all_expected || !expected.is_empty() || !right.findings.is_empty() {
                failures.push(format!("== {case}\nwrong: {:?}\nright: {:?}\n", wrong.findings, right.findings));
            }
            seen.extend(wrong.findings.into_iter().flat_map(|it| [(it.rule, None), (it.rule, it.vuid)]));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    let vuids = |rule: Rule| {
        rule.vuids().map(|(page, end)| Some(format!("VUID-{page}-{end}"))).chain([None]).map(move |it| (rule, it))
    };
    let untested: Vec<_> = Rule::ALL.iter().copied().flat_map(vuids).filter(|it| !seen.contains(it)).collect();
    assert!(untested.is_empty(), "no case gives {untested:?}");
}

#[test]
fn shuffled_calls_with_extreme_numbers_never_panic() {
    let groups = [r"<([^<>]*)>", r"\{([^{}]*)\}"].map(|pattern| Regex::new(pattern).unwrap());
    let numbers = Regex::new(r"\b(query|firstQuery|queryCount|index|viewMask|stride|size|\w*[oO]ffset)=\w+").unwrap();
    let bodies = CASES.iter().flat_map(|file| file.lines()).filter(|line| !line.starts_with(['#', '=', 's']));
    let lines: Vec<_> =
        bodies.map(|line| groups.iter().fold(line.into(), |line: String, it| choose(&line, it, 0))).collect();
    let (mut rng, mut rules) = (fastrand::Rng::with_seed(7), BTreeSet::new());
    for _ in 0..200 {
        let body: Vec<_> = (0..25).map(|_| lines[rng.usize(..lines.len())].as_str()).collect();
        let script = program(&body.join("\n"));
        let script = numbers.replace_all(&script, |word: &Captures| match (rng.u8(0..8), &word[1]) {
            (0, name @ ("stride" | "size" | "dstOffset" | "offset")) => format!("{name}={}", u64::MAX),
            (0, name) => format!("{name}={}", u32::MAX),
            _ => word[0].to_owned(),
        });
        // A pool of billions of slots is refused.
        rules.extend(lint(&trace(&script), |_| {}).into_iter().flat_map(|report| report.counts.into_keys()));
    }
    assert!(rules.len() > Rule::ALL.len() / 2, "only {rules:?} were reached");
}

#[test]
fn a_command_that_runs_many_times_is_reported_once_with_its_pool_and_submission() {
    let report = run("SetDebugUtilsObjectNameEXT objectType=QUERY_POOL objectHandle=QueryPool pObjectName=a\x1b[2J\n\
        $issue; $run; QueueSubmit +pSubmits pCommandBuffers=CommandBuffer");
    let [finding] = &report.findings[..] else { panic!("{report:?}") };
    assert_eq!((finding.command, report.count(Severity::Error)), ("vkCmdBeginQuery", 1));
    let message = report.message(finding);
    assert!(message.starts_with(r#"QueryPool#1 "a\u{1b}[2J": the program issued"#), "{message}");
    assert!(message.ends_with(&format!("(query 0, as run by call {})", finding.call + 3)), "{message}");
}

#[test]
fn text_shows_a_few_findings_of_a_rule_and_counts_the_rest() {
    let report = run(&"CmdEndQuery\n".repeat(10));
    let mut text = Vec::new();
    report.write_text(&mut text, false).unwrap();
    let text = String::from_utf8(text).unwrap();
    assert_eq!(text.matches("query.not-begun").count(), 3, "{text}");
    assert!(text.contains("and 7 more") && text.contains("10 errors and 0 warnings"), "{text}");
}

#[test]
fn the_manual_has_the_current_tables() {
    const MARK: &str = "<!-- What follows is generated: UPDATE_DOCS=1 cargo test -p inspector -->\n\n";
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/lint.md");
    let manual = std::fs::read_to_string(path).unwrap();
    let current = format!("{}{MARK}{}", manual.split_once(MARK).unwrap().0, inspector::lint::reference());
    if std::env::var_os("UPDATE_DOCS").is_some() {
        return std::fs::write(path, current).unwrap();
    }
    assert!(manual == current, "docs/lint.md is stale: run UPDATE_DOCS=1 cargo test -p inspector");
}
