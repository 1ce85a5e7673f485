//! The table of routes.
//!
//! Tillite's own API is under `/indexes`. The other routes with `{name}`, and those that start with
//! an underscore, are the part of Elasticsearch's API that log shippers use.

mod bulk;
mod documents;
mod elastic;
mod indexes;
mod items;
mod json;
mod middleware;
mod search;
mod status;

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::http::StatusCode;
use axum::middleware::from_fn_with_state;
use axum::routing::{get, post, put};

use crate::Server;
use crate::body::discard;
use crate::error::Error;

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
        .route(
            "/indexes/{name}/documents",
            post(documents::add).delete(documents::delete_matching),
        )
        .route(
            "/indexes/{name}/documents/{*key}",
            get(documents::get).delete(documents::delete),
        )
        .route("/indexes/{name}/search", get(search::search))
        .route("/_bulk", post(bulk::without_index).put(bulk::without_index))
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
            post(bulk::with_index).put(bulk::with_index),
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
        .layer(from_fn_with_state(Arc::clone(server), middleware::handle))
        .with_state(Arc::clone(server))
}

async fn no_route(request: Request, status: StatusCode) -> Error {
    let error = Error::no_route(format_args!(
        "{} {}",
        request.method(),
        request.uri().path()
    ));
    discard(request).await;
    error.with_status(status)
}
