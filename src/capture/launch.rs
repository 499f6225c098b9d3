//! Starts a program with the layer switched on, and waits for it.

use std::ffi::{OsStr, OsString, c_int, c_void};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::sync::atomic::{AtomicI32, Ordering};
use std::{env, fs, io};

use anyhow::{Context, Result};
use vkqtrace_layer::settings;

use crate::input::shown;
use crate::layer::{self, MANIFEST_FOLDER as LAYERS};

/// A temporary folder with the layer, in which the program's processes announce their traces.
pub struct RunFolder {
    folder: tempfile::TempDir,
    _library: fs::File,
}

/// `first`, and then the list in the variable `name` or else `default`.
fn prepended(name: &str, first: impl AsRef<OsStr>, default: &str) -> OsString {
    let rest = env::var_os(name).filter(|list| !list.is_empty()).unwrap_or(default.into());
    if rest.is_empty() { first.as_ref().into() } else { [first.as_ref(), &rest].join(OsStr::new(":")) }
}

impl RunFolder {
    pub fn new() -> Result<RunFolder> {
        let make = |parent: &Path| -> io::Result<RunFolder> {
            let folder = tempfile::Builder::new().prefix("vkqtrace-").tempdir_in(parent)?;
            env::join_paths([folder.path()]).map_err(|_| io::Error::other("the loader takes no path with a colon"))?;
            let made = RunFolder { _library: layer::unpack(&folder.path().join(LAYERS))?, folder };
            fs::create_dir(made.traces()).map(|()| made)
        };
        let usual = env::temp_dir();
        make(&usual)
            .or_else(|error| ["/tmp", "/dev/shm"].iter().find_map(|other| make(other.as_ref()).ok()).ok_or(error))
            .with_context(|| format!("cannot put the layer in {}; set TMPDIR to another folder", shown(&usual)))
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    /// Where traces are announced.
    pub fn traces(&self) -> PathBuf {
        self.folder.path().join("traces")
    }

    /// `words` as a command that records into `output`.
    pub fn command(&self, words: &[OsString], output: &Path) -> Command {
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]);
        // Every loader reads this list before the folders that a layer is installed in, unless `VK_LAYER_PATH` replaces its search.
        match env::var_os("VK_LAYER_PATH") {
            Some(_) => command.env("VK_LAYER_PATH", prepended("VK_LAYER_PATH", self.folder.path().join(LAYERS), "")),
            None => command.env("XDG_CONFIG_DIRS", prepended("XDG_CONFIG_DIRS", self.folder.path(), "/etc/xdg")),
        };
        // The first layer is nearest to the program, and so records what the program itself did.
        command.env("VK_INSTANCE_LAYERS", prepended("VK_INSTANCE_LAYERS", settings::LAYER_NAME, ""));
        command.env(settings::OUTPUT, output).env(settings::RUN_FOLDER, self.traces());
        command.env(settings::PARENT, std::process::id().to_string());
        command
    }
}

static CHILD: AtomicI32 = AtomicI32::new(0);

/// A signal from the terminal reaches the program by itself. One that was sent to `capture` is meant for the program.
extern "C" fn pass_on(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    let child = CHILD.load(Ordering::Relaxed);
    // SAFETY: the kernel passes a valid `info`, and `kill` is safe in a handler.
    unsafe {
        if child > 0 && (*info).si_code != libc::SI_KERNEL && (*info).si_pid() != child {
            libc::kill(child, signal);
        }
    }
}

/// Runs `command` to its end, outliving it so as to seal its trace. Returns its process id and its status.
pub fn run(mut command: Command) -> io::Result<(u32, ExitStatus)> {
    let mut child = command.spawn()?;
    CHILD.store(child.id() as i32, Ordering::Relaxed);
    for signal in [libc::SIGINT, libc::SIGQUIT, libc::SIGTERM, libc::SIGHUP, libc::SIGUSR1, libc::SIGUSR2] {
        // SAFETY: the action is fully set, and the program has already inherited the old ones.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            action.sa_sigaction = pass_on as *const () as usize;
            action.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART;
            libc::sigaction(signal, &action, std::ptr::null_mut());
        }
    }
    let status = child.wait();
    CHILD.store(0, Ordering::Relaxed);
    Ok((child.id(), status?))
}
