//! What `replay` and `diff` share: the options for judging, and printing the report.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, anyhow};
use inspector::judge::{Options, Policy, Rules};
use inspector::report::{Report, TextStyle};
use inspector::text;

use crate::{input, output};

/// A rules file is typed by hand; anything larger is some other file.
const MAX_RULES_MIB: u64 = 1;

/// What `--policy` takes.
#[derive(Clone, Copy, clap::ValueEnum)]
pub enum PolicyChoice {
    /// Strict on the same device and driver build, otherwise portable
    Auto,
    /// As closely as one driver agrees with itself
    Strict,
    /// As closely as two correct drivers agree
    Portable,
}

impl PolicyChoice {
    /// The policy, unless the devices are to decide.
    pub fn forced(self) -> Option<Policy> {
        match self {
            PolicyChoice::Auto => None,
            PolicyChoice::Strict => Some(Policy::Strict),
            PolicyChoice::Portable => Some(Policy::Portable),
        }
    }
}

/// How to judge, and how to print the verdicts.
#[derive(clap::Args)]
#[group(id = "report")]
pub struct Args {
    /// How closely results must agree
    #[arg(long, value_enum, ignore_case = true, default_value = "auto")]
    policy: PolicyChoice,
    /// Margins, time limits and results to ignore
    #[arg(long, value_name = "FILE.toml")]
    pub rules: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
    /// List every finding, not just the first few of each rule
    #[arg(long)]
    pub all: bool,
}

impl Args {
    /// The options for judging. This reads the rules file, so call it before any long work.
    pub fn options(&self) -> anyhow::Result<Options> {
        let options = judging(self.policy, self.rules.as_deref())?;
        Ok(if self.all { Options { limit: usize::MAX, ..options } } else { options })
    }

    /// The options that make another `vkqtrace` judge in the same way.
    pub fn words(&self) -> Vec<OsString> {
        let policy = self.policy.forced().map(|policy| format!("--policy={policy}").into());
        policy.into_iter().chain(self.rules.iter().map(|path| crate::suite::option("rules", path))).collect()
    }

    /// Prints the report on `trace`, and returns the exit status that goes with it.
    /// `device` has the options that make another `vkqtrace` choose the same device.
    pub fn print(&self, report: &Report, trace: &Path, device: Vec<OsString>) -> anyhow::Result<ExitCode> {
        let (shown, options, colour) = (input::shown(trace), [device, self.words()].concat(), output::has_colour());
        let style = TextStyle { trace: &shown, path: Some(trace.as_ref()), options: &options, colour, all: self.all };
        match self.json {
            true => output::print_json(report)?,
            false => output::print(|out| report.write_text(out, style))?,
        }
        Ok(report.exit_status().into())
    }
}

/// The options for judging that `--policy` and `--rules` stand for.
pub fn judging(policy: PolicyChoice, rules: Option<&Path>) -> anyhow::Result<Options> {
    let read = |path| read_rules(path).with_context(|| format!("cannot use the rules in {}", input::shown(path)));
    Ok(Options {
        policy: policy.forced(),
        rules: rules.map(read).transpose()?.unwrap_or_default(),
        ..Options::default()
    })
}

fn read_rules(path: &Path) -> anyhow::Result<Rules> {
    Rules::parse(&input::text(path, MAX_RULES_MIB)?).map_err(|error| anyhow!("{}", text::printable(&error.to_string())))
}
