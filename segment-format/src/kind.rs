//! The kinds of value, and their codes.
//!
//! A column holds each value as a *code*: a `u64` that sorts as the value does. A keyword's code is
//! its ordinal among the column's keywords, and a text length is its own code.

const SIGN_BIT: u64 = 1 << (u64::BITS - 1);

/// What a column holds. A field has one column for each kind of value that it was given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum ValueKind {
    /// How many words a text field has in a document.
    TextLength = 0,
    /// Ordinals into the column's [keywords](crate::Keywords).
    Keyword = 1,
    /// See [`code_of_integer`].
    Integer = 2,
    /// See [`code_of_float`].
    Float = 3,
    /// Microseconds since 1970, coded as integers are.
    Time = 4,
}

impl ValueKind {
    /// All kinds, in the order of their stored numbers.
    pub const ALL: [Self; 5] = [
        Self::TextLength,
        Self::Keyword,
        Self::Integer,
        Self::Float,
        Self::Time,
    ];
}

/// Names a column. Columns are stored in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ColumnId {
    /// The field's number.
    pub field: u32,
    /// The kind of its values.
    pub kind: ValueKind,
}

/// Flipping the sign bit moves the negative numbers below the others.
#[inline(always)]
pub fn code_of_integer(number: i64) -> u64 {
    number as u64 ^ SIGN_BIT
}

/// Undoes [`code_of_integer`].
#[inline(always)]
pub fn integer_of_code(code: u64) -> i64 {
    (code ^ SIGN_BIT) as i64
}

/// The bits of positive floats already sort as the floats do. Negative floats are negated as
/// integers, since a greater magnitude makes them less. That gives −0 the code of 0, and keeps the
/// zeros at the end of a round number's bits.
#[inline(always)]
pub fn code_of_float(number: f64) -> u64 {
    let magnitude = number.abs().to_bits();
    if number.is_sign_negative() {
        SIGN_BIT - magnitude
    } else {
        SIGN_BIT + magnitude
    }
}

/// Undoes [`code_of_float`].
#[inline(always)]
pub fn float_of_code(code: u64) -> f64 {
    if code < SIGN_BIT {
        -f64::from_bits(SIGN_BIT - code)
    } else {
        f64::from_bits(code - SIGN_BIT)
    }
}
