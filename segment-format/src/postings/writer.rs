//! Encodes lists. The positions of a long list, which are most of it, go straight to the output.

use std::io::Write;

use super::directory::{DENSE, GROUP_LEN, PARTITIONED, bitmap_bytes};
use super::partition::is_dense;
use super::{Block, ListSize, PARTITION_LEN};
use crate::elias_fano::Shape;
use crate::pages::PageWriter;
use crate::{Buffer, Isa, Result, bound, varint};

/// What all lists of a segment share, and the one that is being written.
#[derive(Default)]
pub(crate) struct ListWriter {
    pub lengths: Vec<u32>,
    pub average_length: f32,
    pub has_positions: bool,
    /// The size of all positions so far.
    pub positions_bytes: u64,

    size: ListSize,
    is_dense: bool,
    pending: Block,
    partitions: Vec<u8>,
    bitmap: Vec<u8>,
    lasts: Vec<u32>,
    offsets: Vec<u32>,
    bounds: Vec<u16>,
    values: Buffer<u32>,
    positions: Vec<u8>,
}

impl ListWriter {
    /// Starts a list of about `expected_docs` documents.
    pub fn begin(&mut self, expected_docs: u32) {
        self.size = ListSize::default();
        self.is_dense = is_dense(expected_docs, self.lengths.len() as u32);
        self.partitions.clear();
        self.bitmap.clear();
        self.lasts.clear();
        self.offsets.clear();
        self.bounds.clear();
    }

    pub fn push(&mut self, block: &Block, out: &mut PageWriter<impl Write>) -> Result<()> {
        let (mut docs, mut counts, mut gaps) = (&*block.docs, &*block.counts, &*block.gaps);
        self.size.docs += docs.len() as u32;
        while !docs.is_empty() {
            // A full partition waits for the next posting, which shows that the list is long.
            if self.pending.docs.len() == PARTITION_LEN as usize {
                self.end_partition(out)?;
            }
            let len = docs.len().min(PARTITION_LEN as usize - self.pending.docs.len());
            let occurrences = if self.has_positions { counts[..len].iter().sum::<u32>() as usize } else { 0 };
            self.pending.docs.append(&docs[..len]);
            self.pending.counts.append(&counts[..len]);
            self.pending.gaps.append(&gaps[..occurrences]);
            (docs, counts, gaps) = (&docs[len..], &counts[len..], &gaps[occurrences..]);
        }
        Ok(())
    }

    /// Ends the list. Gives its size and the bytes that remain to be written, unless it is empty.
    pub fn end(&mut self, out: &mut PageWriter<impl Write>) -> Result<Option<(ListSize, &[u8])>> {
        let Some(&last) = self.pending.docs.last() else { return Ok(None) };
        if self.lasts.is_empty() {
            varint::put(&mut self.partitions, last);
            self.put_docs(0, last);
            self.put_counts_and_encode_positions();
            self.partitions.extend_from_slice(&self.positions);
        } else {
            self.end_partition(out)?;
            let bytes = &mut self.partitions;
            bytes.extend_from_slice(&self.bitmap);
            bytes.extend(self.lasts.iter().chain(&self.offsets).flat_map(|entry| entry.to_le_bytes()));
            let groups = self.bounds.chunks(GROUP_LEN).filter_map(|group| group.iter().min());
            bytes.extend(self.bounds.iter().chain(groups).flat_map(|code| code.to_le_bytes()));
            bytes.push(if self.is_dense { DENSE } else { PARTITIONED });
        }
        self.size.total_bytes = self.size.positions_bytes + self.partitions.len() as u64;
        Ok(Some((self.size, &self.partitions)))
    }

    fn end_partition(&mut self, out: &mut PageWriter<impl Write>) -> Result<()> {
        let base = self.lasts.last().map_or(0, |last| last + 1);
        let last = self.pending.docs[self.pending.docs.len() - 1];
        self.lasts.push(last);
        self.offsets.push(self.partitions.len() as u32);
        let least_penalty = self.least_penalty();
        self.bounds.push(bound::encode(least_penalty));
        if self.is_dense {
            self.bitmap.resize(bitmap_bytes(self.lengths.len() as u32), 0);
            set_bits(&mut self.bitmap, 0, &self.pending.docs);
        } else {
            self.put_docs(base, last);
        }
        self.put_counts_and_encode_positions();
        if self.has_positions {
            varint::put(&mut self.partitions, self.size.positions_bytes);
            self.size.positions_bytes += out.write(&self.positions)?.len;
        }
        Ok(())
    }

    fn least_penalty(&mut self) -> f32 {
        let lengths = self.values.reset(self.pending.docs.len());
        for (length, &doc) in lengths.iter_mut().zip(&*self.pending.docs) {
            *length = self.lengths[doc as usize];
        }
        let postings = self.pending.counts.iter().zip(&*lengths);
        // Positive floats compare as their bits do, and an integer minimum vectorizes.
        f32::from_bits(Isa::best().run(
            #[inline(always)]
            || {
                postings.fold(u32::MAX, |least, (&count, &length)| {
                    least.min(bound::penalty(count, length, self.average_length).to_bits())
                })
            },
        ))
    }

    fn put_docs(&mut self, base: u32, last: u32) {
        let docs = &self.pending.docs;
        if is_dense(docs.len() as u32, last - base + 1) {
            let start = self.partitions.len();
            self.partitions.resize(start + (last / 8 - base / 8 + 1) as usize, 0);
            set_bits(&mut self.partitions[start..], base & !7, docs);
        } else {
            let values = self.values.reset(docs.len());
            values.iter_mut().zip(docs.iter()).for_each(|(value, doc)| *value = doc - base);
            Shape::new(docs.len() as u32, last - base).encode(values, &mut self.partitions);
        }
    }

    fn put_counts_and_encode_positions(&mut self) {
        put_running_sums(&mut self.pending.counts, 1, &mut self.partitions);
        self.positions.clear();
        if self.has_positions {
            put_running_sums(&mut self.pending.gaps, 0, &mut self.positions);
            self.positions_bytes += self.positions.len() as u64;
        }
        self.pending.clear();
    }
}

fn set_bits(bitmap: &mut [u8], first: u32, docs: &[u32]) {
    docs.iter().for_each(|doc| bitmap[(doc - first) as usize / 8] |= 1 << (doc % 8));
}

/// Replaces `values` by the running sums of `value - least`, and appends the last of those, then all.
fn put_running_sums(values: &mut [u32], least: u32, out: &mut Vec<u8>) {
    let mut sum = 0;
    for value in values.iter_mut() {
        sum += *value - least;
        *value = sum;
    }
    varint::put(out, sum);
    Shape::new(values.len() as u32, sum).encode(values, out);
}
