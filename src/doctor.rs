//! `vkqtrace doctor`: tries each thing that capture and replay need, and says how to mend what does not work.

use std::ffi::CString;
use std::path::PathBuf;
use std::process::{Command, ExitCode, Output, Stdio};
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use inspector::text::printable;
use replayer::loader::{Extras, Loader, check_manifest, installed_layers};
use trace_format::Trace;
use vkqtrace_layer::settings;

use crate::capture::RunFolder;
use crate::input::shown;
use crate::{layer, output};

/// Check the Vulkan loader, the drivers, the layer and the kernel, and say how to fix what is missing
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vkqtrace doctor")]
pub struct Args {
    /// Be the program that the check of the layer captures
    #[arg(long, hide = true)]
    patient: bool,
}

enum Finding {
    Works(String),
    /// Something is slower or left out, and what to do about it.
    Limited(String, &'static str),
    /// Capture or replay cannot work, and what to do about it.
    Broken(String, &'static str),
}
use Finding::{Broken, Limited, Works};

/// Runs a child, since a driver may crash, and gives its complaint if it fails.
fn outcome(mut command: Command) -> Result<Vec<u8>> {
    let Output { status, stdout, stderr } = command.stdin(Stdio::null()).output()?;
    let stderr = String::from_utf8_lossy(&stderr);
    let complaint = stderr.lines().rev().find_map(|line| line.strip_prefix("vkqtrace: "));
    ensure!(status.success(), "{}", complaint.map_or_else(|| format!("it ended with {status}"), String::from));
    Ok(stdout)
}

fn devices() -> Result<Vec<Finding>> {
    let mut command = Command::new(env::current_exe()?);
    command.args(["devices", "--json"]);
    let listed: serde_json::Value = serde_json::from_slice(&outcome(command)?)?;
    let line = |device: &serde_json::Value| {
        let [name, driver, version] = ["name", "driver", "api_version"].map(|key| device[key].as_str().unwrap_or("?"));
        Works(format!("{name} ({driver}), Vulkan {version}"))
    };
    Ok(listed["devices"].as_array().into_iter().flatten().map(line).collect())
}

/// The manifests that the environment names and the loader would pass over in silence.
fn bad_manifests() -> Vec<Finding> {
    let lists = ["VK_DRIVER_FILES", "VK_ICD_FILENAMES", "VK_ADD_DRIVER_FILES"].map(|name| (name, env::var_os(name)));
    let check = |name, path: PathBuf| {
        let error = check_manifest(&path).err().filter(|_| !path.is_dir() && !path.as_os_str().is_empty())?;
        Some(Limited(format!("in {name}, {error}"), "correct or unset that variable"))
    };
    let paths = lists.iter().flat_map(|(name, list)| list.iter().flat_map(env::split_paths).map(move |it| (name, it)));
    paths.filter_map(|(name, path)| check(name, path)).collect()
}

fn trial_capture() -> Result<Finding> {
    let folder = RunFolder::new()?;
    let path = folder.path().join("trial.vkq");
    outcome(folder.command(&[env::current_exe()?.into(), "doctor".into(), "--patient".into()], &path))?;
    let calls = Trace::open(&path).context("it wrote no trace")?.summary().calls;
    ensure!(calls > 0, "it recorded nothing");
    Ok(Works(format!("a trial capture recorded {calls} calls")))
}

/// The first manifest of the layer in the loader's usual folders.
fn installed_manifest() -> Option<PathBuf> {
    let list = |name, default: PathBuf| env::var_os(name).filter(|it| !it.is_empty()).unwrap_or(default.into());
    let home = list("XDG_DATA_HOME", env::home_dir().unwrap_or_default().join(".local/share"));
    let shared = list("XDG_DATA_DIRS", "/usr/local/share:/usr/share".into());
    let folders = [home.into()].into_iter().chain(env::split_paths(&shared));
    folders.map(|it: PathBuf| it.join(layer::MANIFEST_FOLDER).join(layer::MANIFEST_NAME)).find(|it| it.is_file())
}

fn installed_layer() -> Finding {
    let Some(manifest) = installed_manifest() else {
        let what = "the layer is not installed, which only matters for programs that `capture` does not start";
        return Limited(what.into(), "vkqtrace install-extras");
    };
    let library = || {
        let json: serde_json::Value = serde_json::from_slice(&fs::read(&manifest).ok()?).ok()?;
        fs::read(manifest.parent()?.join(json["layer"]["library_path"].as_str()?)).ok()
    };
    match library() {
        Some(bytes) if bytes == layer::LIBRARY => Works(format!("the layer is installed as {}", shown(&manifest))),
        _ => Limited(
            format!("{} leads to another build of the layer, or to none", shown(&manifest)),
            "vkqtrace install-extras",
        ),
    }
}

fn write_tracking() -> Finding {
    match vkqtrace_layer::kernel_reports_writes() {
        true => Works("the kernel reports writes to mapped memory".into()),
        false => Limited(
            "the kernel does not report writes to mapped memory, so capture compares it, which is slower".into(),
            "use Linux 6.7 or later, and in a container allow the userfaultfd system call",
        ),
    }
}

fn examine() -> Vec<(&'static str, Finding)> {
    let layers = match installed_layers() {
        Ok(layers) => layers,
        Err(error) => return vec![("loader", Broken(error.to_string(), "install it")), ("kernel", write_tracking())],
    };
    let mut all = vec![("loader", Works("libvulkan.so.1 loads".into()))];
    all.extend(bad_manifests().into_iter().map(|it| ("driver", it)));
    match devices() {
        Ok(devices) => {
            all.extend(devices.into_iter().map(|it| ("driver", it)));
            let fix =
                "unset VK_LOADER_LAYERS_DISABLE and set TMPDIR to a writable folder; VK_LOADER_DEBUG=layer says more";
            all.push((
                "capture",
                trial_capture().unwrap_or_else(|it| Broken(format!("a trial capture failed: {it:#}"), fix)),
            ));
        }
        Err(error) => {
            let fix =
                "install a driver, or name one in VK_DRIVER_FILES; VK_LOADER_DEBUG=driver says why one does not load";
            all.push(("driver", Broken(format!("{error:#}"), fix)));
        }
    }
    let validation = match layers.iter().any(|name| name == "VK_LAYER_KHRONOS_validation") {
        true => Works("the validation layer is there for --validate".into()),
        false => Limited(
            "there is no validation layer, so --validate does not work".into(),
            "install it (vulkan-validationlayers on Debian and Ubuntu)",
        ),
    };
    all.extend([("kernel", write_tracking()), ("launchers", installed_layer()), ("validation", validation)]);
    all
}

/// Prints a line for each check. The exit status is 1 if capture or replay cannot work.
pub fn run(args: Args) -> Result<ExitCode> {
    if args.patient {
        let name = CString::new(settings::LAYER_NAME)?;
        // SAFETY: there is no chain.
        unsafe { Loader::open_with(None, Extras { layers: &[&name], extensions: &[], next: std::ptr::null() }) }?;
        return Ok(ExitCode::SUCCESS);
    }
    let findings = examine();
    output::print(|out| {
        findings.iter().try_for_each(|(subject, finding)| {
            let (mark, what, fix) = match finding {
                Works(what) => ("ok", what, None),
                Limited(what, fix) => ("note", what, Some(fix)),
                Broken(what, fix) => ("FAIL", what, Some(fix)),
            };
            writeln!(out, "{mark:<5} {subject:<11} {}", printable(what))?;
            fix.map_or(Ok(()), |fix| writeln!(out, "{:18}fix: {fix}", ""))
        })
    })?;
    Ok(u8::from(findings.iter().any(|(_, finding)| matches!(finding, Broken(..)))).into())
}
