//! An index's statistics, summed over its segments, and their JSON.

use std::collections::BTreeMap;

use serde_json::{Map, Value as Json, json};
use tillite::{Field, SegmentStats, Snapshot, Stats};

/// How many of an index's bytes hold one kind of data.
pub struct Size {
    pub name: &'static str,
    pub bytes: u64,
}

/// The posting lists that one codec has encoded.
#[derive(Default)]
pub struct CodecUse {
    pub lists: u64,
    pub bytes: u64,
}

fn total(segments: &[SegmentStats], measure: fn(&SegmentStats) -> u64) -> u64 {
    segments.iter().map(measure).sum()
}

/// The bytes of an index, by the kind of data that they hold.
pub fn size_breakdown(segments: &[SegmentStats], stats: &Stats) -> Vec<Size> {
    let section = |name, measure| Size {
        name,
        bytes: total(segments, measure),
    };
    let mut sizes = vec![
        section("dictionary", |segment| segment.dictionary_bytes),
        section("postings", |segment| segment.postings_bytes),
        section("positions", |segment| segment.positions_bytes),
        section("keys", |segment| segment.keys_bytes),
        section("stored", |segment| segment.stored_bytes),
    ];
    let listed_bytes = sizes.iter().map(|size| size.bytes).sum();
    sizes.push(Size {
        name: "other",
        bytes: total(segments, |segment| segment.bytes).saturating_sub(listed_bytes),
    });
    sizes.push(Size {
        name: "log",
        bytes: stats.log_bytes,
    });
    sizes
}

/// The use of each codec in all segments, by the codec's name.
pub fn codec_use(segments: &[SegmentStats]) -> BTreeMap<&'static str, CodecUse> {
    let mut totals = BTreeMap::<_, CodecUse>::new();
    for codec in segments.iter().flat_map(|segment| &segment.codecs) {
        let total = totals.entry(codec.name).or_default();
        total.lists += codec.lists;
        total.bytes += codec.bytes;
    }
    totals
}

pub fn type_names(field: &Field) -> Vec<String> {
    field
        .types()
        .map(|field_type| field_type.to_string())
        .collect()
}

/// How many documents are only in the log.
pub fn unflushed_documents(snapshot: &Snapshot, segments: &[SegmentStats]) -> u64 {
    snapshot.documents() - total(segments, |segment| segment.documents)
}

pub fn stats_json(snapshot: &Snapshot, stats: &Stats) -> Json {
    let segments = snapshot.segments();
    let mut fields = Map::new();
    for field in snapshot.fields() {
        fields.insert(field.name().into(), type_names(field).into());
    }
    let mut sizes = Map::new();
    for Size { name, bytes } in size_breakdown(&segments, stats) {
        sizes.insert(name.into(), bytes.into());
    }
    let mut codecs = Map::new();
    for (name, CodecUse { lists, bytes }) in codec_use(&segments) {
        codecs.insert(name.into(), json!({ "lists": lists, "bytes": bytes }));
    }
    json!({
        "documents": snapshot.documents(),
        "segments": segments.len(),
        "bytes": stats.bytes,
        "deleted": total(&segments, |segment| segment.deleted),
        "unflushed": unflushed_documents(snapshot, &segments),
        "words": snapshot.words(),
        "batches": snapshot.sequence(),
        "analyzer": snapshot.analyzer_name(),
        "store": snapshot.has_stored_fields(),
        "positions": snapshot.has_positions(),
        "fields": fields,
        "bytes_by_part": sizes,
        "codecs": codecs,
        "segment_list": segments.iter().map(segment_json).collect::<Vec<_>>(),
    })
}

fn segment_json(segment: &SegmentStats) -> Json {
    json!({
        "format": segment.format_version,
        "level": segment.level,
        "documents": segment.documents,
        "deleted": segment.deleted,
        "terms": segment.terms,
        "bytes": segment.bytes,
    })
}
