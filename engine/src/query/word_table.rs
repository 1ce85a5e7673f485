//! Gives each distinct word of a query its id.

use std::collections::BTreeMap;

use super::plan::{Lookup, Word, WordId};
use crate::document::FieldId;
use crate::text::{field_mark, put_field_term};

/// The first words are found by a scan. Most queries have no more, and never allocate a map.
const SCANNED_WORDS: usize = 16;

#[derive(Default)]
pub(super) struct WordTable {
    words: Vec<Word>,
    /// The ids of the words after the scanned ones.
    later_ids: BTreeMap<(Option<FieldId>, Lookup), WordId>,
}

impl WordTable {
    /// Adds the word if it is new. With a `field`, it is looked up in that field's own lists.
    pub fn id_of(&mut self, field: Option<FieldId>, lookup: Lookup) -> WordId {
        let mut scanned = self.words.iter().take(SCANNED_WORDS);
        if let Some(id) = scanned.position(|word| word.field == field && word.lookup == lookup) {
            return id;
        }
        let new_id = self.words.len();
        if new_id >= SCANNED_WORDS {
            let entry = self.later_ids.entry((field, lookup.clone()));
            let id = *entry.or_insert(new_id);
            if id != new_id {
                return id;
            }
        }
        let mut marked_term = Vec::new();
        if let (Some(field), Lookup::Term(term)) = (field, &lookup) {
            put_field_term(&field_mark(field), term, &mut marked_term);
        }
        self.words.push(Word {
            lookup,
            field,
            marked_term,
            needs_positions: false,
        });
        new_id
    }

    /// The same word in the own lists of `field`.
    pub fn in_field(&mut self, id: WordId, field: FieldId) -> WordId {
        self.id_of(Some(field), self.words[id].lookup.clone())
    }

    pub fn require_positions(&mut self, id: WordId) {
        self.words[id].needs_positions = true;
    }

    pub fn into_words(self) -> Vec<Word> {
        self.words
    }
}
