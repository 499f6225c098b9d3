//! One captured device, replayed. Most calls only have their handles replaced; the rest go through a hook.
//!
//! A hook reads the captured arguments by name, [`Device::link`]s them, and from then on works with the replay's own
//! handles. The arguments are a stranger's, so whatever this code itself follows or writes through is checked first.

#![allow(
    unsafe_op_in_unsafe_fn,
    reason = "the `unsafe fn`s here only pass live handles and linked arguments to the driver"
)]

mod addresses;
mod create;
mod descriptors;
mod direct;
mod families;
mod handles;
mod memory;
mod objects;
mod placement;
mod probing;
mod queries;
mod screenshot;
mod submit;
mod swapchain;
mod tracing;
mod waits;
mod writes;

use ash::vk;
use driver_calls::snapshot::Copies;
use driver_calls::{Table, invoke};
use trace_format::api::{COMMANDS, Command, HANDLES, Order, Returns, Ty, cmd, handle};
use trace_format::progress::Progress;
use trace_format::{Call, Decoded};

pub use self::probing::Survey;
use crate::player::Host;
use crate::stop::{Result, bad_trace, unsupported};

pub use direct::Shortcuts;

/// The call being replayed.
pub struct Step<'a> {
    pub call: &'a Call<'a>,
    pub args: &'a mut Decoded,
}

impl Step<'_> {
    /// An argument: as captured, or once linked as the driver gets it.
    fn word(&mut self, index: usize) -> u64 {
        self.args.words()[index]
    }

    /// The structure that a linked argument points to.
    unsafe fn native<'n, T>(&mut self, index: usize) -> Result<&'n mut T> {
        (self.word(index) as *mut T).as_mut().ok_or_else(|| bad_trace("a pointer that it needs is null"))
    }

    /// Overwrites the number that `find` picks.
    fn set(&mut self, value: u64, find: impl FnOnce(trace_format::View) -> trace_format::View) {
        self.args.set(find(self.args.args()).place(), value);
    }
}

type Hook = unsafe fn(&mut Device, &mut Step) -> Result;

/// What becomes of the calls of one command.
#[derive(Clone, Copy)]
pub enum Action {
    Pass,
    Hook(Hook),
}

/// Lists hooks as `Command | Command => |device, step| body`.
macro_rules! hooks {
    ($($($name:ident)|+ => |$device:pat_param, $step:pat_param| $body:expr,)*) => {
        #[allow(unused_unsafe)]
        pub(super) const HOOKS: &[(u16, super::Hook)] = &[$($(
            // SAFETY: see the module.
            (trace_format::api::cmd::$name, |$device, $step| unsafe { $body }),
        )+)*];
    };
}
use hooks;

/// The action of each command, or none if it is left out.
pub struct Actions(Vec<Option<Action>>);

impl Actions {
    pub fn new() -> Actions {
        let lists =
            [addresses::HOOKS, create::HOOKS, descriptors::HOOKS, families::HOOKS, memory::HOOKS, objects::HOOKS];
        let hooks =
            [lists.concat(), [queries::HOOKS, submit::HOOKS, swapchain::HOOKS, tracing::HOOKS, waits::HOOKS].concat()]
                .concat();
        let action = |command: &Command| match hooks
            .iter()
            .find(|(id, _)| Command::of(*id).canonical() == command.canonical())
        {
            Some((_, hook)) => Some(Action::Hook(*hook)),
            None if command.id == cmd::CreateDevice => Some(Action::Pass),
            None if capabilities::is_idle(command) => None,
            None => (command.is_device_level() && capabilities::reaches_device(command)).then_some(Action::Pass),
        };
        Actions(COMMANDS.iter().map(action).collect())
    }

    #[inline(always)]
    pub fn of(&self, command: &Command) -> Option<Action> {
        self.0[usize::from(command.id)]
    }
}

