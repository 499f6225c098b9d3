//! Tests of the tables, the encoding and the container. Whatever is random is seeded.

#![allow(unsafe_op_in_unsafe_fn, reason = "these functions only follow the tables through memory that tests made")]

mod arguments;
mod container;
mod encoding;
mod heap;
mod layouts;
