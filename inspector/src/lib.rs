//! Reads and judges traces, with no device.
