//! Reads HTTP headers as text.

use axum::http::HeaderMap;

/// The value of a header. A value that is not ASCII is given as `?`, so that a check refuses the
/// header and does not take it for absent.
pub(crate) fn header_text<'h>(headers: &'h HeaderMap, name: &str) -> Option<&'h str> {
    let value = headers.get(name)?;
    Some(value.to_str().unwrap_or("?"))
}
