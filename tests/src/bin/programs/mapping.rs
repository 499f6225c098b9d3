//! Mapped memory used as ordinary memory. Each program draws once first, so that a tracker is already watching.

use std::io::{Read, Write};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicUsize, Ordering};

use ash::vk::{self, BufferUsageFlags as Usage, ExternalMemoryHandleTypeFlags as HandleType};
use ash::{ext, khr};
use vkqtrace_tests::gpu::{Buffer, Feature, Gpu, Place, Rect};

use crate::memory::check_vertices;
use crate::occlusion::RECTS;

const PAGE: usize = 4096;

/// Has `write` replace a rectangle that has been drawn, and draws again.
fn replace_vertices(write: impl FnOnce(&Buffer, Rect)) {
    let gpu = Gpu::new(&[]);
    let vertices = gpu.vertices(&RECTS[..1]);
    check_vertices(&gpu, &vertices, &RECTS[..1]);
    write(&vertices, RECTS[1]);
    check_vertices(&gpu, &vertices, &RECTS[1..2]);
}

/// The kernel writes the vertices, in a `read` from a pipe.
pub fn system_call() {
    replace_vertices(|vertices, rect| {
        let (mut reader, mut writer) = std::io::pipe().unwrap();
        rect.vertices().as_flattened().iter().for_each(|n| writer.write_all(&n.to_ne_bytes()).unwrap());
        let length = Rect::BYTES as usize;
        // SAFETY: the device is idle, so nothing else uses these bytes.
        reader.read_exact(unsafe { std::slice::from_raw_parts_mut(vertices.pointer(0, length), length) }).unwrap();
    });
}

/// The program has a fault handler of its own, which must see its one fault and no other.
pub fn fault_handler() {
    static GUARDED: AtomicUsize = AtomicUsize::new(0);
    static FAULTS: AtomicUsize = AtomicUsize::new(0);
    extern "C" fn on_fault(_: i32) {
        // SAFETY: both calls may be made in a signal handler.
        unsafe {
            if FAULTS.fetch_add(1, Ordering::SeqCst) > 0 {
                libc::abort();
            }
            libc::mprotect(GUARDED.load(Ordering::SeqCst) as _, PAGE, libc::PROT_READ | libc::PROT_WRITE);
        }
    }
    // SAFETY: the handler makes the page writable, and the write is then repeated.
    replace_vertices(|vertices, rect| unsafe {
        let page = libc::mmap(null_mut(), PAGE, libc::PROT_NONE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS, -1, 0);
        GUARDED.store(page as usize, Ordering::SeqCst);
        libc::signal(libc::SIGSEGV, on_fault as *const () as usize);
        page.cast::<u8>().write_volatile(1);
        vertices.write(0, &rect.vertices());
    });
    assert_eq!(FAULTS.load(Ordering::SeqCst), 1);
}

/// A thread that blocks every signal writes the vertices.
pub fn blocked_signals() {
    replace_vertices(|&vertices, rect| {
        // SAFETY: the set is filled before it is read.
        let writer = std::thread::spawn(move || unsafe {
            let mut all = std::mem::zeroed();
            libc::sigfillset(&mut all);
            libc::pthread_sigmask(libc::SIG_BLOCK, &all, null_mut());
            vertices.write(0, &rect.vertices());
        });
        writer.join().unwrap();
    });
}

/// Memory that need not be coherent, mapped a part at a time, flushed and unmapped before each submission.
pub fn partial_maps() {
    const AT: u64 = 3 * PAGE as u64;
    let gpu = Gpu::new(&[]);
    let (handle, needs) = gpu.unbound_buffer(Rect::BYTES, Usage::VERTEX_BUFFER);
    let memory = gpu.allocate(needs.size(2 * AT), Place::Cached);
    gpu.bind(handle, memory, AT);
    for (rect, before) in RECTS.into_iter().zip([0, 256, AT, 1024, 0]) {
        let range = vk::MappedMemoryRange::default().memory(memory).offset(AT).size(256);
        // SAFETY: each mapping covers the buffer, and the flushed range.
        let vertices = unsafe {
            let start = gpu.device.map_memory(memory, AT - before, before + 256, Default::default()).unwrap();
            let vertices = Buffer { handle, memory, size: Rect::BYTES, address: start as usize + before as usize };
            vertices.write(0, &rect.vertices());
            gpu.device.flush_mapped_memory_ranges(&[range]).unwrap();
            gpu.device.unmap_memory(memory);
            vertices
        };
        check_vertices(&gpu, &vertices, &[rect]);
    }
}

