//! The commands that reset, begin, end or stamp one pool's slots. A trace may hold millions, so they are read by
//! position, and mostly without the general decoder.

use ash::vk::{PipelineStageFlags2 as Stage, QueryControlFlags};
use trace_format::api::{self, cmd};
use trace_format::call::flat::{self, Arguments, HandleMap};
use trace_format::{Call, View};

use super::Calls;
use crate::model::{Command, ModelError, Op};

/// Leaves handles as they were captured.
struct Captured;

impl HandleMap for Captured {
    fn map(&self, _: u8, raw: u64) -> Option<u64> {
        Some(raw)
    }
}

type Decoder = fn(&[u8], &Captured, &mut Arguments) -> Option<()>;

/// The compiled decoder of the command with this canonical id, if it is one of these.
#[inline(always)]
pub(super) fn decoder(command: u16) -> Option<impl Fn(&[u8], &mut Arguments) -> Option<()>> {
    let decode: Decoder = match command {
        cmd::CmdResetQueryPool => flat::decode::<{ cmd::CmdResetQueryPool }>,
        cmd::CmdBeginQuery => flat::decode::<{ cmd::CmdBeginQuery }>,
        cmd::CmdBeginQueryIndexedEXT => flat::decode::<{ cmd::CmdBeginQueryIndexedEXT }>,
        cmd::CmdEndQuery => flat::decode::<{ cmd::CmdEndQuery }>,
        cmd::CmdEndQueryIndexedEXT => flat::decode::<{ cmd::CmdEndQueryIndexedEXT }>,
        cmd::CmdWriteTimestamp => flat::decode::<{ cmd::CmdWriteTimestamp }>,
        cmd::CmdWriteTimestamp2 => flat::decode::<{ cmd::CmdWriteTimestamp2 }>,
        _ => return None,
    };
    Some(move |body: &[u8], to: &mut Arguments| decode(body, &Captured, to))
}

impl Calls {
    /// Takes a call that the general decoder has read.
    pub(super) fn slots(&mut self, call: &Call, args: View) -> Result<(), ModelError> {
        let words: Vec<u64> = args.fields().map(|(_, value)| value.u64()).collect();
        self.slots_by_words(call.number, call.command, &words);
        Ok(())
    }

    /// `words` starts with the call's arguments.
    #[inline(always)]
    pub(super) fn slots_by_words(&mut self, call: u64, command: &'static api::Command, words: &[u64]) {
        let (id, number) = (command.canonical(), |index: usize| words[index] as u32);
        let is_timestamp = matches!(id, cmd::CmdWriteTimestamp | cmd::CmdWriteTimestamp2);
        let Some(&pool) = self.pools.get(&words[if is_timestamp { 2 } else { 1 }]) else { return };
        let op = match id {
            _ if is_timestamp => Op::Timestamp { pool, query: number(3), stage: Stage::from_raw(words[1]) },
            cmd::CmdResetQueryPool => Op::Reset { pool, first: number(2), count: number(3) },
            cmd::CmdEndQuery | cmd::CmdEndQueryIndexedEXT => Op::End { pool, query: number(2) },
            _ => Op::Begin {
                pool,
                query: number(2),
                precise: QueryControlFlags::from_raw(number(3)).contains(QueryControlFlags::PRECISE),
                stream: if id == cmd::CmdBeginQueryIndexedEXT { number(4) } else { 0 },
            },
        };
        self.builder.record(words[0], Command { call, name: command.name, op });
    }
}
