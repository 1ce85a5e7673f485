//! `integrity-check`.

use std::hash::BuildHasher;

use foldhash::quality::RandomState;
use tillite::text::{Purpose, Tokens};
use tillite::{Key, Query};

use super::loader::texts;
use super::{Index, Occurrence, Snapshot, Terms, for_each_occurrence};
use crate::error::{Error, Result};
use crate::shadow::Sql;
use crate::sqlite::legible;

/// A sum of hashes, which does not depend on their order.
struct Digest<'a>(&'a RandomState, u64);

impl Digest<'_> {
    fn add(&mut self, key: &Key, term: &[u8], field: usize, position: u32) {
        self.1 = self
            .1
            .wrapping_add(self.0.hash_one((key, term, field, position)));
    }
}

impl Index {
    /// Reads the whole index again from the tables. It may also be compared with the content, word
    /// for word.
    pub fn check(&self, compares_content: bool) -> Result<()> {
        self.shadow.forget_chunks();
        let snapshot = Self::new(self.shadow.clone()).view()?.snapshot;
        snapshot.verify()?;
        let hasher = RandomState::default();
        if compares_content
            && self.digest_index(&snapshot, &hasher)? != self.digest_content(&hasher)?
        {
            let name = &self.shadow.definition.name;
            return Err(Error::corrupt(format_args!(
                "the index of {name} does not agree with its content"
            )));
        }
        Ok(())
    }

    fn digest_index(&self, snapshot: &Snapshot, hasher: &RandomState) -> Result<u64> {
        let (mut digest, mut terms) = (Digest(hasher, 0), Terms::from(Vec::new()));
        for key in snapshot.matches(Query::everything())? {
            self.shadow.progress.tick()?;
            digest.add(&key?, &[], 0, 0);
        }
        while let Some(term) = terms.next(snapshot)? {
            let add = |Occurrence {
                           rowid,
                           field,
                           position,
                       }| digest.add(&rowid.into(), &term, field, position);
            for_each_occurrence(snapshot, &term, &self.shadow.progress, add)?;
        }
        Ok(digest.1)
    }

    fn digest_content(&self, hasher: &RandomState) -> Result<u64> {
        let (definition, mut digest, mut tokens) = (
            &self.shadow.definition,
            Digest(hasher, 0),
            Tokens::default(),
        );
        let mut rows = self.shadow.query(Sql::ScanAll, [])?;
        while rows.advance()? {
            self.shadow.progress.check()?;
            let key = Key::Integer(rows.get(0).to_integer());
            digest.add(&key, &[], 0, 0);
            for (field, text) in texts(definition, &rows)?.into_iter().enumerate() {
                tokens.try_fill(
                    &*definition.tokenizer.analyzer,
                    &legible(text),
                    Purpose::Document,
                )?;
                tokens
                    .iter()
                    .for_each(|(term, position, _)| digest.add(&key, term, field, position));
            }
        }
        Ok(digest.1)
    }
}
