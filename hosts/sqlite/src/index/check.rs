//! `integrity-check`: verifies the stored index, and can compare the index with the content.
//!
//! The index lists occurrences by term, and the content lists them by row. So each side is reduced
//! to a digest that does not depend on the order, and the two digests are compared.

use std::hash::BuildHasher;

use foldhash::quality::RandomState;
use tillite::text::{Purpose, Tokens};
use tillite::{Key, Query};

use super::loader::indexed_texts;
use super::{Index, Snapshot, Terms, for_each_occurrence};
use crate::error::{Error, Result};
use crate::shadow::Sql;
use crate::sqlite::to_utf8_lossy;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum CheckScope {
    IndexOnly,
    /// Also compare the index with the content, word for word.
    IndexAndContent,
}

/// A sum of hashes, which does not depend on their order.
struct Digest<'a> {
    hasher: &'a RandomState,
    sum: u64,
}

impl Digest<'_> {
    fn add_occurrence(&mut self, key: &Key, term: &[u8], field: usize, position: u32) {
        let hash = self.hasher.hash_one((key, term, field, position));
        self.sum = self.sum.wrapping_add(hash);
    }

    /// Records that a row exists, so that a row without words counts too.
    fn add_row(&mut self, key: &Key) {
        self.add_occurrence(key, &[], 0, 0);
    }
}

impl Index {
    /// Reads the whole index from the shadow tables, bypassing the caches, and verifies it.
    pub fn check(&self, scope: CheckScope) -> Result<()> {
        self.shadow.clear_chunk_cache();
        let snapshot = Self::new(self.shadow.clone()).view()?.snapshot;
        snapshot.verify()?;
        if scope == CheckScope::IndexOnly {
            return Ok(());
        }
        let hasher = RandomState::default();
        let index_digest = self.digest_index(&snapshot, &hasher)?;
        let content_digest = self.digest_content(&hasher)?;
        if index_digest != content_digest {
            let name = &self.shadow.definition.name;
            return Err(Error::corrupt(format_args!(
                "the index of {name} does not agree with its content"
            )));
        }
        Ok(())
    }

    fn digest_index(&self, snapshot: &Snapshot, hasher: &RandomState) -> Result<u64> {
        let mut digest = Digest { hasher, sum: 0 };
        for key in snapshot.matches(Query::everything())? {
            self.shadow.progress.tick()?;
            digest.add_row(&key?);
        }
        let mut terms = Terms::starting_at(Vec::new());
        while let Some(term) = terms.next(snapshot)? {
            for_each_occurrence(snapshot, &term, &self.shadow.progress, |occurrence| {
                let key = Key::Integer(occurrence.rowid);
                digest.add_occurrence(&key, &term, occurrence.field, occurrence.position);
            })?;
        }
        Ok(digest.sum)
    }

    fn digest_content(&self, hasher: &RandomState) -> Result<u64> {
        let definition = &self.shadow.definition;
        let analyzer = &*definition.tokenizer.analyzer;
        let mut digest = Digest { hasher, sum: 0 };
        let mut tokens = Tokens::default();
        let mut rows = self.shadow.query(Sql::ScanAll, [])?;
        while rows.advance()? {
            self.shadow.progress.check_cancelled()?;
            let key = Key::Integer(rows.id());
            digest.add_row(&key);
            for (field, text) in indexed_texts(definition, &rows)?.into_iter().enumerate() {
                tokens.try_fill(analyzer, &to_utf8_lossy(text), Purpose::Document)?;
                for (term, position, _) in tokens.iter() {
                    digest.add_occurrence(&key, term, field, position);
                }
            }
        }
        Ok(digest.sum)
    }
}
