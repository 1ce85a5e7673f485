//! Lists, describes, creates and drops indexes.

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::Response;
use serde_json::{Value as Json, json};
use tillite_common::output::stats::stats_json;
use tillite_common::settings::retention::Retention;

use super::json::{json_response, json_response_with, parse_json};
use crate::body::Upload;
use crate::catalog::Need;
use crate::error::{Error, Result};
use crate::index::{OpenIndex, Status, settings_of};
use crate::{Server, Shared};

pub(super) async fn list(State(server): Shared) -> Result<Response> {
    let work = |server: &Server| {
        let root = &server.catalog.root;
        let mut indexes = Vec::new();
        for name in root.names()? {
            indexes.push(json!({ "name": name, "bytes": root.size_bytes(&name) }));
        }
        json_response(&json!({ "indexes": indexes }))
    };
    server.read(work).await
}

pub(super) async fn describe(State(server): Shared, Path(name): Path<String>) -> Result<Response> {
    let work = move |server: &Server| {
        let status = server
            .catalog
            .with_index(&name, Need::Read, OpenIndex::status)?;
        let settings = settings_of(&status.snapshot)?;
        let retention = settings
            .retention
            .as_ref()
            .unwrap_or(&server.flags.retention);
        let mut description = stats_json(&status.snapshot, &status.stats);
        description["name"] = name.into();
        description["settings"] = settings.to_json();
        description["retention"] = retention.to_json();
        description["activity"] = activity_json(&status);
        json_response(&description)
    };
    server.read(work).await
}

fn activity_json(Status { stats, counts, .. }: &Status) -> Json {
    json!({
        "written": counts.written,
        "deleted": counts.deleted,
        "expired": counts.expired,
        "syncs": stats.syncs,
        "flushes": stats.flushes,
        "merges": stats.merges,
        "shard_bytes": stats.shard_bytes,
        "running_merges": stats.running_merges,
        "merge_debt_bytes": stats.merge_debt_bytes,
        "stall_seconds": stats.stalled.as_secs_f64(),
        "failure": stats.failure.as_ref().map(ToString::to_string),
    })
}

pub(super) async fn create(
    State(server): Shared,
    Path(name): Path<String>,
    mut body: Upload,
) -> Result<Response> {
    let work = move |server: &Server| {
        let definition = parse_json(body.decompress()?)?;
        server.catalog.create(&name, &definition)
    };
    server.write(work).await?;
    json_response_with(StatusCode::CREATED, &json!({ "acknowledged": true }))
}

pub(super) async fn remove(State(server): Shared, Path(name): Path<String>) -> Result<Response> {
    let work = move |server: &Server| server.catalog.remove(&name);
    server.write(work).await?;
    json_response(&json!({ "acknowledged": true }))
}

/// Answers with the retention that then applies to the index.
pub(super) async fn set_retention(
    State(server): Shared,
    Path(name): Path<String>,
    mut body: Upload,
) -> Result<Response> {
    let work = move |server: &Server| {
        let bytes = body.decompress()?;
        // An empty body would be read as `{}`, which turns retention off.
        if bytes.trim_ascii().is_empty() {
            return Err(Error::invalid(
                "give a retention: {} keeps everything, and null goes by the server's flags",
            ));
        }
        let retention = Retention::from_json(parse_json(bytes)?).map_err(Error::invalid)?;
        let effective = retention
            .as_ref()
            .unwrap_or(&server.flags.retention)
            .to_json();
        server.catalog.with_index(&name, Need::Write, |index| {
            index.writer()?.set_retention(retention)
        })?;
        json_response(&effective)
    };
    server.write(work).await
}
