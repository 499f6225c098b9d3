//! Records one call around its passage to the driver.

use std::ffi::c_void;

use ash::vk;
use driver_calls::{invoke, invoke_known};
use trace_format::api::{COMMANDS, Command, Order, Returns, cmd};
use trace_format::call::{Encoder, Trailer, flat};
use trace_format::container::{Expect, Lane};

use crate::context::Lookup;
use crate::device::Device;
use crate::targets::{self, Level};
use crate::thread::{self, SCRATCH, Thread};
use crate::{hidden, hooks, lifecycle, portable};

/// A call of the program's that has not gone to the driver yet. Its arguments are valid, as the program promises.
pub struct Call<'a> {
    pub command: &'static Command,
    pub args: &'a [u64],
    /// The same command of the next layer.
    pub next: *const c_void,
    pub device: Option<&'a Device>,
    pub thread: &'a mut Thread,
}

/// Whether [`direct`] is for this command.
pub const fn is_direct(id: u16) -> bool {
    flat::is_flat(id) && !hooks::wants(&COMMANDS[id as usize])
}

/// Records and makes a call by code that is compiled for its command, unless anything about it is unusual.
/// Returns whether it did.
///
/// # Safety
/// `args` are the program's arguments of the command `ID`.
#[inline(always)]
pub unsafe fn direct<const ID: u16>(args: &[u64]) -> bool {
    // SAFETY: the caller's promise.
    unsafe {
        let Some(mut thread) = thread::resume() else { return false };
        if !thread.lane.continues(args[0]) && !turn_to(&mut thread, args[0]) {
            return false;
        }
        let Some(next) = thread.table.map(|table| table.get(ID)) else { return false };
        thread.lane.record_flat::<ID>(args, || _ = invoke_known::<ID>(next, args))
    }
}

/// Has `thread` go on with another command buffer, and returns whether [`direct`] can.
///
/// # Safety
/// It is null or alive.
#[inline(never)]
unsafe fn turn_to(thread: &mut Thread, command_buffer: u64) -> bool {
    // SAFETY: the caller's promise. Destroying the device ticks the clock, after which the table is not used.
    let target = unsafe { targets::find(command_buffer) }.filter(|target| target.is_of(thread.session));
    thread.table = target.map(|target| &target.table).filter(|_| thread.lane.adopt(command_buffer));
    thread.table.is_some()
}

/// Where every command but the few in `lifecycle` comes in.
///
/// # Safety
/// `args` are the program's arguments of the command `id`.
#[inline(never)]
pub unsafe fn intercept(id: u16, args: &[u64]) -> u64 {
    // SAFETY: the caller's promise.
    unsafe {
        if matches!(id, cmd::DestroyInstance | cmd::DestroyDevice) {
            return lifecycle::destroy(id, args);
        }
        let Some(target) = targets::find(args[0]) else { return failure(vk::Result::ERROR_INITIALIZATION_FAILED) };
        let (command, next) = (Command::of(id), target.table.get(id));
        let Some(mut thread) = target.recording().and_then(thread::enter) else { return invoke(id, next, args) };
        let device = match &target.level {
            Level::Device(device) => Some(&**device),
            Level::Instance(_) => None,
        };
        let mut call = Call { command, args, next, device, thread: &mut thread };
        match device {
            Some(device) if hooks::wants(command) => hooks::run(device, &mut call),
            None if id == cmd::EnumerateDeviceExtensionProperties => hidden::enumerate(&mut call),
            None if portable::wants(command) => portable::answer(&mut call),
            _ => call.forward(),
        }
    }
}

/// An error as a call's result.
pub fn failure(error: vk::Result) -> u64 {
    u64::from(error.as_raw() as u32)
}

/// A call's result as a `VkResult`.
pub fn result_of(word: u64) -> vk::Result {
    vk::Result::from_raw(word as i32)
}

impl Call<'_> {
    /// Calls the next layer with other arguments, and records nothing.
    ///
    /// # Safety
    /// They are valid too.
    #[inline(always)]
    pub unsafe fn invoke(&self, args: &[u64]) -> u64 {
        // SAFETY: the caller's promise.
        unsafe { invoke(self.command.id, self.next, args) }
    }

    pub fn lane(&mut self) -> &mut Lane {
        &mut self.thread.lane
    }

    /// Records the call and makes it.
    #[inline(always)]
    pub fn forward(&mut self) -> u64 {
        // SAFETY: the program's own arguments.
        self.record(|call| (unsafe { call.invoke(call.args) }, None))
    }

    #[inline(always)]
    fn encode(&mut self, outputs: bool) {
        let Thread { scratch, templates, .. } = &mut *self.thread;
        let lookup = Lookup { device: self.device, templates };
        let mut encoder = Encoder::new(scratch, &lookup);
        // SAFETY: the program's own arguments, and outputs are only read after the call has filled them.
        unsafe {
            if outputs { encoder.outputs(self.command, self.args) } else { encoder.inputs(self.command, self.args) }
        }
    }

    /// Records the call around `run`, which makes it. A get also says there what readback follows.
    #[inline(always)]
    pub fn record(&mut self, run: impl FnOnce(&Self) -> (u64, Option<Expect>)) -> u64 {
        let id = self.command.id;
        self.thread.scratch.clear();
        self.encode(false);
        let Thread { lane, scratch, .. } = &mut *self.thread;
        let published = match self.command.order {
            Order::Recording => {
                lane.begin_recording(id, self.args[0], scratch);
                0
            }
            Order::Early => {
                lane.begin_early(id, scratch);
                0
            }
            Order::Late => lane.begin_late(id, scratch),
        };
        let (result, expect) = run(self);
        match self.command.order {
            Order::Recording => self.lane().publish(),
            Order::Early => self.lane().end_early(result),
            Order::Late => self.end_late(published, result, expect),
        }
        result
    }

    #[inline(never)]
    fn end_late(&mut self, published: usize, result: u64, expect: Option<Expect>) {
        let has_outputs = self.command.returns != Returns::Result || result as i32 >= 0 || self.command.makes_several();
        if has_outputs {
            self.encode(true);
        }
        let Thread { lane, scratch, .. } = &mut *self.thread;
        lane.left_driver();
        expect.into_iter().for_each(|expect| lane.expect(expect));
        lane.end_late(
            self.command.id,
            &scratch[published..],
            if has_outputs { Trailer::Returned(result) } else { Trailer::Failed(result) },
        );
        if scratch.capacity() > 64 * SCRATCH {
            *scratch = Vec::with_capacity(SCRATCH);
        }
    }
}
