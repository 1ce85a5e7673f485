//! Chooses the kernel for this CPU.

use std::sync::LazyLock;

#[cfg(target_arch = "x86_64")]
use super::avx2;
use super::kernel::{Kernel, Lane, SET_BITS, SLACK};
use super::portable::Portable;
use crate::Buffer;

/// The instruction set architecture (ISA) that queries use on this CPU.
#[derive(Clone, Copy, Debug)]
pub struct Isa(pub(crate) Choice);

#[derive(Clone, Copy, Debug)]
pub(crate) enum Choice {
    Portable(Portable),
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
}

/// Evaluates `$body` with `$kernel` bound to the kernel of `$isa`. The body is compiled once for
/// each kernel, which a closure could not be.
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

    /// Calls `work` where the compiler may vectorize it for this CPU. To profit, `work` and all
    /// that it calls must be `#[inline(always)]`.
    #[inline(always)]
    pub fn run<R>(self, work: impl FnOnce() -> R) -> R {
        with_kernel!(self, |kernel| kernel.run(work))
    }

    /// Replaces the contents of `out` with the values that two increasing arrays share.
    pub fn intersect(self, left: &[u32], right: &[u32], out: &mut Buffer<u32>) {
        let spare = out.reset(left.len() + SLACK);
        let len = with_kernel!(self, |kernel| kernel.intersect(left, right, spare));
        out.truncate(len);
    }

    /// Keeps the `values` that are at least `min`, which is not negative, and their `docs`.
    #[inline]
    pub fn keep_at_least<T: Lane>(self, docs: &mut Buffer<u32>, values: &mut Buffer<T>, min: T) {
        let len = with_kernel!(self, |kernel| kernel.run(
            #[inline(always)]
            || kernel.keep_at_least(docs, values, min)
        ));
        docs.truncate(len);
        values.truncate(len);
    }

    /// Appends `base + i` for each set bit `i` of `bits`.
    pub fn list_bits(self, base: u32, bits: &[u64], docs: &mut Buffer<u32>) {
        with_kernel!(self, |kernel| kernel.run(
            #[inline(always)]
            || {
                let count: u32 = bits.iter().map(|word| word.count_ones()).sum();
                let out = docs.spare(count as usize + SLACK);
                let mut len = 0;
                for (first_doc, &word) in (base..).step_by(u64::BITS as usize).zip(bits) {
                    if word != 0 {
                        expand_word(word, first_doc, &mut out[len..len + u64::BITS as usize + 8]);
                        len += word.count_ones() as usize;
                    }
                }
                docs.advance(len);
            }
        ));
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

/// Writes `base + i` for each set bit `i`, and may write eight arbitrary values after them. The
/// work does not depend on the exact number of bits, so there is no loop whose end is mispredicted.
#[inline(always)]
fn expand_word(word: u64, base: u32, out: &mut [u32]) {
    const FEW_BITS: usize = 4;
    if word.count_ones() as usize <= FEW_BITS {
        let mut remaining = word;
        for slot in &mut out[..FEW_BITS] {
            *slot = base + remaining.trailing_zeros();
            // Clears the lowest set bit.
            remaining &= remaining.wrapping_sub(1);
        }
        return;
    }
    let mut len = 0;
    for (byte_base, byte) in (base..).step_by(8).zip(word.to_le_bytes()) {
        let places = SET_BITS.0[usize::from(byte)].map(|place| byte_base + place);
        out[len..len + 8].copy_from_slice(&places);
        len += byte.count_ones() as usize;
    }
}
