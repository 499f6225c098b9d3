//! Short names for files, which stay the same wherever a suite's folder lies.

use std::collections::HashMap;
use std::path::{Component, Path};

/// The last `depth` parts of each path, and more of them where two names would be the same.
pub fn distinct<'a>(paths: impl Iterator<Item = (&'a Path, usize)>) -> Vec<String> {
    let parts = |path: &Path| -> Vec<String> {
        let absolute = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
        let named = absolute.components().filter(|part| !matches!(part, Component::RootDir));
        named.map(inspector::text::spelled).collect()
    };
    let mut files: Vec<(Vec<String>, usize)> = paths.map(|(path, depth)| (parts(path), depth)).collect();
    loop {
        let tail = |(parts, depth): &(Vec<String>, usize)| parts[parts.len().saturating_sub(*depth)..].join("/");
        let names: Vec<String> = files.iter().map(tail).collect();
        let mut uses: HashMap<&str, usize> = HashMap::new();
        names.iter().for_each(|name| *uses.entry(name).or_default() += 1);
        let clashes =
            files.iter_mut().zip(&names).filter(|((parts, depth), name)| uses[&***name] > 1 && *depth < parts.len());
        if clashes.map(|((_, depth), _)| *depth += 1).count() == 0 {
            return numbered(names);
        }
    }
}

/// The names, with " #2" and so on behind those that came before.
pub fn numbered(names: Vec<String>) -> Vec<String> {
    let mut uses: HashMap<String, usize> = HashMap::new();
    let number = |name: String| match *uses.entry(name.clone()).and_modify(|uses| *uses += 1).or_insert(1) {
        1 => name,
        number => format!("{name} #{number}"),
    };
    names.into_iter().map(number).collect()
}

#[test]
fn only_names_that_clash_grow() {
    let paths = [("/a/old/x", 1), ("/a/new/x", 1), ("/a/new/sub/y", 2), ("/z", 1), ("/z", 1)];
    let names = distinct(paths.iter().map(|(path, depth)| (Path::new(path), *depth)));
    assert_eq!(names, ["old/x", "new/x", "sub/y", "z", "z #2"]);
}
