//! Writes a request's changes to one index, either atomically or each on its own merits.
//!
//! The request's keys stay locked from the first lookup until its last batch is written.

use tillite::{Batch, Document, Key, KeyKind};

use super::draft::{Action, Change, Draft, Effect, Finished};
use super::key_locks::KeyRequest;
use super::writer::Writer;
use crate::error::Result;

pub(crate) struct NewDocument {
    /// If this is `None`, a key is generated.
    pub key: Option<Key>,
    pub document: Document,
}

pub(crate) struct Written {
    pub sequence: u64,
    /// The keys of the documents that had none, in order.
    pub generated_keys: Vec<Key>,
}

/// A change that has succeeded.
#[derive(Clone, Copy)]
pub(crate) struct Applied {
    pub effect: Effect,
    /// The sequence number of a batch from which on the index shows the effect.
    pub sequence: u64,
}

pub(crate) struct Outcome {
    pub key: Key,
    pub result: Result<Applied>,
}

impl Writer {
    /// Puts all documents or none. Keys that have to be generated are of `kind`.
    pub fn put_all(&self, documents: Vec<NewDocument>, kind: KeyKind) -> Result<Written> {
        let mut request = KeyRequest::new(&self.key_locks);
        for NewDocument { key, .. } in &documents {
            match key {
                Some(key) => request.add_put(key),
                None => request.add_generated(),
            }
        }
        let (_guard, generated_keys) = request.lock(kind)?;

        let mut unused_keys = generated_keys.iter().cloned();
        let mut batch = Batch::new();
        for NewDocument { key, document } in documents {
            if let Some(key) = key.or_else(|| unused_keys.next()) {
                batch.put(key, document)?;
            }
        }
        let puts = batch.len() as u64;
        let sequence = self.write(batch)?;
        self.count_written(puts);
        Ok(Written {
            sequence,
            generated_keys,
        })
    }

    /// Makes each change that can be made, and gives an outcome for each. The outer error concerns
    /// the index, and not any one change.
    pub fn change_each(&self, changes: &[Change], kind: KeyKind) -> Result<Vec<Outcome>> {
        let mut request = KeyRequest::new(&self.key_locks);
        for change in changes {
            match (&change.key, &change.action) {
                (Some(key), Action::Delete) => request.add_delete(key),
                (Some(key), _) => request.add_put(key),
                (None, _) => request.add_generated(),
            }
        }
        let (_guard, generated_keys) = request.lock(kind)?;

        // Every result is overwritten when its change is added to a batch.
        let placeholder = Applied {
            effect: Effect::Unchanged,
            sequence: 0,
        };
        let mut unused_keys = generated_keys.into_iter();
        let mut outcomes = Vec::with_capacity(changes.len());
        for change in changes {
            if let Some(key) = change.key.clone().or_else(|| unused_keys.next()) {
                let result = Ok(placeholder);
                outcomes.push(Outcome { key, result });
            }
        }
        self.write_in_batches(changes, &mut outcomes)?;
        Ok(outcomes)
    }

    fn write_in_batches(&self, changes: &[Change], outcomes: &mut [Outcome]) -> Result<()> {
        let mut start = 0;
        while start < changes.len() {
            let mut draft = Draft::new(self.snapshot(), &changes[start..]);
            let mut end = start;
            while end < changes.len() && !draft.is_full() {
                outcomes[end].result = match draft.add(&changes[end], &outcomes[end].key) {
                    // This sequence number stands only if the batch turns out to be empty.
                    Ok(effect) => Ok(Applied {
                        effect,
                        sequence: draft.base_sequence(),
                    }),
                    Err(error) if error.is_transient() => return Err(error),
                    Err(refusal) => Err(refusal),
                };
                end += 1;
            }
            self.write_draft(draft, &changes[start..end], &mut outcomes[start..end])?;
            start = end;
        }
        Ok(())
    }

    /// Writes the draft of `changes`, and completes their outcomes.
    fn write_draft(
        &self,
        draft: Draft,
        changes: &[Change],
        outcomes: &mut [Outcome],
    ) -> Result<()> {
        let Finished {
            batch,
            puts,
            deletes,
        } = draft.finish();
        if batch.is_empty() {
            return Ok(());
        }
        match self.write(batch) {
            Ok(sequence) => {
                for outcome in outcomes {
                    if let Ok(applied) = &mut outcome.result {
                        applied.sequence = sequence;
                    }
                }
                self.count_written(puts);
                self.count_deleted(deletes);
            }
            Err(error) if error.is_transient() => return Err(error),
            Err(refusal) if changes.len() == 1 => outcomes[0].result = Err(refusal),
            // Some limits are checked only when a batch is analyzed, and the error does not say
            // which change has broken the limit. Bisection finds that change.
            Err(_) => {
                let half = changes.len() / 2;
                self.write_in_batches(&changes[..half], &mut outcomes[..half])?;
                self.write_in_batches(&changes[half..], &mut outcomes[half..])?;
            }
        }
        Ok(())
    }
}
