//! Elasticsearch's bulk protocol.
//!
//! What is wrong with an item is told in its result. What could work later, such as a write to a full disk, fails the
//! whole request, because shippers retry those and many never look at the items.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};

use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::response::Response;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use tillite::KeyKind;
use tillite_common::record::Record;

use super::{Shared, json};
use crate::Server;
use crate::body::Upload;
use crate::catalog::Need;
use crate::error::{Error, Result};
use crate::index::{Action, Change, Done, Settings, Typing, Update, Writer, parse_key};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verb {
    Index,
    Create,
    Update,
    Delete,
}

/// An action's line, or its result.
#[derive(Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
enum Tagged<T> {
    Index(T),
    Create(T),
    Update(T),
    Delete(T),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Target<'a> {
    #[serde(borrow)]
    _index: Option<Name<'a>>,
    _id: Option<Json>,
    // These make no difference here.
    _type: Option<IgnoredAny>,
    #[serde(alias = "routing")]
    _routing: Option<IgnoredAny>,
    #[serde(alias = "retry_on_conflict")]
    _retry_on_conflict: Option<IgnoredAny>,
    #[serde(rename = "dynamic_templates")]
    _dynamic_templates: Option<IgnoredAny>,
    #[serde(rename = "require_alias")]
    _require_alias: Option<IgnoredAny>,
    _source: Option<IgnoredAny>,
    // These would, and are refused.
    pipeline: Option<Json>,
    #[serde(alias = "_version")]
    version: Option<IgnoredAny>,
    version_type: Option<IgnoredAny>,
    if_seq_no: Option<IgnoredAny>,
    if_primary_term: Option<IgnoredAny>,
}

#[derive(Deserialize)]
struct Name<'a>(#[serde(borrow)] Cow<'a, str>);

pub(super) struct Item<'a> {
    pub verb: Verb,
    pub index: Cow<'a, str>,
    pub id: Option<String>,
    pub source: &'a [u8],
    /// `None` until it is known.
    pub done: Option<Result<(Done, u64)>>,
}

/// A batch's number stands in for a document's version, since it grows with each change too.
#[derive(Serialize)]
pub(super) struct Answer<'a> {
    _index: &'a str,
    _id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    _version: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    result: Option<&'static str>,
    /// A lone document's answer has none, and rsyslog takes one there for an error.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub status: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<&'a Error>,
}

impl Item<'_> {
    pub fn answer(&self) -> Answer<'_> {
        let (done, error) =
            (self.done.iter().flatten().next(), self.done.as_ref().and_then(|done| done.as_ref().err()));
        let (result, status) = done
            .map(|(done, _)| match done {
                Done::Created => ("created", StatusCode::CREATED),
                Done::Updated => ("updated", StatusCode::OK),
                Done::Unchanged => ("noop", StatusCode::OK),
                Done::Deleted => ("deleted", StatusCode::OK),
                Done::NotFound => ("not_found", StatusCode::NOT_FOUND),
            })
            .unzip();
        let status = status.or(error.map(|error| error.status)).map(|status| status.as_u16());
        Answer {
            _index: &self.index,
            _id: self.id.as_deref(),
            _version: done.map(|done| done.1),
            result,
            status,
            error,
        }
    }
}

pub(super) fn unsupported(what: &str) -> Error {
    Error::invalid(format!("{what} are not supported"))
}

pub(super) type Parameters = Query<HashMap<String, String>>;

/// The others, such as `refresh` and `timeout`, make no difference here.
pub(super) fn check_parameters(parameters: &Parameters) -> Result<()> {
    match parameters.get("pipeline") {
        Some(pipeline) if !["", "_none"].contains(&&**pipeline) => Err(unsupported("pipelines")),
        _ if ["version", "if_seq_no"].iter().any(|name| parameters.contains_key(*name)) => {
            Err(unsupported("conditions on versions"))
        }
        _ => Ok(()),
    }
}

fn parse<'a>(server: &Server, body: &'a [u8], default_index: Option<&'a str>) -> Result<Vec<Item<'a>>> {
    let (body, mut start) = (body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body).trim_ascii_end(), 0);
    let ends = memchr::memchr_iter(b'\n', body).chain([body.len()]);
    let lines = ends.map(|end| body[std::mem::replace(&mut start, end + 1)..end].trim_ascii());
    let (mut lines, mut items) = ((1..).zip(lines), Vec::new());
    while let Some((number, line)) = lines.find(|(_, line)| !line.is_empty()) {
        let malformed =
            |cause: &dyn std::fmt::Display| Error::invalid(format!("the action on line {number}: {cause}"));
        let (verb, target): (_, Target<'_>) =
            match serde_json::from_slice(line).map_err(|error| malformed(&error))? {
                Tagged::Index(target) => (Verb::Index, target),
                Tagged::Create(target) => (Verb::Create, target),
                Tagged::Update(target) => (Verb::Update, target),
                Tagged::Delete(target) => (Verb::Delete, target),
            };
        let index = target._index.map(|name| name.0).or(default_index.map(Cow::from));
        let id = match target._id {
            Some(Json::String(id)) if !id.is_empty() => Some(id),
            Some(Json::Number(id)) => Some(id.to_string()),
            None if matches!(verb, Verb::Index | Verb::Create) => None,
            _ => return Err(malformed(&"it needs an _id, which is a string that is not empty")),
        };
        let source = match verb {
            Verb::Delete => &[],
            _ => lines.next().ok_or_else(|| malformed(&"no document follows it"))?.1,
        };
        let conditions = [target.version, target.version_type, target.if_seq_no, target.if_primary_term];
        let refusal = match target.pipeline {
            Some(pipeline) if pipeline != "" && pipeline != "_none" => Some(unsupported("pipelines")),
            _ => conditions.iter().any(Option::is_some).then(|| unsupported("conditions on versions")),
        };
        let index = index.ok_or_else(|| malformed(&"it names no _index"))?;
        items.push(Item { verb, index, id, source, done: refusal.map(Err) });
        server.uploads.check_documents(items.len(), 0)?;
    }
    if items.is_empty() { Err(Error::invalid("the body has no action")) } else { Ok(items) }
}

