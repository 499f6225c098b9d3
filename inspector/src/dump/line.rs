//! Writes one call as a line of text or of JSON.

use std::collections::BTreeMap;
use std::fmt::Write;

use trace_format::api::{ENUMS, Enum, HANDLES, Returns, Ty};
use trace_format::call::Kind;
use trace_format::objects::{ObjectName, Objects};
use trace_format::{Call, View};

use super::follow::integer_handle;
use crate::text::{is_unsafe, quoted, shortened};

/// Bytes, or numbers, that text shows of a longer array.
const SHOWN: usize = 32;

/// Appends a call as `vkName(parameter: value, ...) = RESULT`. With `whole`, no array is shortened.
pub(super) fn text(out: &mut String, call: &Call, args: View, objects: &Objects, whole: bool) {
    let mut line = Line::<false> { out, objects, whole, labelled: BTreeMap::new() };
    line.put(call.command.name);
    line.value(args);
    match call.result {
        None => line.put(" never returned"),
        Some(_) if call.command.returns == Returns::Nothing => {}
        Some(_) => {
            line.put(" = ");
            line.result(call);
        }
    }
}

/// Appends a call as a JSON object.
pub(super) fn json(out: &mut String, call: &Call, args: View, objects: &Objects) {
    let mut line = Line::<true> { out, objects, whole: true, labelled: BTreeMap::new() };
    for (key, number) in
        [("{\"call\":", call.number), (",\"thread\":", call.thread.into()), (",\"frame\":", call.frame)]
    {
        line.put(key);
        line.integer(number);
    }
    line.put(",\"command\":");
    line.word(call.command.name);
    line.put(",\"args\":");
    line.value(args);
    line.put(",\"result\":");
    line.result(call);
    if call.result.is_none() {
        line.put(",\"in_flight\":true");
    }
    let labelled = std::mem::take(&mut line.labelled);
    for (index, object) in labelled.values().enumerate() {
        _ = write!(line.out, "{}\"{object}\":", if index == 0 { ",\"names\":{" } else { "," });
        line.string(&shortened(object.label.as_deref().unwrap_or_default()));
    }
    line.put(if labelled.is_empty() { "}" } else { "}}" });
}

/// The one walk over a call's arguments, for both notations.
struct Line<'a, const JSON: bool> {
    out: &'a mut String,
    objects: &'a Objects,
    whole: bool,
    /// For JSON, the objects so far that have a debug name.
    labelled: BTreeMap<(u8, u64), &'a ObjectName>,
}

