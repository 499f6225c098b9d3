//! Runs the plain program, vkqtrace and gfxreconstruct side by side, and prints the ratios as a Markdown table.

mod measure;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use measure::{Cost, Run, side_by_side};

const PIGLIT: &str = "/usr/lib/x86_64-linux-gnu/piglit/bin/arb_query_buffer_object-qbo";
/// OpenGL through Vulkan, with no window where the program needs none.
const ZINK: [(&str, &str); 4] = [
    ("MESA_LOADER_DRIVER_OVERRIDE", "zink"),
    ("GALLIUM_DRIVER", "zink"),
    ("LIBGL_ALWAYS_SOFTWARE", "1"),
    ("PIGLIT_PLATFORM", "surfaceless_egl"),
];
const WORKLOADS: [&str; 8] = ["calls", "calls-2", "mapped", "streaming", "queries", "rereads", "real", "growth"];

/// Arguments of `cargo xtask bench`.
#[derive(clap::Args)]
pub struct Args {
    /// The workloads to run [default: all].
    #[arg(value_parser = WORKLOADS)]
    only: Vec<String>,
    /// How often each thing is run; the median counts.
    #[arg(long, default_value = "5", value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// Take `vkqtrace` and `vkq-workloads` from this folder instead of building them.
    #[arg(long)]
    programs: Option<PathBuf>,
}

struct Bench {
    programs: PathBuf,
    drivers: PathBuf,
    scratch: tempfile::TempDir,
    rounds: usize,
}

fn words<const N: usize>(words: [&dyn AsRef<std::ffi::OsStr>; N]) -> Vec<OsString> {
    words.iter().map(|word| word.as_ref().to_owned()).collect()
}

/// Prints one row. `pick` takes the figure from a cost, and the ratio is of the peer's to ours.
fn row(what: &str, unit: &str, pick: fn(&Cost) -> f64, plain: Option<Cost>, ours: Cost, peer: Option<&Result<Cost>>) {
    let show =
        |cost: &Cost| format!("{:.*} {unit}", (2.0 - pick(cost).log10().floor()).clamp(0.0, 4.0) as usize, pick(cost));
    let over_plain = plain.map_or(String::new(), |plain| format!("{:.2}×", pick(&ours) / pick(&plain)));
    let (theirs, ratio) = match peer {
        Some(Ok(peer)) => (show(peer), format!("{:.1}×", pick(peer) / pick(&ours))),
        Some(Err(_)) => ("fails".into(), String::new()),
        None => Default::default(),
    };
    println!(
        "| {what} | {} | {} | {over_plain} | {theirs} | {ratio} |",
        plain.as_ref().map(show).unwrap_or_default(),
        show(&ours)
    );
}

fn time(what: &str, plain: Option<Cost>, ours: Cost, peer: Option<&Result<Cost>>) {
    row(what, "s", |cost| cost.seconds, plain, ours, peer);
}

fn memory(what: &str, plain: Option<Cost>, ours: Cost, peer: Option<&Result<Cost>>) {
    row(what, "MB", |cost| cost.megabytes, plain, ours, peer);
}

impl Bench {
    fn on(&self, driver: &str, words: Vec<OsString>) -> Run {
        let run = Run::new(words).with("VK_ICD_FILENAMES", self.drivers.join(format!("{driver}.json")));
        run.with("XDG_RUNTIME_DIR", self.scratch.path())
    }

    fn workload(&self, name: &str, times: &str) -> Run {
        let driver = match name {
            "calls" | "calls-2" => "null",
            // Lavapipe takes 30 µs over each timestamp, which would hide both tools.
            "queries" => "swiftshader",
            _ => "lavapipe25",
        };
        self.on(driver, words([&self.programs.join("vkq-workloads"), &name, &times]))
    }

    fn traces(&self) -> [PathBuf; 2] {
        ["trace.vkq", "trace.gfxr"].map(|name| self.scratch.path().join(name))
    }

    /// `vkqtrace SUBCOMMAND TRACE MORE...`.
    fn tool(&self, plain: &Run, subcommand: &str, more: &[&str]) -> Run {
        let start = words([&self.programs.join("vkqtrace"), &subcommand, &self.traces()[0]]);
        plain.instead(start.into_iter().chain(more.iter().map(Into::into)))
    }

    fn captured(&self, plain: &Run) -> Run {
        let [trace, _] = self.traces();
        let start = words([&self.programs.join("vkqtrace"), &"capture", &"-o", &trace, &"--"]);
        Run { writes: Some(trace), ..plain.instead([start, plain.words.clone()].concat()) }
    }

    /// Without compression, which is its fastest.
    fn captured_by_peer(&self, plain: &Run) -> Run {
        let [_, trace] = self.traces();
        let run = plain
            .clone()
            .with("VK_INSTANCE_LAYERS", "VK_LAYER_LUNARG_gfxreconstruct")
            .with("GFXRECON_CAPTURE_FILE", &trace);
        Run {
            writes: Some(trace),
            ..run.with("GFXRECON_CAPTURE_FILE_TIMESTAMP", "false").with("GFXRECON_CAPTURE_COMPRESSION_TYPE", "NONE")
        }
    }

