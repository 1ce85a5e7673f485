//! Gives the values of a JSON object their field types, which makes the object a document.
//!
//! Only a declared type can make that fail. A type that is merely inferred from the index is a
//! preference, so that one odd value does not make an index refuse all later documents.

use std::ops::Range;

use anyhow::{Context, Result, anyhow};
use foldhash::HashMap;
use serde_json::{Map, Value as Json};
use tillite::{Document, Field, FieldType, Snapshot, Timestamp, Value};
use tillite_common::input::json;
use tillite_common::input::record::{Record, is_within};
use tillite_common::input::types::{COMPACT_DATE_LEN, time_of_number};
use tillite_common::output::show::add_fields;
use tillite_common::settings::retention::{RECEIVED_FIELD, Retention, now};
use tillite_common::settings::stored::{Declared, Settings};

use super::writer::Writer;

/// How the values of one field are typed.
#[derive(Clone, Copy)]
enum Rule {
    /// A value that cannot be converted to the declared type is an error.
    Declared(Declared),
    /// Strings become keywords.
    PreferKeyword,
    /// Whatever can be read as a time becomes a timestamp.
    PreferTimestamp,
    /// The field has timestamps and other values, so only a date with a time becomes a timestamp.
    SomeTimestamps,
    /// The field has text, so a string stays text even if it looks like a time.
    Text,
}

impl Rule {
    /// The rule that follows from the values that the index has in `field`.
    fn infer(field: &Field, writer: &Writer) -> Option<Self> {
        // A keyword field may have been retired since the index was opened, and have come back as
        // text. So its present types are checked too.
        let is_keyword =
            field.has(FieldType::Keyword) && writer.keyword_fields.contains(field.name());
        if field.types().eq([FieldType::Timestamp]) {
            Some(Self::PreferTimestamp)
        } else if field.has(FieldType::Timestamp) {
            Some(Self::SomeTimestamps)
        } else if is_keyword {
            Some(Self::PreferKeyword)
        } else if field.has(FieldType::Text) {
            Some(Self::Text)
        } else {
            None
        }
    }
}

/// The rules of one index, for one request.
pub(crate) struct Typing<'a> {
    rules: HashMap<&'a str, Rule>,
    ignored: Vec<&'a str>,
    detects_timestamps: bool,
    received: Timestamp,
}

impl<'a> Typing<'a> {
    pub fn new(
        writer: &Writer,
        snapshot: &'a Snapshot,
        settings: &'a Settings,
        default_retention: &'a Retention,
    ) -> Self {
        // A later rule for the same field replaces an earlier rule.
        let mut rules = HashMap::default();
        for field in snapshot.fields() {
            if let Some(rule) = Rule::infer(field, writer) {
                rules.insert(field.name(), rule);
            }
        }
        let retention = settings.retention.as_ref().unwrap_or(default_retention);
        if let Some(name) = &retention.field {
            rules.insert(name.as_str(), Rule::PreferTimestamp);
        }
        for (name, &declared) in &settings.fields {
            rules.insert(name.as_str(), Rule::Declared(declared));
        }
        Self {
            rules,
            ignored: settings.ignored_fields().chain([RECEIVED_FIELD]).collect(),
            detects_timestamps: false,
            received: now(),
        }
    }

    /// Makes a new field a timestamp if its value is a date with a time, as Elasticsearch does.
    pub fn detecting_timestamps(mut self) -> Self {
        self.detects_timestamps = true;
        self
    }

    /// The document of a JSON object. `record` is scratch space, and is left with the object's
    /// values.
    pub fn parse(&self, json: &str, record: &mut Record) -> Result<Document> {
        if json::parse(json, record).is_err() {
            json::parse(&replace_lone_surrogates(json), record)?;
        }
        self.document(record, None)
    }

    /// The document of `record`, without its `key_field`.
    pub fn document(&self, record: &Record, key_field: Option<&str>) -> Result<Document> {
        let mut document = Document::new();
        let mut scratch = String::new();
        for (name, raw) in record.values() {
            let is_ignored = self.ignored.iter().any(|outer| is_within(name, outer));
            if is_ignored || Some(name) == key_field {
                continue;
            }
            let Some(value) = raw.natural_value() else {
                continue;
            };
            let value = match self.rules.get(name).copied() {
                Some(Rule::Declared(declared)) if is_missing(value, declared) => continue,
                Some(Rule::Declared(declared)) => convert(value, declared, &mut scratch)
                    .with_context(|| format!("the field {name:?}"))?,
                rule => self.apply_preference(rule, value),
            };
            document.push(name, value);
        }
        Ok(document.timestamp(RECEIVED_FIELD, self.received))
    }

