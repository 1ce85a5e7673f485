//! The changes that Elasticsearch's protocol asks for, in bulk or one at a time, and their results.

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
use crate::index::{Action, Change, Done, Typing, Update, Writer, parse_key, settings_of};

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
    pub error: Option<&'a Error>,
}

impl Item<'_> {
    pub fn answer(&self) -> Answer<'_> {
        let (done, error) = (
            self.done.iter().flatten().next(),
            self.done.as_ref().and_then(|done| done.as_ref().err()),
        );
        let (result, status) = done
            .map(|(done, _)| match done {
                Done::Created => ("created", StatusCode::CREATED),
                Done::Updated => ("updated", StatusCode::OK),
                Done::Unchanged => ("noop", StatusCode::OK),
                Done::Deleted => ("deleted", StatusCode::OK),
                Done::NotFound => ("not_found", StatusCode::NOT_FOUND),
            })
            .unzip();
        let status = status
            .or(error.map(|error| error.status))
            .map(|status| status.as_u16());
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
        _ if ["version", "if_seq_no"]
            .iter()
            .any(|name| parameters.contains_key(*name)) =>
        {
            Err(unsupported("conditions on versions"))
        }
        _ => Ok(()),
    }
}

/// Gives every item its outcome, index by index.
pub(super) fn apply(server: &Server, items: &mut [Item<'_>]) -> Result<()> {
    let mut by_index = BTreeMap::<_, Vec<_>>::new();
    for item in items.iter_mut().filter(|item| item.done.is_none()) {
        by_index.entry(item.index.clone()).or_default().push(item);
    }
    let need = |items: &[&mut Item<'_>]| {
        if items.iter().all(|item| item.verb == Verb::Delete) {
            Need::Write
        } else {
            Need::Create
        }
    };
    // Otherwise each retry would write to the indexes that come before one that is locked or
    // damaged.
    for (name, items) in by_index.iter().skip(1) {
        let refusal = server.catalog.with(name, need(items), |_| Ok(())).err();
        refusal.filter(Error::is_passing).map_or(Ok(()), Err)?;
    }
    for (name, mut items) in by_index {
        match server.catalog.with(&name, need(&items), |index| {
            write(server, index.writer()?, &mut items)
        }) {
            Err(error) if error.is_passing() || error.status == StatusCode::PAYLOAD_TOO_LARGE => {
                return Err(error);
            }
            Err(error) => items
                .iter_mut()
                .for_each(|item| item.done = Some(Err(error.clone()))),
            Ok(()) => {}
        }
    }
    Ok(())
}

fn write(server: &Server, writer: &Writer, items: &mut [&mut Item<'_>]) -> Result<()> {
    let snapshot = writer.snapshot();
    let (settings, kind) = (
        settings_of(&snapshot)?,
        snapshot.key_kind().unwrap_or(KeyKind::Text),
    );
    let typing = Typing::new(writer, &snapshot, &settings, &server.flags.retention, true);
    let (mut record, mut changes, mut size_bytes) =
        (Record::default(), Vec::with_capacity(items.len()), 0);
    for item in items.iter_mut() {
        // A shipper passes on whatever bytes a program has logged, and cannot mend them.
        let source = str::from_utf8(item.source)
            .map_or_else(|_| String::from_utf8_lossy(item.source), Cow::from);
        let action = match item.verb {
            Verb::Index => typing.parse(&source, &mut record).map(Action::Put),
            Verb::Create => typing.parse(&source, &mut record).map(Action::Create),
            Verb::Update => Update::parse(&source, &typing, &mut record)
                .map(|update| Action::Update(update.into())),
            Verb::Delete => Ok(Action::Delete),
        };
        size_bytes += record.size_bytes();
        record.clear();
        server.uploads.check_documents(0, size_bytes)?;
        match action {
            Ok(action) => changes.push(Change {
                key: item.id.as_deref().map(|id| parse_key(Some(kind), id)),
                action,
            }),
            Err(error) => item.done = Some(Err(Error::bad_document(error))),
        }
    }
    for (item, outcome) in items
        .iter_mut()
        .filter(|item| item.done.is_none())
        .zip(writer.change_each(&changes, kind)?)
    {
        item.id.get_or_insert_with(|| outcome.key.to_string());
        item.done = Some(outcome.done);
    }
    Ok(())
}
