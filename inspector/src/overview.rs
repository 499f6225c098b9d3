//! Describes a trace from its [`Summary`] alone, so that the size of the trace hardly matters.

use serde_json::{Value, json};
use trace_format::Summary;
use trace_format::records::{Device, Ending};

use crate::text::{counted, printable};

/// Whether the program was seen to exit, with nothing lost on the way.
fn is_complete(summary: &Summary) -> bool {
    matches!(summary.ending, Ending::Exited(_)) && summary.damage.is_none()
}

/// Linux's numbers, whatever system reads the trace.
fn signal_name(signal: i32) -> Option<&'static str> {
    const NAMES: &str = "SIGHUP SIGINT SIGQUIT SIGILL SIGTRAP SIGABRT SIGBUS SIGFPE SIGKILL SIGUSR1 SIGSEGV SIGUSR2 \
        SIGPIPE SIGALRM SIGTERM SIGSTKFLT SIGCHLD SIGCONT SIGSTOP SIGTSTP SIGTTIN SIGTTOU SIGURG SIGXCPU SIGXFSZ \
        SIGVTALRM SIGPROF SIGWINCH SIGIO SIGPWR SIGSYS";
    NAMES.split(' ').nth(usize::try_from(signal).ok()?.checked_sub(1)?)
}

fn ending(summary: &Summary) -> String {
    match summary.ending {
        Ending::Exited(Some(status)) => format!("the program exited with status {status}"),
        Ending::Exited(None) => "the program exited".into(),
        Ending::Signal(signal) => match signal_name(signal) {
            Some(name) => format!("the program was ended by signal {signal} ({name})"),
            None => format!("the program was ended by signal {signal}"),
        },
        Ending::RecordingStopped => "the recording stopped before the program did, so later calls are missing".into(),
        Ending::Unknown if summary.damage.is_some() => "unknown: the end of the trace is lost".into(),
        Ending::Unknown => "no exit was seen: the program crashed, was killed or is still running".into(),
    }
}

fn api_version(device: &Device) -> String {
    use ash::vk::{api_version_major, api_version_minor, api_version_patch};
    let version = device.api_version;
    format!("{}.{}.{}", api_version_major(version), api_version_minor(version), api_version_patch(version))
}

fn started(summary: &Summary) -> Option<String> {
    // The formatter refuses years of five digits.
    let seconds = Some(summary.program.started).filter(|seconds| (1..253_402_300_800).contains(seconds))?;
    Some(humantime::format_rfc3339_seconds(std::time::UNIX_EPOCH + std::time::Duration::from_secs(seconds)).to_string())
}

/// What a reader of the calls should be told when some are missing from the trace.
pub fn loss(summary: &Summary) -> Option<String> {
    let sound = counted(summary.calls, "call");
    match (&summary.damage, summary.ending) {
        (Some(damage), _) => Some(format!("the trace is damaged ({damage}); it is sound for {sound}")),
        (None, Ending::RecordingStopped) => {
            Some(format!("the recording stopped after {sound}, before the program did"))
        }
        _ => None,
    }
}

/// The description for a person.
pub fn text(summary: &Summary) -> String {
    let mut out = String::new();
    let mut row = |title: &str, value: &str| out += &format!("{title:<12}{}\n", printable(value));
    let program = &summary.program;
    if !program.name.is_empty() {
        row("program", &format!("{} (process {})", program.name, program.pid));
    }
    if let Some(time) = started(summary) {
        row("captured", &format!("{time} by version {}", program.tool));
    }
    row("ending", &ending(summary));
    for open in &summary.in_flight {
        row("in flight", &format!("call {}, {}, never returned", open.call, open.command.name));
    }
    if let Some(damage) = &summary.damage {
        row("damaged", &format!("{damage}; the figures here are for the sound part before it"));
    }
    for device in &summary.devices {
        row("device", &format!("{}; {}; Vulkan {}", device.name, device.driver, api_version(device)));
    }
    if summary.devices.is_empty() {
        row("device", "none");
    }
    let or_none = |count: u64, why: &str| if count == 0 { format!("0 ({why})") } else { count.to_string() };
    row("calls", &or_none(summary.calls, "the trace holds no Vulkan calls"));
    row("submissions", &summary.submissions.to_string());
    row("frames", &summary.frames.to_string());
    row("readbacks", &or_none(summary.readbacks, "the trace has no query results, so a replay has nothing to compare"));
    let Summary { file_bytes, raw_bytes, format, .. } = summary;
    row("file", &format!("{file_bytes} bytes, {raw_bytes} unpacked; format version {format}"));
    for (index, name) in summary.hidden_extensions.iter().enumerate() {
        row(if index == 0 { "hidden" } else { "" }, name);
    }
    for warning in &summary.warnings {
        row("warning", warning);
    }
    out
}

/// The description for a script.
pub fn json(summary: &Summary) -> Value {
    let (kind, status, signal) = match summary.ending {
        Ending::Unknown => ("unknown", None, None),
        Ending::Exited(status) => ("exit", status, None),
        Ending::Signal(signal) => ("signal", None, Some(signal)),
        Ending::RecordingStopped => ("recording-stopped", None, None),
    };
    let devices = summary.devices.iter().map(|device| {
        json!({
            "name": device.name,
            "driver": device.driver,
            "api_version": api_version(device),
            "vendor_id": device.vendor_id,
            "device_id": device.device_id,
            "driver_version": device.driver_version,
            "timestamp_period": device.timestamp_period,
            "extensions": device.extensions,
        })
    });
    let in_flight = summary.in_flight.iter().map(|open| json!({"call": open.call, "command": open.command.name}));
    let program = &summary.program;
    json!({
        "format": summary.format,
        "complete": is_complete(summary),
        "damaged": summary.damage.is_some(),
        "calls": summary.calls,
        "frames": summary.frames,
        "readbacks": summary.readbacks,
        "submissions": summary.submissions,
        "devices": devices.collect::<Value>(),
        "in_flight": in_flight.collect::<Value>(),
        "program": {"name": program.name, "pid": program.pid, "started": started(summary), "tool": program.tool},
        "ending": {"kind": kind, "status": status, "signal": signal, "message": ending(summary)},
        "damage": summary.damage.as_ref().map(|damage| json!({"offset": damage.offset, "message": damage.what})),
        "hidden_extensions": summary.hidden_extensions,
        "warnings": summary.warnings,
        "file_bytes": summary.file_bytes,
        "unpacked_bytes": summary.raw_bytes,
    })
}
