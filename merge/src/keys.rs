//! The live keys of several inputs, in order. Between calls it borrows nothing.

use tillite_segment_format::{DocId, Rank, Result};

use crate::{ITEM_WORK, Input};

/// The least live key that an input has left.
#[derive(Default)]
pub(crate) struct KeyHead {
    pub input: usize,
    pub rank: u32,
    pub doc: DocId,
    pub key: Vec<u8>,
    next_rank: u32,
    is_read: bool,
}

pub(crate) struct KeyMerge(Vec<KeyHead>);

impl KeyMerge {
    pub fn new(inputs: usize) -> Self {
        Self((0..inputs).map(|input| KeyHead { input, ..KeyHead::default() }).collect())
    }

    pub fn next(&mut self, inputs: &[&dyn Input], budget: &mut u64) -> Result<Option<&KeyHead>> {
        *budget = budget.saturating_sub(ITEM_WORK);
        for (head, input) in self.0.iter_mut().zip(inputs) {
            while !head.is_read && head.next_rank < input.doc_count() {
                (head.rank, head.next_rank) = (head.next_rank, head.next_rank + 1);
                head.doc = input.key(Rank(head.rank), &mut head.key)?;
                head.is_read = !input.deletes().contains(head.doc);
            }
        }
        let least = self.0.iter_mut().filter(|head| head.is_read).min_by(|a, b| a.key.cmp(&b.key));
        Ok(least.map(|head| {
            head.is_read = false;
            &*head
        }))
    }
}
