//! Where the drivers and the built programs are.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

/// The folder that `scripts/setup` fills.
pub(super) fn cache() -> PathBuf {
    let folder = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    folder("VKQTRACE_TEST_CACHE").unwrap_or_else(|| {
        let home = || folder("HOME").expect("HOME is not set").join(".cache");
        folder("XDG_CACHE_HOME").unwrap_or_else(home).join("vkqtrace-tests")
    })
}

/// The path of a program or shared library of this workspace.
///
/// `cargo test` builds neither another package's program nor a shared library, so the first call builds the
/// workspace. That way no test runs against a stale layer.
pub fn built(name: &str) -> PathBuf {
    static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
        let test = env::current_exe().unwrap();
        let folder = test.ancestors().nth(2).expect("tests run from target/PROFILE/deps");
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(["build", "--quiet", "--workspace", "--target-dir"]).arg(folder.parent().unwrap());
        cargo.args(folder.ends_with("release").then_some("--release"));
        let workspace = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
        assert!(cargo.current_dir(workspace).status().unwrap().success(), "the workspace does not build");
        folder.to_owned()
    });
    FOLDER.join(name)
}

/// Writes a manifest under the build folder, in one step, since other tests may be reading it.
pub(super) fn publish(name: &str, manifest: &serde_json::Value) -> PathBuf {
    let path = built(name);
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    let staged = tempfile::NamedTempFile::new_in(path.parent().unwrap()).unwrap();
    serde_json::to_writer(&staged, manifest).unwrap();
    staged.persist(&path).unwrap();
    path
}
