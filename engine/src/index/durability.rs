//! When a write reaches the disk.

use std::time::Duration;

/// When a write reaches the disk. In every mode a crash loses only the latest batches, each whole,
/// and the death of the process alone loses none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Durability {
    /// Before the write returns, and before any snapshot sees it.
    #[default]
    Sync,
    /// Within about this time. That takes a thread, so an index without
    /// [background threads](crate::Options::background_threads) syncs at every write.
    Interval(Duration),
    /// When the operating system sees fit, or at [`Index::sync`](crate::Index::sync).
    Os,
}
