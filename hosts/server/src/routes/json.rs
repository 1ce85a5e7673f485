//! The JSON of requests and responses.

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, Result};

pub(super) const JSON_CONTENT_TYPE: &str = "application/json";

pub(super) fn json_response(body: &impl Serialize) -> Result<Response> {
    json_response_with(StatusCode::OK, body)
}

pub(super) fn json_response_with(status: StatusCode, body: &impl Serialize) -> Result<Response> {
    let mut bytes = serde_json::to_vec(body).map_err(Error::internal)?;
    bytes.push(b'\n');
    Ok((status, [(header::CONTENT_TYPE, JSON_CONTENT_TYPE)], bytes).into_response())
}

pub(super) fn without_byte_order_mark(body: &[u8]) -> &[u8] {
    body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body)
}

/// Parses a request's body. An empty body stands for `{}`.
pub(super) fn parse_json<T: DeserializeOwned>(body: &[u8]) -> Result<T> {
    let json: &[u8] = match without_byte_order_mark(body).trim_ascii() {
        [] => b"{}",
        json => json,
    };
    serde_json::from_slice(json)
        .map_err(|error| Error::invalid(format!("cannot read the body: {error}")))
}
