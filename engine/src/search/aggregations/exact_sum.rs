//! Adds floats without rounding, so that a sum does not depend on the order of its terms.
//!
//! Every finite float is a whole multiple of 2⁻¹⁰⁷⁴. The sum is that multiple, in digits of 32
//! bits.
//! A digit is kept in an `i128`, so carries can wait until the sum is read. The idea is known as a
//! Kulisch accumulator.

const DIGIT_BITS: u32 = 32;
/// Enough for the greatest float, and for the carries of 2⁶⁴ terms.
const DIGITS: usize = 70;
const FRACTION_BITS: u32 = f64::MANTISSA_DIGITS - 1;
/// The place of the bit that is worth 1.
const UNIT_PLACE: u32 = 1074;

#[derive(Clone, Debug)]
pub(super) struct ExactSum(Box<[i128; DIGITS]>);

impl Default for ExactSum {
    fn default() -> Self {
        Self(Box::new([0; DIGITS]))
    }
}

impl ExactSum {
    #[inline]
    pub fn add_float(&mut self, number: f64) {
        let bits = number.abs().to_bits();
        let exponent = (bits >> FRACTION_BITS) as u32;
        // Every float but the tiniest has a leading one that is not stored.
        let leading_one = u64::from(exponent > 0) << FRACTION_BITS;
        let mantissa = (leading_one | (bits % (1 << FRACTION_BITS))) as i64;
        let signed = if number < 0.0 { -mantissa } else { mantissa };
        self.add_at(signed, exponent.saturating_sub(1));
    }

    pub fn add_integer(&mut self, number: i128) {
        // Three digits, and what is left above them with the sign.
        let mut rest = number;
        for digit in 0..3 {
            self.add_at((rest as u32).into(), UNIT_PLACE + digit * DIGIT_BITS);
            rest >>= DIGIT_BITS;
        }
        self.add_at(rest as i64, UNIT_PLACE + 3 * DIGIT_BITS);
    }

    #[inline]
    fn add_at(&mut self, multiple: i64, place: u32) {
        self.0[(place / DIGIT_BITS) as usize] += i128::from(multiple) << (place % DIGIT_BITS);
    }

    pub fn merge(&mut self, other: &Self) {
        for (digit, other) in self.0.iter_mut().zip(other.0.iter()) {
            *digit += other;
        }
    }

    /// The digits of `sign` times the sum, and whether that is negative.
    fn carried(&self, sign: i128) -> ([u32; DIGITS], bool) {
        let mut carry = 0;
        let digits = self.0.map(|digit| {
            let total = sign * digit + carry;
            carry = total >> DIGIT_BITS;
            total as u32
        });
        (digits, carry < 0)
    }

    /// The nearest float, or an infinity if the sum is too large.
    pub fn rounded(&self) -> f64 {
        let (mut digits, is_negative) = self.carried(1);
        if is_negative {
            digits = self.carried(-1).0;
        }
        let Some(top) = digits.iter().rposition(|&digit| digit != 0) else {
            return 0.0;
        };
        // The top three digits have more bits than a float. Of the lower digits it only matters
        // whether they are 0, since they can break a tie in rounding.
        let lowest = top.saturating_sub(2);
        let mut leading = 0u128;
        for &digit in digits[lowest..=top].iter().rev() {
            leading = leading << DIGIT_BITS | u128::from(digit);
        }
        leading |= u128::from(digits[..lowest].iter().any(|&digit| digit != 0));
        // The power of two may be too small or too large for a float, so it is applied in halves.
        let exponent = (lowest as u32 * DIGIT_BITS) as i32 - UNIT_PLACE as i32;
        let half = exponent / 2;
        let magnitude = leading as f64 * 2f64.powi(half) * 2f64.powi(exponent - half);
        if is_negative { -magnitude } else { magnitude }
    }
}

impl PartialEq for ExactSum {
    fn eq(&self, other: &Self) -> bool {
        self.carried(1) == other.carried(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(floats: &[f64], integer: i128) -> f64 {
        let mut sum = ExactSum::default();
        floats.iter().for_each(|&number| sum.add_float(number));
        sum.add_integer(integer);
        sum.rounded()
    }

    #[test]
    fn nothing_is_rounded_until_the_end() {
        assert_eq!(sum(&[1e300, 0.25, -1e300], -3), -2.75);
        assert_eq!(sum(&[0.1; 10], 0), 1.0);
        assert_eq!(sum(&[5e-324, 5e-324], 0), 1e-323);
        assert_eq!(sum(&[f64::MAX, f64::MAX, f64::MIN], 0), f64::MAX);
        assert_eq!(sum(&[f64::MAX, f64::MAX], 0), f64::INFINITY);
        assert_eq!(sum(&[], -(1 << 100)), -(2f64.powi(100)));
        // Halfway between two floats, a tiny term decides.
        assert_eq!(sum(&[1e-200], (1 << 53) + 1), ((1u64 << 53) + 2) as f64);
        assert_eq!(sum(&[], (1 << 53) + 1), (1u64 << 53) as f64);
    }
}
