//! Tests on traces that are made from text.

mod dump;
mod lint;
mod script;
