//! Goes through the arguments of a call, and applies every rule that fits.

use rustc_hash::{FxHashMap, FxHashSet};
use trace_format::api::{COMMANDS, Command, ENUMS, Field, STRUCTS, Shape, Struct, Ty, cmd, handle};
use trace_format::call::{Kind, Place};
use trace_format::{Decoded, View};

use super::descriptors::Layouts;
use super::findings::Findings;
use super::formats::Limited;
use super::rules::{RULES, Rule};
use super::values::{self, Absent, AbsentValue};
use crate::Offer;
use crate::withheld::{needs_no_device, reaches_device};

/// What is done for the calls of one command.
#[derive(Clone)]
enum Plan {
    Nothing,
    Learn,
    /// Only its own rules apply.
    Emulated,
    Walk(Option<Absent>),
}

/// The rules for one device, and what they remember of a trace's objects.
pub struct Walker {
    pub found: Findings,
    /// What to overwrite in the last call.
    pub edits: Vec<(Place, u64)>,
    /// Whether the last call is to be left out.
    pub leaves_out: bool,
    pub layouts: Layouts,
    pub limited: Limited,
    /// The dynamic states of the pipeline that is being walked.
    pub dynamic: FxHashSet<u32>,
    /// The query pools that the device cannot make. The replay leaves out their calls.
    pub skipped_pools: FxHashSet<u64>,
    plans: Vec<Option<Plan>>,
    /// By index in [`ENUMS`].
    absent: Vec<Vec<AbsentValue>>,
    /// By the address of the holder's name.
    rules: FxHashMap<usize, Vec<&'static Rule>>,
}

fn key(name: &'static str) -> usize {
    name.as_ptr() as usize
}

impl Walker {
    pub fn new(offer: &Offer) -> Self {
        let mut rules = FxHashMap::<_, Vec<_>>::default();
        for rule in RULES {
            let structure = Struct::named(rule.0).map(|index| STRUCTS[usize::from(index)].name);
            let holder = structure.or_else(|| Some(Command::of(Command::named(rule.0)?.canonical()).name));
            rules.entry(key(holder.expect("a test looks each holder up"))).or_default().push(rule);
        }
        Walker {
            found: Findings::new(offer),
            edits: Vec::new(),
            leaves_out: false,
            layouts: Layouts::default(),
            limited: Limited::default(),
            dynamic: FxHashSet::default(),
            skipped_pools: FxHashSet::default(),
            plans: vec![None; COMMANDS.len()],
            absent: ENUMS.iter().map(|of| values::absent_values(offer, of)).collect(),
            rules,
        }
    }

    fn may_matter(&self, field: &Field) -> bool {
        match field.ty {
            Ty::Enum(of) | Ty::Flags(of) | Ty::Flags64(of) => !self.absent[usize::from(of)].is_empty(),
            Ty::Struct(_) => true,
            _ => false,
        }
    }

    fn plan(&self, command: &'static Command) -> Plan {
        let has_rules = self.rules.contains_key(&key(Command::of(command.canonical()).name));
        let absent = values::absent_command(&self.found.offer, command);
        match () {
            _ if Findings::learns_from(command) => Plan::Learn,
            _ if !reaches_device(command) && has_rules => Plan::Emulated,
            _ if !reaches_device(command) => Plan::Nothing,
            _ if has_rules || absent.is_some() || command.params.iter().any(|it| self.may_matter(it)) => {
                Plan::Walk(absent)
            }
            _ => Plan::Nothing,
        }
    }

    /// Whether a call of this command can need anything.
    #[inline]
    pub fn looks_at(&mut self, command: &'static Command) -> bool {
        let id = usize::from(command.id);
        if self.plans[id].is_none() {
            self.plans[id] = Some(self.plan(command));
        }
        !matches!(self.plans[id], Some(Plan::Nothing))
    }

