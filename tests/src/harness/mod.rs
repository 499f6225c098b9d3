//! Runs test programs and `vkqtrace` on a chosen driver. Whatever is missing is a panic, never a skipped test.

mod driver;
mod forgery;
mod places;
mod run;
mod trace;

pub use driver::Driver;
pub use forgery::Forgery;
pub use places::built;
pub use run::{Outcome, Run};
pub use trace::{Report, Trace};
