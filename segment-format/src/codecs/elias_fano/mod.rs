//! Elias-Fano coding of a non-decreasing sequence (Vigna, "Quasi-succinct indices", §4).
//!
//! The low bits of all values come first, packed. The upper bits follow at once: value `i` sets bit
//! `(value >> width) + i`. Length and last value are stored elsewhere and fix the layout, so a sequence
//! of one value, or of zeros only, takes no bytes.

mod probe;

pub(crate) use probe::Prober;

use crate::codecs::bit_writer::BitWriter;
use crate::codecs::simd::{Kernel, MAX_LOW_BITS, word_at};

/// The layout of one sequence.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Shape {
    pub len: u32,
    pub last: u32,
    width: u32,
}

impl Shape {
    /// `len` is at least 1.
    #[inline(always)]
    pub fn new(len: u32, last: u32) -> Self {
        // floor(log2(last / len)), without a division.
        let guess = (last | 1).ilog2().saturating_sub((len | 1).ilog2());
        let width = guess.saturating_sub(u32::from(len << guess > last));
        Self {
            len,
            last,
            width: width.min(MAX_LOW_BITS),
        }
    }

    #[inline(always)]
    pub fn is_implied(self) -> bool {
        self.len == 1 || self.last == 0
    }

    #[inline(always)]
    fn upper_start(self) -> usize {
        self.len as usize * self.width as usize
    }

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
        if self.width > 0 {
            let mask = (1 << self.width) - 1;
            values
                .iter()
                .for_each(|value| bits.put(u64::from(value & mask), self.width));
        }
        let mut previous = 0;
        for value in values {
            let high = value >> self.width;
            bits.put_unary(high - previous);
            previous = high;
        }
        bits.finish();
    }

    /// Writes `value + base + i * step` for every value. `out` needs `SLACK`, and `bytes` padding.
    #[inline(always)]
    pub fn decode(
        self,
        kernel: impl Kernel,
        bytes: &[u8],
        base: u32,
        step: u32,
        out: &mut [u32],
    ) -> Option<()> {
        let len = self.len as usize;
        if self.is_implied() {
            let first = self.last.wrapping_add(base);
            for (i, value) in out.get_mut(..len)?.iter_mut().enumerate() {
                *value = first.wrapping_add((i as u32).wrapping_mul(step));
            }
            return Some(());
        }
        let start = self.upper_start();
        let ones = kernel.expand_ones(
            bytes,
            start..self.upper_end(),
            (start as u32).wrapping_neg(),
            out,
        )?;
        (ones == len).then_some(())?;
        kernel.join_low_bits(bytes, self.width, base, step, out, len)
    }

    #[inline(always)]
    fn low(self, bytes: &[u8], index: u32) -> Option<u32> {
        let bit = index as usize * self.width as usize;
        Some((word_at(bytes, bit / 8)? >> (bit % 8)) as u32 & ((1 << self.width) - 1))
    }
}

/// Reads a few values of a long sequence, by increasing index.
pub(crate) struct Walker<'a> {
    shape: Shape,
    bytes: &'a [u8],
    /// The ones of the current word that are not yet behind us, and the index of the lowest.
    word: u64,
    index: u32,
    place: usize,
    /// The value before `index`.
    previous: u32,
}

impl<'a> Walker<'a> {
    #[inline(always)]
    pub fn new(shape: Shape, bytes: &'a [u8]) -> Option<Self> {
        let start = shape.upper_start();
        let word = if shape.is_implied() {
            0
        } else {
            word_at(bytes, start / 8)? & u64::MAX << (start & 7)
        };
        Some(Self {
            shape,
            bytes,
            word,
            index: 0,
            place: start & !7,
            previous: 0,
        })
    }

    /// Moves on to `index`, and gives the value before it, or 0 at the start.
    #[inline(always)]
    pub fn seek(&mut self, kernel: impl Kernel, index: u32) -> Option<u32> {
        if index != self.index && !self.shape.is_implied() {
            let mut skip = index.checked_sub(self.index + 1)?;
            while self.word.count_ones() <= skip {
                skip -= self.word.count_ones();
                self.next_word()?;
            }
            self.word &= u64::MAX << kernel.select(self.word, skip);
            self.index = index - 1;
            self.next()?;
        }
        Some(self.previous)
    }

