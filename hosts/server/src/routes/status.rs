//! The page, the health check and the metrics.

use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::json;

use super::{Shared, elastic, json};
use crate::error::{Error, Result};
use crate::guard::text;

fn file(content_type: &str, text: impl IntoResponse) -> Result<Response> {
    Ok((
        [(
            header::CONTENT_TYPE,
            format!("{content_type}; charset=utf-8"),
        )],
        text,
    )
        .into_response())
}

pub(super) fn wants_page(headers: &HeaderMap) -> bool {
    text(headers, "accept").is_some_and(|accepted| accepted.contains("text/html"))
}

pub(super) async fn root(headers: HeaderMap) -> Result<Response> {
    if wants_page(&headers) {
        file("text/html", include_str!("../page/index.html"))
    } else {
        elastic::handshake()
    }
}

pub(super) async fn page_file(Path(name): Path<String>) -> Result<Response> {
    match &*name {
        "style.css" => file("text/css", include_str!("../page/style.css")),
        "main.js" => file("text/javascript", include_str!("../page/main.js")),
        "lifecycle.js" => file("text/javascript", include_str!("../page/lifecycle.js")),
        "results.js" => file("text/javascript", include_str!("../page/results.js")),
        "dom.js" => file("text/javascript", include_str!("../page/dom.js")),
        _ => Err(Error::no_route(format_args!("to {name:?}"))),
    }
}

/// It answers once requests are taken, and no longer when the server is stopping.
pub(super) async fn health(State(server): Shared) -> Result<Response> {
    let Some(cause) = server.catalog.health.cause() else {
        return json(&json!({ "status": "ok" }));
    };
    let body = json(&json!({ "status": "writes_refused", "cause": cause }))?;
    Ok((StatusCode::SERVICE_UNAVAILABLE, body).into_response())
}

pub(super) async fn metrics(State(server): Shared) -> Result<Response> {
    file(
        "text/plain; version=0.0.4",
        server
            .read(|server| {
                server
                    .metrics
                    .text(&server.catalog, &server.uploads)
                    .map_err(Error::internal)
            })
            .await?,
    )
}
