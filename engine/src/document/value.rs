//! The values of fields, and their stored form.

use std::fmt;

use tillite_segment_format::ValueKind;
use tillite_segment_format::varint::{self, Reader};

use super::timestamp::Timestamp;

/// One value of a field.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value<'a> {
    /// Words to search for.
    Text(&'a str),
    /// A label to filter and sort by, compared byte for byte.
    Keyword(&'a str),
    /// A number to filter and sort by. Integers and floats compare exactly with each other.
    Integer(i64),
    /// A number to filter and sort by. It must be finite.
    Float(f64),
    /// A time to filter and sort by.
    Timestamp(Timestamp),
}

/// The type of a [`Value`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum FieldType {
    /// [`Value::Text`].
    Text = 0,
    /// [`Value::Keyword`].
    Keyword = 1,
    /// [`Value::Integer`].
    Integer = 2,
    /// [`Value::Float`].
    Float = 3,
    /// [`Value::Timestamp`].
    Timestamp = 4,
}

impl FieldType {
    pub(crate) const ALL: [Self; 5] = [
        Self::Text,
        Self::Keyword,
        Self::Integer,
        Self::Float,
        Self::Timestamp,
    ];

    /// The kind of column that says which documents have such a value.
    pub(crate) fn column_kind(self) -> ValueKind {
        ValueKind::ALL[self as usize]
    }
}

impl fmt::Display for FieldType {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(["text", "keyword", "integer", "float", "timestamp"][*self as usize])
    }
}

impl<'a> Value<'a> {
    /// The value's type.
    pub fn field_type(&self) -> FieldType {
        match self {
            Self::Text(_) => FieldType::Text,
            Self::Keyword(_) => FieldType::Keyword,
            Self::Integer(_) => FieldType::Integer,
            Self::Float(_) => FieldType::Float,
            Self::Timestamp(_) => FieldType::Timestamp,
        }
    }

    /// The text of a text or keyword value.
    pub fn as_str(&self) -> Option<&'a str> {
        match *self {
            Self::Text(text) | Self::Keyword(text) => Some(text),
            _ => None,
        }
    }

    /// The number, if the value is an integer.
    ///
    /// ```
    /// use tillite::Value;
    ///
    /// assert_eq!(Value::Integer(3).as_i64(), Some(3));
    /// assert_eq!(Value::Float(3.0).as_i64(), None);
    /// assert_eq!(Value::Integer(3).as_f64(), Some(3.0));
    /// ```
    pub fn as_i64(&self) -> Option<i64> {
        match *self {
            Self::Integer(number) => Some(number),
            _ => None,
        }
    }

    /// The number, if the value is a float or an integer. An integer beyond 2⁵³ is rounded.
    pub fn as_f64(&self) -> Option<f64> {
        match *self {
            Self::Float(number) => Some(number),
            Self::Integer(number) => Some(number as f64),
            _ => None,
        }
    }

    /// The time, if the value is a timestamp.
    pub fn as_timestamp(&self) -> Option<Timestamp> {
        match *self {
            Self::Timestamp(time) => Some(time),
            _ => None,
        }
    }

    /// Appends the value without its type.
    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        match self {
            Self::Text(text) | Self::Keyword(text) => varint::put_bytes(out, text.as_bytes()),
            Self::Integer(number) => varint::put_signed(out, number),
            Self::Float(number) => out.extend(number.to_le_bytes()),
            Self::Timestamp(time) => out.extend(time.micros().to_le_bytes()),
        }
    }

    #[inline]
    pub(crate) fn decode(type_code: u8, reader: &mut Reader<'a>) -> Option<Self> {
        Some(match FieldType::ALL.get(usize::from(type_code))? {
            FieldType::Text => Self::Text(reader.text()?),
            FieldType::Keyword => Self::Keyword(reader.text()?),
            FieldType::Integer => Self::Integer(reader.i64()?),
            FieldType::Float => Self::Float(f64::from_le_bytes(reader.array()?)),
            FieldType::Timestamp => {
                Self::Timestamp(Timestamp::from_micros(i64::from_le_bytes(reader.array()?)))
            }
        })
    }
}
