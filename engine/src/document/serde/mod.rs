//! Documents to and from serde types.

mod de;
mod error;
mod ser;
#[cfg(test)]
mod tests;

use std::fmt;

use serde::de::Visitor;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Document, Timestamp};
use crate::Result;

// Serde has no keywords and no times. They travel as newtype structs of these names, which other
// formats treat as the plain string inside.
const KEYWORD_MARKER: &str = "$tillite::Keyword";
const TIMESTAMP_MARKER: &str = "$tillite::Timestamp";

impl Document {
    /// The document that holds a struct or a map. It needs the feature `serde`.
    ///
    /// | Rust | Field |
    /// |---|---|
    /// | String | Text, or a keyword with [`serialize_keyword`] |
    /// | `bool`, or an enum without data | Keyword |
    /// | Integer, float, [`Timestamp`] | The same |
    /// | `None` | No value |
    /// | Sequence of these | Several values |
    /// | Struct or map | A field for each member, named as in `author.name` |
    ///
    /// ```
    /// use serde::{Deserialize, Serialize};
    /// use tillite::{Document, Index};
    ///
    /// #[derive(Serialize, Deserialize, Debug, PartialEq)]
    /// struct Rock {
    ///     description: String,
    ///     #[serde(serialize_with = "tillite::serialize_keyword")]
    ///     country: String,
    ///     hardness: Option<f64>,
    /// }
    ///
    /// let rock = Rock {
    ///     description: "Glacial till, turned to stone".into(),
    ///     country: "South Africa".into(),
    ///     hardness: Some(6.5),
    /// };
    /// let index = Index::in_memory()?;
    /// index.put(1, Document::from_serde(&rock)?)?;
    ///
    /// let snapshot = index.snapshot();
    /// assert_eq!(snapshot.count("glacial hardness:>6")?, 1);
    /// assert_eq!(snapshot.get(1)?.unwrap().to_serde::<Rock>()?, rock);
    /// # Ok::<(), tillite::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`](crate::Error::Invalid) names the field of a value that a document cannot
    /// hold: an integer beyond `i64`, raw bytes, an enum with data, or a sequence of anything but
    /// plain values.
    pub fn from_serde<T: Serialize + ?Sized>(value: &T) -> Result<Self> {
        let mut document = Self::new();
        value.serialize(ser::FieldSerializer::root(&mut document))?;
        Ok(document)
    }

    /// Reads the document as a struct or a map: the reverse of [`from_serde`](Self::from_serde).
    ///
    /// A member for which the document has no field is `None` or empty, if its type allows that.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`](crate::Error::Invalid) names the field that is missing, or that does not
    /// fit its member's type.
    pub fn to_serde<'a, T: Deserialize<'a>>(&'a self) -> Result<T> {
        Ok(de::from_document(self)?)
    }
}

/// Makes [`Document::from_serde`] store a member's strings as keywords instead of text.
///
/// Write `#[serde(serialize_with = "tillite::serialize_keyword")]` above the member. It changes
/// nothing in JSON.
///
/// # Errors
///
/// Those of `serializer`.
pub fn serialize_keyword<T, S>(value: &T, serializer: S) -> Result<S::Ok, S::Error>
where
    T: Serialize + ?Sized,
    S: Serializer,
{
    serializer.serialize_newtype_struct(KEYWORD_MARKER, value)
}

/// A string in ISO 8601, outside a [`Document`].
impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_newtype_struct(TIMESTAMP_MARKER, &self.to_string())
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_newtype_struct(TIMESTAMP_MARKER, TimestampVisitor)
    }
}

struct TimestampVisitor;

impl<'de> Visitor<'de> for TimestampVisitor {
    type Value = Timestamp;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("a time in ISO 8601")
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, inner: D) -> Result<Timestamp, D::Error> {
        inner.deserialize_str(self)
    }

    fn visit_str<E: serde::de::Error>(self, text: &str) -> Result<Timestamp, E> {
        text.parse().map_err(E::custom)
    }
}
