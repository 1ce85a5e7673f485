//! Finds the record that would take an index past its limit of fields, so that its batch need not
//! fail as a whole.

use std::collections::HashSet;

use anyhow::{Result, bail};
use tillite::{Batch, Document, Error, Field, Index, Key, Snapshot, limits};

#[derive(Default)]
pub struct FieldLimit {
    /// The fields of the documents that were admitted. The index may not have those documents yet.
    admitted: HashSet<String>,
}

impl FieldLimit {
    /// Fails if the index has no room for the document's new fields.
    pub fn admit(&mut self, index: &Index, key: &Key, document: &Document) -> Result<()> {
        let names = document.values().map(|(name, _)| name);
        let new_names: HashSet<&str> = names
            .filter(|name| !self.admitted.contains(*name))
            .collect();
        if new_names.is_empty() {
            return Ok(());
        }
        if !self.has_room(&index.snapshot(), key, &new_names)? {
            let limit = limits::FIELDS;
            bail!(
                "the number of fields exceeds the limit of {limit}: leave some out with --ignore"
            );
        }
        self.admitted
            .extend(new_names.into_iter().map(String::from));
        Ok(())
    }

    fn has_room(&self, snapshot: &Snapshot, key: &Key, new_names: &HashSet<&str>) -> Result<bool> {
        // This counts some names twice, but it is cheap, and mostly it is enough.
        if snapshot.fields().len() + self.admitted.len() + new_names.len() <= limits::FIELDS {
            return Ok(true);
        }
        let needed = || {
            self.admitted
                .iter()
                .map(String::as_str)
                .chain(new_names.iter().copied())
        };
        let all_names: HashSet<&str> = snapshot
            .fields()
            .iter()
            .map(Field::name)
            .chain(needed())
            .collect();
        if all_names.len() <= limits::FIELDS {
            return Ok(true);
        }
        // Only the engine knows which fields it can retire, so it is asked to prepare a document
        // with all the fields that are needed. That writes nothing.
        let mut document = Document::new();
        for name in needed() {
            document = document.integer(name, 0);
        }
        let mut trial = Batch::new();
        trial.put(key, document)?;
        match snapshot.prepare(trial) {
            Ok(_) => Ok(true),
            Err(Error::LimitExceeded { .. }) => Ok(false),
            Err(error) => Err(error.into()),
        }
    }
}
