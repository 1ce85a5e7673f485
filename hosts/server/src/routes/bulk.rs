//! Elasticsearch's bulk protocol. Each item is a line with an action and, unless that is a delete,
//! a line with a document.
//!
//! An item's own fault is reported in its result. A transient error, such as a full disk, fails the
//! whole request, because shippers retry failed requests and many never look at the items.

use std::borrow::Cow;
use std::fmt::Display;
use std::time::Instant;

use axum::extract::{Path, State};
use axum::response::Response;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::items::{
    Answer, Item, Parameters, Verb, apply, check_parameters, is_no_pipeline, unsupported,
};
use super::json::{json_response, without_byte_order_mark};
use crate::body::Upload;
use crate::error::{Error, Result};
use crate::{Server, Shared};

/// An object whose only member is named after a verb. Actions and their results have this shape.
#[derive(Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
enum Tagged<T> {
    Index(T),
    Create(T),
    Update(T),
    Delete(T),
}

impl<T> Tagged<T> {
    fn new(verb: Verb, content: T) -> Self {
        match verb {
            Verb::Index => Self::Index(content),
            Verb::Create => Self::Create(content),
            Verb::Update => Self::Update(content),
            Verb::Delete => Self::Delete(content),
        }
    }

    fn into_verb_and_content(self) -> (Verb, T) {
        match self {
            Self::Index(content) => (Verb::Index, content),
            Self::Create(content) => (Verb::Create, content),
            Self::Update(content) => (Verb::Update, content),
            Self::Delete(content) => (Verb::Delete, content),
        }
    }
}

/// The content of an action: the document that it applies to, and its options.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Target<'a> {
    #[serde(borrow)]
    _index: Option<Name<'a>>,
    _id: Option<Json>,
    // These options make no difference here, and are ignored.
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
    // These options cannot be honoured, so an item that has them is refused.
    pipeline: Option<Json>,
    #[serde(alias = "_version")]
    version: Option<IgnoredAny>,
    version_type: Option<IgnoredAny>,
    if_seq_no: Option<IgnoredAny>,
    if_primary_term: Option<IgnoredAny>,
}

/// serde borrows a `Cow` from the input only if it is a field of its own, and not in an `Option`.
#[derive(Deserialize)]
struct Name<'a>(#[serde(borrow)] Cow<'a, str>);

impl Target<'_> {
    fn unsupported_option(&self) -> Option<Error> {
        if let Some(pipeline) = &self.pipeline
            && !pipeline.as_str().is_some_and(is_no_pipeline)
        {
            return Some(unsupported("pipelines"));
        }
        let has_condition = self.version.is_some()
            || self.version_type.is_some()
            || self.if_seq_no.is_some()
            || self.if_primary_term.is_some();
        has_condition.then(|| unsupported("conditions on versions"))
    }
}

#[derive(Serialize)]
struct BulkResponse<'a> {
    /// In milliseconds.
    took: u128,
    errors: bool,
    items: Vec<Tagged<Answer<'a>>>,
}

/// The lines of a body, without the whitespace around them.
fn split_lines(body: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut start = 0;
    let ends = memchr::memchr_iter(b'\n', body).chain([body.len()]);
    ends.map(move |end| {
        let line = &body[start..end];
        start = end + 1;
        line.trim_ascii()
    })
}

fn malformed(line_number: u64, cause: impl Display) -> Error {
    Error::invalid(format!("the action on line {line_number}: {cause}"))
}

/// Cuts a body into items. A malformed action fails the whole request, because it is then unknown
/// whether the next line is an action or a document.
fn parse<'a>(
    server: &Server,
    body: &'a [u8],
    default_index: Option<&'a str>,
) -> Result<Vec<Item<'a>>> {
    let body = without_byte_order_mark(body).trim_ascii_end();
    let mut lines = (1..).zip(split_lines(body));
    let mut items = Vec::new();
    while let Some((number, line)) = lines.next() {
        if line.is_empty() {
            continue;
        }
        let action: Tagged<Target<'_>> =
            serde_json::from_slice(line).map_err(|error| malformed(number, error))?;
        let (verb, target) = action.into_verb_and_content();
        let refusal = target.unsupported_option();
        let id = match target._id {
            Some(Json::String(id)) if !id.is_empty() => Some(id),
            Some(Json::Number(id)) => Some(id.to_string()),
            None if matches!(verb, Verb::Index | Verb::Create) => None,
            _ => {
                let cause = "it needs an _id, which is a string that is not empty";
                return Err(malformed(number, cause));
            }
        };
        let source = if verb == Verb::Delete {
            &[]
        } else if let Some((_, document)) = lines.next() {
            document
        } else {
            return Err(malformed(number, "no document follows it"));
        };
        let index = match (target._index, default_index) {
            (Some(Name(name)), _) => name,
            (None, Some(name)) => Cow::Borrowed(name),
            (None, None) => return Err(malformed(number, "it names no _index")),
        };
        items.push(Item {
            verb,
            index,
            id,
            source,
            outcome: refusal.map(Err),
        });
        server.uploads.check_document_count(items.len())?;
    }
    if items.is_empty() {
        return Err(Error::invalid("the body has no action"));
    }
    Ok(items)
}

/// Reports the outcomes of `items`, and records those that have failed.
fn respond(server: &Server, items: &[Item<'_>], start: Instant) -> Result<Response> {
    let mut response = BulkResponse {
        took: start.elapsed().as_millis(),
        errors: false,
        items: Vec::with_capacity(items.len()),
    };
    for item in items {
        let answer = item.answer();
        if let Some(error) = answer.error {
            response.errors = true;
            // The name may be invalid, and so of any length.
            server
                .metrics
                .record_failure(error, format_args!("an item for {:.200}", item.index));
        }
        response.items.push(Tagged::new(item.verb, answer));
    }
    json_response(&response)
}

async fn bulk(
    State(server): Shared,
    default_index: Option<String>,
    parameters: Parameters,
    mut body: Upload,
) -> Result<Response> {
    check_parameters(&parameters)?;
    let start = Instant::now();
    let work = move |server: &Server| {
        let mut items = parse(server, body.decompress()?, default_index.as_deref())?;
        apply(server, &mut items)?;
        respond(server, &items, start)
    };
    server.write(work).await
}

/// `/_bulk`, where each action names its index.
pub(super) async fn without_index(
    server: Shared,
    parameters: Parameters,
    body: Upload,
) -> Result<Response> {
    bulk(server, None, parameters, body).await
}

/// `/{name}/_bulk`, where the path names the default index.
pub(super) async fn with_index(
    server: Shared,
    Path(name): Path<String>,
    parameters: Parameters,
    body: Upload,
) -> Result<Response> {
    bulk(server, Some(name), parameters, body).await
}
