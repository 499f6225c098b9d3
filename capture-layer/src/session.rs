//! The recording of one process, from its first instance to its exit.

use std::io::{self, Write};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64};
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use trace_format::container::{Note, Recorder, seal};
use trace_format::records::Program;

use crate::os::{self, Watcher};
use crate::{output, settings, targets, thread};

/// A process's recording. A forked child starts one of its own.
pub struct Session {
    pub recorder: &'static Recorder,
    /// None where host writes can only be found by comparing.
    pub watcher: Option<Arc<Watcher>>,
    /// The trace's descriptor, which still finds the file after `vkqtrace capture` has renamed it.
    descriptor: i32,
    readback_ids: AtomicU64,
}

/// Replaced rather than reset after a fork, since a thread that no longer exists may have been inside it.
static CURRENT: AtomicPtr<OnceLock<Option<Session>>> = AtomicPtr::new(std::ptr::null_mut());

/// Prints a warning without ever failing, whatever the program did to its standard error.
pub fn warn(message: std::fmt::Arguments) {
    _ = io::stderr().write_all(format!("vkqtrace: {message}\n").as_bytes());
}

impl Session {
    /// This process's recording, if one has begun.
    #[inline(always)]
    pub fn current() -> Option<&'static Session> {
        // SAFETY: the pointer is null or leaked.
        unsafe { CURRENT.load(Acquire).as_ref() }?.get()?.as_ref()
    }

    /// This process's recording, which begins now if it has not. None if its file cannot be made.
    pub fn begin() -> Option<&'static Session> {
        static HOOKED: AtomicBool = AtomicBool::new(false);
        if CURRENT.load(Acquire).is_null() {
            _ = CURRENT.compare_exchange(std::ptr::null_mut(), Box::into_raw(Box::default()), AcqRel, Acquire);
        }
        if !HOOKED.swap(true, Relaxed) {
            os::after_fork_in_child(forked);
        }
        let mut program = None;
        // SAFETY: the pointer was leaked above, or earlier.
        let session = unsafe { &*CURRENT.load(Acquire) }
            .get_or_init(|| Session::start(program.insert(this_program())))
            .as_ref()?;
        if let Some((program, mut thread)) = program.zip(thread::enter(session)) {
            thread.lane.note(&Note::Program(program));
        }
        Some(session)
    }

    fn start(program: &Program) -> Option<Session> {
        let wanted = output::wanted(&program.name);
        let stopped =
            |error: &io::Error| warn(format_args!("the recording has stopped, and the program goes on: {error}"));
        let started = output::create(&wanted).and_then(|(file, own)| {
            let descriptor = os::lock_while_alive(&file);
            let recorder = Recorder::start(file, stopped).inspect_err(|_| _ = std::fs::remove_file(&own))?;
            output::settle(&own, &wanted);
            Ok((recorder, descriptor))
        });
        let (recorder, descriptor) = started
            .inspect_err(|error| {
                warn(format_args!("cannot write {}, so nothing is recorded: {error}", wanted.display()))
            })
            .ok()?;
        let how = crate::settings_file::get(settings::TRACKING).unwrap_or("auto".into());
        let compares = how.eq_ignore_ascii_case("compare");
        if !compares && !how.eq_ignore_ascii_case("auto") {
            warn(format_args!("ignoring the tracking setting {how:?}: expected auto or compare"));
        }
        let watcher = if compares { None } else { Watcher::new().map(Arc::new) };
        Some(Session { recorder, watcher, descriptor, readback_ids: AtomicU64::new(0) })
    }

    /// An id for the readbacks of one call.
    pub fn readback_id(&self) -> u64 {
        self.readback_ids.fetch_add(1, Relaxed)
    }

    /// Called as the last thing before the process exits normally.
    pub fn finish(&'static self) {
        if let Some(mut thread) = thread::enter(self) {
            targets::for_each_device(self, |device| device.collect_if_free(&mut thread.lane));
        }
        self.recorder.mark_exit();
        if std::env::var(settings::PARENT).is_ok_and(|pid| pid == os::parent_id().to_string()) {
            return;
        }
        self.recorder.stop();
        // An unsealed trace is only larger, so a failure here loses nothing.
        if let Some(path) = os::path_of(self.descriptor).filter(|_| self.recorder.owns_its_file()) {
            _ = seal(&path, |_| None);
        }
    }
}

extern "C" fn forked() {
    CURRENT.store(std::ptr::null_mut(), Release);
    thread::forget();
}

fn this_program() -> Program {
    let executable = std::env::current_exe().unwrap_or_default();
    Program {
        name: executable.file_name().map_or("program".into(), |name| name.to_string_lossy().into_owned()),
        pid: std::process::id(),
        started: SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs()),
        tool: env!("CARGO_PKG_VERSION").into(),
    }
}
