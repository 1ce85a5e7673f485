//! Whether the storage takes writes.
//!
//! A refused write marks the server as unhealthy. Only a probe clears the mark, because a delete
//! succeeds on a full disk too, and because a load balancer sends nothing to an unhealthy server.

use std::collections::BTreeMap;
use std::io::ErrorKind;

use parking_lot::Mutex;
use serde::Serialize;

use crate::error::{Error, Result};

/// Why writes are refused. `/health` needs no token, so it reveals no more than this.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Cause {
    DiskFull,
    StorageError,
}

impl Cause {
    fn of_probe(outcome: Result<()>) -> Option<Self> {
        match outcome {
            Ok(()) => None,
            Err(error) => Self::of(&error),
        }
    }

    /// `None` if the error does not show that the storage is failing.
    fn of(error: &Error) -> Option<Self> {
        match error.io_kind? {
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded => Some(Self::DiskFull),
            // An operator may protect or remove one index. That does not affect the other indexes.
            ErrorKind::PermissionDenied | ErrorKind::NotFound => None,
            _ => Some(Self::StorageError),
        }
    }
}

#[derive(Default)]
pub(crate) struct Health {
    /// Why the last probe of the root folder failed, if it did.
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
        let cause = Cause::of_probe(outcome);
        *self.root.lock() = cause;
        cause.is_none()
    }

    /// Records how a trial write to an index went.
    pub fn note_index_probe(&self, name: String, outcome: Result<()>) {
        match Cause::of_probe(outcome) {
            Some(cause) => self.indexes.lock().insert(name, cause),
            None => self.indexes.lock().remove(&name),
        };
    }

    pub fn failing_indexes(&self) -> Vec<String> {
        self.indexes.lock().keys().cloned().collect()
    }
}
