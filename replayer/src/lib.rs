//! Runs a trace on a Vulkan device.
