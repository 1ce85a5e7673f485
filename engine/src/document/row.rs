//! A document's row: how its positions divide among its text values, and its other values.
//!
//! Positions run through all text values, with one left out between each two. A row is the number
//! of text values, the field and (but for the last) the number of positions of each, and then the
//! other values. The commonest row, which has one text value in the first field and nothing else,
//! is empty.

use std::ops::Range;

use tillite_segment_format::varint::{self, Reader};

use super::Value;
use super::schema::FieldId;

/// A value's tag is its field's number, with its type in these low bits.
const TYPE_BITS: u32 = 3;
/// What an empty row stands for: one text value, in field 0.
const DEFAULT_ROW: &[u8] = &[1, 0];
/// Every integer below this magnitude is exactly a float.
const EXACT_INTEGER_LIMIT: u64 = 1 << f64::MANTISSA_DIGITS;

/// The positions of one text value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Span {
    pub field: FieldId,
    pub positions: Range<u32>,
}

/// Appends the row of `spans`, which start at 0 and lie one apart, and of `values` from
/// [`put_value`].
pub(crate) fn encode(spans: &[Span], values: &[u8], out: &mut Vec<u8>) {
    if values.is_empty() && matches!(spans, [] | [Span { field: 0, .. }]) {
        return;
    }
    varint::put(out, spans.len() as u64);
    for (index, span) in spans.iter().enumerate() {
        varint::put(out, span.field);
        if index + 1 < spans.len() {
            varint::put(out, span.positions.len() as u64);
        }
    }
    out.extend_from_slice(values);
}

pub(crate) fn put_value(field: FieldId, value: Value<'_>, out: &mut Vec<u8>) {
    varint::put(out, field << TYPE_BITS | value.field_type() as u32);
    value.encode(out);
}

/// Calls `visit` with each span, and gives the remaining bytes, which hold the other values. The
/// last span has no recorded end, so it reaches to `u32::MAX`. `None` means that the row is
/// malformed.
#[inline]
pub(crate) fn for_each_span(row: &[u8], mut visit: impl FnMut(Span)) -> Option<Reader<'_>> {
    let mut reader = Reader(if row.is_empty() { DEFAULT_ROW } else { row });
    let mut start = 0u32;
    for spans_after in (0..reader.u32()?).rev() {
        let field = reader.u32()?;
        let end = if spans_after == 0 {
            u32::MAX
        } else {
            start.checked_add(reader.u32()?)?
        };
        visit(Span {
            field,
            positions: start..end,
        });
        start = end.saturating_add(1);
    }
    Some(reader)
}

/// Calls `visit` with each value that is not text. `None` means that the row is malformed.
#[inline]
pub(crate) fn for_each_value<'a>(
    row: &'a [u8],
    mut visit: impl FnMut(FieldId, Value<'a>),
) -> Option<()> {
    let mut reader = for_each_span(row, drop)?;
    while !reader.0.is_empty() {
        let tag = reader.u32()?;
        visit(
            tag >> TYPE_BITS,
            Value::decode((tag % (1 << TYPE_BITS)) as u8, &mut reader)?,
        );
    }
    Some(())
}

/// A value's place in the order of all values: numbers, then times, then keywords.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Ordered<S> {
    /// The nearest float, as an integer that compares as the float does. Then comes the difference
    /// from that float, which only an integer beyond 2⁵³ has. So all numbers compare exactly.
    Number(i64, i16),
    Time(i64),
    Keyword(S),
}

impl<'a> From<Value<'a>> for Ordered<&'a str> {
    #[inline]
    fn from(value: Value<'a>) -> Self {
        match value {
            Value::Text(text) | Value::Keyword(text) => Self::Keyword(text),
            Value::Integer(number) if number.unsigned_abs() < EXACT_INTEGER_LIMIT => {
                Self::Number(sortable_bits(number as f64), 0)
            }
            Value::Integer(number) => {
                let nearest = number as f64;
                let difference = i128::from(number) - nearest as i128;
                Self::Number(sortable_bits(nearest), difference as i16)
            }
            Value::Float(number) => Self::Number(sortable_bits(number), 0),
            Value::Timestamp(time) => Self::Time(time.micros()),
        }
    }
}

/// A signed integer that compares as `number` does. The bits of a positive float already do. A
/// negative float has all bits but its sign inverted, since a greater magnitude makes it less.
#[inline]
fn sortable_bits(number: f64) -> i64 {
    // Adding zero turns -0 into 0.
    let bits = (number + 0.0).to_bits() as i64;
    let ones_if_negative = (bits >> (i64::BITS - 1)) as u64;
    bits ^ (ones_if_negative >> 1) as i64
}

impl<S: AsRef<str>> Ordered<S> {
    /// The same value, with a keyword owned or borrowed.
    pub fn convert<'a, T: From<&'a str>>(&'a self) -> Ordered<T> {
        match self {
            Self::Number(nearest, rest) => Ordered::Number(*nearest, *rest),
            Self::Time(micros) => Ordered::Time(*micros),
            Self::Keyword(text) => Ordered::Keyword(text.as_ref().into()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_and_floats_compare_exactly() {
        use Value::{Float, Integer};
        let big = 1 << 60;
        let increasing = [
            Float(-1e300),
            Integer(i64::MIN),
            Integer(-1),
            Float(-0.5),
            Integer(0),
            Float(0.5),
            Integer(big - 1),
            Float(big as f64),
            Integer(big + 1),
            Integer(i64::MAX),
            Float(i64::MAX as f64),
        ];
        assert!(increasing.map(Ordered::from).is_sorted_by(|a, b| a < b));
        assert_eq!(Ordered::from(Float(-0.0)), Ordered::from(Integer(0)));
        assert_eq!(
            Ordered::from(Float(big as f64)),
            Ordered::from(Integer(big))
        );
    }
}
