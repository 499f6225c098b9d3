//! Why the worker stops before the end of the trace.

use ash::vk;
use trace_format::api::Enum;
use trace_format::records::ErrorKind;

/// The player adds the call that it happened at.
#[derive(Debug)]
pub struct Stop {
    pub kind: ErrorKind,
    pub message: String,
}

pub type Result<T = ()> = std::result::Result<T, Stop>;

pub fn unsupported(message: impl Into<String>) -> Stop {
    Stop { kind: ErrorKind::Unsupported, message: message.into() }
}

pub fn bad_trace(message: impl Into<String>) -> Stop {
    Stop { kind: ErrorKind::BadTrace, message: message.into() }
}

impl From<vk::Result> for Stop {
    fn from(error: vk::Result) -> Stop {
        match error {
            vk::Result::ERROR_DEVICE_LOST => {
                Stop { kind: ErrorKind::DeviceLost, message: "the driver lost the device".into() }
            }
            _ => unsupported(format!(
                "the driver answered {} to what succeeded at capture",
                Enum::label("VkResult", error.as_raw().into())
            )),
        }
    }
}

impl From<trace_format::Error> for Stop {
    fn from(error: trace_format::Error) -> Stop {
        bad_trace(error.to_string())
    }
}
