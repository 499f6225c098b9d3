//! Finds the objects that a name stands for, and the calls that mention them.

use rustc_hash::FxHashSet;
use trace_format::api::{HANDLES, cmd};
use trace_format::objects::{ObjectName, Objects};
use trace_format::{Call, Decoded, Event, Trace, View};

use super::DumpError;
use crate::text::quoted;

/// The type and value of a handle that `holder` passes as an integer, beside its `objectType`.
pub(super) fn integer_handle(holder: View) -> Option<(u8, u64)> {
    let ty = holder.field("objectType").present()?.u32();
    let (kind, raw) = match holder.field("objectHandle").present() {
        Some(raw) => (HANDLES.iter().position(|it| it.object_type == ty), raw),
        None => (HANDLES.iter().position(|it| it.report_type == Some(ty)), holder.field("object")),
    };
    Some((kind? as u8, raw.u64()))
}

/// The object that a call names, tags or attaches data to.
fn described<'a>(call: &Call, args: View, objects: &'a Objects) -> Option<&'a ObjectName> {
    let holder = match call.command.canonical() {
        cmd::SetDebugUtilsObjectNameEXT | cmd::DebugMarkerSetObjectNameEXT => args.field("pNameInfo"),
        cmd::SetDebugUtilsObjectTagEXT | cmd::DebugMarkerSetObjectTagEXT => args.field("pTagInfo"),
        cmd::SetPrivateData | cmd::GetPrivateData | cmd::DebugReportMessageEXT => args,
        _ => return None,
    };
    integer_handle(holder).and_then(|(kind, raw)| objects.name(kind, raw))
}

/// The type and number in a name such as `QueryPool#2`, in any letter case and with or without `Vk`.
fn numbered(name: &str) -> Option<(u8, u64)> {
    let (ty, number) = name.trim().split_once('#')?;
    let ty = ty.to_ascii_lowercase();
    let kind = HANDLES.iter().position(|it| it.name.eq_ignore_ascii_case(ty.strip_prefix("vk").unwrap_or(&ty)))?;
    Some((kind as u8, number.parse().ok()?))
}

/// The objects being followed, by type and number.
pub(super) struct Followed(FxHashSet<(u8, u64)>);

impl Followed {
    /// The object with this name, or else every object that ever has it as its debug name.
    ///
    /// This takes a pass of its own, since an object gets its debug name only after the call that makes it.
    pub fn find(trace: &Trace, name: &str) -> Result<Self, DumpError> {
        let (mut reader, mut objects, mut decoded) = (trace.reader(), Objects::default(), Decoded::default());
        reader.skip_ahead(u64::MAX, 0);
        let (wanted, mut highest, mut labelled) = (numbered(name), 0, FxHashSet::default());
        loop {
            let call = match reader.next() {
                Ok(Some(Event::Call(call))) if Objects::wants(call.command) => call,
                Ok(Some(_)) => continue,
                // The dump itself reports a malformed record, after the calls before it.
                Err(_) if !labelled.is_empty() => break,
                Err(error) => return Err(error.into()),
                Ok(None) => break,
            };
            call.decode(&mut decoded)?;
            objects.observe(call.command, &decoded);
            if let Some((kind, number)) = wanted {
                let made = decoded.handles().iter().filter(|handle| handle.output && handle.kind == kind);
                highest =
                    made.filter_map(|it| objects.name(kind, it.raw)).fold(highest, |most, it| most.max(it.number));
                if (1..=highest).contains(&number) {
                    return Ok(Followed(wanted.into_iter().collect()));
                }
            }
            let named = described(&call, decoded.args(), &objects).filter(|it| it.label.as_deref() == Some(name));
            labelled.extend(named.map(|object| (object.kind, object.number)));
        }
        if !labelled.is_empty() {
            return Ok(Followed(labelled));
        }
        let hint = match wanted.map(|(kind, _)| HANDLES[usize::from(kind)].name) {
            Some(ty) if highest == 0 => format!("it makes no {ty}"),
            Some(ty) => format!("those of that type run from {ty}#1 to {ty}#{highest}"),
            None => "give a name such as QueryPool#1, or a whole debug name".into(),
        };
        Err(DumpError::NoSuchObject(format!("it has no object {}: {hint}", quoted(name))))
    }

    /// Whether a decoded call mentions any of them.
    pub fn appear_in(&self, call: &Call, decoded: &Decoded, objects: &Objects) -> bool {
        let handles = decoded.handles().iter().filter_map(|handle| objects.name(handle.kind, handle.raw));
        handles.chain(described(call, decoded.args(), objects)).any(|it| self.0.contains(&(it.kind, it.number)))
    }
}
