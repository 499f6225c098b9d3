//! Names objects by type and order of creation, since raw handles are recycled and differ from run to run.

use std::fmt;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::api::{Command, HANDLES, cmd};
use crate::call::Decoded;

/// Characters that are kept of a debug name.
const MAX_LABEL: usize = 4096;

/// The name of one object, which prints as `QueryPool#2`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ObjectName {
    /// Its type, an index in [`HANDLES`].
    pub kind: u8,
    /// Which one of that type it is, from 1.
    pub number: u64,
    /// The debug name that the program gave it. This is text from a stranger.
    pub label: Option<Arc<str>>,
}

impl fmt::Display for ObjectName {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}#{}", HANDLES[usize::from(self.kind)].name, self.number)
    }
}

/// What each raw handle stands for at one point of a trace. A destroyed object keeps its name until the handle recurs.
#[derive(Default)]
pub struct Objects {
    names: FxHashMap<(u8, u64), ObjectName>,
    counts: FxHashMap<u8, u64>,
}

impl Objects {
    /// Whether [`Self::observe`] needs to see calls of this command.
    pub fn wants(command: &Command) -> bool {
        command.returns_handles()
            || matches!(command.canonical(), cmd::SetDebugUtilsObjectNameEXT | cmd::DebugMarkerSetObjectNameEXT)
    }

    /// Takes note of the objects that a decoded call makes or names.
    pub fn observe(&mut self, command: &Command, call: &Decoded) {
        // A queue or a physical device is the same one each time that it is asked for.
        let creates = !command.name.starts_with("vkGet") && !command.name.starts_with("vkEnumerate");
        for handle in call.handles().iter().filter(|handle| handle.output) {
            if creates || !self.names.contains_key(&(handle.kind, handle.raw)) {
                let count = self.counts.entry(handle.kind).or_default();
                *count += 1;
                self.names
                    .insert((handle.kind, handle.raw), ObjectName { kind: handle.kind, number: *count, label: None });
            }
        }
        let by_report_type = match command.canonical() {
            cmd::SetDebugUtilsObjectNameEXT => false,
            cmd::DebugMarkerSetObjectNameEXT => true,
            _ => return,
        };
        let info = call.args().field("pNameInfo");
        let (ty, raw) =
            (info.field("objectType").u32(), info.field(if by_report_type { "object" } else { "objectHandle" }));
        let kind = HANDLES
            .iter()
            .position(|it| if by_report_type { it.report_type == Some(ty) } else { it.object_type == ty });
        if let Some(name) = kind.and_then(|kind| self.names.get_mut(&(kind as u8, raw.u64()))) {
            let text = info.field("pObjectName").text();
            name.label = (!text.is_empty()).then(|| text.chars().take(MAX_LABEL).collect::<String>().into());
        }
    }

    /// The object of this type that `raw` stands for, if the trace made one.
    pub fn name(&self, kind: u8, raw: u64) -> Option<&ObjectName> {
        self.names.get(&(kind, raw))
    }
}
