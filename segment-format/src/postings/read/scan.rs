//! Decodes a whole list, for a merge.

use super::occurrences::{Counts, Occurrences};
use super::open_list::OpenList;
use super::partition::Partitions;
use super::positions::PositionStream;
use super::{Block, List, PARTITION_LEN, POSITION_BITS};
use crate::Result;
use crate::codecs::simd::{Kernel, SLACK};

pub(super) fn scan<P: Partitions>(
    kernel: impl Kernel,
    list: &List<'_>,
    needs_positions: bool,
    block: &mut Block,
    visit: &mut dyn FnMut(&mut Block) -> Result<()>,
) -> Result<()> {
    kernel.run(
        #[inline(always)]
        || {
            let list = OpenList::open(list)?;
            let mut partitions = P::open(&list).ok_or_else(|| list.malformed())?;
            let (mut stream, mut occurrences) = (PositionStream::default(), Occurrences::new());
            for index in 0..list.partitions {
                block.docs.clear();
                partitions
                    .move_to(&list, index)
                    .ok_or_else(|| list.malformed())?;
                let all = partitions
                    .append(kernel, &list, &(0..u32::MAX), &mut block.docs)
                    .ok_or_else(|| list.malformed())?;
                let counts =
                    Counts::open(&list, &mut partitions).ok_or_else(|| list.malformed())?;
                occurrences
                    .consecutive(kernel, counts, 0, block.counts.reset(all.len()))
                    .ok_or_else(|| list.malformed())?;
                block.gaps.clear();

                if list.source.has_positions && needs_positions {
                    let (shape, bytes) = stream.open(&list, counts)?;
                    let total = shape.len as usize;
                    block.gaps.reserve_for(total + SLACK)?;
                    let sums = block.gaps.reset(total + SLACK);
                    shape
                        .decode(kernel, bytes, 0, 0, sums)
                        .ok_or_else(|| list.malformed())?;
                    let mut previous = 0;
                    for sum in &mut sums[..total] {
                        (*sum, previous) = (sum.wrapping_sub(previous), *sum);
                    }
                    block.gaps.truncate(total);
                }
                if !fits_the_writer(block) {
                    return Err(list.malformed());
                }
                visit(block)?;
            }
            Ok(())
        },
    )
}

/// Whether no document's count or last position is out of range.
#[inline(always)]
fn fits_the_writer(block: &Block) -> bool {
    const LIMIT: u64 = (1 << POSITION_BITS) - PARTITION_LEN as u64;
    let sum = |values: &[u32]| values.iter().map(|&value| u64::from(value)).sum::<u64>();
    if sum(&block.counts) + sum(&block.gaps) < LIMIT {
        return true;
    }
    let mut gaps = block.gaps.iter();
    block.counts.iter().all(|&count| {
        u64::from(count)
            + gaps
                .by_ref()
                .take(count as usize)
                .map(|&gap| u64::from(gap))
                .sum::<u64>()
            < LIMIT
    })
}
