//! Filters in the web syntax: `3`, `>3`, `<=3`, `3..5`, `3..`, `[3 TO 5}`, `abc*` and `*`.

use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeInclusive;

use super::node::Node;
use crate::document::{LiveField, Ordered};
use crate::{FieldType, Timestamp, Value};

/// A filter whose values are still text.
#[derive(Clone, Copy)]
pub(crate) struct Ends<'t> {
    low: Bound<&'t str>,
    high: Bound<&'t str>,
    is_prefix: bool,
    /// The filter as it was typed, since a keyword may look like a range.
    typed: &'t str,
}

pub(crate) fn exactly(text: &str, is_prefix: bool) -> Ends<'_> {
    Ends {
        low: Included(text),
        high: Included(text),
        is_prefix,
        typed: text,
    }
}

pub(crate) fn parse(typed: &str) -> Ends<'_> {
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
        (end(low, true), end(high, true))
    } else if typed == "*" {
        (Unbounded, Unbounded)
    } else {
        return exactly(
            typed.strip_suffix('*').unwrap_or(typed),
            typed.ends_with('*'),
        );
    };
    Ends {
        low,
        high,
        is_prefix: false,
        typed,
    }
}

/// The filter on each kind of value that `field` has and that its text can be read as.
pub(crate) fn ranges(field: LiveField<'_>, ends: Ends<'_>) -> Vec<Node> {
    let point =
        |value: Value<'_>| Some(Ordered::from(value).convert()..=Ordered::from(value).convert());
    let number = |text: &str| {
        let float = || {
            text.parse()
                .ok()
                .filter(|number: &f64| number.is_finite())
                .map(Value::Float)
        };
        point(text.parse().map(Value::Integer).ok().or_else(float)?)
    };
    let time = |text: &str| {
        let period = Timestamp::parse_period(text)?;
        Some(Ordered::Time(period.start().micros())..=Ordered::Time(period.end().micros()))
    };
    let keyword = |text: &str| {
        let rest = if ends.is_prefix { "\u{10ffff}" } else { "" };
        Some(Ordered::Keyword(text.into())..=Ordered::Keyword(format!("{text}{rest}")))
    };

    let mut nodes = Vec::new();
    if field.has(FieldType::Integer) || field.has(FieldType::Float) {
        nodes.extend(range(field, ends, number));
    }
    if field.has(FieldType::Timestamp) {
        nodes.extend(range(field, ends, time));
    }
    if field.has(FieldType::Keyword) {
        nodes.extend(range(field, ends, keyword));
        if !ends.is_prefix && ends.low != Included(ends.typed) {
            nodes.extend(range(field, exactly(ends.typed, false), keyword));
        }
    }
    nodes
}

/// `read` gives the values that a text stands for, such as all the instants of a day.
fn range(
    field: LiveField<'_>,
    ends: Ends<'_>,
    read: impl Fn(&str) -> Option<RangeInclusive<Ordered<String>>>,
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
