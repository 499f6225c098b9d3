//! What a Vulkan device offers, what a trace needs, and profiles.
//!
//! An [`Offer`] comes from a device or from a profile. The replayer holds one against a trace with [`missing`] and
//! creates its device with [`Offer::fit_device`]. `docs/portability.md` describes both.

mod check;
mod common;
mod fit;
#[rustfmt::skip]
#[allow(dead_code)]
#[path = "generated/reports.rs"]
mod generated;
mod images;
mod offer;
mod profile;
mod queries;
mod reports;
mod withheld;

pub use check::{Lack, missing};
pub use fit::Fitted;
pub use images::ImageKind;
pub use offer::{Family, FormatSupport, NEWEST_VERSION, Offer};
pub use profile::{ProfileError, version_text};
pub use withheld::is_withheld;
