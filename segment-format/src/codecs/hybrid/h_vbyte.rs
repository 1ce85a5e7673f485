//! H-VByte: each gap is a varint. Three or more gaps of 1 are a zero byte and their number.

use std::hint::select_unpredictable;

use super::runs::{RunBuilder, leading_ones};
use crate::codecs::bits::word_at;
use crate::varint::{self, Reader};

const MIN_RUN: usize = 3;
/// No gap is 0, so this byte is free to announce a run.
const RUN_MARK: u8 = 0;
/// The mark and the length. A run is shorter than a partition, so its length is one byte.
const RUN_BYTES: usize = 2;

const MAX_VARINT_BYTES: u32 = 5;
/// The top bit of each of a varint's five bytes. It is clear in the varint's last byte.
const CONTINUATION_BITS: u64 = 0x80_8080_8080;
const LAST_CONTINUATION_BIT: u64 = 1 << (8 * MAX_VARINT_BYTES - 1);

pub(super) fn encode(mut gaps: &[u32], out: &mut Vec<u8>) {
    while let Some((&gap, rest)) = gaps.split_first() {
        let ones = leading_ones(gaps);
        if ones >= MIN_RUN {
            out.push(RUN_MARK);
            varint::put(out, ones as u32);
            gaps = &gaps[ones..];
        } else {
            varint::put(out, gap);
            gaps = rest;
        }
    }
}

/// Each step loads one word. From it, and without a branch, it takes a gap and the run that may
/// follow the gap.
#[inline(always)]
pub(super) fn decode(reader: &mut Reader<'_>, runs: &mut RunBuilder<'_>) -> Option<()> {
    let mut offset = 0;
    // Only the first run can come without a gap before it.
    if let &[RUN_MARK, ones, ..] = reader.0
        && runs.gaps_left() > 0
    {
        runs.extend_run(ones.into())?;
        offset = RUN_BYTES;
    }
    while runs.gaps_left() > 0 {
        let word = word_at(reader.0, offset)?;
        // The lowest of these bits is the varint's last bit. It ends at the fifth byte in any case.
        let stops = (!word & CONTINUATION_BITS) | LAST_CONTINUATION_BIT;
        // `x ^ (x - 1)` has the bits up to and including the lowest set bit of `x`.
        let gap = join_varint(word & (stops ^ (stops - 1)));
        runs.push_after(gap.wrapping_sub(1));

        let last_bit = stops.trailing_zeros();
        let [mark, ones] = ((word >> last_bit >> 1) as u16).to_le_bytes();
        let has_run = (mark == RUN_MARK) & (runs.gaps_left() > 0);
        runs.extend_run(select_unpredictable(has_run, ones.into(), 0))?;
        offset += last_bit as usize / 8 + 1 + RUN_BYTES * usize::from(has_run);
    }
    reader.take(offset)?;
    Some(())
}

/// The value of a varint that is alone in a word. Byte `n` moves down by `n` bits, which closes the
/// holes that the continuation bits leave.
#[inline(always)]
fn join_varint(bytes: u64) -> u32 {
    let mut value = 0;
    for byte in 0..MAX_VARINT_BYTES {
        value |= (bytes >> byte) as u32 & (0x7f << (7 * byte));
    }
    value
}
