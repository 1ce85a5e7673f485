//! A hit's place in the order of a search, and the text that stands for it.

use std::cmp::Reverse;
use std::fmt;
use std::str::FromStr;

use tillite_segment_format::KeyKind;
use tillite_segment_format::varint::{self, Reader};

use crate::document::Ordered;
use crate::{Error, Key, Result};

// The first byte of a cursor.
const BY_SCORE: u8 = 1;
const BY_VALUES: u8 = 2;
// The byte before a value: its type, and one bit for its direction.
const MISSING: u8 = 0;
const NUMBER: u8 = 1;
const TIME: u8 = 2;
const KEYWORD: u8 = 3;
const IS_DESCENDING: u8 = 4;

/// A document's value for one sort key. The value that comes first in the sort is the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum SortValue<S> {
    Ascending(Ordered<S>),
    Descending(Reverse<Ordered<S>>),
    /// It comes last in either direction.
    Missing,
}

impl<S> SortValue<S> {
    #[inline]
    pub fn new(value: Ordered<S>, is_descending: bool) -> Self {
        if is_descending {
            Self::Descending(Reverse(value))
        } else {
            Self::Ascending(value)
        }
    }

    pub fn value(&self) -> Option<&Ordered<S>> {
        match self {
            Self::Ascending(value) | Self::Descending(Reverse(value)) => Some(value),
            Self::Missing => None,
        }
    }

    pub fn is_descending(&self) -> bool {
        matches!(self, Self::Descending(_))
    }

    /// The same value, with a keyword in another form.
    pub fn try_map<T>(&self, convert: impl FnOnce(&S) -> Result<T>) -> Result<SortValue<T>> {
        Ok(match self.value() {
            Some(value) => SortValue::new(value.try_map(convert)?, self.is_descending()),
            None => SortValue::Missing,
        })
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Place {
    Score(f32),
    /// One value for each sort key.
    Values(Vec<SortValue<String>>),
}

/// Where a page of hits ends, for [`Search::after`](crate::Search::after).
///
/// It holds the last hit's key, and its score or the values that it was sorted by. So it stays
/// valid after writes, and in other processes. Scores change as the index does, so pages by score
/// fit together exactly only on one snapshot.
///
/// `Display` gives a text that is safe in a URL, and `FromStr` reads it.
#[derive(Clone, Debug, PartialEq)]
pub struct Cursor {
    pub(super) place: Place,
    pub(super) key: Key,
}

impl Cursor {
    fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        match &self.place {
            Place::Score(score) => {
                out.push(BY_SCORE);
                out.extend(score.to_le_bytes());
            }
            Place::Values(values) => {
                out.push(BY_VALUES);
                varint::put(&mut out, values.len() as u64);
                for value in values {
                    encode_value(value, &mut out);
                }
            }
        }
        out.push(u8::from(self.key.kind() == KeyKind::Text));
        self.key.with_bytes(|key| varint::put_bytes(&mut out, key));
        out
    }

    fn decode(mut reader: Reader<'_>) -> Option<Self> {
        let place = match reader.byte()? {
            BY_SCORE => {
                let score = f32::from_le_bytes(reader.array()?);
                (score.is_finite() && score.is_sign_positive()).then_some(Place::Score(score))?
            }
            BY_VALUES => {
                let values = (0..reader.u32()?).map(|_| decode_value(&mut reader));
                Place::Values(values.collect::<Option<_>>()?)
            }
            _ => return None,
        };
        let kind = *[KeyKind::Integer, KeyKind::Text].get(usize::from(reader.byte()?))?;
        let key = Key::from_bytes(kind, reader.bytes()?)?;
        reader.0.is_empty().then_some(Self { place, key })
    }
}

fn encode_value(value: &SortValue<String>, out: &mut Vec<u8>) {
    let direction = IS_DESCENDING * u8::from(value.is_descending());
    match value.value() {
        None => out.push(MISSING),
        Some(Ordered::Number(nearest, difference)) => {
            out.push(NUMBER | direction);
            out.extend(nearest.to_le_bytes());
            varint::put_signed(out, (*difference).into());
        }
        Some(Ordered::Time(micros)) => {
            out.push(TIME | direction);
            varint::put_signed(out, *micros);
        }
        Some(Ordered::Keyword(keyword)) => {
            out.push(KEYWORD | direction);
            varint::put_bytes(out, keyword.as_bytes());
        }
    }
}

fn decode_value(reader: &mut Reader<'_>) -> Option<SortValue<String>> {
    let tag = reader.byte()?;
    let value = match tag & !IS_DESCENDING {
        MISSING => return Some(SortValue::Missing),
        NUMBER => {
            let nearest = u64::from_le_bytes(reader.array()?);
            Ordered::Number(nearest, reader.i64()?.try_into().ok()?)
        }
        TIME => Ordered::Time(reader.i64()?),
        KEYWORD => Ordered::Keyword(reader.text()?.to_owned()),
        _ => return None,
    };
    Some(SortValue::new(value, tag & IS_DESCENDING != 0))
}

impl fmt::Display for Cursor {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bytes = self.encode();
        bytes.iter().try_for_each(|byte| write!(out, "{byte:02x}"))
    }
}

impl FromStr for Cursor {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let byte_at = |start| u8::from_str_radix(text.get(start..start + 2)?, 16).ok();
        let bytes: Option<Vec<u8>> = (0..text.len()).step_by(2).map(byte_at).collect();
        let cursor = bytes.and_then(|bytes| Self::decode(Reader(&bytes)));
        cursor.ok_or_else(|| Error::invalid("the cursor is not one that a search has given"))
    }
}
