//! All that the replayer needs of Linux.

use std::ffi::CStr;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, FromRawFd};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, ExitStatus};

/// A file that lives in memory.
pub fn anonymous_file() -> io::Result<File> {
    // SAFETY: the name is terminated, and what the call returns is a new descriptor.
    unsafe {
        match libc::memfd_create(c"vkqtrace-replay".as_ptr(), libc::MFD_CLOEXEC) {
            -1 => Err(io::Error::last_os_error()),
            descriptor => Ok(File::from_raw_fd(descriptor)),
        }
    }
}

/// Lets a pipe hold `bytes`, and returns whether it does.
pub fn widen(pipe: &impl AsFd, bytes: usize) -> bool {
    // SAFETY: the descriptor is open, and the request takes a number.
    unsafe { libc::fcntl(pipe.as_fd().as_raw_fd(), libc::F_SETPIPE_SZ, bytes as libc::c_int) >= 0 }
}

/// Gives the process a group of its own, and has it die with the thread that starts it.
pub fn tether(command: &mut Command) {
    command.process_group(0);
    // SAFETY: `prctl` is safe between fork and exec.
    unsafe {
        command.pre_exec(|| {
            libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
            Ok(())
        })
    };
}

/// Ends a tethered process and all that it started, and returns how it ended.
pub fn end(child: &mut Child) -> io::Result<ExitStatus> {
    // SAFETY: the child has not been waited for, so its id still names its own group.
    unsafe { libc::kill(-(child.id() as i32), libc::SIGKILL) };
    child.wait()
}

/// Whether the process has ended. It is left to be waited for.
pub fn has_ended(child: &Child) -> bool {
    // SAFETY: `info` is a valid place for the answer, and stays zero while the process runs.
    unsafe {
        let mut info: libc::siginfo_t = std::mem::zeroed();
        libc::waitid(libc::P_PID, child.id(), &mut info, libc::WEXITED | libc::WNOHANG | libc::WNOWAIT) != 0
            || info.si_pid() != 0
    }
}

/// How a process ended, in words.
pub fn describe(status: ExitStatus) -> String {
    let Some(signal) = status.signal() else { return format!("it exited with status {}", status.code().unwrap_or(0)) };
    // SAFETY: `strsignal` returns a terminated string for any number.
    let name = unsafe { CStr::from_ptr(libc::strsignal(signal)) };
    format!("signal {signal}, {}", name.to_string_lossy())
}

/// Takes standard input and output for the worker's own use. What a driver prints goes to standard error.
pub fn take_streams() -> io::Result<(File, File)> {
    let (input, output) = (io::stdin().as_fd().try_clone_to_owned()?, io::stdout().as_fd().try_clone_to_owned()?);
    // SAFETY: both descriptors are open.
    unsafe { libc::dup2(libc::STDERR_FILENO, libc::STDOUT_FILENO) };
    Ok((input.into(), output.into()))
}

/// The parts of ordinary memory that may hold anything but zeros. None if the kernel cannot tell.
pub fn used_pages(bytes: &[u8]) -> Option<Vec<std::ops::Range<usize>>> {
    // SAFETY: `info` is a valid place for the answer, and the other call takes only a constant.
    let (page, has_swapped) = unsafe {
        let mut info: libc::sysinfo = std::mem::zeroed();
        (libc::sysconf(libc::_SC_PAGESIZE) as usize, libc::sysinfo(&mut info) != 0 || info.freeswap != info.totalswap)
    };
    let lead = bytes.as_ptr().addr() % page;
    let mut present = vec![0u8; (lead + bytes.len()).div_ceil(page)];
    // SAFETY: the pages are mapped, and `present` has a byte for each.
    let failed =
        unsafe { libc::mincore(bytes.as_ptr().wrapping_sub(lead) as _, lead + bytes.len(), present.as_mut_ptr()) } != 0;
    // A page that is absent may also be in swap.
    if failed || has_swapped {
        return None;
    }
    let range = |index: usize| (index * page).saturating_sub(lead)..((index + 1) * page - lead).min(bytes.len());
    Some((0..present.len()).filter(|index| present[*index] & 1 == 1).map(range).collect())
}

/// Exits without running a driver's exit handlers, which may crash or hang.
pub fn exit_now() -> ! {
    // SAFETY: both are sound at any time. What a layer printed would be lost without the first.
    unsafe {
        libc::fflush(std::ptr::null_mut());
        libc::_exit(0)
    }
}
