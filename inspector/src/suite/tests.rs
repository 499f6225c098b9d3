//! Baselines, shards and merges, on made-up runs.

use super::*;
use crate::report::Which;

fn problem(status: Status, rule: &str, queries: &str, count: u64) -> Problem {
    let in_pool = !queries.is_empty();
    Problem {
        status,
        rule: rule.to_owned(),
        side: in_pool.then_some(Which::Both),
        pool: in_pool.then(|| "QueryPool#1".to_owned()),
        pool_name: None,
        queries: queries.parse().unwrap(),
        count,
        readback: None,
        call: Some(7),
        command: None,
        message: String::new(),
        known: false,
    }
}

fn wrong(queries: &str, count: u64) -> Problem {
    problem(Status::Fail, "occlusion.precise", queries, count)
}

fn suite_of(trace: &str, path: &str, device: &str, problems: Vec<Problem>) -> Suite {
    let run = Run { trace: trace.to_owned(), path: path.to_owned(), compared: 1, problems, ..Run::default() };
    Suite::new(vec![Target { device: device.to_owned(), ..Target::default() }], vec![run], None)
}

fn suite(problems: Vec<Problem>) -> Suite {
    suite_of("sub/a.vkq", "traces/sub/a.vkq", "card", problems)
}

/// The exit status, and how many entries are fixed.
fn under(baseline: &Baseline, mut suite: Suite) -> (u8, usize) {
    baseline.apply(&mut suite);
    (suite.exit_status(), suite.runs[0].fixed.len())
}

#[test]
fn a_baseline_excuses_what_it_saw_and_no_more() {
    let baseline = Baseline::default().updated(&suite(vec![wrong("1-3", 6)]));
    assert_eq!(under(&baseline, suite(vec![wrong("1-3", 6)])), (0, 0));
    assert_eq!(under(&baseline, suite(vec![wrong("1-3", 7)])), (1, 0));
    assert_eq!(under(&baseline, suite(vec![wrong("2-4", 6)])), (1, 0));
    assert_eq!(under(&baseline, suite(vec![wrong("1", 2)])), (0, 1));
    assert_eq!(under(&baseline, suite(vec![])), (0, 1));
    assert_eq!(under(&baseline, suite(vec![problem(Status::Fail, "unstable", "1", 1)])), (1, 1));
    assert_eq!(under(&baseline, suite_of("sub/a.vkq", "sub/a.vkq", "other", vec![wrong("1", 1)])), (1, 0));
    assert_eq!(under(&baseline, suite_of("a.vkq", "/x/sub/a.vkq", "card", vec![wrong("1-3", 6)])), (0, 0));
    assert_eq!(under(&baseline, suite_of("b/sub/a.vkq", "b/sub/a.vkq", "card", vec![wrong("1-3", 6)])), (1, 0));
}

#[test]
fn a_run_that_did_not_see_a_pool_fixes_nothing_in_it() {
    let baseline = Baseline::default().updated(&suite(vec![wrong("1", 1)]));
    for (hiding, status) in
        [(problem(Status::Crash, "crash", "", 1), 4), (problem(Status::Incomplete, "missing", "1", 1), 3)]
    {
        let hidden = suite(vec![hiding]);
        assert_eq!(under(&baseline, hidden.clone()), (status, 0));
        assert_eq!(baseline.updated(&hidden).entries().len(), 2);
        assert_eq!(under(&baseline.updated(&hidden), hidden), (0, 0));
    }
}

