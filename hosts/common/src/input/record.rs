//! A record as it was read from a file: a flat list of named values, whose field types are not
//! decided yet. A name may occur several times.

use std::ops::Range;

use tillite::{Timestamp, Value};

/// Below this magnitude a float represents every integer exactly.
const EXACT_INTEGER_LIMIT: f64 = 1e15;
/// What a value adds to a record's size beside its strings, so that numbers and nulls count too.
const OVERHEAD_BYTES_PER_VALUE: usize = 2;

/// A value of a record. `S` is a string, or the place where a string is stored.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Raw<S> {
    Null,
    String(S),
    /// A string that becomes a keyword by default, such as `true`.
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
    /// Turns a whole float into an integer. Data frames write a column of integers as floats if the
    /// column has a missing value.
    pub fn integer_if_whole(self) -> Self {
        match self {
            Self::Float(number) if number.fract() == 0.0 && number.abs() < EXACT_INTEGER_LIMIT => {
                Self::Integer(number as i64)
            }
            other => other,
        }
    }

    /// The value with the type that it has by default, or `None` for a null.
    pub fn natural_value(self) -> Option<Value<'a>> {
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

/// One record. It is cleared and filled again for the next record, which avoids allocations.
#[derive(Default)]
pub struct Record {
    /// All names and string values, one after another.
    strings: String,
    entries: Vec<Entry>,
}

/// A named value. The ranges point into [`Record::strings`].
struct Entry {
    name: Range<usize>,
    value: Raw<Range<usize>>,
}

impl Record {
    pub fn clear(&mut self) {
        self.strings.clear();
        self.entries.clear();
    }

    pub fn size_bytes(&self) -> usize {
        self.strings.len() + OVERHEAD_BYTES_PER_VALUE * self.entries.len()
    }

    pub fn push(&mut self, name: &str, value: Raw<&str>) {
        let name = self.store(name);
        let value = value.map(|text| self.store(text));
        self.entries.push(Entry { name, value });
    }

    fn store(&mut self, text: &str) -> Range<usize> {
        let start = self.strings.len();
        self.strings.push_str(text);
        start..self.strings.len()
    }

    /// Each name with its value, in the order in which they were pushed.
    pub fn values(&self) -> impl Iterator<Item = (&str, Raw<&str>)> {
        let text = |range: Range<usize>| &self.strings[range];
        self.entries
            .iter()
            .map(move |entry| (text(entry.name.clone()), entry.value.clone().map(text)))
    }

    /// The values that have exactly this name.
    pub fn values_of<'r>(&'r self, name: &str) -> impl Iterator<Item = Raw<&'r str>> {
        self.values()
            .filter(move |&(other, _)| other == name)
            .map(|(_, value)| value)
    }
}
