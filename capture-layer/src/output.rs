//! Which file a process records into, when several may be using Vulkan.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use crate::{os, settings};

/// In a run folder, the file whose creator has the trace's own path.
const CLAIM: &str = "claim";
/// In a run folder, the file that says that Vulkan was used.
const TRIED: &str = "tried";

/// `NAME.PID.vkq` beside `path`, or a variant of it that does not exist yet.
pub fn beside(path: &Path, pid: u32) -> PathBuf {
    let stem = if path.extension().is_some_and(|it| it == "vkq") { path.with_extension("") } else { path.into() };
    let named = |attempt: u32| {
        let mut name = OsString::from(&stem);
        name.push(if attempt == 1 { format!(".{pid}.vkq") } else { format!(".{pid}-{attempt}.vkq") });
        PathBuf::from(name)
    };
    (1..u32::MAX).map(named).find(|path| path.symlink_metadata().is_err()).unwrap_or_default()
}

/// Whether a live process is recording into the file at `path`.
pub fn is_being_written(path: &Path) -> bool {
    path.is_file() && File::open(path).is_ok_and(|file| os::is_locked(&file))
}

/// The traces that the processes of one `vkqtrace capture` announced in its run folder.
pub fn announced(run_folder: &Path) -> io::Result<Vec<PathBuf>> {
    Ok(fs::read_dir(run_folder)?.filter_map(|entry| fs::read_link(entry.ok()?.path()).ok()).collect())
}

/// Whether any process of the run tried to record.
pub fn was_tried(run_folder: &Path) -> bool {
    run_folder.join(TRIED).exists()
}

/// The path that the user asked for.
pub(crate) fn wanted(program: &str) -> PathBuf {
    let given = crate::settings_file::get(settings::OUTPUT);
    let path = given.map_or_else(|| format!("{program}.vkq").into(), PathBuf::from);
    // Renaming over a link would replace the link, and not what it leads to.
    fs::canonicalize(&path).unwrap_or(path)
}

/// Creates this process's own file beside `wanted`.
pub(crate) fn create(wanted: &Path) -> io::Result<(File, PathBuf)> {
    if let Some(folder) = std::env::var_os(settings::RUN_FOLDER) {
        _ = File::create(Path::new(&folder).join(TRIED));
    }
    if wanted.exists() && !wanted.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    let path = std::path::absolute(beside(wanted, std::process::id()))?;
    let file = File::options().read(true).write(true).create_new(true).open(&path)?;
    Ok((file, path))
}

/// Moves a trace that has begun from `own` to `wanted`, unless another process has that.
pub(crate) fn settle(own: &Path, wanted: &Path) {
    let run_folder = std::env::var_os(settings::RUN_FOLDER).map(PathBuf::from);
    let is_first = match &run_folder {
        Some(folder) => File::create_new(folder.join(CLAIM)).is_ok(),
        None => true,
    };
    // The folder's lock makes looking and renaming one step among processes that start together.
    let _turn = own.parent().and_then(|folder| File::open(folder).ok()).inspect(os::wait_for_turn);
    let moved = is_first && !is_being_written(wanted) && fs::rename(own, wanted).is_ok();
    let path = if moved { std::path::absolute(wanted).unwrap_or(wanted.into()) } else { own.into() };
    if let (Some(folder), Some(name)) = (run_folder, path.file_name()) {
        let mut link = OsString::from("trace-");
        link.push(name);
        _ = os::symlink(&path, folder.join(link));
    }
}