    /// Types a value of a field that is not declared.
    fn apply_preference<'v>(&self, rule: Option<Rule>, value: Value<'v>) -> Value<'v> {
        let may_be_timestamp = match (rule, value) {
            (Some(Rule::PreferKeyword), Value::Text(text)) => return Value::Keyword(text),
            (Some(Rule::PreferTimestamp), _) => true,
            (Some(Rule::SomeTimestamps), Value::Text(text)) => is_date_and_time(text),
            (None, Value::Text(text)) => self.detects_timestamps && is_date_and_time(text),
            _ => false,
        };
        if may_be_timestamp && let Ok(time) = to_timestamp(value) {
            return Value::Timestamp(time);
        }
        value
    }
}

/// Whether `text` starts like `2024-02-29T`.
fn is_date_and_time(text: &str) -> bool {
    matches!(
        text.as_bytes(),
        [_, _, _, _, b'-', _, _, b'-', _, _, b'T', ..]
    )
}

/// In a field of numbers or timestamps, an empty string stands for no value.
fn is_missing(value: Value<'_>, declared: Declared) -> bool {
    matches!(value, Value::Text(""))
        && matches!(
            declared,
            Declared::Integer | Declared::Float | Declared::Timestamp
        )
}

fn to_timestamp(value: Value<'_>) -> Result<Timestamp> {
    let text = match value {
        Value::Integer(number) => return time_of_number(number as f64),
        Value::Float(number) => return time_of_number(number),
        other => other.as_str().unwrap_or_default().trim(),
    };
    match text.parse::<f64>() {
        Ok(number) if number.is_finite() && text.len() != COMPACT_DATE_LEN => {
            time_of_number(number)
        }
        _ => Ok(text.parse()?),
    }
}

/// Converts a value to the declared type. A number is converted by way of its text, which is kept
/// in `scratch`.
fn convert<'v>(value: Value<'v>, declared: Declared, scratch: &'v mut String) -> Result<Value<'v>> {
    let text = match (value, declared) {
        (_, Declared::Timestamp) => return to_timestamp(value).map(Value::Timestamp),
        (Value::Integer(_), Declared::Integer) | (Value::Float(_), Declared::Float) => {
            return Ok(value);
        }
        (Value::Integer(number), _) => {
            *scratch = number.to_string();
            scratch
        }
        (Value::Float(number), _) => {
            *scratch = number.to_string();
            scratch
        }
        _ => value.as_str().unwrap_or_default(),
    };
    match declared {
        Declared::Integer => match text.trim().parse() {
            Ok(number) => Ok(Value::Integer(number)),
            Err(_) => Err(anyhow!("{text:?} is not an integer")),
        },
        Declared::Float => match text.trim().parse() {
            Ok(number) => Ok(Value::Float(number)),
            Err(_) => Err(anyhow!("{text:?} is not a number")),
        },
        Declared::Keyword => Ok(Value::Keyword(text)),
        _ => Ok(Value::Text(text)),
    }
}

/// Replaces each `\uXXXX` escape that is only half of a surrogate pair. Python writes undecodable
/// bytes in that way, and serde_json refuses them.
fn replace_lone_surrogates(json: &str) -> String {
    const ESCAPE_LEN: usize = r"\uXXXX".len();
    const HIGH_SURROGATES: Range<u16> = 0xd800..0xdc00;
    const LOW_SURROGATES: Range<u16> = 0xdc00..0xe000;
    let starts_with_escape = |text: &str, units: Range<u16>| {
        let digits = text.strip_prefix(r"\u").and_then(|rest| rest.get(..4));
        let unit = digits.and_then(|digits| u16::from_str_radix(digits, 16).ok());
        unit.is_some_and(|unit| units.contains(&unit))
    };

    let mut replaced = String::new();
    let mut rest = json;
    while let Some(backslash) = rest.find('\\') {
        replaced += &rest[..backslash];
        rest = &rest[backslash..];
        let is_high = starts_with_escape(rest, HIGH_SURROGATES);
        let kept_len = if is_high && starts_with_escape(&rest[ESCAPE_LEN..], LOW_SURROGATES) {
            2 * ESCAPE_LEN
        } else if is_high || starts_with_escape(rest, LOW_SURROGATES) {
            replaced.push(char::REPLACEMENT_CHARACTER);
            rest = &rest[ESCAPE_LEN..];
            continue;
        } else if rest.starts_with(r"\\") {
            // The second backslash is escaped, and must not be taken for the start of an escape.
            2
        } else {
            1
        };
        replaced += &rest[..kept_len];
        rest = &rest[kept_len..];
    }
    replaced + rest
}

/// A document's fields as JSON, without the field that the server has added.
pub(crate) fn stored_fields(document: &Document) -> Map<String, Json> {
    let mut fields = Map::new();
    add_fields(document, &mut fields);
    fields.shift_remove(RECEIVED_FIELD);
    fields
}
