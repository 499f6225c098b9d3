//! Writes the commands: their ids, their table and their machine signatures.

use std::collections::BTreeSet;
use std::fmt::Write;

use anyhow::{Context, Result, ensure};

use super::fields::{self, Field};
use super::registry::{Registry, child_text, children, name_of};

/// Commands whose effect another thread can see before they return, so that they take their place in the trace first.
const EARLY: &[&str] = &[
    "vkDestroy",
    "vkFree",
    "vkRelease",
    "vkResetDescriptorPool",
    "vkQueueSubmit",
    "vkQueueBindSparse",
    "vkQueuePresent",
    "vkSignalSemaphore",
    "vkSetEvent",
];

/// All commands. Those in the existing `cmd.rs` keep their ids, because traces hold them; new ones follow.
pub fn in_id_order<'a>(registry: &Registry<'a>, known_ids: &str) -> Result<Vec<&'a str>> {
    let mut fresh: BTreeSet<&str> =
        registry.commands.keys().copied().filter(|name| !registry.owners(name).is_empty()).collect();
    let mut ordered = Vec::new();
    for name in known_ids.lines().filter_map(|line| Some(line.strip_prefix("pub const ")?.split_once(':')?.0)) {
        ordered.push(
            fresh
                .take(format!("vk{name}").as_str())
                .with_context(|| format!("vk{name} has an id and left the registry"))?,
        );
    }
    ordered.extend(fresh);
    Ok(ordered)
}

/// `cmd.rs`.
pub fn ids(commands: &[&str]) -> String {
    commands.iter().enumerate().map(|(id, name)| format!("pub const {}: u16 = {id};\n", &name[2..])).collect()
}

/// A command's parameters and C return type.
fn prototype<'a>(registry: &Registry<'a>, name: &'a str) -> Result<(Vec<Field>, &'a str)> {
    let name = registry.resolve(name);
    let node = registry.commands[name];
    let nodes: Vec<_> = children(node, "param").collect();
    let read =
        |param| fields::read(registry, name, param, &nodes).with_context(|| format!("{name}.{}", name_of(param)));
    let returns = children(node, "proto").find_map(|proto| child_text(proto, "type")).context("no return type")?;
    Ok((nodes.iter().copied().map(read).collect::<Result<_>>()?, returns))
}

/// `commands.rs`.
pub fn table(registry: &Registry, commands: &[&str]) -> Result<String> {
    let mut out =
        String::from("use crate::api::{Command as C, Inner, Len, Order, Returns, Shape::*, Ty::*, field as f};\n\n");
    writeln!(out, "/// Every command, aliases included, by id.\npub static COMMANDS: &[C] = &[")?;
    for (id, name) in commands.iter().enumerate() {
        let (params, returns) = prototype(registry, name)?;
        let canonical =
            commands.iter().position(|other| *other == registry.resolve(name)).context("alias of nothing")?;
        let returns = match returns {
            "void" => "Nothing",
            "VkResult" => "Result",
            "VkDeviceAddress" => "Address",
            _ => "Number",
        };
        let has_output = params.iter().any(|param| param.output);
        let order = match () {
            _ if name.starts_with("vkCmd") && returns == "Nothing" && !has_output => "Recording",
            _ if EARLY.iter().any(|prefix| name.starts_with(prefix)) && !has_output => "Early",
            _ => "Late",
        };
        let params: Vec<_> = params.iter().enumerate().map(|(at, param)| param.entry(8 * at)).collect();
        let (owners, params) = (registry.owners(name), params.join(", "));
        writeln!(
            out,
            "C::new({name:?}, {id}, {canonical}, Order::{order}, Returns::{returns}, {owners:?}, &[{params}]),"
        )?;
    }
    Ok(out + "];\n")
}

/// `signatures.rs`: each distinct way of passing arguments, and one line a command.
pub fn signatures(registry: &Registry, commands: &[&str]) -> Result<String> {
    let (mut shapes, mut lines) = (Vec::new(), String::new());
    for name in commands {
        let (params, returns) = prototype(registry, name)?;
        ensure!(params.len() <= 16, "{name} has more parameters than `Words` holds");
        let types = params.iter().map(|param| match (param.ty.as_str(), param.size) {
            ("F32", 4) => "f32".to_owned(),
            (_, size) => format!("u{}", 8 * size),
        });
        let list: Vec<_> = ('a'..).zip(types).map(|(letter, ty)| format!("{letter}: {ty}")).collect();
        let returns = match returns {
            "void" => "()",
            "VkResult" | "VkBool32" | "uint32_t" => "u32",
            _ => "u64",
        };
        let shape = format!("({}) -> {returns}", list.join(", "));
        let index = shapes.iter().position(|known| *known == shape).unwrap_or(shapes.len());
        writeln!(lines, "{} {index} {shape};", &name[2..])?;
        if index == shapes.len() {
            shapes.push(shape);
        }
    }
    Ok(format!(
        "/// Hands `$each` every distinct signature.\nmacro_rules! for_each_signature {{ ($each:ident) => {{ $each! {{\n{};\n}} }} }}\n\n\
         /// Hands `$each` every command in id order, as `Name signature-index (parameters) -> result;`.\n\
         #[macro_export]\nmacro_rules! for_each_command {{ ($each:ident) => {{ $each! {{\n{lines}}} }} }}\n",
        shapes.join(";\n")
    ))
}
