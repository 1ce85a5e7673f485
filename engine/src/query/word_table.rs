//! Gives each distinct word of a query its id.

use std::collections::BTreeMap;

use super::plan::{Lookup, Word, WordId};

/// The first words are found by a scan. Most queries have no more, and never allocate a map.
const SCANNED_WORDS: usize = 16;

#[derive(Default)]
pub(super) struct WordTable {
    words: Vec<Word>,
    /// The ids of the words after the scanned ones.
    later_ids: BTreeMap<Lookup, WordId>,
}

impl WordTable {
    /// Adds the word if it is new.
    pub fn id_of(&mut self, lookup: Lookup) -> WordId {
        let mut scanned = self.words.iter().take(SCANNED_WORDS);
        if let Some(id) = scanned.position(|word| word.lookup == lookup) {
            return id;
        }
        if let Some(&id) = self.later_ids.get(&lookup) {
            return id;
        }
        let id = self.words.len();
        if id >= SCANNED_WORDS {
            self.later_ids.insert(lookup.clone(), id);
        }
        self.words.push(Word {
            lookup,
            needs_positions: false,
        });
        id
    }

    pub fn require_positions(&mut self, id: WordId) {
        self.words[id].needs_positions = true;
    }

    pub fn into_words(self) -> Vec<Word> {
        self.words
    }
}
