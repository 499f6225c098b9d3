//! Reads and judges traces, with no device.

#![forbid(unsafe_code)]

pub mod bisect;
pub mod dump;
pub mod judge;
pub mod layout;
pub mod lint;
pub mod model;
pub mod overview;
pub mod parting;
pub mod perfetto;
pub mod report;
pub mod results;
pub mod suite;
pub mod text;
mod tone;
