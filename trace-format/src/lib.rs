//! The Vulkan API as tables, the encoding of calls, and the trace container.

pub mod query;
pub mod records;