/// Vertices written after the submission that draws them, which waits for an event that the host then sets.
pub fn after_submit() {
    let gpu = Gpu::new(&[]);
    let (canvas, vertices, pool) = (gpu.canvas(), gpu.vertices(&RECTS[..1]), gpu.occlusion(1));
    let (event, fence) = (gpu.event(), gpu.fence());
    let host = vk::MemoryBarrier::default()
        .src_access_mask(vk::AccessFlags::HOST_WRITE)
        .dst_access_mask(vk::AccessFlags::VERTEX_ATTRIBUTE_READ);
    let (from, to) = (vk::PipelineStageFlags::HOST, vk::PipelineStageFlags::VERTEX_INPUT);
    let commands = gpu.record(|cmd| {
        // SAFETY: the command buffer is recording.
        unsafe { gpu.device.cmd_wait_events(cmd.handle, &[event], from, to, &[host], &[], &[]) };
        cmd.measure(&canvas, &vertices, &pool);
    });
    gpu.submit(commands, fence);
    vertices.write(0, &RECTS[1].vertices());
    // SAFETY: the event belongs to the device.
    unsafe { gpu.device.set_event(event) }.unwrap();
    gpu.wait(fence);
    gpu.check(pool.all(), &RECTS[1..2]);
}

/// Single rectangles changed here and there in a large mapping, one of them across a page boundary.
pub fn scattered() {
    let gpu = Gpu::new(&[]);
    let (canvas, vertices) = (gpu.canvas(), gpu.buffer(64 << 20, Usage::VERTEX_BUFFER, Place::Mapped));
    for (rect, index) in RECTS.into_iter().zip([1_000_000, 85, 0, 1_398_100, 85]) {
        vertices.write(index as usize * Rect::BYTES as usize, &rect.vertices());
        let pool = gpu.occlusion(1);
        gpu.reset(&pool);
        gpu.run(|cmd| cmd.pass(&canvas, &vertices, || cmd.precise(&pool, 0, || cmd.draw(index))));
        gpu.check(pool.all(), &[rect]);
    }
}

/// Rectangles amid long writes, one that no compressor can shrink and one that any can.
pub fn bulk() {
    let (gpu, mut random) = (Gpu::new(&[]), fastrand::Rng::with_seed(1));
    let vertices = gpu.buffer(24 << 10, Usage::VERTEX_BUFFER, Place::Mapped);
    for (rect, most) in RECTS.into_iter().zip([u32::MAX, 3]) {
        vertices.write(0, &Vec::from_iter((0..vertices.size / 4).map(|_| random.u32(1..=most))));
        vertices.write(0, &rect.vertices());
        check_vertices(&gpu, &vertices, &[rect]);
    }
}

