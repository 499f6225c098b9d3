//! The Vulkan layer that records a trace.
