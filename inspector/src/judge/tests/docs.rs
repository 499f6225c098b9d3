//! `docs/verdicts.md` holds the rule tables as the entries now give them.

use super::*;
use crate::judge::rule::{self, Class};

#[test]
fn the_rule_tables_are_current() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/verdicts.md");
    let page = std::fs::read_to_string(path).unwrap();
    let tables = [
        ("violations", rule::table(|class| matches!(class, Class::Violation))),
        ("comparisons", rule::table(|class| matches!(class, Class::Comparison(..)))),
        ("others", rule::table(|class| matches!(class, Class::Tolerance | Class::Skip))),
    ];
    let current = tables.iter().fold(page.clone(), |page, (name, table)| {
        let opening = format!("<!-- generated: {name} -->\n");
        let (before, rest) = page.split_once(&opening).unwrap();
        format!("{before}{opening}{table}{}", &rest[rest.find("<!-- end -->").unwrap()..])
    });
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(path, &current).unwrap();
    } else {
        assert!(page == current, "docs/verdicts.md is stale: run `UPDATE_DOCS=1 cargo test -p inspector`");
    }
    Kind::names().for_each(|name| assert!(page.contains(&format!("`{name}`")), "the page lacks the type {name}"));
    for example in page.split("```toml\n").skip(1) {
        Rules::parse(example.split("```").next().unwrap()).unwrap();
    }
}
