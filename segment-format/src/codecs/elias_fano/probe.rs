//! Looks up single values in an Elias-Fano sequence of up to 128 values, without decoding it.
//!
//! The [parent module](super) explains low parts, high parts, upper bits and buckets. Both lookups
//! start with a *select*, which finds the n-th zero or the n-th one of the upper bits (Vigna,
//! "Quasi-succinct indices", §4):
//!
//! - [`ValueProber`] goes from a value to its index. Each zero ends a bucket, so the bucket for
//!   high part `h` starts after `h` zeros. Its low parts are then searched all at once.
//! - [`IndexProber`] goes from an index to its value. Each one ends a value, so the code of value
//!   number `i` starts after `i` ones.
//!
//! Where a lookup lands is as good as random, so the CPU would often mispredict a branch on it.
//! The lookups therefore have no loops, and choose between results with conditional moves.
//!
//! **`None` means "cannot tell", not "absent".** A lookup reads only one *window* of low parts and
//! one of upper bits. Here a window is the [`WINDOW_BITS`] bits that one unaligned load gives. In
//! the rare case that this is not enough, or if the bytes are too short, it gives `None`, and the
//! caller decodes the whole sequence instead. Malformed bytes can give a wrong answer but no panic,
//! which is why the arithmetic wraps.

use std::hint::select_unpredictable;

use super::shape::Shape;
use crate::codecs::bits::{WINDOW_BITS, low_mask, window_at};
use crate::codecs::simd::{ABSENT, Kernel, MAX_LOW_BITS};

/// The width is chosen so that the last high part is below 256. With 128 ones, that makes at most
/// 384 upper bits. They may start in the middle of a byte, so they span at most seven words.
const UPPER_WORDS: usize = 7;
/// The tables have one more entry, so that their counts fill a vector register.
const TABLE_LEN: usize = UPPER_WORDS + 1;

/// The values of [`SelectTable`]'s parameter `SEEKS_ZEROS`. They are not the bits themselves.
const ZEROS: bool = true;
const ONES: bool = false;

/// Selects among the upper bits in constant time. The *sought* bits are the zeros or the ones.
struct SelectTable<const SEEKS_ZEROS: bool> {
    /// The upper bits, with a one for each sought bit. The first word starts on a byte boundary.
    words: [u64; TABLE_LEN],
    /// For each word, how many sought bits the earlier words have.
    sought_before: [u16; TABLE_LEN],
}

impl<const SEEKS_ZEROS: bool> SelectTable<SEEKS_ZEROS> {
    #[inline(always)]
    fn new(shape: Shape, bytes: &[u8]) -> Option<Self> {
        let start = shape.upper_start();
        // This may take in bytes that follow the sequence. No valid select gets as far as those.
        let stored = bytes
            .get(start / 8..)?
            .first_chunk::<{ UPPER_WORDS * 8 }>()?;
        let mut words = [0; TABLE_LEN];
        let mut sought_before = [0; TABLE_LEN];
        for (index, &word) in stored.as_chunks().0.iter().enumerate() {
            let mut word = u64::from_le_bytes(word);
            if SEEKS_ZEROS {
                word = !word;
            }
            if index == 0 {
                // The first byte may also hold the end of the low parts.
                word &= u64::MAX << (start % 8);
            }
            words[index] = word;
            sought_before[index + 1] = sought_before[index] + word.count_ones() as u16;
        }
        Some(Self {
            words,
            sought_before,
        })
    }

    /// The place just after the first `count` sought bits, counted from the start of the upper
    /// bits. It is 0 if `count` is 0.
    #[inline(always)]
    fn place_after(&self, kernel: impl Kernel, shape: Shape, count: u32) -> u32 {
        // The last bit to pass has this many sought bits before it.
        let rank = count.saturating_sub(1);
        // It is in the last word that has at most `rank` sought bits before it. The remainder
        // changes nothing, but shows the compiler that no bounds check is needed.
        let word = (kernel.count_at_most(&self.sought_before, rank as u16) - 1) % TABLE_LEN;
        let rank_in_word = rank.wrapping_sub(self.sought_before[word].into());
        let bit_in_table = word as u32 * u64::BITS + kernel.select(self.words[word], rank_in_word);

        let bits_before_upper = shape.upper_start() as u32 % 8;
        let place = (bit_in_table + 1).wrapping_sub(bits_before_upper);
        select_unpredictable(count == 0, 0, place)
    }
}

/// Finds the index of a value.
pub(crate) struct ValueProber<'a> {
    shape: Shape,
    bytes: &'a [u8],
    zeros: SelectTable<ZEROS>,
}

impl<'a> ValueProber<'a> {
    /// The sequence must not be [implied](Shape::is_implied), and `bytes` needs padding.
    #[inline(always)]
    pub fn new(shape: Shape, bytes: &'a [u8]) -> Option<Self> {
        let zeros = SelectTable::new(shape, bytes)?;
        Some(Self {
            shape,
            bytes,
            zeros,
        })
    }

