//! What `rank` stands for, as in `bm25(10.0, 1)`.

use crate::error::{Error, Result};
use crate::sql_text::Words;

/// The weight of each of the first columns.
pub(crate) fn parse_rank(text: &str) -> Result<Vec<f64>> {
    let malformed = || Error::refusal(format_args!("parse error in rank function: {text:?}"));
    let mut words = Words(text);
    let function = words
        .word()
        .filter(|_| words.eat('('))
        .ok_or_else(malformed)?;
    if !function.eq_ignore_ascii_case("bm25") {
        return Err(Error::refusal(format_args!(
            "no such function: {function}. Only bm25 can be the rank"
        )));
    }
    let (arguments, _) = words.0.split_once(')').ok_or_else(malformed)?;
    let weight = |literal: &str| match literal.trim_ascii().trim_matches('\'') {
        null if null.eq_ignore_ascii_case("null") => Some(0.0),
        number => number
            .parse()
            .ok()
            .filter(|weight: &f64| weight.is_finite()),
    };
    let literals = arguments
        .split(',')
        .filter(|_| !arguments.trim_ascii().is_empty());
    literals
        .map(weight)
        .collect::<Option<_>>()
        .ok_or_else(malformed)
}
