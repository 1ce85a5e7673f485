//! Encodes posting lists, one after another.
//!
//! The positions of a long list, which are most of it, go straight to the output. Its documents
//! wait until the list ends, because their codec depends on all of them.

use std::io::Write;

use super::docs::{DocsWriter, Tails};
use crate::codecs::PARTITION_LEN;
use crate::codecs::elias_fano::Shape;
use crate::pages::PageWriter;
use crate::postings::{ListSize, bound};
use crate::{Block, Bounds, Buffer, Codec, CodecUse, Isa, Result, memory, varint};

/// The most that a varint and the padding of a bit stream take.
const SUMS_OVERHEAD_BYTES: usize = 32;
/// The least possible values, which are subtracted before values are summed.
const MIN_TERM_FREQUENCY: u32 = 1;
const MIN_POSITION_GAP: u32 = 0;

/// A list that has ended.
pub(crate) struct EndedList<'a> {
    pub size: ListSize,
    /// The bytes that are not yet in the output. The dictionary decides where they go.
    pub unwritten: &'a [u8],
}

/// What all lists of a segment share, and the list that is being written.
#[derive(Default)]
pub(crate) struct ListWriter {
    /// The length of each document.
    pub lengths: Vec<u32>,
    pub average_length: f32,
    /// The size of the positions of all lists so far.
    pub positions_bytes: u64,
    has_positions: bool,
    docs_writer: DocsWriter,

    // The current list.
    docs: Vec<u32>,
    tails: Tails,
    /// The score bound of each partition that has ended.
    bounds: Vec<u16>,
    written_positions_bytes: u64,

    // The current partition.
    counts: Buffer<u32>,
    gaps: Buffer<u32>,
    partition_lengths: Buffer<u32>,

    /// The positions that were last encoded, or the list that has last ended.
    bytes: Vec<u8>,
}

impl ListWriter {
    /// Without a `codec`, each list gets the codec that suits it.
    pub fn new(has_positions: bool, codec: Option<Codec>) -> Self {
        let mut writer = Self {
            has_positions,
            ..Self::default()
        };
        writer.docs_writer.wanted_codec = codec;
        writer
    }

    pub fn codec_uses(&self) -> [CodecUse; Codec::ALL.len()] {
        self.docs_writer.codec_uses
    }

    /// Adds postings to the current list.
    pub fn push(&mut self, block: &Block, out: &mut PageWriter<impl Write>) -> Result<()> {
        let mut docs = &*block.docs;
        let mut counts = &*block.counts;
        let mut gaps = &*block.gaps;
        while !docs.is_empty() {
            // A full partition waits for the next posting, which shows that the list is long.
            if self.counts.len() == PARTITION_LEN as usize {
                self.end_partition(out)?;
            }
            let len = docs.len().min(PARTITION_LEN as usize - self.counts.len());
            let gap_count = if self.has_positions {
                counts[..len].iter().sum::<u32>() as usize
            } else {
                0
            };
            memory::extend(&mut self.docs, &docs[..len])?;
            self.counts.append(&counts[..len]);
            self.gaps.reserve_for(self.gaps.len() + gap_count)?;
            self.gaps.append(&gaps[..gap_count]);
            docs = &docs[len..];
            counts = &counts[len..];
            gaps = &gaps[gap_count..];
        }
        Ok(())
    }

    /// Ends the current list. Gives `None` if it has no postings.
    pub fn end(&mut self, out: &mut PageWriter<impl Write>) -> Result<Option<EndedList<'_>>> {
        if self.docs.is_empty() {
            return Ok(None);
        }
        let mut inline_positions_bytes = 0;
        let is_short = self.bounds.is_empty();
        if is_short {
            // A short list has no score bound, and its positions follow its term frequencies.
            self.encode_counts_and_positions()?;
            memory::extend(&mut self.tails.bytes, &self.bytes)?;
            self.tails.end_partition();
            inline_positions_bytes = self.bytes.len();
        } else {
            self.end_partition(out)?;
        }

