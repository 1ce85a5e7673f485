//! H-VByte: each gap is a varint, and a run of three or more ones is a zero and its length.

use super::{Sink, leading_ones};
use crate::codecs::simd::word_at;
use crate::varint::{self, Reader};

const LEAST_RUN: usize = 3;

pub(super) fn encode(mut gaps: &[u32], out: &mut Vec<u8>) {
    while let Some((&gap, rest)) = gaps.split_first() {
        let ones = leading_ones(gaps);
        if ones >= LEAST_RUN {
            out.push(0);
            varint::put(out, ones as u32);
            gaps = &gaps[ones..];
        } else {
            varint::put(out, gap);
            gaps = rest;
        }
    }
}

/// A gap and the run after it, if there is one, are taken in one step without a branch. The bytes are padded.
#[inline(always)]
pub(super) fn decode(reader: &mut Reader<'_>, sink: &mut Sink<'_>) -> Option<()> {
    let mut at = 0;
    if let (&[0, ones, ..], true) = (reader.0, sink.left() > 0) {
        sink.ones(ones.into())?;
        at = 2;
    }
    while sink.left() > 0 {
        let word = word_at(reader.0, at)?;
        let stops = !word & 0x80_8080_8080 | 1 << 39;
        let bytes = word & (stops ^ (stops - 1));
        let gap = (0..5).fold(0, |gap, byte| {
            gap | (bytes >> byte) as u32 & 0x7f << (7 * byte)
        });
        // A gap of zero wraps, and the sum of the gaps is then refused.
        sink.skip(gap.wrapping_sub(1));
        // A run is shorter than a partition, so its length is one byte.
        let [mark, ones] = ((word >> stops.trailing_zeros() >> 1) as u16).to_le_bytes();
        let has_run = (mark == 0) & (sink.left() > 0);
        sink.ones(std::hint::select_unpredictable(has_run, ones.into(), 0))?;
        at += stops.trailing_zeros() as usize / 8 + 1 + 2 * usize::from(has_run);
    }
    reader.take(at).map(drop)
}
