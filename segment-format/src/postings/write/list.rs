//! Encodes lists. The positions of a long list, which are most of it, go straight to the output. Its documents
//! wait for its end, when their codec is chosen.

use std::io::Write;

use super::docs::DocsWriter;
use crate::codecs::elias_fano::Shape;
use crate::pages::PageWriter;
use crate::postings::{Block, ListSize, PARTITION_LEN};
use crate::{Bounds, Buffer, Isa, Result, memory, postings::bound, varint};

/// The most that a varint and the padding of a bit stream take.
const SUMS_OVERHEAD_BYTES: usize = 32;

/// What all lists of a segment share, and the one that is being written.
#[derive(Default)]
pub(crate) struct ListWriter {
    pub lengths: Vec<u32>,
    pub average_length: f32,
    pub has_positions: bool,
    /// The size of all positions so far.
    pub positions_bytes: u64,
    pub documents: DocsWriter,

    docs: Vec<u32>,
    /// The counts and gaps of the last partition.
    counts: Buffer<u32>,
    gaps: Buffer<u32>,
    /// What follows each earlier partition's documents, and where that ends.
    tails: Vec<u8>,
    tail_ends: Vec<usize>,
    bounds: Vec<u16>,
    written_bytes: u64,
    values: Buffer<u32>,
    bytes: Vec<u8>,
}

impl ListWriter {
    pub fn push(&mut self, block: &Block, out: &mut PageWriter<impl Write>) -> Result<()> {
        let (mut docs, mut counts, mut gaps) = (&*block.docs, &*block.counts, &*block.gaps);
        while !docs.is_empty() {
            // A full partition waits for the next posting, which shows that the list is long.
            if self.counts.len() == PARTITION_LEN as usize {
                self.end_partition(out)?;
            }
            let len = docs.len().min(PARTITION_LEN as usize - self.counts.len());
            let occurrences = if self.has_positions {
                counts[..len].iter().sum::<u32>() as usize
            } else {
                0
            };
            memory::extend(&mut self.docs, &docs[..len])?;
            self.counts.append(&counts[..len]);
            self.gaps.reserve_for(self.gaps.len() + occurrences)?;
            self.gaps.append(&gaps[..occurrences]);
            (docs, counts, gaps) = (&docs[len..], &counts[len..], &gaps[occurrences..]);
        }
        Ok(())
    }

    /// Ends the list. Gives its size and the bytes that remain to be written, unless it is empty.
    pub fn end(&mut self, out: &mut PageWriter<impl Write>) -> Result<Option<(ListSize, &[u8])>> {
        if self.docs.is_empty() {
            return Ok(None);
        }
        let mut inline_positions_bytes = 0;
        if self.bounds.is_empty() {
            self.put_counts_and_encode_positions()?;
            memory::extend(&mut self.tails, &self.bytes)?;
            self.tail_ends.push(self.tails.len());
            inline_positions_bytes = self.bytes.len();
        } else {
            self.end_partition(out)?;
        }
        self.bytes.clear();
        let codec = self.documents.write(
            &self.docs,
            self.lengths.len() as u32,
            (&self.tails, &self.tail_ends),
            &mut self.bytes,
        )?;
        let groups = self
            .bounds
            .chunks(Bounds::GROUP_LEN)
            .filter_map(|group| group.iter().min());
        self.bytes.extend(
            self.bounds
                .iter()
                .chain(groups)
                .flat_map(|code| code.to_le_bytes()),
        );
        self.documents.uses[codec as usize].bytes +=
            (self.bytes.len() - inline_positions_bytes) as u64;

        let (docs, positions_bytes) = (
            self.docs.len() as u32,
            std::mem::take(&mut self.written_bytes),
        );
        self.docs.clear();
        self.tails.clear();
        self.tail_ends.clear();
        self.bounds.clear();
        let total_bytes = positions_bytes + self.bytes.len() as u64;
        Ok(Some((
            ListSize {
                docs,
                codec,
                total_bytes,
                positions_bytes,
            },
            &self.bytes,
        )))
    }

    fn end_partition(&mut self, out: &mut PageWriter<impl Write>) -> Result<()> {
        let min_norm_ratio = self.min_norm_ratio();
        self.bounds.push(bound::encode(min_norm_ratio));
        self.put_counts_and_encode_positions()?;
        if self.has_positions {
            varint::put(&mut self.tails, self.written_bytes);
            self.written_bytes += out.write(&self.bytes)?.len;
        }
        self.tail_ends.push(self.tails.len());
        Ok(())
    }

    fn min_norm_ratio(&mut self) -> f32 {
        let lengths = self.values.reset(self.counts.len());
        for (length, &doc) in lengths
            .iter_mut()
            .zip(&self.docs[self.docs.len() - self.counts.len()..])
        {
            *length = self.lengths[doc as usize];
        }
        let postings = self.counts.iter().zip(&*lengths);
        // Positive floats compare as their bits do, and an integer minimum vectorizes.
        f32::from_bits(Isa::best().run(
            #[inline(always)]
            || {
                postings.fold(u32::MAX, |least, (&count, &length)| {
                    least.min(bound::norm_ratio(count, length, self.average_length).to_bits())
                })
            },
        ))
    }

    fn put_counts_and_encode_positions(&mut self) -> Result<()> {
        put_running_sums(&mut self.counts, 1, &mut self.tails)?;
        self.bytes.clear();
        if self.has_positions {
            put_running_sums(&mut self.gaps, 0, &mut self.bytes)?;
            self.positions_bytes += self.bytes.len() as u64;
        }
        self.counts.clear();
        self.gaps.clear();
        Ok(())
    }
}

/// Replaces `values` by the running sums of `value - least`, and appends the last of those, then all.
fn put_running_sums(values: &mut [u32], least: u32, out: &mut Vec<u8>) -> Result<()> {
    let mut sum = 0;
    for value in values.iter_mut() {
        sum += *value - least;
        *value = sum;
    }
    let shape = Shape::new(values.len() as u32, sum);
    memory::reserve(out, shape.size_bytes() + SUMS_OVERHEAD_BYTES)?;
    varint::put(out, sum);
    shape.encode(values, out);
    Ok(())
}
