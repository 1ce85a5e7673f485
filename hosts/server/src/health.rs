//! Whether the storage takes writes.
//!
//! A refused write marks the server as unhealthy. Only a probe clears the mark, because a delete
//! succeeds on a full disk too, and because a load balancer sends nothing to an unhealthy server.

use std::collections::BTreeMap;
use std::io::ErrorKind;

use parking_lot::Mutex;
use serde::Serialize;

use crate::error::{Error, Result};

/// All that `/health` tells, since it needs no token.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Cause {
    DiskFull,
    StorageError,
}

impl Cause {
    fn of(error: &Error) -> Option<Self> {
        match error.io_kind? {
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded => Some(Self::DiskFull),
            // An operator may protect or remove one index, and the server is none the worse for it.
            ErrorKind::PermissionDenied | ErrorKind::NotFound => None,
            _ => Some(Self::StorageError),
        }
    }
}

#[derive(Default)]
pub(crate) struct Health {
    root: Mutex<Option<Cause>>,
    /// The indexes that have refused a write, by name.
    indexes: Mutex<BTreeMap<String, Cause>>,
}

impl Health {
    /// Why writes are refused, if they are.
    pub fn cause(&self) -> Option<Cause> {
        let of_root = *self.root.lock();
        of_root.or_else(|| self.indexes.lock().values().next().copied())
    }

    pub fn note_failed_write(&self, name: &str, error: &Error) {
        if let Some(cause) = Cause::of(error) {
            self.indexes.lock().insert(name.into(), cause);
        }
    }

    /// Records how a trial write to the root folder went, and says whether the folder is healthy.
    pub fn note_root_probe(&self, outcome: Result<()>) -> bool {
        let cause = outcome.err().as_ref().and_then(Cause::of);
        *self.root.lock() = cause;
        cause.is_none()
    }

    /// Records how a trial write to an index went.
    pub fn note_index_probe(&self, name: String, outcome: Result<()>) {
        match outcome.err().as_ref().and_then(Cause::of) {
            Some(cause) => self.indexes.lock().insert(name, cause),
            None => self.indexes.lock().remove(&name),
        };
    }

    pub fn failing_indexes(&self) -> Vec<String> {
        self.indexes.lock().keys().cloned().collect()
    }
}
