//! Compiles `shaders/` to SPIR-V, and writes a constant for each: `rect.vert` becomes `RECT_VERT`.

use std::fmt::Write;
use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=shaders");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let mut constants = String::new();
    for entry in fs::read_dir("shaders")? {
        let source = entry?.path();
        let name = source.file_name().ok_or("a shader has no name")?.to_string_lossy();
        let binary = out.join(format!("{name}.spv"));
        let compiled = Command::new("glslangValidator")
            .args(["--target-env", "vulkan1.2", "-o"])
            .args([&binary, &source])
            .output()
            .map_err(|error| format!("cannot run glslangValidator ({error}); scripts/setup installs it"))?;
        if !compiled.status.success() {
            return Err(String::from_utf8_lossy(&compiled.stdout).into());
        }
        let constant = name.replace('.', "_").to_uppercase();
        writeln!(constants, "/// `shaders/{name}`.\npub const {constant}: &[u8] = include_bytes!({binary:?});")?;
    }
    Ok(fs::write(out.join("shaders.rs"), constants)?)
}
