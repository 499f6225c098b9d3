//! The smallest pieces of C source.

use std::fmt::Write;

/// A group that is no longer than this stays on one line.
const WIDTH: usize = 100;

/// A string literal of any bytes. `?` is escaped for the sake of trigraphs.
pub fn literal(bytes: impl AsRef<[u8]>) -> String {
    let mut out = String::from('"');
    for &byte in bytes.as_ref() {
        match byte {
            b'"' | b'\\' | b'?' => _ = write!(out, "\\{}", char::from(byte)),
            b' '..=b'~' => out.push(byte.into()),
            _ => _ = write!(out, "\\{byte:03o}"),
        }
    }
    out + "\""
}

/// A literal for the program to print, so with no control characters.
pub fn shown(text: &str) -> String {
    literal(&*inspector::text::printable(text))
}

pub fn number(value: u64) -> String {
    match value {
        u64::MAX => "UINT64_MAX".into(),
        0xffff_ffff => "UINT32_MAX".into(),
        0..0x8000_0000 => value.to_string(),
        _ => format!("{value:#x}u"),
    }
}

pub fn indented(text: &str) -> String {
    format!("    {}", text.replace('\n', "\n    "))
}

/// Items between braces: on one line if they fit, and otherwise as many short ones to a line as do.
pub fn braces(items: &[String]) -> String {
    if items.is_empty() {
        return "{0}".into();
    } else if items.iter().map(|it| it.len() + 2).sum::<usize>() <= WIDTH && !items.iter().any(|it| it.contains('\n')) {
        return format!("{{{}}}", items.join(", "));
    }
    let mut lines: Vec<String> = Vec::new();
    for item in items {
        match lines.last_mut().filter(|line| !item.starts_with('.') && line.len() + item.len() < WIDTH) {
            Some(line) => _ = write!(line, " {item},"),
            None => lines.push(format!("{item},")),
        }
    }
    format!("{{\n{}\n}}", indented(&lines.join("\n")))
}

/// `QueryPool` as `query_pool`, and `SwapchainKHR` as `swapchain_khr`.
pub fn snake_case(name: &str) -> String {
    let (mut out, mut after_lower) = (String::new(), false);
    for letter in name.chars() {
        out.extend((after_lower && letter.is_ascii_uppercase()).then_some('_'));
        out.push(letter.to_ascii_lowercase());
        after_lower = letter.is_ascii_lowercase();
    }
    out
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_text_leaves_its_literal() {
        assert_eq!(literal("a\"); ??/\n\\ \u{e9}1"), r#""a\"); \?\?/\012\\ \303\2511""#);
    }
}
