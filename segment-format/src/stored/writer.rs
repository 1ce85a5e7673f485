//! Collects stored fields into blocks, trains dictionaries on them, and compresses them.
//!
//! The first blocks wait in memory until there are enough to train a dictionary. Later blocks are
//! compressed in batches, until the dictionary is due to be replaced.

use std::io::Write;
use std::ops::Range;

use super::DICTIONARY_COPIES;
use super::compressor::{COMPRESSION_LEVEL, Compressor};
use super::reader::StoredBlock;
use super::training::Samples;
use crate::columns::AscendingWriter;
use crate::pages::{Extent, PageWriter};
use crate::{Result, ThisThread, Threads, memory, varint};

/// A block ends with the record that brings it to this size. Smaller blocks are quicker to fetch
/// from, and larger blocks compress better.
const BLOCK_BYTES: usize = 1280;
/// With a dictionary, blocks are compressed once this much is waiting.
const BATCH_BYTES: usize = 2 << 20;

/// A dictionary is trained once this much is waiting.
const TRAINING_BYTES: usize = 4 << 20;
/// With less than this, a dictionary would not pay for its own size.
const MIN_TRAINING_BYTES: usize = 256 << 10;
/// A dictionary is this many times smaller than the blocks that wait for it.
const BYTES_PER_DICTIONARY_BYTE: usize = 64;
/// Training is slow, so it sees only one in so many of those blocks, and only their starts.
const BLOCKS_PER_SAMPLE: usize = 6;
const MAX_SAMPLE_BYTES: usize = 8 * BLOCK_BYTES;
/// Text drifts, so after this much a new dictionary is trained.
const BYTES_PER_DICTIONARY: usize = 64 << 20;

/// A block that is not compressed yet.
struct PlainBlock {
    doc_count: u32,
    /// Where it is in [`StoredWriter::plain`].
    bytes: Range<usize>,
}

/// The dictionary that the compressor has.
#[derive(Clone, Copy)]
struct Dictionary {
    block: u32,
    /// How much has been compressed with it.
    used_bytes: usize,
}

/// Nothing else may be written to the output between the first record and [`Self::finish`].
#[derive(Default)]
pub(crate) struct StoredWriter {
    /// The records of the waiting blocks, and then those of the current one.
    plain: Vec<u8>,
    waiting: Vec<PlainBlock>,
    current_docs: u32,
    compressor: Compressor,
    dictionary: Option<Dictionary>,

    /// The documents of the blocks that have been written.
    doc_count: u32,
    first_docs: Vec<[u8; 4]>,
    offsets: AscendingWriter,
    pub written_bytes: u64,
}

/// Where the two arrays are that lead to the blocks.
#[derive(Default)]
pub(crate) struct StoredIndex {
    pub first_docs: Extent,
    pub offsets: Extent,
}

impl StoredWriter {
    pub fn push(
        &mut self,
        record: &[u8],
        out: &mut PageWriter<impl Write>,
        threads: &dyn Threads,
    ) -> Result<()> {
        memory::reserve(&mut self.plain, size_of::<u64>() + record.len())?;
        varint::put_bytes(&mut self.plain, record);
        self.current_docs += 1;
        if self.current_block().len() < BLOCK_BYTES {
            return Ok(());
        }
        self.end_block();
        let has_fresh_dictionary = self
            .dictionary
            .is_some_and(|dictionary| dictionary.used_bytes < BYTES_PER_DICTIONARY);
        if has_fresh_dictionary && self.plain.len() >= BATCH_BYTES {
            self.write_waiting(out, threads)?;
        } else if self.plain.len() >= TRAINING_BYTES {
            self.train(out)?;
            self.write_waiting(out, threads)?;
        }
        Ok(())
    }

    /// Appends a block of another segment. All blocks of that segment must be copied, in order.
    pub fn copy(
        &mut self,
        block: &StoredBlock<'_>,
        out: &mut PageWriter<impl Write>,
    ) -> Result<()> {
        self.write_all_records(out, &ThisThread)?;
        self.write_block(block.doc_count, &[&block.bytes], out)
    }

