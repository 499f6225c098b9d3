//! Chores of the workspace: `cargo xtask --help`.

mod bench;
mod codegen;
mod dist;

use std::path::Path;

use clap::Parser;

/// Chores of the workspace.
#[derive(Parser)]
enum Task {
    /// Times the plain program, vkqtrace and gfxreconstruct side by side.
    Bench(bench::Args),
    /// Writes the tables and entry points that describe Vulkan, from vk.xml.
    Codegen(codegen::Args),
    /// Makes a tarball and a Debian package.
    Dist(dist::Args),
}

/// The root of the workspace.
fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("this crate is a folder of the workspace")
}

fn main() -> anyhow::Result<()> {
    match Task::parse() {
        Task::Bench(args) => bench::run(&args),
        Task::Codegen(args) => codegen::run(&args),
        Task::Dist(args) => dist::run(&args),
    }
}
