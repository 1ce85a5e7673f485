//! Lists, describes, creates and drops indexes.

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::json;
use tillite_common::output::stats::stats_json;
use tillite_common::settings::retention::Retention;

use super::{Shared, json, parse_json};
use crate::body::Upload;
use crate::catalog::Need;
use crate::error::{Error, Result};
use crate::index::{Served, Status, settings_of};

pub(super) async fn list(State(server): Shared) -> Result<Response> {
    server
        .read(|server| {
            let describe =
                |name: String| json!({ "name": name, "bytes": server.catalog.root.size_bytes(&name) });
            json(
                &json!({ "indexes": Vec::from_iter(server.catalog.root.names()?.into_iter().map(describe)) }),
            )
        })
        .await
}

pub(super) async fn describe(State(server): Shared, Path(name): Path<String>) -> Result<Response> {
    server
        .read(move |server| {
            let Status {
                snapshot,
                stats,
                written,
                deleted,
                expired,
            } = server.catalog.with(&name, Need::Read, Served::status)?;
            let mut answer = stats_json(&snapshot, &stats);
            answer["name"] = name.into();
            let settings = settings_of(&snapshot)?;
            answer["settings"] = settings.to_json();
            answer["retention"] = settings
                .retention
                .as_ref()
                .unwrap_or(&server.flags.retention)
                .to_json();
            answer["activity"] = json!({
                "written": written,
                "deleted": deleted,
                "expired": expired,
                "syncs": stats.syncs,
                "flushes": stats.flushes,
                "merges": stats.merges,
                "shard_bytes": stats.shard_bytes,
                "running_merges": stats.running_merges,
                "merge_debt_bytes": stats.merge_debt_bytes,
                "stall_seconds": stats.stalled.as_secs_f64(),
                "failure": stats.failure.map(|failure| failure.to_string()),
            });
            json(&answer)
        })
        .await
}

pub(super) async fn create(
    State(server): Shared,
    Path(name): Path<String>,
    mut body: Upload,
) -> Result<Response> {
    server
        .write(move |server| {
            server.catalog.create(&name, &parse_json(body.bytes()?)?)?;
            Ok((StatusCode::CREATED, json(&json!({ "acknowledged": true }))?).into_response())
        })
        .await
}

pub(super) async fn remove(State(server): Shared, Path(name): Path<String>) -> Result<Response> {
    server
        .write(move |server| server.catalog.remove(&name))
        .await?;
    json(&json!({ "acknowledged": true }))
}

pub(super) async fn set_retention(
    State(server): Shared,
    Path(name): Path<String>,
    mut body: Upload,
) -> Result<Response> {
    server
        .write(move |server| {
            let bytes = body.bytes()?;
            if bytes.trim_ascii().is_empty() {
                return Err(Error::invalid(
                    "give a retention: {} keeps everything, and null goes by the server's flags",
                ));
            }
            let retention = Retention::from_json(parse_json(bytes)?).map_err(Error::invalid)?;
            let answer = retention
                .as_ref()
                .unwrap_or(&server.flags.retention)
                .to_json();
            server.catalog.with(&name, Need::Write, |index| {
                index.writer()?.set_retention(retention)
            })?;
            json(&answer)
        })
        .await
}
