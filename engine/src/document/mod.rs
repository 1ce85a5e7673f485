//! Documents, which are kept in the form that the log and the stored fields use.

mod batch;
mod key;
mod metadata;
pub(crate) mod row;
mod schema;
mod timestamp;

use std::fmt;

use tillite_segment_format::memory;
use tillite_segment_format::varint::{self, Reader};

pub use batch::Batch;
pub use key::Key;
pub(crate) use key::integer_of_bits;
pub(crate) use metadata::Metadata;
pub(crate) use row::{Ordered, Span, for_each_span, for_each_value};
pub use schema::Field;
pub(crate) use schema::{FieldId, FieldUsage, LiveField, Schema, is_field_limit};
pub use timestamp::Timestamp;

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

    /// Appends the value without its type.
    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        let zigzag = |number: i64| (number << 1 ^ number >> 63) as u64;
        match self {
            Self::Text(text) | Self::Keyword(text) => varint::put_bytes(out, text.as_bytes()),
            Self::Integer(number) => varint::put(out, zigzag(number)),
            Self::Float(number) => out.extend(number.to_le_bytes()),
            Self::Timestamp(time) => out.extend(time.micros().to_le_bytes()),
        }
    }

    #[inline]
    pub(crate) fn decode(type_code: u8, reader: &mut Reader<'a>) -> Option<Self> {
        Some(match FieldType::ALL.get(usize::from(type_code))? {
            FieldType::Text => Self::Text(reader.text()?),
            FieldType::Keyword => Self::Keyword(reader.text()?),
            FieldType::Integer => {
                Self::Integer(reader.u64().map(|n| (n >> 1) as i64 ^ -(n as i64 & 1))?)
            }
            FieldType::Float => Self::Float(f64::from_le_bytes(reader.array()?)),
            FieldType::Timestamp => {
                Self::Timestamp(Timestamp::from_micros(i64::from_le_bytes(reader.array()?)))
            }
        })
    }
}

/// Named values. No schema is declared: an index learns its fields from its documents. Giving a name again
/// adds another value to that field.
///
/// ```
/// use tillite::{Document, Value};
///
/// let document = Document::new().text("title", "Tillite").keyword("tag", "rock").integer("year", 1906);
/// assert_eq!(document.get("year"), Some(Value::Integer(1906)));
/// ```
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Document {
    /// For each value: the name, the type's code and the value.
    bytes: Vec<u8>,
    /// Whether a value is missing for want of memory.
    is_incomplete: bool,
}

impl Document {
    /// A document without fields.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds text.
    #[must_use]
    pub fn text(self, field: &str, text: &str) -> Self {
        self.with(field, Value::Text(text))
    }

    /// Adds a keyword.
    #[must_use]
    pub fn keyword(self, field: &str, keyword: &str) -> Self {
        self.with(field, Value::Keyword(keyword))
    }

    /// Adds an integer.
    #[must_use]
    pub fn integer(self, field: &str, number: i64) -> Self {
        self.with(field, Value::Integer(number))
    }

    /// Adds a float.
    #[must_use]
    pub fn float(self, field: &str, number: f64) -> Self {
        self.with(field, Value::Float(number))
    }

    /// Adds a timestamp.
    #[must_use]
    pub fn timestamp(self, field: &str, time: Timestamp) -> Self {
        self.with(field, Value::Timestamp(time))
    }

    fn with(mut self, field: &str, value: Value<'_>) -> Self {
        self.push(field, value);
        self
    }

    /// Adds a value of any type.
    ///
    /// A value that there is no memory for is left out, and writing the document then fails with
    /// [`Error::OutOfMemory`](crate::Error::OutOfMemory).
    pub fn push(&mut self, field: &str, value: Value<'_>) {
        if memory::reserve(
            &mut self.bytes,
            field.len() + value.as_str().map_or(0, str::len) + 16,
        )
        .is_err()
        {
            self.is_incomplete = true;
            return;
        }
        varint::put_bytes(&mut self.bytes, field.as_bytes());
        self.bytes.push(value.field_type() as u8);
        value.encode(&mut self.bytes);
    }

    /// Removes all values, and keeps the memory for the next ones.
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.is_incomplete = false;
    }

    /// Every value with its field's name, in the order in which they were added.
    pub fn values(&self) -> impl Iterator<Item = (&str, Value<'_>)> {
        let mut reader = Reader(&self.bytes);
        std::iter::from_fn(move || next_value(&mut reader))
    }

    /// The first value of `field`.
    pub fn get(&self, field: &str) -> Option<Value<'_>> {
        self.values()
            .find(|(name, _)| *name == field)
            .map(|(_, value)| value)
    }

    pub(crate) fn is_incomplete(&self) -> bool {
        self.is_incomplete
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn from_bytes(bytes: Vec<u8>) -> Option<Self> {
        is_well_formed(&bytes).then_some(Self {
            bytes,
            is_incomplete: false,
        })
    }
}

#[inline]
pub(crate) fn next_value<'a>(reader: &mut Reader<'a>) -> Option<(&'a str, Value<'a>)> {
    Some((reader.text()?, Value::decode(reader.byte()?, reader)?))
}

pub(crate) fn is_well_formed(bytes: &[u8]) -> bool {
    let mut reader = Reader(bytes);
    while !reader.0.is_empty() {
        if next_value(&mut reader).is_none() {
            return false;
        }
    }
    true
}

impl AsRef<Document> for Document {
    fn as_ref(&self) -> &Self {
        self
    }
}

impl fmt::Debug for Document {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_map().entries(self.values()).finish()
    }
}
