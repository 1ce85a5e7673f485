//! Whether the storage takes writes.
//!
//! A refused write marks the server as unhealthy. Only a probe clears the mark, because a delete succeeds on a full
//! disk too, and because a load balancer sends nothing to an unhealthy server.

use std::collections::BTreeMap;
use std::io::ErrorKind;

use parking_lot::Mutex;
use serde::Serialize;

use crate::catalog::{Catalog, Need};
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
}

/// Tries a write wherever one was refused. A healthy server with room to spare writes nothing.
pub(crate) fn probe(catalog: &Catalog) {
    let health = &catalog.health;
    if health.cause().is_none() && !catalog.root.seems_full() {
        return;
    }
    let cause_of = |outcome: Result<()>| outcome.err().as_ref().and_then(Cause::of);
    let of_root = cause_of(catalog.root.probe());
    *health.root.lock() = of_root;
    if of_root.is_some() {
        return;
    }
    let names: Vec<String> = health.indexes.lock().keys().cloned().collect();
    for name in names {
        match cause_of(catalog.visit(&name, Need::Write, |index| index.writer()?.probe())) {
            Some(cause) => health.indexes.lock().insert(name, cause),
            None => health.indexes.lock().remove(&name),
        };
    }
}
