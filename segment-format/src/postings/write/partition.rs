//! Splits a list's documents into partitions, and encodes the documents of one partition.

use crate::Codec;
use crate::codecs::PARTITION_LEN;
use crate::codecs::elias_fano::Shape;
use crate::codecs::hybrid::{self, GapWidths};
use crate::postings::layout::{bitmap_origin, docs_bytes, is_dense};

/// The documents of one partition, or of one block of a hybrid list. There is at least one.
#[derive(Clone, Copy)]
pub(super) struct PartitionDocs<'a> {
    docs: &'a [u32],
    /// The least document that the partition could hold.
    pub base: u32,
}

pub(super) fn partitions(docs: &[u32]) -> impl ExactSizeIterator<Item = PartitionDocs<'_>> {
    blocks(docs, 1)
}

/// Takes so many partitions at a time.
pub(super) fn blocks(
    docs: &[u32],
    block_partitions: u32,
) -> impl ExactSizeIterator<Item = PartitionDocs<'_>> {
    let mut next_base = 0;
    docs.chunks((block_partitions * PARTITION_LEN) as usize)
        .map(move |docs| {
            let partition = PartitionDocs {
                docs,
                base: next_base,
            };
            next_base = partition.last() + 1;
            partition
        })
}

impl PartitionDocs<'_> {
    pub fn last(self) -> u32 {
        self.docs[self.docs.len() - 1]
    }

    /// Their size under [`Codec::EliasFano`], which is known without encoding them.
    pub fn elias_fano_bytes(self) -> usize {
        docs_bytes(self.docs.len() as u32, self.base, self.last())
    }

    pub fn run_count(self) -> usize {
        run_count(self.docs)
    }

    pub fn gap_widths(self) -> GapWidths {
        GapWidths::of(gaps(self.docs))
    }

    /// Appends the documents to `out`.
    pub fn encode(self, codec: Codec, scratch: &mut Vec<u32>, out: &mut Vec<u8>) {
        let Self { docs, base } = self;
        let len = docs.len() as u32;
        let last = self.last();
        scratch.clear();
        match codec {
            // The list has one bitmap for all partitions.
            Codec::Bitmap => {}
            Codec::EliasFano if is_dense(len, last - base + 1) => {
                put_bitmap(docs, bitmap_origin(base), self.elias_fano_bytes(), out);
            }
            Codec::EliasFano => {
                scratch.extend(docs.iter().map(|doc| doc - base));
                Shape::new(len, last - base).encode(scratch, out);
            }
            Codec::HVByte | Codec::S18 | Codec::HPfd => {
                scratch.extend(gaps(docs));
                hybrid::encode(codec, scratch, out);
            }
        }
    }
}

/// How many runs of consecutive numbers `docs` make. They are not empty.
pub(super) fn run_count(docs: &[u32]) -> usize {
    1 + gaps(docs).filter(|&gap| gap > 1).count()
}

/// The differences between neighbours in `docs`, which is not empty.
#[inline]
fn gaps(docs: &[u32]) -> impl Iterator<Item = u32> {
    docs.iter()
        .zip(&docs[1..])
        .map(|(previous, doc)| doc - previous)
}

/// Appends a bitmap of `docs`. Its first bit stands for `origin`, which is a multiple of eight.
pub(super) fn put_bitmap(docs: &[u32], origin: u32, size_bytes: usize, out: &mut Vec<u8>) {
    let start = out.len();
    out.resize(start + size_bytes, 0);
    for doc in docs {
        out[start + (doc - origin) as usize / 8] |= 1 << (doc % 8);
    }
}
