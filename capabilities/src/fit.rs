//! Turns what a program enabled into what the replay device can enable.

use std::collections::BTreeSet;
use std::ffi::{CString, c_char};

use ash::vk;
use trace_format::View;
use trace_format::api::{EXTENSIONS, Extension};
use trace_format::call::Kind;

use crate::generated::IMPLIED;
use crate::offer::version_named;
use crate::reports::{self, REPORTS, Report};
use crate::{Offer, is_withheld};

/// The extensions and features with which to create the replay device.
pub struct Fitted {
    /// The captured extensions that the device has, and those that stand in for the others or for a newer version.
    pub extensions: Vec<CString>,
    /// The extensions and features that the program enabled and the device lacks.
    pub dropped: Vec<String>,
    enabled: BTreeSet<String>,
    names: Vec<*const c_char>,
    basic: Vec<u64>,
    chain: Vec<Vec<u64>>,
}

impl Fitted {
    /// Whether an extension or a feature will be enabled.
    pub fn enables(&self, name: &str) -> bool {
        self.enabled.contains(name)
    }

    /// Puts the extensions and features into `info`, whose own chain holds only what [`Offer::takes`]. `info` then
    /// points into `self`.
    pub fn apply(&mut self, info: &mut vk::DeviceCreateInfo) {
        self.names = self.extensions.iter().map(|name| name.as_ptr()).collect();
        info.enabled_extension_count = self.names.len() as u32;
        info.pp_enabled_extension_names = self.names.as_ptr();
        info.p_enabled_features = self.basic.as_ptr().cast();
        info.p_next = reports::link(&mut self.chain, info.p_next as u64) as *const _;
    }
}

/// The extensions and features that a `VkDeviceCreateInfo` enables.
pub(crate) fn enabled_by(info: View) -> BTreeSet<String> {
    let mut names: BTreeSet<_> =
        info.field("ppEnabledExtensionNames").items().map(|name| name.text().into_owned()).collect();
    let basic = [info.field("pEnabledFeatures"), info.chained("VkPhysicalDeviceFeatures2").field("features")];
    for view in basic.into_iter().chain(info.chain()) {
        let Kind::Struct(layout) = view.kind() else { continue };
        let Some(report) = Report::named(layout.name).filter(|report| report.features) else { continue };
        names.extend(report.members().filter(|it| view.field(it.field.name).bool()).map(|it| it.key.to_owned()));
    }
    for (feature, extension) in IMPLIED {
        if names.contains(*extension) {
            names.insert((*feature).to_owned());
        }
    }
    names
}

/// Evaluates a `depends` expression, whose operators bind from left to right.
pub(crate) fn holds(expression: &str, has: &impl Fn(&str) -> bool) -> bool {
    let mut depth = 0;
    for (at, letter) in expression.char_indices().rev() {
        depth += i32::from(letter == ')') - i32::from(letter == '(');
        if depth == 0 && matches!(letter, '+' | ',') {
            let (left, right) = (holds(&expression[..at], has), holds(&expression[at + 1..], has));
            return if letter == '+' { left && right } else { left || right };
        }
    }
    match expression.strip_prefix('(').and_then(|inner| inner.strip_suffix(')')) {
        Some(inner) => holds(inner, has),
        None => expression.is_empty() || has(expression),
    }
}

/// The extensions and the version that took `name` over, one after another.
fn heirs(name: &str) -> impl Iterator<Item = &'static str> {
    let heir = |name: &str| Extension::named(name).map(|entry| entry.promoted_to).filter(|heir| !heir.is_empty());
    std::iter::successors(heir(name), move |name| heir(name))
}

impl Offer {
    /// Whether the device's version includes an extension.
    fn has_in_core(&self, extension: &str) -> bool {
        heirs(extension).any(|heir| version_named(heir).is_some_and(|version| self.version >= version))
    }

    fn fit_extensions(&self, wanted: &BTreeSet<String>) -> BTreeSet<&'static str> {
        let absent = |name: &str| wanted.contains(name) && !self.has(name);
        let stands_in = |name: &'static str| {
            // The last heir of an old vendor extension may exclude it, so only the newest one present is taken.
            let newest = !heirs(name).any(|heir| self.extensions.contains_key(heir));
            let for_version = heirs(name).filter_map(version_named).any(|version| self.version < version);
            (newest && (for_version || heirs(name).any(absent)))
                || wanted.iter().any(|old| absent(old) && heirs(old).any(|heir| heir == name))
        };
        let mut chosen: BTreeSet<_> = (EXTENSIONS.iter().map(|entry| entry.name))
            .filter(|name| self.has(name) && !is_withheld(name))
            .filter(|name| wanted.contains(*name) || stands_in(name) || *name == "VK_KHR_portability_subset")
            .collect();
        // The instance is new enough for 1.1, which excludes this one.
        chosen.remove("VK_AMD_negative_viewport_height");
        loop {
            let has = |name: &str| match version_named(name) {
                Some(version) => self.version >= version,
                None => {
                    let of_instance = Extension::named(name).is_some_and(|entry| !entry.device);
                    chosen.contains(name) || self.has_in_core(name) || (of_instance && heirs(name).next().is_some())
                }
            };
            let is_met = |name: &&str| Extension::named(name).is_some_and(|entry| holds(entry.depends, &has));
            let kept: BTreeSet<_> = chosen.iter().copied().filter(is_met).collect();
            if kept.len() == chosen.len() {
                return kept;
            }
            chosen = kept;
        }
    }

    /// Fits the arguments of a captured `vkCreateDevice`, decoded with nothing dropped from its chain. `also` names
    /// extensions and features that the replay itself would like, where the device has them.
    pub fn fit_device(&self, args: View, also: &[&str]) -> Fitted {
        let captured = enabled_by(args.field("pCreateInfo"));
        let mut wanted = captured.clone();
        wanted.extend(also.iter().map(|name| (*name).to_owned()));
        let extensions = self.fit_extensions(&wanted);
        wanted.extend(IMPLIED.iter().filter(|row| extensions.contains(row.1)).map(|row| row.0.to_owned()));

        let mut fitted = Fitted {
            extensions: extensions.iter().filter_map(|name| CString::new(*name).ok()).collect(),
            dropped: Vec::new(),
            enabled: extensions.iter().map(|name| (*name).to_owned()).collect(),
            names: Vec::new(),
            basic: Vec::new(),
            chain: Vec::new(),
        };
        let is_known = |owner: &str| extensions.contains(owner) || (version_named(owner).is_some() && self.has(owner));
        let mut usable: Vec<_> =
            REPORTS.iter().filter(|it| it.features && it.layout().owners.split(' ').any(is_known)).collect();
        // A version's structure may not stand beside those that it repeats, so it takes all that it can.
        usable.sort_by_key(|report| !report.is_version());
        for report in usable {
            let (mut words, mut any) = (report.blank(), false);
            for member in report.members().filter(|member| wanted.contains(member.key) && self.has(member.key)) {
                if fitted.enabled.insert(member.key.to_owned()) {
                    member.write(bytemuck::cast_slice_mut(&mut words), 0, &[1]);
                    any = true;
                }
            }
            match report.layout().tag {
                None => fitted.basic = words,
                Some(_) if any => fitted.chain.push(words),
                Some(_) => {}
            }
        }
        fitted.enabled.extend(IMPLIED.iter().filter(|row| extensions.contains(row.1)).map(|row| row.0.to_owned()));
        fitted.dropped = captured.into_iter().filter(|name| !is_withheld(name) && !self.covers(name)).collect();
        fitted
    }
}
