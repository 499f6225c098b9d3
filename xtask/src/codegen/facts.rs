//! Writes the small tables: handle types, extensions and formats.

use std::fmt::Write;

use anyhow::{Context, Result};

use super::registry::{Element, Registry, children, name_of};

/// `facts.rs`.
pub fn tables(registry: &Registry) -> Result<String> {
    let mut out = String::from("use crate::api::{Extension, Format, HandleType};\n\n");
    handles(registry, &mut out)?;
    extensions(registry, &mut out)?;
    formats(registry, &mut out)?;
    Ok(out)
}

fn handles(registry: &Registry, out: &mut String) -> Result<()> {
    writeln!(out, "/// Every handle type, sorted by name.\npub static HANDLES: &[HandleType] = &[")?;
    for name in &registry.handles {
        let object = registry.types[name].attribute("objtypeenum").context("a handle has no object type")?;
        let report = registry.value(&format!("{}_EXT", object.replace("VK_OBJECT", "VK_DEBUG_REPORT_OBJECT")));
        let object = registry.value(object).context("an object type has no value")?;
        writeln!(out, "HandleType {{ name: {:?}, object_type: {object}, report_type: {report:?} }},", &name[2..])?;
    }
    writeln!(out, "];\n\n/// The index of each handle type in [`HANDLES`].")?;
    writeln!(out, "#[allow(missing_docs, non_upper_case_globals)]\npub mod handle {{")?;
    for (index, name) in registry.handles.iter().enumerate() {
        writeln!(out, "pub const {}: u8 = {index};", &name[2..])?;
    }
    Ok(writeln!(out, "}}\n")?)
}

fn extensions(registry: &Registry, out: &mut String) -> Result<()> {
    let mut all: Vec<_> = registry.providers.iter().filter(|node| node.has_tag_name("extension")).collect();
    all.sort_by_key(|node| name_of(**node));
    writeln!(out, "/// Every extension, sorted by name.\npub static EXTENSIONS: &[Extension] = &[")?;
    for node in all {
        let [name, kind, promoted, depends] =
            ["name", "type", "promotedto", "depends"].map(|key| node.attribute(key).unwrap_or_default());
        let device = kind == "device";
        writeln!(
            out,
            "Extension {{ name: {name:?}, device: {device}, promoted_to: {promoted:?}, depends: {depends:?} }},"
        )?;
    }
    Ok(writeln!(out, "];\n")?)
}

fn formats(registry: &Registry, out: &mut String) -> Result<()> {
    let text = |node: Element, key: &str| node.attribute(key).unwrap_or_default().to_owned();
    let mut all: Vec<_> = (children(registry.root, "formats").flat_map(|list| children(list, "format")))
        .filter_map(|node| Some((registry.value(name_of(node))?, node)))
        .collect();
    all.sort_by_key(|(value, _)| *value);
    writeln!(out, "/// Every format, sorted by value.\npub static FORMATS: &[Format] = &[")?;
    for (value, node) in all {
        let bits =
            |name| children(node, "component").find(|c| name_of(*c) == name).map_or("0".into(), |c| text(c, "bits"));
        let planes: Vec<_> = children(node, "plane")
            .map(|plane| {
                let format = registry.value(&text(plane, "compatible")).unwrap_or_default();
                format!("({format}, {}, {})", text(plane, "widthDivisor"), text(plane, "heightDivisor"))
            })
            .collect();
        writeln!(
            out,
            "Format {{ value: {value}, bytes: {}, block: [{}], depth_bits: {}, stencil_bits: {}, planes: &[{}] }},",
            text(node, "blockSize"),
            node.attribute("blockExtent").unwrap_or("1,1,1"),
            bits("D"),
            bits("S"),
            planes.join(", "),
        )?;
    }
    Ok(writeln!(out, "];")?)
}
