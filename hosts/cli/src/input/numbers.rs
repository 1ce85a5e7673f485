//! Numbers as people write them: `1,234.50`, `1 234,5`, `$12`, `(7)`, `−3`, `1.5e3`, `12 %`.

use tillite_common::input::record::Raw;

use super::flags::Decimal;

/// The twins of ASCII that Chinese and Japanese keyboards type.
fn is_full_width(c: char) -> bool {
    matches!(c, '！'..='～')
}

/// An integer if `text` is whole and fits, and otherwise a float. Digits that start with a needless
/// zero, or that a float would round, are a code and not a number. So are IP addresses and
/// telephone numbers.
pub fn parse(text: &str, decimal: Decimal) -> Option<Raw<&'static str>> {
    if text.contains(is_full_width) {
        let narrow = |c: char| {
            if is_full_width(c) {
                char::from((c as u32 - 0xfee0) as u8)
            } else {
                c
            }
        };
        return parse(&text.chars().map(narrow).collect::<String>(), decimal);
    }
    let is_unit = |c: char| c.is_whitespace() || "$€£¥₹₩₽¢%".contains(c);
    let text = text.trim_matches(is_unit);
    let has_plus = text.starts_with('+');
    let in_brackets = text
        .strip_prefix('(')
        .and_then(|rest| rest.strip_suffix(')'));
    let negated = in_brackets
        .or_else(|| text.strip_prefix(['-', '−']))
        .or_else(|| text.strip_suffix('-'));
    let text = negated
        .or_else(|| text.strip_prefix('+'))
        .unwrap_or(text)
        .trim_matches(is_unit);

    let (point, grouping) = if decimal == Decimal::Point {
        ('.', ',')
    } else {
        (',', '.')
    };
    let (mantissa, exponent) = text
        .split_once(['e', 'E'])
        .map_or((text, None), |(m, e)| (m, Some(e)));
    let (whole, fraction) = mantissa.split_once(point).unwrap_or((mantissa, ""));
    let groups: Vec<&str> = whole
        .split([grouping, ' ', '\u{a0}', '\u{202f}', '\'', '’'])
        .collect();
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let is_grouped = match groups[..] {
        [only] => only.len() + fraction.len() > 0 && (only.len() < 2 || !only.starts_with('0')),
        // In India the groups between the first and the last have two digits.
        [first, ref middle @ .., last] => {
            (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && last.len() == 3
                && [2, 3]
                    .iter()
                    .any(|&len| middle.iter().all(|group| group.len() == len))
        }
        [] => false,
    };
    // Without a fraction or a sign in the exponent, 12e3 is more likely a code.
    let is_scientific = |exponent: &str| !fraction.is_empty() || exponent.starts_with(['+', '-']);
    let is_address = grouping == '.'
        && groups.len() == 4
        && groups.iter().all(|group| group.parse::<u8>().is_ok());
    let is_telephone =
        has_plus && fraction.is_empty() && !whole.contains(grouping) && groups.concat().len() >= 7;
    (is_grouped
        && !is_address
        && !is_telephone
        && groups.iter().all(|group| is_digits(group))
        && is_digits(fraction)
        && exponent.is_none_or(is_scientific))
    .then_some(())?;

    let whole = format!(
        "{}0{}",
        if negated.is_some() { "-" } else { "" },
        groups.concat()
    );
    if exponent.is_none() && fraction.bytes().all(|digit| digit == b'0') {
        return whole.parse().ok().map(Raw::Integer);
    }
    let number: f64 = format!("{whole}.{fraction}0e{}", exponent.unwrap_or("0"))
        .parse()
        .ok()?;
    number
        .is_finite()
        .then(|| Raw::Float(number).integer_if_whole())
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
