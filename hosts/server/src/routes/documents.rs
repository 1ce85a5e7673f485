//! Tillite's own routes for documents: adding a batch atomically, and getting or deleting one.

use anyhow::bail;
use axum::extract::{Path, Query, RawQuery, State};
use axum::response::Response;
use encoding_rs::{Encoding, UTF_8};
use serde_json::{Map, json};
use tillite::{Document, Key, KeyKind, Snapshot};
use tillite_common::input::json::Objects;
use tillite_common::input::record::{Raw, Record};
use tillite_common::input::text::Text;
use tillite_common::output::show::key_json;
use tillite_common::settings::stored::DEFAULT_KEY;

use super::json::json_response;
use crate::body::{Upload, Uploads};
use crate::catalog::Need;
use crate::error::{Error, Result};
use crate::index::{
    Action, Change, Effect, NewDocument, OpenIndex, Typing, Writer, parse_key, settings_of,
    stored_fields,
};
use crate::{Server, Shared};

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
    let work = move |server: &Server| {
        let records = Records {
            uploads: &server.uploads,
            encoding: encoding_of(body.charset.as_deref())?,
            bytes: body.decompress()?,
        };
        // The body is checked before an index is created, so that a refused request leaves no empty
        // index behind.
        if !server.catalog.root.has(&name)? {
            records.for_each(|record| key_of(record, DEFAULT_KEY, None).map(drop))?;
        }
        server.catalog.with_index(&name, Need::Create, |index| {
            put_all(server, index.writer()?, &records)
        })
    };
    server.write(work).await
}

fn encoding_of(charset: Option<&str>) -> Result<&'static Encoding> {
    let Some(label) = charset else {
        return Ok(UTF_8);
    };
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or_else(|| Error::invalid(format!("there is no charset {label:?}")))
}

/// The JSON objects in a request's body.
struct Records<'a> {
    uploads: &'a Uploads,
    encoding: &'static Encoding,
    bytes: &'a [u8],
}

impl Records<'_> {
    /// Parses the body, and stops at the first record that is malformed or that `visit` refuses.
    fn for_each(&self, mut visit: impl FnMut(&Record) -> anyhow::Result<()>) -> Result<()> {
        let mut text = Text::uncompressed(Box::new(self.bytes), Some(self.encoding))
            .map_err(Error::bad_document)?;
        let mut objects = Objects::new(&mut text).map_err(Error::bad_document)?;
        let mut record = Record::default();
        let mut documents = 0;
        let mut flattened_bytes = 0;
        loop {
            let parsed = match objects.next(&mut text, &mut record) {
                Ok(Some(parsed)) => parsed,
                Ok(None) => return Ok(()),
                Err(error) => Err(error.into()),
            };
            documents += 1;
            flattened_bytes += record.size_bytes();
            self.uploads.check_document_count(documents)?;
            self.uploads.check_flattened_size(flattened_bytes)?;
            let visited = parsed.and_then(|()| visit(&record));
            if let Err(error) = visited {
                let line = objects.line();
                return Err(Error::bad_document(format!("line {line}: {error:#}")));
            }
        }
    }
}

fn put_all(server: &Server, writer: &Writer, records: &Records<'_>) -> Result<Response> {
    let snapshot = writer.snapshot();
    let settings = settings_of(&snapshot)?;
    let typing = Typing::new(writer, &snapshot, &settings, &server.flags.retention);
    let mut key_kind = snapshot.key_kind();
    let mut documents = Vec::new();
    records.for_each(|record| {
        let key = key_of(record, settings.key(), key_kind)?;
        // In a new index, the first key decides the kind of all keys.
        if let Some(key) = &key {
            key_kind = Some(kind_of(key));
        }
        let document = typing.document(record, Some(settings.key()))?;
        documents.push(NewDocument { key, document });
        Ok(())
    })?;

    let count = documents.len();
    let written = writer.put_all(documents, key_kind.unwrap_or(KeyKind::Integer))?;
    let new_keys: Vec<_> = written.generated_keys.iter().map(key_json).collect();
    json_response(&json!({ "documents": count, "batch": written.sequence, "new_keys": new_keys }))
}

