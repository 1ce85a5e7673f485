//! What writers and background workers share.
//!
//! Locks are taken in this order: the compactor, the inline workers, the publisher, the state, the reserve,
//! the snapshot. Searches take only the last, for as long as it takes to clone it.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use parking_lot::{Condvar, Mutex, MutexGuard, RwLock};
use tillite_wal::{GroupCommit, LogWriter};

use super::background::Inline;
use super::write::Refusal;
use crate::core::Core;
use crate::index::disk::{Files, Needs, Ownership, Reserve};
use crate::index::options::Durability;
use crate::index::stats::Counters;
use crate::snapshot::SharedObject;
use crate::{Error, Prepared, Result, Snapshot};

pub(crate) struct Shared {
    pub files: Files,
    pub ownership: Ownership,
    pub reserve: Arc<Reserve>,
    pub durability: Durability,
    pub group: GroupCommit<Prepared, Result<u64, Refusal>>,
    pub state: Mutex<State>,
    /// Announces any change to the state that someone could be waiting for.
    pub changed: Condvar,
    pub snapshot: RwLock<Snapshot>,
    /// Held while a manifest is written.
    pub publisher: Mutex<()>,
    pub compactor: Mutex<()>,
    /// The workers, if they have no threads.
    pub inline: Option<Mutex<Inline>>,
    /// These two cancel background merges. They change only while the state is locked.
    pub is_closing: AtomicBool,
    pub merges_give_way: AtomicBool,
    /// Whether a search has woken the workers for an early flush since the last new snapshot.
    pub is_flush_asked: AtomicBool,
    pub counters: Counters,
}

pub(crate) struct State {
    pub core: Core<SharedObject>,
    pub log: LogWriter,
    pub last_sync: Instant,
    /// How many jobs have been installed, and how many of those the durable manifest has.
    pub installed: u64,
    pub published: u64,
    /// The last batch that the durable manifest's segments hold.
    pub published_sequence: u64,
    /// The log does not lead from the durable manifest to its present file until that has this batch.
    pub log_joins_at: u64,
    /// The log is known to reach this batch.
    pub vouched: u64,
    /// No batch is logged until `published` has reached this, because a replay needs the fields that were retired.
    pub fields_retired_at: u64,
    /// The size of the durable manifest.
    pub manifest_bytes: u64,
    /// Whether the first write has seen to the merges that earlier runs left undone.
    pub has_caught_up: bool,
    pub running_merges: usize,
    /// For each [`Role`], its last failure, until the work is tried again.
    pub failures: [Option<(Error, Instant)>; 2],
}

pub(crate) type Locked<'a> = MutexGuard<'a, State>;

/// The two kinds of background work. Publishing a manifest again after a failure counts as flushing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Flush,
    Merge,
}

impl State {
    pub fn failure(&self, role: Role) -> Option<&Error> {
        self.failures[role as usize].as_ref().map(|(error, _)| error)
    }

    /// A failure of any background work that has not been tried again yet.
    pub fn any_failure(&self) -> Option<Error> {
        self.failure(Role::Flush).or(self.failure(Role::Merge)).cloned()
    }

    /// Whether the flush worker is to freeze the shard, without a writer asking for that.
    pub fn may_flush_early(&self) -> bool {
        !self.log.has_hole() && self.published_sequence >= self.log_joins_at && self.core.wants_flush()
    }

    pub fn reserve_needs(&self) -> Needs {
        Needs {
            manifest_bytes: self.manifest_bytes + self.core.most_deletion_bytes(),
            flush_bytes: self.core.most_flushed_bytes(),
        }
    }

    pub fn is_flushed(&self) -> bool {
        !self.core.has_frozen() && self.published_sequence == self.core.flushed_sequence()
    }
}

impl Shared {
    /// Gives the reserve the size that it should have now, as far as the disk has room.
    pub fn adjust_reserve(&self, state: &State) {
        self.reserve.adjust(state.reserve_needs().total());
    }

    /// Shows and announces a change that the next manifest has to have.
    pub fn manifest_changed(&self, state: &mut State) {
        state.installed += 1;
        self.show(state);
        self.changed.notify_all();
    }

    /// Lets new snapshots see the core as it is now.
    pub fn show(&self, state: &State) {
        let snapshot = state.core.snapshot();
        self.is_flush_asked.store(false, Relaxed);
        // The old one may be the last user of a shard, so it is dropped outside the lock.
        let _old = std::mem::replace(&mut *self.snapshot.write(), snapshot);
    }
}
