//! Adds a batch of documents, and gets or deletes one.

use anyhow::{anyhow, bail};
use axum::extract::{Path, RawQuery, State};
use axum::response::Response;
use encoding_rs::{Encoding, UTF_8};
use serde_json::{Map, json};
use tillite::{Document, Key, KeyKind};
use tillite_common::input::json::Objects;
use tillite_common::input::record::{Raw, Record};
use tillite_common::input::text::Text;
use tillite_common::output::show::key_json;
use tillite_common::settings::stored::DEFAULT_KEY;

use super::{Shared, json};
use crate::Server;
use crate::body::Upload;
use crate::catalog::Need;
use crate::error::{Error, Result};
use crate::index::{
    Action, Change, Done, Served, Typing, Writer, parse_key, settings_of, stored_fields,
};

pub(super) async fn add(
    State(server): Shared,
    Path(name): Path<String>,
    RawQuery(parameters): RawQuery,
    mut body: Upload,
) -> Result<Response> {
    if parameters.is_some_and(|parameters| !parameters.is_empty()) {
        return Err(Error::invalid(
            "this route takes no parameters: the index's schema names the key and the types",
        ));
    }
    server
        .write(move |server| {
            let unknown = |label: &str| Error::invalid(format!("there is no charset {label:?}"));
            let encoding = body.charset.as_deref().map_or(Ok(UTF_8), |label| {
                Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| unknown(label))
            })?;
            let bytes = body.bytes()?;
            let read = |visit: &mut dyn FnMut(&Record) -> anyhow::Result<()>| {
                for_each_record(server, bytes, encoding, visit)
            };
            // A request that is refused leaves no new index behind.
            if !server.catalog.root.has(&name)? {
                read(&mut |record| key_of(record, DEFAULT_KEY, None).map(drop))?;
            }
            server.catalog.with(&name, Need::Create, |index| {
                put_all(server, index.writer()?, read)
            })
        })
        .await
}

type Visitor<'v> = &'v mut dyn FnMut(&Record) -> anyhow::Result<()>;

fn for_each_record(
    server: &Server,
    bytes: &[u8],
    encoding: &'static Encoding,
    visit: Visitor<'_>,
) -> Result<()> {
    let mut text =
        Text::uncompressed(Box::new(bytes), Some(encoding)).map_err(Error::bad_document)?;
    let mut objects = Objects::new(&mut text).map_err(Error::bad_document)?;
    let (mut record, mut size_bytes) = (Record::default(), 0);
    for documents in 1.. {
        let parsed = objects
            .next(&mut text, &mut record)
            .unwrap_or_else(|error| Some(Err(error.into())));
        let Some(parsed) = parsed else { break };
        size_bytes += record.size_bytes();
        server.uploads.check_documents(documents, size_bytes)?;
        let outcome = parsed.and_then(|()| visit(&record));
        outcome
            .map_err(|error| Error::bad_document(format!("line {}: {error:#}", objects.line())))?;
    }
    Ok(())
}

fn put_all(
    server: &Server,
    writer: &Writer,
    read: impl Fn(Visitor<'_>) -> Result<()>,
) -> Result<Response> {
    let snapshot = writer.snapshot();
    let (settings, mut kind, mut documents) =
        (settings_of(&snapshot)?, snapshot.key_kind(), Vec::new());
    let typing = Typing::new(writer, &snapshot, &settings, &server.flags.retention, false);
    read(&mut |record| {
        let key = key_of(record, settings.key(), kind)?;
        kind = key.as_ref().map(kind_of).or(kind);
        documents.push((key, typing.document(record, Some(settings.key()))?));
        Ok(())
    })?;
    let len = documents.len();
    let (sequence, new_keys) = writer.put_all(documents, kind.unwrap_or(KeyKind::Integer))?;
    json(
        &json!({ "documents": len, "batch": sequence, "new_keys": Vec::from_iter(new_keys.iter().map(key_json)) }),
    )
}

fn kind_of(key: &Key) -> KeyKind {
    if matches!(key, Key::Integer(_)) {
        KeyKind::Integer
    } else {
        KeyKind::Text
    }
}

fn key_of(record: &Record, name: &str, kind: Option<KeyKind>) -> anyhow::Result<Option<Key>> {
    let mut values = record
        .values()
        .filter(|&(other, _)| other == name)
        .map(|(_, value)| value.integer_if_whole());
    let number = match (values.next(), values.next()) {
        (None, _) => return Ok(None),
        (Some(Raw::Integer(number)), None) => number,
        (Some(Raw::String(text)), None) => {
            let key = Some(parse_key(kind, text))
                .filter(|key| kind.is_none_or(|kind| kind == kind_of(key)));
            return key.map(Some).ok_or_else(|| {
                anyhow!("the key {text:?} is text, and the index has integer keys")
            });
        }
        _ => bail!(
            "the key field {name:?} must have one value: a string, or an integer of up to 64 bits"
        ),
    };
    Ok(Some(if kind == Some(KeyKind::Text) {
        number.to_string().into()
    } else {
        number.into()
    }))
}

pub(super) fn find(
    server: &Server,
    name: &str,
    key: &str,
) -> Result<(tillite::Snapshot, Key, Option<Document>)> {
    let snapshot = server.catalog.with(name, Need::Read, Served::snapshot)?;
    let key = parse_key(snapshot.key_kind(), key);
    let document = snapshot.get(&key)?;
    Ok((snapshot, key, document))
}

pub(super) async fn get(
    State(server): Shared,
    Path((name, key)): Path<(String, String)>,
) -> Result<Response> {
    server
        .read(move |server| {
            let (snapshot, key, document) = find(server, &name, &key)?;
            let fields = stored_fields(&document.ok_or_else(|| Error::no_document(&key))?);
            let settings = settings_of(&snapshot)?;
            let key_name = if fields.contains_key(settings.key()) {
                "_id"
            } else {
                settings.key()
            };
            json(&Map::from_iter(
                [(key_name.into(), key_json(&key))]
                    .into_iter()
                    .chain(fields),
            ))
        })
        .await
}

pub(super) async fn delete(
    State(server): Shared,
    Path((name, key)): Path<(String, String)>,
) -> Result<Response> {
    let delete = move |index: &Served| {
        let key = parse_key(index.snapshot()?.key_kind(), &key);
        let (kind, change) = (
            kind_of(&key),
            Change {
                key: Some(key),
                action: Action::Delete,
            },
        );
        let done = index
            .writer()?
            .change_each(&[change], kind)?
            .pop()
            .map(|outcome| outcome.done)
            .transpose()?;
        json(&json!({ "deleted": matches!(done, Some((Done::Deleted, _))) }))
    };
    server
        .write(move |server| server.catalog.with(&name, Need::Write, delete))
        .await
}
