//! Walks a dictionary in order.

use super::block::{BlockReader, Entry};
use super::layout::BLOCK_LEN;
use super::reader::Dictionary;
use crate::postings::ListSource;
use crate::{List, Result};

/// A walk over a segment's terms, in byte order. It starts before the first term.
pub struct Terms<'a> {
    dictionary: Dictionary<'a>,
    source: ListSource<'a>,
    next_block: usize,
    block: BlockReader<'a>,
    string: Vec<u8>,
    entry: Entry,
}

impl<'a> Terms<'a> {
    /// A walk whose first step lands on the string at `ordinal`.
    pub(crate) fn starting_at(
        dictionary: Dictionary<'a>,
        source: ListSource<'a>,
        ordinal: u64,
    ) -> Result<Self> {
        let mut terms = Self {
            dictionary,
            source,
            next_block: (ordinal / u64::from(BLOCK_LEN)) as usize,
            block: BlockReader::default(),
            string: Vec::new(),
            entry: Entry::default(),
        };
        for _ in 0..ordinal % u64::from(BLOCK_LEN) {
            terms.advance()?;
        }
        Ok(terms)
    }

    /// Moves to the next term, and says whether there is a next term. After an error, the next call
    /// goes on past the damage.
    pub fn advance(&mut self) -> Result<bool> {
        if self.block.is_done() {
            let number = self.next_block;
            if number >= self.dictionary.block_count() {
                return Ok(false);
            }
            self.next_block += 1;
            self.block = self.dictionary.block(number)?;
        }
        let offset = self.block.offset;
        match self.block.next(self.dictionary.contents) {
            Some((entry, suffix)) if follows(&self.string, entry, suffix) => {
                self.string.truncate(entry.shared_len);
                self.string.extend_from_slice(suffix);
                self.entry = entry;
                Ok(true)
            }
            _ => {
                self.block = BlockReader::default();
                Err(self.dictionary.malformed(offset))
            }
        }
    }

    /// The current term.
    pub fn term(&self) -> &[u8] {
        &self.string
    }

    /// The current term's posting list.
    pub fn list(&self) -> List<'a> {
        self.block.list(self.source, self.entry)
    }
}

/// Whether an entry's string may come after `previous`. A merge relies on the order.
#[inline(always)]
fn follows(previous: &[u8], entry: Entry, suffix: &[u8]) -> bool {
    previous
        .get(entry.shared_len..)
        .is_some_and(|replaced| replaced < suffix || previous.is_empty())
}
