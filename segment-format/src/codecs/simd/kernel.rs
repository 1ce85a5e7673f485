//! What every kernel does, and the table that the kernels share.

use std::ops::Range;

/// Kernels may write this many elements past the last one that they return.
pub(crate) const SLACK: usize = 72;

/// What [`Kernel::index_each`] gives for a value that is not there.
pub(crate) const ABSENT: u32 = u32::MAX;

/// The widest low part that [`Kernel::join_low_bits`] unpacks.
pub(crate) const MAX_LOW_BITS: u32 = 24;

/// One implementation of the loops.
pub(crate) trait Kernel: Copy + 'static {
    /// Calls `work` where the compiler may use this kernel's instructions. To profit, `work` and
    /// all that it calls must be `#[inline(always)]`.
    fn run<R>(self, work: impl FnOnce() -> R) -> R;

    /// Writes `base + i` for each set bit `i` among `bits`, and returns how many there are. Gives
    /// `None` if `bytes` or `out` is too short; `bytes` needs 8 bytes of padding and `out`
    /// [`SLACK`].
    fn expand_ones(
        self,
        bytes: &[u8],
        bits: Range<usize>,
        base: u32,
        out: &mut [u32],
    ) -> Option<usize>;

    /// The second half of Elias-Fano decoding. Turns each of the first `len` values, the place of a
    /// one in the upper bits, into `((value - i) << width | low_parts[i]) + base + i * step`.
    fn join_low_bits(
        self,
        low_parts: &[u8],
        width: u32,
        base: u32,
        step: u32,
        values: &mut [u32],
        len: usize,
    ) -> Option<()>;

    /// The place of the set bit in `word` that has `rank` set bits below it.
    fn select(self, word: u64, rank: u32) -> u32;

    /// How many of eight little-endian values are less than `limit`. All are below 2³¹.
    fn count_less(self, values: &[u8; 32], limit: u32) -> usize;

    /// How many of `values` are at most `limit`. All are below 2¹⁵.
    fn count_at_most(self, values: &[u16; 8], limit: u16) -> usize;

    /// A bit for each of `values` that lies between `low` and `high`, both included. The values are
    /// compared as signed integers.
    fn lanes_between(self, values: &[u32; 64], low: i32, high: i32) -> u64;

    /// Moves the `values` that are at least `min` to the front, and their `docs` with them. Returns
    /// how many there are.
    fn keep_at_least<T: Lane>(self, docs: &mut [u32], values: &mut [T], min: T) -> usize;

    /// Reads `bytes` as an array of `width`-bit fields, and writes the field at each of `indexes`.
    /// An index past the end gives an arbitrary value. `bytes` needs 8 bytes of padding, the
    /// indexes are below 2²⁹, and the width is at most [`MAX_LOW_BITS`].
    fn gather(self, bytes: &[u8], width: u32, indexes: &[u32], out: &mut [u32]);

    /// The index in `sorted` of each of `wanted`, or [`ABSENT`]. All are below 2³¹, and none of
    /// `wanted` is greater than the last of `sorted`.
    fn index_each(self, sorted: &[u32; 128], wanted: &[u32], indexes: &mut [u32]);

    /// Writes the values that two increasing arrays share, and returns how many there are. `out`
    /// has room for `left` and [`SLACK`] more.
    fn intersect(self, left: &[u32], right: &[u32], out: &mut [u32]) -> usize;
}

/// A value that fills one 32-bit lane of a vector: a term frequency or a score.
///
/// Kernels compare lanes as signed integers. That orders non-negative floats correctly, and puts
/// all negative floats below them.
pub trait Lane: Copy + Default {
    /// Its bits.
    fn bits(self) -> i32;
    /// The value with these bits.
    fn of_bits(bits: i32) -> Self;
}

impl Lane for u32 {
    #[inline(always)]
    fn bits(self) -> i32 {
        self as i32
    }
    #[inline(always)]
    fn of_bits(bits: i32) -> Self {
        bits as u32
    }
}

impl Lane for f32 {
    #[inline(always)]
    fn bits(self) -> i32 {
        self.to_bits() as i32
    }
    #[inline(always)]
    fn of_bits(bits: i32) -> Self {
        Self::from_bits(bits as u32)
    }
}

/// For each byte, the places of its set bits, lowest first.
pub(super) static SET_BITS: Aligned<[[u32; 8]; 256]> = {
    let mut table = [[0; 8]; 256];
    let mut byte = 0;
    while byte < 256 {
        let mut rest = byte as u8;
        let mut found = 0;
        while rest != 0 {
            table[byte][found] = rest.trailing_zeros();
            rest &= rest - 1;
            found += 1;
        }
        byte += 1;
    }
    Aligned(table)
};

/// Aligned so that no vector load from it crosses a cache line.
#[repr(align(32))]
pub(super) struct Aligned<T>(pub T);
