//! Gives the term frequencies and positions of chosen postings in a partition.
//!
//! A few postings are probed one by one. For more, or if a probe cannot tell, the whole partition
//! is decoded. Postings are named by their indexes in the partition, which may be [`ABSENT`].

use std::hint::select_unpredictable;

use super::counts::{CountProber, Counts};
use super::open_list::OpenList;
use super::partition::{DECODED_LEN, NO_PARTITION, Partitions, is_increasing};
use super::positions::StoredPositions;
use crate::codecs::PARTITION_LEN;
use crate::codecs::elias_fano::{Ramp, Walker};
use crate::codecs::simd::{ABSENT, Kernel, SLACK};
use crate::{Buffer, POSITION_BITS, Result};

/// From this many lookups in a partition, decoding all its term frequencies is quicker.
const BULK_COUNTS: usize = 10;
/// Probing the positions of one posting costs about as much as decoding so many postings in bulk.
const POSTINGS_PER_PROBE: usize = 16;
/// Decoded positions are copied so many at a time.
const COPY_LEN: usize = 8;
/// A *tag* is added to each position, to say which document of the batch it belongs to. The tags of
/// neighbouring documents differ by this much.
const TAG_STEP: u32 = 1 << POSITION_BITS;

/// What has been decoded of one list's term frequencies and positions.
pub(super) struct Occurrences {
    /// The partition that `sums` belong to.
    summed_partition: usize,
    /// A 0, and then the running sums of the term frequencies. So the occurrences of posting `i`
    /// are `sums[i]..sums[i + 1]`.
    sums: [u32; DECODED_LEN],
    position_sums: Buffer<u32>,
}

impl Occurrences {
    #[inline(always)]
    pub fn new() -> Self {
        Self {
            summed_partition: NO_PARTITION,
            sums: [0; DECODED_LEN],
            position_sums: Buffer::default(),
        }
    }

    #[inline(always)]
    fn decode_sums(&mut self, kernel: impl Kernel, counts: Counts<'_>) -> Option<()> {
        if self.summed_partition == counts.partition {
            return Some(());
        }
        // If the decoding fails, the sums belong to no partition.
        self.summed_partition = NO_PARTITION;
        counts.decode_sums(kernel, &mut self.sums[1..])?;
        let len = counts.posting_count();
        if self.sums[len] != counts.occurrence_count() || !is_increasing(&self.sums[..=len]) {
            return None;
        }
        self.summed_partition = counts.partition;
        Some(())
    }

    /// Fills `out` with the term frequencies of the postings from index `first` on.
    #[inline(always)]
    pub fn consecutive_counts(
        &mut self,
        kernel: impl Kernel,
        counts: Counts<'_>,
        first: usize,
        out: &mut [u32],
    ) -> Option<()> {
        self.decode_sums(kernel, counts)?;
        let starts = &self.sums[first..];
        let ends = &self.sums[first + 1..];
        for ((out, start), end) in out.iter_mut().zip(starts).zip(ends) {
            *out = end.wrapping_sub(*start);
        }
        Some(())
    }

    /// Replaces each of `indexes` by the term frequency of that posting, and [`ABSENT`] by 0.
    #[inline(always)]
    pub fn replace_by_counts(
        &mut self,
        kernel: impl Kernel,
        list: &OpenList<'_>,
        partitions: &mut impl Partitions,
        indexes: &mut [u32],
    ) -> Option<()> {
        // `ABSENT` has all bits set, so an AND keeps them only if every index is absent.
        if indexes.iter().fold(ABSENT, |all, index| all & index) == ABSENT {
            indexes.fill(0);
            return Some(());
        }
        let counts = Counts::open(list, partitions)?;
        let mut done = 0;
        if indexes.len() < BULK_COUNTS
            && self.summed_partition != counts.partition
            && let Some(prober) = CountProber::new(counts)
        {
            for slot in indexes.iter_mut() {
                // An absent posting probes index 0 and drops the answer, which avoids a branch.
                let is_absent = *slot == ABSENT;
                let index = select_unpredictable(is_absent, 0, *slot);
                let Some(span) = prober.span(kernel, index) else {
                    break;
                };
                *slot = select_unpredictable(is_absent, 0, span.term_frequency);
                done += 1;
            }
        }
        if done < indexes.len() {
            self.decode_sums(kernel, counts)?;
            for slot in &mut indexes[done..] {
                // The remainder brings `ABSENT` into range, and avoids a bounds check.
                let index = (*slot % PARTITION_LEN) as usize;
                let term_frequency = self.sums[index + 1].wrapping_sub(self.sums[index]);
                *slot = select_unpredictable(*slot == ABSENT, 0, term_frequency);
            }
        }
        Some(())
    }