    pub fn finish(&mut self, out: &mut PageWriter<impl Write>) -> Result<StoredIndex> {
        self.write_all_records(out, &ThisThread)?;
        if self.first_docs.is_empty() {
            return Ok(StoredIndex::default());
        }
        let start = out.offset();
        self.offsets.push(start);
        let first_docs = out.write(self.first_docs.as_flattened())?;
        let offsets = std::mem::take(&mut self.offsets).finish(out)?;
        *self = Self {
            written_bytes: self.written_bytes + (out.offset() - start),
            ..Self::default()
        };
        Ok(StoredIndex {
            first_docs,
            offsets,
        })
    }

    fn current_block(&self) -> Range<usize> {
        self.waiting.last().map_or(0, |block| block.bytes.end)..self.plain.len()
    }

    fn end_block(&mut self) {
        if self.current_docs > 0 {
            let bytes = self.current_block();
            let doc_count = std::mem::take(&mut self.current_docs);
            self.waiting.push(PlainBlock { doc_count, bytes });
        }
    }

    pub fn write_all_records(
        &mut self,
        out: &mut PageWriter<impl Write>,
        threads: &dyn Threads,
    ) -> Result<()> {
        self.end_block();
        if self.dictionary.is_none() && self.plain.len() >= MIN_TRAINING_BYTES {
            self.train(out)?;
        }
        self.write_waiting(out, threads)
    }

    /// Trains a dictionary on the waiting blocks, writes it, and loads it. If zstd finds too little
    /// in them, the dictionary stays as it was.
    fn train(&mut self, out: &mut PageWriter<impl Write>) -> Result<()> {
        let mut samples = Samples::default();
        for block in self.waiting.iter().step_by(BLOCKS_PER_SAMPLE) {
            let sample = &self.plain[block.bytes.clone()];
            samples.push(&sample[..sample.len().min(MAX_SAMPLE_BYTES)])?;
        }
        let size_bytes = self.plain.len().min(TRAINING_BYTES) / BYTES_PER_DICTIONARY_BYTE;
        let Some(bytes) = samples.train(size_bytes, COMPRESSION_LEVEL) else {
            return Ok(());
        };
        self.dictionary = Some(Dictionary {
            block: self.first_docs.len() as u32,
            used_bytes: 0,
        });
        for _ in 0..DICTIONARY_COPIES {
            self.write_block(0, &[&bytes], out)?;
        }
        self.compressor = Compressor::with_dictionary(bytes);
        Ok(())
    }

    fn write_waiting(
        &mut self,
        out: &mut PageWriter<impl Write>,
        threads: &dyn Threads,
    ) -> Result<()> {
        let waiting = std::mem::take(&mut self.waiting);
        if waiting.is_empty() {
            return Ok(());
        }
        let blocks = Vec::from_iter(waiting.iter().map(|block| &self.plain[block.bytes.clone()]));
        let mut compressor = std::mem::take(&mut self.compressor);
        let frames = compressor.compress(&blocks, threads)?;
        let mut header = Vec::new();
        for (block, frame) in waiting.iter().zip(frames) {
            let mut distance = 0;
            if let Some(dictionary) = &mut self.dictionary {
                dictionary.used_bytes += block.bytes.len();
                distance = self.first_docs.len() as u32 - dictionary.block;
            }
            header.clear();
            varint::put(&mut header, distance);
            self.write_block(block.doc_count, &[&header, frame], out)?;
        }
        self.plain.clear();
        self.compressor = compressor;
        Ok(())
    }

    fn write_block(
        &mut self,
        doc_count: u32,
        pieces: &[&[u8]],
        out: &mut PageWriter<impl Write>,
    ) -> Result<()> {
        memory::push(&mut self.first_docs, self.doc_count.to_le_bytes())?;
        self.doc_count += doc_count;
        self.offsets.push(out.offset());
        for piece in pieces {
            self.written_bytes += out.write(piece)?.len;
        }
        Ok(())
    }
}
