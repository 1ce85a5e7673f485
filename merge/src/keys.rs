//! A k-way merge of the live keys of several inputs. Between calls it borrows nothing.

use tillite_segment_format::{DocId, Rank, Result};

use crate::Input;
use crate::budget::{Budget, ITEM_COST};

/// One input's place in the merge.
#[derive(Default)]
pub(crate) struct KeyCursor {
    pub input: usize,
    /// The key that was last read, with its document.
    pub key: Vec<u8>,
    pub doc: DocId,
    next_rank: u32,
    /// Whether `key` is live, and has not been handed out yet.
    is_pending: bool,
}

impl KeyCursor {
    /// Moves to the next live key, unless one is pending or the input has no more.
    fn fill(&mut self, input: &dyn Input) -> Result<()> {
        while !self.is_pending && self.next_rank < input.doc_count() {
            self.doc = input.key(Rank(self.next_rank), &mut self.key)?;
            self.next_rank += 1;
            self.is_pending = !input.deletes().contains(self.doc);
        }
        Ok(())
    }
}

pub(crate) struct KeyMerge {
    cursors: Vec<KeyCursor>,
}

impl KeyMerge {
    pub fn new(input_count: usize) -> Self {
        let cursor = |input| KeyCursor {
            input,
            ..KeyCursor::default()
        };
        Self {
            cursors: (0..input_count).map(cursor).collect(),
        }
    }

    /// The cursor that has the next key. A merge has few inputs, so a scan beats a heap.
    pub fn next(
        &mut self,
        inputs: &[&dyn Input],
        budget: &mut Budget,
    ) -> Result<Option<&KeyCursor>> {
        budget.spend(ITEM_COST);
        for (cursor, input) in self.cursors.iter_mut().zip(inputs) {
            cursor.fill(*input)?;
        }
        let pending = self.cursors.iter_mut().filter(|cursor| cursor.is_pending);
        let Some(least) = pending.min_by(|a, b| a.key.cmp(&b.key)) else {
            return Ok(None);
        };
        least.is_pending = false;
        Ok(Some(least))
    }
}
