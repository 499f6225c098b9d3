//! Decodes the text files that people and their editors save: profiles, layer settings, rules and baselines.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// The encoding of a file with no byte-order mark. Each kind of file starts with an ASCII character.
fn unmarked(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [_, 0, ..] => UTF_16LE,
        [0, ..] => UTF_16BE,
        _ => UTF_8,
    }
}

/// Text in UTF-8 or UTF-16, with or without a byte-order mark. What is neither becomes U+FFFD.
pub fn decode_text(bytes: &[u8]) -> String {
    unmarked(bytes).decode(bytes).0.trim_start_matches('\u{feff}').to_owned()
}

/// As [`decode_text`], for a file in which a wrong letter would change the meaning. Every line then ends in `\n`.
pub fn decode_text_exactly(bytes: &[u8]) -> Result<String, String> {
    let (text, encoding, is_malformed) = unmarked(bytes).decode(bytes);
    if encoding != UTF_8 && (is_malformed || text.contains('\0')) {
        return Err("it is neither UTF-8 nor UTF-16 text".into());
    } else if is_malformed {
        let line = 1 + bytes[..Encoding::utf8_valid_up_to(bytes)].iter().filter(|&&byte| byte == b'\n').count();
        return Err(format!("line {line} is not UTF-8: save the file as UTF-8"));
    }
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
                assert_eq!(decode_text_exactly(bytes).as_deref(), Ok("a = \"é\"\n"));
            }
        }
        assert!(decode_text_exactly(b"a\nb = \"\xe9\"").unwrap_err().contains("line 2"));
        assert!(decode_text_exactly(b"\xff\xfe\0\0a\0\0\0").unwrap_err().contains("neither"));
    }
}
