//! The process that loads the driver.

use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use capabilities::Checked;
use trace_format::Trace;
use trace_format::records::{ErrorKind, ReplayError};

use crate::channel::{Message, Outlet, Shared};
use crate::device::Survey;
use crate::loader::{Loader, LoaderError};
use crate::player::{Host, Player};
use crate::stop::{Result, Stop, bad_trace, unsupported};
use crate::{Options, os, validation};

/// The whole of a worker process. It returns only if a [`crate::Replay`] did not start the process.
pub fn work() {
    let Ok((input, pipe)) = os::take_streams() else { return };
    let Some((shared, options)) = Shared::open(input) else { return };
    let outlet: &'static Outlet = Box::leak(Box::new(Outlet { shared, pipe: Mutex::new(pipe) }));
    // A fault of ours is no driver's crash.
    std::panic::set_hook(Box::new(move |panic| {
        end(outlet, Some(at_running_call(outlet, bad_trace(format!("vkqtrace itself failed: {panic}")))))
    }));
    end(outlet, run(outlet, options).err())
}

fn end(outlet: &Outlet, error: Option<ReplayError>) -> ! {
    outlet.send(Message::End(error));
    os::exit_now()
}

fn at_running_call(outlet: &Outlet, Stop { kind, message }: Stop) -> ReplayError {
    let running = outlet.shared.running();
    ReplayError { kind, call: running.map(|it| it.0), command: running.map(|it| it.1.name.into()), message }
}

/// Does work that is not the driver's, and that grows with the trace, without the watchdog taking it for a hang.
fn unwatched<T>(outlet: &Outlet, work: impl FnOnce() -> T) -> T {
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let beater = scope.spawn(|| {
            while !done.load(Relaxed) {
                outlet.shared.beat();
                std::thread::park_timeout(std::time::Duration::from_millis(10));
            }
        });
        let result = work();
        done.store(true, Relaxed);
        beater.thread().unpark();
        result
    })
}

fn open_host(outlet: &'static Outlet, options: Options) -> Result<Host> {
    let refuse = |error: LoaderError| {
        if error.is_usage() {
            outlet.send(Message::Usage(error.to_string()));
        }
        unsupported(error.to_string())
    };
    let driver = options.driver.as_ref().map(Path::new);
    let loader =
        if options.validate { validation::open(driver, outlet) } else { Loader::open(driver) }.map_err(refuse)?;
    let physical = loader.choose(options.device.as_deref()).map_err(refuse)?;
    let offer = loader.offer(physical);
    Ok(Host::new(loader, physical, offer, options, outlet))
}

fn run(outlet: &'static Outlet, options: Options) -> std::result::Result<(), ReplayError> {
    let stopped = |stop| at_running_call(outlet, stop);
    let mut host = open_host(outlet, options).map_err(stopped)?;
    let open = if host.options.is_damaged { Trace::open } else { Trace::open_quickly };
    let trace = unwatched(outlet, || open(host.options.trace.clone())).map_err(|error| stopped(error.into()))?;
    host.survey = host.options.probe.then(|| unwatched(outlet, || Survey::of(&trace))).transpose().map_err(stopped)?;
    let here = host.describe_plainly();
    let mut adapter = None;
    // A device can do all that it did at capture, and the check is a whole pass over the trace.
    if !trace.summary().devices.iter().all(|captured| host.is_same(&here, captured))
        || !unwatched(outlet, || capabilities::is_unchanged(&trace, &host.offer))
    {
        let Checked { lacks, adapter: found } =
            unwatched(outlet, || capabilities::check(&trace, &host.offer)).map_err(|error| stopped(error.into()))?;
        adapter = Some(found);
        if let Some(first) = lacks.first() {
            let list: String = lacks.iter().map(|lack| format!("\n  {lack}")).collect();
            let message = format!("{} lacks what the trace uses:{list}", here.name);
            outlet.send(Message::Device(Box::new(here)));
            return Err(ReplayError {
                kind: ErrorKind::Unsupported,
                call: Some(first.call),
                command: Some(first.command.into()),
                message,
            });
        }
    }
    if trace.summary().devices.is_empty() {
        outlet.send(Message::Device(Box::new(here)));
    }
    // The devices are left alive: the trace's last work may wait for something that never came.
    Box::leak(Box::new(Player::new(Box::leak(Box::new(host)), adapter))).play(&trace).map_err(stopped)?;
    // Calls that were left out may have blobs that nothing has read.
    let is_sound = unwatched(outlet, || trace.blobs_are_sound());
    if is_sound { Ok(()) } else { Err(stopped(bad_trace("a chunk is corrupt"))) }
}
