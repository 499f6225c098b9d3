//! Looks a setting up in the environment, and then in `vk_layer_settings.txt`.

use std::env;
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::LazyLock;

use crate::session::warn;
use crate::settings::{OUTPUT, PORTABLE_TO, TRACKING};

const FILE_NAME: &str = "vk_layer_settings.txt";
/// Before each of this layer's keys, in a file that all layers share.
const PREFIX: &str = "vkqtrace_capture.";
const MAX_BYTES: u64 = 1 << 20;

/// What the file sets: each setting's variable, and its value.
static FROM_FILE: LazyLock<Vec<(&str, OsString)>> = LazyLock::new(|| {
    let Some(path) = find() else { return Vec::new() };
    let complain = |problem: String| warn(format_args!("{}: {problem}", path.display()));
    let mut bytes = Vec::new();
    match File::open(&path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes)) {
        Ok(len) if len as u64 <= MAX_BYTES => return parse(&bytes, complain),
        Ok(_) => complain(format!("it is larger than {MAX_BYTES} bytes, and is ignored")),
        Err(error) => complain(error.to_string()),
    }
    Vec::new()
});

fn variable(name: &str) -> Option<OsString> {
    env::var_os(name).filter(|value| !value.is_empty())
}

/// A setting's key, from the name of its variable.
fn key(variable: &str) -> &str {
    variable.trim_start_matches("VKQTRACE_")
}

/// The value of the setting with this variable, unless it is unset or empty.
pub fn get(setting: &str) -> Option<OsString> {
    let from_file = || FROM_FILE.iter().rev().find(|(name, _)| *name == setting).map(|(_, value)| value.clone());
    let common_form = || variable(&format!("VK_VKQTRACE_CAPTURE_{}", key(setting)));
    variable(setting).or_else(common_form).or_else(from_file).filter(|value| !value.is_empty())
}

fn find() -> Option<PathBuf> {
    if let Some(named) = variable("VK_LAYER_SETTINGS_PATH").map(PathBuf::from) {
        let file = if named.is_dir() { named.join(FILE_NAME) } else { named };
        if file.is_file() {
            return Some(file);
        }
        warn(format_args!("VK_LAYER_SETTINGS_PATH leads to {}, which is no file", file.display()));
    }
    let home = || variable("HOME").map(|home| PathBuf::from(home).join(".local/share"));
    let shared = variable("XDG_DATA_HOME").map(PathBuf::from).or_else(home).map(|it| it.join("vulkan/settings.d"));
    [PathBuf::new()].into_iter().chain(shared).map(|folder| folder.join(FILE_NAME)).find(|file| file.is_file())
}

fn parse(bytes: &[u8], mut complain: impl FnMut(String)) -> Vec<(&'static str, OsString)> {
    // Only UTF-16 has zeros. Any other file is taken as bytes, since a path need not be text.
    let wide = bytes.contains(&0).then(|| capabilities::decode_text(bytes));
    let bytes = wide.as_ref().map_or(bytes, |text| text.as_bytes());
    let lines = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes).split(|byte| b"\r\n".contains(byte));
    let setting = |line: &[u8]| {
        let mut parts = line.splitn(2, |byte| *byte == b'=').map(<[u8]>::trim_ascii);
        let name = String::from_utf8_lossy(parts.next()?).to_lowercase();
        let own = name.strip_prefix(PREFIX)?;
        let known = [OUTPUT, TRACKING, PORTABLE_TO].into_iter().find(|it| key(it).eq_ignore_ascii_case(own));
        let Some((setting, value)) = known.zip(parts.next()) else {
            complain(format!("ignoring {name:?}: expected output, tracking or portable_to, then = and a value"));
            return None;
        };
        let is_comment = |at: &usize| value[*at] == b'#' && (*at == 0 || value[at - 1].is_ascii_whitespace());
        let value = value[..(0..value.len()).find(is_comment).unwrap_or(value.len())].trim_ascii();
        let unquoted = value.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\""));
        Some((setting, OsStr::from_bytes(unquoted.unwrap_or(value)).into()))
    };
    lines.filter_map(setting).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "vkqtrace_capture.output = é b#1=.vkq # why\n# vkqtrace_capture.output = no\n\
        other_layer.output = no\n\n  VKQTRACE_Capture.Tracking=\"compare\"\n";

    #[test]
    fn every_form_of_a_file_reads_the_same() {
        for text in [TEXT.into(), TEXT.replace('\n', "\r\n"), TEXT.replace('\n', "\r"), format!("\u{feff}{TEXT}")] {
            let wide = |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<_>>();
            for bytes in [text.as_bytes(), &wide(u16::to_le_bytes), &wide(u16::to_be_bytes)] {
                let found = parse(bytes, |problem| panic!("{problem}"));
                assert_eq!(found, [(OUTPUT, "é b#1=.vkq".into()), (TRACKING, "compare".into())], "{bytes:?}");
            }
        }
    }

    #[test]
    fn a_line_of_ours_that_sets_nothing_is_named() {
        let mut problems = Vec::new();
        assert!(parse(b"vkqtrace_capture.outptu = a\nvkqtrace_capture.output\n", |it| problems.push(it)).is_empty());
        assert!(problems.len() == 2 && problems[0].contains("outptu"), "{problems:?}");
    }
}
