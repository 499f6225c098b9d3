//! The capture layer, which the program carries inside itself.

mod cache;

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use vkqtrace_layer::settings;

/// Its shared library.
pub static LIBRARY: &[u8] = embed_library::shared_library!(vkqtrace_layer);
/// Where the loader looks for its manifest, under each folder of the XDG search path.
pub const MANIFEST_FOLDER: &str = "vulkan/explicit_layer.d";
/// The file name of its manifest.
pub const MANIFEST_NAME: &str = "VkLayer_vkqtrace.json";

const MODE: u32 = 0o644;

/// Replaces a file in one step, since a running program may have the old one mapped.
pub fn write_file(path: &Path, bytes: &[u8]) -> io::Result<File> {
    let folder = path.parent().unwrap_or(path);
    fs::create_dir_all(folder)?;
    let mut staged = tempfile::NamedTempFile::new_in(folder)?;
    staged.write_all(bytes)?;
    staged.as_file().set_permissions(Permissions::from_mode(MODE))?;
    Ok(staged.persist(path)?)
}

/// Fails where code may not be loaded from this file, as on a file system that is mounted `noexec`.
fn check_loadable(file: &File) -> io::Result<()> {
    // SAFETY: the mapping is new, and is not used.
    unsafe {
        match libc::mmap(std::ptr::null_mut(), 1, libc::PROT_EXEC, libc::MAP_PRIVATE, file.as_raw_fd(), 0) {
            libc::MAP_FAILED => return Err(io::Error::last_os_error()),
            mapping => libc::munmap(mapping, 1),
        };
    }
    Ok(())
}

/// Makes `path` a link to a copy of the library in this process's memory.
fn link_to_memory(path: &Path) -> io::Result<File> {
    let mut file = replayer::anonymous_file()?;
    file.write_all(LIBRARY)?;
    check_loadable(&file)?;
    _ = fs::remove_file(path);
    let this_process = Path::new("/proc/self").canonicalize()?;
    std::os::unix::fs::symlink(this_process.join(format!("fd/{}", file.as_raw_fd())), path)?;
    Ok(file)
}

fn write_library(path: &Path) -> io::Result<File> {
    let Some(home) = cache::home() else { return write_file(path, LIBRARY) };
    let write = || write_file(path, LIBRARY).inspect(|_| _ = cache::keep(&home, path));
    cache::fetch(&home, path, LIBRARY).map_or_else(write, Ok)
}

/// Puts the manifest and the library into `folder`, for as long as the result is kept.
pub fn unpack(folder: &Path) -> io::Result<File> {
    if LIBRARY.is_empty() {
        return Err(io::Error::other("this program was built without its layer; build it with Cargo"));
    }
    write_file(&folder.join(MANIFEST_NAME), settings::MANIFEST.as_bytes())?;
    let path = folder.join(settings::LIBRARY);
    write_library(&path).and_then(|file| check_loadable(&file).map(|()| file)).or_else(|_| link_to_memory(&path))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn another_process_reads_the_library_from_memory() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(settings::LIBRARY);
        fs::write(&path, "cannot be loaded").unwrap();
        let _kept = link_to_memory(&path).unwrap();
        let read = std::process::Command::new("cat").arg(&path).output().unwrap().stdout;
        assert!(read.starts_with(b"\x7fELF") && read == LIBRARY);
    }
}
