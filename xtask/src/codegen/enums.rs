//! Writes the names of enumerants and flag bits.

use super::registry::Registry;

/// `enums.rs`.
pub fn table(registry: &Registry) -> String {
    let mut out = String::from("use crate::api::{Enum, enumerant as v};\n\n");
    out += "/// Every enumeration and set of flag bits, sorted by name.\npub static ENUMS: &[Enum] = &[\n";
    for (name, values) in &registry.enums {
        let mut values: Vec<_> = values.iter().map(|(name, value)| (*value, *name)).collect();
        values.sort_unstable();
        out += &format!("Enum {{ name: {name:?}, owners: {:?}, values: &[\n", registry.owners(name));
        for (value, name) in values {
            out += &format!("v({value}, {name:?}, {:?}),\n", registry.owners(name));
        }
        out += "] },\n";
    }
    out + "];\n"
}
