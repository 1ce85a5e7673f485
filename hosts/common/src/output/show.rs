//! Keys, documents and sizes as JSON.

use std::collections::BTreeMap;

use serde_json::{Map, Value as Json, json};
use tillite::{Document, Field, Key, SegmentStats, Snapshot, Stats, Value};

pub fn key_json(key: &Key) -> Json {
    match key {
        Key::Integer(number) => (*number).into(),
        Key::Text(text) => text.as_str().into(),
    }
}

/// The shortest decimal that reads back as `number`, which widening alone would not give.
pub fn float_json(number: f32) -> Json {
    number
        .to_string()
        .parse::<f64>()
        .map_or(Json::Null, Json::from)
}

/// Adds a document's fields to `object`. One with several values is an array.
pub fn add_fields(document: &Document, object: &mut Map<String, Json>) {
    for (name, value) in document.values() {
        let value = match value {
            Value::Keyword(truth @ ("true" | "false")) => Json::Bool(truth == "true"),
            Value::Integer(number) => number.into(),
            Value::Float(number) => number.into(),
            Value::Timestamp(time) => time.to_string().into(),
            other => other.as_str().into(),
        };
        match object.get_mut(name) {
            None => drop(object.insert(name.into(), value)),
            Some(Json::Array(values)) => values.push(value),
            Some(first) => *first = Json::Array(vec![first.take(), value]),
        }
    }
}

/// The bytes of an index, by what they hold.
pub fn parts(segments: &[SegmentStats], stats: &Stats) -> Vec<(&'static str, u64)> {
    let total = |size: fn(&SegmentStats) -> u64| segments.iter().map(size).sum::<u64>();
    let mut parts = vec![
        ("dictionary", total(|segment| segment.dictionary_bytes)),
        ("postings", total(|segment| segment.postings_bytes)),
        ("positions", total(|segment| segment.positions_bytes)),
        ("keys", total(|segment| segment.keys_bytes)),
        ("stored", total(|segment| segment.stored_bytes)),
    ];
    parts.push((
        "other",
        total(|segment| segment.bytes).saturating_sub(parts.iter().map(|part| part.1).sum()),
    ));
    parts.push(("log", stats.log_bytes));
    parts
}

/// How many lists and bytes each codec has in all segments.
pub fn codecs(segments: &[SegmentStats]) -> BTreeMap<&'static str, (u64, u64)> {
    let mut codecs = BTreeMap::new();
    for used in segments.iter().flat_map(|segment| &segment.codecs) {
        let (lists, bytes) = codecs.entry(used.name).or_insert((0, 0));
        (*lists, *bytes) = (*lists + used.lists, *bytes + used.bytes);
    }
    codecs
}

pub fn types(field: &Field) -> Vec<String> {
    field
        .types()
        .map(|field_type| field_type.to_string())
        .collect()
}

/// How many documents are only in the log.
pub fn unflushed(snapshot: &Snapshot, segments: &[SegmentStats]) -> u64 {
    snapshot.documents()
        - segments
            .iter()
            .map(|segment| segment.documents)
            .sum::<u64>()
}

pub fn stats_json(snapshot: &Snapshot, stats: &Stats) -> Json {
    let segments = snapshot.segments();
    let describe = |s: &SegmentStats| json!({ "level": s.level, "documents": s.documents, "deleted": s.deleted, "terms": s.terms, "bytes": s.bytes });
    let fields = snapshot
        .fields()
        .iter()
        .map(|field| (field.name().into(), types(field).into()));
    let codecs = codecs(&segments).into_iter();
    let codecs = codecs
        .map(|(name, (lists, bytes))| (name.into(), json!({ "lists": lists, "bytes": bytes })));
    json!({
                    "documents": snapshot.documents(),
                    "segments": segments.len(),
                    "bytes": stats.bytes,
                    "deleted": segments.iter().map(|segment| segment.deleted).sum::<u64>(),
                    "unflushed": unflushed(snapshot, &segments),
                    "words": snapshot.words(),
                    "batches": snapshot.sequence(),
                    "analyzer": snapshot.analyzer_name(),
                    "store": snapshot.has_stored_fields(),
        "positions": snapshot.has_positions(),
                    "fields": fields.collect::<Map<_, _>>(),
                    "bytes_by_part": parts(&segments, stats).iter().map(|&(name, bytes)| (name.into(), bytes.into())).collect::<Map<_, _>>(),
                    "codecs": codecs.collect::<Map<_, _>>(),
                    "segment_list": segments.iter().map(describe).collect::<Vec<_>>(),
    })
}
