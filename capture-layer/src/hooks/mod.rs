//! The commands that the layer must know of, beyond recording them.
//!
//! An object is entered after the driver has made it, and removed before the driver may reuse its handle.

#![allow(unsafe_op_in_unsafe_fn, reason = "each hook only follows the program's arguments of its own command")]

mod memory;
mod objects;
mod queries;
mod queues;
mod transfers;

use trace_format::api::{COMMANDS, Command, cmd};

use crate::call::Call;
use crate::device::{Device, State};

/// Makes the call, by way of [`Call::forward`] or [`Call::record`], and returns its result.
type Hook = unsafe fn(&Device, &mut Call) -> u64;

/// By canonical id.
static HOOKS: [Option<Hook>; COMMANDS.len()] = {
    let mut hooks: [Option<Hook>; _] = [None; _];
    let lists = [memory::HOOKS, objects::HOOKS, queries::HOOKS, queues::HOOKS, transfers::HOOKS];
    let mut list = 0;
    while list < lists.len() {
        let mut row = 0;
        while row < lists[list].len() {
            let (id, hook) = lists[list][row];
            assert!(hooks[id as usize].is_none(), "a command has two hooks");
            hooks[id as usize] = Some(hook);
            row += 1;
        }
        list += 1;
    }
    assert!(hooks[cmd::CmdDraw as usize].is_none(), "drawing must stay free of locks");
    hooks
};

#[inline(always)]
const fn hook(command: &Command) -> Option<Hook> {
    HOOKS[command.canonical() as usize]
}

#[inline(always)]
pub const fn wants(command: &Command) -> bool {
    hook(command).is_some()
}

/// # Safety
/// `call` is the program's, on `device`.
pub unsafe fn run(device: &Device, call: &mut Call) -> u64 {
    match hook(call.command) {
        Some(hook) => hook(device, call),
        None => call.forward(),
    }
}

/// The structure that an argument points to.
unsafe fn at<'a, T>(argument: u64) -> &'a T {
    &*(argument as *const T)
}

/// The array that an argument points to.
unsafe fn list<'a, T>(argument: u64, count: u64) -> &'a [T] {
    trace_format::native::slice(argument as *const T, count as u32)
}

/// Updates the state, and then makes the call.
fn before(device: &Device, call: &mut Call, update: impl FnOnce(&mut State, &mut Call)) -> u64 {
    device.with(|state| update(state, call));
    call.forward()
}

/// Makes the call, and updates the state if it returned nothing or `VK_SUCCESS`.
fn after(device: &Device, call: &mut Call, update: impl FnOnce(&mut State, &mut Call)) -> u64 {
    let result = call.forward();
    if result == 0 {
        device.with(|state| update(state, call));
    }
    result
}

/// Makes a call of the form `(device, info, allocator, out)`, and hands over its info and the new handle.
unsafe fn created<T>(device: &Device, call: &mut Call, update: impl FnOnce(&mut State, &T, u64)) -> u64 {
    after(device, call, |state, call| update(state, at(call.args[1]), *at(call.args[3])))
}

/// Hands over the handle of a call of the form `(device, handle, allocator)`, and makes it.
fn destroyed<R>(device: &Device, call: &mut Call, update: impl FnOnce(&mut State, u64) -> R) -> u64 {
    before(device, call, |state, call| drop(update(state, call.args[1])))
}

/// Lists hooks as `Command | Command => |device, call| body`.
macro_rules! hooks {
    ($($($name:ident)|+ => |$device:ident, $call:ident| $body:expr,)*) => {
        #[allow(unused_unsafe)]
        pub(super) const HOOKS: &[(u16, super::Hook)] = &[$($(
            // SAFETY: see the module.
            (trace_format::api::cmd::$name, |$device, $call| unsafe { $body }),
        )+)*];
    };
}
use hooks;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hooks_are_listed_under_canonical_ids() {
        for (id, _) in HOOKS.iter().enumerate().filter(|(_, hook)| hook.is_some()) {
            let command = Command::of(id as u16);
            assert_eq!(command.id, command.canonical(), "{}", command.name);
        }
    }
}
