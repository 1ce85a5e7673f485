//! H-PFD, a patched frame of reference with runs. The gaps are stored in blocks of two kinds:
//!
//! - A *run* is 32 or more gaps of 1. It has only a header.
//! - A *frame* has the gaps between runs, each less one, packed at one width. A value that is too
//!   wide also gets a *patch* after the frame: its index (a byte) and its upper bits (a varint).
//!
//! A header is four bytes: the kind, the number of gaps, the width and the number of patches.

use super::runs::{MAX_RUNS, RunBuilder, leading_ones};
use crate::codecs::bit_writer::BitWriter;
use crate::codecs::bits::{low_mask, window_at};
use crate::varint::{self, Reader};

const MIN_RUN: usize = 32;
const FRAME: u8 = 0;
const RUN: u8 = 1;

const VALUE_BITS: usize = u32::BITS as usize;
const BITS_PER_VARINT_BYTE: usize = 7;

pub(super) fn encode(mut gaps: &[u32], out: &mut Vec<u8>) {
    while !gaps.is_empty() {
        let starts_run = |&index: &usize| gaps[index..].first_chunk() == Some(&[1; MIN_RUN]);
        let frame_len = (0..gaps.len()).find(starts_run).unwrap_or(gaps.len());
        if frame_len == 0 {
            let ones = leading_ones(gaps);
            out.extend([RUN, ones as u8, 0, 0]);
            gaps = &gaps[ones..];
        } else {
            encode_frame(&gaps[..frame_len], out);
            gaps = &gaps[frame_len..];
        }
    }
}

/// Packs `gaps` at the width that makes the frame smallest. Among equals it takes the widest, which
/// has the fewest patches.
fn encode_frame(gaps: &[u32], out: &mut Vec<u8>) {
    let mut count_by_width = [0; VALUE_BITS + 1];
    for gap in gaps {
        count_by_width[(u32::BITS - (gap - 1).leading_zeros()) as usize] += 1;
    }
    let wider_than = |width: usize| count_by_width.iter().skip(width + 1).sum::<usize>();
    let size_bytes = |&width: &usize| {
        let packed_bytes = (gaps.len() * width).div_ceil(8);
        let patch_index_bytes = wider_than(width);
        // A patch's varint grows by a byte with each seven bits beyond the width.
        let patch_value_bytes: usize = (width..VALUE_BITS)
            .step_by(BITS_PER_VARINT_BYTE)
            .map(wider_than)
            .sum();
        packed_bytes + patch_index_bytes + patch_value_bytes
    };
    let widest = count_by_width
        .iter()
        .rposition(|&count| count > 0)
        .unwrap_or(0);
    let width = (0..=widest).rev().min_by_key(size_bytes).unwrap_or(0);

    let patch_count = wider_than(width);
    out.extend([FRAME, gaps.len() as u8, width as u8, patch_count as u8]);
    let mut bits = BitWriter::new(out, gaps.len() * width);
    for gap in gaps {
        bits.put(u64::from(gap - 1) & ((1 << width) - 1), width as u32);
    }
    bits.finish();
    for (index, gap) in gaps.iter().enumerate() {
        let upper_bits = (gap - 1) >> width;
        if upper_bits > 0 {
            out.push(index as u8);
            varint::put(out, upper_bits);
        }
    }
}

#[inline(always)]
pub(super) fn decode(reader: &mut Reader<'_>, runs: &mut RunBuilder<'_>) -> Option<()> {
    let mut scratch = [0; MAX_RUNS];
    while runs.gaps_left() > 0 {
        let [kind, len, width, patch_count] = reader.array()?.map(usize::from);
        if !(1..=runs.gaps_left() as usize).contains(&len) || width >= VALUE_BITS {
            return None;
        }
        if kind == usize::from(RUN) {
            runs.extend_run(len as u32)?;
            continue;
        }
        let values = &mut scratch[..len];
        for (index, value) in values.iter_mut().enumerate() {
            *value = window_at(reader.0, index * width)? as u32 & low_mask(width as u32);
        }
        reader.take((len * width).div_ceil(8))?;
        for _ in 0..patch_count {
            let value = values.get_mut(usize::from(reader.byte()?))?;
            *value |= reader.u32()? << width;
        }
        for &missing_docs in &*values {
            runs.push_after(missing_docs);
        }
    }
    Some(())
}
