//! Documents, which are kept in the form that the log and the stored fields use.

mod batch;
mod field;
mod field_table;
mod key;
mod metadata;
mod ordered;
mod prefix_lengths;
mod schema;
#[cfg(feature = "serde")]
mod serde;
mod timestamp;
mod value;

use std::fmt;

use tillite_segment_format::memory;
use tillite_segment_format::varint::{self, Reader};

#[cfg(feature = "serde")]
pub use self::serde::serialize_keyword;
pub use batch::Batch;
pub use field::Field;
pub(crate) use field::{FieldId, FieldSettings, Lists, LiveField};
pub use key::Key;
pub(crate) use key::integer_of_bits;
pub(crate) use metadata::Metadata;
pub(crate) use ordered::Ordered;
pub(crate) use prefix_lengths::PrefixLengths;
pub(crate) use schema::{FieldUsage, Schema, is_field_limit};
pub use timestamp::Timestamp;
pub use value::{FieldType, Value};

/// The most that a value takes beside its field's name and its text: lengths, its type, or a
/// number.
const VALUE_OVERHEAD_BYTES: usize = 16;

/// Named values. No schema is declared: an index learns its fields from its documents. Giving a
/// name again adds another value to that field.
///
/// ```
/// use tillite::{Document, Value};
///
/// let document = Document::new()
///     .text("title", "Tillite")
///     .keyword("tag", "rock")
///     .integer("year", 1906);
/// assert_eq!(document.get("year"), Some(Value::Integer(1906)));
/// ```
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Document {
    /// For each value: the name, the type's code and the value.
    bytes: Vec<u8>,
    /// Whether a value is missing because there was no memory for it.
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
        let most_bytes = field.len() + value.as_str().map_or(0, str::len) + VALUE_OVERHEAD_BYTES;
        let reserved = memory::reserve(&mut self.bytes, most_bytes);
        if reserved.is_err() {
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

    /// Removes the values of the fields whose names `keep` does not accept.
    pub fn retain(&mut self, mut keep: impl FnMut(&str) -> bool) {
        let mut kept_bytes = 0;
        let mut start = 0;
        while start < self.bytes.len() {
            let mut reader = Reader(&self.bytes[start..]);
            let Some((name, _)) = next_value(&mut reader) else {
                break;
            };
            let end = self.bytes.len() - reader.0.len();
            if keep(name) {
                self.bytes.copy_within(start..end, kept_bytes);
                kept_bytes += end - start;
            }
            start = end;
        }
        self.bytes.truncate(kept_bytes);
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
