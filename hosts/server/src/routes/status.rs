//! The search page, the health check and the metrics.

use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::json;

use super::elastic;
use super::json::{json_response, json_response_with};
use crate::error::{Error, Result};
use crate::headers::header_text;
use crate::{Server, Shared};

const PROMETHEUS_CONTENT_TYPE: &str = "text/plain; version=0.0.4";

fn text_response(content_type: &str, text: impl IntoResponse) -> Result<Response> {
    let content_type = format!("{content_type}; charset=utf-8");
    Ok(([(header::CONTENT_TYPE, content_type)], text).into_response())
}

pub(super) fn wants_page(headers: &HeaderMap) -> bool {
    header_text(headers, "accept").is_some_and(|accepted| accepted.contains("text/html"))
}

/// A browser gets the search page, and any other client gets Elasticsearch's handshake.
pub(super) async fn root(headers: HeaderMap) -> Result<Response> {
    if wants_page(&headers) {
        text_response("text/html", include_str!("../page/index.html"))
    } else {
        elastic::handshake()
    }
}

pub(super) async fn page_file(Path(name): Path<String>) -> Result<Response> {
    match &*name {
        "style.css" => text_response("text/css", include_str!("../page/style.css")),
        "main.js" => text_response("text/javascript", include_str!("../page/main.js")),
        "lifecycle.js" => text_response("text/javascript", include_str!("../page/lifecycle.js")),
        "results.js" => text_response("text/javascript", include_str!("../page/results.js")),
        "dom.js" => text_response("text/javascript", include_str!("../page/dom.js")),
        _ => Err(Error::no_route(format_args!("to {name:?}"))),
    }
}

/// This touches no index and no disk, so it answers even while they stall.
pub(super) async fn health(State(server): Shared) -> Result<Response> {
    let Some(cause) = server.catalog.health.cause() else {
        return json_response(&json!({ "status": "ok" }));
    };
    let body = json!({ "status": "writes_refused", "cause": cause });
    json_response_with(StatusCode::SERVICE_UNAVAILABLE, &body)
}

pub(super) async fn metrics(State(server): Shared) -> Result<Response> {
    let work = |server: &Server| {
        let text = server.metrics.to_text(&server.catalog, &server.uploads);
        text.map_err(Error::internal)
    };
    text_response(PROMETHEUS_CONTENT_TYPE, server.read(work).await?)
}
