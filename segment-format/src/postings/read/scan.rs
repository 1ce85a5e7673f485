//! Decodes a whole posting list, for a merge.

use super::counts::Counts;
use super::occurrences::Occurrences;
use super::open_list::{OpenList, StoredList};
use super::partition::Partitions;
use super::positions::{PositionStream, StoredPositions};
use crate::codecs::PARTITION_LEN;
use crate::codecs::elias_fano::Ramp;
use crate::codecs::simd::{Kernel, SLACK};
use crate::{Block, Buffer, POSITION_BITS, Result};

pub(super) fn scan<P: Partitions>(
    kernel: impl Kernel,
    stored: &StoredList<'_>,
    needs_positions: bool,
    block: &mut Block,
    visit: &mut dyn FnMut(&mut Block) -> Result<()>,
) -> Result<()> {
    kernel.run(
        #[inline(always)]
        || {
            let list = OpenList::open(stored)?;
            let malformed = || list.malformed();
            let mut partitions = P::open(&list).ok_or_else(malformed)?;
            let mut stream = PositionStream::default();
            let mut occurrences = Occurrences::new();
            for index in 0..list.partition_count {
                block.docs.clear();
                partitions.move_to(&list, index).ok_or_else(malformed)?;
                let indexes = partitions
                    .append(kernel, &list, &(0..u32::MAX), &mut block.docs)
                    .ok_or_else(malformed)?;

                let counts = Counts::open(&list, &mut partitions).ok_or_else(malformed)?;
                occurrences
                    .consecutive_counts(kernel, counts, 0, block.counts.reset(indexes.len()))
                    .ok_or_else(malformed)?;

                block.gaps.clear();
                if list.source.has_positions && needs_positions {
                    let positions = stream.open(&list, counts)?;
                    block
                        .gaps
                        .reserve_for(positions.shape.len as usize + SLACK)?;
                    decode_gaps(kernel, positions, &mut block.gaps).ok_or_else(malformed)?;
                }
                if !fits_the_writer(block) {
                    return Err(malformed());
                }
                visit(block)?;
            }
            Ok(())
        },
    )
}

/// Replaces the contents of `gaps` with the differences between the stored running sums.
#[inline(always)]
fn decode_gaps(
    kernel: impl Kernel,
    positions: StoredPositions<'_>,
    gaps: &mut Buffer<u32>,
) -> Option<()> {
    let len = positions.shape.len as usize;
    let values = gaps.reset(len + SLACK);
    let no_ramp = Ramp { base: 0, step: 0 };
    positions
        .shape
        .decode(kernel, positions.bytes, no_ramp, values)?;
    let mut previous_sum = 0;
    for value in &mut values[..len] {
        let sum = *value;
        *value = sum.wrapping_sub(previous_sum);
        previous_sum = sum;
    }
    gaps.truncate(len);
    Some(())
}

/// Whether each document's positions are in range. Otherwise the writer's sums could overflow.
#[inline(always)]
fn fits_the_writer(block: &Block) -> bool {
    const LIMIT: u64 = (1 << POSITION_BITS) - PARTITION_LEN as u64;
    // A document's term frequency and gaps add up to one past its last position. Nearly always,
    // even the sum over all documents is within the limit.
    let sum = |values: &[u32]| values.iter().map(|&value| u64::from(value)).sum::<u64>();
    if sum(&block.counts) + sum(&block.gaps) < LIMIT {
        return true;
    }
    let mut gaps = block.gaps.iter();
    for &term_frequency in &*block.counts {
        let own_gaps = gaps.by_ref().take(term_frequency as usize);
        let gap_sum: u64 = own_gaps.map(|&gap| u64::from(gap)).sum();
        if u64::from(term_frequency) + gap_sum >= LIMIT {
            return false;
        }
    }
    true
}
