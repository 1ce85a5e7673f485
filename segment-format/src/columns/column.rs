//! Reads one column: all of a block, the values of given documents, or which documents have a value
//! in a range.

use std::ops::{Range, RangeInclusive};

use super::block::{BLOCK_LEN, Block, Entries, plain_code};
use super::directory::ColumnInfo;
use super::keywords::Keywords;
use super::packed::PackedInts;
use super::summary::{Entry, GROUP_BLOCKS, Summary, block_offset, last_doc, least_code};
use crate::kind::{ColumnId, ValueKind};
use crate::pages::Pages;
use crate::{Error, Isa, Result};

const WORD_BITS: u32 = u64::BITS;
/// With more documents than this in a block, it pays to parse the block and unpack it.
const MAX_SCATTERED_DOCS_PER_BLOCK: usize = 32;

/// The values of one kind that one field has in a [`Stripe`](super::Stripe).
#[derive(Clone, Copy)]
pub struct Column<'a> {
    pub(super) pages: Pages<'a>,
    pub(super) info: &'a ColumnInfo,
    /// The stripe's documents.
    pub(super) first_doc: u32,
    pub(super) end_doc: u32,
    pub(super) blocks: &'a [Entry],
    pub(super) groups: &'a [Entry],
    /// The documents' lengths, if the column stores nothing because it equals them.
    pub(super) lengths: Option<PackedInts<'a>>,
}

impl<'a> Column<'a> {
    /// Its field and kind.
    #[inline]
    pub fn id(self) -> ColumnId {
        self.info.id
    }

    /// How many documents have a value.
    pub fn doc_count(self) -> u32 {
        self.info.doc_count
    }

    /// How many values they have.
    pub fn value_count(self) -> u64 {
        self.info.value_count
    }

    /// Whether every document of the stripe has a value.
    pub fn is_full(self) -> bool {
        self.info.doc_count == self.end_doc - self.first_doc
    }

    /// The sum of a column of text lengths.
    pub fn total_length(self) -> u64 {
        self.info.total_length
    }

    /// How many distinct keywords it has.
    pub fn keyword_count(self) -> u32 {
        self.info.keyword_count
    }

