//! Asks the kernel which pages were written: asynchronous write-protection and `PAGEMAP_SCAN`, from Linux 6.7.
//!
//! The kernel lifts the protection by itself, so the program sees no signal, and system calls into the pages work.

use std::fs::File;
use std::ops::Range;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

use linux_raw_sys::general::{self as abi, page_region, pm_scan_arg, uffdio_range};
use linux_raw_sys::ioctl::{UFFDIO_API, UFFDIO_REGISTER, UFFDIO_UNREGISTER};

const PAGEMAP_SCAN: u32 = libc::_IOWR::<pm_scan_arg>(b'f' as u32, 16) as u32;
const UFFDIO_WRITEPROTECT: u32 = libc::_IOWR::<abi::uffdio_writeprotect>(0xaa, 6) as u32;
const REGISTER_MODE_WP: u64 = 2;
const WRITEPROTECT_MODE_WP: u64 = 1;
/// A scan of this many bytes takes longer than starting a thread.
const SHARED_FROM: usize = 384 << 20;

/// The process's means of watching pages.
pub struct Watcher {
    faults: OwnedFd,
    pagemap: File,
    page: usize,
}

fn ioctl<T>(file: &impl AsRawFd, request: u32, argument: &mut T) -> Option<usize> {
    // SAFETY: each request is paired with its own structure, and a scan's vector outlives the call.
    usize::try_from(unsafe { libc::ioctl(file.as_raw_fd(), request as _, argument as *mut T) }).ok()
}

fn span(pages: &Range<usize>) -> uffdio_range {
    uffdio_range { start: pages.start as u64, len: pages.len() as u64 }
}

impl Watcher {
    /// None where the kernel is too old, or forbids it.
    pub fn new() -> Option<Watcher> {
        // SAFETY: the system call takes only flags, and what it returns is a new descriptor.
        let (faults, page) = unsafe {
            let raw = libc::syscall(libc::SYS_userfaultfd, libc::O_CLOEXEC | abi::UFFD_USER_MODE_ONLY as i32);
            ((raw >= 0).then(|| OwnedFd::from_raw_fd(raw as i32))?, libc::sysconf(libc::_SC_PAGESIZE) as usize)
        };
        let features = (abi::UFFD_FEATURE_WP_ASYNC | abi::UFFD_FEATURE_WP_UNPOPULATED).into();
        ioctl(&faults, UFFDIO_API, &mut abi::uffdio_api { api: 0xaa, features, ioctls: 0 })?;
        Some(Watcher { faults, pagemap: File::open("/proc/self/pagemap").ok()?, page })
    }

    /// Starts watching the whole pages within `addresses`, and returns them. None if the mapping does not allow it.
    ///
    /// A page that is only partly inside may be another mapping's too, whose scans would take its news.
    pub fn watch(&self, addresses: Range<usize>) -> Option<Range<usize>> {
        let pages = addresses.start.next_multiple_of(self.page)..addresses.end / self.page * self.page;
        ioctl(
            &self.faults,
            UFFDIO_REGISTER,
            &mut abi::uffdio_register { range: span(&pages), mode: REGISTER_MODE_WP, ioctls: 0 },
        )?;
        let mut protect = abi::uffdio_writeprotect { range: span(&pages), mode: WRITEPROTECT_MODE_WP };
        // A card's memory can be registered, but a scan passes over it in silence. Before the pages are protected
        // they all count as written, so a scan that sees them finds something.
        let works = self.scan_here(pages.start..pages.start + self.page, false).is_some_and(|seen| !seen.is_empty());
        if !works || ioctl(&self.faults, UFFDIO_WRITEPROTECT, &mut protect).is_none() {
            self.unwatch(&pages);
            return None;
        }
        Some(pages)
    }

    pub fn unwatch(&self, pages: &Range<usize>) {
        ioctl(&self.faults, UFFDIO_UNREGISTER, &mut span(pages));
    }

    /// The pages of `addresses` that were written since they were last protected, in order. With `protect` they are
    /// protected again. None if the kernel refuses.
    pub fn scan(&self, addresses: Range<usize>, protect: bool) -> Option<Vec<Range<usize>>> {
        let pages = addresses.start / self.page * self.page..addresses.end.next_multiple_of(self.page);
        if pages.len() < SHARED_FROM {
            return self.scan_here(pages, protect);
        }
        let slices = super::in_parallel(pages, |slice| self.scan_here(slice, protect));
        Some(slices.into_iter().collect::<Option<Vec<_>>>()?.concat())
    }

    fn scan_here(&self, pages: Range<usize>, protect: bool) -> Option<Vec<Range<usize>>> {
        let (mut regions, mut written) = ([page_region { start: 0, end: 0, categories: 0 }; 128], Vec::new());
        let mut start = pages.start as u64;
        while start < pages.end as u64 {
            let mut request = pm_scan_arg {
                size: size_of::<pm_scan_arg>() as u64,
                flags: (abi::PM_SCAN_CHECK_WPASYNC | if protect { abi::PM_SCAN_WP_MATCHING } else { 0 }).into(),
                start,
                end: pages.end as u64,
                walk_end: 0,
                vec: regions.as_mut_ptr() as u64,
                vec_len: regions.len() as u64,
                max_pages: 0,
                category_inverted: 0,
                category_mask: abi::PAGE_IS_WRITTEN.into(),
                category_anyof_mask: 0,
                return_mask: abi::PAGE_IS_WRITTEN.into(),
            };
            let found = ioctl(&self.pagemap, PAGEMAP_SCAN, &mut request)?;
            written.extend(regions.get(..found)?.iter().map(|region| region.start as usize..region.end as usize));
            start = Some(request.walk_end).filter(|end| *end > start)?;
        }
        Some(written)
    }
}
