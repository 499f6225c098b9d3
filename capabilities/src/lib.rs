//! What a Vulkan device offers, what a trace needs, and profiles.
//!
//! An [`Offer`] comes from a device or from a profile. The replayer holds one against a trace with [`missing`] and
//! creates its device with [`Offer::fit_device`]. `docs/portability.md` describes both.

mod check;
mod common;
mod encoding;
mod fit;
#[cfg(test)]
mod fixtures;
#[rustfmt::skip]
#[path = "generated/reports.rs"]
mod generated;
mod images;
mod offer;
mod overview;
mod profile;
mod queries;
mod reports;
#[cfg(test)]
mod tests;
mod withheld;

pub use check::{Adapter, Checked, Lack, MAX_LACKS, check, is_unchanged, missing};
pub use encoding::{decode_text, decode_text_exactly};
pub use fit::Fitted;
pub use images::ImageKind;
pub use offer::{Family, FormatSupport, NEWEST_VERSION, Offer};
pub use profile::{ProfileError, version_text};
pub use withheld::{DISPENSABLE, MAX_IMAGES, had_effect, is_idle, is_withheld, reaches_device};
