//! Writes a request's changes to one index.

use std::sync::atomic::Ordering::Relaxed;

use axum::http::StatusCode;
use foldhash::HashMap;
use tillite::{Batch, Document, Key, KeyKind, Snapshot};

use super::{Update, Writer};
use crate::error::{Error, Result};

/// A small update may rewrite a large document, so changes that come to more than this are several
/// batches.
const BATCH_BYTES: usize = 16 << 20;

pub(crate) enum Action {
    Put(Document),
    /// Fails if the key is taken.
    Create(Document),
    Update(Box<Update>),
    Delete,
}

pub(crate) struct Change {
    /// Without one, it gets a new one.
    pub key: Option<Key>,
    pub action: Action,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Done {
    Created,
    Updated,
    Unchanged,
    Deleted,
    NotFound,
}

pub(crate) struct Outcome {
    pub key: Key,
    /// With the number of the first batch that shows it.
    pub done: Result<(Done, u64)>,
}

/// A batch in the making, and what it has under the keys that it touches.
struct Draft {
    snapshot: Snapshot,
    batch: Batch,
    touched: HashMap<Key, Option<Document>>,
    /// Whether the documents are kept there, or only that there are some.
    has_updates: bool,
    deletes: u64,
}

impl Draft {
    fn has(&self, key: &Key) -> Result<bool> {
        self.touched.get(key).map_or_else(
            || Ok(self.snapshot.contains(key)?),
            |found| Ok(found.is_some()),
        )
    }

    fn put(&mut self, key: &Key, document: &Document, done: Done) -> Result<Done> {
        self.batch.put(key, document)?;
        self.touched.insert(
            key.clone(),
            Some(if self.has_updates {
                document.clone()
            } else {
                Document::new()
            }),
        );
        Ok(done)
    }

    fn add(&mut self, change: &Change, key: &Key) -> Result<Done> {
        if let (None, Action::Put(document) | Action::Create(document)) =
            (&change.key, &change.action)
        {
            return Ok(self.batch.put(key, document).map(|()| Done::Created)?);
        }
        match (&change.action, self.has(key)?) {
            (Action::Put(document), true) => self.put(key, document, Done::Updated),
            (Action::Put(document) | Action::Create(document), false) => {
                self.put(key, document, Done::Created)
            }
            (Action::Create(_), true) => Err(Error::new(
                StatusCode::CONFLICT,
                "version_conflict_engine_exception",
                format!("a document has the key {key} already"),
            )),
            (Action::Delete, false) => Ok(Done::NotFound),
            (Action::Delete, true) => {
                self.batch.delete(key)?;
                self.touched.insert(key.clone(), None);
                self.deletes += 1;
                Ok(Done::Deleted)
            }
            (Action::Update(update), false) => self.put(
                key,
                update
                    .upsert
                    .as_ref()
                    .ok_or_else(|| Error::no_document(key))?,
                Done::Created,
            ),
            (Action::Update(_), true) if !self.snapshot.has_stored_fields() => Err(Error::invalid(
                "the index keeps no copy of its documents, so it cannot update them",
            )),
            (Action::Update(update), true) => {
                let old = self
                    .touched
                    .get(key)
                    .cloned()
                    .map_or_else(|| self.snapshot.get(key), Ok)?;
                let new = update.apply(&old.unwrap_or_default());
                new.map_or(Ok(Done::Unchanged), |new| {
                    self.put(key, &new, Done::Updated)
                })
            }
        }
    }
}

impl Writer {
    /// Puts all documents or none. Gives the batch's number, and the keys that it has made.
    pub fn put_all(
        &self,
        documents: Vec<(Option<Key>, Document)>,
        kind: KeyKind,
    ) -> Result<(u64, Vec<Key>)> {
        let given = documents
            .iter()
            .filter_map(|(key, _)| Some((key.as_ref()?, true)));
        let (_claim, new_keys) =
            self.claims
                .claim(given.clone(), documents.len() - given.count(), kind)?;
        let (mut batch, mut unused) = (Batch::new(), new_keys.iter().cloned());
        for (key, document) in documents {
            key.or_else(|| unused.next())
                .map_or(Ok(()), |key| batch.put(key, document))?;
        }
        let len = batch.len() as u64;
        let sequence = self.write(batch)?;
        self.written.fetch_add(len, Relaxed);
        Ok((sequence, new_keys))
    }

    /// Makes each change that can be made. An error is the index's fault, and not that of any
    /// change.
    pub fn change_each(&self, changes: &[Change], kind: KeyKind) -> Result<Vec<Outcome>> {
        let given = changes
            .iter()
            .filter_map(|c| Some((c.key.as_ref()?, !matches!(c.action, Action::Delete))));
        let (_claim, new_keys) =
            self.claims
                .claim(given.clone(), changes.len() - given.count(), kind)?;
        let mut new_keys = new_keys.into_iter();
        let keys = changes
            .iter()
            .filter_map(|change| change.key.clone().or_else(|| new_keys.next()));
        let mut outcomes: Vec<_> = keys
            .map(|key| Outcome {
                key,
                done: Ok((Done::Unchanged, 0)),
            })
            .collect();
        self.write_in_batches(changes, &mut outcomes)
            .map(|()| outcomes)
    }

    fn write_in_batches(&self, changes: &[Change], outcomes: &mut [Outcome]) -> Result<()> {
        let mut done = 0;
        while done < changes.len() {
            done += self.attempt(&changes[done..], &mut outcomes[done..])?;
        }
        Ok(())
    }

    /// Writes the first changes, and gives their number.
    fn attempt(&self, changes: &[Change], outcomes: &mut [Outcome]) -> Result<usize> {
        let mut draft = Draft {
            snapshot: self.snapshot(),
            batch: Batch::new(),
            touched: HashMap::default(),
            has_updates: changes
                .iter()
                .any(|change| matches!(change.action, Action::Update(_))),
            deletes: 0,
        };
        let mut len = 0;
        while len < changes.len()
            && (draft.batch.as_bytes().len() < BATCH_BYTES || !draft.has_updates)
        {
            let (change, outcome) = (&changes[len], &mut outcomes[len]);
            len += 1;
            outcome.done = match draft.add(change, &outcome.key) {
                Err(error) if error.is_passing() => return Err(error),
                done => done.map(|done| (done, draft.snapshot.sequence())),
            };
        }
        let (Draft { batch, deletes, .. }, changes, outcomes) =
            (draft, &changes[..len], &mut outcomes[..len]);
        let puts = batch.len() as u64 - deletes;
        match (!batch.is_empty()).then(|| self.write(batch)) {
            None => {}
            Some(Ok(sequence)) => {
                outcomes
                    .iter_mut()
                    .flat_map(|outcome| &mut outcome.done)
                    .for_each(|done| done.1 = sequence);
                self.written.fetch_add(puts, Relaxed);
                self.deleted.fetch_add(deletes, Relaxed);
            }
            Some(Err(error)) if error.is_passing() => return Err(error),
            Some(Err(refusal)) if changes.len() == 1 => outcomes[0].done = Err(refusal),
            // Some limits show only when a batch is analyzed, so the culprit is found by halving.
            Some(Err(_)) => {
                let half = changes.len() / 2;
                self.write_in_batches(&changes[..half], &mut outcomes[..half])?;
                self.write_in_batches(&changes[half..], &mut outcomes[half..])?;
            }
        }
        Ok(len)
    }
}
