//! `vkqtrace install-extras`: the files that go with the program. The packages are made of these too.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap_complete::Shell;
use regex::Regex;
use vkqtrace_layer::settings;

use crate::input::shown;
use crate::{layer, output};

/// Where the library goes, under the prefix.
const LIBRARY_FOLDER: &str = "lib/vkqtrace";

/// Install the man pages, the shell completions, and the layer for programs that a launcher starts
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  vkqtrace install-extras\n  sudo vkqtrace install-extras --prefix /usr/local")]
pub struct Args {
    /// The folder to install under [default: ~/.local]
    #[arg(long, value_name = "DIR")]
    prefix: Option<PathBuf>,
}

/// Each file's path under the prefix, and its contents.
fn files(command: clap::Command) -> Result<Vec<(String, Vec<u8>)>> {
    // The path is relative so that the whole tree can be moved.
    let manifest = settings::MANIFEST.replace("\"./", &format!("\"../../../{LIBRARY_FOLDER}/"));
    let mut files = vec![
        (format!("{LIBRARY_FOLDER}/{}", settings::LIBRARY), layer::LIBRARY.to_vec()),
        (format!("share/{}/{}", layer::MANIFEST_FOLDER, layer::MANIFEST_NAME), manifest.into_bytes()),
    ];

    // Completions would offer hidden subcommands too.
    let mut public = clap::Command::new("vkqtrace")
        .version(env!("CARGO_PKG_VERSION"))
        .about(command.get_about().cloned().unwrap_or_default())
        .after_help(command.get_after_help().cloned().unwrap_or_default())
        .disable_help_subcommand(true)
        .subcommands(command.get_subcommands().filter(|it| !it.is_hide_set()).cloned());
    public.build();
    let examples = Regex::new("(?m)^Examples?:$")?;
    for page in [&public].into_iter().chain(public.get_subcommands()) {
        let manual = clap_mangen::Man::new(page.clone()).source(concat!("vkqtrace ", env!("CARGO_PKG_VERSION")));
        let mut text = Vec::new();
        manual.render(&mut text)?;
        let text = examples.replace(str::from_utf8(&text)?, ".SH EXAMPLES");
        let text = text.replace(".SH EXTRA\n.SH", ".SH").replace(".SH EXTRA", ".SH NOTES");
        files.push((format!("share/man/man1/{}", manual.get_filename()), text.into_bytes()));
    }
    for (shell, path) in [
        (Shell::Bash, "share/bash-completion/completions/vkqtrace"),
        (Shell::Fish, "share/fish/vendor_completions.d/vkqtrace.fish"),
        (Shell::Zsh, "share/zsh/site-functions/_vkqtrace"),
    ] {
        let mut text = Vec::new();
        clap_complete::generate(shell, &mut public, "vkqtrace", &mut text);
        files.push((path.into(), text));
    }
    Ok(files)
}

/// Writes the files, and lists them. `command` describes the command line.
pub fn run(args: Args, command: clap::Command) -> Result<ExitCode> {
    let home = || std::env::home_dir().map(|home| home.join(".local"));
    let prefix = args.prefix.or_else(home).context("there is no home folder; give --prefix")?;
    for (path, bytes) in files(command)? {
        let path = prefix.join(path);
        layer::write_file(&path, &bytes).with_context(|| format!("cannot write {}", shown(&path)))?;
        output::print(|out| writeln!(out, "{}", shown(&path)))?;
    }
    Ok(ExitCode::SUCCESS)
}
