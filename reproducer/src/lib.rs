//! Makes something small out of a failing trace, to send to a driver's authors. Nothing here opens a device.

mod batches;
pub mod c;
pub mod minimize;

use inspector::model::Kind;

/// Whether the results of a kind of query differ from run to run.
fn is_measured(kind: Kind) -> bool {
    matches!(kind, Kind::Timestamp | Kind::Elapsed | Kind::Performance | Kind::PerformanceIntel)
}
