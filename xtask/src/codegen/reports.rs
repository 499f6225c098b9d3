//! Writes the structures through which a device reports its features and properties.

use std::fmt::Write;

use anyhow::Result;

use super::registry::{Element, Registry, children, name_of};

/// Reports that are members of others rather than links of a chain.
const NESTED: &[&str] = &[
    "VkPhysicalDeviceFeatures",
    "VkPhysicalDeviceProperties",
    "VkPhysicalDeviceLimits",
    "VkPhysicalDeviceSparseProperties",
];
/// Core members that the registry does not tie to the extension which they come from.
const UNMARKED: &[(&str, &str)] =
    &[("pushDescriptor", "VK_KHR_push_descriptor"), ("shaderDrawParameters", "VK_KHR_shader_draw_parameters")];

fn extends(node: Element, name: &str) -> bool {
    node.attribute("structextends").is_some_and(|list| list.split(',').any(|it| it == name))
}

fn members(node: Element) -> impl Iterator<Item = Element> {
    children(node, "member").filter(|member| !["sType", "pNext"].contains(&name_of(*member)))
}

/// `Struct::member` or an extension: what a member of a version's structure repeats.
fn origin<'a>(member: Element<'a>) -> Option<&'a str> {
    let unmarked = || UNMARKED.iter().find(|row| row.0 == name_of(member)).map(|row| row.1);
    children(member, "name").next()?.attribute("alias").or_else(unmarked)
}

fn vendor(name: &str) -> &str {
    &name[name.trim_end_matches(|letter: char| letter.is_ascii_uppercase()).len()..]
}

/// One name for all members that say the same. Of unrelated namesakes, the most official keeps the bare name.
fn key<'a>(registry: &Registry<'a>, reports: &[&'a str], report: &'a str, member: Element<'a>) -> String {
    if let Some((holder, name)) = origin(member).and_then(|origin| origin.split_once("::")) {
        let holder = registry.resolve(holder);
        if let Some(first) = members(registry.types[holder]).find(|other| name_of(*other) == name) {
            return key(registry, reports, holder, first);
        }
    }
    let link = |member: Element<'a>| member.attribute("featurelink").unwrap_or(name_of(member));
    let rank = |name: &'a str| (["", "KHR", "EXT"].iter().position(|it| *it == vendor(name)).unwrap_or(3), name);
    let is_version = |name: &str| name.starts_with("VkPhysicalDeviceVulkan1");
    let outranked = reports.iter().any(|other| {
        !is_version(other)
            && !is_version(report)
            && rank(other) < rank(report)
            && members(registry.types[other]).any(|it| link(it) == link(member))
    });
    if outranked { format!("{report}.{}", name_of(member)) } else { link(member).to_owned() }
}

/// Which way a limit gets worse. The registry marks a few of the newer maximums as minimums.
fn bound(member: Element, features: bool) -> &'static str {
    let name = name_of(member);
    match member.attribute("limittype").and_then(|kinds| kinds.split(',').next()) {
        _ if features => "Most",
        Some("min") if name.starts_with("max") => "Most",
        Some("max" | "bits") => "Most",
        Some("min") => "Least",
        Some("bitmask") => "Bits",
        Some("range") => "Range",
        _ => "Fact",
    }
}

/// `reports.rs`.
pub fn table(registry: &Registry) -> Result<String> {
    let is_features = |name: &str| name == NESTED[0] || extends(registry.types[name], "VkPhysicalDeviceFeatures2");
    let reports: Vec<_> = (registry.structs.iter().copied())
        .filter(|name| {
            is_features(name) || NESTED.contains(name) || extends(registry.types[name], "VkPhysicalDeviceProperties2")
        })
        .collect();
    let mut out = String::from("use crate::reports::{Bound::*, Report as R};\n\n");
    let mut implied = String::new();
    writeln!(out, "pub static REPORTS: &[R] = &[")?;
    for name in &reports {
        let mut aliases: Vec<_> =
            registry.types.keys().filter(|alias| *alias != name && registry.resolve(alias) == *name).collect();
        aliases.sort_unstable();
        let features = is_features(name);
        let mut keys = Vec::new();
        for member in members(registry.types[name]) {
            let key = key(registry, &reports, name, member);
            if let Some(extension) = origin(member).filter(|origin| features && origin.starts_with("VK_")) {
                writeln!(implied, "({key:?}, {extension:?}),")?;
            }
            keys.push(format!("({key:?}, {})", bound(member, features)));
        }
        let keys = keys.join(", ");
        writeln!(out, "R {{ name: {name:?}, aliases: &{aliases:?}, features: {features}, keys: &[{keys}] }},")?;
    }
    writeln!(out, "];\n\n/// Core features that were an extension with no feature of its own.")?;
    writeln!(out, "pub static IMPLIED: &[(&str, &str)] = &[\n{implied}];\n")?;
    spirv(registry, &reports, &mut out)?;
    Ok(out)
}

/// What lets a shader declare each SPIR-V capability and extension, in the notation of `Offer::has`.
fn spirv<'a>(registry: &Registry<'a>, reports: &[&'a str], out: &mut String) -> Result<()> {
    let key_of = |holder: &'a str, name: &str| {
        let holder = registry.resolve(holder);
        let member = members(*registry.types.get(holder)?).find(|member| name_of(*member) == name)?;
        Some(key(registry, reports, holder, member))
    };
    for (table, section, tag) in [
        ("SPIRV_CAPABILITIES", "spirvcapabilities", "spirvcapability"),
        ("SPIRV_EXTENSIONS", "spirvextensions", "spirvextension"),
    ] {
        writeln!(out, "/// Each name, with the things of which a device needs one.")?;
        writeln!(out, "pub static {table}: &[(&str, &str)] = &[")?;
        for node in children(registry.root, section).flat_map(|list| children(list, tag)) {
            let mut ways = Vec::new();
            for enable in children(node, "enable") {
                let get = |name| enable.attribute(name);
                let way = match (get("struct").zip(get("feature")), get("property").zip(get("member"))) {
                    (Some((holder, name)), _) => key_of(holder, name),
                    (_, Some((holder, name))) => key_of(holder, name)
                        .map(|key| format!("{key}&{}", get("value").and_then(|it| registry.value(it)).unwrap_or(1))),
                    _ => get("version").or(get("extension")).map(|name| name.replace("VK_API_", "VK_")),
                };
                ways.extend(way.filter(|way| !ways.contains(way)));
            }
            writeln!(out, "({:?}, {:?}),", name_of(node), ways.join(" "))?;
        }
        writeln!(out, "];")?;
    }
    Ok(())
}
