//! Reads and judges traces, with no device.

#![forbid(unsafe_code)]

pub mod judge;
pub mod layout;
pub mod model;
pub mod report;
pub mod text;
