//! The drivers that tests run on.

use std::fmt;
use std::path::PathBuf;

use serde_json::Value;

use super::places::{built, cache, publish};

/// A real driver, alone or inside the test driver.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Driver {
    name: &'static str,
    modes: Option<&'static str>,
}

impl Driver {
    /// Mesa 22's CPU driver.
    pub const LAVAPIPE22: Self = Self { name: "lavapipe22", modes: None };
    /// Mesa 25's CPU driver, which has the most query types.
    pub const LAVAPIPE25: Self = Self { name: "lavapipe25", modes: None };
    /// Chromium's CPU driver, which has only occlusion and timestamp queries.
    pub const SWIFTSHADER: Self = Self { name: "swiftshader", modes: None };
    /// Accepts everything and runs nothing.
    pub const NULL: Self = Self { name: "null", modes: None };
    /// The drivers that draw.
    pub const REAL: &[Self] = &[Self::LAVAPIPE22, Self::LAVAPIPE25, Self::SWIFTSHADER];

    /// This driver inside the test driver, with a comma-separated list of the modes in `tests/driver/src/modes.rs`.
    pub const fn with(self, modes: &'static str) -> Self {
        Self { modes: Some(modes), ..self }
    }

    fn real_manifest(self) -> PathBuf {
        let path = cache().join(format!("icd/{}.json", self.name));
        assert!(path.exists(), "{} is missing; run scripts/setup", path.display());
        path
    }

    fn read_real_manifest(self) -> Value {
        serde_json::from_slice(&std::fs::read(self.real_manifest()).unwrap()).unwrap()
    }

    /// The manifest that names it to the loader. The test driver also needs [`Self::environment`].
    pub fn manifest(self) -> PathBuf {
        if self.modes.is_none() {
            return self.real_manifest();
        }
        let mut manifest = self.read_real_manifest();
        manifest["ICD"]["library_path"] = built("libvkq_test_driver.so").to_str().into();
        publish(&format!("test-driver/{}.json", self.name), &manifest)
    }

    /// The variables that choose and configure it.
    pub fn environment(self) -> Vec<(&'static str, String)> {
        let mut variables = vec![("VK_ICD_FILENAMES", self.manifest().display().to_string())];
        if let Some(modes) = self.modes {
            let library = self.read_real_manifest()["ICD"]["library_path"].as_str().unwrap().to_owned();
            variables.extend([("VKQTEST_DRIVER", library), ("VKQTEST_MODES", modes.to_owned())]);
        }
        variables
    }
}

impl fmt::Display for Driver {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", self.name)?;
        self.modes.map_or(Ok(()), |modes| write!(f, " with {modes}"))
    }
}
