//! What writing threads and background workers share.
//!
//! Locks are taken in this order: the compaction lock, the workers, the manifest lock, the
//! state, the pool's locks, the reserve, the snapshot. A search takes the last, for as long as it
//! takes to clone the snapshot. If it asks for a flush, it also takes the lock of the pool's queue.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard, RwLock};
use tillite_vfs::Lock;
use tillite_wal::LogWriter;

use crate::core::Core;
use crate::index::disk::{Files, Needs, Ownership, Reserve};
use crate::index::pool::{Duty, Membership, ShardBytes};
use crate::index::recovery::Recovered;
use crate::index::stats::Stats;
use crate::snapshot::SharedObject;
use crate::{Error, Result, Snapshot};

/// The progress of a merge is kept in so many parts of the whole.
pub(super) const PROGRESS_SCALE: f32 = 1000.0;

/// The two kinds of background work. Publishing a manifest again after a failure counts as
/// flushing. As a number, it indexes the arrays that have an entry for each kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Flush = 0,
    Merge = 1,
}

pub(super) struct Failure {
    pub error: Error,
    pub time: Instant,
}

/// Everything that changes under the state lock.
pub(super) struct State {
    pub core: Core<SharedObject>,
    pub log: LogWriter,
    pub last_sync: Instant,
    /// Counts the changes to the core that a manifest has to record.
    pub version: u64,
    /// What the durable manifest has.
    pub published: Published,
    /// The log is known to reach this batch. The manifest records that.
    pub confirmed_sequence: u64,
    /// After a hole, the log starts anew. No manifest leads to that new file until this batch is
    /// published.
    pub log_restart_sequence: u64,
    /// No batch is logged until this version is published, because a replay needs the room of the
    /// fields that were retired in it.
    pub fields_retired_version: u64,
    /// Whether the first write has waited for the merges that earlier runs left undone.
    pub has_caught_up: bool,
    pub running_merges: usize,
    /// For each [`Role`], its last failure, until the work is tried again.
    pub failures: [Option<Failure>; 2],
}

/// The durable manifest.
pub(super) struct Published {
    /// The [`State::version`] that it was made from.
    pub version: u64,
    /// The last batch that its segments hold.
    pub sequence: u64,
    pub size_bytes: u64,
}

pub(super) type StateGuard<'a> = MutexGuard<'a, State>;

impl State {
    pub fn failure(&self, role: Role) -> Option<&Error> {
        self.failures[role as usize]
            .as_ref()
            .map(|failure| &failure.error)
    }

    /// A failure of any background work that has not been tried again yet.
    pub fn any_failure(&self) -> Option<Error> {
        self.failure(Role::Flush)
            .or(self.failure(Role::Merge))
            .cloned()
    }

    /// Whether the durable manifest has every change.
    pub fn is_published(&self) -> bool {
        self.published.version == self.version
    }

    /// Whether every flush that was started is finished and published.
    pub fn is_flushed(&self) -> bool {
        !self.core.has_frozen() && self.published.sequence == self.core.flushed_sequence()
    }

    /// Whether a recovery would find every batch that is appended to the log now.
    pub fn is_log_sound(&self) -> bool {
        !self.log.has_hole() && self.published.sequence >= self.log_restart_sequence
    }

    pub fn reserve_needs(&self) -> Needs {
        Needs {
            manifest_bytes: self.published.size_bytes + self.core.most_deletion_bytes(),
            flush_bytes: self.core.most_flushed_bytes(),
        }
    }
}

/// These only feed [`Stats`], and order no other memory. So every access is `Relaxed`.
#[derive(Default)]
pub(super) struct Counters {
    pub syncs: AtomicU64,
    /// For each [`Role`].
    pub finished_jobs: [AtomicU64; 2],
    /// For each running merge, in parts of [`PROGRESS_SCALE`].
    pub merge_progress: Mutex<Vec<Arc<AtomicU32>>>,
    pub stalled_micros: AtomicU64,
    pub failures: AtomicU64,
}

pub(super) struct Shared {
    pub files: Files,
    pub ownership: Ownership,
    pub reserve: Arc<Reserve>,
    pub state: Mutex<State>,
    /// Announces any change to the state that a caller could be waiting for.
    pub changed: Condvar,
    /// `None` if the index has no threads.
    pub membership: Option<Membership>,
    /// What new searches see.
    snapshot: RwLock<Snapshot>,
    /// Held while a manifest is written.
    pub manifest_lock: Mutex<()>,
    /// These two cancel background work. They change only under the state lock, which orders them
    /// for a worker that is about to sleep. A running worker polls them, and may see a change one
    /// step late. So every access is `Relaxed`.
    pub is_closing: AtomicBool,
    pub is_compaction_waiting: AtomicBool,
    /// Whether a search has woken the workers for an early flush since the last new snapshot. It
    /// only saves needless wake-ups, so every access is `Relaxed`.
    is_flush_requested: AtomicBool,
    pub counters: Counters,
}