impl<const JSON: bool> Line<'_, JSON> {
    #[inline]
    fn put(&mut self, text: &str) {
        self.out.push_str(text);
    }

    #[inline]
    fn integer(&mut self, number: impl itoa::Integer) {
        self.put(itoa::Buffer::new().format(number));
    }

    /// Text of ours, which only JSON quotes.
    #[inline]
    fn word_by(&mut self, write: impl FnOnce(&mut Self)) {
        self.put(if JSON { "\"" } else { "" });
        write(self);
        self.put(if JSON { "\"" } else { "" });
    }

    #[inline]
    fn word(&mut self, word: &str) {
        self.word_by(|line| line.put(word));
    }

    fn hex(&mut self, number: u64) {
        self.word_by(|line| _ = write!(line.out, "{number:#x}"));
    }

    /// Text from the trace.
    fn string(&mut self, text: &str) {
        if !JSON {
            return self.put(&quoted(text));
        }
        // JSON lets some control characters stand, and it is often read on a terminal.
        for character in serde_json::Value::from(text).to_string().chars() {
            match is_unsafe(character) {
                true => _ = write!(self.out, "\\u{:04x}", u32::from(character)),
                false => self.out.push(character),
            }
        }
    }

    /// Starts a member or an element.
    #[inline]
    fn separate(&mut self) {
        if !matches!(self.out.as_bytes().last(), Some(b'(' | b'[' | b'{')) {
            self.put(if JSON { "," } else { ", " });
        }
    }

    #[inline]
    fn key(&mut self, name: &str) {
        self.separate();
        self.word(name);
        self.put(if JSON { ":" } else { ": " });
    }

    fn result(&mut self, call: &Call) {
        match (call.result, call.command.returns) {
            (None, _) | (_, Returns::Nothing) => self.put("null"),
            (Some(raw), Returns::Result) => self.enumerant(Enum::named("VkResult"), (raw as i32).into()),
            (Some(raw), Returns::Address) => self.hex(raw),
            (Some(raw), Returns::Number) => self.integer(raw),
        }
    }

    fn value(&mut self, view: View) {
        match view.kind() {
            Kind::Null => self.put("null"),
            Kind::Scalar(ty) => self.scalar(ty, view),
            Kind::Text => self.string(&view.text()),
            Kind::List(Ty::U8) => self.bytes(view.bytes()),
            Kind::List(ty) => self.list(ty, view),
            Kind::Params => {
                self.put(if JSON { "{" } else { "(" });
                self.members(view);
                self.put(if JSON { "}" } else { ")" });
            }
            Kind::Struct(entry) => {
                self.put("{");
                self.members(view);
                if entry.tag.is_some() {
                    self.chain(view);
                }
                self.put("}");
            }
        }
    }

    fn members(&mut self, holder: View) {
        for (field, view) in holder.fields() {
            self.key(field.name);
            let is_handle = field.ty == Ty::U64 && matches!(field.name, "objectHandle" | "object");
            match is_handle.then(|| integer_handle(holder)).flatten() {
                Some((kind, raw)) => self.handle(kind, raw),
                None => self.value(view),
            }
        }
    }

    fn chain(&mut self, head: View) {
        let mut chain = head.chain().peekable();
        if chain.peek().is_none() {
            return;
        }
        self.key("pNext");
        self.put("[");
        for link in chain {
            let Kind::Struct(entry) = link.kind() else { continue };
            self.separate();
            self.put(if JSON { "{\"struct\":" } else { "" });
            self.word(entry.name);
            self.put(if JSON { "" } else { " {" });
            self.members(link);
            self.put("}");
        }
        self.put("]");
    }

    fn list(&mut self, ty: Ty, view: View) {
        let is_data = matches!(ty, Ty::U16 | Ty::U32 | Ty::U64 | Ty::I8 | Ty::I16 | Ty::I32 | Ty::I64 | Ty::F32);
        let shown = if is_data && !self.whole { SHOWN } else { usize::MAX };
        self.put("[");
        for item in view.items().take(shown) {
            self.separate();
            self.value(item);
        }
        if view.len() > shown {
            _ = write!(self.out, ", ... {} in all", view.len());
        }
        self.put("]");
    }

    fn bytes(&mut self, bytes: &[u8]) {
        let shown = if self.whole { bytes } else { &bytes[..bytes.len().min(SHOWN)] };
        self.put(if JSON { "\"" } else { "<" });
        for (index, byte) in shown.iter().enumerate() {
            if !JSON && index > 0 && index % 4 == 0 {
                self.put(" ");
            }
            self.out.extend([byte >> 4, byte & 15].map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)])));
        }
        if shown.len() < bytes.len() {
            _ = write!(self.out, " ... {} bytes in all", bytes.len());
        }
        self.put(if JSON { "\"" } else { ">" });
    }

    fn scalar(&mut self, ty: Ty, view: View) {
        match ty {
            Ty::U8 | Ty::U16 | Ty::U32 | Ty::U64 | Ty::Char => self.integer(view.u64()),
            Ty::I8 | Ty::I16 | Ty::I32 | Ty::I64 => self.integer(view.i64()),
            Ty::F32 | Ty::F64 if !view.f64().is_finite() => self.word(&view.f64().to_string()),
            Ty::F32 => _ = write!(self.out, "{:?}", view.f64() as f32),
            Ty::F64 => _ = write!(self.out, "{:?}", view.f64()),
            Ty::Bool if view.u64() > 1 => self.integer(view.u64()),
            Ty::Bool => self.put(if view.bool() { "true" } else { "false" }),
            Ty::Address => self.hex(view.u64()),
            Ty::Enum(index) => self.enumerant(ENUMS.get(usize::from(index)), view.i64()),
            Ty::Flags(index) | Ty::Flags64(index) => self.flags(&ENUMS[usize::from(index)], view.u64()),
            Ty::Handle(kind) => self.handle(kind, view.u64()),
            Ty::Opaque if view.bool() => self.word("(not recorded)"),
            Ty::Opaque | Ty::Struct(_) => self.put("null"),
        }
    }

    fn enumerant(&mut self, of: Option<&Enum>, value: i64) {
        match of.and_then(|of| of.find(value)) {
            Some(found) => self.word(found.name),
            None => self.integer(value),
        }
    }

    fn flags(&mut self, of: &Enum, mut bits: u64) {
        self.put(match (JSON, bits) {
            (true, _) => "[",
            (false, 0) => "0",
            (false, _) => "",
        });
        while bits != 0 {
            let bit = 1 << bits.trailing_zeros();
            bits ^= bit;
            match of.find(bit as i64) {
                Some(found) => self.word(found.name),
                None => self.hex(bit),
            }
            if bits != 0 {
                self.put(if JSON { "," } else { " | " });
            }
        }
        self.put(if JSON { "]" } else { "" });
    }

    fn handle(&mut self, kind: u8, raw: u64) {
        if raw == 0 {
            return self.put("null");
        }
        let object = self.objects.name(kind, raw);
        self.word_by(|line| {
            line.put(HANDLES[usize::from(kind)].name);
            match object {
                Some(object) => {
                    line.put("#");
                    line.integer(object.number);
                }
                None => _ = write!(line.out, "@{raw:#x}"),
            }
        });
        match object.and_then(|object| Some((object, object.label.as_deref()?))) {
            Some((object, _)) if JSON => _ = self.labelled.insert((kind, object.number), object),
            Some((_, label)) => {
                self.put(" ");
                self.string(&shortened(label));
            }
            None => {}
        }
    }
}
