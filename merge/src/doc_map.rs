//! New numbers for the live documents of one input.

use tillite_segment_format::{Block, Deletes, DocId};

use crate::Input;
use crate::reorder::{bases, locate};

const DROPPED: u32 = u32::MAX;

pub(crate) enum DocMap {
    /// Adds this to every number.
    Shift(u32),
    /// Also closes the gaps, at a bit and a half per document: it has the new number of each 64th one.
    Close(Deletes, Vec<u32>),
    Table(Vec<u32>),
}

impl DocMap {
    /// Maps that keep the documents in order.
    pub fn in_order(inputs: &[&dyn Input]) -> Vec<Self> {
        let mut next = 0;
        let map = |input: &&dyn Input| {
            let (base, deletes) = (next, input.deletes());
            next += input.doc_count() - deletes.len();
            if deletes.is_empty() {
                return Self::Shift(base);
            }
            let firsts = (0..input.doc_count().div_ceil(64) as usize).scan(base, |first, index| {
                Some(std::mem::replace(first, *first + deletes.word(index).count_zeros()))
            });
            Self::Close(deletes.clone(), firsts.collect())
        };
        inputs.iter().map(map).collect()
    }

    /// Maps that put the documents in `order`, which numbers them one input after another.
    pub fn reordered(inputs: &[&dyn Input], order: &[u32]) -> Vec<Self> {
        let mut tables: Vec<_> =
            inputs.iter().map(|input| vec![DROPPED; input.doc_count() as usize]).collect();
        let bases = bases(inputs);
        for (new, &old) in (0..).zip(order) {
            let (input, DocId(doc)) = locate(&bases, old);
            tables[input][doc as usize] = new;
        }
        tables.into_iter().map(Self::Table).collect()
    }

    pub fn keeps_order(&self) -> bool {
        !matches!(self, Self::Table(_))
    }

    /// The new number of `doc`, unless it is deleted.
    #[inline]
    pub fn get(&self, DocId(doc): DocId) -> Option<DocId> {
        match self {
            Self::Shift(base) => Some(base + doc),
            Self::Close(deletes, firsts) => {
                let through = deletes.word(doc as usize / 64) << (63 - doc % 64);
                (through >> 63 == 0).then(|| firsts[doc as usize / 64] + doc % 64 - through.count_ones())
            }
            Self::Table(table) => Some(table[doc as usize]).filter(|&new| new != DROPPED),
        }
        .map(DocId)
    }

    /// Renumbers the postings of `block`, and drops those of deleted documents.
    pub fn apply(&self, block: &mut Block) {
        if let Self::Shift(base) = self {
            block.docs.iter_mut().for_each(|doc| *doc += base);
            return;
        }
        let has_positions = !block.gaps.is_empty();
        let (mut kept, mut gaps_read, mut gaps_kept) = (0, 0, 0);
        for index in 0..block.docs.len() {
            let count = block.counts[index];
            let gaps = gaps_read..gaps_read + if has_positions { count as usize } else { 0 };
            gaps_read = gaps.end;
            if let Some(DocId(doc)) = self.get(DocId(block.docs[index])) {
                (block.docs[kept], block.counts[kept]) = (doc, count);
                kept += 1;
                block.gaps.copy_within(gaps.clone(), gaps_kept);
                gaps_kept += gaps.len();
            }
        }
        block.docs.truncate(kept);
        block.counts.truncate(kept);
        block.gaps.truncate(gaps_kept);
    }
}
