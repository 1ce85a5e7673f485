//! The types that values take when nothing declares them.

use anyhow::{Result, bail};
use tillite::{Field, FieldType, Query, Search, Snapshot, Timestamp, Value};

/// The one type that an index has `field` with, which later values of it should get too.
pub fn known_type(snapshot: &Snapshot, field: &Field) -> tillite::Result<Option<FieldType>> {
    // Keywords that came from JSON's `true` and `false` declare nothing.
    let has_labels = || {
        let not_truth =
            ["true", "false"].map(|truth| !Query::equal(field.name(), Value::Keyword(truth)));
        let labels = Query::and(
            not_truth
                .into_iter()
                .chain([Query::range(field.name(), ..)]),
        );
        snapshot
            .search(Search::new(labels).limit(1))
            .map(|hits| !hits.is_empty())
    };
    Ok(match field.types().collect::<Vec<_>>()[..] {
        [FieldType::Keyword] if !has_labels()? => None,
        [only] => Some(only),
        [FieldType::Integer, FieldType::Float] => Some(FieldType::Float),
        _ => None,
    })
}

/// Seconds, milliseconds, microseconds or nanoseconds since 1970, whichever falls between 1973 and
/// 5138.
pub fn time_of_number(number: f64) -> Result<Timestamp> {
    let micros = match number.abs() {
        0.0 => 0.0,
        ..1e8 => bail!(
            "{number} is too small for a time since 1970, and may count days: write it as a date"
        ),
        ..1e11 => number * 1e6,
        ..1e14 => number * 1e3,
        ..1e17 => number,
        _ => number / 1e3,
    };
    Ok(Timestamp::from_micros(micros.round() as i64))
}