    #[inline(always)]
    pub fn next(&mut self) -> Option<u32> {
        if self.shape.is_implied() {
            return Some(self.shape.last);
        }
        while self.word == 0 {
            self.next_word()?;
        }
        let bit = self.place + self.word.trailing_zeros() as usize - self.shape.upper_start();
        self.word &= self.word - 1;
        let high = (bit as u32).wrapping_sub(self.index) << self.shape.width;
        self.previous = high | self.shape.low(self.bytes, self.index)?;
        self.index += 1;
        Some(self.previous)
    }

    #[inline(always)]
    fn next_word(&mut self) -> Option<()> {
        self.place += 64;
        self.word = word_at(self.bytes, self.place / 8)?;
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Isa;
    use crate::codecs::simd::{ABSENT, SLACK, with_kernel};

    #[test]
    fn the_example_in_figure_1_of_the_paper() {
        let shape = Shape::new(5, 32);
        let mut bytes = Vec::new();
        shape.encode(&[5, 8, 8, 15, 32], &mut bytes);
        let bits: String = (0..23)
            .map(|bit| char::from(b'0' + (bytes[bit / 8] >> (bit % 8) & 1)))
            .collect();
        // Low bits are stored lowest first.
        assert_eq!(
            bits,
            [
                "10", "00", "00", "11", "00", "01", "01", "1", "01", "000001"
            ]
            .concat()
        );
    }

    #[test]
    fn decode_probe_and_walk_return_what_was_encoded() {
        let (mut asked, mut answered) = (0, 0);
        for (isa, seed) in [Isa::PORTABLE, Isa::best()]
            .into_iter()
            .flat_map(|isa| (0..1500).map(move |s| (isa, s)))
        {
            let mut rng = fastrand::Rng::with_seed(seed);
            let (limit, most) = (1 << rng.u32(..31), 1 << rng.u32(..10));
            let mut values: Vec<u32> = (0..rng.usize(1..=most)).map(|_| rng.u32(..limit)).collect();
            values.sort_unstable();
            let shape = Shape::new(values.len() as u32, values[values.len() - 1]);
            let mut bytes = Vec::new();
            shape.encode(&values, &mut bytes);
            assert_eq!(bytes.len(), shape.size_bytes());
            bytes.extend((0..64).map(|_| rng.u8(..)));

            with_kernel!(isa, |kernel| {
                let mut out = vec![0; values.len() + SLACK];
                shape.decode(kernel, &bytes, 7, 1, &mut out).unwrap();
                let mut walker = Walker::new(shape, &bytes).unwrap();
                for (i, &value) in values.iter().enumerate() {
                    assert_eq!(out[i], value + 7 + i as u32);
                    if shape.len <= 128 && !shape.is_implied() {
                        let before = if i == 0 { 0 } else { values[i - 1] };
                        let step = Prober::<false>::new(shape, &bytes)
                            .unwrap()
                            .step(kernel, i as u32);
                        assert!(step.is_none_or(|step| step == (before, value - before)));
                        let wanted = if rng.bool() {
                            value
                        } else {
                            rng.u32(..=shape.last)
                        };
                        let expected = values
                            .iter()
                            .position(|&other| other == wanted)
                            .map_or(ABSENT, |at| at as u32);
                        let index = Prober::<true>::new(shape, &bytes)
                            .unwrap()
                            .index_of(kernel, wanted);
                        assert!(index.is_none_or(|index| index == expected));
                        asked += 2 * usize::from(shape.width > 0);
                        answered += usize::from(shape.width > 0)
                            * (step.iter().count() + index.iter().count());
                    }
                    if rng.u8(..4) == 0 {
                        assert_eq!(
                            walker.seek(kernel, i as u32),
                            Some(if i == 0 { 0 } else { values[i - 1] })
                        );
                        assert_eq!(walker.next(), Some(value));
                    }
                }
            });
        }
        assert!(answered * 100 > asked * 95, "{answered} of {asked}");
    }
}
