//! Reading rules files, and what their rules change.

use super::*;

/// Fragment invocations rise by a tenth and compute invocations stay, in a named pool and under two labels.
fn judged(rules: &str) -> Report {
    let pool = Pool {
        kind: Kind::Statistics,
        counter_bits: 1 << 7 | 1 << 10,
        debug_name: Some("shadow casters".into()),
        ..Pool::default()
    };
    let label = |name: &str| Op::Label(Some(name.into()));
    let program = Program::on([device(), device()], pool).rules(rules).record(label("frame")).record(label("sun"));
    let closed = program.record(label("closed")).record(Op::Label(None));
    closed.finished(1).get(0..1, WAIT, ok(&[100, 8]), ok(&[110, 8])).report()
}

#[test]
fn a_rule_applies_where_all_its_patterns_match() {
    for selector in
        ["type = 'statistics'", "pool = '^shadow'", "pool = '#1$'", "label = 'frame'", "counter = 'FRAGMENT'", ""]
    {
        let report = judged(&format!("[[rule]]\n{selector}\nmargin = 10"));
        assert_eq!(findings(&report), ["tolerated statistics.fragment 0"], "{selector}");
        assert_eq!(findings(&judged(&format!("[[rule]]\n{selector}\nignore = true"))), ["tolerated ignored 0"]);
        assert_eq!(report.notes, CLEAN);
    }
    for selector in ["type = 'occlusion'", "pool = 'sun'", "label = 'closed'", "label = 'sun'\ncounter = 'vertex'"] {
        let report = judged(&format!("\n[[rule]]\n{selector}\nignore = true"));
        assert_eq!(findings(&report), ["mismatch statistics.fragment 0"], "{selector}");
        assert_eq!(report.notes, ["the rule on line 2 applied to no result"]);
    }
}

#[test]
fn a_later_rule_wins_and_keys_take_any_case() {
    let report = judged("[[rule]]\nmargin = '20 %'\n[[Rule]]\nCounter = 'fragment'\nMARGIN = 9.5");
    assert_eq!(findings(&report), ["mismatch statistics.fragment 0"]);
    assert!(report.findings[0].message.ends_with("allowed 9.5 %"));
}

#[test]
fn errors_give_the_line_and_the_key() {
    for (text, start) in [
        ("[[rule]]\nignore = true\nmargn = 5", "line 3: `margn` is not a key"),
        ("[[rule]]\nmargin = -1", "line 2: `margin` must be"),
        ("[[rule]]\nmargin = nan", "line 2: `margin` must be"),
        ("[[rule]]\nmax-slowdown = 0", "line 2: `max-slowdown` must be"),
        ("[[rule]]\nignore = 'yes'", "line 2: `ignore` must be"),
        ("[[rule]]\n\npool = '('", "line 3: `pool` is not a regular expression: unclosed group"),
        ("[[rule]]\ntype = 'oclusion'", "line 2: `type` matches no query type"),
        ("\n[[rule]]\npool = 'a'", "line 2: this rule changes nothing"),
        ("margin = 5", "line 1: `margin` is out of place"),
        ("[rule]\nmargin = 5", "line 1: `rule` is out of place"),
        ("[[rule]]\nmargin = 5\nmargin = 6", "line 3: duplicate key, in `margin = 6`"),
    ] {
        let error = Rules::parse(text).unwrap_err().to_string();
        assert!(error.starts_with(start), "{error}");
    }
}
