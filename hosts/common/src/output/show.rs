//! Keys, scores and documents as JSON.

use serde_json::{Map, Value as Json};
use tillite::{Document, Key, Value};

pub fn key_json(key: &Key) -> Json {
    match key {
        Key::Integer(number) => (*number).into(),
        Key::Text(text) => text.as_str().into(),
    }
}

/// The shortest decimal that reads back as `number`. A cast to `f64` would print 0.1 as
/// 0.10000000149011612.
pub fn float_json(number: f32) -> Json {
    number
        .to_string()
        .parse::<f64>()
        .map_or(Json::Null, Json::from)
}

pub fn value_json(value: Value<'_>) -> Json {
    match value {
        // JSON's booleans are indexed as these keywords.
        Value::Keyword("true") => Json::Bool(true),
        Value::Keyword("false") => Json::Bool(false),
        Value::Integer(number) => number.into(),
        Value::Float(number) => number.into(),
        Value::Timestamp(time) => time.to_string().into(),
        other => other.as_str().into(),
    }
}

/// Adds a document's fields to `object`. A field with several values becomes an array.
pub fn add_fields(document: &Document, object: &mut Map<String, Json>) {
    for (name, value) in document.values() {
        let value = value_json(value);
        match object.get_mut(name) {
            None => {
                object.insert(name.into(), value);
            }
            Some(Json::Array(values)) => values.push(value),
            Some(first) => *first = Json::Array(vec![first.take(), value]),
        }
    }
}
