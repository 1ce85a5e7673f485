//! Chooses the codec of a list, and lays out its partitions with the skips that lead to them.

use crate::codecs::elias_fano::Shape;
use crate::postings::read::open_list::{bitmap_bytes, bounds_bytes, offset_bytes};
use crate::postings::read::quasi_succinct::{docs_bytes, is_dense};
use crate::postings::{PARTITION_LEN, read::skip_list};
use crate::{Codec, CodecUse, Result, codecs::hybrid, memory, varint};

const PARTITION: usize = PARTITION_LEN as usize;

/// A hybrid codec takes about as long for a run as Elias-Fano does for this many postings, and as a bitmap does
/// for this many documents.
const POSTINGS_PER_RUN: usize = 4;
const BITMAP_DOCS_PER_RUN: usize = 512;
const LONG_RUN: usize = 128;
/// Up to this length, a list takes only microseconds in any codec. So a hybrid is taken if it saves enough: for a
/// few postings anything, and for so many a quarter.
const QUICK_LEN: usize = 2048;

#[derive(Default)]
pub(crate) struct DocsWriter {
    /// `None` chooses for each list.
    pub wanted: Option<Codec>,
    pub uses: [CodecUse; Codec::ALL.len()],

    values: Vec<u32>,
    trial: Vec<u8>,
    starts: Vec<u32>,
}

/// Each partition's documents, and the least that it could hold.
fn partitions(docs: &[u32]) -> impl Iterator<Item = (&[u32], u32)> {
    docs.chunks(PARTITION).zip(
        [0].into_iter().chain(
            docs.iter()
                .skip(PARTITION - 1)
                .step_by(PARTITION)
                .map(|last| last + 1),
        ),
    )
}

fn last(docs: &[u32]) -> u32 {
    docs[docs.len() - 1]
}

fn set_bits(out: &mut Vec<u8>, len: usize, first: u32, docs: &[u32]) {
    let start = out.len();
    out.resize(start + len, 0);
    docs.iter()
        .for_each(|doc| out[start + (doc - first) as usize / 8] |= 1 << (doc % 8));
}

/// Appends one partition's documents. `values` is room to work in.
fn put_docs(codec: Codec, (docs, base): (&[u32], u32), values: &mut Vec<u32>, out: &mut Vec<u8>) {
    let (len, last) = (docs.len() as u32, last(docs));
    values.clear();
    match codec {
        Codec::Bitmap => {}
        Codec::EliasFano if is_dense(len, last - base + 1) => {
            set_bits(out, docs_bytes(len, base, last), base & !7, docs)
        }
        Codec::EliasFano => {
            values.extend(docs.iter().map(|doc| doc - base));
            Shape::new(len, last - base).encode(values, out);
        }
        _ => {
            values.extend(
                docs.iter()
                    .zip(&docs[1..])
                    .map(|(before, doc)| doc - before),
            );
            hybrid::encode(codec, values, out);
        }
    }
}

impl DocsWriter {
    /// The smallest codec that is not much slower than Elias-Fano. Whatever is wanted, a dense list is a bitmap
    /// unless it has very few runs.
    fn choose(&mut self, docs: &[u32], runs: usize, segment_docs: u32) -> Codec {
        let is_long = docs.len() > PARTITION;
        let is_dense = is_long && is_dense(docs.len() as u32, segment_docs);
        let has_runs = runs * POSTINGS_PER_RUN <= docs.len();
        let plain = if is_dense {
            Codec::Bitmap
        } else {
            Codec::EliasFano
        };
        if docs.len() == 1 || is_dense && runs * BITMAP_DOCS_PER_RUN > segment_docs as usize {
            return plain;
        }
        if self.wanted.is_some() || docs.len() > QUICK_LEN && !has_runs {
            return self
                .wanted
                .filter(|codec| codec.is_hybrid())
                .unwrap_or(plain);
        }
        let plain_bytes: usize = partitions(docs)
            .map(|(docs, base)| docs_bytes(docs.len() as u32, base, last(docs)))
            .sum();
        let mut best = (
            plain,
            plain_bytes - plain_bytes * docs.len().min(256) / 1024,
        );
        // The others fill whole words, so they cannot win on a few gaps, and they spell out all but long runs.
        let suits_all = if is_long && has_runs {
            runs * LONG_RUN <= docs.len()
        } else {
            runs >= 16
        };
        for codec in [Codec::HVByte, Codec::S18, Codec::HPfd]
            .into_iter()
            .take(if suits_all { 3 } else { 1 })
        {
            self.trial.clear();
            partitions(docs).for_each(|partition| {
                put_docs(codec, partition, &mut self.values, &mut self.trial)
            });
            best = std::cmp::min_by_key(best, (codec, self.trial.len()), |&(_, bytes)| bytes);
        }
        best.0
    }

    /// Appends a list up to its bounds. Each partition's documents are followed by its stretch of `tails`.
    pub fn write(
        &mut self,
        docs: &[u32],
        segment_docs: u32,
        (tails, tail_ends): (&[u8], &[usize]),
        out: &mut Vec<u8>,
    ) -> Result<Codec> {
        let runs = 1 + docs
            .iter()
            .zip(&docs[1..])
            .filter(|&(before, doc)| doc - before > 1)
            .count();
        let (codec, is_long) = (
            self.choose(docs, runs, segment_docs),
            docs.len() > PARTITION,
        );
        if !is_long || codec.is_hybrid() {
            varint::put(out, last(docs));
        }

        let (header_bytes, mut tail_start) = (out.len(), 0);
        let has_towers = is_long && codec.is_hybrid();
        // About a byte for each document covers a long list's gaps and its skip pointers.
        let expected_bytes = tails.len() + docs.len();
        memory::reserve(out, expected_bytes)?;
        if has_towers {
            self.trial.clear();
            memory::reserve(&mut self.trial, expected_bytes)?;
        }
        let body = if has_towers {
            &mut self.trial
        } else {
            &mut *out
        };
        self.starts.clear();
        for (partition, &tail_end) in partitions(docs).zip(tail_ends) {
            self.starts.push(body.len() as u32);
            put_docs(codec, partition, &mut self.values, body);
            body.extend_from_slice(&tails[std::mem::replace(&mut tail_start, tail_end)..tail_end]);
        }
        if codec == Codec::Bitmap {
            set_bits(body, bitmap_bytes(segment_docs), 0, docs);
        }
        let unskipped_bytes = body.len() + if has_towers { header_bytes } else { 0 };

        if has_towers {
            let bases: Vec<u32> = partitions(docs)
                .map(|(_, base)| base)
                .chain([last(docs) + 1])
                .collect();
            self.starts.push(self.trial.len() as u32);
            varint::put(out, runs as u64);
            skip_list::write(docs.len() as u32, &bases, &self.starts, &self.trial, out);
        } else if is_long {
            out.extend(docs.chunks(PARTITION).map(last).flat_map(u32::to_le_bytes));
            // A reader knows the size of the whole list, so offsets that are this narrow must give that too.
            let width =
                offset_bytes(out.len() + 2 * self.starts.len() + bounds_bytes(self.starts.len()));
            self.starts
                .iter()
                .for_each(|start| out.extend(&start.to_le_bytes()[..width]));
        }
        let used = &mut self.uses[codec as usize];
        used.lists += 1;
        used.docs_bytes += (unskipped_bytes - tails.len()) as u64;
        used.skips_bytes += (out.len() - unskipped_bytes) as u64;
        Ok(codec)
    }
}
