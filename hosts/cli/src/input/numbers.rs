//! Numbers as people write them: `1,234.50`, `1 234,5`, `$12`, `(7)`, `−3`, `1.5e3`, `12 %`.
//!
//! Some strings of digits are codes, and are not read as numbers: those with a leading zero,
//! integers beyond 64 bits, IP addresses and telephone numbers.

use tillite_common::input::record::Raw;

use super::flags::Decimal;

/// The distance from an ASCII character to its full-width form.
const FULL_WIDTH_OFFSET: u32 = '！' as u32 - '!' as u32;
const UNIT_SIGNS: &str = "$€£¥₹₩₽¢%";
const GROUP_DIGITS: usize = 3;
/// In India, the groups between the first and the last have two digits.
const INDIAN_GROUP_DIGITS: usize = 2;
const IP_ADDRESS_GROUPS: usize = 4;
const MIN_TELEPHONE_DIGITS: usize = 7;

/// Gives an integer if the number is whole, and otherwise a float.
pub fn parse(text: &str, decimal: Decimal) -> Option<Raw<&'static str>> {
    if text.contains(is_full_width) {
        let narrow: String = text.chars().map(to_half_width).collect();
        return parse(&narrow, decimal);
    }
    let numeral = Numeral::split(text, decimal);
    if !numeral.is_well_formed() || numeral.is_code() {
        return None;
    }
    numeral.value()
}

/// Chinese and Japanese keyboards type these forms of the ASCII characters.
fn is_full_width(c: char) -> bool {
    matches!(c, '！'..='～')
}

fn to_half_width(c: char) -> char {
    if is_full_width(c) {
        char::from((c as u32 - FULL_WIDTH_OFFSET) as u8)
    } else {
        c
    }
}

fn trim_units(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || UNIT_SIGNS.contains(c))
}

/// The text without its minus sign, if it has one. Accountants put a negative number in brackets,
/// or put the minus after it.
fn strip_minus(text: &str) -> Option<&str> {
    let in_brackets = text
        .strip_prefix('(')
        .and_then(|rest| rest.strip_suffix(')'));
    in_brackets
        .or_else(|| text.strip_prefix(['-', '−']))
        .or_else(|| text.strip_suffix('-'))
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The pieces of a text that may be a number.
struct Numeral<'a> {
    is_negative: bool,
    has_plus: bool,
    thousands_mark: char,
    /// What comes before the decimal mark.
    whole: &'a str,
    /// `whole`, cut at each thousands mark, space or apostrophe.
    groups: Vec<&'a str>,
    fraction: &'a str,
    exponent: Option<&'a str>,
}

impl<'a> Numeral<'a> {
    fn split(text: &'a str, decimal: Decimal) -> Self {
        let (decimal_mark, thousands_mark) = match decimal {
            Decimal::Point => ('.', ','),
            Decimal::Comma => (',', '.'),
        };
        // A unit may stand outside the sign or inside it, as in `$-12` and `-$12`.
        let signed = trim_units(text);
        let negated = strip_minus(signed);
        let unsigned = trim_units(negated.or(signed.strip_prefix('+')).unwrap_or(signed));
        let (mantissa, exponent) = match unsigned.split_once(['e', 'E']) {
            Some((mantissa, exponent)) => (mantissa, Some(exponent)),
            None => (unsigned, None),
        };
        let (whole, fraction) = mantissa.split_once(decimal_mark).unwrap_or((mantissa, ""));
        let separators = [thousands_mark, ' ', '\u{a0}', '\u{202f}', '\'', '’'];
        Self {
            is_negative: negated.is_some(),
            has_plus: signed.starts_with('+'),
            thousands_mark,
            whole,
            groups: whole.split(separators).collect(),
            fraction,
            exponent,
        }
    }

    fn is_well_formed(&self) -> bool {
        self.has_valid_groups()
            && self.groups.iter().all(|group| is_digits(group))
            && is_digits(self.fraction)
    }

    fn has_valid_groups(&self) -> bool {
        match self.groups[..] {
            [] => false,
            [only] => {
                let has_digits = !only.is_empty() || !self.fraction.is_empty();
                let has_leading_zero = only.len() > 1 && only.starts_with('0');
                has_digits && !has_leading_zero
            }
            [first, ref middle @ .., last] => {
                let all_have = |digits| middle.iter().all(|group| group.len() == digits);
                (1..=GROUP_DIGITS).contains(&first.len())
                    && !first.starts_with('0')
                    && last.len() == GROUP_DIGITS
                    && (all_have(GROUP_DIGITS) || all_have(INDIAN_GROUP_DIGITS))
            }
        }
    }

    /// Whether the text is more likely an identifier than a number.
    fn is_code(&self) -> bool {
        let is_ip_address = self.thousands_mark == '.'
            && self.groups.len() == IP_ADDRESS_GROUPS
            && self.groups.iter().all(|group| group.parse::<u8>().is_ok());
        let digits: usize = self.groups.iter().map(|group| group.len()).sum();
        let is_telephone_number = self.has_plus
            && self.fraction.is_empty()
            && !self.whole.contains(self.thousands_mark)
            && digits >= MIN_TELEPHONE_DIGITS;
        // Scientific notation has a fraction or a sign in its exponent, which `12e3` lacks.
        let has_bare_exponent = self.fraction.is_empty()
            && self
                .exponent
                .is_some_and(|exponent| !exponent.starts_with(['+', '-']));
        is_ip_address || is_telephone_number || has_bare_exponent
    }

    fn value(&self) -> Option<Raw<&'static str>> {
        // The added zeros keep the text valid if the whole part or the fraction is empty.
        let sign = if self.is_negative { "-" } else { "" };
        let whole = format!("{sign}0{}", self.groups.concat());
        if self.exponent.is_none() && self.fraction.bytes().all(|digit| digit == b'0') {
            return whole.parse().ok().map(Raw::Integer);
        }
        let exponent = self.exponent.unwrap_or("0");
        let number: f64 = format!("{whole}.{}0e{exponent}", self.fraction)
            .parse()
            .ok()?;
        number
            .is_finite()
            .then(|| Raw::Float(number).integer_if_whole())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn usual_spellings_are_read_and_codes_are_not() {
        for text in [
            "-1234.5",
            "−1,234.50",
            "($1,234.5)",
            "1 234.5-",
            "-1'234.5 €",
            "-1.2345E+03",
            "－１２３４．５",
        ] {
            assert_eq!(
                parse(text, Decimal::Point),
                Some(Raw::Float(-1234.5)),
                "{text}"
            );
        }
        assert_eq!(
            parse("12,34,567.00", Decimal::Point),
            Some(Raw::Integer(1_234_567))
        );
        assert_eq!(parse("1.234,5", Decimal::Comma), Some(Raw::Float(1234.5)));
        assert_eq!(parse("192.168.100.101", Decimal::Comma), None);
        for text in [
            "",
            "-",
            ".",
            "007",
            "1,23",
            "1.2.3",
            "12e3",
            "555 12 34",
            "99999999999999999999",
            "NaN",
            "1e+999",
            "+49 123 456 789",
        ] {
            assert_eq!(parse(text, Decimal::Point), None, "{text}");
        }
    }
}
