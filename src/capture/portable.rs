//! `--portable-to`: reads the profiles before the program starts, and holds its traces against them afterwards.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use capabilities::Offer;
use trace_format::Trace;

use crate::input::shown;
use crate::output::note;

/// The devices that a trace is meant for.
pub struct Profiles<'a>(Vec<(&'a Path, Offer)>);

impl<'a> Profiles<'a> {
    pub fn load(paths: &'a [PathBuf]) -> Result<Self> {
        let load = |path: &'a PathBuf| {
            let offer = Offer::load(path).with_context(|| format!("cannot read the profile {}", shown(path)))?;
            Ok((path.as_path(), offer))
        };
        paths.iter().map(load).collect::<Result<_>>().map(Profiles)
    }

    /// Writes what they have in common into `folder`, for the layer. `None` if there are no profiles.
    pub fn write_common(&self, folder: &Path) -> Result<Option<PathBuf>> {
        let Some(common) = Offer::common(self.0.iter().map(|(_, offer)| offer.clone())) else { return Ok(None) };
        let path = folder.join("portable.json");
        std::fs::write(&path, common.profile().to_string())
            .with_context(|| format!("cannot write {}", shown(&path)))?;
        Ok(Some(path))
    }

    /// Warns of what a program used though it was not shown it.
    pub fn check(&self, path: &Path) {
        let Some(Ok(trace)) = (!self.0.is_empty()).then(|| Trace::open(path)) else { return };
        for (profile, offer) in &self.0 {
            let lacks = capabilities::missing(&trace, offer).unwrap_or_default();
            if !lacks.is_empty() {
                let list: String = lacks.iter().map(|lack| format!("\n  {lack}")).collect();
                let (profile, path) = (shown(profile), shown(path));
                note(format_args!(
                    "the device of {profile} lacks what the program used all the same, in {path}:{list}"
                ));
            }
        }
    }
}