    /// Prints the rows of a capture, and leaves both traces behind.
    fn capture(&self, name: &str, plain: &Run, rounds: usize) -> Result<Cost> {
        let [base, ours, peer] = side_by_side([plain, &self.captured(plain), &self.captured_by_peer(plain)], rounds);
        let (base, ours) = (base?, ours?);
        time(&format!("Capture {name}"), Some(base), ours, Some(&peer));
        memory(&format!("Capture {name}, memory"), Some(base), ours, Some(&peer));
        row(&format!("Trace of {name}"), "MB", |cost| cost.trace_megabytes, None, ours, Some(&peer));
        Ok(base)
    }

    fn synthetic(&self, name: &str) -> Result<()> {
        let plain = self.workload(name, "1");
        let base = self.capture(name, &plain, self.rounds)?;
        let peer = |tool: &str| plain.instead(words([&tool, &self.traces()[1]]));
        let [ours, theirs] = side_by_side([&self.tool(&plain, "replay", &[]), &peer("gfxrecon-replay")], self.rounds);
        time(&format!("Replay {name}"), None, ours?, Some(&theirs));
        if name == "calls" {
            let [ours, theirs] = side_by_side([&self.tool(&plain, "info", &[]), &peer("gfxrecon-info")], self.rounds);
            time("`info` on calls", None, ours?, Some(&theirs));
            let [last] = side_by_side([&self.tool(&plain, "dump", &["--calls", "3999000..3999100"])], self.rounds);
            time("`dump` of 100 late calls", None, last?, None);
        }
        if matches!(name, "mapped" | "streaming") {
            let [compared] = side_by_side(
                [&self.captured(&plain).with("VKQTRACE_TRACKING", "compare")],
                if name == "mapped" { 1 } else { self.rounds },
            );
            time(&format!("Capture {name}, by comparing"), Some(base), compared?, None);
        }
        Ok(())
    }

    fn real(&self) -> Result<()> {
        ensure!(
            std::env::var_os("DISPLAY").is_some(),
            "vkcube and glmark2 need a display: run this under `xvfb-run -a`"
        );
        let scenes = "glmark2 -s 320x240 -b buffer:nframes=100:update-method=map -b texture:nframes=100";
        for (name, line) in
            [("vkcube", "vkcube --c 300"), ("glmark2", scenes), ("piglit", &format!("{PIGLIT} -auto -fbo"))]
        {
            let plain = self.on("lavapipe25", line.split(' ').map(Into::into).collect());
            // The margin is a few percent, so these get more rounds.
            self.capture(
                name,
                &ZINK.iter().fold(plain, |run, (name, value)| run.with(name, value)),
                2 * self.rounds + 1,
            )?;
        }
        Ok(())
    }

    /// Here the "plain" column is the same tool on a tenth of the length.
    fn growth(&self) -> Result<()> {
        let steps = |times| {
            let plain = self.workload("calls", times);
            let tools =
                [("replay", &[][..]), ("queries", &[]), ("lint", &[]), ("dump", &["--grep", "vkDestroyDevice"])];
            let [a, b, c, d] = tools.map(|(subcommand, more)| self.tool(&plain, subcommand, more));
            side_by_side([&self.captured(&plain), &a, &b, &c, &d], 3)
        };
        let (short, long) = (steps("1"), steps("10"));
        for (name, (short, long)) in
            ["capture", "replay", "queries", "lint", "dump --grep"].iter().zip(short.into_iter().zip(long))
        {
            let (short, long) = (short?, long?);
            time(&format!("`{name}`, ten times the calls against once"), Some(short), long, None);
            memory(&format!("`{name}`, ten times the calls against once, memory"), Some(short), long, None);
        }
        Ok(())
    }
}

fn output_of(command: &mut Command) -> Result<String> {
    let output = command.current_dir(crate::root()).stderr(std::process::Stdio::inherit()).output()?;
    ensure!(output.status.success(), "{command:?} failed");
    Ok(String::from_utf8(output.stdout)?.trim().to_owned())
}

fn build() -> Result<PathBuf> {
    let packages =
        ["--package", "vkqtrace", "--package", "vkqtrace-tests", "--bin", "vkqtrace", "--bin", "vkq-workloads"];
    output_of(Command::new(env!("CARGO")).args(["build", "--release"]).args(packages))?;
    Ok(std::env::var_os("CARGO_TARGET_DIR").map_or(crate::root().join("target"), PathBuf::from).join("release"))
}

/// Runs the chosen workloads.
pub fn run(args: &Args) -> Result<()> {
    ensure!(
        Path::new(PIGLIT).exists() && Path::new("/usr/bin/gfxrecon-replay").exists(),
        "install gfxreconstruct, piglit and glmark2-x11"
    );
    let bench = Bench {
        programs: std::path::absolute(args.programs.clone().map_or_else(build, Ok)?)?,
        drivers: output_of(&mut Command::new(crate::root().join("scripts/setup")))?.into(),
        scratch: tempfile::tempdir()?,
        rounds: args.rounds.into(),
    };
    println!("| | Plain | vkqtrace | Over plain | gfxreconstruct | Better by |\n|---|--:|--:|--:|--:|--:|");
    for name in WORKLOADS.into_iter().filter(|name| args.only.is_empty() || args.only.iter().any(|only| only == name)) {
        match name {
            "real" => bench.real(),
            "growth" => bench.growth(),
            _ => bench.synthetic(name),
        }
        .with_context(|| format!("in the workload {name}"))?;
    }
    Ok(())
}