    /// Walks one call.
    pub fn call(&mut self, command: &'static Command, call: &Decoded) {
        self.edits.clear();
        self.leaves_out = false;
        self.looks_at(command);
        let (args, name) = (call.args(), Command::of(command.canonical()).name);
        match self.plans[usize::from(command.id)].clone() {
            Some(Plan::Learn) => self.found.learn(args),
            Some(Plan::Emulated) => self.apply(name, args),
            Some(Plan::Walk(_)) if command.canonical() == cmd::CreateQueryPool => self.query_pool(args),
            Some(Plan::Walk(absent)) => {
                let mut pools = call.handles().iter().filter(|it| it.kind == handle::QueryPool);
                if pools.any(|pool| self.skipped_pools.contains(&pool.raw)) {
                    return;
                }
                if let Some(Absent { name: used, ways }) = absent {
                    self.leaves_out = values::is_idle(command, args);
                    if self.leaves_out {
                        return;
                    }
                    self.found.need(&ways, used);
                }
                self.apply(name, args);
                self.members(args);
            }
            Some(Plan::Nothing) | None => {}
        }
    }

    fn query_pool(&mut self, args: View) {
        let (info, pool) = (args.field("pCreateInfo"), args.field("pQueryPool").u64());
        let ty = ash::vk::QueryType::from_raw(info.field("queryType").i64() as i32);
        match self.found.offer.supports_query(ty, info.field("pipelineStatistics").u32()) {
            Ok(()) => self.skipped_pools.remove(&pool),
            Err(_) => self.skipped_pools.insert(pool),
        };
    }

    fn apply(&mut self, holder: &'static str, view: View) {
        let mut index = 0;
        while let Some(rule) = self.rules.get(&key(holder)).and_then(|rules| rules.get(index).copied()) {
            rule.apply(self, view);
            index += 1;
        }
    }

    fn members(&mut self, view: View) {
        for (field, member) in view.fields() {
            if !field.output && field.shape != Shape::Template && self.may_matter(field) {
                self.value(member);
            }
        }
    }

    fn value(&mut self, view: View) {
        match view.kind() {
            Kind::List(_) => view.items().for_each(|item| self.value(item)),
            Kind::Struct(layout) => {
                self.structure(layout, view);
                if layout.tag.is_some() {
                    view.chain().for_each(|link| self.link(link));
                }
            }
            Kind::Scalar(Ty::Enum(of)) => self.enumerant(of, view),
            Kind::Scalar(Ty::Flags(of) | Ty::Flags64(of)) => self.flags(of, view),
            _ => {}
        }
    }

    fn structure(&mut self, layout: &'static Struct, view: View) {
        self.apply(layout.name, view);
        if layout.name != "VkPipelineDynamicStateCreateInfo" {
            self.members(view);
        }
    }

    fn link(&mut self, view: View) {
        let Kind::Struct(layout) = view.kind() else { return };
        if needs_no_device(layout.owners) {
            return;
        }
        if self.found.offer.provides(layout.owners) {
            self.structure(layout, view);
        } else if !values::is_dispensable(layout, view) {
            self.found.need(layout.owners, layout.name);
        }
    }

    /// The enumerant with this value, if the device lacks it.
    pub fn absent(&self, of: u16, value: u64) -> Option<&AbsentValue> {
        self.absent[usize::from(of)].iter().find(|it| it.value == value)
    }

    fn enumerant(&mut self, of: u16, view: View) {
        match self.absent[usize::from(of)].iter().find(|it| it.value == view.i64() as u64) {
            Some(AbsentValue { stand_in: Some(other), .. }) => self.edits.push((view.place(), *other)),
            Some(AbsentValue { absent, .. }) => self.found.need(&absent.ways, absent.name),
            None => {}
        }
    }

    fn flags(&mut self, of: u16, view: View) {
        const EVERY_STAGE: u64 = 0x7fff_ffff;
        let (given, mut fitted) = (view.u64(), view.u64());
        let set = self.absent[usize::from(of)].iter().filter(|it| given != EVERY_STAGE && given & it.value != 0);
        for bit in set.filter(|it| it.value.is_power_of_two()) {
            // A usage or a shader stage with no bit left is not valid.
            let is_last =
                fitted == bit.value && ["_USAGE_", "VK_SHADER_"].iter().any(|it| bit.absent.name.contains(it));
            match bit.stand_in {
                Some(other) if !is_last => fitted = fitted & !bit.value | other,
                _ => self.found.need(&bit.absent.ways, bit.absent.name),
            }
        }
        if fitted != given {
            self.edits.push((view.place(), fitted));
        }
    }
}
