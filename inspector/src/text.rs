//! Text that comes from outside: names in a trace, and paths.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::fmt::Write;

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

/// A path or an argument as text, with each byte that is not UTF-8 written as an escape such as `\xe9`.
pub fn spelled(word: impl AsRef<OsStr>) -> String {
    let chunks = word.as_ref().as_encoded_bytes().utf8_chunks();
    chunks.map(|chunk| format!("{}{}", chunk.valid(), chunk.invalid().escape_ascii())).collect()
}

/// An argument as a shell takes it, and safe to print. Only `$'...'` can hold control characters and stray bytes.
pub fn shell_word(word: impl AsRef<OsStr>) -> String {
    let word = word.as_ref();
    let is_plain = |letter: char| letter.is_alphanumeric() || "/._-+@=".contains(letter);
    match word.to_str().filter(|text| !text.contains(is_unsafe)) {
        Some(text) if !text.is_empty() && !text.starts_with('=') && text.chars().all(is_plain) => text.to_owned(),
        Some(text) => format!("'{}'", text.replace('\'', r"'\''")),
        // Octal escapes end after three digits in every shell, and hexadecimal ones do not.
        None => {
            word.as_encoded_bytes().iter().fold("$'".to_owned(), |mut out, &byte| {
                match byte {
                    b' '..=b'~' if !b"'\\".contains(&byte) => out.push(byte.into()),
                    _ => _ = write!(out, "\\{byte:03o}"),
                }
                out
            }) + "'"
        }
    }
}

/// As [`shell_word`], for a path that must not be taken for an option.
pub fn shell_path(path: impl AsRef<OsStr>) -> String {
    let path = path.as_ref();
    let start = if path.as_encoded_bytes().starts_with(b"-") { "./" } else { "" };
    shell_word([start.as_ref(), path].join(OsStr::new("")))
}

/// The start of a name that is repeated on many lines, so that output grows no faster than the trace.
pub fn shortened(name: &str) -> Cow<'_, str> {
    name.char_indices().nth(256).map_or(Cow::Borrowed(name), |(end, _)| Cow::Owned(format!("{}...", &name[..end])))
}

/// A count with its noun, which takes an `s` unless there is one.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_characters_become_escapes_and_letters_stay() {
        assert_eq!(printable("a\x1b[2J\r\n\u{9b}\u{202e}é影"), r"a\u{1b}[2J\r\n\u{9b}\u{202e}é影");
        assert_eq!(quoted("a\"\\\n"), r#""a\"\\\n""#);
    }

    #[test]
    fn a_shell_reads_each_word_as_it_was() {
        use std::os::unix::ffi::OsStrExt;
        for word in [&b""[..], b"a.vkq", b"a b", b"it's $HOME `x` *", b"\xe9a'\\\n\x1b[2J", "é\u{202e}".as_bytes()] {
            let typed = shell_word(OsStr::from_bytes(word));
            let read = std::process::Command::new("bash").args(["-c", &format!("printf '<%s>' {typed}")]).output();
            assert!(!typed.contains(is_unsafe) && read.unwrap().stdout == [b"<", word, b">"].concat(), "{typed}");
        }
        assert_eq!([shell_path("é.vkq"), shell_path("-a.vkq")], ["é.vkq", "./-a.vkq"]);
        assert_eq!(spelled(OsStr::from_bytes(b"\xc3\xa9\xe9")), r"é\xe9");
    }

    #[test]
    fn a_long_name_is_cut_between_characters() {
        assert_eq!(shortened(&"影".repeat(256)), "影".repeat(256));
        assert_eq!(shortened(&"影".repeat(257)), "影".repeat(256) + "...");
    }
}
