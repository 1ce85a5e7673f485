//! The rest of what Elasticsearch's shippers ask for: a handshake, indexes, and one document at a
//! time.

use axum::extract::{Path, State};
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use serde_json::json;

use super::documents::find;
use super::items::{Item, Parameters, Verb, apply, check_parameters, unsupported};
use super::{Shared, json, parse_json};
use crate::body::Upload;
use crate::error::{Error, Result};
use crate::index::{Definition, stored_fields};

/// The release of Elasticsearch whose protocol we speak. Clients choose theirs by it.
const PROTOCOL: &str = "8.11.0";

pub(super) fn handshake() -> Result<Response> {
    json(&json!({
        "name": "tillite",
        "cluster_name": "tillite",
        "version": { "number": PROTOCOL, "build_flavor": "default", "tillite": env!("CARGO_PKG_VERSION") },
        "tagline": "You Know, for Search",
    }))
}

pub(super) async fn cat_health() -> &'static str {
    "tillite green\n"
}

pub(super) async fn cluster_health() -> Result<Response> {
    json(
        &json!({ "cluster_name": "tillite", "status": "green", "timed_out": false, "number_of_nodes": 1 }),
    )
}

/// That is all there is to a refresh too, since a write is searchable at once.
pub(super) async fn has_index(State(server): Shared, Path(name): Path<String>) -> Result<Response> {
    server
        .read(move |server| {
            server
                .catalog
                .root
                .has(&name)?
                .then_some(())
                .ok_or_else(|| Error::no_index(&name))
        })
        .await?;
    json(&json!({ "_shards": { "total": 1, "successful": 1, "failed": 0 } }))
}

pub(super) async fn create_index(
    State(server): Shared,
    Path(name): Path<String>,
    mut body: Upload,
) -> Result<Response> {
    server
        .write(move |server| {
            let created = server
                .catalog
                .create(&name, &Definition::of_mappings(&parse_json(body.bytes()?)?));
            // Elasticsearch's clients know an index that exists by a 400.
            created.map_err(|error| match error.status {
                StatusCode::CONFLICT => Error {
                    status: StatusCode::BAD_REQUEST,
                    ..error
                },
                _ => error,
            })?;
            json(&json!({ "acknowledged": true, "shards_acknowledged": true, "index": name }))
        })
        .await
}

/// If any word were taken for a type, as before version 7, a mistyped route would write.
fn require_type(name: &str) -> Result<()> {
    match name {
        "_doc" => Ok(()),
        _ if name.starts_with('_') => Err(Error::invalid(format!(
            "of Elasticsearch's API, {name} is not supported: see /indexes"
        ))),
        _ => Err(Error::no_route(format_args!(
            "with {name:?} in the place of _doc"
        ))),
    }
}

pub(super) async fn get(
    State(server): Shared,
    Path((name, kind, id)): Path<(String, String, String)>,
) -> Result<Response> {
    require_type(&kind)?;
    server
        .read(move |server| match find(server, &name, &id)?.2 {
            Some(found) => {
                json(&json!({ "_index": name, "_id": id, "found": true, "_source": stored_fields(&found) }))
            }
            None => Ok((StatusCode::NOT_FOUND, json(&json!({ "_index": name, "_id": id, "found": false }))?)
                .into_response()),
        })
        .await
}

pub(super) async fn add(
    server: Shared,
    Path((name, kind)): Path<(String, String)>,
    parameters: Parameters,
    body: Upload,
) -> Result<Response> {
    // rsyslog still sends its type.
    if kind != "events" {
        require_type(&kind)?;
    }
    one(server, Verb::Index, name, None, parameters, body).await
}

pub(super) async fn change(
    server: Shared,
    method: Method,
    Path((name, kind, id)): Path<(String, String, String)>,
    parameters: Parameters,
    body: Upload,
) -> Result<Response> {
    let verb = match &*kind {
        _ if method == Method::DELETE => require_type(&kind).map(|()| Verb::Delete)?,
        "_create" => Verb::Create,
        "_update" => Verb::Update,
        _ if id == "_bulk" => return Err(unsupported("types in the path of _bulk")),
        _ if parameters
            .get("op_type")
            .is_some_and(|op_type| op_type == "create") =>
        {
            Verb::Create
        }
        _ => require_type(&kind).map(|()| Verb::Index)?,
    };
    one(server, verb, name, Some(id), parameters, body).await
}

async fn one(
    State(server): Shared,
    verb: Verb,
    name: String,
    id: Option<String>,
    parameters: Parameters,
    mut body: Upload,
) -> Result<Response> {
    check_parameters(&parameters)?;
    server
        .write(move |server| {
            let mut items = [Item {
                verb,
                index: name.into(),
                id,
                source: body.bytes()?,
                done: None,
            }];
            apply(server, &mut items)?;
            items[0].done.clone().transpose()?;
            let mut answer = items[0].answer();
            let status = answer
                .status
                .take()
                .and_then(|status| StatusCode::from_u16(status).ok());
            Ok((status.unwrap_or_default(), json(&answer)?).into_response())
        })
        .await
}
