//! What writing a trace needs of Linux.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt};

/// Appends to a file without ever raising a signal in the program that it lives in.
pub struct Appender {
    pub file: File,
    pub end: u64,
    identity: (u64, u64),
}

/// Writing past the limit would raise `SIGXFSZ`.
pub fn check_size_limit(size: u64) -> io::Result<()> {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: 0 };
    // SAFETY: `limit` is a valid place for the answer.
    unsafe { libc::getrlimit(libc::RLIMIT_FSIZE, &mut limit) };
    if size > limit.rlim_cur { Err(io::Error::from_raw_os_error(libc::EFBIG)) } else { Ok(()) }
}

fn identity(file: &File) -> io::Result<(u64, u64)> {
    file.metadata().map(|data| (data.dev(), data.ino()))
}

impl Appender {
    pub fn new(file: File, end: u64) -> io::Result<Self> {
        Ok(Appender { identity: identity(&file)?, file, end })
    }

    /// A program that closes every descriptor may have opened a file of its own under this number since.
    pub fn check_identity(&self) -> io::Result<()> {
        match identity(&self.file) {
            Ok(found) if found == self.identity => Ok(()),
            _ => Err(io::Error::other("the program closed the trace's file descriptor")),
        }
    }

    /// Appends zeros that have their room on the disk, so that writing them through a mapping cannot fault.
    pub fn reserve(&mut self, len: u64) -> io::Result<()> {
        check_size_limit(self.end + len)?;
        // SAFETY: the descriptor is open.
        match unsafe { libc::posix_fallocate(self.file.as_raw_fd(), self.end as i64, len as i64) } {
            0 => self.end += len,
            error => return Err(io::Error::from_raw_os_error(error)),
        }
        Ok(())
    }
}

impl Write for Appender {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        check_size_limit(self.end + bytes.len() as u64)?;
        let written = self.file.write_at(bytes, self.end)?;
        self.end += written as u64;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Has this thread give way to the program's: it never preempts one, and from Linux 6.12 they preempt it.
/// It keeps its share of the processor, since the program may have to wait for it.
pub fn give_way() {
    // SAFETY: zeros are valid in the attributes, which outlive the call. A refusal leaves the thread as it was.
    unsafe {
        let attributes = libc::sched_attr {
            size: size_of::<libc::sched_attr>() as u32,
            sched_policy: libc::SCHED_BATCH as u32,
            sched_nice: libc::getpriority(libc::PRIO_PROCESS, 0),
            sched_runtime: 100_000_000,
            ..std::mem::zeroed()
        };
        libc::syscall(libc::SYS_sched_setattr, 0, &attributes, 0);
    }
}

/// Runs `spawn`, whose threads then take none of the program's signals.
pub fn with_signals_blocked<T>(spawn: impl FnOnce() -> T) -> T {
    // SAFETY: both sets are valid, and the calling thread gets its own mask back.
    unsafe {
        let (mut all, mut old) = (std::mem::zeroed(), std::mem::zeroed());
        libc::sigfillset(&mut all);
        libc::pthread_sigmask(libc::SIG_SETMASK, &all, &mut old);
        let spawned = spawn();
        libc::pthread_sigmask(libc::SIG_SETMASK, &old, std::ptr::null_mut());
        spawned
    }
}