        self.bytes.clear();
        let segment_docs = self.lengths.len() as u32;
        let codec =
            self.docs_writer
                .write(&self.docs, segment_docs, &self.tails, &mut self.bytes)?;
        self.put_bounds();
        let bytes_without_positions = self.bytes.len() - inline_positions_bytes;
        self.docs_writer.codec_uses[codec as usize].bytes += bytes_without_positions as u64;

        let size = ListSize {
            doc_count: self.docs.len() as u32,
            codec,
            total_bytes: self.written_positions_bytes + self.bytes.len() as u64,
            positions_bytes: self.written_positions_bytes,
        };
        self.docs.clear();
        self.tails.clear();
        self.bounds.clear();
        self.written_positions_bytes = 0;
        Ok(Some(EndedList {
            size,
            unwritten: &self.bytes,
        }))
    }

    /// Appends the score bound of each partition, and then of each group of partitions.
    fn put_bounds(&mut self) {
        let group_bounds = self
            .bounds
            .chunks(Bounds::GROUP_LEN)
            .filter_map(|group| group.iter().min());
        let codes = self.bounds.iter().chain(group_bounds);
        self.bytes.extend(codes.flat_map(|code| code.to_le_bytes()));
    }

    /// Ends a partition of a long list, and writes its positions out.
    fn end_partition(&mut self, out: &mut PageWriter<impl Write>) -> Result<()> {
        let min_norm_ratio = self.min_norm_ratio();
        self.bounds.push(bound::encode(min_norm_ratio));
        self.encode_counts_and_positions()?;
        if self.has_positions {
            varint::put(&mut self.tails.bytes, self.written_positions_bytes);
            self.written_positions_bytes += out.write(&self.bytes)?.len;
        }
        self.tails.end_partition();
        Ok(())
    }

    /// The least norm ratio in the current partition.
    fn min_norm_ratio(&mut self) -> f32 {
        let docs = &self.docs[self.docs.len() - self.counts.len()..];
        let lengths = self.partition_lengths.reset(docs.len());
        for (length, &doc) in lengths.iter_mut().zip(docs) {
            *length = self.lengths[doc as usize];
        }
        let postings = self.counts.iter().zip(&*lengths);
        // Positive floats compare as their bits do, and an integer minimum vectorizes.
        let min_bits = Isa::best().run(
            #[inline(always)]
            || {
                postings.fold(u32::MAX, |min_bits, (&count, &length)| {
                    min_bits.min(bound::norm_ratio(count, length, self.average_length).to_bits())
                })
            },
        );
        f32::from_bits(min_bits)
    }

    /// Moves the current partition's term frequencies to its tail, and its positions to `bytes`.
    fn encode_counts_and_positions(&mut self) -> Result<()> {
        put_running_sums(&mut self.counts, MIN_TERM_FREQUENCY, &mut self.tails.bytes)?;
        self.bytes.clear();
        if self.has_positions {
            put_running_sums(&mut self.gaps, MIN_POSITION_GAP, &mut self.bytes)?;
            self.positions_bytes += self.bytes.len() as u64;
        }
        self.counts.clear();
        self.gaps.clear();
        Ok(())
    }
}

/// Replaces `values` by the running sums of `value - min_value`. Appends the last sum as a varint,
/// and then all sums in Elias-Fano.
fn put_running_sums(values: &mut [u32], min_value: u32, out: &mut Vec<u8>) -> Result<()> {
    let mut sum = 0;
    for value in values.iter_mut() {
        sum += *value - min_value;
        *value = sum;
    }
    let shape = Shape::new(values.len() as u32, sum);
    memory::reserve(out, shape.size_bytes() + SUMS_OVERHEAD_BYTES)?;
    varint::put(out, sum);
    shape.encode(values, out);
    Ok(())
}
