//! Reads one member or parameter: its type, its shape and its size.

use anyhow::{Context, Result, bail};

use super::registry::{Element, Registry, child_text, children, name_of};
use super::structs;

/// Pointers whose contents the XML does not describe, or that are not worth keeping: (owner, field, type, shape).
const EXCEPTIONS: &[(&str, &str, &str, &str)] = &[
    ("vkUpdateDescriptorSetWithTemplate", "pData", "U8", "Template"),
    ("vkCmdPushDescriptorSetWithTemplate", "pData", "U8", "Template"),
    ("VkPushDescriptorSetWithTemplateInfo", "pData", "U8", "Template"),
    ("VkMemoryToImageCopy", "pHostPointer", "U8", "Pointer(Len::Texels)"),
    // The readback record holds these bytes.
    ("vkGetQueryPoolResults", "pData", "Opaque", "Value"),
    // Large, and of no use to another driver.
    ("vkGetPipelineCacheData", "pData", "Opaque", "Value"),
    ("VkPipelineCacheCreateInfo", "pInitialData", "Opaque", "Value"),
    // Typed by another member, and meant for other layers.
    ("VkLayerSettingEXT", "pValues", "Opaque", "Value"),
];

/// One member of a structure, or parameter of a command.
pub struct Field {
    /// Its name; for bitfields that share a word, their names.
    pub name: String,
    /// A `Ty`, as source text.
    pub ty: String,
    /// A `Shape`, as source text.
    pub shape: String,
    /// Its size in a structure.
    pub size: usize,
    /// Its alignment in a structure.
    pub align: usize,
    /// Whether it is a parameter through which the command answers.
    pub output: bool,
    /// Whether Vulkan lets it be null, or ignores it at times.
    pub optional: bool,
}

impl Field {
    /// The table entry.
    pub fn entry(&self, offset: usize) -> String {
        let marks = [(self.output, ".out()"), (self.optional, ".opt()")].map(|(on, mark)| if on { mark } else { "" });
        format!("f({:?}, {offset}, {}, {}){}", self.name, self.ty, self.shape, marks.concat())
    }
}

/// The `Ty`, size and alignment of a named type, or `None` for one that only other headers define.
fn element(registry: &Registry, name: &str) -> Result<Option<(String, usize, usize)>> {
    let plain = |ty: &str, size: usize| Ok(Some((ty.to_owned(), size, size)));
    let enum_index = |name: &str| registry.enums.keys().position(|key| *key == name).unwrap_or(0);
    match name {
        "char" => return plain("Char", 1),
        "uint8_t" => return plain("U8", 1),
        "int8_t" => return plain("I8", 1),
        "uint16_t" => return plain("U16", 2),
        "int16_t" => return plain("I16", 2),
        "uint32_t" | "VkSampleMask" | "VkFlags" | "DWORD" | "zx_handle_t" => return plain("U32", 4),
        "xcb_window_t" | "xcb_visualid_t" | "GgpStreamDescriptor" => return plain("U32", 4),
        "int32_t" | "int" => return plain("I32", 4),
        "uint64_t" | "size_t" | "VkDeviceSize" | "VkFlags64" => return plain("U64", 8),
        "Window" | "VisualID" | "RROutput" | "GgpFrameToken" => return plain("U64", 8),
        "int64_t" => return plain("I64", 8),
        "float" => return plain("F32", 4),
        "double" => return plain("F64", 8),
        "VkBool32" => return plain("Bool", 4),
        "VkDeviceAddress" => return plain("Address", 8),
        _ => {}
    }
    let (name, _) = registry.types.get_key_value(name).with_context(|| format!("unknown type {name}"))?;
    let name = registry.resolve(name);
    let node = registry.types[name];
    let flags = |bits: &str, wide: bool| match wide {
        true => plain(&format!("Flags64({})", enum_index(bits)), 8),
        false => plain(&format!("Flags({})", enum_index(bits)), 4),
    };
    match node.attribute("category") {
        Some("handle") => plain(&format!("Handle({})", index(&registry.handles, name)?), 8),
        Some("bitmask") => {
            let bits = node.attribute("requires").or(node.attribute("bitvalues")).unwrap_or_default();
            flags(bits, child_text(node, "type") == Some("VkFlags64"))
        }
        Some("enum") if name.contains("FlagBits") => {
            flags(name, children(registry.root, "enums").any(|e| name_of(e) == name && e.has_attribute("bitwidth")))
        }
        Some("enum") => plain(&format!("Enum({})", enum_index(name)), 4),
        Some("struct" | "union") if !name.starts_with("VkBase") => {
            Ok(Some((format!("Struct({})", index(&registry.structs, name)?), 0, 0)))
        }
        _ => Ok(None),
    }
}

fn index(names: &[&str], name: &str) -> Result<usize> {
    names.binary_search(&name).ok().with_context(|| format!("no version or extension provides {name}"))
}

/// The C declaration, without its comment.
fn declaration(node: Element) -> String {
    node.children().filter(|part| !part.has_tag_name("comment")).filter_map(|part| part.text()).collect()
}

fn position(siblings: &[Element], name: &str) -> Result<usize> {
    siblings.iter().position(|node| name_of(*node) == name).with_context(|| format!("no field {name}"))
}

