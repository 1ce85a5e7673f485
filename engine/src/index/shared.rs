//! What writers and background workers share.
//!
//! Locks are taken in this order: the compactor, the inline workers, the publisher, the state, the snapshot.
//! Searches take only the last, for as long as it takes to clone it.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use parking_lot::{Condvar, Mutex, MutexGuard, RwLock};
use tillite_wal::{GroupCommit, LogWriter};

use super::Durability;
use super::background::Inline;
use super::files::Files;
use super::stats::Counters;
use crate::embed::{Core, SharedObject};
use crate::{Error, Prepared, Result, Snapshot};

pub(super) struct Shared {
    pub files: Files,
    pub durability: Durability,
    pub group: GroupCommit<Prepared, Result<u64>>,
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

pub(super) struct State {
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
    pub running_merges: usize,
    /// For each [`Role`], its last failure, until the work is tried again.
    pub failures: [Option<(Error, Instant)>; 2],
}

pub(super) type Locked<'a> = MutexGuard<'a, State>;

/// The two kinds of background work. Publishing a manifest again after a failure counts as flushing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Flush,
    Merge,
}

impl State {
    pub fn failure(&self, role: Role) -> Option<&Error> {
        self.failures[role as usize].as_ref().map(|(error, _)| error)
    }

    pub fn may_flush_early(&self) -> bool {
        !self.log.has_hole() && self.published_sequence >= self.log_joins_at && self.core.is_worth_flushing()
    }

    pub fn is_flushed(&self) -> bool {
        !self.core.has_frozen() && self.published_sequence == self.core.flushed_sequence()
    }
}

impl Shared {
    /// Lets new snapshots see the core as it is now.
    pub fn show(&self, state: &State) {
        let snapshot = state.core.snapshot();
        self.is_flush_asked.store(false, Relaxed);
        // The old one may be the last user of a shard, so it is dropped outside the lock.
        let _old = std::mem::replace(&mut *self.snapshot.write(), snapshot);
    }
}