pub struct Device {
    host: &'static Host,
    functions: ash::Device,
    table: Table,
    handles: handles::Handles,
    addresses: addresses::Addresses,
    families: families::Families,
    memory: memory::Memory,
    uncertain: writes::Uncertain,
    descriptors: descriptors::Pools,
    objects: objects::Objects,
    queries: queries::Queries,
    copies: Copies,
    progress: Progress,
    queues: submit::Queues,
    probes: waits::Probes,
    probing: Option<Box<probing::Probing>>,
    swapchains: swapchain::Swapchains,
    tracing: tracing::Tracing,
}

impl Device {
    #[inline(always)]
    pub fn run(&mut self, action: Action, step: &mut Step) -> Result {
        // SAFETY: the hook is this command's, and the device is alive.
        unsafe {
            match action {
                Action::Pass => self.pass(step),
                Action::Hook(hook) => hook(self, step),
            }
        }
    }

    /// Links a call, makes it, and takes note of the objects that it makes or destroys.
    #[inline(always)]
    unsafe fn pass(&mut self, step: &mut Step) -> Result {
        if self.link(step)? { self.invoke(step) } else { Ok(()) }
    }

    /// Replaces captured handles and addresses by the replay's. False if the call is on a pool that was left out.
    #[inline(always)]
    fn link(&mut self, step: &mut Step) -> Result<bool> {
        let is_needed =
            |name| !capabilities::DISPENSABLE.contains(&name) && step.call.command.id != cmd::GetQueryPoolResults;
        if let Some(field) = step.args.opaque_fields().find(|field| is_needed(field.name)) {
            return Err(unsupported(format!("a trace does not hold what {} points to", field.name)));
        }
        if !self.addresses.is_empty() {
            step.args.map_addresses(|address| self.addresses.forward(address));
        }
        match step.args.link(|it| self.handles.get(it.kind, it.raw).or(it.optional.then_some(0))) {
            Ok(()) => Ok(true),
            Err(it) if it.kind == handle::QueryPool && self.queries.is_left_out(it.raw) => Ok(false),
            Err(it) if it.kind == handle::DeviceMemory && self.has_memory(it.raw) => {
                Err(unsupported("vkqtrace cannot place this kind of object in memory"))
            }
            Err(it) => Err(bad_trace(format!(
                "it uses a {} that does not exist: the program had destroyed it, or the trace is malformed",
                HANDLES[usize::from(it.kind)].name
            ))),
        }
    }

    /// Calls the driver with these words.
    #[inline(always)]
    unsafe fn call(&self, command: &Command, words: &[u64]) -> Result<u64> {
        let function = self.table.get(command.id);
        if function.is_null() {
            return Err(unsupported(format!("the device has no {}", command.name)));
        }
        let result = invoke(command.id, function, words);
        if command.returns == Returns::Result && (result as i32) < 0 {
            return Err(vk::Result::from_raw(result as i32).into());
        }
        Ok(result)
    }

    /// Makes a linked call.
    #[inline(always)]
    unsafe fn invoke(&mut self, step: &mut Step) -> Result {
        let command = step.call.command;
        if command.order == Order::Recording {
            return self.call(command, step.args.words()).map(drop);
        }
        // What the driver leaves unwritten must not pass for a handle of its own.
        step.args.clear_output_handles();
        let result = self.call(command, step.args.words());
        // What failed at capture may fail again, and still make the objects that it made then.
        if step.call.succeeded() {
            result?;
        }
        self.note_objects(step)
    }

    fn note_objects(&mut self, step: &mut Step) -> Result {
        let command = step.call.command;
        for made in step.args.handles().iter().filter(|it| it.output) {
            match step.args.current(made) {
                0 => return Err(unsupported("the driver did not make an object that it made at capture")),
                replayed => self.handles.insert(made.kind, made.raw, replayed),
            }
        }
        if let (true, Some(Ty::Handle(kind))) =
            (command.name.starts_with("vkDestroy"), command.params.get(1).map(|it| it.ty))
        {
            step.args.handles().iter().filter(|it| it.kind == kind).for_each(|it| self.handles.remove(kind, it.raw));
        }
        Ok(())
    }
}
