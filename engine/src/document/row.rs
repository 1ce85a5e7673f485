//! A document's row: how its positions divide among its text values, and its other values.
//!
//! Positions run through all text values, with one left out between each two. A row is the number of text
//! values, the field and (but for the last) the number of positions of each, and then the other values.
//! The commonest row, which has one text value in the first field and nothing else, is empty.

use std::ops::Range;

use tillite_segment_format::varint::{self, Reader};

use super::Value;
use super::schema::FieldId;

const TYPE_BITS: u32 = 3;

/// The positions of one text value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Span {
    pub field: FieldId,
    pub positions: Range<u32>,
}

/// Appends the row of `spans`, which start at 0 and lie one apart, and of `values` from [`put_value`].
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

/// Calls `visit` with each span, of which the last has no end, and gives the bytes of the values.
#[inline]
pub(crate) fn for_each_span(row: &[u8], mut visit: impl FnMut(Span)) -> Option<Reader<'_>> {
    let mut reader = Reader(if row.is_empty() { &[1, 0] } else { row });
    let mut start = 0u32;
    for left in (0..reader.u32()?).rev() {
        let field = reader.u32()?;
        let end = if left == 0 {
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
    /// The nearest float, as bits that compare as it does, and what an integer has beyond that.
    Number(i64, i16),
    Time(i64),
    Keyword(S),
}

impl<'a> From<Value<'a>> for Ordered<&'a str> {
    #[inline]
    fn from(value: Value<'a>) -> Self {
        let bits = |number: f64| {
            // Adding zero turns -0 into 0.
            let bits = (number + 0.0).to_bits() as i64;
            bits ^ ((bits >> 63) as u64 >> 1) as i64
        };
        match value {
            Value::Text(text) | Value::Keyword(text) => Self::Keyword(text),
            Value::Integer(number) if number.unsigned_abs() < 1 << 53 => {
                Self::Number(bits(number as f64), 0)
            }
            Value::Integer(number) => Self::Number(
                bits(number as f64),
                (i128::from(number) - number as f64 as i128) as i16,
            ),
            Value::Float(number) => Self::Number(bits(number), 0),
            Value::Timestamp(time) => Self::Time(time.micros()),
        }
    }
}

impl<S: AsRef<str>> Ordered<S> {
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