/// A large mapping, whose places are written long before a buffer is bound there, and again afterwards.
pub fn bound_late() {
    const PLACES: usize = 24;
    const STEP: usize = 32 * PAGE;
    let (gpu, mut random) = (Gpu::new(&[]), fastrand::Rng::with_seed(1));
    let needs = gpu.unbound_buffer(STEP as u64, Usage::VERTEX_BUFFER).1;
    let memory = gpu.allocate(needs.size((PLACES * STEP) as u64 + needs.size), Place::Mapped);
    let base = gpu.map(memory);
    let mut places: [_; PLACES] = std::array::from_fn(|index| {
        let address = base + index * STEP;
        (Buffer { handle: vk::Buffer::null(), memory, size: STEP as u64, address }, None)
    });
    for _ in 0..2 * PLACES {
        for _ in 0..3 {
            let ((buffer, held), rect) = (&mut places[random.usize(..PLACES)], random.choice(RECTS).unwrap());
            // Pages that are written and do not change make a tracker protect them again.
            buffer.write(0, &vec![0u8; STEP]);
            buffer.write(0, &held.insert(rect).vertices());
        }
        let (buffer, Some(rect)) = &mut places[random.usize(..PLACES)] else { continue };
        if buffer.handle == vk::Buffer::null() {
            buffer.handle = gpu.unbound_buffer(buffer.size, Usage::VERTEX_BUFFER).0;
            gpu.bind(buffer.handle, memory, (buffer.address - base) as u64);
        }
        check_vertices(&gpu, buffer, &[*rect]);
    }
}

/// A vertex buffer in memory that is shared through `handle_type`, allocated with `extra` in its chain.
fn shared_buffer(gpu: &Gpu, handle_type: HandleType, extra: &mut dyn vk::ExtendsMemoryAllocateInfo) -> Buffer {
    let mut external = vk::ExternalMemoryBufferCreateInfo::default().handle_types(handle_type);
    let info = vk::BufferCreateInfo::default().size(Rect::BYTES).usage(Usage::VERTEX_BUFFER).push_next(&mut external);
    let allocation = vk::MemoryAllocateInfo::default()
        .allocation_size(PAGE as u64)
        .memory_type_index(gpu.memory_type(u32::MAX, Place::Mapped))
        .push_next(extra);
    // SAFETY: a page is enough for the buffer.
    let (handle, memory) = unsafe {
        let memory = gpu.own(gpu.device.allocate_memory(&allocation, None), ash::Device::free_memory);
        (gpu.own(gpu.device.create_buffer(&info, None), ash::Device::destroy_buffer), memory)
    };
    gpu.bind(handle, memory, 0);
    Buffer { handle, memory, size: Rect::BYTES, address: 0 }
}

/// The program's own memory, imported and never mapped through Vulkan.
pub fn imported_pointer() {
    let gpu = Gpu::new(&[Feature::Extension(ext::external_memory_host::NAME)]);
    // SAFETY: this only reserves a page.
    let page = unsafe {
        libc::mmap(null_mut(), PAGE, libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS, -1, 0)
    };
    let ty = HandleType::HOST_ALLOCATION_EXT;
    let mut import = vk::ImportMemoryHostPointerInfoEXT::default().handle_type(ty).host_pointer(page);
    let vertices = Buffer { address: page as usize, ..shared_buffer(&gpu, ty, &mut import) };
    for rect in &RECTS[..2] {
        vertices.write(0, &rect.vertices());
        check_vertices(&gpu, &vertices, &[*rect]);
    }
}

/// Memory exported as a file descriptor and imported again: written through one allocation, drawn from the other.
pub fn imported_file() {
    let gpu = Gpu::new(&[Feature::Extension(khr::external_memory_fd::NAME)]);
    let ty = HandleType::OPAQUE_FD;
    let exported = shared_buffer(&gpu, ty, &mut vk::ExportMemoryAllocateInfo::default().handle_types(ty));
    let exported = Buffer { address: gpu.map(exported.memory), ..exported };
    let which = vk::MemoryGetFdInfoKHR::default().memory(exported.memory).handle_type(ty);
    // SAFETY: the memory was made for export.
    let fd = unsafe { khr::external_memory_fd::Device::new(&gpu.instance, &gpu.device).get_memory_fd(&which) }.unwrap();
    let imported = shared_buffer(&gpu, ty, &mut vk::ImportMemoryFdInfoKHR::default().handle_type(ty).fd(fd));
    for rect in &RECTS[..2] {
        exported.write(0, &rect.vertices());
        check_vertices(&gpu, &imported, &[*rect]);
    }
}
