//! The stored term frequencies of one partition.
//!
//! A term frequency is at least 1, so only its *excess* over 1 is stored. The running sums of the
//! excesses are an Elias-Fano sequence, after a varint with the last sum. If every term frequency
//! is 1, that varint is all.

use super::open_list::OpenList;
use super::partition::Partitions;
use crate::codecs::PARTITION_LEN;
use crate::codecs::elias_fano::{IndexProber, Ramp, Shape, Step};
use crate::codecs::simd::Kernel;
use crate::varint::Reader;

/// Below this, a partition's number of occurrences fits 31 bits.
const EXCESS_LIMIT: u32 = (1 << 31) - PARTITION_LEN;

#[derive(Clone, Copy)]
pub(super) struct Counts<'a> {
    /// The number of their partition.
    pub partition: usize,
    shape: Shape,
    /// From the sequence to the end of the list.
    bytes: &'a [u8],
}

impl<'a> Counts<'a> {
    /// The term frequencies of the current partition.
    #[inline(always)]
    pub fn open(list: &'a OpenList<'_>, partitions: &mut impl Partitions) -> Option<Self> {
        let partition = partitions.current();
        let start = partitions.counts_start(list)?;
        let mut reader = Reader(list.bytes.get(start..)?);
        let total_excess = reader.u32()?;
        if total_excess >= EXCESS_LIMIT {
            return None;
        }
        Some(Self {
            partition: partition.index,
            shape: Shape::new(partition.len, total_excess),
            bytes: reader.0,
        })
    }

    #[inline(always)]
    pub fn posting_count(self) -> usize {
        self.shape.len as usize
    }

    /// The sum of the term frequencies.
    #[inline(always)]
    pub fn occurrence_count(self) -> u32 {
        self.shape.len + self.shape.last
    }

    /// The bytes of the list that follow the term frequencies.
    #[inline(always)]
    pub fn following_bytes(self) -> Option<&'a [u8]> {
        self.bytes.get(self.shape.size_bytes()..)
    }

    /// Writes the running sums of the term frequencies, unchecked. `out` needs `SLACK`.
    #[inline(always)]
    pub fn decode_sums(self, kernel: impl Kernel, out: &mut [u32]) -> Option<()> {
        // Each posting gets back the 1 that was not stored.
        self.shape
            .decode(kernel, self.bytes, Ramp { base: 1, step: 1 }, out)
    }
}

/// One posting's place among the occurrences of its partition.
pub(super) struct Span {
    /// How many occurrences the earlier postings have.
    pub start: u32,
    pub term_frequency: u32,
}

/// Looks up single term frequencies without decoding the others.
pub(super) struct CountProber<'a> {
    prober: IndexProber<'a>,
    shape: Shape,
}

impl<'a> CountProber<'a> {
    #[inline(always)]
    pub fn new(counts: Counts<'a>) -> Option<Self> {
        Some(Self {
            prober: IndexProber::new(counts.shape, counts.bytes)?,
            shape: counts.shape,
        })
    }

    /// The span of the posting at `index`. After `None`, the caller has to decode the partition.
    #[inline(always)]
    pub fn span(&self, kernel: impl Kernel, index: u32) -> Option<Span> {
        let total_excess = self.shape.last;
        let Step { previous, increase } = if self.shape.is_implied() {
            Step {
                previous: 0,
                increase: total_excess,
            }
        } else {
            self.prober.step(kernel, index)?
        };
        if u64::from(previous) + u64::from(increase) > total_excess.into()
            || index >= self.shape.len
        {
            return None;
        }
        Some(Span {
            start: previous + index,
            term_frequency: increase + 1,
        })
    }
}
