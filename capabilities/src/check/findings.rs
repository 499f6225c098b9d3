//! Decides whether a need is a lack, and words it.
//!
//! Programs break Vulkan's rules and run all the same. So on the very driver that a trace comes from, what the
//! program did without having been offered it is let through.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;

use rustc_hash::{FxHashMap, FxHashSet};
use trace_format::View;
use trace_format::api::{Command, Enum, cmd};
use trace_format::records::Device;

use super::{Lack, MAX_LACKS};
use crate::Offer;
use crate::fit::enabled_by;
use crate::generated::IMPLIED;
use crate::offer::version_named;
use crate::profile::bit_names;
use crate::reports::{Bound, Member, REPORTS, Report, magnitude};

/// An object holds back no more lacks than this; further ones count at once.
pub const MAX_HELD: usize = 64;

/// Lacks that do not count yet, each under its key.
pub type Held = BTreeMap<String, Lack>;

/// The lacks so far, and what the trace says of the device that it was captured on.
pub struct Findings {
    pub offer: Offer,
    pub lacks: Vec<Lack>,
    /// While this is set, lacks go here.
    pub held: Option<Held>,
    /// The number and command of the call that is being walked.
    pub at: (u64, &'static str),
    /// The extensions and features that the program enabled.
    pub enabled: BTreeSet<String>,
    /// The version, limits and formats that the program was told.
    told: Offer,
    is_same_driver: bool,
    /// The index in `lacks` of each key.
    keys: FxHashMap<String, usize>,
    /// Needs that are listed, so that their next call costs one look-up.
    settled: FxHashSet<String>,
}

/// `Vulkan 1.3`, `extension VK_EXT_x`, `feature y` or `property z`.
fn describe(name: &str) -> String {
    match (name.strip_prefix("VK_VERSION_"), name.split_once('&')) {
        (Some(version), _) => format!("Vulkan {}", version.replace('_', ".")),
        (_, Some((key, _))) => format!("property {key}"),
        _ if name.starts_with("VK_") => format!("extension {name}"),
        _ => format!("feature {name}"),
    }
}

impl Findings {
    pub fn new(offer: &Offer) -> Self {
        Findings {
            offer: offer.clone(),
            lacks: Vec::new(),
            held: None,
            at: (0, ""),
            enabled: BTreeSet::new(),
            told: Offer::default(),
            is_same_driver: false,
            keys: FxHashMap::default(),
            settled: FxHashSet::default(),
        }
    }

    /// Takes note of the devices that the trace was captured on.
    pub fn captured_on(&mut self, devices: &[Device]) {
        let is_same = |device: &Device| {
            device.name == self.offer.text("deviceName")
                && self.offer.number("driverVersion") == Some(device.driver_version.into())
                && self.offer.numbers("pipelineCacheUUID") == device.build.map(u64::from)
        };
        self.is_same_driver = !devices.is_empty() && devices.iter().all(is_same);
        self.told.version = devices.iter().map(|device| device.api_version).max().unwrap_or(0);
    }

    /// Whether [`Self::learn`] needs to see calls of this command.
    pub fn learns_from(command: &Command) -> bool {
        matches!(
            command.canonical(),
            cmd::CreateDevice
                | cmd::GetPhysicalDeviceProperties
                | cmd::GetPhysicalDeviceProperties2
                | cmd::GetPhysicalDeviceFormatProperties
                | cmd::GetPhysicalDeviceFormatProperties2
        )
    }

    /// Takes note of what the program enabled or was told.
    pub fn learn(&mut self, args: View) {
        self.enabled.extend(enabled_by(args.field("pCreateInfo")));
        let answer = args.field("pProperties");
        for view in [answer, answer.field("properties")].into_iter().chain(answer.chain()) {
            if let trace_format::call::Kind::Struct(layout) = view.kind()
                && let Some(report) = Report::named(layout.name)
                && view.bytes().len() == usize::from(layout.size)
            {
                self.told.take(report, view.bytes());
            }
        }
        if let Some(answer) = args.field("pFormatProperties").present() {
            let basic = answer.field("formatProperties").present().unwrap_or(answer);
            let format = args.field("format").i64();
            if Enum::named("VkFormat").is_some_and(|formats| formats.find(format).is_some()) {
                let told = self.told.formats.entry(format as i32).or_default();
                told.linear = basic.field("linearTilingFeatures").u64();
                told.optimal = basic.field("optimalTilingFeatures").u64();
                told.buffer = basic.field("bufferFeatures").u64();
            }
        }
    }

    /// Whether the device agrees with all that has been learnt. It never had the `unreported` features.
    pub fn is_as_told(&self, unreported: &[String]) -> bool {
        let agrees = |key: &str, told: &[u64]| {
            let offered = self.offer.numbers(key);
            offered.is_empty() || offered == told || Member::keyed(key).is_some_and(|it| it.bound == Bound::Fact)
        };
        self.enabled.iter().all(|name| self.offer.has(name) || unreported.contains(name) || crate::is_withheld(name))
            && self.told.values.iter().all(|(key, told)| agrees(key, told))
            && self.told.formats.keys().all(|format| self.was_told_format(*format))
    }

    fn was_told_format(&self, format: i32) -> bool {
        let low = |it: &crate::FormatSupport| [it.linear, it.optimal, it.buffer].map(|bits| bits & 0x7fff_ffff);
        self.told.formats.get(&format).map(low) == Some(low(&self.offer.format(format)))
    }

