//! Integers of one bit width: a byte with the width, then the values.

use crate::Isa;
use crate::codecs::bit_writer::BitWriter;
use crate::codecs::simd::{Kernel, MAX_LOW_BITS, with_kernel, word_at};
use crate::pages::PAD_BYTES;

pub(crate) fn pack(values: &[u32]) -> Vec<u8> {
    let width = u32::BITS
        - values
            .iter()
            .fold(0, |all, value| all | value)
            .leading_zeros();
    let mut out = vec![width as u8];
    let mut bits = BitWriter::new(&mut out, values.len() * width as usize);
    values
        .iter()
        .for_each(|&value| bits.put(value.into(), width));
    bits.finish();
    out
}

/// A stored array of integers, with random access.
#[derive(Clone, Copy, Debug)]
pub struct PackedInts<'a> {
    bytes: &'a [u8],
    width: usize,
}

impl<'a> PackedInts<'a> {
    /// Gives `None` unless the padded `bytes` hold `len` values.
    pub(crate) fn new(bytes: &'a [u8], len: u32) -> Option<Self> {
        let (&width, bytes) = bytes.split_first()?;
        let width = usize::from(width);
        (width < 32 && bytes.len() == (len as usize * width).div_ceil(8) + PAD_BYTES)
            .then_some(Self { bytes, width })
    }

    /// Writes the value at each of `indexes`.
    #[inline(always)]
    pub fn gather(self, isa: Isa, indexes: &[u32], out: &mut [u32]) {
        if self.width > MAX_LOW_BITS as usize {
            return out
                .iter_mut()
                .zip(indexes)
                .for_each(|(out, &index)| *out = self.get(index));
        }
        with_kernel!(isa, |kernel| kernel.run(
            #[inline(always)]
            || kernel.gather(self.bytes, self.width as u32, indexes, out)
        ));
    }

    /// The value at `index`, or an arbitrary one if that is out of range.
    #[inline(always)]
    pub fn get(self, index: u32) -> u32 {
        let bit = index as usize * self.width;
        (word_at(self.bytes, bit / 8).unwrap_or(0) >> (bit % 8)) as u32 & ((1 << self.width) - 1)
    }
}