    /// The first index of `value`, or [`ABSENT`]. The value is at most the sequence's last.
    ///
    /// Gives `None` if the value's bucket has more low parts than one window holds, and none of
    /// those in the window matches. At a width of 0 that is so for every bucket that is not empty.
    ///
    /// In the parent module's example, 15 has high part 3 and low part 3. Three zeros are passed
    /// after the six bits `010110`, read from the left. The other three bits are ones, so the
    /// bucket starts at index 3. A single one follows, so the bucket has one value. Its low part
    /// matches: the answer is 3.
    #[inline(always)]
    pub fn index_of(&self, kernel: impl Kernel, value: u32) -> Option<u32> {
        let Shape { len, width, .. } = self.shape;
        let high = value >> width;
        let low = value & low_mask(width);

        // Before the bucket lie `high` zeros, and a one for each value of the earlier buckets.
        let bucket_place = self.zeros.place_after(kernel, self.shape, high);
        let first_index = bucket_place.wrapping_sub(high).min(len);
        // The bucket has a one for each value. No zero ends the last bucket, so it is cut off at
        // the sequence's length.
        let upper_bits = window_at(self.bytes, self.shape.upper_start() + bucket_place as usize)?;
        let bucket_len = upper_bits.trailing_ones().min(len - first_index);

        let low_parts = window_at(self.bytes, (first_index * width) as usize)?;
        let search = search_fields(low_parts, width, low);
        // The window runs on into later buckets, where an equal low part is another value.
        // `&` and `|` evaluate both sides, so they need no branch.
        let is_found = search.has_match & (search.first_match < bucket_len);
        let has_seen_whole_bucket = bucket_len <= search.field_count;
        let index = select_unpredictable(is_found, first_index + search.first_match, ABSENT);
        (is_found | has_seen_whole_bucket).then_some(index)
    }
}

/// For each width, a word with the lowest bit set in each whole field of a window. For a width of
/// 3 it is `…001_001_001`. For a width of 0 it is 0.
static FIELD_BOTTOMS: [u64; MAX_LOW_BITS as usize + 1] = {
    let mut table = [0; MAX_LOW_BITS as usize + 1];
    let mut width = 1;
    while width <= MAX_LOW_BITS {
        let mut field = 0;
        while field < WINDOW_BITS / width {
            table[width as usize] |= 1 << (field * width);
            field += 1;
        }
        width += 1;
    }
    table
};

/// The result of [`search_fields`].
struct FieldSearch {
    has_match: bool,
    /// The number of the lowest field that matches, if there is a match.
    first_match: u32,
    /// How many fields were compared.
    field_count: u32,
}

/// Compares `wanted` with all fields of `width` bits in `window` at once.
///
/// This is a bit-parallel search, also called SWAR (SIMD within a register). It is the test for a
/// zero byte that `strlen` uses, at any width. To find `101` among fields of three bits, of which
/// the first is on the right:
///
/// ```text
/// window                    011 101 110
/// differences               110 000 011    window ^ 101 101 101
/// differences - bottoms     100 111 010    the zero field borrows from the field above
/// !differences              001 111 100
/// tops                      100 100 100
/// matches                   000 100 000    the last three rows, ANDed
/// ```
#[inline(always)]
fn search_fields(window: u64, width: u32, wanted: u32) -> FieldSearch {
    let bottoms = FIELD_BOTTOMS[width as usize];
    // Shifting by `width - 1` would underflow at a width of 0.
    let tops = bottoms << width >> 1;

    // The product has `wanted` in every field, so the XOR leaves zero in the fields that match.
    let differences = window ^ (u64::from(wanted) * bottoms);
    // Subtracting one turns a field's top bit from clear to set only if the field was zero. The
    // borrow may then mark higher fields wrongly, but the lowest mark is always right.
    let matches = differences.wrapping_sub(bottoms) & !differences & tops;
    // `!x & (x - 1)` has the bits below the lowest set bit of `x`. They include one top bit for
    // each field before the match.
    let below_first_match = !matches & matches.wrapping_sub(1);
    FieldSearch {
        has_match: matches != 0,
        first_match: (tops & below_first_match).count_ones(),
        field_count: bottoms.count_ones(),
    }
}

/// How a sequence gets to one of its values, which is `previous + increase`. In a sequence of
/// running sums, `increase` is the summand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Step {
    /// The value before, or 0 at the start.
    pub previous: u32,
    pub increase: u32,
}

/// Finds the value at an index.
pub(crate) struct IndexProber<'a> {
    shape: Shape,
    bytes: &'a [u8],
    ones: SelectTable<ONES>,
}

impl<'a> IndexProber<'a> {
    /// `bytes` needs padding.
    #[inline(always)]
    pub fn new(shape: Shape, bytes: &'a [u8]) -> Option<Self> {
        let ones = SelectTable::new(shape, bytes)?;
        Some(Self { shape, bytes, ones })
    }

    /// The step to the value at `index`. The sequence must not be [implied](Shape::is_implied).
    ///
    /// Gives `None` if the high part grows by so much that its zeros fill a window.
    #[inline(always)]
    pub fn step(&self, kernel: impl Kernel, index: u32) -> Option<Step> {
        let width = self.shape.width;

        // Before this value's code lie `index` ones. The other bits there are zeros, whose number
        // is the previous high part. The zeros that follow say by how much the high part grows.
        let place = self.ones.place_after(kernel, self.shape, index);
        let previous_high = place.wrapping_sub(index);
        let upper_bits = window_at(self.bytes, self.shape.upper_start() + place as usize)?;
        let high_increase = upper_bits.trailing_zeros();

        // The two low parts are neighbours, so one window has both. The first value has no
        // previous low part, so a field of zeros is shifted in.
        let window = window_at(self.bytes, (index.saturating_sub(1) * width) as usize)?;
        let low_parts = window << select_unpredictable(index == 0, width, 0);
        let previous_low = low_parts as u32 & low_mask(width);
        let low = (low_parts >> width) as u32 & low_mask(width);

        if high_increase >= WINDOW_BITS {
            return None;
        }
        Some(Step {
            previous: previous_high << width | previous_low,
            increase: (high_increase << width | low).wrapping_sub(previous_low),
        })
    }
}
