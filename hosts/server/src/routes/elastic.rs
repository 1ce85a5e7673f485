//! What log shippers need of Elasticsearch's API beside `_bulk`: a handshake, creating an index,
//! and one document at a time.

use axum::extract::{Path, State};
use axum::http::{Method, StatusCode};
use axum::response::Response;
use serde_json::json;

use super::documents::look_up;
use super::items::{Item, Parameters, Verb, apply, check_parameters, unsupported};
use super::json::{json_response, json_response_with, parse_json};
use crate::body::Upload;
use crate::error::{Error, Result};
use crate::index::{Definition, stored_fields};
use crate::{Server, Shared};

/// The release of Elasticsearch whose protocol we speak. Clients adapt their requests to it.
const PROTOCOL_VERSION: &str = "8.11.0";
/// rsyslog still sends this mapping type in place of `_doc`.
const RSYSLOG_TYPE: &str = "events";

pub(super) fn handshake() -> Result<Response> {
    json_response(&json!({
        "name": "tillite",
        "cluster_name": "tillite",
        "version": {
            "number": PROTOCOL_VERSION,
            "build_flavor": "default",
            "tillite": env!("CARGO_PKG_VERSION"),
        },
        "tagline": "You Know, for Search",
    }))
}

pub(super) async fn cat_health() -> &'static str {
    "tillite green\n"
}

pub(super) async fn cluster_health() -> Result<Response> {
    json_response(&json!({
        "cluster_name": "tillite",
        "status": "green",
        "timed_out": false,
        "number_of_nodes": 1,
    }))
}

/// This also answers `_refresh`, which has nothing else to do, since a write is searchable at once.
pub(super) async fn has_index(State(server): Shared, Path(name): Path<String>) -> Result<Response> {
    let work = move |server: &Server| {
        if !server.catalog.root.has(&name)? {
            return Err(Error::no_index(&name));
        }
        json_response(&json!({ "_shards": { "total": 1, "successful": 1, "failed": 0 } }))
    };
    server.read(work).await
}

pub(super) async fn create_index(
    State(server): Shared,
    Path(name): Path<String>,
    mut body: Upload,
) -> Result<Response> {
    let work = move |server: &Server| {
        let definition = Definition::of_mappings(&parse_json(body.decompress()?)?);
        match server.catalog.create(&name, &definition) {
            Ok(()) => json_response(&json!({
                "acknowledged": true,
                "shards_acknowledged": true,
                "index": name,
            })),
            // Elasticsearch's clients expect a 400 if the index exists.
            Err(error) if error.status == StatusCode::CONFLICT => {
                Err(error.with_status(StatusCode::BAD_REQUEST))
            }
            Err(error) => Err(error),
        }
    };
    server.write(work).await
}

/// Checks the path segment after the index's name. Before version 7, Elasticsearch took any word
/// there for a mapping type. We do not, because a mistyped route would then write a document.
fn require_doc_type(doc_type: &str) -> Result<()> {
    match doc_type {
        "_doc" => Ok(()),
        _ if doc_type.starts_with('_') => Err(Error::invalid(format!(
            "of Elasticsearch's API, {doc_type} is not supported: see /indexes"
        ))),
        _ => Err(Error::no_route(format_args!(
            "with {doc_type:?} in the place of _doc"
        ))),
    }
}

pub(super) async fn get(
    State(server): Shared,
    Path((name, doc_type, id)): Path<(String, String, String)>,
) -> Result<Response> {
    require_doc_type(&doc_type)?;
    let work = move |server: &Server| {
        let Some(document) = look_up(server, &name, &id)?.document else {
            let body = json!({ "_index": name, "_id": id, "found": false });
            return json_response_with(StatusCode::NOT_FOUND, &body);
        };
        let source = stored_fields(&document);
        json_response(&json!({ "_index": name, "_id": id, "found": true, "_source": source }))
    };
    server.read(work).await
}

/// Adds a document under a generated key.
pub(super) async fn add(
    server: Shared,
    Path((name, doc_type)): Path<(String, String)>,
    parameters: Parameters,
    body: Upload,
) -> Result<Response> {
    if doc_type != RSYSLOG_TYPE {
        require_doc_type(&doc_type)?;
    }
    apply_one(server, Verb::Index, name, None, parameters, body).await
}

/// Puts, creates, updates or deletes the document that the path names.
pub(super) async fn change(
    server: Shared,
    method: Method,
    Path((name, doc_type, id)): Path<(String, String, String)>,
    parameters: Parameters,
    body: Upload,
) -> Result<Response> {
    let op_type = parameters.get("op_type").map(String::as_str);
    let verb = if method == Method::DELETE {
        require_doc_type(&doc_type)?;
        Verb::Delete
    } else if doc_type == "_create" {
        Verb::Create
    } else if doc_type == "_update" {
        Verb::Update
    } else if id == "_bulk" {
        return Err(unsupported("types in the path of _bulk"));
    } else if op_type == Some("create") {
        require_doc_type(&doc_type)?;
        Verb::Create
    } else {
        require_doc_type(&doc_type)?;
        Verb::Index
    };
    apply_one(server, verb, name, Some(id), parameters, body).await
}

/// Applies a single item. Its error or status becomes that of the whole response.
async fn apply_one(
    State(server): Shared,
    verb: Verb,
    name: String,
    id: Option<String>,
    parameters: Parameters,
    mut body: Upload,
) -> Result<Response> {
    check_parameters(&parameters)?;
    let work = move |server: &Server| {
        let mut item = Item {
            verb,
            index: name.into(),
            id,
            source: body.decompress()?,
            outcome: None,
        };
        apply(server, std::slice::from_mut(&mut item))?;
        let mut answer = item.answer();
        if let Some(error) = answer.error {
            return Err(error.clone());
        }
        // rsyslog takes a status in the body for an error, so the status moves to the response.
        let code = answer.status.take();
        let status = code.and_then(|code| StatusCode::from_u16(code).ok());
        json_response_with(status.unwrap_or_default(), &answer)
    };
    server.write(work).await
}