fn kind_of(key: &Key) -> KeyKind {
    match key {
        Key::Integer(_) => KeyKind::Integer,
        Key::Text(_) => KeyKind::Text,
    }
}

/// The key in the record's field `name`, converted to the index's `kind` if that is known. `None`
/// if the record has no such field.
fn key_of(record: &Record, name: &str, kind: Option<KeyKind>) -> anyhow::Result<Option<Key>> {
    let mut values = record.values_of(name);
    let Some(value) = values.next() else {
        return Ok(None);
    };
    let is_only_value = values.next().is_none();
    match value.integer_if_whole() {
        Raw::Integer(number) if is_only_value => Ok(Some(match kind {
            Some(KeyKind::Text) => Key::Text(number.to_string()),
            _ => Key::Integer(number),
        })),
        Raw::String(text) if is_only_value => {
            let key = parse_key(kind, text);
            if kind.is_some_and(|kind| kind != kind_of(&key)) {
                bail!("the key {text:?} is text, and the index has integer keys");
            }
            Ok(Some(key))
        }
        _ => bail!(
            "the key field {name:?} must have one value: a string, or an integer of up to 64 bits"
        ),
    }
}

/// The result of looking up a key from a request's path.
pub(super) struct Lookup {
    snapshot: Snapshot,
    key: Key,
    pub document: Option<Document>,
}

pub(super) fn look_up(server: &Server, name: &str, key: &str) -> Result<Lookup> {
    let snapshot = server
        .catalog
        .with_index(name, Need::Read, OpenIndex::snapshot)?;
    let key = parse_key(snapshot.key_kind(), key);
    let document = snapshot.get(&key)?;
    Ok(Lookup {
        snapshot,
        key,
        document,
    })
}

pub(super) async fn get(
    State(server): Shared,
    Path((name, key)): Path<(String, String)>,
) -> Result<Response> {
    let work = move |server: &Server| {
        let lookup = look_up(server, &name, &key)?;
        let Some(document) = &lookup.document else {
            return Err(Error::no_document(&lookup.key));
        };
        let fields = stored_fields(document);
        let settings = settings_of(&lookup.snapshot)?;
        // A document from Elasticsearch's API may have an ordinary field with the key field's name.
        let key_name = if fields.contains_key(settings.key()) {
            "_id"
        } else {
            settings.key()
        };
        let mut object = Map::new();
        object.insert(key_name.into(), key_json(&lookup.key));
        object.extend(fields);
        json_response(&object)
    };
    server.read(work).await
}

pub(super) async fn delete(
    State(server): Shared,
    Path((name, key)): Path<(String, String)>,
) -> Result<Response> {
    let work = move |server: &Server| {
        let delete = |index: &OpenIndex| delete_from(index, &key);
        server.catalog.with_index(&name, Need::Write, delete)
    };
    let was_deleted = server.write(work).await?;
    json_response(&json!({ "deleted": was_deleted }))
}

/// Deletes the matches of the parameter `q` as one batch.
pub(super) async fn delete_matching(
    State(server): Shared,
    Path(name): Path<String>,
    Query(parameters): Query<Vec<(String, String)>>,
) -> Result<Response> {
    // An ignored parameter, such as a filter, would delete more than was meant.
    let query = match <[_; 1]>::try_from(parameters) {
        Ok([(parameter, query)]) if parameter == "q" => query,
        _ => return Err(Error::invalid("give a query as q, and no other parameter")),
    };
    let work = move |server: &Server| {
        let delete = |index: &OpenIndex| index.writer()?.delete_matching(&query);
        server.catalog.with_index(&name, Need::Write, delete)
    };
    let deleted = server.write(work).await?;
    json_response(&json!({ "deleted": deleted }))
}

/// Says whether there was such a document.
fn delete_from(index: &OpenIndex, key: &str) -> Result<bool> {
    let key = parse_key(index.snapshot()?.key_kind(), key);
    let kind = kind_of(&key);
    let change = Change {
        key: Some(key),
        action: Action::Delete,
    };
    let mut outcomes = index.writer()?.change_each(&[change], kind)?;
    match outcomes.pop() {
        Some(outcome) => Ok(outcome.result?.effect == Effect::Deleted),
        None => Ok(false),
    }
}
