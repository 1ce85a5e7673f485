//! What an index uses and has done.

use std::time::Duration;

use super::disk::{Entry, Folder};
use crate::{Error, Result};

/// What an index uses, and what it has done since it was opened. Its contents are described by a
/// [`Snapshot`](crate::Snapshot).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Stats {
    /// The size of all its files. That includes the disk space that it keeps in reserve.
    pub bytes: u64,
    /// The size of its log files.
    pub log_bytes: u64,
    /// The memory that its shards take.
    pub shard_bytes: u64,
    /// How often the log has been synced.
    pub syncs: u64,
    /// How many flushes have finished.
    pub flushes: u64,
    /// How many merges have finished.
    pub merges: u64,
    /// About how far each running merge is, from 0 to 1.
    pub running_merges: Vec<f32>,
    /// About how many bytes merges have to write until none is due.
    pub merge_debt_bytes: u64,
    /// How long writes have waited for flushes and merges.
    pub stalled: Duration,
    /// How often background work has failed.
    pub failures: u64,
    /// The error of background work that has failed and has not been tried again yet.
    pub failure: Option<Error>,
}

impl Stats {
    pub(crate) fn of_folder(folder: &Folder, shard_bytes: u64) -> Result<Self> {
        let mut stats = Self {
            shard_bytes,
            ..Self::default()
        };
        for (entry, name) in folder
            .list()?
            .iter()
            .filter(|(entry, _)| *entry != Entry::Foreign)
        {
            let size_bytes = folder.size_bytes(name)?;
            stats.bytes += size_bytes;
            if matches!(entry, Entry::Log(_)) {
                stats.log_bytes += size_bytes;
            }
        }
        Ok(stats)
    }
}
