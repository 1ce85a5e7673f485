//! Golomb codes for the errors of a prediction.
//!
//! An error is zig-zagged. Its quotient is that many zeros and a one, and its remainder is in minimal binary.
//! A quotient that would be long is an escape and the whole value, so that one wild error costs little.

use crate::codecs::bit_writer::BitWriter;
use crate::codecs::simd::word_at;

const ESCAPE: u32 = 20;
const ESCAPED_BITS: u32 = 34;

/// A prediction, and the modulus for its error, which is at least 1.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Guess {
    pub value: u32,
    pub modulus: u32,
}

impl Guess {
    /// The width of a short remainder, and how many are short. The others have one more bit.
    #[inline(always)]
    fn remainders(self) -> (u32, u64) {
        let width = self.modulus.ilog2();
        (width, (2 << width) - u64::from(self.modulus))
    }

    /// The code for `actual`, lowest bit first, and its length, which is at most 56.
    pub fn code(self, actual: u32) -> (u64, u32) {
        let error = i64::from(actual) - i64::from(self.value);
        let (folded, modulus) = ((error << 1 ^ error >> 63) as u64, u64::from(self.modulus));
        let (quotient, remainder, (width, short)) =
            (folded / modulus, folded % modulus, self.remainders());
        let (zeros, rest, len) = match remainder.checked_sub(short) {
            _ if quotient >= ESCAPE.into() => (ESCAPE, folded, ESCAPED_BITS),
            None => (quotient as u32, remainder, width),
            Some(over) => (
                quotient as u32,
                (short + over / 2) | (over % 2) << width,
                width + 1,
            ),
        };
        ((rest << 1 | 1) << zeros, zeros + 1 + len)
    }

    /// Reads the value whose code starts at `bit`, and moves past it. `bytes` are padded.
    #[inline(always)]
    pub fn read(self, bytes: &[u8], bit: &mut usize) -> Option<u32> {
        let word = word_at(bytes, *bit / 8)? >> (*bit % 8);
        let (zeros, (width, short)) = (word.trailing_zeros().min(ESCAPE), self.remainders());
        let rest = word >> (zeros + 1);
        let low = rest & ((1 << width) - 1);
        let remainder = if low < short {
            low
        } else {
            2 * low - short + (rest >> width & 1)
        };
        let (folded, len) = match zeros {
            ESCAPE => (rest & ((1 << ESCAPED_BITS) - 1), ESCAPED_BITS),
            _ => (
                u64::from(zeros) * u64::from(self.modulus) + remainder,
                width + u32::from(low >= short),
            ),
        };
        *bit += (zeros + 1 + len) as usize;
        (i64::from(self.value) + ((folded >> 1) as i64 ^ -(folded as i64 & 1)))
            .try_into()
            .ok()
    }
}

/// Appends `codes`, and pads them to a whole byte.
pub(crate) fn write(codes: &[(u64, u32)], out: &mut Vec<u8>) {
    let mut bits = BitWriter::new(out, codes.iter().map(|code| code.1 as usize).sum());
    codes.iter().for_each(|&(code, len)| bits.put(code, len));
    bits.finish();
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_error_comes_back_under_any_modulus() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut number = || rng.u32(..) >> rng.u32(..32);
        let cases: Vec<_> = (0..50_000)
            .map(|_| {
                (
                    Guess {
                        value: number(),
                        modulus: number().max(1),
                    },
                    number(),
                )
            })
            .collect();
        let (mut bytes, mut bit) = (Vec::new(), 0);
        write(
            &cases
                .iter()
                .map(|(guess, actual)| guess.code(*actual))
                .collect::<Vec<_>>(),
            &mut bytes,
        );
        bytes.extend([0xff; 8]);
        cases
            .iter()
            .for_each(|(guess, actual)| assert_eq!(guess.read(&bytes, &mut bit), Some(*actual)));
        // With a modulus of 3, the errors 0, -1, 1 and -2 take 2, 3, 3 and 3 bits.
        assert_eq!(
            [5, 4, 6, 3].map(|actual| Guess {
                value: 5,
                modulus: 3
            }
            .code(actual)
            .1),
            [2, 3, 3, 3]
        );
    }
}
