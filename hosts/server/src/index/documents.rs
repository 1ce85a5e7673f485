//! Gives the values of a JSON object their types. Only a declared type can make that fail, so that
//! one odd value does not make an index refuse the lines after it.

use anyhow::{Context, Result, anyhow};
use foldhash::HashMap;
use serde_json::{Map, Value as Json};
use tillite::{Document, FieldType, Snapshot, Timestamp, Value};
use tillite_common::input::json;
use tillite_common::input::record::{Record, is_within};
use tillite_common::input::types::time_of_number;
use tillite_common::output::show::add_fields;
use tillite_common::settings::retention::{RECEIVED_FIELD, Retention, now};
use tillite_common::settings::stored::{Declared, Settings};

use super::Writer;

#[derive(Clone, Copy)]
enum Rule {
    Declared(Declared),
    /// What can be of this type is.
    Keyword,
    Timestamp,
    /// It has had times and other values, so only what is clearly a time is one.
    SomeTimes,
    Text,
}

/// The rules of one index, for one request.
pub(crate) struct Typing<'a> {
    rules: HashMap<&'a str, Rule>,
    ignored: Vec<&'a str>,
    /// Whether a new field whose value is a date with a time is a timestamp, as in Elasticsearch.
    detects_times: bool,
    received: Timestamp,
}

fn to_time(value: Value<'_>) -> Result<Timestamp> {
    match value {
        Value::Integer(number) => time_of_number(number as f64),
        Value::Float(number) => time_of_number(number),
        other => {
            let text = other.as_str().unwrap_or_default().trim();
            let number = text
                .parse()
                .ok()
                .filter(|number: &f64| number.is_finite() && text.len() != 8);
            number.map_or_else(|| Ok(text.parse()?), time_of_number)
        }
    }
}

/// `written` is room for a number that is turned into text.
fn convert<'v>(value: Value<'v>, wanted: Declared, written: &'v mut String) -> Result<Value<'v>> {
    let text = match (value, wanted) {
        (_, Declared::Timestamp) => return to_time(value).map(Value::Timestamp),
        (Value::Integer(_), Declared::Integer) | (Value::Float(_), Declared::Float) => {
            return Ok(value);
        }
        (Value::Integer(number), _) => {
            *written = number.to_string();
            written
        }
        (Value::Float(number), _) => {
            *written = number.to_string();
            written
        }
        _ => value.as_str().unwrap_or_default(),
    };
    Ok(match wanted {
        Declared::Integer => Value::Integer(
            text.trim()
                .parse()
                .map_err(|_| anyhow!("{text:?} is not an integer"))?,
        ),
        Declared::Float => Value::Float(
            text.trim()
                .parse()
                .map_err(|_| anyhow!("{text:?} is not a number"))?,
        ),
        Declared::Keyword => Value::Keyword(text),
        _ => Value::Text(text),
    })
}

impl<'a> Typing<'a> {
    pub fn new(
        writer: &'a Writer,
        snapshot: &'a Snapshot,
        settings: &'a Settings,
        usual_retention: &'a Retention,
        detects_times: bool,
    ) -> Self {
        let known = snapshot.fields().iter().filter_map(|field| {
            let rule = match () {
                () if field.types().eq([FieldType::Timestamp]) => Rule::Timestamp,
                () if field.has(FieldType::Timestamp) => Rule::SomeTimes,
                // The field may have been retired since the index was opened, and have come back as
                // text.
                () if field.has(FieldType::Keyword) && writer.keywords.contains(field.name()) => {
                    Rule::Keyword
                }
                () => field.has(FieldType::Text).then_some(Rule::Text)?,
            };
            Some((field.name(), rule))
        });
        let retention = settings.retention.as_ref().unwrap_or(usual_retention);
        let time_field = retention
            .field
            .as_deref()
            .map(|name| (name, Rule::Timestamp));
        let declared = settings
            .fields
            .iter()
            .map(|(name, &declared)| (&**name, Rule::Declared(declared)));
        let ignored = settings
            .fields
            .iter()
            .filter(|(_, declared)| **declared == Declared::Ignore);
        Self {
            rules: known.chain(time_field).chain(declared).collect(),
            ignored: ignored
                .map(|(name, _)| &**name)
                .chain([RECEIVED_FIELD])
                .collect(),
            detects_times,
            received: now(),
        }
    }

    /// The document of `record`, without the field `key`.
    pub fn document(&self, record: &Record, key: Option<&str>) -> Result<Document> {
        let mut document = Document::new();
        for (name, raw) in record.values() {
            let is_left_out =
                Some(name) == key || self.ignored.iter().any(|outer| is_within(name, outer));
            let (Some(value), false, mut written) =
                (raw.natural_value(), is_left_out, String::new())
            else {
                continue;
            };
            let as_time = || to_time(value).map_or(value, Value::Timestamp);
            let is_date_and_time = |text: &str| {
                matches!(
                    text.as_bytes(),
                    [_, _, _, _, b'-', _, _, b'-', _, _, b'T', ..]
                )
            };
            let value = match (self.rules.get(name), value) {
                (
                    Some(Rule::Declared(Declared::Integer | Declared::Float | Declared::Timestamp)),
                    Value::Text(""),
                ) => continue,
                (Some(&Rule::Declared(wanted)), _) => convert(value, wanted, &mut written)
                    .with_context(|| format!("the field {name:?}"))?,
                (Some(Rule::Keyword), Value::Text(text)) => Value::Keyword(text),
                (Some(Rule::Timestamp), _) => as_time(),
                (Some(Rule::SomeTimes), Value::Text(text)) if is_date_and_time(text) => as_time(),
                (None, Value::Text(text)) if self.detects_times && is_date_and_time(text) => {
                    as_time()
                }
                _ => value,
            };
            document.push(name, value);
        }
        Ok(document.timestamp(RECEIVED_FIELD, self.received))
    }

    pub fn parse(&self, json: &str, record: &mut Record) -> Result<Document> {
        json::parse(json, record).or_else(|_| json::parse(&mend_surrogates(json), record))?;
        self.document(record, None)
    }
}

/// Python writes bytes that are not text as halves of surrogate pairs.
fn mend_surrogates(json: &str) -> String {
    let unit = |text: &str| u16::from_str_radix(text.strip_prefix("\\u")?.get(..4)?, 16).ok();
    let (mut mended, mut rest) = (String::new(), json);
    while let Some(at) = rest.find('\\') {
        mended += &rest[..at];
        rest = &rest[at..];
        let (len, is_lone) = match (unit(rest), rest.get(6..).and_then(unit)) {
            (Some(0xd800..0xdc00), Some(0xdc00..0xe000)) => (12, false),
            (Some(0xd800..0xe000), _) => (6, true),
            _ => (1 + usize::from(rest.starts_with("\\\\")), false),
        };
        mended += if is_lone { "\u{fffd}" } else { &rest[..len] };
        rest = &rest[len..];
    }
    mended + rest
}

/// A document's fields, as its client gave them.
pub(crate) fn stored_fields(document: &Document) -> Map<String, Json> {
    let mut fields = Map::new();
    add_fields(document, &mut fields);
    fields.shift_remove(RECEIVED_FIELD);
    fields
}
