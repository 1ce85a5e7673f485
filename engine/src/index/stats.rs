//! What an index uses and has done.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::Duration;

use parking_lot::Mutex;

use super::disk::{Entry, Folder};
use super::writer::{Role, Shared};
use crate::{Error, Result};

/// What an index uses, and what it has done since it was opened. Its contents are described by a
/// [`Snapshot`](crate::Snapshot).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Stats {
    /// The size of all its files, without the space that it keeps in reserve.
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

#[derive(Default)]
pub(crate) struct Counters {
    pub syncs: AtomicU64,
    /// For each [`Role`].
    pub jobs: [AtomicU64; 2],
    /// Thousandths of each running merge.
    pub merging: Mutex<Vec<Arc<AtomicU32>>>,
    pub stalled_micros: AtomicU64,
    pub failures: AtomicU64,
}

impl Stats {
    pub(crate) fn of_folder(folder: &Folder, shard_bytes: u64) -> Result<Self> {
        let mut stats = Self { shard_bytes, ..Self::default() };
        for (entry, name) in folder.list()?.iter().filter(|(entry, _)| entry.holds_data()) {
            let size_bytes = folder.size_bytes(name)?;
            stats.bytes += size_bytes;
            stats.log_bytes += if matches!(entry, Entry::Log(_)) { size_bytes } else { 0 };
        }
        Ok(stats)
    }
}

impl Shared {
    pub fn stats(&self) -> Result<Stats> {
        let state = self.state.lock();
        let (shard_bytes, merge_debt_bytes) = (state.core.shard_bytes(), state.core.merge_debt_bytes());
        let failure = state.any_failure();
        drop(state);
        let Counters { syncs, jobs, merging, stalled_micros, failures } = &self.counters;
        let running_merges = merging.lock().iter().map(|done| done.load(Relaxed) as f32 / 1000.0).collect();
        Ok(Stats {
            syncs: syncs.load(Relaxed),
            flushes: jobs[Role::Flush as usize].load(Relaxed),
            merges: jobs[Role::Merge as usize].load(Relaxed),
            running_merges,
            merge_debt_bytes,
            stalled: Duration::from_micros(stalled_micros.load(Relaxed)),
            failures: failures.load(Relaxed),
            failure,
            ..Stats::of_folder(&self.files.folder, shard_bytes)?
        })
    }
}
