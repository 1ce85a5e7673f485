//! The skip list of the hybrid codecs: which entries it has, and how they are predicted.
//!
//! The design is from Boldi and Vigna, "Compressed perfect embedded skip lists for quick
//! inverted-index lookups". In their terms, our *block* is the quantum, and they would call a whole
//! list a block. A block is one or more partitions, whose documents are coded together.
//!
//! Each block is preceded by a *tower* of entries. The entry at level `s` leads `2^s`
//! blocks ahead, and says how many documents and bytes that skips. A tower has a level for each
//! bit up to the lowest set bit of its block's number. Its top entry is not stored, because an
//! earlier tower leads to the same target: that entry is *inherited*. Entries that lead to the end
//! or past it are left out too. These are the stored entries of eight blocks:
//!
//! ```text
//! block       0   1   2   3   4   5   6   7
//! level 2     o--------------->
//! level 1     o------->       o------->
//! level 0     o--->   o--->   o--->   o--->
//! ```
//!
//! So each entry splits a range of blocks whose two ends the reader already knows. Only its
//! error from a proportional split is stored, in a Golomb code.

use crate::codecs::PARTITION_LEN;
use crate::codecs::golomb::Prediction;

/// The best Golomb modulus for a normal distribution, in standard deviations.
pub(super) const MODULUS_PER_DEVIATION: f64 = 1.106;
/// One stored byte has the clustering in its low bits, and above them the partitions of a block,
/// less one.
const CLUSTERING_BITS: u32 = 3;
pub(super) const MAX_CLUSTERING: u8 = (1 << CLUSTERING_BITS) - 1;
pub(super) const MAX_BLOCK_PARTITIONS: u32 = 1 << (u8::BITS - CLUSTERING_BITS);

/// One entry of a tower, as three block numbers. It splits `from..limit` at `target`.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    /// The block whose tower has the entry.
    pub from: usize,
    pub target: usize,
    /// The target of the entry above, which may be the inherited entry or the list's end.
    pub limit: usize,
}

/// The stored entries of the tower before block `from`, from the top down.
#[inline(always)]
pub(super) fn entries(from: usize, block_count: usize) -> impl Iterator<Item = Entry> {
    let inherited_target = if from == 0 {
        block_count
    } else {
        block_count.min(from + (1 << from.trailing_zeros()))
    };
    let height = (inherited_target - from).next_power_of_two().ilog2();
    (0..height).rev().map(move |level| Entry {
        from,
        target: from + (1 << level),
        limit: inherited_target.min(from + (2 << level)),
    })
}

/// What writer and reader predict a list's entries from.
#[derive(Clone, Copy, Default)]
pub(super) struct Model {
    pub doc_count: u32,
    /// How many partitions make a block.
    pub block_partitions: u32,
    /// Real words cluster, so their errors are 2 to this power times as large as chance would make
    /// them.
    pub clustering: u8,
    /// The average size of a block.
    pub block_bytes: u32,
    /// The Golomb modulus for the error in one block's size.
    pub bytes_modulus: u32,
}

impl Model {
    /// The clustering and the length of a block, as they are stored.
    pub fn shape_byte(self) -> u8 {
        ((self.block_partitions - 1) << CLUSTERING_BITS) as u8 | self.clustering
    }

    /// Takes what [`Self::shape_byte`] gave.
    #[inline(always)]
    pub fn with_shape_byte(self, byte: u8) -> Self {
        Self {
            block_partitions: u32::from(byte >> CLUSTERING_BITS) + 1,
            clustering: byte & MAX_CLUSTERING,
            ..self
        }
    }

    #[inline(always)]
    pub fn block_postings(self) -> u32 {
        self.block_partitions * PARTITION_LEN
    }

    /// How many postings the blocks `from..to` have.
    #[inline(always)]
    pub fn postings(self, from: usize, to: usize) -> u32 {
        self.doc_count.min(to as u32 * self.block_postings()) - from as u32 * self.block_postings()
    }

    /// Predicts how many document numbers `entry` skips, if the entry above it skips `span`.
    ///
    /// This is the paper's Bernoulli model, at the density of that span. Within a run the density
    /// is 1, and the error is sure to be 0. The order of the floating-point operations is part of
    /// the format.
    #[inline(always)]
    pub fn predict_docs(self, entry: Entry, span: u32) -> Prediction {
        let skipped_postings = self.postings(entry.from, entry.target);
        let all_postings = self.postings(entry.from, entry.limit);
        let value =
            (u64::from(skipped_postings) * u64::from(span) / u64::from(all_postings)) as u32;

        let all = f64::from(all_postings);
        let share = f64::from(skipped_postings) / all;
        let span = f64::from(span);
        let deviation = (share * (1.0 - share) / all * (span * (span - all))).sqrt();
        let modulus = deviation * (MODULUS_PER_DEVIATION * f64::from(1 << self.clustering));
        Prediction {
            value,
            modulus: (modulus as u32).max(1),
        }
    }

    /// Predicts how many bytes lie between the end of `entry`'s tower and its target's tower.
    /// `bytes_above` is that distance for the stored entry above, if there is such an entry.
    #[inline(always)]
    pub fn predict_bytes(self, entry: Entry, bytes_above: Option<u32>) -> Prediction {
        let blocks = (entry.target - entry.from) as u32;
        let value = match bytes_above {
            Some(bytes) => bytes / 2,
            None => self.block_bytes.saturating_mul(blocks),
        };
        Prediction {
            value,
            modulus: self.bytes_modulus.saturating_mul(blocks),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn inheriting_leaves_one_entry_for_each_block_but_the_first() {
        for len in 1..200 {
            let mut targets: Vec<_> = (0..len)
                .flat_map(|from| entries(from, len))
                .map(|entry| entry.target)
                .collect();
            targets.sort_unstable();
            assert!(targets.into_iter().eq(1..len));
        }
        let tower = |from, len| entries(from, len).map(|entry| (entry.target, entry.limit));
        assert!(tower(8, 100).eq([(12, 16), (10, 12), (9, 10)]));
        assert!(tower(8, 11).eq([(10, 11), (9, 10)]));
    }
}
