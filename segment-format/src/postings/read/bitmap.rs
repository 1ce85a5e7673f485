//! Works on documents that are stored as a bitmap, without decoding them.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::partition::Partition;
use crate::codecs::PARTITION_LEN;
use crate::codecs::bits::{WINDOW_BITS, for_each_word, window_at, word_at};
use crate::codecs::simd::ABSENT;
use crate::postings::layout::{BITMAP_MAX_BITS_PER_DOC, bitmap_origin};
use crate::{Buffer, Run};

/// The widest range of a partition that [`index_each`] takes. Only a partition of a dense list can
/// be wider and still be a bitmap.
pub(super) const MAX_SPAN: u32 = PARTITION_LEN * BITMAP_MAX_BITS_PER_DOC;
/// Such a range may start in the middle of a byte, which takes one more word.
const MAX_WORDS: usize = MAX_SPAN as usize / 64 + 1;

/// Writes the index in `partition` of each of `docs`, or [`ABSENT`]. `bytes` start at the
/// partition's bitmap.
///
/// A document's index is the number of ones before its bit. A table has that number for the start
/// of each word, and a population count within the word adds the rest.
#[inline(always)]
pub(super) fn index_each(
    partition: Partition,
    bytes: &[u8],
    docs: &[u32],
    indexes: &mut [u32],
) -> Option<()> {
    let origin = bitmap_origin(partition.base);
    let end_bit = (docs.last()? - origin) as usize + 1;
    // Bits of the previous partition may share the first byte. Starting below zero cancels them.
    let foreign_bits = u32::from(*bytes.first()?) & ((1 << (partition.base - origin)) - 1);
    let mut ones = foreign_bits.count_ones().wrapping_neg();
    let mut ones_before = [0; MAX_WORDS];
    for_each_word(
        bytes,
        0..end_bit,
        #[inline(always)]
        |word_start, word| {
            *ones_before.get_mut(word_start / 64)? = ones;
            ones = ones.wrapping_add(word.count_ones());
            Some(())
        },
    )?;
    for (out, doc) in indexes.iter_mut().zip(docs) {
        let bit = (doc - origin) as usize;
        // The shift drops the later bits, and leaves the document's own bit at the top.
        let up_to_doc = word_at(bytes, bit / 64 * 8)? << (63 - bit % 64);
        let is_present = up_to_doc >> 63 == 1;
        let index = ones_before
            .get(bit / 64)?
            .wrapping_add(up_to_doc.count_ones())
            .wrapping_sub(1);
        *out = select_unpredictable(is_present, index, ABSENT);
    }
    (ones <= partition.len).then_some(())
}

/// ORs the documents of `partition` that lie in `range` into `bits`, which cover that range.
/// `bytes` start at the partition's bitmap.
#[inline(always)]
pub(super) fn mark(
    partition: Partition,
    bytes: &[u8],
    range: &Range<u32>,
    bits: &mut [u64],
) -> Option<()> {
    let origin = bitmap_origin(partition.base);
    let start = range.start.max(partition.base) - origin;
    let end = range.end.min(partition.last + 1) - origin;
    for_each_word(
        bytes,
        start as usize..end as usize,
        #[inline(always)]
        |word_start, word| {
            // A stored word starts at any byte, so it may straddle two words of `bits`.
            let bit = origin as usize + word_start - range.start as usize;
            let both_words = u128::from(word) << (bit % 64);
            bits[bit / 64] |= both_words as u64;
            if let Some(next) = bits.get_mut(bit / 64 + 1) {
                *next |= (both_words >> 64) as u64;
            }
            Some(())
        },
    )
}

/// Appends the overlaps of `runs` with a bitmap over the whole segment.
#[inline(always)]
pub(super) fn intersect_runs(words: &[[u8; 8]], runs: &[Run], out: &mut Buffer<Run>) {
    for run in runs {
        // A short run is mostly present or absent as a whole. No branch tells those two apart.
        let run_mask = 1u64.unbounded_shl(run.end - run.start).wrapping_sub(1);
        if let Some(window) = window_at(words.as_flattened(), run.start as usize) {
            let found = window & run_mask;
            let fits_window = run_mask >> WINDOW_BITS == 0;
            // Within the mask, adding one turns all ones into 0 and no ones into 1.
            let is_all_or_nothing = found.wrapping_add(1) & run_mask <= 1;
            if fits_window & is_all_or_nothing {
                out.spare(1)[0] = *run;
                out.advance(usize::from(found != 0));
                continue;
            }
        }
        run.for_each_word(|index, mask| {
            let word = words.get(index).map_or(0, |word| u64::from_le_bytes(*word)) & mask;
            let first_doc = index as u32 * 64;
            // An edge is a bit that differs from the bit below. Edges alternate between the starts
            // and the ends of runs. A run up to the word's top has no end edge, but the trailing
            // zeros of 0 are 64, which is that end.
            let mut edges = word ^ (word << 1);
            while edges != 0 {
                let later_edges = edges & (edges - 1);
                out.push(Run {
                    start: first_doc + edges.trailing_zeros(),
                    end: first_doc + later_edges.trailing_zeros(),
                });
                edges = later_edges & later_edges.wrapping_sub(1);
            }
        });
    }
}
