//! The innermost loops, once for AVX2 and once for any CPU. Both read the same bytes and give the
//! same answers, and both are safe for any input.

#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod avx2;
mod portable;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::LazyLock;

use crate::Buffer;
pub(crate) use portable::Portable;

/// Kernels may write this many elements past the last one that they return.
pub(crate) const SLACK: usize = 72;

/// What [`Kernel::rank_each`] gives for a value that is not there.
pub(crate) const ABSENT: u32 = u32::MAX;

/// The widest low part that [`Kernel::join_low_bits`] unpacks.
pub(crate) const MAX_LOW_BITS: u32 = 24;

/// One implementation of the loops.
pub(crate) trait Kernel: Copy + 'static {
    /// Calls `work` where the compiler may use this kernel's instructions. To profit, `work` and all
    /// that it calls must be `#[inline(always)]`.
    fn run<R>(self, work: impl FnOnce() -> R) -> R;

    /// Writes `base + i` for each set bit `i` among `bits`, and returns how many there are. Gives
    /// `None` if `bytes` or `out` is too short; `bytes` needs 8 bytes of padding and `out` [`SLACK`].
    fn expand_ones(
        self,
        bytes: &[u8],
        bits: Range<usize>,
        base: u32,
        out: &mut [u32],
    ) -> Option<usize>;

    /// The second half of Elias-Fano decoding. Turns each of the first `len` values, the place of a one
    /// in the upper bits, into `((value - i) << width | low[i]) + base + i * step`.
    fn join_low_bits(
        self,
        low: &[u8],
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

    /// Moves the `values` that are at least `least` to the front, and their `docs` with them. Says how many they are.
    fn keep_at_least<T: Lane>(self, docs: &mut [u32], values: &mut [T], least: T) -> usize;

    /// Writes the field of `width` bits at each of `indexes` in `bytes`, which have eight of padding. A field that
    /// is not there is arbitrary. The indexes are below 2²⁹, and the width is at most [`MAX_LOW_BITS`].
    fn gather(self, bytes: &[u8], width: u32, indexes: &[u32], out: &mut [u32]);

    /// The index in `sorted` of each of `wanted`, or [`ABSENT`]. All are below 2³¹, and none of `wanted`
    /// is greater than the last of `sorted`.
    fn rank_each(self, sorted: &[u32; 128], wanted: &[u32], ranks: &mut [u32]);

    /// Writes the values that two increasing arrays share, and returns how many there are. `out` has
    /// room for `left` and [`SLACK`] more.
    fn intersect(self, left: &[u32], right: &[u32], out: &mut [u32]) -> usize;
}

/// A count or a score. Those that are not negative compare as their bits do, and negative ones are less.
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

/// The instructions that queries use on this CPU.
#[derive(Clone, Copy, Debug)]
pub struct Isa(pub(crate) Choice);

#[derive(Clone, Copy, Debug)]
pub(crate) enum Choice {
    Portable(Portable),
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
}

/// Evaluates `$body` with `$kernel` bound to the kernel of `$isa`.
macro_rules! with_kernel {
    ($isa:expr, |$kernel:ident| $body:expr) => {
        match $isa.0 {
            $crate::codecs::simd::Choice::Portable($kernel) => $body,
            #[cfg(target_arch = "x86_64")]
            $crate::codecs::simd::Choice::Avx2($kernel) => $body,
        }
    };
}
pub(crate) use with_kernel;

impl Isa {
    /// The path that runs on every CPU.
    pub const PORTABLE: Self = Self(Choice::Portable(Portable));

    /// The fastest path that this CPU has, unless the environment says `TILLITE_SIMD=off`.
    #[inline]
    pub fn best() -> Self {
        static BEST: LazyLock<Isa> = LazyLock::new(|| {
            if std::env::var_os("TILLITE_SIMD").is_some_and(|value| value == "off") {
                return Isa::PORTABLE;
            }
            #[cfg(target_arch = "x86_64")]
            if let Some(kernel) = avx2::Avx2::detect() {
                return Isa(Choice::Avx2(kernel));
            }
            Isa::PORTABLE
        });
        *BEST
    }

    /// Calls `work` where the compiler may vectorize it for this CPU. To profit, `work` and all that it
    /// calls must be `#[inline(always)]`.
    #[inline(always)]
    pub fn run<R>(self, work: impl FnOnce() -> R) -> R {
        with_kernel!(self, |kernel| kernel.run(work))
    }

    /// Replaces the contents of `out` with the values that two increasing arrays share.
    pub fn intersect(self, left: &[u32], right: &[u32], out: &mut Buffer<u32>) {
        let room = out.reset(left.len() + SLACK);
        let len = with_kernel!(self, |kernel| kernel.intersect(left, right, room));
        out.truncate(len);
    }

    /// Keeps the `values` that are at least `least`, which is not negative, and their `docs`.
    #[inline]
    pub fn keep_at_least<T: Lane>(self, docs: &mut Buffer<u32>, values: &mut Buffer<T>, least: T) {
        let len = with_kernel!(self, |kernel| kernel.run(
            #[inline(always)]
            || kernel.keep_at_least(docs, values, least)
        ));
        docs.truncate(len);
        values.truncate(len);
    }

    /// Asks the CPU to start loading `place` into its cache.
    #[inline(always)]
    pub fn prefetch<T>(place: &T) {
        #[cfg(target_arch = "x86_64")]
        avx2::prefetch(place);
        #[cfg(not(target_arch = "x86_64"))]
        let _ = place;
    }
}

/// The eight bytes at `offset`, as a little-endian word.
#[inline(always)]
pub(crate) fn word_at(bytes: &[u8], offset: usize) -> Option<u64> {
    Some(u64::from_le_bytes(
        bytes.get(offset..offset.wrapping_add(8))?.try_into().ok()?,
    ))
}

/// Calls `visit` with each word that overlaps `bits`, cleared outside them, and the place of its
/// lowest bit. Words start on the byte that holds the first bit.
#[inline(always)]
pub(crate) fn for_each_word(
    bytes: &[u8],
    bits: Range<usize>,
    mut visit: impl FnMut(usize, u64) -> Option<()>,
) -> Option<()> {
    let mut place = bits.start & !7;
    let mut mask = u64::MAX << (bits.start & 7);
    while place < bits.end {
        mask &= u64::MAX >> (place + 64).saturating_sub(bits.end);
        visit(place, word_at(bytes, place / 8)? & mask)?;
        mask = u64::MAX;
        place += 64;
    }
    Some(())
}

/// For each byte, the places of its set bits, lowest first.
static ONES: Aligned<[[u32; 8]; 256]> = {
    let mut table = [[0; 8]; 256];
    let mut byte = 0;
    while byte < 256 {
        let (mut rest, mut found) = (byte as u8, 0);
        while rest != 0 {
            table[byte][found] = rest.trailing_zeros();
            rest &= rest - 1;
            found += 1;
        }
        byte += 1;
    }
    Aligned(table)
};

#[repr(align(32))]
struct Aligned<T>(T);