/// Gives every item its outcome, index by index.
pub(super) fn apply(server: &Server, items: &mut [Item<'_>]) -> Result<()> {
    let mut by_index = BTreeMap::<_, Vec<_>>::new();
    for item in items.iter_mut().filter(|item| item.done.is_none()) {
        by_index.entry(item.index.clone()).or_default().push(item);
    }
    let need = |items: &[&mut Item<'_>]| {
        if items.iter().all(|item| item.verb == Verb::Delete) { Need::Write } else { Need::Create }
    };
    // Otherwise each retry would write to the indexes that come before one that is locked or damaged.
    for (name, items) in by_index.iter().skip(1) {
        let refusal = server.catalog.with(name, need(items), |_| Ok(())).err();
        refusal.filter(Error::is_passing).map_or(Ok(()), Err)?;
    }
    for (name, mut items) in by_index {
        match server.catalog.with(&name, need(&items), |index| write(server, index.writer()?, &mut items)) {
            Err(error) if error.is_passing() || error.status == StatusCode::PAYLOAD_TOO_LARGE => {
                return Err(error);
            }
            Err(error) => items.iter_mut().for_each(|item| item.done = Some(Err(error.clone()))),
            Ok(()) => {}
        }
    }
    Ok(())
}

fn write(server: &Server, writer: &Writer, items: &mut [&mut Item<'_>]) -> Result<()> {
    let snapshot = writer.snapshot();
    let (settings, kind) = (Settings::of(&snapshot)?, snapshot.key_kind().unwrap_or(KeyKind::Text));
    let typing = Typing::new(writer, &snapshot, &settings, server.flags.retention.field.as_deref(), true);
    let (mut record, mut changes, mut size_bytes) = (Record::default(), Vec::with_capacity(items.len()), 0);
    for item in items.iter_mut() {
        // A shipper passes on whatever bytes a program has logged, and cannot mend them.
        let source =
            str::from_utf8(item.source).map_or_else(|_| String::from_utf8_lossy(item.source), Cow::from);
        let action = match item.verb {
            Verb::Index => typing.parse(&source, &mut record).map(Action::Put),
            Verb::Create => typing.parse(&source, &mut record).map(Action::Create),
            Verb::Update => {
                Update::parse(&source, &typing, &mut record).map(|update| Action::Update(update.into()))
            }
            Verb::Delete => Ok(Action::Delete),
        };
        size_bytes += record.size_bytes();
        record.clear();
        server.uploads.check_documents(0, size_bytes)?;
        match action {
            Ok(action) => {
                changes.push(Change { key: item.id.as_deref().map(|id| parse_key(Some(kind), id)), action })
            }
            Err(error) => item.done = Some(Err(Error::bad_document(error))),
        }
    }
    for (item, outcome) in
        items.iter_mut().filter(|item| item.done.is_none()).zip(writer.change_each(&changes, kind)?)
    {
        item.id.get_or_insert_with(|| outcome.key.to_string());
        item.done = Some(outcome.done);
    }
    Ok(())
}

async fn bulk(
    State(server): Shared,
    default_index: Option<String>,
    parameters: Parameters,
    mut body: Upload,
) -> Result<Response> {
    #[derive(Serialize)]
    struct Answers<'a> {
        took: u128,
        errors: bool,
        items: Vec<Tagged<Answer<'a>>>,
    }
    check_parameters(&parameters)?;
    let start = std::time::Instant::now();
    server
        .write(move |server| {
            let mut items = parse(server, body.bytes()?, default_index.as_deref())?;
            apply(server, &mut items)?;
            let mut answers = Answers { took: start.elapsed().as_millis(), errors: false, items: Vec::new() };
            for item in &items {
                let answer = item.answer();
                answers.errors |= answer.error.is_some();
                answer.error.inspect(|error| {
                    server.metrics.failed(error, format_args!("an item for {:.200}", item.index))
                });
                answers.items.push(match item.verb {
                    Verb::Index => Tagged::Index(answer),
                    Verb::Create => Tagged::Create(answer),
                    Verb::Update => Tagged::Update(answer),
                    Verb::Delete => Tagged::Delete(answer),
                });
            }
            json(&answers)
        })
        .await
}

pub(super) async fn anywhere(server: Shared, parameters: Parameters, body: Upload) -> Result<Response> {
    bulk(server, None, parameters, body).await
}

pub(super) async fn into_index(
    server: Shared,
    Path(name): Path<String>,
    parameters: Parameters,
    body: Upload,
) -> Result<Response> {
    bulk(server, Some(name), parameters, body).await
}
