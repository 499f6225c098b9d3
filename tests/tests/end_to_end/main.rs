//! Drives the `vkqtrace` program, as a user would, on real drivers. One binary, to link once.

/// Declares a test for each `name: call;`.
macro_rules! cases {
    ($($name:ident: $call:expr;)*) => {
        $(#[test] fn $name() { $call; })*
    };
}

mod bad_input;
mod bisect;
mod commands;
mod damage;
mod driver_failures;
mod endings;
mod export_c;
mod faults;
mod forged;
mod forged_cuts;
mod html;
mod inspecting;
mod installing;
mod known_drivers;
mod lawful;
mod limits;
mod lint;
mod minimize;
mod old_traces;
mod perfetto;
mod portability;
mod printed;
mod processes;
mod replay_options;
mod round_trip;
mod shell;
mod suite;
mod vkcube;
