//! Checks the file that `--driver` names.

use std::path::{Path, PathBuf};
use std::{env, fs};

use super::LoaderError;

const MAX_MANIFEST: u64 = 1 << 20;

/// The absolute path of a driver's manifest. The loader skips a bad one in silence, so this looks at it first.
pub fn check_manifest(path: &Path) -> Result<PathBuf, LoaderError> {
    let fail = |why: String| LoaderError::Manifest { path: path.to_owned(), why };
    let metadata = fs::metadata(path).map_err(|error| fail(error.to_string()))?;
    if !metadata.is_file() || metadata.len() > MAX_MANIFEST {
        return Err(fail("expected a small JSON file, such as those in /usr/share/vulkan/icd.d".into()));
    }
    let bytes = fs::read(path).map_err(|error| fail(error.to_string()))?;
    if [&b"\xef\xbb\xbf"[..], b"\xff\xfe", b"\xfe\xff"].iter().any(|mark| bytes.starts_with(mark)) {
        return Err(fail("the Vulkan loader reads only UTF-8 with no byte-order mark; save it so".into()));
    }
    let json: serde_json::Value =
        serde_json::from_slice(&bytes).map_err(|error| fail(format!("it is not JSON ({error})")))?;
    let library = json["ICD"]["library_path"].as_str().ok_or_else(|| fail("it has no ICD.library_path".into()))?;
    let absolute = std::path::absolute(path).map_err(|error| fail(error.to_string()))?;
    if library.contains('/') && !library.contains('$') && !absolute.with_file_name("").join(library).exists() {
        return Err(fail(format!("its library {library:?} does not exist")));
    }
    if env::join_paths([&absolute]).is_err() {
        return Err(fail("the Vulkan loader cannot take a path with a colon".into()));
    }
    Ok(absolute)
}
