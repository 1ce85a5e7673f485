//! Filters in the web syntax: `3`, `>3`, `<=3`, `3..5`, `3..`, `[3 TO 5}`, `abc*` and `*`.

use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeInclusive;

use super::node::Node;
use crate::document::{LiveField, Ordered};
use crate::{FieldType, Timestamp, Value};

/// A filter whose values are still text.
#[derive(Clone, Copy)]
pub(super) struct Ends<'t> {
    low: Bound<&'t str>,
    high: Bound<&'t str>,
    is_prefix: bool,
    /// The filter as it was typed, since a keyword may look like a range.
    typed: &'t str,
}

pub(super) fn exactly(text: &str, is_prefix: bool) -> Ends<'_> {
    Ends {
        low: Included(text),
        high: Included(text),
        is_prefix,
        typed: text,
    }
}

pub(super) fn parse(typed: &str) -> Ends<'_> {
    let end = |text, is_included: bool| match text {
        "" | "*" => Unbounded,
        _ if is_included => Included(text),
        _ => Excluded(text),
    };
    let bracketed = typed
        .strip_prefix(['[', '{'])
        .and_then(|rest| rest.strip_suffix([']', '}'])?.split_once(" TO "));
    let (low, high) = if let Some((low, high)) = bracketed {
        (
            end(low, typed.starts_with('[')),
            end(high, typed.ends_with(']')),
        )
    } else if let Some(low) = typed.strip_prefix('>') {
        (
            end(low.trim_start_matches('='), low.starts_with('=')),
            Unbounded,
        )
    } else if let Some(high) = typed.strip_prefix('<') {
        (
            Unbounded,
            end(high.trim_start_matches('='), high.starts_with('=')),
        )
    } else if let Some((low, high)) = typed.split_once("..") {
        let is_included = true;
        (end(low, is_included), end(high, is_included))
    } else if typed == "*" {
        (Unbounded, Unbounded)
    } else {
        let is_prefix = typed.ends_with('*');
        return exactly(typed.strip_suffix('*').unwrap_or(typed), is_prefix);
    };
    Ends {
        low,
        high,
        is_prefix: false,
        typed,
    }
}

/// A range for each type that `field` has, if the filter's text can be read as that type.
pub(super) fn ranges(field: LiveField<'_>, ends: Ends<'_>) -> Vec<Node> {
    let keyword = |text: &str| Some(read_keyword(text, ends.is_prefix));
    let mut nodes = Vec::new();
    if field.has(FieldType::Integer) || field.has(FieldType::Float) {
        nodes.extend(range(field, ends, read_number));
    }
    if field.has(FieldType::Timestamp) {
        nodes.extend(range(field, ends, read_time));
    }
    if field.has(FieldType::Keyword) {
        nodes.extend(range(field, ends, keyword));
        if !ends.is_prefix && ends.low != Included(ends.typed) {
            // A keyword such as `1..5` is also matched as it was typed.
            let literal = exactly(ends.typed, ends.is_prefix);
            nodes.extend(range(field, literal, keyword));
        }
    }
    nodes
}

/// The values that one end's text stands for, such as all the instants of a day.
type Values = RangeInclusive<Ordered<String>>;

fn read_number(text: &str) -> Option<Values> {
    let value = match text.parse() {
        Ok(integer) => Value::Integer(integer),
        Err(_) => Value::Float(text.parse().ok().filter(|float: &f64| float.is_finite())?),
    };
    Some(Ordered::from(value).convert()..=Ordered::from(value).convert())
}

fn read_time(text: &str) -> Option<Values> {
    let period = Timestamp::parse_period(text)?;
    Some(Ordered::Time(period.start().micros())..=Ordered::Time(period.end().micros()))
}

fn read_keyword(text: &str, is_prefix: bool) -> Values {
    let mut last = text.to_owned();
    if is_prefix {
        last.push(char::MAX);
    }
    Ordered::Keyword(text.into())..=Ordered::Keyword(last)
}

/// An included end takes in all the values that its text stands for, and an excluded end leaves
/// them all out. `None` if `read` cannot read an end.
fn range(
    field: LiveField<'_>,
    ends: Ends<'_>,
    read: impl Fn(&str) -> Option<Values>,
) -> Option<Node> {
    let low = match ends.low {
        Included(text) => Included(read(text)?.into_inner().0),
        Excluded(text) => Excluded(read(text)?.into_inner().1),
        Unbounded => Unbounded,
    };
    let high = match ends.high {
        Included(text) => Included(read(text)?.into_inner().1),
        Excluded(text) => Excluded(read(text)?.into_inner().0),
        Unbounded => Unbounded,
    };
    Some(Node::Range(field.name.into(), low, high))
}
