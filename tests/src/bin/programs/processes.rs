//! Forks, children, several instances, and calls made while exiting.

use std::sync::Mutex;

use vkqtrace_tests::gpu::{Gpu, Rect};

use crate::memory::check_vertices;
use crate::occlusion::{RECTS, measured};

/// Measures one rectangle on a device of its own.
fn measure_alone(rect: Rect) {
    let gpu = Gpu::new(&[]);
    gpu.check(measured(&gpu, &[rect]).all(), &[rect]);
}

/// Runs `child` in a forked process, which then exits in the ordinary way, handlers and all.
fn in_fork(child: impl FnOnce()) {
    // SAFETY: no other thread of the program's holds a lock.
    unsafe {
        let pid = libc::fork();
        if pid == 0 {
            child();
            libc::exit(0);
        }
        let mut status = -1;
        libc::waitpid(pid, &mut status, 0);
        assert_eq!(status, 0, "the forked child failed");
    }
}

/// A fork between two draws, whose child leaves Vulkan alone.
pub fn fork() {
    let gpu = Gpu::new(&[]);
    let vertices = gpu.vertices(&RECTS[..1]);
    check_vertices(&gpu, &vertices, &RECTS[..1]);
    vertices.write(0, &RECTS[1].vertices());
    in_fork(|| {});
    check_vertices(&gpu, &vertices, &RECTS[1..2]);
}

/// A parent that has used Vulkan forks a child that uses it less.
pub fn fork_and_draw() {
    measure_alone(RECTS[0]);
    in_fork(|| measure_alone(RECTS[1]));
    measure_alone(RECTS[3]);
}

/// A parent that draws little, and a child process that draws much, as in a browser.
pub fn child() {
    let gpu = Gpu::new(&[]);
    gpu.check(measured(&gpu, &RECTS[..1]).all(), &RECTS);
    let program = std::env::current_exe().unwrap();
    assert!(std::process::Command::new(program).arg("occlusion::layouts").status().unwrap().success());
}

/// Two instances at once, each with a device, used in turn.
pub fn two_instances() {
    let gpus = [Gpu::new(&[]), Gpu::new(&[])];
    let pools = [measured(&gpus[0], &RECTS[..2]), measured(&gpus[1], &RECTS[2..])];
    gpus[1].check(pools[1].all(), &RECTS[2..]);
    let [first, second] = gpus;
    drop(second);
    first.check(pools[0].all(), &RECTS[..2]);
}

/// One instance after another, with the loader, and so the layers, unloaded in between.
pub fn reload() {
    RECTS[..3].iter().copied().for_each(measure_alone);
}

/// Draws from a thread-local's destructor and from an exit handler.
pub fn exiting() {
    static GPU: Mutex<Option<Gpu>> = Mutex::new(None);
    fn measure(rect: Rect) {
        let gpu = GPU.lock().unwrap();
        let gpu = gpu.as_ref().unwrap();
        gpu.check(measured(gpu, &[rect]).all(), &[rect]);
    }
    struct Farewell;
    impl Drop for Farewell {
        fn drop(&mut self) {
            measure(RECTS[1]);
        }
    }
    extern "C" fn at_exit() {
        measure(RECTS[3]);
        GPU.lock().unwrap().take();
    }
    thread_local!(static FAREWELL: Farewell = const { Farewell });

    *GPU.lock().unwrap() = Some(Gpu::new(&[]));
    let thread = std::thread::spawn(|| {
        // Made before any thread-local of a layer's, so destroyed after them.
        FAREWELL.with(|_| {});
        measure(RECTS[0]);
    });
    thread.join().unwrap();
    measure(RECTS[4]);
    // SAFETY: the handler runs before those that the driver has registered by now.
    unsafe { libc::atexit(at_exit) };
}
