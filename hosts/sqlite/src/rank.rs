//! Parses the function that `rank` stands for, such as `bm25(10.0, 1)`.

use crate::error::{Error, Result};
use crate::sql_text::Words;

/// Returns the weights of the table's first columns.
pub(crate) fn parse_rank(text: &str) -> Result<Vec<f64>> {
    let malformed = || Error::refusal(format_args!("parse error in rank function: {text:?}"));
    let mut words = Words::new(text);
    let function = words.next_word().ok_or_else(malformed)?;
    let has_parenthesis = words.skip_sign('(');
    if !has_parenthesis {
        return Err(malformed());
    }
    if !function.eq_ignore_ascii_case("bm25") {
        return Err(Error::refusal(format_args!(
            "no such function: {function}. Only bm25 can be the rank"
        )));
    }
    let (arguments, _) = words.rest().split_once(')').ok_or_else(malformed)?;
    if arguments.trim_ascii().is_empty() {
        return Ok(Vec::new());
    }
    arguments
        .split(',')
        .map(|literal| parse_weight(literal).ok_or_else(malformed))
        .collect()
}

/// Accepts a finite number, which may be quoted, or NULL, which counts as 0.
fn parse_weight(literal: &str) -> Option<f64> {
    let literal = literal.trim_ascii().trim_matches('\'');
    if literal.eq_ignore_ascii_case("null") {
        return Some(0.0);
    }
    let weight: f64 = literal.parse().ok()?;
    weight.is_finite().then_some(weight)
}
