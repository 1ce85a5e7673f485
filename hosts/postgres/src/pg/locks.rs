//! The locks that let only one backend at a time append to an index, or maintain it.
//!
//! They are heavyweight locks, so unlike a buffer's lock, waiting for one can be cancelled. Each is
//! a tuple lock on a made-up tuple id, which is free for this use because an index has no rows.

use std::ffi::c_int;
use std::thread::panicking;

use pgrx::pg_sys::{self, ItemPointerData};

use super::buffers::Relation;
use super::tid_of;

const EXCLUSIVE: c_int = pg_sys::ExclusiveLock as c_int;

#[derive(Clone, Copy)]
pub enum IndexLock {
    /// For appending to the log.
    Append = 1,
    /// For flushes, merges and VACUUM.
    Maintenance = 2,
}

/// Releases the lock when it is dropped.
pub struct IndexLockGuard {
    index: Relation,
    lock: IndexLock,
}

impl IndexLock {
    fn tid(self) -> ItemPointerData {
        tid_of(self as i64)
    }

    pub fn acquire(self, index: Relation) -> IndexLockGuard {
        // SAFETY: the index is open.
        unsafe { pg_sys::LockTuple(index.as_ptr(), &mut self.tid(), EXCLUSIVE) };
        IndexLockGuard { index, lock: self }
    }

    /// Returns `None` if another backend holds the lock.
    pub fn try_acquire(self, index: Relation) -> Option<IndexLockGuard> {
        // SAFETY: the index is open.
        let is_acquired =
            unsafe { pg_sys::ConditionalLockTuple(index.as_ptr(), &mut self.tid(), EXCLUSIVE) };
        if !is_acquired {
            return None;
        }
        Some(IndexLockGuard { index, lock: self })
    }
}

impl Drop for IndexLockGuard {
    fn drop(&mut self) {
        // After an error, the transaction's abort releases the lock.
        if !panicking() {
            // SAFETY: the lock is held.
            unsafe { pg_sys::UnlockTuple(self.index.as_ptr(), &mut self.lock.tid(), EXCLUSIVE) }
        }
    }
}
