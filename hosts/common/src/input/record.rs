//! A record as a file has it: flat, named values whose types are not settled yet.

use std::ops::Range;

use tillite::{Timestamp, Value};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Raw<S> {
    Null,
    String(S),
    /// A string that is no text to search, such as `true`.
    Label(S),
    Integer(i64),
    Float(f64),
    Time(Timestamp),
}

impl<S> Raw<S> {
    fn map<T>(self, convert: impl FnOnce(S) -> T) -> Raw<T> {
        match self {
            Self::Null => Raw::Null,
            Self::String(text) => Raw::String(convert(text)),
            Self::Label(text) => Raw::Label(convert(text)),
            Self::Integer(number) => Raw::Integer(number),
            Self::Float(number) => Raw::Float(number),
            Self::Time(time) => Raw::Time(time),
        }
    }
}

/// Whether `name` is `outer`, or is nested in it.
pub fn is_within(name: &str, outer: &str) -> bool {
    name.strip_prefix(outer)
        .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

impl<'a> Raw<&'a str> {
    /// An integer in place of a float that is sure to stand for one. Data frames write a column of
    /// integers as floats once it has had a gap.
    pub fn whole(self) -> Self {
        match self {
            Self::Float(number) if number.fract() == 0.0 && number.abs() < 1e15 => {
                Self::Integer(number as i64)
            }
            other => other,
        }
    }

    /// What it is when nothing says otherwise.
    pub fn value(self) -> Option<Value<'a>> {
        Some(match self {
            Self::Null => return None,
            Self::String(text) => Value::Text(text),
            Self::Label(text) => Value::Keyword(text),
            Self::Integer(number) => Value::Integer(number),
            Self::Float(number) => Value::Float(number),
            Self::Time(time) => Value::Timestamp(time),
        })
    }
}

/// Its memory is used again for the next record.
#[derive(Default)]
pub struct Record {
    strings: String,
    values: Vec<(Range<usize>, Raw<Range<usize>>)>,
}

impl Record {
    pub fn clear(&mut self) {
        self.strings.clear();
        self.values.clear();
    }

    pub fn size_bytes(&self) -> usize {
        self.strings.len() + 2 * self.values.len()
    }

    pub fn push(&mut self, name: &str, value: Raw<&str>) {
        let mut keep = |text: &str| {
            self.strings.push_str(text);
            self.strings.len() - text.len()..self.strings.len()
        };
        self.values.push((keep(name), value.map(keep)));
    }

    pub fn values(&self) -> impl Iterator<Item = (&str, Raw<&str>)> {
        let text = |range: Range<usize>| &self.strings[range];
        self.values
            .iter()
            .map(move |(name, value)| (text(name.clone()), value.clone().map(text)))
    }
}
