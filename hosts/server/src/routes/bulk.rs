//! Elasticsearch's bulk protocol.
//!
//! What is wrong with an item is told in its result. What could work later, such as a write to a
//! full disk, fails the whole request, because shippers retry those and many never look at the
//! items.

use std::borrow::Cow;

use axum::extract::{Path, State};
use axum::response::Response;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::items::{Answer, Item, Parameters, Verb, apply, check_parameters, unsupported};
use super::{Shared, json};
use crate::Server;
use crate::body::Upload;
use crate::error::{Error, Result};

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

fn parse<'a>(
    server: &Server,
    body: &'a [u8],
    default_index: Option<&'a str>,
) -> Result<Vec<Item<'a>>> {
    let (body, mut start) = (
        body.strip_prefix("\u{feff}".as_bytes())
            .unwrap_or(body)
            .trim_ascii_end(),
        0,
    );
    let ends = memchr::memchr_iter(b'\n', body).chain([body.len()]);
    let lines = ends.map(|end| body[std::mem::replace(&mut start, end + 1)..end].trim_ascii());
    let (mut lines, mut items) = ((1..).zip(lines), Vec::new());
    while let Some((number, line)) = lines.find(|(_, line)| !line.is_empty()) {
        let malformed = |cause: &dyn std::fmt::Display| {
            Error::invalid(format!("the action on line {number}: {cause}"))
        };
        let (verb, target): (_, Target<'_>) =
            match serde_json::from_slice(line).map_err(|error| malformed(&error))? {
                Tagged::Index(target) => (Verb::Index, target),
                Tagged::Create(target) => (Verb::Create, target),
                Tagged::Update(target) => (Verb::Update, target),
                Tagged::Delete(target) => (Verb::Delete, target),
            };
        let index = target
            ._index
            .map(|name| name.0)
            .or(default_index.map(Cow::from));
        let id = match target._id {
            Some(Json::String(id)) if !id.is_empty() => Some(id),
            Some(Json::Number(id)) => Some(id.to_string()),
            None if matches!(verb, Verb::Index | Verb::Create) => None,
            _ => {
                return Err(malformed(
                    &"it needs an _id, which is a string that is not empty",
                ));
            }
        };
        let source = match verb {
            Verb::Delete => &[],
            _ => {
                lines
                    .next()
                    .ok_or_else(|| malformed(&"no document follows it"))?
                    .1
            }
        };
        let conditions = [
            target.version,
            target.version_type,
            target.if_seq_no,
            target.if_primary_term,
        ];
        let refusal = match target.pipeline {
            Some(pipeline) if pipeline != "" && pipeline != "_none" => {
                Some(unsupported("pipelines"))
            }
            _ => conditions
                .iter()
                .any(Option::is_some)
                .then(|| unsupported("conditions on versions")),
        };
        let index = index.ok_or_else(|| malformed(&"it names no _index"))?;
        items.push(Item {
            verb,
            index,
            id,
            source,
            done: refusal.map(Err),
        });
        server.uploads.check_documents(items.len(), 0)?;
    }
    if items.is_empty() {
        Err(Error::invalid("the body has no action"))
    } else {
        Ok(items)
    }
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
            let mut answers = Answers {
                took: start.elapsed().as_millis(),
                errors: false,
                items: Vec::new(),
            };
            for item in &items {
                let answer = item.answer();
                answers.errors |= answer.error.is_some();
                answer.error.inspect(|error| {
                    server
                        .metrics
                        .failed(error, format_args!("an item for {:.200}", item.index))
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

pub(super) async fn anywhere(
    server: Shared,
    parameters: Parameters,
    body: Upload,
) -> Result<Response> {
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
