//! Walks a dictionary in order.

use super::block::{BlockReader, Entry};
use super::layout::{BLOCK_LEN, shared_len};
use super::reader::Dictionary;
use crate::postings::ListSource;
use crate::{List, Result};

/// How many blocks a walk asks the CPU to load ahead.
const PREFETCHED_BLOCKS: usize = 3;

/// A walk over a segment's terms, in byte order. It starts before the first term.
pub struct Terms<'a> {
    dictionary: Dictionary<'a>,
    source: ListSource<'a>,
    next_block: usize,
    /// Whether it has entered a block, and the end of the blocks that it has prefetched.
    has_started: bool,
    prefetched_end: usize,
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
            has_started: false,
            prefetched_end: 0,
            block: BlockReader::default(),
            string: Vec::new(),
            entry: Entry::default(),
        };
        for _ in 0..ordinal % u64::from(BLOCK_LEN) {
            terms.advance()?;
        }
        Ok(terms)
    }

    /// Posting lists lie between the blocks, so each block is a cache miss. A walk that has made a
    /// short step is likely to need the next blocks too.
    #[inline]
    fn enter_block(&mut self, number: usize) -> Result<()> {
        let is_short_step = number < self.next_block + PREFETCHED_BLOCKS;
        self.next_block = number + 1;
        if is_short_step && self.has_started {
            let end = self.next_block + PREFETCHED_BLOCKS;
            for later in self.prefetched_end.max(self.next_block)..end {
                self.dictionary.prefetch_block(later);
            }
            self.prefetched_end = end;
        }
        self.has_started = true;
        self.block = self.dictionary.block(number)?;
        Ok(())
    }

    /// Moves to the next term, and says whether there is a next term. After an error, the next call
    /// goes on past the damage.
    pub fn advance(&mut self) -> Result<bool> {
        if self.block.is_done() {
            if self.next_block >= self.dictionary.block_count() {
                return Ok(false);
            }
            self.enter_block(self.next_block)?;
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

    /// Moves on to the first term that is at least `target`, and says whether there is such a term.
    /// `target` is greater than the current term.
    ///
    /// Like a lookup, it rebuilds no term that it passes.
    pub fn seek(&mut self, target: &[u8]) -> Result<bool> {
        let mut matched_len = shared_len(&self.string, target);
        if let Some(number) = self.dictionary.later_block_of(self.next_block, target)? {
            self.enter_block(number)?;
            matched_len = 0;
        }
        let offset = self.block.offset;
        while !self.block.is_done() {
            let next = self.block.next(self.dictionary.contents);
            let (entry, suffix) = next.ok_or_else(|| self.dictionary.malformed(offset))?;
            if entry.shared_len > matched_len {
                continue;
            }
            if entry.shared_len == matched_len {
                let suffix_matched_len = shared_len(suffix, &target[matched_len..]);
                matched_len += suffix_matched_len;
                if suffix.get(suffix_matched_len) < target.get(matched_len) {
                    continue;
                }
            }
            // What this term shares with the term before, both share with the target.
            self.string.clear();
            self.string.extend_from_slice(&target[..entry.shared_len]);
            self.string.extend_from_slice(suffix);
            self.entry = entry;
            return Ok(true);
        }
        // The next block starts after the target.
        self.string.clear();
        self.advance()
    }

    /// Moves on to the term at `ordinal`, which comes after the current one, and says whether there
    /// is such a term.
    pub fn advance_to(&mut self, ordinal: u64) -> Result<bool> {
        let block = (ordinal / u64::from(BLOCK_LEN)) as usize;
        if block >= self.next_block {
            self.next_block = block + 1;
            self.block = self.dictionary.block(block)?;
        }
        let mut has_term = true;
        while has_term
            && self.next_block == block + 1
            && self.block.entries_read() <= ordinal as u32 % BLOCK_LEN
        {
            has_term = self.advance()?;
        }
        Ok(has_term)
    }

    /// Starts to load what [`Self::advance_to`] will need.
    pub fn prefetch(&self, ordinal: u64) {
        self.dictionary
            .prefetch_block((ordinal / u64::from(BLOCK_LEN)) as usize);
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
