//! Replays runs of the commands that a frame is made of, by code that is compiled for each of them.

use driver_calls::{for_each_command, invoke_known};
use trace_format::api::{COMMANDS, cmd};
use trace_format::call::flat::{self, Arguments};

use super::{Action, Actions, Device};

/// Makes one call, or returns false for the general path to take it.
type Direct = unsafe fn(&Device, &[u8], &mut Arguments) -> bool;

unsafe fn direct<const ID: u16>(device: &Device, body: &[u8], args: &mut Arguments) -> bool {
    let function = device.table.get(ID);
    let is_ready =
        !function.is_null() && flat::decode::<ID>(body, &device.handles, args).is_some() && args.words[0] != 0;
    if is_ready {
        invoke_known::<ID>(function, &args.words);
    }
    is_ready
}

struct Compiled<const ID: u16>;

impl<const ID: u16> Compiled<ID> {
    const DIRECT: Option<Direct> = if flat::is_flat(ID) { Some(direct::<ID>) } else { None };
}

macro_rules! by_command {
    ($($name:ident $signature:literal $params:tt -> $result:ty;)*) => {
        static ALL: &[Option<Direct>] = &[$(Compiled::<{ cmd::$name }>::DIRECT),*];
    };
}
for_each_command!(by_command);

/// The commands that may go this way in one replay.
pub struct Shortcuts {
    /// By id, for a device whose addresses do or do not need translation, and whose queries do or do not need edits.
    tables: [[Vec<Option<Direct>>; 2]; 2],
    args: Box<Arguments>,
}

impl Shortcuts {
    /// `is_plain` says which commands, by id, need no edits.
    pub fn new(actions: &Actions, is_plain: impl Fn(u16) -> bool) -> Shortcuts {
        let table = |translates: bool, edits_queries: bool| {
            let allowed = COMMANDS.iter().map(|command| match (actions.of(command), command.canonical()) {
                (Some(Action::Pass), _) => true,
                (Some(Action::Hook(_)), cmd::CmdPushConstants) => !translates,
                (Some(Action::Hook(_)), cmd::CmdBeginQuery | cmd::CmdWriteTimestamp | cmd::CmdWriteTimestamp2) => {
                    !edits_queries
                }
                _ => false,
            });
            (0..)
                .zip(ALL)
                .zip(allowed)
                .map(|((id, direct), allowed)| direct.filter(|_| allowed && is_plain(id)))
                .collect()
        };
        let tables = [false, true].map(|translates| [false, true].map(|edits| table(translates, edits)));
        Shortcuts { tables, args: Box::default() }
    }

    /// Something that makes a call on `device` from its command's id and its bytes, or says that it cannot.
    #[inline(always)]
    pub fn on<'a>(&'a mut self, device: &'a Device) -> impl FnMut(u16, &[u8]) -> bool + 'a {
        let tables = &self.tables[usize::from(!device.addresses.is_empty())];
        let (table, args) = (&tables[usize::from(device.queries.needs_edits())], &mut *self.args);
        move |id, body| {
            let Some(Some(direct)) = table.get(usize::from(id)) else { return false };
            // SAFETY: the function is this command's, and a call on another device's objects finds no handles.
            unsafe { direct(device, body, args) }
        }
    }
}
