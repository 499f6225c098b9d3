//! Objects that the device cannot make and the trace never uses.
//!
//! Programs make pipelines, layouts and samplers ahead of need. What making one lacks is held back until some call
//! uses it, or an object that was made from it. If none does, the replay leaves out every call that names it.

use std::rc::Rc;

use rustc_hash::FxHashMap;
use trace_format::Decoded;
use trace_format::api::{Command, Ty, handle};

use super::findings::{Findings, Held, MAX_HELD};

/// Objects that do nothing until a command names them.
const INERT: &[u8] = &[
    handle::DescriptorSetLayout,
    handle::DescriptorUpdateTemplate,
    handle::Pipeline,
    handle::PipelineLayout,
    handle::RenderPass,
    handle::Sampler,
    handle::ShaderEXT,
    handle::ShaderModule,
];

/// The objects that could not be made so far.
#[derive(Default)]
pub struct Unused {
    /// By type and handle, what each one lacks.
    objects: FxHashMap<(u8, u64), Rc<Held>>,
    /// The numbers of the calls that make, destroy or ask about them, in rising order.
    pub calls: Vec<u64>,
}

/// Whether a command makes objects whose lacks can be held back.
pub fn makes_inert(command: &Command) -> bool {
    command.params.last().is_some_and(|it| it.output && matches!(it.ty, Ty::Handle(kind) if INERT.contains(&kind)))
}

impl Unused {
    /// Whether a call of this command may name one of the objects.
    #[inline]
    pub fn may_name(&self, command: &Command) -> bool {
        let leads_to_one = |ty| matches!(ty, Ty::Struct(_)) || matches!(ty, Ty::Handle(kind) if INERT.contains(&kind));
        !self.objects.is_empty() && command.params.iter().any(|it| leads_to_one(it.ty))
    }

    /// Follows a call that has been walked. `held` is what it lacks itself, if it [`makes_inert`] objects.
    pub fn follow(&mut self, found: &mut Findings, command: &Command, call: &Decoded, held: Option<Held>) {
        let handles =
            |output: bool| call.handles().iter().filter(move |it| it.output == output).map(|it| (it.kind, it.raw));
        let mut named: Vec<_> = handles(false).filter_map(|object| self.objects.get(&object).cloned()).collect();
        named.sort_by_key(Rc::as_ptr);
        named.dedup_by(|a, b| Rc::ptr_eq(a, b));
        match held {
            Some(held) if held.is_empty() && named.is_empty() => {
                return handles(true).for_each(|object| _ = self.objects.remove(&object));
            }
            Some(mut held) => {
                let lacks = if held.is_empty() && named.len() == 1 {
                    named.remove(0)
                } else {
                    named.iter().for_each(|other| held.extend(other.iter().map(|(a, b)| (a.clone(), b.clone()))));
                    if held.len() > MAX_HELD {
                        found.release(&std::mem::take(&mut held));
                    }
                    Rc::new(held)
                };
                self.objects.extend(handles(true).map(|object| (object, lacks.clone())));
            }
            None if named.is_empty() => return,
            None if command.name.starts_with("vkDestroy") => {
                handles(false).for_each(|object| _ = self.objects.remove(&object));
            }
            None if command.name.starts_with("vkGet") => {}
            None => {
                named.iter().for_each(|held| found.release(held));
                return handles(false).for_each(|object| _ = self.objects.remove(&object));
            }
        }
        self.calls.push(found.at.0);
    }
}
