//! Points in time.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use jiff::{Span, ToSpan};

use crate::{Error, Result};

/// A point in time, to the microsecond. It is written and parsed as in ISO 8601, and a time without an
/// offset is in UTC.
///
/// ```
/// let noon: tillite::Timestamp = "2024-02-29 13:00+01:00".parse()?;
/// assert_eq!(noon.to_string(), "2024-02-29T12:00:00Z");
/// # Ok::<(), tillite::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

impl Timestamp {
    /// The time `micros` microseconds after the start of 1970 in UTC.
    pub fn from_micros(micros: i64) -> Self {
        Self(micros)
    }

    /// The microseconds since the start of 1970 in UTC.
    pub fn micros(self) -> i64 {
        self.0
    }

    /// The times that `text` names: all of a year, month or day, or else one instant.
    pub(crate) fn parse_period(text: &str) -> Option<RangeInclusive<Self>> {
        let whole = |first: Date, length: Span| {
            let end = Self::in_utc(first.checked_add(length).ok()?.into())?;
            Some(Self::in_utc(first.into())?..=Self(end.0 - 1))
        };
        let dashes = text.matches('-').count();
        match (text.len(), dashes) {
            (4, 0) => whole(format!("{text}-01-01").parse().ok()?, 1.year()),
            (7, 1) => whole(format!("{text}-01").parse().ok()?, 1.month()),
            (10, 2) => whole(text.parse().ok()?, 1.day()),
            _ => text.parse().ok().map(|instant| instant..=instant),
        }
    }

    fn in_utc(time: DateTime) -> Option<Self> {
        Some(Self(
            TimeZone::UTC.to_timestamp(time).ok()?.as_microsecond(),
        ))
    }
}

impl FromStr for Timestamp {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let with_offset = text
            .parse()
            .map(|time: jiff::Timestamp| Self(time.as_microsecond()));
        (with_offset
            .ok()
            .or_else(|| Self::in_utc(text.parse().ok()?)))
        .ok_or_else(|| {
            Error::invalid(format!(
                "{text:?} is not a time such as 2024-02-29T12:00:00Z"
            ))
        })
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match jiff::Timestamp::from_microsecond(self.0) {
            Ok(time) => time.fmt(out),
            Err(_) => write!(out, "{} microseconds after 1970", self.0),
        }
    }
}
