//! Reads a field's values from its columns, and translates between values and codes.

use std::cmp::Ordering;
use std::ops::{Bound, RangeInclusive};

use tillite_segment_format::{
    Column, ColumnId, Stripe, Stripes, ValueKind, code_of_float, code_of_integer, float_of_code,
};

use crate::Result;
use crate::document::{FieldId, Ordered};

/// The kinds of value that can be filtered and sorted by.
pub(super) const VALUE_KINDS: [ValueKind; 4] = [
    ValueKind::Integer,
    ValueKind::Float,
    ValueKind::Time,
    ValueKind::Keyword,
];

const CODE_COUNT: u128 = 1 << u64::BITS;

/// The least and the greatest value that is wanted.
pub(super) type Ends<'a> = (Bound<Ordered<&'a str>>, Bound<Ordered<&'a str>>);

/// The columns of `field` that are of one of `kinds`.
pub(super) fn columns_of<'a>(
    stripe: Stripe<'a>,
    field: FieldId,
    kinds: &[ValueKind],
) -> Result<Vec<Column<'a>>> {
    let mut columns = Vec::new();
    for &kind in kinds {
        columns.extend(stripe.column(ColumnId { field, kind })?);
    }
    Ok(columns)
}

/// Splits `docs`, which increase, by stripe. Each piece comes with its stripe's index.
pub(super) fn split_by_stripe<'d>(
    stripes: &dyn Stripes,
    mut docs: &'d [u32],
) -> impl Iterator<Item = (usize, &'d [u32])> + use<'d> {
    let stripe_len = stripes.stripe_len();
    std::iter::from_fn(move || {
        let index = docs.first()? / stripe_len;
        let end = (index + 1) * stripe_len;
        let piece = docs.split_off(..docs.partition_point(|&doc| doc < end))?;
        Some((index as usize, piece))
    })
}

/// The value that has `code` in `column`.
pub(super) fn value_of(column: Column<'_>, code: u64) -> Result<Ordered<String>> {
    let value = Ordered::of_code(column.id().kind, code);
    value.try_map(|&code| Ok(column.keywords().get(code)?.to_owned()))
}

/// The codes of the values between `ends`. `None` if there are none.
pub(super) fn codes_between(
    column: Column<'_>,
    (low, high): Ends<'_>,
) -> Result<Option<RangeInclusive<u64>>> {
    let first = match low {
        Bound::Included(low) => count_codes(column, low, Ordering::is_lt)?,
        Bound::Excluded(low) => count_codes(column, low, Ordering::is_le)?,
        Bound::Unbounded => 0,
    };
    let end = match high {
        Bound::Included(high) => count_codes(column, high, Ordering::is_le)?,
        Bound::Excluded(high) => count_codes(column, high, Ordering::is_lt)?,
        Bound::Unbounded => CODE_COUNT,
    };
    Ok((first < end).then(|| first as u64..=(end - 1) as u64))
}

/// How many codes stand for a value whose comparison with `end` is `counted`.
fn count_codes(
    column: Column<'_>,
    end: Ordered<&str>,
    counted: fn(Ordering) -> bool,
) -> Result<u128> {
    let kind = column.id().kind;
    if kind == ValueKind::Keyword {
        let is_counted = |keyword: &str| counted(Ordered::Keyword(keyword).cmp(&end));
        return Ok(column.keywords().partition_point(is_counted)?.into());
    }
    // The nearest code is found by rounding. Comparing its value then settles the rest exactly.
    let nearest = match (kind, end) {
        (ValueKind::Float, Ordered::Number(code, _)) => code,
        (ValueKind::Integer, Ordered::Number(code, difference)) => {
            // The codes beyond the infinities are not numbers, and convert to 0.
            let code = code.clamp(code_of_float(f64::MIN), code_of_float(f64::MAX));
            let whole = (float_of_code(code) as i128).saturating_add(difference.into());
            code_of_integer(whole.clamp(i64::MIN.into(), i64::MAX.into()) as i64)
        }
        (ValueKind::Time, Ordered::Time(micros)) => code_of_integer(micros),
        // Numbers are before times, and both are before keywords.
        (ValueKind::Time, Ordered::Number(..)) => return Ok(0),
        _ => return Ok(CODE_COUNT),
    };
    let value = Ordered::of_code(kind, nearest).try_map(|_| Err(()));
    let is_counted = value.is_ok_and(|value| counted(value.cmp(&end)));
    Ok(u128::from(nearest) + u128::from(is_counted))
}
