//! Chooses the codec for a list's documents: the smallest that is not much slower than Elias-Fano.
//!
//! A hybrid codec's time grows with a list's runs, Elias-Fano's with its postings, and a bitmap's
//! with the segment's documents. Those estimates rule codecs out. The rest are tried for size,
//! unless a lower bound on the size shows that they lose.

use super::partition::{PartitionDocs, partitions};
use crate::Codec;
use crate::codecs::{PARTITION_LEN, hybrid};
use crate::postings::layout::is_dense;

/// A hybrid codec takes about as long for one run as Elias-Fano does for this many postings.
const POSTINGS_PER_RUN: usize = 10;
/// A hybrid codec takes about as long for one run as a bitmap does for this many documents.
const BITMAP_DOCS_PER_RUN: usize = 512;

/// S18 and H-PFD spell out short runs. For a list of runs, they need this average run length.
const LONG_RUN: usize = 128;
/// S18 and H-PFD fill whole words, so they cannot win on fewer runs than this.
const MIN_RUNS_FOR_WORDS: usize = 16;

/// With fewer runs, a trial is quicker than bounding the size first.
const MIN_RUNS_FOR_BOUNDS: usize = 16;

const HYBRIDS: [Codec; 3] = [Codec::HVByte, Codec::S18, Codec::HPfd];

/// Buffers that serve one list after another.
#[derive(Default)]
pub(super) struct Scratch {
    pub values: Vec<u32>,
    pub bytes: Vec<u8>,
}

/// The codec for `docs`, which form `run_count` runs. A `wanted` hybrid is taken without a trial,
/// except for a single document, or for a dense list with many runs.
pub(super) fn choose_codec(
    docs: &[u32],
    run_count: usize,
    segment_docs: u32,
    wanted: Option<Codec>,
    scratch: &mut Scratch,
) -> Codec {
    let is_long = docs.len() > PARTITION_LEN as usize;
    let is_dense = is_long && is_dense(docs.len() as u32, segment_docs);
    let plain = if is_dense {
        Codec::Bitmap
    } else {
        Codec::EliasFano
    };

    let is_bitmap_quicker = is_dense && run_count * BITMAP_DOCS_PER_RUN > segment_docs as usize;
    if docs.len() == 1 || is_bitmap_quicker {
        return plain;
    }
    if let Some(wanted) = wanted {
        return if wanted.is_hybrid() { wanted } else { plain };
    }
    // One block takes under a microsecond in any codec, so a hybrid is always tried for it.
    let is_mostly_runs = run_count * POSTINGS_PER_RUN <= docs.len();
    if run_count > hybrid::MAX_RUNS && !is_mostly_runs {
        return plain;
    }

    let words_may_win = if is_long && is_mostly_runs {
        run_count * LONG_RUN <= docs.len()
    } else {
        run_count >= MIN_RUNS_FOR_WORDS
    };
    let candidates: &[Codec] = if words_may_win {
        &HYBRIDS
    } else {
        &[Codec::HVByte]
    };

    let mut best = plain;
    let mut bytes_to_beat = partitions(docs).map(PartitionDocs::elias_fano_bytes).sum();
    let mut least_bytes = [0; HYBRIDS.len()];
    if run_count >= MIN_RUNS_FOR_BOUNDS {
        for widths in partitions(docs).map(PartitionDocs::gap_widths) {
            for (sum, &codec) in least_bytes.iter_mut().zip(candidates) {
                *sum += hybrid::least_bytes(codec, &widths);
            }
        }
    }
    for (&codec, least_bytes) in candidates.iter().zip(least_bytes) {
        if least_bytes >= bytes_to_beat {
            continue;
        }
        scratch.bytes.clear();
        for partition in partitions(docs) {
            partition.encode(codec, &mut scratch.values, &mut scratch.bytes);
        }
        if scratch.bytes.len() < bytes_to_beat {
            best = codec;
            bytes_to_beat = scratch.bytes.len();
        }
    }
    best
}
