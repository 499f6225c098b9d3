//! What a probing replay must know of a trace ahead of time.

use ash::vk;
use rustc_hash::FxHashMap;
use trace_format::api::cmd;
use trace_format::records::Snapshot;
use trace_format::{Decoded, Event, Trace};

use crate::device::Actions;
use crate::stop::Result;

/// A secondary that one primary runs more often than this is not probed.
const MAX_RUNS: u32 = 4096;

pub struct Survey {
    /// What a plain replay does with each command.
    pub(super) actions: Actions,
    /// By the number of a secondary's `vkBeginCommandBuffer`, where it is not 1: see [`Self::runs_of`].
    runs: FxHashMap<u64, u32>,
    /// By submission and ordinal, what a copy wrote at capture, from its first slot on.
    copies: FxHashMap<(u64, u32), Vec<u8>>,
}

/// One recording of a command buffer.
#[derive(Default)]
struct Begun {
    call: u64,
    is_simultaneous: bool,
    /// How often it executes each secondary, by the call that began that.
    executes: FxHashMap<u64, u32>,
    /// Those of them that may run several times at once.
    repeatable: Vec<u64>,
}

impl Survey {
    pub fn of(trace: &Trace) -> Result<Survey> {
        let mut survey = Survey { actions: Actions::new(), runs: FxHashMap::default(), copies: FxHashMap::default() };
        let (mut reader, mut decoded, mut latest_get) = (trace.reader(), Decoded::default(), None);
        let mut buffers = FxHashMap::<u64, Begun>::default();
        while let Some(event) = reader.next()? {
            match event {
                Event::Call(call) => match call.command.canonical() {
                    cmd::GetQueryPoolResults => latest_get = Some(call.number),
                    cmd::BeginCommandBuffer => {
                        let args = call.decode(&mut decoded)?;
                        let flags = args.field("pBeginInfo").field("flags").u32();
                        let is_simultaneous = flags & vk::CommandBufferUsageFlags::SIMULTANEOUS_USE.as_raw() != 0;
                        let begun = Begun { call: call.number, is_simultaneous, ..Begun::default() };
                        buffers.insert(args.field("commandBuffer").u64(), begun);
                    }
                    cmd::CmdExecuteCommands => {
                        let args = call.decode(&mut decoded)?;
                        for secondary in args.field("pCommandBuffers").items() {
                            survey.executed(&mut buffers, args.field("commandBuffer").u64(), secondary.u64());
                        }
                    }
                    _ => {}
                },
                Event::Readback(readback) if Some(readback.call) != latest_get => {
                    if let Snapshot::Taken { first, bytes, .. } = readback.snapshot {
                        let slots = bytes.get(first as usize..).unwrap_or_default();
                        survey.copies.insert((readback.call, readback.ordinal), slots.to_vec());
                    }
                }
                _ => {}
            }
        }
        Ok(survey)
    }

    fn executed(&mut self, buffers: &mut FxHashMap<u64, Begun>, parent: u64, secondary: u64) {
        let Some(Begun { call, is_simultaneous, repeatable, .. }) = buffers.get_mut(&secondary) else { return };
        // Twins are shared out by the one parent, which does not know what else the primary runs.
        self.runs.extend(repeatable.drain(..).map(|nested| (nested, 0)));
        let (call, true) = (*call, *is_simultaneous) else { return };
        let Some(parent) = buffers.get_mut(&parent) else { return };
        let count = parent.executes.entry(call).or_default();
        *count = count.saturating_add(1);
        if *count == 1 {
            parent.repeatable.push(call);
        } else if let runs @ 1.. = self.runs.entry(call).or_insert(1) {
            *runs = if *count > MAX_RUNS { 0 } else { *count.max(runs) };
        }
    }

    /// The most times that one primary runs the command buffer which this call begins. 0 if it cannot be probed.
    pub(super) fn runs_of(&self, begin: u64) -> u32 {
        self.runs.get(&begin).copied().unwrap_or(1)
    }

    /// What one copy of a submission wrote at capture. Empty if the trace does not say.
    pub(super) fn copied(&self, submission: u64, ordinal: u32) -> &[u8] {
        self.copies.get(&(submission, ordinal)).map_or(&[], Vec::as_slice)
    }
}
