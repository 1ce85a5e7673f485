//! The routes, and what every request passes through.

mod bulk;
mod documents;
mod elastic;
mod indexes;
mod items;
mod search;
mod status;

use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::extract::{MatchedPath, Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post, put};
use serde::Serialize;

use crate::Server;
use crate::body::discard;
use crate::error::{Error, Result};
use crate::guard::text;

type Shared = State<Arc<Server>>;

const JSON: &str = "application/json";
const HEADERS: [(&str, &str); 4] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; form-action 'none'; base-uri 'none'; frame-ancestors 'none'",
    ),
    ("x-content-type-options", "nosniff"),
    ("cache-control", "no-store"),
    // The official clients talk to no server without it.
    ("x-elastic-product", "Elasticsearch"),
];

pub(crate) fn all(server: &Arc<Server>) -> Router {
    Router::new()
        .route("/", get(status::root))
        .route("/_page/{file}", get(status::page_file))
        .route("/health", get(status::health))
        .route("/metrics", get(status::metrics))
        .route("/indexes", get(indexes::list))
        .route(
            "/indexes/{name}",
            get(indexes::describe)
                .put(indexes::create)
                .delete(indexes::remove),
        )
        .route("/indexes/{name}/retention", put(indexes::set_retention))
        .route("/indexes/{name}/documents", post(documents::add))
        .route(
            "/indexes/{name}/documents/{*key}",
            get(documents::get).delete(documents::delete),
        )
        .route("/indexes/{name}/search", get(search::search))
        .route("/_bulk", post(bulk::anywhere).put(bulk::anywhere))
        .route("/_cat/health", get(elastic::cat_health))
        .route("/_cluster/health", get(elastic::cluster_health))
        .route(
            "/{name}",
            put(elastic::create_index)
                .head(elastic::has_index)
                .delete(indexes::remove),
        )
        .route(
            "/{name}/_bulk",
            post(bulk::into_index).put(bulk::into_index),
        )
        .route(
            "/{name}/_refresh",
            get(elastic::has_index).post(elastic::has_index),
        )
        .route("/{name}/{type}", post(elastic::add))
        .route(
            "/{name}/{type}/{id}",
            get(elastic::get)
                .put(elastic::change)
                .post(elastic::change)
                .delete(elastic::change),
        )
        .fallback(|request| no_route(request, StatusCode::NOT_FOUND))
        .method_not_allowed_fallback(|request| no_route(request, StatusCode::METHOD_NOT_ALLOWED))
        .layer(from_fn_with_state(Arc::clone(server), surround))
        .with_state(Arc::clone(server))
}

async fn no_route(request: Request, status: StatusCode) -> Error {
    let error = Error::no_route(format_args!(
        "{} {}",
        request.method(),
        request.uri().path()
    ));
    discard(request).await;
    Error { status, ..error }
}

/// The page and the health check tell nothing of the indexes, and so need no token.
fn admit(server: &Server, request: &Request, route: &str) -> Result<()> {
    let is_page = route == "/" && status::wants_page(request.headers());
    server
        .guard
        .check_source(request.method(), request.headers(), is_page)?;
    if is_page || ["/_page/{file}", "/health"].contains(&route) {
        Ok(())
    } else {
        server.guard.check_token(request.headers())
    }
}

async fn surround(
    State(server): Shared,
    route: Option<MatchedPath>,
    request: Request,
    next: Next,
) -> Response {
    let (start, method, uri) = (
        Instant::now(),
        request.method().clone(),
        request.uri().clone(),
    );
    let route = route.as_ref().map_or("other", MatchedPath::as_str);
    // Our page sends this scheme, and must not make the browser ask for a password.
    let knows_scheme =
        text(request.headers(), "authorization").is_some_and(|value| value.starts_with("Bearer"));
    let mut response = match admit(&server, &request, route) {
        Ok(()) => next.run(request).await,
        Err(refusal) => (discard(request).await, refusal.into_response()).1,
    };
    // axum answers in plain text where it cannot decode a path or its parameters.
    if response.status() == StatusCode::BAD_REQUEST
        && text(response.headers(), "content-type") != Some(JSON)
    {
        response = Error::invalid("the path or the parameters are not UTF-8").into_response();
    }
    let (status, headers) = (response.status(), response.headers_mut());
    HEADERS
        .into_iter()
        .for_each(|(name, value)| drop(headers.insert(name, HeaderValue::from_static(value))));
    if status == StatusCode::UNAUTHORIZED {
        for challenge in ["Bearer", "Basic realm=\"tillite\""]
            .into_iter()
            .take(if knows_scheme { 1 } else { 2 })
        {
            headers.append(
                header::WWW_AUTHENTICATE,
                HeaderValue::from_static(challenge),
            );
        }
    }
    server
        .metrics
        .answered(route, status.as_str(), start.elapsed());
    match response.extensions().get::<Error>() {
        Some(error) => server
            .metrics
            .failed(error, format_args!("{method} {}", uri.path())),
        None => log::debug!("{method} {}: {status}", uri.path()),
    }
    response
}

fn json(answer: &impl Serialize) -> Result<Response> {
    let mut body = serde_json::to_vec(answer).map_err(Error::internal)?;
    body.push(b'\n');
    Ok(([(header::CONTENT_TYPE, JSON)], body).into_response())
}

/// A body that is empty stands for `{}`.
fn parse_json<T: serde::de::DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let bytes = bytes
        .strip_prefix("\u{feff}".as_bytes())
        .unwrap_or(bytes)
        .trim_ascii();
    serde_json::from_slice(if bytes.is_empty() { b"{}" } else { bytes })
        .map_err(|error| Error::invalid(format!("cannot read the body: {error}")))
}
