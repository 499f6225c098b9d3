//! Shaders and buffer contents: as arrays in the source while they are small, and then in a file beside it.

use std::collections::HashMap;
use std::fmt::Write;

use super::text;

/// The source holds no array larger than this, and no more bytes in all than that.
const IN_SOURCE: (usize, usize) = (64 << 10, 256 << 10);

#[derive(Default)]
pub struct Data {
    pub arrays: String,
    pub file: Vec<u8>,
    in_source: usize,
    known: HashMap<Vec<u8>, String>,
}

impl Data {
    /// An expression that points to these bytes. `purpose` starts the name of their array.
    pub fn pointer(&mut self, bytes: &[u8], purpose: &str) -> String {
        if let Some(known) = self.known.get(bytes) {
            return known.clone();
        }
        let pointer = if bytes.len() <= IN_SOURCE.0 && self.in_source + bytes.len() <= IN_SOURCE.1 {
            let word = |part: &[u8]| {
                format!("{:#010x}", part.iter().rev().fold(0u32, |word, byte| word << 8 | u32::from(*byte)))
            };
            let (name, words) =
                (format!("{purpose}_{}", self.known.len() + 1), bytes.chunks(4).map(word).collect::<Vec<_>>());
            _ = writeln!(self.arrays, "static const uint32_t {name}[] = {};", text::braces(&words));
            self.in_source += bytes.len();
            name
        } else {
            let offset = self.file.len();
            self.file.extend_from_slice(bytes);
            self.file.resize(self.file.len().next_multiple_of(8), 0);
            format!("(const void *)(data_file + {offset})")
        };
        self.known.insert(bytes.to_vec(), pointer.clone());
        pointer
    }
}
