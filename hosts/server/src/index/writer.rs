//! An index that is open for writing. Any number of requests may use it at once.

use std::collections::HashSet;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use parking_lot::Mutex;
use tillite::{Batch, FieldType, Index, Snapshot, Stats};
use tillite_common::input::types::known_type;
use tillite_common::settings::retention::{Retainer, Retention};
use tillite_common::settings::stored::Settings;

use super::key_locks::KeyLocks;
use crate::error::{Error, Result};

pub(crate) struct Writer {
    index: Index,
    pub(super) key_locks: KeyLocks,
    /// The fields that were keywords when the index was opened. Without a declaration, only another
    /// program can have made them so.
    pub(super) keyword_fields: HashSet<String>,
    /// This lock is also held while the stored settings change.
    retainer: Mutex<Retainer>,
    /// `Relaxed` is enough, because the flag guards no other data. A request that misses the flag
    /// gets the same error from the engine.
    has_panicked: AtomicBool,
    // These are only statistics, so `Relaxed` is enough.
    written: AtomicU64,
    deleted: AtomicU64,
    expired: AtomicU64,
}

/// How many documents have been affected since the index was opened.
#[derive(Default)]
pub(crate) struct DocumentCounts {
    pub written: u64,
    pub deleted: u64,
    pub expired: u64,
}

pub(crate) fn settings_of(snapshot: &Snapshot) -> Result<Settings> {
    Settings::of(snapshot).map_err(Error::internal)
}

impl Writer {
    pub(super) fn new(index: Index) -> Result<Self> {
        let snapshot = index.snapshot();
        let mut keyword_fields = HashSet::new();
        for field in snapshot.fields() {
            if known_type(&snapshot, field)? == Some(FieldType::Keyword) {
                keyword_fields.insert(field.name().into());
            }
        }
        Ok(Self {
            key_locks: KeyLocks::new(&snapshot)?,
            index,
            keyword_fields,
            retainer: Mutex::default(),
            has_panicked: AtomicBool::default(),
            written: AtomicU64::default(),
            deleted: AtomicU64::default(),
            expired: AtomicU64::default(),
        })
    }

    pub fn snapshot(&self) -> Snapshot {
        self.index.snapshot()
    }

    pub(super) fn stats(&self) -> tillite::Result<Stats> {
        self.index.stats()
    }

    pub(super) fn counts(&self) -> DocumentCounts {
        DocumentCounts {
            written: self.written.load(Relaxed),
            deleted: self.deleted.load(Relaxed),
            expired: self.expired.load(Relaxed),
        }
    }

    pub(super) fn count_written(&self, documents: u64) {
        self.written.fetch_add(documents, Relaxed);
    }

    pub(super) fn count_deleted(&self, documents: u64) {
        self.deleted.fetch_add(documents, Relaxed);
    }

    /// After a panic in the engine, the index takes no more writes until it is opened again.
    pub fn has_panicked(&self) -> bool {
        self.has_panicked.load(Relaxed)
    }

    /// Gives the batch's sequence number.
    pub(super) fn write(&self, batch: Batch) -> Result<u64> {
        self.note_panic(self.index.write(batch))
    }

    /// Gives the number of documents.
    pub fn delete_matching(&self, query: &str) -> Result<u64> {
        let deleted = self.note_panic(self.index.delete_matching(query))?;
        self.count_deleted(deleted);
        Ok(deleted)
    }

    fn note_panic(&self, outcome: tillite::Result<u64>) -> Result<u64> {
        if matches!(outcome, Err(tillite::Error::Panicked)) {
            self.has_panicked.store(true, Relaxed);
        }
        Ok(outcome?)
    }

    /// Writes an empty batch, which needs the log and the disk reserve as any other batch does.
    pub fn probe(&self) -> Result<()> {
        self.write(Batch::new())?;
        Ok(())
    }

    pub fn flush(&self) -> Result<()> {
        Ok(self.index.flush()?)
    }

    pub fn apply_retention(&self, retention: &Retention) -> Result<()> {
        let expired = self.retainer.lock().apply(retention, &self.index)?;
        self.expired.fetch_add(expired, Relaxed);
        Ok(())
    }

    pub fn set_retention(&self, retention: Option<Retention>) -> Result<()> {
        let mut retainer = self.retainer.lock();
        // A new retainer applies the new retention at once, and does not wait for its interval.
        *retainer = Retainer::default();
        let mut settings = settings_of(&self.snapshot())?;
        settings.retention = retention;
        self.write(settings.to_batch()?)?;
        Ok(())
    }

    pub(super) fn close(self) -> tillite::Result<()> {
        self.index.close()
    }
}