    /// Makes sure of the memory that [`Self::append_positions`] may need for a partition.
    #[inline(always)]
    pub fn reserve_positions(&mut self, counts: Counts<'_>, out: &mut Buffer<u32>) -> Result<()> {
        let len = 1 + counts.occurrence_count() as usize + SLACK;
        self.position_sums.reserve_for(len)?;
        out.reserve_for(out.len() + len)
    }

    pub fn release_positions(&mut self, max_positions: usize) {
        self.position_sums.clear();
        self.position_sums.shrink(max_positions);
    }

    /// Appends the positions of the postings at `indexes`, with their tags added. `first_tag` is
    /// the tag for `indexes[0]`.
    #[inline(always)]
    pub fn append_positions(
        &mut self,
        kernel: impl Kernel,
        counts: Counts<'_>,
        stored: StoredPositions<'_>,
        mut indexes: &[u32],
        first_tag: u32,
        out: &mut Buffer<u32>,
    ) -> Option<()> {
        let mut tag = first_tag;
        if indexes.len() * POSTINGS_PER_PROBE < counts.posting_count() {
            let prober = CountProber::new(counts)?;
            let mut gap_sums = Walker::new(stored.shape, stored.bytes)?;
            while let Some((&index, rest)) = indexes.split_first() {
                if index != ABSENT {
                    let Some(span) = prober.span(kernel, index) else {
                        break;
                    };
                    // A position is the sum of its document's gaps so far, plus one for each
                    // earlier occurrence in the document.
                    let offset = tag.wrapping_sub(gap_sums.seek(kernel, span.start)?);
                    let len = span.term_frequency as usize;
                    for (earlier, slot) in (0..).zip(out.spare(len)) {
                        *slot = gap_sums.next()?.wrapping_add(earlier).wrapping_add(offset);
                    }
                    out.advance(len);
                }
                indexes = rest;
                tag = tag.wrapping_add(TAG_STEP);
            }
        }
        if indexes.is_empty() {
            return Some(());
        }
        self.decode_positions(kernel, counts, stored, indexes, tag, out)
    }

    /// Does the work of [`Self::append_positions`] by decoding all positions of the partition.
    #[inline(always)]
    fn decode_positions(
        &mut self,
        kernel: impl Kernel,
        counts: Counts<'_>,
        stored: StoredPositions<'_>,
        indexes: &[u32],
        mut tag: u32,
        out: &mut Buffer<u32>,
    ) -> Option<()> {
        self.decode_sums(kernel, counts)?;
        // With one added for each occurrence, the sums are positions in an imagined text that
        // joins the documents, each cut off after its last occurrence. So a document starts just
        // after the previous document's last sum. For the first document, a -1 stands in for that.
        let total = stored.shape.len as usize;
        let joined = self.position_sums.reset(1 + total + SLACK);
        joined[0] = u32::MAX;
        let ramp = Ramp { base: 0, step: 1 };
        stored
            .shape
            .decode(kernel, stored.bytes, ramp, &mut joined[1..])?;

        let spare = out.spare(total + COPY_LEN);
        let mut len = 0;
        for &index in indexes {
            if index != ABSENT {
                let index = (index % PARTITION_LEN) as usize;
                let start = self.sums[index] as usize;
                let end = self.sums[index + 1] as usize;
                let doc_start = joined.get(start)?.wrapping_add(1);
                let offset = tag.wrapping_sub(doc_start);
                // Copying past the end spares most postings a branch on their term frequency.
                let mut copied = 0;
                loop {
                    let source = joined
                        .get(start + 1 + copied..)?
                        .first_chunk::<COPY_LEN>()?;
                    let target = spare.get_mut(len + copied..)?.first_chunk_mut()?;
                    *target = source.map(|sum| sum.wrapping_add(offset));
                    copied += COPY_LEN;
                    if start + copied >= end {
                        break;
                    }
                }
                len += end.checked_sub(start)?;
            }
            tag = tag.wrapping_add(TAG_STEP);
        }
        out.advance(len);
        Some(())
    }
}
