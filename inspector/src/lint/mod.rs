//! Checks how a program uses queries, with no device.
//!
//! One pass feeds two things. The checks here look at a call's arguments and at its command buffer as it is recorded.
//! The query [model](crate::model) finds what only the order of execution shows. [`Rule`] lists what both can report.

mod accesses;
mod calls;
mod device;
mod findings;
mod instant;
mod objects;
mod performance;
mod pools;
mod print;
mod reads;
mod recording;
mod reference;
mod rule;
mod scoped;
mod secondary;
mod table;
mod vuids;

use trace_format::api::{COMMANDS, Command, cmd};
use trace_format::{Call, Decoded, Event, Trace};

use crate::model::{Calls, Fault, Misuse, ModelError};
use accesses::Accesses;
use findings::Sink;
pub use findings::{Finding, KEPT_FOR_A_RULE, Report};
pub use reference::reference;
pub use rule::Severity;
pub use table::Rule;

#[derive(Default)]
struct Linter {
    model: Calls,
    objects: objects::Objects,
    accesses: Accesses,
    sink: Sink,
    /// How many of the model's faults are reported.
    faults: usize,
    /// Whether a performance query must be the first and last in its command buffer, so that every command matters.
    watches_all: bool,
    last_submission: u64,
    /// Whether the program waits in a way that the model does not follow, as by polling an event.
    waits_unseen: bool,
    /// Whether a get has succeeded on the pool in hand since the last submission.
    pool_answered: bool,
}

/// Checks a whole trace. `progress` is told call numbers.
pub fn lint(trace: &Trace, mut progress: impl FnMut(u64)) -> Result<Report, ModelError> {
    let mut linter = Linter { model: Calls::streaming(), accesses: Accesses::of(trace)?, ..Linter::default() };
    let routes: Vec<_> = COMMANDS.iter().map(|it| (calls::handler(it), linter.accesses.wants(it))).collect();
    let (mut reader, mut decoded) = (trace.reader(), Decoded::default());
    while let Some(event) = reader.next()? {
        let Event::Call(call) = event else {
            if let Event::Device(device) = &event {
                linter.objects.describe_device(device);
            }
            linter.model.stream(event, &mut decoded)?;
            continue;
        };
        if call.number % 1024 == 0 {
            progress(call.number);
        }
        linter.model.stream(event, &mut decoded)?;
        let (handler, accesses) = routes[usize::from(call.command.id)];
        if handler.is_some() || accesses || linter.watches_all {
            linter.check(&call, handler, accesses, &mut decoded)?;
        }
        // After the checks, which say more about a mistake that both see.
        while let Some(&fault) = linter.model.builder.model().faults.get(linter.faults) {
            linter.faults += 1;
            linter.report(fault, call.number);
        }
    }
    let mut report = linter.sink.report;
    report.findings.sort_by_key(|finding| finding.call);
    report.pools = linter.model.builder.finish().pools.into_iter().map(|pool| (pool.name, pool.debug_name)).collect();
    Ok(report)
}

impl Linter {
    fn check(
        &mut self,
        call: &Call,
        handler: Option<calls::Handler>,
        accesses: bool,
        decoded: &mut Decoded,
    ) -> Result<(), ModelError> {
        let args = call.decode(decoded)?;
        (self.sink.call, self.sink.command, self.sink.pool) = (call.number, call.command, None);
        handler.inspect(|handler| handler(self, call, args));
        let command_buffer = args.field("commandBuffer").u64();
        if accesses {
            let mut transfers = Vec::new();
            self.accesses.observe(call.command, args, &mut |transfer| transfers.push(transfer));
            transfers.into_iter().for_each(|transfer| self.record(call, command_buffer, transfer));
        }
        if self.watches_all
            && call.command.name.starts_with("vkCmd")
            && let Some(commands) = self.objects.command_buffers.get_mut(&command_buffer)
        {
            commands.contents.profiling.note_command(&mut self.sink);
        }
        Ok(())
    }

    /// Reports what the model found when call `now` let it execute commands.
    fn report(&mut self, Fault { misuse, call, command, pool, query }: Fault, now: u64) {
        let Some(command) = Command::named(command) else { return };
        let rule = match misuse {
            Misuse::PendingHostReset | Misuse::PendingDestroy if self.waits_unseen || self.pool_answered => {
                Rule::Unproven
            }
            _ => Rule::of(misuse),
        };
        // The model takes an end with no begin for both, and the slot's state is not that call's fault.
        let is_end = matches!(command.canonical(), cmd::CmdEndQuery | cmd::CmdEndQueryIndexedEXT);
        if self.sink.has(call, rule) || (is_end && misuse != Misuse::NotBegun) {
            return;
        }
        let when = if now == call { String::new() } else { format!(", as run by call {now}") };
        (self.sink.call, self.sink.command, self.sink.pool) = (call, command, Some(pool));
        let detail = format!("the program {} (query {query}{when})", misuse.describe());
        match misuse {
            // Which of the rule's VUIDs applies is for the checks to say.
            Misuse::WrongType | Misuse::Range | Misuse::Stride | Misuse::Alignment | Misuse::Room | Misuse::Flags => {
                self.sink.flag_as(rule, "", detail);
            }
            _ => self.sink.flag(rule, detail),
        }
    }
}
