//! H-PFD, a patched frame of reference with runs. The gaps are stored in pieces of two kinds:
//!
//! - A *run* is 32 to 255 gaps of 1. It has only a header.
//! - A *frame* has up to 128 gaps between runs, each less one, packed at one width. A value that is
//!   too wide also gets a *patch* after the frame: its index (a byte) and its upper bits (a
//!   varint).
//!
//! A header is four bytes: the kind, the number of gaps, the width and the number of patches.

use super::runs::{RunBuilder, leading_ones};
use super::widths::{GapWidths, VALUE_BITS};
use crate::codecs::bit_writer::BitWriter;
use crate::codecs::bits::{low_mask, window_at};
use crate::varint::{self, Reader};

const MIN_RUN: usize = 32;
const MAX_FRAME_LEN: usize = 128;
const FRAME: u8 = 0;
const RUN: u8 = 1;
const HEADER_BYTES: usize = 4;

pub(super) fn encode(mut gaps: &[u32], out: &mut Vec<u8>) {
    while !gaps.is_empty() {
        let starts_run = |&index: &usize| gaps[index..].first_chunk() == Some(&[1; MIN_RUN]);
        let max_len = gaps.len().min(MAX_FRAME_LEN);
        let frame_len = (0..max_len).find(starts_run).unwrap_or(max_len);
        if frame_len == 0 {
            let ones = leading_ones(&gaps[..gaps.len().min(u8::MAX.into())]);
            out.extend([RUN, ones as u8, 0, 0]);
            gaps = &gaps[ones..];
        } else {
            encode_frame(&gaps[..frame_len], out);
            gaps = &gaps[frame_len..];
        }
    }
}

/// The size of one frame of all the gaps, without its header.
fn frame_bytes(widths: &GapWidths, width: usize) -> usize {
    let packed_bytes = (widths.gap_count * width).div_ceil(8);
    let patch_index_bytes = widths.wider_than(width);
    packed_bytes + patch_index_bytes + widths.varint_bytes_above(width)
}

/// It is exact unless the gaps may have a run.
pub(super) fn least_bytes(widths: &GapWidths) -> usize {
    let ones = widths.gap_count - widths.wider_than(0);
    if widths.gap_count == 0 || ones >= MIN_RUN {
        return 0;
    }
    let sizes = (0..=widths.widest).map(|width| frame_bytes(widths, width));
    HEADER_BYTES + sizes.min().unwrap_or(0)
}

/// Packs `gaps` at the width that makes the frame smallest. Among equals it takes the widest, which
/// has the fewest patches.
fn encode_frame(gaps: &[u32], out: &mut Vec<u8>) {
    let widths = GapWidths::of(gaps.iter().copied());
    let widest_first = (0..=widths.widest).rev();
    let width = widest_first.min_by_key(|&width| frame_bytes(&widths, width));
    let width = width.unwrap_or(0);

    let patch_count = widths.wider_than(width);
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
    let mut scratch = [0; MAX_FRAME_LEN];
    while runs.gaps_left() > 0 {
        let [kind, len, width, patch_count] = reader.array()?.map(usize::from);
        if !(1..=runs.gaps_left() as usize).contains(&len) || width >= VALUE_BITS {
            return None;
        }
        if kind == usize::from(RUN) {
            runs.extend_run(len as u32)?;
            continue;
        }
        let values = scratch.get_mut(..len)?;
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