/// The `Len` of a pointer.
fn length(registry: &Registry, node: Element, siblings: &[Element]) -> Result<String> {
    if let Some(formula) = node.attribute("altlen") {
        return Ok(match formula {
            "codeSize / 4" => format!("Len::Words({})", position(siblings, "codeSize")?),
            "2*VK_UUID_SIZE" => "Len::Fixed(32)".into(),
            _ => match formula.strip_prefix('(').and_then(|rest| rest.strip_suffix(" + 31) / 32")) {
                Some(samples) => format!("Len::Bits({})", position(siblings, samples)?),
                None => bail!("unknown length formula {formula}"),
            },
        });
    }
    let len = node.attribute("len").and_then(|list| list.split(',').next()).unwrap_or("1");
    if let Some(fixed) = registry.value(len) {
        return Ok(format!("Len::Fixed({fixed})"));
    }
    let (holder, member) = len.split_once("->").unwrap_or((len, ""));
    let at = position(siblings, holder)?;
    if !declaration(siblings[at]).contains('*') {
        return Ok(format!("Len::Field({at})"));
    }
    if member.is_empty() {
        return Ok(format!("Len::Behind({at}, 0)"));
    }
    let holder_type = registry.resolve(child_text(siblings[at], "type").unwrap_or_default());
    let layout = structs::layout(registry, holder_type)?;
    let (_, offset) = layout.fields.iter().find(|(field, _)| field.name == member).context("no such length")?;
    Ok(format!("Len::Behind({at}, {offset})"))
}

/// Reads `node`, one of the `siblings` of the structure or command `owner`.
pub fn read(registry: &Registry, owner: &str, node: Element, siblings: &[Element]) -> Result<Field> {
    let name = name_of(node);
    let text = declaration(node);
    let is_parameter = node.has_tag_name("param");
    let optional =
        node.attribute("optional").is_some_and(|o| o.starts_with("true")) || node.has_attribute("noautovalidity");
    let mut field = Field {
        name: name.into(),
        ty: "Opaque".into(),
        shape: "Value".into(),
        size: 8,
        align: 8,
        output: false,
        optional,
    };
    if let Some((.., ty, shape)) = EXCEPTIONS.iter().find(|row| (row.0, row.1) == (owner, name)) {
        return Ok(Field { ty: (*ty).into(), shape: (*shape).into(), ..field });
    }
    if name == "pAllocator" {
        return Ok(field);
    }
    if name == "pNext" {
        return Ok(Field { shape: "Next".into(), optional: false, ..field });
    }
    let type_name = child_text(node, "type").context("no type")?;
    let known = element(registry, type_name)?;
    let stars = text.matches('*').count();
    let mut extents = text.split('[').skip(1).map(|rest| registry.value(rest.trim_end_matches([']', ' '])));
    let elements =
        extents.try_fold(1, |product, extent| Some(product * extent?)).context("unknown array size")? as usize;

    if stars == 0 && !(is_parameter && text.contains('[')) {
        // The video headers' types that are passed by value are all enumerations.
        let foreign = if type_name.starts_with("StdVideo") { ("U32".into(), 4, 4) } else { ("Opaque".into(), 8, 8) };
        (field.ty, field.size, field.align) = known.unwrap_or(foreign);
        if field.size == 0 {
            let layout = structs::layout(registry, registry.resolve(type_name))?;
            (field.size, field.align) = (layout.size, layout.align);
        }
        field.size *= elements;
        field.shape = match (node.attribute("selector"), node.attribute("len")) {
            _ if node.has_attribute("values") && name == "sType" => "Tag".into(),
            (Some(selector), _) => format!("Union({})", position(siblings, selector)?),
            _ if !text.contains('[') => "Value".into(),
            (_, Some(len)) if field.ty != "Char" => format!("Counted({elements}, {})", position(siblings, len)?),
            _ => format!("Array({elements})"),
        };
        return Ok(field);
    }

    let writable = is_parameter && !text.trim_start().starts_with("const");
    let sized_bytes = type_name == "void" && stars == 1 && node.has_attribute("len");
    let Some(ty) = known.map(|(ty, ..)| ty).or(sized_bytes.then(|| "U8".into())) else {
        if writable && stars == 2 {
            (field.shape, field.output) = ("Pointer(Len::Fixed(1))".into(), true);
        }
        return Ok(field);
    };
    field.output = writable;
    field.shape = match (stars, node.attribute("stride")) {
        (0, _) => format!("Pointer(Len::Fixed({elements}))"),
        (1, _) if ty == "Char" => "Text".into(),
        (1, Some(stride)) => format!("Strided({}, {})", length(registry, node, siblings)?, position(siblings, stride)?),
        (1, None) => format!("Pointer({})", length(registry, node, siblings)?),
        _ => {
            let inner = match node.attribute("len").and_then(|list| list.split_once(',')) {
                Some((_, "null-terminated")) => "Inner::Text".into(),
                Some((_, "1")) => "Inner::One".into(),
                _ => format!("Inner::Geometries({})", position(siblings, "pInfos")?),
            };
            format!("Pointers({}, {inner})", length(registry, node, siblings)?)
        }
    };
    Ok(Field { ty, ..field })
}

/// The width of a bitfield, or `None` for any other member.
pub fn bit_width(node: Element) -> Option<usize> {
    declaration(node).split_once(':')?.1.trim().parse().ok()
}
