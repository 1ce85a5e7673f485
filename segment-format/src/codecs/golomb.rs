//! Golomb codes for the errors of a prediction.
//!
//! An error is first zig-zagged, which maps 0, -1, 1, -2 … to 0, 1, 2, 3 …, and then divided by a
//! modulus. From its lowest bit up, a code is:
//!
//! 1. the quotient in unary, as that many zeros and a one;
//! 2. the remainder in minimal binary: small remainders take one bit fewer than the others.
//!
//! A large quotient is replaced by an escape and the whole zig-zagged error, so that one wild error
//! costs little.

use super::bit_writer::BitWriter;
use super::bits::window_at;

/// A quotient of this many zeros is the escape.
const ESCAPE: u32 = 20;
/// The width of the zig-zagged error after an escape.
const ESCAPED_BITS: u32 = 34;

/// A predicted value, and the modulus for its error, which is at least 1.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Prediction {
    pub value: u32,
    pub modulus: u32,
}

/// One code, which is at most 56 bits long.
#[derive(Clone, Copy)]
pub(crate) struct Code {
    bits: u64,
    pub len: u32,
}

impl Code {
    /// `zeros` zeros, a one, and a payload of `payload_len` bits.
    #[inline(always)]
    fn new(zeros: u32, payload: u64, payload_len: u32) -> Self {
        Self {
            bits: (payload << 1 | 1) << zeros,
            len: zeros + 1 + payload_len,
        }
    }
}

/// The arithmetic shift gives all ones for a negative error, so the XOR inverts it.
#[inline(always)]
fn zig_zag(error: i64) -> u64 {
    ((error << 1) ^ (error >> 63)) as u64
}

#[inline(always)]
fn undo_zig_zag(folded: u64) -> i64 {
    (folded >> 1) as i64 ^ -(folded as i64 & 1)
}

impl Prediction {
    /// The width of a short remainder.
    #[inline(always)]
    fn short_width(self) -> u32 {
        self.modulus.ilog2()
    }

    /// The remainders below this are short.
    #[inline(always)]
    fn short_count(self) -> u64 {
        (2 << self.short_width()) - u64::from(self.modulus)
    }

    /// The code for the value `actual`.
    pub fn code(self, actual: u32) -> Code {
        let folded = zig_zag(i64::from(actual) - i64::from(self.value));
        let quotient = folded / u64::from(self.modulus);
        let remainder = folded % u64::from(self.modulus);
        if quotient >= ESCAPE.into() {
            return Code::new(ESCAPE, folded, ESCAPED_BITS);
        }
        let width = self.short_width();
        let short_count = self.short_count();
        if remainder < short_count {
            return Code::new(quotient as u32, remainder, width);
        }
        // Two long remainders share each pattern that no short remainder uses. One more bit tells
        // them apart.
        let excess = remainder - short_count;
        let payload = (short_count + excess / 2) | (excess % 2) << width;
        Code::new(quotient as u32, payload, width + 1)
    }

    /// Reads the value whose code starts at `bit`, and moves past it. `bytes` needs padding.
    #[inline(always)]
    pub fn read(self, bytes: &[u8], bit: &mut usize) -> Option<u32> {
        let window = window_at(bytes, *bit)?;
        let zeros = window.trailing_zeros().min(ESCAPE);
        let payload = window >> (zeros + 1);

        let width = self.short_width();
        let short_count = self.short_count();
        let pattern = payload & ((1 << width) - 1);
        let remainder = if pattern < short_count {
            pattern
        } else {
            2 * pattern - short_count + (payload >> width & 1)
        };
        let (folded, payload_len) = if zeros == ESCAPE {
            (payload & ((1 << ESCAPED_BITS) - 1), ESCAPED_BITS)
        } else {
            let folded = u64::from(zeros) * u64::from(self.modulus) + remainder;
            (folded, width + u32::from(pattern >= short_count))
        };
        *bit += (zeros + 1 + payload_len) as usize;
        u32::try_from(i64::from(self.value) + undo_zig_zag(folded)).ok()
    }
}

/// Appends `codes`, and pads them to a whole byte.
pub(crate) fn write(codes: &[Code], out: &mut Vec<u8>) {
    let total_bits = codes.iter().map(|code| code.len as usize).sum();
    let mut bits = BitWriter::new(out, total_bits);
    for code in codes {
        bits.put(code.bits, code.len);
    }
    bits.finish();
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_error_comes_back_under_any_modulus() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut number = || rng.u32(..) >> rng.u32(..32);
        let mut cases = Vec::new();
        let mut codes = Vec::new();
        for _ in 0..50_000 {
            let prediction = Prediction {
                value: number(),
                modulus: number().max(1),
            };
            let actual = number();
            cases.push((prediction, actual));
            codes.push(prediction.code(actual));
        }
        let mut bytes = Vec::new();
        write(&codes, &mut bytes);
        bytes.extend([0xff; 8]);
        let mut bit = 0;
        for (prediction, actual) in cases {
            assert_eq!(prediction.read(&bytes, &mut bit), Some(actual));
        }
    }

    #[test]
    fn small_errors_have_short_codes() {
        let prediction = Prediction {
            value: 5,
            modulus: 3,
        };
        // The errors are 0, -1, 1 and -2.
        let lens = [5, 4, 6, 3].map(|actual| prediction.code(actual).len);
        assert_eq!(lens, [2, 3, 3, 3]);
    }
}
