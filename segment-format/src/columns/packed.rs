//! Integers of one bit width: a byte with the width, then the values.

use crate::Isa;
use crate::codecs::bit_writer::BitWriter;
use crate::codecs::bits::{low_mask, window_at};
use crate::codecs::simd::{Kernel, MAX_LOW_BITS, with_kernel};
use crate::pages::PAD_BYTES;

pub(crate) fn pack(values: &[u32]) -> Vec<u8> {
    let used_bits = values.iter().fold(0, |all, value| all | value);
    let width = u32::BITS - used_bits.leading_zeros();
    let mut out = vec![width as u8];
    let mut bits = BitWriter::new(&mut out, values.len() * width as usize);
    for &value in values {
        bits.put(value.into(), width);
    }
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
        let expected_bytes = (len as usize * width).div_ceil(8) + PAD_BYTES;
        if width >= u32::BITS as usize || bytes.len() != expected_bytes {
            return None;
        }
        Some(Self { bytes, width })
    }

    /// Writes the value at each of `indexes`.
    #[inline(always)]
    pub fn gather(self, isa: Isa, indexes: &[u32], out: &mut [u32]) {
        if self.width > MAX_LOW_BITS as usize {
            for (out, &index) in out.iter_mut().zip(indexes) {
                *out = self.get(index);
            }
            return;
        }
        with_kernel!(isa, |kernel| kernel.run(
            #[inline(always)]
            || kernel.gather(self.bytes, self.width as u32, indexes, out)
        ));
    }

    /// The value at `index`, or an arbitrary value if the index is out of range.
    #[inline(always)]
    pub fn get(self, index: u32) -> u32 {
        let window = window_at(self.bytes, index as usize * self.width).unwrap_or(0);
        window as u32 & low_mask(self.width as u32)
    }
}
