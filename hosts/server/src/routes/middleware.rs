//! What every request passes through: the guard before its handler, and the common headers, the
//! metrics and the log after it.

use std::time::Instant;

use axum::extract::{MatchedPath, Request, State};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::json::JSON_CONTENT_TYPE;
use super::status::wants_page;
use crate::body::discard;
use crate::error::{Error, Result};
use crate::headers::header_text;
use crate::{Server, Shared};

const COMMON_HEADERS: [(&str, &str); 4] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
         img-src data:; form-action 'none'; base-uri 'none'; frame-ancestors 'none'",
    ),
    ("x-content-type-options", "nosniff"),
    ("cache-control", "no-store"),
    // Elasticsearch's official clients refuse a server that does not send this.
    ("x-elastic-product", "Elasticsearch"),
];

/// These routes, and the search page itself, reveal nothing about the indexes.
const ROUTES_WITHOUT_TOKEN: [&str; 2] = ["/_page/{file}", "/health"];

pub(super) async fn handle(
    State(server): Shared,
    route: Option<MatchedPath>,
    request: Request,
    next: Next,
) -> Response {
    let start = Instant::now();
    let method = request.method().clone();
    let uri = request.uri().clone();
    let route = route.as_ref().map_or("other", MatchedPath::as_str);
    let has_sent_bearer = header_text(request.headers(), "authorization")
        .is_some_and(|value| value.starts_with("Bearer"));

    let mut response = match admit(&server, &request, route) {
        Ok(()) => reword_rejection(next.run(request).await),
        Err(refusal) => {
            discard(request).await;
            refusal.into_response()
        }
    };

    let status = response.status();
    let headers = response.headers_mut();
    for (name, value) in COMMON_HEADERS {
        headers.insert(name, HeaderValue::from_static(value));
    }
    if status == StatusCode::UNAUTHORIZED {
        add_challenge(headers, "Bearer");
        // This challenge makes a browser ask for a password. The search page sends a bearer token,
        // and must not cause that dialog.
        if !has_sent_bearer {
            add_challenge(headers, "Basic realm=\"tillite\"");
        }
    }

    let metrics = &server.metrics;
    metrics.record_request(route, status.as_str(), start.elapsed());
    match response.extensions().get::<Error>() {
        Some(error) => metrics.record_failure(error, format_args!("{method} {}", uri.path())),
        None => log::debug!("{method} {}: {status}", uri.path()),
    }
    response
}

fn admit(server: &Server, request: &Request, route: &str) -> Result<()> {
    let headers = request.headers();
    let is_page = route == "/" && wants_page(headers);
    server
        .guard
        .check_source(request.method(), headers, is_page)?;
    if is_page || ROUTES_WITHOUT_TOKEN.contains(&route) {
        return Ok(());
    }
    server.guard.check_token(headers)
}

/// axum answers in plain text if it cannot decode a path or its parameters. This gives that error
/// our usual shape.
fn reword_rejection(response: Response) -> Response {
    let is_json = header_text(response.headers(), "content-type") == Some(JSON_CONTENT_TYPE);
    if response.status() == StatusCode::BAD_REQUEST && !is_json {
        return Error::invalid("the path or the parameters are not UTF-8").into_response();
    }
    response
}

fn add_challenge(headers: &mut HeaderMap, challenge: &'static str) {
    headers.append(
        header::WWW_AUTHENTICATE,
        HeaderValue::from_static(challenge),
    );
}
