//! Runs a trace on a Vulkan device.

pub mod loader;