    /// Lists a lack, unless one with this key is listed already.
    fn add(&mut self, key: &str, what: impl FnOnce() -> String) {
        if self.keys.contains_key(key) {
            return;
        }
        let lack = Lack { what: what(), call: self.at.0, command: self.at.1 };
        match &mut self.held {
            Some(held) if held.len() < MAX_HELD => _ = held.entry(key.to_owned()).or_insert(lack),
            _ => self.list(key, lack),
        }
    }

    fn list(&mut self, key: &str, lack: Lack) {
        match self.keys.get(key) {
            Some(&at) if lack.call < self.lacks[at].call => self.lacks[at] = lack,
            None if self.lacks.len() < MAX_LACKS => {
                self.keys.insert(key.to_owned(), self.lacks.len());
                self.lacks.push(lack);
            }
            _ => {}
        }
    }

    /// Makes lacks count that were held back.
    pub fn release(&mut self, held: &Held) {
        held.iter().for_each(|(key, lack)| self.list(key, lack.clone()));
    }

    /// The extension that the program enabled to get a feature, if the device lacks all of it.
    fn missing_extension(&self, feature: &str) -> Option<&'static str> {
        let reports = REPORTS.iter().filter(|it| it.features && !it.is_version());
        let owners = reports.filter(|it| it.keys.iter().any(|(key, _)| *key == feature)).map(|it| it.layout().owners);
        let implied = IMPLIED.iter().filter(|row| row.0 == feature).map(|row| row.1);
        let absent = owners.chain(implied).filter(|owners| !self.offer.provides(owners));
        absent.flat_map(|owners| owners.split(' ')).find(|owner| self.enabled.contains(*owner))
    }

    /// The call needs one of `ways`, as [`Offer::provides`] reads them.
    pub fn need(&mut self, ways: &str, purpose: impl Display) {
        if self.offer.provides(ways) || self.settled.contains(ways) {
            return;
        }
        let mut taken: Vec<_> = ways.split(' ').filter(|way| self.enabled.contains(*way)).collect();
        if taken.is_empty() {
            let was_there = |way: &str| version_named(way).is_some() && self.told.has(way);
            if self.is_same_driver && !ways.split(' ').any(was_there) {
                return;
            }
            taken = ways.split(' ').collect();
        }
        let mut names: Vec<_> = taken.iter().map(|way| describe(self.missing_extension(way).unwrap_or(way))).collect();
        names.dedup();
        let names = names.join(" or ");
        self.add(&names, || format!("{names}, for {purpose}"));
        if self.keys.contains_key(&names) {
            self.settled.insert(ways.to_owned());
        }
    }

    /// The call runs only on the driver that it was captured on.
    pub fn same_driver(&mut self, what: &str) {
        if !self.is_same_driver {
            self.add(what, || what.to_owned());
        }
    }

    /// Element `index` of a limit, unless the program was told the same and went past it on this very driver.
    fn binding_limit(&self, limit: &str, index: usize) -> Option<u64> {
        let offered = self.offer.numbers(limit);
        // A limit is 0 where its feature is missing, which has a rule of its own, or where a driver left it unset.
        let set = offered.get(index).copied().filter(|bits| *bits != 0);
        set.filter(|_| !self.is_same_driver || self.told.numbers(limit) != offered)
    }

    /// The call needs element `index` of `limit` to be at least `value`.
    pub fn at_most(&mut self, limit: &'static str, index: usize, value: f64, what: impl Display) {
        let Some(bits) = self.binding_limit(limit, index) else { return };
        let most = Member::keyed(limit).map_or(bits as f64, |member| magnitude(member.field.ty, bits));
        if value > most {
            let name = if self.offer.numbers(limit).len() > 1 { format!("{limit}[{index}]") } else { limit.into() };
            self.add(&name, || format!("limit {name} is {most}, and {what} is {value}"));
        }
    }

    /// Whether `offset` is no multiple of the alignment `limit`.
    pub fn is_misaligned(&self, limit: &str, offset: u64) -> bool {
        self.binding_limit(limit, 0).is_some_and(|step| !offset.is_multiple_of(step))
    }

    /// The call needs `offset` to be a multiple of `limit`.
    pub fn aligned(&mut self, limit: &'static str, offset: u64, what: impl Display) {
        if self.is_misaligned(limit, offset) {
            let step = self.offer.number(limit).unwrap_or(0);
            self.add(limit, || format!("alignment {limit} is {step}, and {what} is {offset}"));
        }
    }

    /// The call needs `limit`, a set of sample counts, to hold `samples`.
    pub fn samples(&mut self, limit: &'static str, samples: u64) {
        if let Some(counts) = self.binding_limit(limit, 0).filter(|counts| samples > 1 && counts & samples == 0) {
            let known = Enum::named("VkSampleCountFlagBits").map_or_else(Vec::new, |it| bit_names(it, counts));
            let known: Vec<_> = known.iter().map(|name| name.trim_matches(|it: char| !it.is_ascii_digit())).collect();
            let key = format!("{samples} samples");
            self.add(&key, || format!("sample count {samples}: {limit} has only {}", known.join(", ")));
        }
    }

    /// The device cannot put a format to this use.
    pub fn format(&mut self, format: i64, purpose: impl Display) {
        if !self.is_same_driver || !self.was_told_format(format as i32) {
            let what = format!("format {} {purpose}", Enum::label("VkFormat", format));
            self.add(&what, || what.clone());
        }
    }
}
