//! Indexes the parts of `vk.xml` that belong to Vulkan proper.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use roxmltree::{Document, Node};

/// An element of the registry.
pub type Element<'a> = Node<'a, 'a>;

/// The registry, without Vulkan SC and disabled extensions.
pub struct Registry<'a> {
    /// The `<registry>` element.
    pub root: Element<'a>,
    /// Core versions and extensions.
    pub providers: Vec<Element<'a>>,
    /// Every type by name, aliases included.
    pub types: HashMap<&'a str, Element<'a>>,
    /// Every command by name, aliases included.
    pub commands: HashMap<&'a str, Element<'a>>,
    /// Names of the structures and unions, sorted; the position is the table index.
    pub structs: Vec<&'a str>,
    /// Names of the handle types, likewise.
    pub handles: Vec<&'a str>,
    /// Each enumeration's values by name. The first, with no name, stands for flags that have no bits yet.
    pub enums: BTreeMap<&'a str, BTreeMap<&'a str, i64>>,
    values: HashMap<&'a str, i64>,
    value_aliases: HashMap<&'a str, &'a str>,
    owners: HashMap<&'a str, BTreeSet<String>>,
}

/// The children of `node` with this tag that apply to Vulkan.
pub fn children<'a>(node: Element<'a>, tag: &'static str) -> impl Iterator<Item = Element<'a>> {
    node.children().filter(move |child| child.has_tag_name(tag) && child.attribute("api").is_none_or(names_vulkan))
}

/// The text of the first child with this tag.
pub fn child_text<'a>(node: Element<'a>, tag: &'static str) -> Option<&'a str> {
    children(node, tag).next()?.text()
}

/// An element's name, wherever the registry keeps it.
pub fn name_of<'a>(node: Element<'a>) -> &'a str {
    let in_proto = || child_text(children(node, "proto").next()?, "name");
    node.attribute("name").or_else(|| child_text(node, "name")).or_else(in_proto).unwrap_or_default()
}

fn names_vulkan(list: &str) -> bool {
    list.split(',').any(|api| api == "vulkan")
}

/// The registry splits each version into internal parts, which no driver reports.
fn provider_name(node: Element) -> String {
    ["BASE_", "COMPUTE_", "GRAPHICS_"]
        .iter()
        .fold(name_of(node).to_owned(), |name, part| name.replace(&format!("VK_{part}VERSION"), "VK_VERSION"))
}

fn number(text: &str) -> Option<i64> {
    match text.strip_prefix("0x") {
        Some(hex) => i64::from_str_radix(hex.trim_end_matches(['U', 'L']), 16).ok(),
        None => text.parse().ok(),
    }
}

fn value_of(node: Element, extension: Option<&str>) -> Option<i64> {
    if let Some(bit) = node.attribute("bitpos") {
        return Some(1i64 << number(bit)?);
    }
    let Some(offset) = node.attribute("offset") else { return number(node.attribute("value")?) };
    let value = 1_000_000_000 + (number(node.attribute("extnumber").or(extension)?)? - 1) * 1000 + number(offset)?;
    Some(if node.has_attribute("dir") { -value } else { value })
}

impl<'a> Registry<'a> {
    /// Indexes a parsed `vk.xml`.
    pub fn new(document: &'a Document<'a>) -> Self {
        let root = document.root_element();
        let section = |name, tag| children(root, name).flat_map(move |node| children(node, tag));
        let extensions =
            section("extensions", "extension").filter(|e| e.attribute("supported").is_some_and(names_vulkan));
        let mut registry = Registry {
            root,
            providers: children(root, "feature").chain(extensions).collect(),
            types: section("types", "type").map(|node| (name_of(node), node)).collect(),
            commands: section("commands", "command").map(|node| (name_of(node), node)).collect(),
            structs: Vec::new(),
            handles: Vec::new(),
            enums: BTreeMap::from([("", BTreeMap::new())]),
            values: HashMap::new(),
            value_aliases: HashMap::new(),
            owners: HashMap::new(),
        };
        for group in children(root, "enums") {
            let name = group.attribute("type").filter(|kind| *kind != "constants").map(|_| name_of(group));
            registry.enums.extend(name.map(|name| (name, BTreeMap::new())));
            children(group, "enum").for_each(|node| registry.add_value(name, node, None));
        }
        // An extension that gives one of these a second name does not own it.
        let with_type: BTreeSet<_> = registry.values.keys().copied().collect();
        let required: Vec<_> = (registry.providers.iter())
            .flat_map(|&by| children(by, "require").flat_map(|r| r.children()).map(move |node| (by, node)))
            .filter(|(_, node)| node.attribute("api").is_none_or(names_vulkan))
            .collect();
        for &(by, node) in required.iter().filter(|(_, node)| node.has_tag_name("enum")) {
            registry.add_value(node.attribute("extends"), node, by.attribute("number"));
        }
        for (by, node) in required {
            let name = match node.tag_name().name() {
                "type" => registry.resolve(name_of(node)),
                "enum" => registry.resolve_value(name_of(node)),
                "command" => name_of(node),
                _ => continue,
            };
            if !with_type.contains(name) {
                registry.owners.entry(name).or_default().insert(provider_name(by));
            }
        }
        registry.structs = registry.required(&["struct", "union"]);
        registry.handles = registry.required(&["handle"]);
        registry
    }

    fn add_value(&mut self, group: Option<&'a str>, node: Element<'a>, extension: Option<&str>) {
        let name = name_of(node);
        if let Some(target) = node.attribute("alias") {
            self.value_aliases.insert(name, target);
        } else if let Some(value) = value_of(node, extension) {
            self.values.insert(name, value);
            if let Some(group) = group {
                self.enums.entry(self.resolve(group)).or_default().insert(name, value);
            }
        }
    }

    fn required(&self, categories: &[&str]) -> Vec<&'a str> {
        let wanted = |node: &Element| node.attribute("category").is_some_and(|c| categories.contains(&c));
        let names = self.types.iter().filter(|(name, node)| wanted(node) && self.owners.contains_key(*name));
        names.map(|(name, _)| *name).collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// The type or command that `name` is an alias of, or itself.
    pub fn resolve(&self, name: &'a str) -> &'a str {
        let node = self.types.get(name).or_else(|| self.commands.get(name));
        node.and_then(|node| node.attribute("alias")).map_or(name, |target| self.resolve(target))
    }

    fn resolve_value(&self, name: &'a str) -> &'a str {
        self.value_aliases.get(name).map_or(name, |target| self.resolve_value(target))
    }

    /// The value of a number, a constant or an enumerant.
    pub fn value(&self, name: &str) -> Option<i64> {
        let name = self.value_aliases.get(name).map_or(name, |target| self.resolve_value(target));
        number(name).or_else(|| self.values.get(name).copied())
    }

    /// The versions and extensions that provide `name`, separated by spaces.
    pub fn owners(&self, name: &str) -> String {
        self.owners.get(name).into_iter().flatten().map(String::as_str).collect::<Vec<_>>().join(" ")
    }
}
