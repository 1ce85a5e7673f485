//! S18, which is Simple-9 with runs.
//!
//! A Simple-9 word has a 4-bit selector and 28 bits of gaps, all of one width. Its word of 28 gaps
//! of 1, here called a *group of ones*, needs no data bits. So S18 folds such a group into the next
//! word, or counts several groups in one word. That makes the paper's 18 cases:
//!
//! | Top bits | Case | Gaps |
//! |---|---|---|
//! | 0 to 6 | C1 to C7 | One of the first seven [`PACKINGS`] |
//! | 7 to 14 | C8 to C15 | A group of ones, then one of the eight packings |
//! | `11111` | C16 | A group of ones |
//! | `111100` | C17 | The eighth packing |
//! | `111101` | C18 | As many groups of ones as the other bits say |
//!
//! The first gap is in the lowest bits, and gaps past the block's end are ignored. A gap of
//! over 28 bits is a word whose data bits are all zero, followed by the gap in a word of its own.

use super::runs::{RunBuilder, leading_ones};
use super::widths::GapWidths;
use crate::codecs::bits::low_mask;
use crate::varint::Reader;

const DATA_BITS: u32 = 28;
const ONES_PER_GROUP: usize = 28;

/// How the data bits are divided: into `len` gaps of `width` bits.
#[derive(Clone, Copy)]
struct Packing {
    len: usize,
    width: u32,
}

const PACKINGS: [Packing; 8] = [
    Packing { len: 1, width: 28 },
    Packing { len: 2, width: 14 },
    Packing { len: 3, width: 9 },
    Packing { len: 4, width: 7 },
    Packing { len: 7, width: 4 },
    Packing { len: 9, width: 3 },
    Packing { len: 14, width: 2 },
    Packing { len: 5, width: 5 },
];
/// Indexes into [`PACKINGS`].
const SINGLE: usize = 0;
const FIVES: usize = 7;
const MOST_GAPS_FIRST: [usize; 8] = [6, 5, 4, FIVES, 3, 2, 1, SINGLE];

/// The selector of C8.
const AFTER_ONES: usize = 7;
/// The selector that C16, C17 and C18 share. Further bits tell them apart.
const EXTENDED: usize = 15;
const LAST_GROUP: u32 = 0b11111 << 27;
const PLAIN_FIVES: u32 = 0b111100 << 26;
const MANY_GROUPS: u32 = 0b111101 << 26;

/// Each gap above 1 takes at least its share of the fullest word that it fits.
pub(super) fn least_bytes(widths: &GapWidths) -> usize {
    // Every packing's length divides this number.
    const SHARES_PER_WORD: usize = 1260;
    let mut shares = 0;
    let mut gaps_left = widths.wider_than(0);
    for packing in MOST_GAPS_FIRST {
        let Packing { len, width } = PACKINGS[packing];
        let too_wide = widths.wider_than(width as usize);
        shares += (gaps_left - too_wide) * (SHARES_PER_WORD / len);
        gaps_left = too_wide;
    }
    shares.div_ceil(SHARES_PER_WORD) * size_of::<u32>()
}

pub(super) fn encode(mut gaps: &[u32], out: &mut Vec<u8>) {
    let mut put = |word: u32| out.extend(word.to_le_bytes());
    while !gaps.is_empty() {
        // At the end, fewer than 28 ones count as a group too.
        let ones = leading_ones(gaps);
        let groups = if ones == gaps.len() {
            ones.div_ceil(ONES_PER_GROUP)
        } else {
            ones / ONES_PER_GROUP
        };
        gaps = gaps.get(groups * ONES_PER_GROUP..).unwrap_or_default();
        if groups > 1 {
            put(MANY_GROUPS | groups as u32);
            continue;
        }
        if gaps.is_empty() {
            put(LAST_GROUP);
            break;
        }

        let fitting = MOST_GAPS_FIRST.into_iter().find(|&packing| {
            let Packing { len, width } = PACKINGS[packing];
            gaps.iter().take(len).all(|gap| gap >> width == 0)
        });
        let packing = fitting.unwrap_or(SINGLE);
        let header = if groups == 1 {
            ((AFTER_ONES + packing) as u32) << DATA_BITS
        } else if packing == FIVES {
            PLAIN_FIVES
        } else {
            (packing as u32) << DATA_BITS
        };
        let Packing { len, width } = PACKINGS[packing];
        let (taken, rest) = gaps.split_at(len.min(gaps.len()));
        if fitting.is_some() {
            let data = taken.iter().rev().fold(0, |data, gap| data << width | gap);
            put(header | data);
        } else {
            put(header);
            put(taken[0]);
        }
        gaps = rest;
    }
}

#[inline(always)]
pub(super) fn decode(reader: &mut Reader<'_>, runs: &mut RunBuilder<'_>) -> Option<()> {
    while runs.gaps_left() > 0 {
        let word = u32::from_le_bytes(reader.array()?);
        let (groups, packing) = match (word >> DATA_BITS) as usize {
            selector @ ..AFTER_ONES => (0, Some(selector)),
            selector @ ..EXTENDED => (1, Some(selector - AFTER_ONES)),
            _ if word >= LAST_GROUP => (1, None),
            _ if word >= MANY_GROUPS => (word - MANY_GROUPS, None),
            _ => (0, Some(FIVES)),
        };
        runs.extend_run(runs.gaps_left().min(groups * ONES_PER_GROUP as u32))?;
        let Some(packing) = packing else {
            continue;
        };
        let Packing { len, width } = PACKINGS[packing];
        let mut data = word & low_mask(DATA_BITS);
        if data == 0 && runs.gaps_left() > 0 {
            let wide_gap = u32::from_le_bytes(reader.array()?);
            runs.push_after(wide_gap.wrapping_sub(1));
            continue;
        }
        for _ in 0..runs.gaps_left().min(len as u32) {
            let gap = data & low_mask(width);
            runs.push_after(gap.wrapping_sub(1));
            data >>= width;
        }
    }
    Some(())
}
