//! The `vkqtrace` program.

fn main() {}
