//! Declares whatever the calls use that is not in Vulkan 1.3, so that the file builds with old and new headers alike.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use trace_format::api::{Command, ENUMS, Enum, Field, HANDLES, Returns, STRUCTS, Shape, Ty};

use super::text;

fn is_in(owners: &str, versions: &[&str]) -> bool {
    owners.split(' ').any(|owner| owner.strip_prefix("VK_VERSION_1_").is_some_and(|minor| versions.contains(&minor)))
}

/// Whether every header since Vulkan 1.3 has it.
fn is_core(owners: &str) -> bool {
    is_in(owners, &["0", "1", "2", "3"])
}

#[derive(Default)]
pub struct Declarations {
    constants: BTreeMap<&'static str, i64>,
    declared: BTreeSet<&'static str>,
    /// In an order in which each follows those that it holds.
    types: String,
    /// The commands that are called through a pointer, each with the pointer's type.
    commands: BTreeMap<&'static str, (&'static Command, String)>,
}

impl Declarations {
    /// The name of a value, or its number if it has none.
    pub fn enumerant(&mut self, of: &Enum, value: i64) -> String {
        let Some(found) = of.find(value) else {
            return if value < 0 && value >= i32::MIN.into() { value.to_string() } else { text::number(value as u64) };
        };
        // These gain values that belong to no version.
        let is_open = matches!(of.name, "VkDriverId" | "VkResult" | "VkVendorId");
        if is_open || !is_core(of.owners) || !(found.owners.is_empty() || is_core(found.owners)) {
            self.constants.insert(found.name, value);
        }
        found.name.into()
    }

    pub fn flags(&mut self, of: &Enum, bits: u64) -> String {
        if bits == 0 {
            return "0".into();
        } else if of.find(bits as i64).is_some() {
            return self.enumerant(of, bits as i64);
        }
        let set = (0..64).map(|bit| 1 << bit).filter(|bit| bits & bit != 0);
        set.map(|bit| self.enumerant(of, bit as i64)).collect::<Vec<_>>().join(" | ")
    }

    /// The C type of one element.
    pub fn type_name(&mut self, ty: Ty) -> String {
        match ty {
            Ty::U8 => "uint8_t",
            Ty::U16 => "uint16_t",
            Ty::U32 => "uint32_t",
            Ty::U64 => "uint64_t",
            Ty::I8 => "int8_t",
            Ty::I16 => "int16_t",
            Ty::I32 => "int32_t",
            Ty::I64 => "int64_t",
            Ty::F32 => "float",
            Ty::F64 => "double",
            Ty::Bool => "VkBool32",
            Ty::Char => "char",
            Ty::Address => "VkDeviceAddress",
            Ty::Flags(_) => "VkFlags",
            Ty::Flags64(_) => "VkFlags64",
            Ty::Opaque => "void *",
            Ty::Enum(index) => {
                Some(&ENUMS[usize::from(index)]).filter(|it| is_core(it.owners)).map_or("int32_t", |it| it.name)
            }
            Ty::Handle(kind) => {
                let name = HANDLES[usize::from(kind)].name;
                return if name.ends_with(char::is_uppercase) { "void *".into() } else { format!("Vk{name}") };
            }
            Ty::Struct(index) => self.structure(index),
        }
        .into()
    }

