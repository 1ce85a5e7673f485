//! Rules for the types of values, which the command and the server must apply alike.

use anyhow::{Result, bail};
use tillite::{Field, FieldType, Query, Search, Snapshot, Timestamp, Value};

/// The length of a date without separators, such as `20240229`. Text of this length is read as a
/// date, and never as a time since 1970.
pub const COMPACT_DATE_LEN: usize = 8;

/// The type that `field` has in the index, which later values should get too. `None` if its values
/// have conflicting types.
pub fn known_type(snapshot: &Snapshot, field: &Field) -> tillite::Result<Option<FieldType>> {
    let types: Vec<_> = field.types().collect();
    Ok(match types[..] {
        // JSON's booleans become keywords by default, so they do not show that anyone has chosen
        // that type.
        [FieldType::Keyword] if has_only_booleans(snapshot, field.name())? => None,
        [only] => Some(only),
        [FieldType::Integer, FieldType::Float] => Some(FieldType::Float),
        _ => None,
    })
}

fn has_only_booleans(snapshot: &Snapshot, field: &str) -> tillite::Result<bool> {
    let has_other_value = Query::and([
        !Query::equal(field, Value::Keyword("true")),
        !Query::equal(field, Value::Keyword("false")),
        Query::range(field, ..),
    ]);
    let hits = snapshot.search(Search::new(has_other_value).limit(1))?;
    Ok(hits.is_empty())
}

/// Reads a number as seconds, milliseconds, microseconds or nanoseconds since 1970. It takes the
/// unit that gives a year between 1973 and 5138.
pub fn time_of_number(number: f64) -> Result<Timestamp> {
    // A time early in 1973, in each unit.
    const MIN_SECONDS: f64 = 1e8;
    const MIN_MILLIS: f64 = 1e11;
    const MIN_MICROS: f64 = 1e14;
    const MIN_NANOS: f64 = 1e17;
    let micros = match number.abs() {
        0.0 => 0.0,
        ..MIN_SECONDS => bail!(
            "{number} is too small for a time since 1970, and may count days: write it as a date"
        ),
        ..MIN_MILLIS => number * 1e6,
        ..MIN_MICROS => number * 1e3,
        ..MIN_NANOS => number,
        _ => number / 1e3,
    };
    Ok(Timestamp::from_micros(micros.round() as i64))
}
