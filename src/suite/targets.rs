//! Finds the devices that a suite runs on.

use std::collections::HashSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use inspector::suite::Target;
use inspector::text::printable;
use serde_json::Value;

use super::{child, names};

/// A driver gets at least this long to list its devices.
const PATIENCE: Duration = Duration::from_secs(10);

/// A target, and how to reach it.
pub struct Device {
    /// What the report says of it.
    pub target: Target,
    /// The options of `replay` that choose it.
    pub options: Vec<OsString>,
}

/// One device as `devices --json` lists it.
struct Listed {
    name: String,
    driver: String,
}

/// The devices of each driver that any of `selectors` picks. A driver or a selector that adds none is an error.
pub fn find(drivers: &[PathBuf], selectors: &[String], timeout: Duration) -> Result<Vec<Device>> {
    let mut seen = HashSet::new();
    let drivers: Vec<_> = drivers.iter().filter(|it| seen.insert(it.canonicalize().unwrap_or(it.into()))).collect();
    let stems: Vec<_> = drivers.iter().map(|path| path.with_extension("")).collect();
    let names = names::distinct(stems.iter().map(|stem| (&**stem, 1)));
    let mut drivers: Vec<_> = drivers.into_iter().zip(names).map(|(path, name)| (Some(&**path), Some(name))).collect();
    if drivers.is_empty() {
        drivers.push((None, None));
    }
    let (mut devices, mut used, mut silent) = (Vec::new(), HashSet::new(), false);
    for (manifest, driver) in drivers {
        let options: Vec<OsString> = manifest.iter().map(|path| child::option("driver", path)).collect();
        let listed = match list(manifest, &options, timeout)? {
            Ok(listed) => listed,
            // It keeps its column, where each replay says what the driver does.
            Err(description) => {
                devices.push(Device { target: Target { driver, device: String::new(), description }, options });
                silent = true;
                continue;
            }
        };
        let (before, short) = (devices.len(), names::numbered(listed.iter().map(|it| short_name(&it.name)).collect()));
        let (full, mut picked) = (listed.iter().map(|it| &*it.name).collect::<Vec<_>>(), HashSet::new());
        for selector in selectors {
            let fitting = replayer::loader::fitting(&full, selector)?;
            used.extend((!fitting.is_empty()).then_some(selector));
            picked.extend(fitting);
        }
        for (index, (it, device)) in listed.iter().zip(short).enumerate() {
            let wanted = selectors.is_empty() || picked.contains(&index);
            let target = Target { driver: driver.clone(), device, description: format!("{}; {}", it.name, it.driver) };
            let choice = (listed.len() > 1).then(|| child::option("device", index.to_string()));
            devices.extend(wanted.then(|| Device { target, options: options.iter().cloned().chain(choice).collect() }));
        }
        let there: Vec<_> = listed.iter().enumerate().map(|(index, it)| format!("{index} {}", it.name)).collect();
        let of = driver.map(|name| format!(" of {name}")).unwrap_or_default();
        let none = format!("no device{of} fits --device; there are: {}", there.join(", "));
        ensure!(devices.len() > before, "{}", printable(&none));
    }
    let idle = selectors.iter().find(|selector| !silent && !used.contains(selector));
    ensure!(idle.is_none(), "no device fits --device {:?}; `vkqtrace devices` lists them", idle.map_or("", |it| it));
    Ok(devices)
}

/// The devices of a driver, or why it has none.
fn list(manifest: Option<&Path>, options: &[OsString], timeout: Duration) -> Result<Result<Vec<Listed>, String>> {
    manifest.map(replayer::loader::check_manifest).transpose()?;
    let words: Vec<_> = options.iter().cloned().chain(["--json".into()]).collect();
    let ended = child::run("devices", &words, Some(timeout.max(PATIENCE))).context("cannot list the devices")?;
    // A driver may print around the object.
    let output = String::from_utf8_lossy(&ended.output);
    let object = output.find("{\n").and_then(|at| serde_json::Deserializer::from_str(&output[at..]).into_iter().next());
    let json: Value = object.and_then(Result::ok).unwrap_or_default();
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    let listed = |it: &Value| Listed { name: text(&it["name"]), driver: text(&it["driver"]) };
    Ok(json["devices"].as_array().map(|all| all.iter().map(listed).collect()).ok_or_else(|| {
        match ended.status.code() {
            Some(_) => ended.complaint(),
            None => "the driver crashed or hung while listing its devices".to_owned(),
        }
    }))
}

/// Drivers put their own version, or their compiler's, in brackets behind a device's name.
fn short_name(name: &str) -> String {
    name.split(" (").next().unwrap_or(name).trim().to_owned()
}