#[test]
fn writing_keeps_notes_loose_entries_and_other_traces() {
    let text = "[[known]]\ntrace = 'sub/a.vkq'\nrule = 'unstable'\n\
                [[known]]\ntrace = 'sub/a.vkq'\nrule = 'hang'\n\
                [[known]]\ntrace = \"z\\u007f\\n\\\".vkq\"\nrule = 'crash'\n\
                [[KNOWN]]\nTrace = 'sub/a.vkq'\nrule = 'Occlusion.Precise'\ndevice = 'card'\npool = 'QueryPool#1'\n\
                queries = 1\nnote = 'bug 12'";
    let now = suite(vec![wrong("1-2", 2), problem(Status::Fail, "unstable", "5", 9)]);
    let new = Baseline::parse(text).unwrap().updated(&now);
    let lines: Vec<_> = new.entries().iter().map(ToString::to_string).collect();
    assert_eq!(lines, ["unstable", "occlusion.precise in QueryPool#1, queries 1-2: was 2 findings (bug 12)", "crash"]);
    assert_eq!(Baseline::parse(&new.to_string()).unwrap(), new);
    assert_eq!(new.updated(&now), new);
}

#[test]
fn a_wrong_baseline_names_its_line() {
    for (rest, said) in [
        ("rule = 'nope'", "line 3: `rule`"),
        ("rule = 'unreadable'", "line 3: `rule`"),
        ("rule = 'hang'\ncount = -1", "line 4: `count`"),
        ("rule = 'hang'\nqueries = '3-1'", "line 4: `queries`"),
        ("rule = 'hang'\nquery = 3", "line 4: `query`"),
        ("", "line 1: an entry needs"),
        ("{", "line 3 is not TOML"),
    ] {
        let error = Baseline::parse(&format!("[[known]]\ntrace = 'a'\n{rest}")).unwrap_err();
        assert!(error.starts_with(said), "{error}");
    }
}

/// The shard of each name.
fn split(names: &[String], of: usize) -> Vec<usize> {
    let names: Vec<&str> = names.iter().map(String::as_str).collect();
    let taken: Vec<_> =
        (1..=of).map(|index| format!("{index}/{of}").parse::<Shard>().unwrap().take(&names).0).collect();
    let only = |name: usize| match (0..of).filter(|&shard| taken[shard][name]).collect::<Vec<_>>()[..] {
        [shard] => shard,
        ref shards => panic!("{} is in shards {shards:?}", names[name]),
    };
    (0..names.len()).map(only).collect()
}

#[test]
fn shards_are_even_and_stable() {
    let names: Vec<String> = (0..201).map(|number| format!("trace-{number}.vkq")).collect();
    for (count, of) in [(0, 2), (1, 1), (2, 5), (7, 3), (12, 4), (200, 7)] {
        let shards = split(&names[..count], of);
        let size = |shard: usize| shards.iter().filter(|&&it| it == shard).count();
        assert!((0..of).all(|shard| (count / of..=count.div_ceil(of)).contains(&size(shard))), "{shards:?}");
    }
    let (before, after) = (split(&names[1..], 4), split(&names, 4));
    assert!(before.iter().zip(&after[1..]).filter(|(a, b)| a != b).count() <= 8);
    let backwards: Vec<_> = names.iter().rev().cloned().collect();
    assert!(split(&backwards, 4).iter().rev().eq(&after));
}

#[test]
fn a_merge_refuses_what_does_not_fit_together() {
    let part = |trace: &str, index: u32, of: u32, traces: &str| {
        let shard = Some(Part { index, of, traces: traces.to_owned() });
        let json = serde_json::to_string(&Suite { shard, ..suite_of(trace, trace, "card", vec![]) }).unwrap();
        (format!("{index}.json"), Suite::parse(&json).unwrap())
    };
    let merged = |second| Suite::merge(vec![part("a", 1, 2, "x"), second]).map(|suite| suite.exit_status());
    assert_eq!(merged(part("b", 2, 2, "x")), Ok(0));
    assert_eq!(merged(part("b", 1, 2, "x")), Ok(3));
    assert!(merged(part("a", 1, 2, "x")).unwrap_err().contains("both ran a"));
    assert!(merged(part("b", 2, 3, "x")).unwrap_err().contains("one of 3"));
    assert!(merged(part("b", 2, 2, "y")).unwrap_err().contains("different sets"));
}
