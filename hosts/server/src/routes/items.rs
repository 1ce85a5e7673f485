//! Applies *items*, which are the changes in Elasticsearch's protocol, and reports their outcomes.
//!
//! An error that is an item's own fault becomes the outcome of that item. A transient error fails
//! the whole request.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};

use axum::extract::Query;
use axum::http::StatusCode;
use serde::Serialize;
use tillite::KeyKind;
use tillite_common::input::record::Record;

use crate::Server;
use crate::catalog::Need;
use crate::error::{Error, Result};
use crate::index::{
    Action, Applied, Change, Effect, Typing, Update, Writer, parse_key, settings_of,
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verb {
    Index,
    Create,
    Update,
    Delete,
}

pub(super) struct Item<'a> {
    pub verb: Verb,
    pub index: Cow<'a, str>,
    pub id: Option<String>,
    /// The JSON of the document or update.
    pub source: &'a [u8],
    /// `None` until the item has been applied or refused.
    pub outcome: Option<Result<Applied>>,
}

/// An item's outcome as the client sees it.
#[derive(Serialize)]
pub(super) struct Answer<'a> {
    _index: &'a str,
    _id: Option<&'a str>,
    /// The batch's sequence number, which grows with each change as a version does.
    #[serde(skip_serializing_if = "Option::is_none")]
    _version: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    result: Option<&'static str>,
    /// Only the items of a bulk response have a status.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub status: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<&'a Error>,
}

impl Item<'_> {
    pub fn answer(&self) -> Answer<'_> {
        let mut answer = Answer {
            _index: &self.index,
            _id: self.id.as_deref(),
            _version: None,
            result: None,
            status: None,
            error: None,
        };
        match &self.outcome {
            Some(Ok(applied)) => {
                let (result, status) = match applied.effect {
                    Effect::Created => ("created", StatusCode::CREATED),
                    Effect::Updated => ("updated", StatusCode::OK),
                    Effect::Unchanged => ("noop", StatusCode::OK),
                    Effect::Deleted => ("deleted", StatusCode::OK),
                    Effect::NotFound => ("not_found", StatusCode::NOT_FOUND),
                };
                answer._version = Some(applied.sequence);
                answer.result = Some(result);
                answer.status = Some(status.as_u16());
            }
            Some(Err(error)) => {
                answer.status = Some(error.status.as_u16());
                answer.error = Some(error);
            }
            None => {}
        }
        answer
    }

    /// Parses the item's source. `record` is scratch space.
    fn action(&self, typing: &Typing<'_>, record: &mut Record) -> anyhow::Result<Action> {
        // A shipper passes on whatever bytes a program has logged, so invalid UTF-8 is replaced and
        // not refused. The strict check comes first because it is faster.
        let source = match str::from_utf8(self.source) {
            Ok(source) => Cow::Borrowed(source),
            Err(_) => String::from_utf8_lossy(self.source),
        };
        Ok(match self.verb {
            Verb::Index => Action::Put(typing.parse(&source, record)?),
            Verb::Create => Action::Create(typing.parse(&source, record)?),
            Verb::Update => Action::Update(Box::new(Update::parse(&source, typing, record)?)),
            Verb::Delete => Action::Delete,
        })
    }
}

pub(super) fn unsupported(what: &str) -> Error {
    Error::invalid(format!("{what} are not supported"))
}

/// Whether the value of a `pipeline` option asks for no pipeline.
pub(super) fn is_no_pipeline(pipeline: &str) -> bool {
    matches!(pipeline, "" | "_none")
}

pub(super) type Parameters = Query<HashMap<String, String>>;

/// Refuses the URL parameters that we cannot honour. All other parameters, such as `refresh` and
/// `timeout`, make no difference here.
pub(super) fn check_parameters(parameters: &Parameters) -> Result<()> {
    if let Some(pipeline) = parameters.get("pipeline")
        && !is_no_pipeline(pipeline)
    {
        return Err(unsupported("pipelines"));
    }
    if parameters.contains_key("version") || parameters.contains_key("if_seq_no") {
        return Err(unsupported("conditions on versions"));
    }
    Ok(())
}

/// Gives an outcome to every item that has none, index by index.
pub(super) fn apply(server: &Server, items: &mut [Item<'_>]) -> Result<()> {
    let catalog = &server.catalog;
    let mut by_index = BTreeMap::<_, Vec<_>>::new();
    for item in items.iter_mut().filter(|item| item.outcome.is_none()) {
        by_index.entry(item.index.clone()).or_default().push(item);
    }
    // Nothing is written until the later indexes are known to open. Otherwise, if an index is
    // locked or damaged, each retry of the request would write to the indexes before it again.
    for (name, items) in by_index.iter().skip(1) {
        let opened = catalog.with_index(name, need_of(items), |_| Ok(()));
        if let Err(error) = opened
            && error.is_transient()
        {
            return Err(error);
        }
    }
    for (name, mut items) in by_index {
        let written = catalog.with_index(&name, need_of(&items), |index| {
            write(server, index.writer()?, &mut items)
        });
        let Err(error) = written else { continue };
        if error.is_transient() || error.status == StatusCode::PAYLOAD_TOO_LARGE {
            return Err(error);
        }
        for item in items {
            item.outcome = Some(Err(error.clone()));
        }
    }
    Ok(())
}

/// Deletes alone do not create an index.
fn need_of(items: &[&mut Item<'_>]) -> Need {
    if items.iter().all(|item| item.verb == Verb::Delete) {
        Need::Write
    } else {
        Need::Create
    }
}

/// Applies the items of one index.
fn write(server: &Server, writer: &Writer, items: &mut [&mut Item<'_>]) -> Result<()> {
    let snapshot = writer.snapshot();
    let settings = settings_of(&snapshot)?;
    // Elasticsearch's ids are strings, so a new index gets text keys.
    let key_kind = snapshot.key_kind().unwrap_or(KeyKind::Text);
    let typing =
        Typing::new(writer, &snapshot, &settings, &server.flags.retention).detecting_timestamps();

    let mut changes = Vec::with_capacity(items.len());
    let mut record = Record::default();
    let mut flattened_bytes = 0;
    for item in items.iter_mut() {
        record.clear();
        let action = item.action(&typing, &mut record);
        flattened_bytes += record.size_bytes();
        server.uploads.check_flattened_size(flattened_bytes)?;
        match action {
            Ok(action) => changes.push(Change {
                key: item.id.as_deref().map(|id| parse_key(Some(key_kind), id)),
                action,
            }),
            Err(error) => item.outcome = Some(Err(Error::bad_document(error))),
        }
    }

    let outcomes = writer.change_each(&changes, key_kind)?;
    let parsed_items = items.iter_mut().filter(|item| item.outcome.is_none());
    for (item, outcome) in parsed_items.zip(outcomes) {
        if item.id.is_none() {
            item.id = Some(outcome.key.to_string());
        }
        item.outcome = Some(outcome.result);
    }
    Ok(())
}
