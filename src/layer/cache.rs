//! Keeps the library that one capture wrote for the next, since writing it takes longer than a short program does.
//!
//! The cache holds a hard link, so a run never depends on it, and a link that fails only costs the writing.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use vkqtrace_layer::settings;

const FOLDER: &str = "vkqtrace";

/// The user's folder for caches.
pub fn home() -> Option<PathBuf> {
    let given = std::env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    given.or_else(|| Some(std::env::home_dir()?.join(".cache")))
}

fn is_own(metadata: &fs::Metadata) -> bool {
    // SAFETY: the call cannot fail.
    metadata.uid() == unsafe { libc::geteuid() }
}

/// Links the kept library to `path`, and opens it if it is `library` and nobody else can change it.
pub fn fetch(home: &Path, path: &Path, library: &[u8]) -> Option<File> {
    fs::hard_link(home.join(FOLDER).join(settings::LIBRARY), path).ok()?;
    let is_fit = |it: &fs::Metadata| it.is_file() && is_own(it) && it.mode() & 0o777 == super::MODE;
    fs::symlink_metadata(path).ok().filter(is_fit)?;
    let file = File::open(path).ok()?;
    // SAFETY: a kept library is only ever replaced, by renaming.
    (*unsafe { memmap2::Mmap::map(&file) }.ok()? == *library).then_some(file)
}

/// Keeps the library at `path`, where `home` is the user's own and on the same file system.
pub fn keep(home: &Path, path: &Path) -> Option<()> {
    let device = fs::metadata(path).ok()?.dev();
    fs::metadata(home).ok().filter(|it| is_own(it) && it.dev() == device)?;
    let folder = home.join(FOLDER);
    fs::create_dir_all(&folder).ok()?;
    let staged = tempfile::Builder::new().make_in(&folder, |name| fs::hard_link(path, name)).ok()?;
    staged.persist(folder.join(settings::LIBRARY)).ok()
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn only_the_same_library_comes_back_and_only_if_others_cannot_write_it() {
        let home = tempfile::tempdir().unwrap();
        let (home, first) = (home.path(), home.path().join("first"));
        let fetched = |name: &str, library: &[u8]| fetch(home, &home.join(name), library).is_some();
        assert!(!fetched("nothing", b"one"));
        crate::layer::write_file(&first, b"one").unwrap();
        keep(home, &first).unwrap();
        assert!(fetched("same", b"one") && !fetched("other", b"two"));
        fs::set_permissions(&first, fs::Permissions::from_mode(0o666)).unwrap();
        assert!(!fetched("open", b"one"));
    }
}
