//! Goes between a segment's keys, their ranks and its document numbers.
//!
//! Keys are stored by rank. Text keys are a dictionary. Integer keys are an ascending column of
//! each key less its rank, so that consecutive keys are constant and take no space.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::segment_reader::SegmentReader;
use crate::columns::Ascending;
use crate::pages::Pinned;
use crate::{DocId, KeyKind, Rank, Result, Terms};

/// Where a key is, or would be, in a segment's key order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeyPlace {
    /// The rank of the first key that is not less, or the number of documents if there is none.
    pub rank: Rank,
    /// Whether the segment has the key itself.
    pub is_found: bool,
}

impl KeyPlace {
    /// The key's rank, if the segment has the key.
    #[inline]
    pub fn found(self) -> Option<Rank> {
        self.is_found.then_some(self.rank)
    }
}

impl<'a> SegmentReader<'a> {
    /// The place of `doc` in key order.
    #[inline]
    pub fn rank_of(self, DocId(doc): DocId) -> Result<Rank> {
        self.permute(&self.footer.sections.rank_of_doc, doc)
            .map(Rank)
    }

    /// The document at a place in key order.
    #[inline]
    pub fn doc_at(self, Rank(rank): Rank) -> Result<DocId> {
        self.permute(&self.footer.sections.doc_of_rank, rank)
            .map(DocId)
    }

    /// Looks `index` up in a stored permutation. An empty section stands for the identity.
    #[inline]
    fn permute(self, section: &'a Pinned, index: u32) -> Result<u32> {
        let mapped = if section.extent.len == 0 {
            index
        } else {
            self.packed(section)?.get(index)
        };
        if mapped >= self.footer.doc_count {
            return Err(self.pages.damaged(
                section.extent.offset,
                "the key order names a document that is not there",
            ));
        }
        Ok(mapped)
    }

    /// Replaces the contents of `out` with the key at `rank`.
    pub fn key(self, Rank(rank): Rank, out: &mut Vec<u8>) -> Result<()> {
        let keys = &self.footer.sections.keys;
        out.clear();
        match self.footer.settings.key_kind {
            KeyKind::Integer => out.extend(self.integer_key(Rank(rank))?.to_be_bytes()),
            KeyKind::Text => {
                let dictionary = self.key_dictionary()?;
                let mut walk = Terms::starting_at(dictionary, self.list_source(), rank.into())?;
                let has_key = walk.advance()?;
                if !has_key {
                    return Err(self
                        .pages
                        .damaged(keys.extent.offset, "a document has no key"));
                }
                out.extend_from_slice(walk.term());
            }
        }
        Ok(())
    }

    /// The least key, if the keys are consecutive integers. No stored key then has to be read.
    #[inline]
    fn first_of_consecutive_keys(self) -> Option<u64> {
        let [first, last] = self.key_range();
        let first = u64::from_be_bytes(first.try_into().ok()?);
        let last = u64::from_be_bytes(last.try_into().ok()?);
        let key_count = last.checked_sub(first)?.checked_add(1)?;
        (key_count == self.footer.doc_count.into()).then_some(first)
    }

    #[inline]
    fn integer_key(self, Rank(rank): Rank) -> Result<u64> {
        if let Some(first_key) = self.first_of_consecutive_keys() {
            return Ok(first_key.wrapping_add(rank.into()));
        }
        let keys = Ascending::open(self.pages, &self.footer.sections.keys)?;
        Ok(keys.get(rank)?.wrapping_add(rank.into()))
    }

    /// Appends what `convert` makes of the key of each of `docs`, in a segment that has integer
    /// keys.
    #[inline]
    pub fn integer_keys<K>(
        self,
        docs: &[u32],
        convert: impl Fn(u64) -> K,
        out: &mut Vec<K>,
    ) -> Result<()> {
        if self.ranks()?.is_some() {
            for &doc in docs {
                let key = self.integer_key(self.rank_of(DocId(doc))?)?;
                out.push(convert(key));
            }
            return Ok(());
        }
        // Document numbers are ranks, so increasing documents can share one read of a block.
        let keys = Ascending::open(self.pages, &self.footer.sections.keys)?;
        let share_read = |left: &u32, right: &u32| {
            left < right && left / Ascending::BLOCK_LEN == right / Ascending::BLOCK_LEN
        };
        for docs in docs.chunk_by(share_read) {
            let block = keys.block(docs[docs.len() - 1])?;
            match block.constant() {
                Some(value) => out.extend(
                    docs.iter()
                        .map(|&doc| convert(value.wrapping_add(doc.into()))),
                ),
                None => out.extend(
                    docs.iter()
                        .map(|&doc| convert(block.get(doc).wrapping_add(doc.into()))),
                ),
            }
        }
        Ok(())
    }

    /// Where `key` is, or would be, in key order.
    pub fn seek_key(self, key: &[u8]) -> Result<KeyPlace> {
        let docs = self.footer.doc_count;
        let [first_key, last_key] = self.key_range();
        if docs == 0 || key < first_key {
            return Ok(KeyPlace {
                rank: Rank(0),
                is_found: false,
            });
        }
        if key > last_key {
            return Ok(KeyPlace {
                rank: Rank(docs),
                is_found: false,
            });
        }
        if self.footer.settings.key_kind == KeyKind::Text {
            let keys = self.key_dictionary()?;
            let lookup = keys.look_up(key)?;
            // A damaged dictionary may have more keys than the segment has documents.
            return Ok(KeyPlace {
                rank: Rank(lookup.ordinal.min(docs.into()) as u32),
                is_found: lookup.is_found() && lookup.ordinal < docs.into(),
            });
        }
        let wanted = u64::from_be_bytes(key.try_into().expect("an integer key has eight bytes"));
        self.seek_integer_key(wanted)
    }

    /// `wanted` is between the least and the greatest key. A search of the index finds its block,
    /// so only one block is read.
    fn seek_integer_key(self, wanted: u64) -> Result<KeyPlace> {
        if let Some(first_key) = self.first_of_consecutive_keys() {
            return Ok(KeyPlace {
                rank: Rank((wanted - first_key) as u32),
                is_found: true,
            });
        }
        let docs = self.footer.doc_count;
        let keys = Ascending::open(self.pages, &self.footer.sections.keys)?;
        let later_blocks = 1..docs.div_ceil(Ascending::BLOCK_LEN);
        let end_block = partition_point(later_blocks, |block| {
            let first_rank = u64::from(block * Ascending::BLOCK_LEN);
            keys.first_of_block(block).wrapping_add(first_rank) <= wanted
        });
        let first_rank = (end_block - 1) * Ascending::BLOCK_LEN;
        let end_rank = docs.min(end_block * Ascending::BLOCK_LEN);
        let block = keys.block(end_rank - 1)?;
        let key_at = |rank: u32| block.get(rank).wrapping_add(rank.into());
        let rank = partition_point(first_rank..end_rank, |rank| key_at(rank) < wanted);
        Ok(KeyPlace {
            rank: Rank(rank),
            is_found: rank < end_rank && key_at(rank) == wanted,
        })
    }
}

/// The first number of `range` that is not `is_before`, or its end.
#[inline(always)]
fn partition_point(mut range: Range<u32>, is_before: impl Fn(u32) -> bool) -> u32 {
    while !range.is_empty() {
        let middle = range.start.midpoint(range.end);
        range = select_unpredictable(
            is_before(middle),
            middle + 1..range.end,
            range.start..middle,
        );
    }
    range.start
}
