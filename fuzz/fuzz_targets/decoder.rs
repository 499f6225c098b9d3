//! Decodes one call, reads every value, links it, and follows every pointer as a driver would.
//!
//! The input is a command's id in two bytes, a byte that says whether there are outputs, and the call's bytes.

#![no_main]

use trace_format::api::{COMMANDS, Command, cmd};
use trace_format::call::flat::{self, Arguments, HandleMap};
use trace_format::call::{Encoder, Kind, NoContext};
use trace_format::objects::Objects;
use trace_format::{Decoded, View};

fn walk(view: View) -> u64 {
    match view.kind() {
        Kind::Null | Kind::Scalar(_) => view.u64(),
        Kind::Text => view.text().len() as u64,
        Kind::List(_) => view.items().fold(view.bytes().len() as u64, |sum, item| sum ^ walk(item)),
        _ => view.chain().chain([view]).flat_map(View::fields).fold(0, |sum, (_, value)| sum ^ walk(value)),
    }
}

struct Same;

impl HandleMap for Same {
    fn map(&self, _: u8, raw: u64) -> Option<u64> {
        Some(raw)
    }
}

/// What a command's compiled decoder accepts, the general one reads the same.
fn compare<const ID: u16>(body: &[u8]) {
    let (command, mut args, mut decoded) = (Command::of(ID), Arguments::default(), Decoded::default());
    if flat::decode::<ID>(body, &Same, &mut args).is_none() {
        return;
    }
    decoded.read(command, body, false).unwrap();
    decoded.link(|handle| Some(handle.raw)).unwrap();
    let [compiled, general] = [&args.words[..command.params.len()], decoded.words()].map(|words| {
        let mut bytes = Vec::new();
        // SAFETY: as below.
        unsafe { Encoder::new(&mut bytes, &NoContext).inputs(command, words) };
        bytes
    });
    assert_eq!(compiled, general);
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(([low, high, mode], body)) = input.split_first_chunk() else { return };
    let Some(command) = COMMANDS.get(usize::from(u16::from_le_bytes([*low, *high]))) else { return };
    // One command for each kind of array.
    match command.id {
        cmd::CmdBindDescriptorSets => compare::<{ cmd::CmdBindDescriptorSets }>(body),
        cmd::CmdBindVertexBuffers => compare::<{ cmd::CmdBindVertexBuffers }>(body),
        cmd::CmdPushConstants => compare::<{ cmd::CmdPushConstants }>(body),
        cmd::CmdSetScissor => compare::<{ cmd::CmdSetScissor }>(body),
        cmd::CmdSetViewport => compare::<{ cmd::CmdSetViewport }>(body),
        _ => {}
    }
    let (has_outputs, mut decoded) = (mode & 1 != 0, Decoded::default());
    if mode & 2 != 0 {
        decoded.drop_from_chains(|entry| entry.size % 16 == 0);
    }
    let Some(view) = decoded.read(command, body, has_outputs) else { return };
    walk(view);
    Objects::default().observe(command, &decoded);
    decoded.map_addresses(|address| address);
    decoded.link(|handle| Some(handle.raw)).unwrap();
    walk(decoded.args());

    let mut again = Vec::new();
    let mut encoder = Encoder::new(&mut again, &NoContext);
    // SAFETY: that linked arguments are safe to follow is the claim under test.
    unsafe {
        encoder.inputs(command, decoded.words());
        if has_outputs {
            encoder.outputs(command, decoded.words());
        }
    }
    assert!(Decoded::default().read(command, &again, has_outputs).is_some());
});
