//! Lays out structures as a 64-bit C compiler does, and writes their table.

use std::fmt::Write;

use anyhow::{Context, Result};

use super::fields::{self, Field};
use super::registry::{Registry, children, name_of};

/// For a union that nothing selects a member of, a member that covers all its bytes.
const WHOLE_MEMBERS: &[&str] = &["color", "uint32[4]", "uint64", "deviceAddress"];

/// A structure's fields with their offsets.
pub struct Layout {
    /// In declaration order.
    pub fields: Vec<(Field, usize)>,
    /// `sizeof`.
    pub size: usize,
    /// `alignof`.
    pub align: usize,
}

/// Lays out the structure or union `name`.
pub fn layout(registry: &Registry, name: &str) -> Result<Layout> {
    let node = registry.types[name];
    let members: Vec<_> = children(node, "member").collect();
    let is_union = node.attribute("category") == Some("union");
    let mut layout = Layout { fields: Vec::new(), size: 0, align: 1 };
    let mut bits_used = 0;
    for &member in &members {
        let mut field =
            fields::read(registry, name, member, &members).with_context(|| format!("{name}.{}", name_of(member)))?;
        if let Some(width) = fields::bit_width(member) {
            let shares_word = bits_used > 0;
            bits_used = (bits_used + width) % 32;
            if let (true, Some((word, _))) = (shares_word, layout.fields.last_mut()) {
                word.name = format!("{}_{}", word.name, field.name);
                continue;
            }
            field.ty = "U32".into();
        }
        let offset = if is_union { 0 } else { layout.size.next_multiple_of(field.align) };
        layout.size = layout.size.max(offset + field.size);
        layout.align = layout.align.max(field.align);
        layout.fields.push((field, offset));
    }
    layout.size = layout.size.next_multiple_of(layout.align);
    if is_union && !members.iter().any(|member| member.has_attribute("selection")) {
        let whole = |field: &Field| {
            WHOLE_MEMBERS.contains(&(field.name.clone() + if field.shape == "Array(4)" { "[4]" } else { "" }).as_str())
        };
        layout.fields.retain(|(field, _)| whole(field));
        anyhow::ensure!(layout.fields.len() == 1, "no member stands for the union {name}");
    }
    Ok(layout)
}

/// `structs.rs`.
pub fn table(registry: &Registry) -> Result<String> {
    let mut out = String::from("use crate::api::{Inner, Len, Shape::*, Struct as S, Ty::*, field as f};\n\n");
    let (mut tags, mut selections) = (Vec::new(), String::new());
    writeln!(out, "/// Every structure and union, sorted by name.\npub static STRUCTS: &[S] = &[")?;
    for (index, name) in registry.structs.iter().enumerate() {
        let members = || children(registry.types[name], "member");
        let tag = members().find(|m| name_of(*m) == "sType").and_then(|m| registry.value(m.attribute("values")?));
        tags.extend(tag.map(|tag| (tag, index)));
        for (at, member) in members().enumerate() {
            for value in member.attribute("selection").into_iter().flat_map(|list| list.split(',')) {
                if let Some(value) = registry.value(value) {
                    writeln!(selections, "({index}, {value}, {at}),")?;
                }
            }
        }
        let Layout { fields, size, .. } = layout(registry, name)?;
        let fields: Vec<_> = fields.iter().map(|(field, offset)| field.entry(*offset)).collect();
        writeln!(out, "S::new({name:?}, {size}, {tag:?}, {:?}, &[{}]),", registry.owners(name), fields.join(", "))?;
    }
    tags.sort_unstable();
    writeln!(out, "];\n\n/// Each `sType` with its structure, sorted.\npub static TAGS: &[(u32, u16)] = &[")?;
    for row in tags.chunks(8) {
        writeln!(out, "{}", row.iter().map(|tag| format!("{tag:?},")).collect::<Vec<_>>().join(" "))?;
    }
    writeln!(out, "];\n\n/// A union, a value of its selector, and the member that this selects.")?;
    writeln!(out, "pub static SELECTIONS: &[(u16, u32, u8)] = &[\n{selections}];")?;
    Ok(out)
}
