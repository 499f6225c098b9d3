//! A bisection as the terminal shows it.

use std::io::{self, Write};
use std::path::Path;

use super::{Bisection, First, Tally};
use crate::judge::Policy;
use crate::text::{counted, printable, quoted, shell_path};

fn write_first(out: &mut dyn Write, first: &First, trace: &Path) -> io::Result<()> {
    let (place, call) = (&first.place, first.call);
    let named = |name: &Option<String>| name.as_deref().map_or(String::new(), |name| format!(" {}", quoted(name)));
    writeln!(out, "\nFIRST  call {call}, {}", place.command)?;
    for count in &first.differences {
        let [a, b] = count.values;
        writeln!(
            out,
            "       {} {a} on the first driver, {b} on the second; allowed {}",
            count.counter, count.allowed
        )?;
    }
    if let Some(pipeline) = &place.pipeline {
        writeln!(out, "       pipeline {pipeline}{}", named(&place.pipeline_name))?;
    }
    if let Some((pass, begun)) = place.pass.as_ref().zip(place.pass_call) {
        let subpass = place.subpass.map_or(String::new(), |subpass| format!(", subpass {subpass}"));
        writeln!(out, "       pass {pass}{}{subpass}, begun by call {begun}", named(&place.pass_name))?;
    }
    if place.label.is_some() {
        writeln!(out, "       label{}", named(&place.label))?;
    }
    let through = first.through.map_or(String::new(), |call| format!("executed by call {call}, "));
    writeln!(out, "       {through}submitted by call {} in frame {}", first.submission, place.frame)?;
    writeln!(out, "       next: vkqtrace dump {} --calls {}..{call}", shell_path(trace), call.saturating_sub(10))
}

impl Bisection {
    /// Writes it for a person. `trace` is for the command that it suggests.
    pub fn write_text(&self, out: &mut dyn Write, trace: &Path) -> io::Result<()> {
        for (which, driver) in ["first ", "second"].iter().zip(&self.drivers).filter(|(_, it)| !it.name.is_empty()) {
            writeln!(out, "{which} driver  {} ({})", printable(&driver.name), printable(&driver.driver))?;
        }
        self.first.iter().try_for_each(|first| write_first(out, first, trace))?;
        writeln!(out)?;
        for (which, error) in ["first", "second"].iter().zip(&self.errors) {
            let Some(error) = error else { continue };
            let at = error.call.zip(error.command.as_deref());
            let at = at.map_or(String::new(), |(call, command)| format!(" at call {call}, {}", printable(command)));
            writeln!(out, "ERROR  the {which} driver stopped{at}")?;
            error.message.lines().try_for_each(|line| writeln!(out, "       {}", printable(line)))?;
        }
        self.notes.iter().try_for_each(|note| writeln!(out, "note: {}", printable(note)))?;

        let Tally { matched, tolerated, mismatch, skipped } = self.counts;
        let conclusion = match matched + tolerated {
            _ if mismatch > 0 => "the drivers differ",
            0 => "no draw or dispatch was compared",
            _ if self.exit_status() == 0 && tolerated > 0 => "no draw or dispatch differs by more than is allowed",
            _ if self.exit_status() == 0 => "no draw or dispatch differs",
            _ => "nothing that was compared differs",
        };
        let policy = self.policy;
        let all = counted(matched + tolerated + mismatch + skipped, "execution");
        writeln!(
            out,
            "{conclusion}: {all}, {matched} match, {tolerated} tolerated, {mismatch} mismatch, {skipped} skipped ({policy})"
        )?;
        if mismatch == 0 && tolerated > 0 && self.policy == Policy::Portable {
            writeln!(out, "--policy strict names the first of the tolerated differences")?;
        }
        Ok(())
    }
}
