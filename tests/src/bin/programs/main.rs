//! Tiny Vulkan programs whose query results are known by arithmetic: `vkq-programs NAME [get|copy]`.
//!
//! The second argument limits a program to one way of reading results.

mod counters;
mod drawing;
mod endings;
mod frames;
mod geometry;
mod haystacks;
mod ignored;
mod mapping;
mod memory;
mod misuse;
mod multiview;
mod occlusion;
mod offered;
mod placement;
mod probed;
mod processes;
mod rays;
mod shading;
mod threads;
mod waiting;

use std::process::ExitCode;

use vkqtrace_tests::gpu::Via;

/// Names each program by the path of its function, such as `memory::linear_image`.
macro_rules! programs {
    ($($module:ident: $($function:ident)*;)*) => {
        &[$($((concat!(stringify!($module), "::", stringify!($function)), $module::$function as fn()),)*)*]
    };
}

const PROGRAMS: &[(&str, fn())] = programs! {
    occlusion: precise imprecise layouts padded gaps overwritten_copy secondary resubmit simultaneous
        unused_features unread;
    counters: statistics statistics_layouts unissued_statistics timestamps feedback streams primitives_generated;
    drawing: dynamic_rendering dynamic_offsets update_template push_descriptors multi_draw indirect conditional;
    shading: constants device_addresses texture host_image_copy pipeline_libraries;
    waiting: timeline polls racing partial two_queues wait_before_signal imported_semaphore;
    memory: suballocated aliased linear_image device_write shader_write reset_in_flight rewritten;
    multiview: occlusion timestamps;
    placement: dedicated sparse crowded_pool pipeline_cache baked_addresses;
    geometry: mesh;
    rays: sizes compacted pipeline;
    offered: performance performance_intel elapsed_time result_status encode_feedback structure_size_nv
        micromap_sizes;
    ignored: descriptors template push resources commands pipelines mesh_pipeline;
    mapping: system_call fault_handler blocked_signals partial_maps after_submit scattered bulk bound_late
        imported_pointer imported_file;
    probed: thousands later_run repeated suspended dispatches;
    frames: labelled hostile;
    haystacks: threads gathered noise odd_name;
    threads: busy handover;
    processes: fork fork_and_draw child two_instances reload exiting;
    endings: abort segfault interrupt kill quick_exit lengthy bulky;
    misuse: endless_wait endless_copy reused_slot;
};

fn usage() -> ExitCode {
    eprintln!("usage: vkq-programs NAME [get|copy], where NAME is one of");
    PROGRAMS.iter().for_each(|(name, _)| eprintln!("  {name}"));
    ExitCode::from(2)
}

fn main() -> ExitCode {
    let mut arguments = std::env::args().skip(1);
    let wanted = arguments.next().unwrap_or_default();
    let Some((_, program)) = PROGRAMS.iter().find(|(name, _)| *name == wanted) else { return usage() };
    match arguments.next().as_deref() {
        None => {}
        Some("get") => Via::Get.choose(),
        Some("copy") => Via::Copy.choose(),
        Some(_) => return usage(),
    }
    program();
    ExitCode::SUCCESS
}
