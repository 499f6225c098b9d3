//! What the end-to-end tests are made of: [`gpu`] for writing tiny Vulkan programs, and [`harness`] for running
//! them, and `vkqtrace`, on a chosen driver.

pub mod gpu;
pub mod harness;
