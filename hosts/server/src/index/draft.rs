//! Collects changes in a batch, and works out the effect of each.
//!
//! A change sees the index as the earlier changes of the same batch leave it. The caller holds the
//! locks of all keys, so no other request changes their documents meanwhile.

use axum::http::StatusCode;
use foldhash::HashMap;
use tillite::{Batch, Document, Key, Snapshot};

use super::update::Update;
use crate::error::{Error, Result};

/// A small update may rewrite a large document, so the limit on a request's size does not bound its
/// batch. With updates, a batch ends once it has reached this size.
const UPDATE_BATCH_BYTES: usize = 16 << 20;

pub(crate) enum Action {
    Put(Document),
    /// Fails if a document has the key already.
    Create(Document),
    Update(Box<Update>),
    Delete,
}

pub(crate) struct Change {
    /// If this is `None`, a key is generated.
    pub key: Option<Key>,
    pub action: Action,
}

/// What a change does to the index.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Effect {
    Created,
    Updated,
    Unchanged,
    Deleted,
    NotFound,
}

pub(super) struct Draft {
    snapshot: Snapshot,
    batch: Batch,
    /// The document that the batch leaves under each key that it touches, or `None` after a delete.
    touched: HashMap<Key, Option<Document>>,
    /// Only an update reads a document's fields. Without updates, `touched` has empty documents.
    has_updates: bool,
    deletes: u64,
}

/// A batch that is ready to be written.
pub(super) struct Finished {
    pub batch: Batch,
    pub puts: u64,
    pub deletes: u64,
}

impl Draft {
    /// An empty draft for some or all of `changes`.
    pub fn new(snapshot: Snapshot, changes: &[Change]) -> Self {
        let is_update = |change: &Change| matches!(change.action, Action::Update(_));
        Self {
            snapshot,
            batch: Batch::new(),
            touched: HashMap::default(),
            has_updates: changes.iter().any(is_update),
            deletes: 0,
        }
    }

    /// The sequence number of the snapshot that the draft builds on.
    pub fn base_sequence(&self) -> u64 {
        self.snapshot.sequence()
    }

    pub fn is_full(&self) -> bool {
        self.has_updates && self.batch.as_bytes().len() >= UPDATE_BATCH_BYTES
    }

    /// `key` is the change's own key, or the key that was generated for it.
    pub fn add(&mut self, change: &Change, key: &Key) -> Result<Effect> {
        // A generated key is unused, so it need not be looked up.
        if change.key.is_none()
            && let Action::Put(document) | Action::Create(document) = &change.action
        {
            self.batch.put(key, document)?;
            return Ok(Effect::Created);
        }
        let exists = self.contains(key)?;
        match &change.action {
            Action::Put(document) if exists => {
                self.put(key, document)?;
                Ok(Effect::Updated)
            }
            Action::Create(_) if exists => Err(Error::new(
                StatusCode::CONFLICT,
                "version_conflict_engine_exception",
                format!("a document has the key {key} already"),
            )),
            Action::Put(document) | Action::Create(document) => {
                self.put(key, document)?;
                Ok(Effect::Created)
            }
            Action::Update(update) if exists => self.update(key, update),
            Action::Update(update) => {
                let Some(document) = &update.upsert else {
                    return Err(Error::no_document(key));
                };
                self.put(key, document)?;
                Ok(Effect::Created)
            }
            Action::Delete if exists => {
                self.delete(key)?;
                Ok(Effect::Deleted)
            }
            Action::Delete => Ok(Effect::NotFound),
        }
    }

    /// Releases the snapshot, which a stalled write would otherwise keep alive.
    pub fn finish(self) -> Finished {
        Finished {
            puts: self.batch.len() as u64 - self.deletes,
            deletes: self.deletes,
            batch: self.batch,
        }
    }

    fn contains(&self, key: &Key) -> Result<bool> {
        match self.touched.get(key) {
            Some(document) => Ok(document.is_some()),
            None => Ok(self.snapshot.contains(key)?),
        }
    }

    fn put(&mut self, key: &Key, document: &Document) -> Result<()> {
        self.batch.put(key, document)?;
        let remembered = if self.has_updates {
            document.clone()
        } else {
            Document::new()
        };
        self.touched.insert(key.clone(), Some(remembered));
        Ok(())
    }

    fn delete(&mut self, key: &Key) -> Result<()> {
        self.batch.delete(key)?;
        self.touched.insert(key.clone(), None);
        self.deletes += 1;
        Ok(())
    }

    /// Updates a document that exists.
    fn update(&mut self, key: &Key, update: &Update) -> Result<Effect> {
        if !self.snapshot.has_stored_fields() {
            return Err(Error::invalid(
                "the index keeps no copy of its documents, so it cannot update them",
            ));
        }
        let old = match self.touched.get(key) {
            Some(document) => document.clone(),
            None => self.snapshot.get(key)?,
        };
        let Some(new) = update.apply(&old.unwrap_or_default()) else {
            return Ok(Effect::Unchanged);
        };
        self.put(key, &new)?;
        Ok(Effect::Updated)
    }
}
