//! Text that comes from outside: names in a trace, and files that people type.

use std::borrow::Cow;

/// Whether a character could move the cursor, start an escape sequence, break the line or reorder the text.
pub(crate) fn is_unsafe(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{061c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `text` on one line, with control characters written as escapes such as `\n` and `\u{1b}`.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unsafe) {
        return Cow::Borrowed(text);
    }
    let mut out = String::with_capacity(text.len() + 8);
    for character in text.chars() {
        if is_unsafe(character) { out.extend(character.escape_default()) } else { out.push(character) }
    }
    Cow::Owned(out)
}

/// As [`printable`], but the line breaks stay.
pub fn printable_lines(text: &str) -> String {
    text.lines().map(printable).collect::<Vec<_>>().join("\n")
}

/// `text` as [`printable`] has it, in double quotes that it cannot close.
pub fn quoted(text: &str) -> String {
    format!("\"{}\"", printable(&text.replace('\\', "\\\\").replace('"', "\\\"")))
}

/// The start of a name that is repeated on many lines, so that output grows no faster than the trace.
pub fn shortened(name: &str) -> Cow<'_, str> {
    name.char_indices().nth(256).map_or(Cow::Borrowed(name), |(end, _)| Cow::Owned(format!("{}...", &name[..end])))
}

/// A count with its noun, which takes an `s` unless there is one.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The text of a file in UTF-8 or UTF-16, with or without a byte-order mark, with every line ending in `\n`.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let (units, rest) = bytes.as_chunks();
        let text = String::from_utf16(&units.iter().copied().map(unit).collect::<Vec<_>>());
        text.ok().filter(|text| rest.is_empty() && !text.contains('\0')).ok_or("it is neither UTF-8 nor UTF-16 text")
    };
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            let line = 1 + bytes[..error.utf8_error().valid_up_to()].iter().filter(|&&byte| byte == b'\n').count();
            format!("line {line} is not UTF-8: save the file as UTF-8")
        })?,
    };
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_reads_the_same() {
        for text in ["a = \"é\"\r\n", "\u{feff}a = \"é\"\n"] {
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big] {
                assert_eq!(decode(bytes).as_deref(), Ok("a = \"é\"\n"));
            }
        }
        assert!(decode(b"a\nb = \"\xe9\"").unwrap_err().contains("line 2"));
    }

    #[test]
    fn control_characters_become_escapes_and_letters_stay() {
        assert_eq!(printable("a\x1b[2J\r\n\u{9b}\u{202e}é影"), r"a\u{1b}[2J\r\n\u{9b}\u{202e}é影");
        assert_eq!(quoted("a\"\\\n"), r#""a\"\\\n""#);
    }

    #[test]
    fn a_long_name_is_cut_between_characters() {
        assert_eq!(shortened(&"影".repeat(256)), "影".repeat(256));
        assert_eq!(shortened(&"影".repeat(257)), "影".repeat(256) + "...");
    }
}
