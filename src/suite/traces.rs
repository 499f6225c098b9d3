//! Finds the traces of a suite.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use walkdir::WalkDir;

use super::names;
use crate::input;

/// One trace of a suite.
pub struct Found {
    /// Its path below the folder that it was found in.
    pub name: String,
    /// Its file.
    pub path: PathBuf,
    /// The size of that.
    pub bytes: u64,
}

fn is_trace(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("vkq"))
}

/// The same for all paths to one entry of a folder. Links to one file stay apart, each under its own name.
fn entry_of(path: &Path) -> Option<PathBuf> {
    Some(Path::new(".").join(path.parent()?).canonicalize().ok()?.join(path.file_name()?))
}

/// The files among `paths`, and the traces in the folders among them, each once. A folder with none is an error.
pub fn find(paths: &[PathBuf]) -> Result<Vec<Found>> {
    let mut files: Vec<(PathBuf, usize)> = Vec::new();
    for path in paths {
        let shown = input::shown(path);
        if !path.metadata().with_context(|| format!("cannot read {shown}"))?.is_dir() {
            let is_json = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("json"));
            ensure!(!is_json, "{shown} is no trace: a driver needs --driver before it, and reports need --merge");
            files.push((path.clone(), 1));
            continue;
        }
        let before = files.len();
        for entry in WalkDir::new(path).follow_links(true).sort_by_file_name() {
            match entry {
                Ok(entry) if entry.file_type().is_dir() || !is_trace(entry.path()) => {}
                Ok(entry) => files.push((entry.path().to_owned(), entry.depth())),
                Err(error) if error.loop_ancestor().is_some() => {}
                // A closed folder may hold traces, so it stays in the suite, whose run then says what is wrong.
                Err(error) => {
                    let lost = error.path().filter(|path| is_trace(path) || path.is_dir());
                    files.extend(lost.map(|path| (path.to_owned(), error.depth().max(1))));
                }
            }
        }
        ensure!(files.len() > before, "there is no trace in {shown}: no file in or below it ends in .vkq");
    }
    let mut seen = HashSet::new();
    files.retain(|(path, _)| seen.insert(entry_of(path).unwrap_or_else(|| path.clone())));
    let names = names::distinct(files.iter().map(|(path, depth)| (&**path, *depth)));
    let found = |((path, _), name): ((PathBuf, usize), String)| Found {
        name,
        bytes: path.metadata().map_or(0, |it| it.len()),
        path,
    };
    Ok(files.into_iter().zip(names).map(found).collect())
}
