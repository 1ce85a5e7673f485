//! H-VByte: each gap is a varint. Three or more gaps of 1 are a zero byte and their number.

use std::hint::select_unpredictable;

use super::runs::{RunBuilder, leading_ones};
use crate::codecs::bits::word_at;
use crate::varint::{self, Reader};

const MIN_RUN: usize = 3;
/// No gap is 0, so this byte is free to announce a run.
const RUN_MARK: u8 = 0;
/// The mark and the length. A longer run goes on after a plain gap of 1.
const RUN_BYTES: usize = 2;

const WINDOW_BYTES: usize = u32::BITS as usize;

const MAX_VARINT_BYTES: u32 = 5;
/// The top bit of each of a varint's five bytes. It is clear in the varint's last byte.
const CONTINUATION_BITS: u64 = 0x80_8080_8080;
const LAST_CONTINUATION_BIT: u64 = 1 << (8 * MAX_VARINT_BYTES - 1);

pub(super) fn encode(mut gaps: &[u32], out: &mut Vec<u8>) {
    while !gaps.is_empty() {
        let ones = leading_ones(&gaps[..gaps.len().min(u8::MAX.into())]);
        if ones >= MIN_RUN {
            out.extend([RUN_MARK, ones as u8]);
            gaps = &gaps[ones..];
        }
        if let Some(&gap) = gaps.split_off_first() {
            varint::put(out, gap);
        }
    }
}

/// Each step loads one word. From it, and without a branch, it takes a gap and the run that may
/// follow the gap.
///
/// If a step found its word from the step before, it would wait for that step. So the starts of all
/// gaps in a window of bytes are found first, and the steps then overlap.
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
        let window = reader.0.get(offset..)?;
        let mut starts = gap_starts(window);
        let mut window_offset = 0;
        while starts != 0 && runs.gaps_left() > 0 {
            let start = starts.trailing_zeros() as usize;
            // Clears the lowest set bit.
            starts &= starts - 1;
            window_offset = start + take_step(word_at(window, start)?, runs)?;
        }
        offset += window_offset;
    }
    reader.take(offset)?;
    Some(())
}

/// A bit for each of the first bytes at which a gap starts. One starts at the very first.
#[inline(always)]
fn gap_starts(bytes: &[u8]) -> u32 {
    let Some(window) = bytes.first_chunk::<WINDOW_BYTES>() else {
        return 1;
    };
    let mut last_bytes = 0u32;
    let mut marks = 0u32;
    for (index, &byte) in window.iter().enumerate() {
        last_bytes |= u32::from(byte < 0x80) << index;
        marks |= u32::from(byte == RUN_MARK) << index;
    }
    let lengths = marks << 1;
    (last_bytes | lengths) << 1 & !(marks | lengths) | 1
}

/// Takes the gap at the start of `word`, and any run after it. Gives their size.
#[inline(always)]
fn take_step(word: u64, runs: &mut RunBuilder<'_>) -> Option<usize> {
    // The lowest of these bits is the varint's last bit. It ends at the fifth byte in any case.
    let stops = (!word & CONTINUATION_BITS) | LAST_CONTINUATION_BIT;
    // `x ^ (x - 1)` has the bits up to and including the lowest set bit of `x`.
    let gap = join_varint(word & (stops ^ (stops - 1)));
    runs.push_after(gap.wrapping_sub(1));

    let last_bit = stops.trailing_zeros();
    let [mark, ones] = ((word >> last_bit >> 1) as u16).to_le_bytes();
    // After the last gap come other bytes, which may look like a run.
    if runs.gaps_left() == 0 {
        return Some(last_bit as usize / 8 + 1);
    }
    let has_run = mark == RUN_MARK;
    runs.extend_run(select_unpredictable(has_run, ones.into(), 0))?;
    Some(last_bit as usize / 8 + 1 + RUN_BYTES * usize::from(has_run))
}

/// The value of a varint that is alone in a word. Byte `n` moves down by `n` bits, which closes the
/// holes that the continuation bits leave.
#[inline(always)]
fn join_varint(bytes: u64) -> u32 {
    let join = |byte: u32| (bytes >> byte) as u32 & (0x7f << (7 * byte));
    let mut value = join(0) | join(1) | join(2);
    // Gaps of over two million are rare.
    if bytes >> 24 != 0 {
        value |= join(3) | join(4);
    }
    value
}