impl Shared {
    pub fn new(
        files: Files,
        lock: Box<dyn Lock>,
        recovered: Recovered,
        membership: Option<Membership>,
    ) -> Result<Self> {
        let Recovered {
            core,
            log,
            manifest,
            manifest_bytes,
            ..
        } = recovered;
        let has_flushed_in_replay = core.flushed_sequence() > manifest.flushed;
        Ok(Self {
            ownership: Ownership::new(files.folder.clone(), lock, &manifest_bytes),
            reserve: Arc::new(Reserve::open(files.folder.clone())?),
            files,
            snapshot: RwLock::new(core.snapshot()),
            state: Mutex::new(State {
                core,
                log,
                last_sync: Instant::now(),
                version: u64::from(has_flushed_in_replay),
                published: Published {
                    version: 0,
                    sequence: manifest.flushed,
                    size_bytes: manifest_bytes.len() as u64,
                },
                confirmed_sequence: manifest.synced,
                log_restart_sequence: 0,
                fields_retired_version: 0,
                has_caught_up: false,
                running_merges: 0,
                failures: [None, None],
            }),
            changed: Condvar::new(),
            membership,
            manifest_lock: Mutex::new(()),
            is_closing: false.into(),
            is_compaction_waiting: false.into(),
            is_flush_requested: false.into(),
            counters: Counters::default(),
        })
    }

    /// Wakes the callers that wait for a change, and has the pool look for work.
    pub fn notify(&self) {
        self.changed.notify_all();
        if let Some(membership) = &self.membership {
            membership.schedule(Duty::Flush);
            membership.schedule(Duty::Merge);
        }
    }

    /// Whether the flush worker is to freeze the shard, without a writing thread asking for that.
    pub fn may_flush_early(&self, state: &State) -> bool {
        let membership = self.membership.as_ref();
        let is_asked = membership.is_some_and(Membership::is_asked_to_flush);
        state.is_log_sound() && state.core.wants_flush(is_asked)
    }

    /// Tells the pool what the shards take now.
    pub fn report_memory(&self, state: &State) {
        if let Some(membership) = &self.membership {
            membership.report(ShardBytes {
                active: state.core.active_shard_bytes(),
                total: state.core.used_shard_bytes(),
            });
        }
    }

    pub fn snapshot(&self) -> Snapshot {
        self.snapshot.read().clone()
    }

    /// The snapshot for a caller who will search it. Searches can make an early flush due.
    pub fn snapshot_for_search(&self) -> Snapshot {
        let snapshot = self.snapshot();
        if snapshot.is_worth_flushing() {
            let was_requested = self.is_flush_requested.swap(true, Relaxed);
            if !was_requested {
                self.notify();
            }
        }
        snapshot
    }

    /// Lets new searches see the core as it is now.
    pub fn publish_snapshot(&self, state: &State) {
        let snapshot = state.core.snapshot();
        self.is_flush_requested.store(false, Relaxed);
        self.report_memory(state);
        let old = std::mem::replace(&mut *self.snapshot.write(), snapshot);
        // It may be the last user of a shard, which is slow to free. The lock is released by now.
        drop(old);
    }

    /// Announces a change to the core that the next manifest has to record.
    pub fn note_manifest_change(&self, state: &mut State) {
        state.version += 1;
        self.publish_snapshot(state);
        self.notify();
    }

    pub fn note_failure(&self, state: &mut State, role: Role, error: Error) {
        log::error!(
            "background work in {} failed: {error}",
            self.files.folder.path().display()
        );
        self.counters.failures.fetch_add(1, Relaxed);
        state.failures[role as usize] = Some(Failure {
            error,
            time: Instant::now(),
        });
        self.notify();
    }

    /// Gives the reserve the size that it should have now, as far as the disk has room.
    pub fn adjust_reserve(&self, state: &State) {
        self.reserve.adjust(state.reserve_needs().total());
    }

    pub fn stats(&self) -> Result<Stats> {
        let state = self.state.lock();
        let shard_bytes = state.core.shard_bytes();
        let merge_debt_bytes = state.core.merge_debt_bytes();
        let failure = state.any_failure();
        drop(state);

        let counters = &self.counters;
        let share_done = |progress: &Arc<AtomicU32>| progress.load(Relaxed) as f32 / PROGRESS_SCALE;
        let running_merges = counters
            .merge_progress
            .lock()
            .iter()
            .map(share_done)
            .collect();
        Ok(Stats {
            syncs: counters.syncs.load(Relaxed),
            flushes: counters.finished_jobs[Role::Flush as usize].load(Relaxed),
            merges: counters.finished_jobs[Role::Merge as usize].load(Relaxed),
            running_merges,
            merge_debt_bytes,
            stalled: Duration::from_micros(counters.stalled_micros.load(Relaxed)),
            failures: counters.failures.load(Relaxed),
            failure,
            ..Stats::of_folder(&self.files.folder, shard_bytes)?
        })
    }
}
