//! A document's row: how its positions divide among its text values, and its other values.
//!
//! Positions run through all text values, with one left out between each two. A row is the number
//! of text values, the field and (but for the last) the number of positions of each, and then the
//! other values. The commonest row, which has one text value in the first field and nothing else,
//! is empty.
//!
//! Shards and segments of format 1 keep whole rows. A segment of format 2 keeps only the spans in
//! its rows, and has the values in columns.

use std::ops::Range;

use crate::ValueKind;
use crate::varint::{self, Reader};

/// A value's tag is its field's number, with its kind in these low bits.
const KIND_BITS: u32 = 3;
/// What an empty row stands for: one text value, in field 0.
pub(crate) const EMPTY_ROW_SPELLED_OUT: &[u8] = &[1, 0];

/// The positions of one text value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Span {
    /// The field's number.
    pub field: u32,
    /// In a row that has been read, the last span reaches to `u32::MAX`.
    pub positions: Range<u32>,
}

/// A value of a row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RowValue<'a> {
    /// How many words a text field has in all its values. Only a shard's rows have these, and only
    /// if the document has several text fields.
    TextLength(u32),
    /// A keyword.
    Keyword(&'a str),
    /// An integer.
    Integer(i64),
    /// A float.
    Float(f64),
    /// Microseconds since 1970.
    Time(i64),
}

impl RowValue<'_> {
    /// The kind of column that it goes into.
    pub fn kind(self) -> ValueKind {
        match self {
            Self::TextLength(_) => ValueKind::TextLength,
            Self::Keyword(_) => ValueKind::Keyword,
            Self::Integer(_) => ValueKind::Integer,
            Self::Float(_) => ValueKind::Float,
            Self::Time(_) => ValueKind::Time,
        }
    }
}

/// Appends the row of `spans`, which start at 0 and lie one apart, and of `values` from
/// [`put_value`].
pub fn encode(spans: &[Span], values: &[u8], out: &mut Vec<u8>) {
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

/// Appends a value of `field`.
pub fn put_value(field: u32, value: RowValue<'_>, out: &mut Vec<u8>) {
    varint::put(out, field << KIND_BITS | value.kind() as u32);
    match value {
        RowValue::TextLength(words) => varint::put(out, words),
        RowValue::Keyword(keyword) => varint::put_bytes(out, keyword.as_bytes()),
        RowValue::Integer(number) => varint::put_signed(out, number),
        RowValue::Float(number) => out.extend(number.to_le_bytes()),
        RowValue::Time(micros) => out.extend(micros.to_le_bytes()),
    }
}

/// Calls `visit` with each span, and gives the remaining bytes, which hold the other values. `None`
/// means that the row is malformed.
#[inline]
pub fn for_each_span(row: &[u8], mut visit: impl FnMut(Span)) -> Option<Reader<'_>> {
    let mut reader = Reader(if row.is_empty() {
        EMPTY_ROW_SPELLED_OUT
    } else {
        row
    });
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

/// Takes the next value and its field off what [`for_each_span`] has left.
#[inline]
pub fn next_value<'a>(reader: &mut Reader<'a>) -> Option<(u32, RowValue<'a>)> {
    let tag = reader.u32()?;
    let value = match ValueKind::ALL.get(tag as usize % (1 << KIND_BITS))? {
        ValueKind::TextLength => RowValue::TextLength(reader.u32()?),
        ValueKind::Keyword => RowValue::Keyword(reader.text()?),
        ValueKind::Integer => RowValue::Integer(reader.i64()?),
        ValueKind::Float => RowValue::Float(f64::from_le_bytes(reader.array()?)),
        ValueKind::Time => RowValue::Time(i64::from_le_bytes(reader.array()?)),
    };
    Some((tag >> KIND_BITS, value))
}

/// The same row with its spans only. `None` means that it is malformed.
pub fn without_values(row: &[u8]) -> Option<&[u8]> {
    let values = for_each_span(row, drop)?;
    Some(match &row[..row.len() - values.0.len()] {
        [0] | EMPTY_ROW_SPELLED_OUT => &[],
        spans => spans,
    })
}
