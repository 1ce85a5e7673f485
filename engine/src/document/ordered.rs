//! The order of all values that are not text: numbers, then times, then keywords.

use tillite_segment_format::{ValueKind, code_of_float, float_of_code, integer_of_code};

use super::{Timestamp, Value};

/// Every integer below this magnitude is exactly a float.
const EXACT_INTEGER_LIMIT: u64 = 1 << f64::MANTISSA_DIGITS;

/// A value's place in that order. `S` is the form of a keyword: its text, or its code in a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Ordered<S> {
    /// The code of the nearest float. Then comes the difference from that float, which only an
    /// integer beyond 2⁵³ has. So all numbers compare exactly.
    Number(u64, i16),
    Time(i64),
    Keyword(S),
}

impl<'a> From<Value<'a>> for Ordered<&'a str> {
    #[inline]
    fn from(value: Value<'a>) -> Self {
        match value {
            Value::Text(text) | Value::Keyword(text) => Self::Keyword(text),
            Value::Integer(number) => Self::of_integer(number),
            Value::Float(number) => Self::Number(code_of_float(number), 0),
            Value::Timestamp(time) => Self::Time(time.micros()),
        }
    }
}

impl Ordered<u64> {
    /// The value that has `code` in a column of `kind`.
    #[inline]
    pub fn of_code(kind: ValueKind, code: u64) -> Self {
        match kind {
            ValueKind::Integer => Self::of_integer(integer_of_code(code)),
            ValueKind::Float => Self::Number(code, 0),
            ValueKind::Time => Self::Time(integer_of_code(code)),
            ValueKind::Keyword | ValueKind::TextLength => Self::Keyword(code),
        }
    }
}

impl<S> Ordered<S> {
    #[inline]
    fn of_integer(number: i64) -> Self {
        let nearest = number as f64;
        if number.unsigned_abs() < EXACT_INTEGER_LIMIT {
            return Self::Number(code_of_float(nearest), 0);
        }
        let difference = i128::from(number) - nearest as i128;
        Self::Number(code_of_float(nearest), difference as i16)
    }

    /// The same value, with a keyword in another form.
    pub fn try_map<'a, T, E>(
        &'a self,
        convert: impl FnOnce(&'a S) -> Result<T, E>,
    ) -> Result<Ordered<T>, E> {
        Ok(match self {
            Self::Number(nearest, rest) => Ordered::Number(*nearest, *rest),
            Self::Time(micros) => Ordered::Time(*micros),
            Self::Keyword(keyword) => Ordered::Keyword(convert(keyword)?),
        })
    }
}

impl<S: AsRef<str>> Ordered<S> {
    /// The same value, with a keyword owned or borrowed.
    pub fn convert<'a, T: From<&'a str>>(&'a self) -> Ordered<T> {
        let convert = |text: &'a S| Ok::<_, std::convert::Infallible>(text.as_ref().into());
        let Ok(converted) = self.try_map(convert);
        converted
    }

    /// A whole number is an integer if it fits one, however it was written.
    pub fn value(&self) -> Value<'_> {
        match self {
            Self::Number(nearest, difference) => {
                let nearest = float_of_code(*nearest);
                let whole = (nearest as i128).saturating_add((*difference).into());
                match i64::try_from(whole) {
                    Ok(whole) if nearest.fract() == 0.0 => Value::Integer(whole),
                    _ => Value::Float(nearest),
                }
            }
            Self::Time(micros) => Value::Timestamp(Timestamp::from_micros(*micros)),
            Self::Keyword(text) => Value::Keyword(text.as_ref()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_and_floats_compare_exactly() {
        use Value::{Float, Integer};
        let big = 1 << 60;
        let increasing = [
            Float(-1e300),
            Integer(i64::MIN),
            Integer(-1),
            Float(-0.5),
            Integer(0),
            Float(0.5),
            Integer(big - 1),
            Float(big as f64),
            Integer(big + 1),
            Integer(i64::MAX),
            Float(i64::MAX as f64),
        ];
        assert!(increasing.map(Ordered::from).is_sorted_by(|a, b| a < b));
        for value in increasing
            .into_iter()
            .filter(|&value| value != Float(big as f64))
        {
            assert_eq!(Ordered::from(value).value(), value);
        }
        assert_eq!(Ordered::from(Float(-0.0)), Ordered::from(Integer(0)));
        assert_eq!(
            Ordered::from(Float(big as f64)),
            Ordered::from(Integer(big))
        );
    }
}
