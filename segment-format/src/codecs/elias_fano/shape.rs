//! The layout of an Elias-Fano sequence, and how a whole sequence is encoded and decoded.

use crate::codecs::bit_writer::{BitWriter, MAX_WIDTH};
use crate::codecs::bits::low_mask;
use crate::codecs::simd::{Kernel, MAX_LOW_BITS};

/// How many values the encoder takes at a time.
const GROUP_LEN: usize = 4;

/// The layout of one sequence.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Shape {
    /// The number of values.
    pub len: u32,
    /// The last value, which is the greatest.
    pub last: u32,
    /// The number of bits in each low part.
    pub(super) width: u32,
}

/// What decoding adds to the values: `base + i * step` to value number `i`.
#[derive(Clone, Copy)]
pub(crate) struct Ramp {
    pub base: u32,
    pub step: u32,
}

impl Shape {
    /// `len` is at least 1.
    #[inline(always)]
    pub fn new(len: u32, last: u32) -> Self {
        // The width is floor(log2(last / len)). The difference of the two logarithms is either
        // that or one too many, which avoids a division. `| 1` keeps zero from the logarithm.
        let estimate = (last | 1).ilog2().saturating_sub((len | 1).ilog2());
        let is_too_wide = len << estimate > last;
        let width = estimate.saturating_sub(u32::from(is_too_wide));
        Self {
            len,
            last,
            width: width.min(MAX_LOW_BITS),
        }
    }

    /// Whether all values are known to equal `last`. Such a sequence takes no bytes.
    #[inline(always)]
    pub fn is_implied(self) -> bool {
        self.len == 1 || self.last == 0
    }

    /// The bit at which the upper bits start.
    #[inline(always)]
    pub(super) fn upper_start(self) -> usize {
        self.len as usize * self.width as usize
    }

    /// The upper bits have a one for each value, and a zero for each step of the high part.
    #[inline(always)]
    fn upper_end(self) -> usize {
        self.upper_start() + self.len as usize + (self.last >> self.width) as usize
    }

    #[inline(always)]
    pub fn size_bytes(self) -> usize {
        if self.is_implied() {
            0
        } else {
            self.upper_end().div_ceil(8)
        }
    }

    /// Appends `values`, which have this shape.
    pub fn encode(self, values: &[u32], out: &mut Vec<u8>) {
        if self.is_implied() {
            return;
        }
        let mut bits = BitWriter::new(out, self.upper_end());
        match self.width {
            0 => {}
            width if width * GROUP_LEN as u32 <= MAX_WIDTH => {
                self.put_low_parts::<GROUP_LEN>(values, &mut bits);
            }
            _ => self.put_low_parts::<2>(values, &mut bits),
        }
        self.put_high_parts(values, &mut bits);
        bits.finish();
    }

    /// Each write waits for the write before, so `N` low parts are joined into one write.
    #[inline(always)]
    fn put_low_parts<const N: usize>(self, values: &[u32], bits: &mut BitWriter<'_>) {
        let mask = low_mask(self.width);
        let (groups, rest) = values.as_chunks::<N>();
        for group in groups {
            let mut joined = 0;
            for (index, value) in (0..).zip(group) {
                joined |= u64::from(value & mask) << (index * self.width);
            }
            bits.put(joined, N as u32 * self.width);
        }
        for value in rest {
            bits.put(u64::from(value & mask), self.width);
        }
    }

    /// Writes the gaps between the high parts in unary. Those of a group nearly always fit one
    /// write.
    #[inline(always)]
    fn put_high_parts(self, values: &[u32], bits: &mut BitWriter<'_>) {
        let put_each = |values: &[u32], mut previous_high: u32, bits: &mut BitWriter<'_>| {
            for value in values {
                let high = value >> self.width;
                bits.put_unary(high - previous_high);
                previous_high = high;
            }
        };
        let (groups, rest) = values.as_chunks::<GROUP_LEN>();
        let mut previous_high = 0;
        for group in groups {
            let last_high = group[GROUP_LEN - 1] >> self.width;
            let group_bits = last_high - previous_high + GROUP_LEN as u32;
            if group_bits <= MAX_WIDTH {
                let mut joined = 0;
                for (index, value) in (0..).zip(group) {
                    joined |= 1 << ((value >> self.width) - previous_high + index);
                }
                bits.put(joined, group_bits);
            } else {
                put_each(group, previous_high, bits);
            }
            previous_high = last_high;
        }
        put_each(rest, previous_high, bits);
    }

    /// Writes all values to `out`, with `ramp` added. `out` needs `SLACK` after them, and `bytes`
    /// needs padding. Gives `None` for malformed bytes, but does not check that the values
    /// increase.
    #[inline(always)]
    pub fn decode(
        self,
        kernel: impl Kernel,
        bytes: &[u8],
        ramp: Ramp,
        out: &mut [u32],
    ) -> Option<()> {
        let len = self.len as usize;
        if self.is_implied() {
            let first = self.last.wrapping_add(ramp.base);
            for (index, value) in out.get_mut(..len)?.iter_mut().enumerate() {
                *value = first.wrapping_add((index as u32).wrapping_mul(ramp.step));
            }
            return Some(());
        }
        // The first pass lists the places of the ones, counted from the start of the upper bits.
        let start = self.upper_start();
        let minus_start = (start as u32).wrapping_neg();
        let ones = kernel.expand_ones(bytes, start..self.upper_end(), minus_start, out)?;
        if ones != len {
            return None;
        }
        kernel.join_low_bits(bytes, self.width, ramp.base, ramp.step, out, len)
    }
}
