//! Keys, and their stored form, whose byte order is their order.

use std::fmt;

use tillite_segment_format::KeyKind;

/// An integer is stored big-endian with this bit flipped, so that negative numbers sort first.
const SIGN: u64 = 1 << 63;

/// What identifies a document. An index's first document decides which kind of key it takes.
///
/// Integers are ordered by value, and text by its bytes.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[doc(alias("id", "primary key"))]
pub enum Key {
    /// A number.
    Integer(i64),
    /// Text of up to [`KEY_BYTES`](crate::limits::KEY_BYTES).
    Text(String),
}

impl Key {
    /// The number, if the key is an integer.
    ///
    /// ```
    /// assert_eq!(tillite::Key::from(7).as_i64(), Some(7));
    /// assert_eq!(tillite::Key::from("7").as_i64(), None);
    /// ```
    pub fn as_i64(&self) -> Option<i64> {
        match self {
            Self::Integer(number) => Some(*number),
            Self::Text(_) => None,
        }
    }

    /// The text, if the key is text.
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::Integer(_) => None,
            Self::Text(text) => Some(text),
        }
    }

    pub(crate) fn kind(&self) -> KeyKind {
        match self {
            Self::Integer(_) => KeyKind::Integer,
            Self::Text(_) => KeyKind::Text,
        }
    }

    /// Calls `work` with the key's stored form.
    pub(crate) fn with_bytes<R>(&self, work: impl FnOnce(&[u8]) -> R) -> R {
        match self {
            Self::Integer(number) => work(&(*number as u64 ^ SIGN).to_be_bytes()),
            Self::Text(text) => work(text.as_bytes()),
        }
    }

    pub(crate) fn from_bytes(kind: KeyKind, bytes: &[u8]) -> Option<Self> {
        Some(match kind {
            KeyKind::Integer => {
                Self::Integer(integer_of_bits(u64::from_be_bytes(bytes.try_into().ok()?)))
            }
            KeyKind::Text => Self::Text(std::str::from_utf8(bytes).ok()?.into()),
        })
    }
}

/// The integer whose stored form is `bits`, most significant byte first.
#[inline]
pub(crate) fn integer_of_bits(bits: u64) -> i64 {
    (bits ^ SIGN) as i64
}

impl fmt::Display for Key {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Integer(number) => number.fmt(out),
            Self::Text(text) => text.fmt(out),
        }
    }
}

impl From<i64> for Key {
    fn from(number: i64) -> Self {
        Self::Integer(number)
    }
}

impl From<&str> for Key {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl From<String> for Key {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<&Key> for Key {
    fn from(key: &Key) -> Self {
        key.clone()
    }
}
