//! Encodes a list's documents, and lays out its partitions with the skips that lead to them.

use super::codec_choice::{Scratch, choose_codec};
use super::partition::{blocks, partitions, put_bitmap, run_count};
use super::skip_list::EncodedBlocks;
use crate::codecs::PARTITION_LEN;
use crate::codecs::hybrid::MAX_RUNS;
use crate::postings::layout::{NARROW_OFFSET_BYTES, bitmap_bytes, bounds_bytes, offset_bytes};
use crate::postings::towers::MAX_BLOCK_PARTITIONS;
use crate::{Codec, CodecUse, Result, memory, varint};

/// For each partition, the bytes that follow its documents. They are its term frequencies, and then
/// its positions or their offset.
#[derive(Default)]
pub(super) struct Tails {
    pub bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Tails {
    /// Gives the bytes that were added since the last call to the next partition.
    pub fn end_partition(&mut self) {
        self.ends.push(self.bytes.len());
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
    }
}

#[derive(Default)]
pub(super) struct DocsWriter {
    /// `None` chooses a codec for each list.
    pub wanted_codec: Option<Codec>,
    pub codec_uses: [CodecUse; Codec::ALL.len()],
    scratch: Scratch,
    /// Where each block of the current list starts.
    starts: Vec<u32>,
}

impl DocsWriter {
    /// Writes all of a list that lies between its positions and its score bounds. `out` is empty.
    pub fn write(
        &mut self,
        docs: &[u32],
        segment_docs: u32,
        tails: &Tails,
        out: &mut Vec<u8>,
    ) -> Result<Codec> {
        let run_count = run_count(docs);
        let codec = choose_codec(
            docs,
            run_count,
            segment_docs,
            self.wanted_codec,
            &mut self.scratch,
        );
        let is_long = docs.len() > PARTITION_LEN as usize;
        let last_doc = docs[docs.len() - 1];
        if !is_long || codec.is_hybrid() {
            varint::put(out, last_doc);
        }
        // About a byte for each document covers a long list's gaps and its skip pointers.
        let expected_bytes = tails.bytes.len() + docs.len();
        memory::reserve(out, expected_bytes)?;

        let Scratch {
            values,
            bytes: body,
        } = &mut self.scratch;
        let bytes_without_skips;
        if is_long && codec.is_hybrid() {
            // The towers go between the blocks, and depend on the blocks' sizes.
            let block_partitions = block_partitions(docs);
            body.clear();
            memory::reserve(body, expected_bytes)?;
            put_blocks(
                codec,
                docs,
                block_partitions,
                tails,
                values,
                &mut self.starts,
                body,
            );
            bytes_without_skips = out.len() + body.len();

            self.starts.push(body.len() as u32);
            let bases: Vec<u32> = blocks(docs, block_partitions)
                .map(|block| block.base)
                .chain([last_doc + 1])
                .collect();
            varint::put(out, run_count as u64);
            let encoded = EncodedBlocks {
                doc_count: docs.len() as u32,
                block_partitions,
                bases: &bases,
                starts: &self.starts,
                bytes: body,
            };
            encoded.write_with_towers(out);
        } else {
            let block_partitions = 1;
            put_blocks(
                codec,
                docs,
                block_partitions,
                tails,
                values,
                &mut self.starts,
                out,
            );
            if codec == Codec::Bitmap {
                put_bitmap(docs, 0, bitmap_bytes(segment_docs), out);
            }
            bytes_without_skips = out.len();
            if is_long {
                put_skip_arrays(docs, &self.starts, out);
            }
        }

        let codec_use = &mut self.codec_uses[codec as usize];
        codec_use.lists += 1;
        codec_use.docs_bytes += (bytes_without_skips - tails.bytes.len()) as u64;
        codec_use.skips_bytes += (out.len() - bytes_without_skips) as u64;
        Ok(codec)
    }
}

/// How many partitions make a block of a hybrid list: as many as keep every block within 128 runs.
/// A run takes as long to decode as a single document, so blocks of long runs can be long.
fn block_partitions(docs: &[u32]) -> u32 {
    let run_counts = Vec::from_iter(partitions(docs).map(|partition| partition.run_count()));
    let fits = |&len: &u32| {
        let mut blocks = run_counts.chunks(len as usize);
        blocks.all(|block| block.iter().sum::<usize>() <= MAX_RUNS)
    };
    let longest = MAX_BLOCK_PARTITIONS.min(run_counts.len() as u32);
    (2..=longest).rev().find(fits).unwrap_or(1)
}

/// Appends each block, and replaces `starts` with their offsets in `out`. A block is its documents,
/// where each of its tails but the first starts, and those tails.
fn put_blocks(
    codec: Codec,
    docs: &[u32],
    block_partitions: u32,
    tails: &Tails,
    scratch: &mut Vec<u32>,
    starts: &mut Vec<u32>,
    out: &mut Vec<u8>,
) {
    starts.clear();
    let mut tails_start = 0;
    let ends_by_block = tails.ends.chunks(block_partitions as usize);
    for (block, ends) in blocks(docs, block_partitions).zip(ends_by_block) {
        starts.push(out.len() as u32);
        block.encode(codec, scratch, out);
        let tails_end = ends[ends.len() - 1];
        for end in &ends[..ends.len() - 1] {
            // In a long list, a tail has under 500 bytes.
            out.extend(((end - tails_start) as u16).to_le_bytes());
        }
        out.extend_from_slice(&tails.bytes[tails_start..tails_end]);
        tails_start = tails_end;
    }
}

/// Appends each partition's last document, and then each partition's offset.
fn put_skip_arrays(docs: &[u32], starts: &[u32], out: &mut Vec<u8>) {
    out.extend(partitions(docs).flat_map(|partition| partition.last().to_le_bytes()));
    // A reader derives the width from the size of the finished list. So the offsets are narrow
    // only if the list stays small enough with them and with its score bounds.
    let size_if_narrow =
        out.len() + NARROW_OFFSET_BYTES * starts.len() + bounds_bytes(starts.len());
    let width = offset_bytes(size_if_narrow);
    for start in starts {
        out.extend(&start.to_le_bytes()[..width]);
    }
}