    fn structure(&mut self, index: u16) -> &'static str {
        let entry = &STRUCTS[usize::from(index)];
        if !is_core(entry.owners) && self.declared.insert(entry.name) {
            let members: String = entry.fields.iter().map(|field| format!("    {};\n", self.member(field))).collect();
            let kind = if entry.fields.get(1).is_some_and(|it| it.offset == 0) { "union" } else { "struct" };
            _ = writeln!(self.types, "#define {0} Own{0}\ntypedef {kind} {{\n{members}}} {0};", entry.name);
        }
        entry.name
    }

    fn member(&mut self, field: &Field) -> String {
        match field.shape {
            Shape::Value | Shape::Tag | Shape::Union(_) => format!("{} {}", self.type_name(field.ty), field.name),
            Shape::Array(count) | Shape::Counted(count, _) => {
                format!("{} {}[{count}]", self.type_name(field.ty), field.name)
            }
            _ => format!("{}void *{}", if field.output { "" } else { "const " }, field.name),
        }
    }

    /// What to call a command by: the loader's own function for Vulkan 1.0, and otherwise a pointer.
    pub fn command(&mut self, command: &'static Command) -> String {
        if is_in(command.owners, &["0"]) {
            return command.name.into();
        }
        if !self.commands.contains_key(command.name) {
            let returns = match command.returns {
                Returns::Nothing => "void",
                Returns::Result => "VkResult",
                Returns::Address | Returns::Number => "uint64_t",
            };
            let params: Vec<_> = command.params.iter().map(|param| self.member(param)).collect();
            self.commands.insert(
                command.name,
                (command, format!("{returns} (VKAPI_PTR *{})({})", command.name, params.join(", "))),
            );
        }
        format!("vk.{}", command.name)
    }

    /// The declarations, and `find_commands`, which fills the pointers.
    pub fn write(&self, out: &mut String) {
        *out += "\n/* ---- What Vulkan 1.3 lacks, declared here so that any header will do ---- */\n\n";
        for (name, value) in &self.constants {
            let value =
                if (i32::MIN.into()..0).contains(value) { format!("({value})") } else { text::number(*value as u64) };
            _ = writeln!(out, "#define {name} {value}");
        }
        *out += &self.types;
        if !self.commands.is_empty() {
            let members: String = self.commands.values().map(|(_, member)| format!("    {member};\n")).collect();
            _ = writeln!(out, "\nstatic struct {{\n{members}}} vk;");
        }
        *out += "\nstatic inline void find_commands(VkDevice device)\n{\n    (void)device;\n";
        for (name, (command, _)) in &self.commands {
            let others = command.aliases().map(|it| it.name).filter(|it| it != name);
            let names: Vec<_> = [*name].into_iter().chain(others).map(text::literal).collect();
            _ = writeln!(out, "    FIND({name}, {});", names.join(", "));
        }
        *out += "}\n";
    }
}

#[cfg(test)]
mod tests {
    use std::process::{self, Stdio};

    use trace_format::api::COMMANDS;

    use super::*;

    #[test]
    fn every_name_in_the_tables_builds_against_the_installed_header() {
        let (mut declarations, mut uses) = (Declarations::default(), String::new());
        for (index, entry) in (0..).zip(STRUCTS) {
            let name = declarations.type_name(Ty::Struct(index));
            _ = writeln!(uses, "_Static_assert(sizeof({name}) == {}, \"\");", entry.size);
            for field in entry.fields {
                _ = writeln!(uses, "_Static_assert(offsetof({name}, {}) == {}, \"\");", field.name, field.offset);
            }
        }
        uses += "int main(void)\n{\n";
        for of in ENUMS {
            of.values.iter().for_each(|it| _ = writeln!(uses, "(void){};", declarations.enumerant(of, it.value)));
        }
        for command in COMMANDS.iter().filter(|it| it.is_device_level()) {
            _ = writeln!(uses, "(void){};", declarations.command(command));
        }
        let mut source = super::super::RUNTIME.concat();
        declarations.write(&mut source);
        let mut compiler = process::Command::new("cc");
        compiler.args(["-fsyntax-only", "-Werror", "-fno-diagnostics-show-caret", "-xc", "-"]);
        let mut compiler = compiler.stdin(Stdio::piped()).spawn().unwrap();
        std::io::Write::write_all(&mut compiler.stdin.take().unwrap(), (source + &uses + "}\n").as_bytes()).unwrap();
        assert!(compiler.wait().unwrap().success());
    }
}
