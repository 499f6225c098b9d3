//! `vkqtrace devices`: the devices of this machine, and what each offers.

use std::path::PathBuf;
use std::process::ExitCode;

use capabilities::Offer;
use inspector::text::printable;
use replayer::loader::{Loader, LoaderError};

use crate::output;

/// List the Vulkan devices and the queries that each can make
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  vkqtrace devices\n  vkqtrace devices --device radeon --profile > radeon.json")]
pub struct Args {
    /// Only the device with this index, or whose name matches
    #[arg(long, value_name = "INDEX|REGEX")]
    device: Option<String>,
    /// Load only the driver with this manifest
    #[arg(long, value_name = "ICD.json")]
    driver: Option<PathBuf>,
    /// Print one JSON object, with every extension and feature
    #[arg(long, conflicts_with = "profile")]
    json: bool,
    /// Print the profile of the first (or --device) device, for `capture --portable-to`
    #[arg(long)]
    profile: bool,
}

/// The chosen devices with their indices, and the index of the one that a replay takes by default.
fn find(args: &Args) -> Result<(Vec<(usize, Offer)>, usize), LoaderError> {
    let loader = Loader::open(args.driver.as_deref())?;
    let only = args.device.as_deref().map(|selector| loader.choose(Some(selector))).transpose()?;
    let default = loader.choose(None)?;
    let chosen = loader.devices.iter().enumerate().filter(|(_, device)| only.is_none_or(|only| only == **device));
    let offers = chosen.map(|(index, device)| (index, loader.offer(*device))).collect();
    Ok((offers, loader.devices.iter().position(|device| *device == default).unwrap_or(0)))
}

/// Prints the devices. With none, the exit status is 3.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (offers, default) = match find(&args) {
        Ok(found) => found,
        Err(error) => {
            output::note(&error);
            return Ok(ExitCode::from(if error.is_usage() { 2 } else { 3 }));
        }
    };
    output::print(|out| {
        if args.profile {
            return offers.iter().take(1).try_for_each(|(_, offer)| writeln!(out, "{:#}", offer.profile()));
        }
        if args.json {
            let devices: Vec<_> =
                offers.iter().map(|(index, offer)| offer.overview(*index, *index == default)).collect();
            return writeln!(out, "{:#}", serde_json::json!({"devices": devices}));
        }
        let mut lines = offers.iter().flat_map(|(index, offer)| offer.overview_lines(*index, *index == default));
        lines.try_for_each(|line| writeln!(out, "{}", printable(&line)))
    })?;
    Ok(ExitCode::SUCCESS)
}
