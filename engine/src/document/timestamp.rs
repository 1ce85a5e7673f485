//! Points in time.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use jiff::{Span, ToSpan};

use crate::{Error, Result};

/// A point in time, to the microsecond. It is written and parsed as in ISO 8601, and a time without
/// an offset is in UTC.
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

    /// The present time, by the system's clock.
    ///
    /// ```
    /// assert!(tillite::Timestamp::now() > "2024-01-01".parse()?);
    /// # Ok::<(), tillite::Error>(())
    /// ```
    pub fn now() -> Self {
        Self(jiff::Timestamp::now().as_microsecond())
    }

    /// The microseconds since the start of 1970 in UTC.
    pub fn micros(self) -> i64 {
        self.0
    }

    /// The times that `text` names: all of a year, month or day, or else one instant.
    pub(crate) fn parse_period(text: &str) -> Option<RangeInclusive<Self>> {
        let period = |first_day: &str, length: Span| {
            let first_day: Date = first_day.parse().ok()?;
            let start = Self::in_utc(first_day.into())?;
            let end = Self::in_utc(first_day.checked_add(length).ok()?.into())?;
            Some(start..=Self(end.0 - 1))
        };
        let dashes = text.matches('-').count();
        let has_form = |form: &str| text.len() == form.len() && dashes == form.matches('-').count();
        if has_form("YYYY") {
            period(&format!("{text}-01-01"), 1.year())
        } else if has_form("YYYY-MM") {
            period(&format!("{text}-01"), 1.month())
        } else if has_form("YYYY-MM-DD") {
            period(text, 1.day())
        } else {
            let instant = text.parse().ok()?;
            Some(instant..=instant)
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
        if let Ok(with_offset) = text.parse::<jiff::Timestamp>() {
            return Ok(Self(with_offset.as_microsecond()));
        }
        let in_utc = text.parse().ok().and_then(Self::in_utc);
        in_utc.ok_or_else(|| {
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
