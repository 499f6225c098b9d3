//! Makes a tarball and a Debian package.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// What to pack, and where to put it.
#[derive(clap::Args)]
pub struct Args {
    /// Pack this build of vkqtrace, rather than making a release build
    #[arg(long, value_name = "FILE")]
    program: Option<PathBuf>,
    /// The folder for the packages [default: target/dist]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

/// Runs a command, and returns what it printed.
fn printed(command: &mut Command) -> Result<String> {
    let name = command.get_program().display().to_string();
    let output =
        command.stderr(std::process::Stdio::inherit()).output().with_context(|| format!("cannot run {name}"))?;
    ensure!(output.status.success(), "{name} failed ({})", output.status);
    Ok(String::from_utf8_lossy(&output.stdout).trim().into())
}

fn copy(from: &Path, to: &Path) -> Result<()> {
    fs::create_dir_all(to.parent().unwrap_or(to))?;
    fs::copy(from, to).map(drop).with_context(|| format!("cannot copy {}", from.display()))
}

/// Fills `prefix` as `/usr` is to be filled.
fn stage(program: &Path, prefix: &Path) -> Result<()> {
    copy(program, &prefix.join("bin/vkqtrace"))?;
    printed(Command::new(program).args(["install-extras", "--prefix"]).arg(prefix))?;
    for (folder, start) in [("", "LICENSE-"), ("", "README"), ("docs", "")] {
        for entry in fs::read_dir(crate::root().join(folder))? {
            let entry = entry?;
            if entry.path().is_file() && entry.file_name().to_string_lossy().starts_with(start) {
                copy(&entry.path(), &prefix.join("share/doc/vkqtrace").join(folder).join(entry.file_name()))?;
            }
        }
    }
    Ok(())
}

/// Makes a tree readable by everybody, whatever the builder's umask.
fn open_up(tree: &Path) -> Result<()> {
    printed(Command::new("chmod").args(["-R", "u=rwX,go=rX"]).arg(tree)).map(drop)
}

fn tarball(program: &Path, work: &Path, out: &Path) -> Result<PathBuf> {
    let name = format!("vkqtrace-{VERSION}-{}-linux", std::env::consts::ARCH);
    stage(program, &work.join(&name))?;
    open_up(&work.join(&name))?;
    let path = out.join(format!("{name}.tar.gz"));
    let options = ["--owner=0", "--group=0", "--sort=name", "--force-local", "-czf"];
    printed(Command::new("tar").args(options).arg(&path).arg("-C").arg(work).arg(&name))?;
    Ok(path)
}

fn debian_package(program: &Path, work: &Path, out: &Path) -> Result<PathBuf> {
    let architecture = printed(Command::new("dpkg").arg("--print-architecture"))?;
    let (tree, prefix) = (work.join("deb"), work.join("deb/usr"));
    stage(program, &prefix)?;
    // Debian's zsh keeps site-functions for what is not packaged.
    fs::rename(prefix.join("share/zsh/site-functions"), prefix.join("share/zsh/vendor-completions"))?;
    printed(Command::new("gzip").args(["-9", "--no-name", "--recursive"]).arg(prefix.join("share/man")))?;
    let libc = printed(Command::new("getconf").arg("GNU_LIBC_VERSION"))?.replace("glibc ", "");
    let usage = printed(Command::new("du").arg("-sk").arg(&prefix))?;
    let size = usage.split_whitespace().next().unwrap_or("0");
    let control = format!(
        "Package: vkqtrace\nVersion: {VERSION}\nArchitecture: {architecture}\nMaintainer: The vkqtrace developers\n\
         Installed-Size: {size}\nDepends: libc6 (>= {libc}), libgcc-s1, libvulkan1\nSuggests: vulkan-validationlayers\n\
         Section: devel\nPriority: optional\nDescription: Vulkan capture and replay that checks GPU queries\n \
         Records a Vulkan program, replays it on any driver, and compares the results\n of its queries.\n"
    );
    fs::create_dir(tree.join("DEBIAN"))?;
    fs::write(tree.join("DEBIAN/control"), control)?;
    open_up(&tree)?;
    let path = out.join(format!("vkqtrace_{VERSION}_{architecture}.deb"));
    printed(Command::new("dpkg-deb").args(["--root-owner-group", "-Zgzip", "--build"]).arg(&tree).arg(&path))?;
    Ok(path)
}

/// Prints the path of each package.
pub fn run(args: &Args) -> Result<()> {
    let target = std::env::var_os("CARGO_TARGET_DIR").map_or(crate::root().join("target"), PathBuf::from);
    let program = match &args.program {
        Some(program) => std::path::absolute(program)?,
        None => {
            let build = ["build", "--release", "--locked", "--package", "vkqtrace", "--target-dir"];
            printed(Command::new(env!("CARGO")).args(build).arg(&target))?;
            target.join("release/vkqtrace")
        }
    };
    let (work, out) = (tempfile::tempdir()?, args.out.clone().unwrap_or(target.join("dist")));
    fs::create_dir_all(&out).with_context(|| format!("cannot make {}", out.display()))?;
    println!("{}", tarball(&program, work.path(), &out)?.display());
    println!("{}", debian_package(&program, work.path(), &out).context("cannot make the Debian package")?.display());
    Ok(())
}