    /// What the codes of a column of keywords stand for.
    pub fn keywords(self) -> Keywords<'a> {
        Keywords::new(self.pages, &self.info.keyword_offsets, self.keyword_count())
    }

    /// An error for contents that pass their checksums and still make no sense.
    #[cold]
    pub fn malformed(self) -> Box<Error> {
        let offset = self.info.index.extent.offset;
        self.pages.damaged(offset, "a column is malformed")
    }

    /// How many blocks it has.
    #[inline]
    pub fn block_count(self) -> usize {
        match self.lengths {
            Some(_) => (self.end_doc as usize).div_ceil(BLOCK_LEN),
            None => self.blocks.len(),
        }
    }

    /// The bounds of one block.
    #[inline(always)]
    pub fn block(self, block: usize) -> Result<Summary> {
        if self.lengths.is_none() {
            return self.summary(&self.blocks[block]);
        }
        let first_doc = (block * BLOCK_LEN) as u32;
        Ok(Summary {
            docs: first_doc..self.end_doc.min(first_doc + BLOCK_LEN as u32),
            least: 0,
            greatest: u64::MAX,
            is_dense: false,
        })
    }

    /// The bounds of each group of blocks, and the numbers of its blocks.
    pub fn groups(self) -> impl Iterator<Item = Result<(Summary, Range<usize>)>> {
        self.groups.iter().enumerate().map(move |(group, entry)| {
            let first_block = group * GROUP_BLOCKS;
            let blocks = first_block..self.blocks.len().min(first_block + GROUP_BLOCKS);
            Ok((self.summary(entry)?, blocks))
        })
    }

    #[inline(always)]
    fn summary(self, entry: &Entry) -> Result<Summary> {
        let summary = Summary::decode(entry);
        let Range { start, end } = summary.docs;
        if self.first_doc <= start && start < end && end <= self.end_doc {
            Ok(summary)
        } else {
            Err(self.malformed())
        }
    }

    /// The first block from `first_block` on that ends after `doc`, or the number of blocks.
    #[inline(always)]
    fn block_at(self, first_block: usize, doc: u32) -> usize {
        // In a dense column, every block but the last has the same number of documents.
        let guess = first_block.max(doc.saturating_sub(self.first_doc) as usize / BLOCK_LEN);
        let ends_before = |entry: &Entry| last_doc(entry) < doc;
        let has_passed = |block: usize| self.blocks.get(block).is_some_and(ends_before);
        let is_right = !has_passed(guess) && (guess == first_block || has_passed(guess - 1));
        if is_right || self.lengths.is_some() {
            return guess;
        }
        first_block + self.blocks[first_block..].partition_point(ends_before)
    }

    /// Where the first block starts that ends after `from`, and may have one of `codes`. It is
    /// never before `from`.
    pub fn next_candidate(self, from: u32, codes: &RangeInclusive<u64>) -> Result<Option<u32>> {
        let mut block = self.block_at(0, from);
        while block < self.blocks.len() {
            let group = block / GROUP_BLOCKS;
            if !self.summary(&self.groups[group])?.overlaps(codes) {
                block = (group + 1) * GROUP_BLOCKS;
                continue;
            }
            let summary = self.block(block)?;
            if summary.overlaps(codes) {
                return Ok(Some(summary.docs.start.max(from)));
            }
            block += 1;
        }
        Ok(None)
    }

    /// Splits `docs`, which increase, among the blocks. `visit` gets a block's number, its bounds,
    /// and the documents in its range.
    #[inline(always)]
    pub fn for_each_block<E: From<Box<Error>>>(
        self,
        mut docs: &[u32],
        mut visit: impl FnMut(usize, &Summary, &[u32]) -> std::result::Result<(), E>,
    ) -> std::result::Result<(), E> {
        let mut block = 0;
        while let Some(&first) = docs.first() {
            block = self.block_at(block, first);
            if block >= self.block_count() {
                break;
            }
            let summary = self.block(block)?;
            if first < summary.docs.start {
                docs = &docs[docs.partition_point(|&doc| doc < summary.docs.start)..];
            }
            let (inside, rest) = docs.split_at(count_below(docs, summary.docs.end));
            if !inside.is_empty() {
                visit(block, &summary, inside)?;
            }
            docs = rest;
            block += 1;
        }
        Ok(())
    }

    /// The offset after a block.
    #[inline(always)]
    fn block_end(self, block: usize) -> u64 {
        match self.blocks.get(block + 1) {
            Some(next) => block_offset(next),
            None => self.info.index.extent.offset,
        }
    }

    #[inline(always)]
    fn with_block<R>(
        self,
        block: usize,
        summary: &Summary,
        work: impl FnOnce(Block<'_>) -> Option<R>,
    ) -> Result<R> {
        let start = block_offset(&self.blocks[block]);
        let bytes = self
            .pages
            .read(start, self.block_end(block).wrapping_sub(start))?;
        let block = Block::parse(summary, &bytes).ok_or_else(|| self.malformed())?;
        // One document may have millions of values.
        if block.len() > BLOCK_LEN {
            crate::memory::require(block.len() * size_of::<u128>())?;
        }
        work(block).ok_or_else(|| self.malformed())
    }

    /// Appends all values of one block.
    pub fn read_block(self, block: usize, out: &mut Entries) -> Result<()> {
        let summary = self.block(block)?;
        if self.lengths.is_some() {
            let docs = Vec::from_iter(summary.docs.clone());
            return self.gather_block(block, &summary, &docs, out);
        }
        self.with_block(block, &summary, |block| block.read(out))
    }

    /// Appends the values of `docs`, given what [`Self::for_each_block`] has found.
    #[inline]
    pub fn gather_block(
        self,
        block: usize,
        summary: &Summary,
        docs: &[u32],
        out: &mut Entries,
    ) -> Result<()> {
        let Some(lengths) = self.lengths else {
            return self.with_block(block, summary, |block| block.gather(docs, out));
        };
        for &doc in docs {
            match lengths.get(doc) {
                0 => {}
                length => out.push(doc, length.into()),
            }
        }
        Ok(())
    }

    /// Appends the values of `docs`, which increase.
    pub fn gather(self, docs: &[u32], out: &mut Entries) -> Result<()> {
        let done = self.gather_scattered(docs, out)?;
        self.for_each_block(&docs[done..], |block, summary, docs| {
            self.gather_block(block, summary, docs, out)
        })
    }

    /// Whether [`Self::gather`] takes `docs` one by one, and not by blocks.
    pub fn are_scattered(self, docs: &[u32]) -> bool {
        let (Some(first), Some(last)) = (docs.first(), docs.last()) else {
            return false;
        };
        let has_one_value_each = self.is_full() && self.value_count() == self.doc_count().into();
        let block_count = (last - first) as usize / BLOCK_LEN + 1;
        has_one_value_each && docs.len() <= block_count * MAX_SCATTERED_DOCS_PER_BLOCK
    }

    /// Appends the values of the first few of `docs`, and says how many those are.
    ///
    /// In a column with one value for each document, a document's number gives its block. No lookup
    /// then depends on another, so their cache misses overlap.
    #[inline]
    fn gather_scattered(self, docs: &[u32], out: &mut Entries) -> Result<usize> {
        // All the blocks in between are read too, which has to be free.
        if !self.are_scattered(docs) || !self.info.index.is_borrowed() {
            return Ok(0);
        }
        let place = |doc: u32| doc.wrapping_sub(self.first_doc) as usize;
        let Some(first_entry) = self.blocks.get(place(docs[0]) / BLOCK_LEN) else {
            return Ok(0);
        };
        let start = block_offset(first_entry);
        let end = self.block_end(place(docs[docs.len() - 1]) / BLOCK_LEN);
        if !self.pages.has_checked(start, end.wrapping_sub(start)) {
            return Ok(0);
        }
        let bytes = self.pages.read(start, end - start)?;
        let bytes = &*bytes;
        let code_of = |doc: u32| {
            let entry = self.blocks.get(place(doc) / BLOCK_LEN)?;
            let offset = block_offset(entry).checked_sub(start)? as usize;
            plain_code(bytes, offset, least_code(entry), place(doc) % BLOCK_LEN)
        };
        let mut done = 0;
        for (slot, &doc) in out.codes.spare(docs.len()).iter_mut().zip(docs) {
            let Some(code) = code_of(doc) else { break };
            *slot = code;
            done += 1;
        }
        out.codes.advance(done);
        out.docs.append(&docs[..done]);
        Ok(done)
    }

    /// Sets bit `doc - base` of `bits` for each document that has one of `codes`, as far as `bits`
    /// reach. `scratch` is overwritten.
    pub fn mark(
        self,
        isa: Isa,
        codes: &RangeInclusive<u64>,
        base: u32,
        bits: &mut [u64],
        scratch: &mut Entries,
    ) -> Result<()> {
        let end = base + bits.len() as u32 * WORD_BITS;
        for block in self.block_at(0, base)..self.blocks.len() {
            let summary = self.block(block)?;
            if summary.docs.start >= end {
                break;
            }
            if summary.is_covered_by(codes) {
                for first_doc in summary.docs.clone().step_by(WORD_BITS as usize) {
                    let missing = (first_doc + WORD_BITS).saturating_sub(summary.docs.end);
                    add_word(u64::MAX >> missing, first_doc, base, bits);
                }
            } else if summary.overlaps(codes) {
                self.with_block(block, &summary, |block| {
                    if let Some(words) = block.compare_packed(isa, codes) {
                        let first_docs = (summary.docs.start..).step_by(WORD_BITS as usize);
                        for (word, first_doc) in words.into_iter().zip(first_docs) {
                            add_word(word, first_doc, base, bits);
                        }
                        return Some(());
                    }
                    scratch.clear();
                    block.read(scratch)?;
                    for (doc, code) in scratch.iter() {
                        // A document before `base` wraps around, and is past the end too.
                        let place = doc.wrapping_sub(base);
                        if let Some(word) = bits.get_mut((place / WORD_BITS) as usize) {
                            *word |= u64::from(codes.contains(&code)) << (place % WORD_BITS);
                        }
                    }
                    Some(())
                })?;
            }
        }
        Ok(())
    }

    /// Checks that the blocks agree with their bounds, and the keywords with the codes.
    pub fn verify(self) -> Result<()> {
        let mut entries = Entries::default();
        let mut last_doc = None;
        let mut found = ColumnInfo::new(self.id());
        let mut is_valid = true;
        for block in 0..self.block_count() {
            let summary = self.block(block)?;
            entries.clear();
            self.read_block(block, &mut entries)?;
            is_valid &= last_doc < Some(summary.docs.start) && entries.iter().is_sorted();
            for (doc, code) in entries.iter() {
                is_valid &= (summary.least..=summary.greatest).contains(&code);
                found.doc_count += u32::from(last_doc != Some(doc));
                found.value_count += 1;
                last_doc = Some(doc);
                match self.id().kind {
                    ValueKind::Keyword => is_valid &= code < self.keyword_count().into(),
                    ValueKind::TextLength => {
                        found.total_length = found.total_length.saturating_add(code);
                    }
                    ValueKind::Integer | ValueKind::Float | ValueKind::Time => {}
                }
            }
            if !is_valid {
                return Err(self.malformed());
            }
        }
        for group in self.groups() {
            let (summary, blocks) = group?;
            let members = self.blocks[blocks].iter().map(Summary::decode);
            is_valid &= members.reduce(Summary::followed_by) == Some(summary);
        }
        let mut keywords = self.keywords();
        let mut previous = String::new();
        for code in 0..self.keyword_count() {
            let keyword = keywords.get(code.into())?;
            is_valid &= code == 0 || *previous < *keyword;
            keyword.clone_into(&mut previous);
        }
        let counts = |info: &ColumnInfo| (info.doc_count, info.value_count, info.total_length);
        if !is_valid || counts(&found) != counts(self.info) {
            return Err(self.malformed());
        }
        Ok(())
    }
}

/// How many of `docs`, which increase, are below `end`. Few mostly are, and comparing eight at a
/// time has no chain of dependent loads, as a binary search has.
#[inline(always)]
fn count_below(docs: &[u32], end: u32) -> usize {
    let count = |docs: &[u32]| docs.iter().filter(|&&doc| doc < end).count();
    let (groups, rest) = docs.as_chunks::<8>();
    let whole = groups.iter().take_while(|group| group[7] < end).count();
    whole * 8
        + groups
            .get(whole)
            .map_or_else(|| count(rest), |group| count(group))
}

/// Adds `word`, whose lowest bit is `first_doc`, to the `bits` that start at `base`. It may
/// straddle two of their words, or lie outside them.
#[inline(always)]
fn add_word(word: u64, first_doc: u32, base: u32, bits: &mut [u64]) {
    let place = i64::from(first_doc) - i64::from(base);
    let index = place.div_euclid(WORD_BITS.into());
    let shifted = u128::from(word) << place.rem_euclid(WORD_BITS.into());
    for (index, part) in [(index, shifted), (index + 1, shifted >> WORD_BITS)] {
        // A negative index becomes a huge one.
        if let Some(target) = bits.get_mut(index as usize) {
            *target |= part as u64;
        }
    }
}
