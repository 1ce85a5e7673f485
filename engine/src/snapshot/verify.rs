//! Checks a snapshot's segments, including what the segment format leaves to the engine: rows,
//! keys, stored documents and deletions.

use tillite_segment_format::row::for_each_span;
use tillite_segment_format::{DocId, Object, Rank, StoredCache};

use super::Snapshot;
use super::segment_part::SegmentPart;
use crate::document::{Schema, is_well_formed};
use crate::search::Part;
use crate::{Key, Result};

impl<O: Object> Snapshot<O> {
    /// Reads every byte of the segments again, and checks their checksums and structures.
    pub fn verify(&self) -> Result<()> {
        let segments = self.reopen_for_scan()?;
        for part in &segments {
            verify_segment(part, &self.0.context.schema)?;
        }
        for index in 1..segments.len() {
            verify_keys_are_unique(&segments[index], &segments[..index])?;
        }
        Ok(())
    }
}

fn require(part: &dyn Part, holds: bool, cause: &'static str) -> Result<()> {
    if holds {
        Ok(())
    } else {
        Err(part.damaged(cause))
    }
}

fn verify_keys_are_unique<O: Object>(
    part: &SegmentPart<O>,
    earlier_parts: &[SegmentPart<O>],
) -> Result<()> {
    let mut key = Vec::new();
    for doc in (0..part.doc_count()).map(DocId) {
        if part.deletes().contains(doc) {
            continue;
        }
        part.segment.key(doc, &mut key)?;
        for earlier in earlier_parts {
            let twin = earlier.segment.find(&key, earlier.deletes())?;
            require(
                part,
                twin.is_none(),
                "one of its keys is live in an earlier segment too",
            )?;
        }
    }
    Ok(())
}

pub(crate) fn verify_segment<O: Object>(part: &SegmentPart<O>, schema: &Schema) -> Result<()> {
    let reader = part.segment.reader();
    reader.verify()?;

    let lengths = reader.lengths()?;
    let deleted_length: u64 = part
        .deletes()
        .iter()
        .map(|doc| u64::from(lengths.get(doc.0)))
        .sum();
    require(
        part,
        deleted_length == part.deleted.length,
        "its deleted documents are not as long as the manifest says",
    )?;

    let all_docs = Vec::from_iter(0..reader.doc_count());
    let mut are_rows_valid = true;
    reader.for_each_row(&all_docs, &mut |row| {
        are_rows_valid &= is_valid_row(row, schema)
    })?;
    require(part, are_rows_valid, "a document's row is malformed")?;
    let stripes = part.stripes();
    for index in 0..stripes.stripe_count() {
        let mut ids = stripes.stripe(index)?.column_ids();
        let are_known = ids.all(|id| schema.fields.get(id.field).is_some());
        require(part, are_known, "a column belongs to no field")?;
    }

    let mut key = Vec::new();
    let mut cache = StoredCache::default();
    for rank in (0..reader.doc_count()).map(Rank) {
        reader.key(rank, &mut key)?;
        let is_valid_key = Key::from_bytes(reader.settings().key_kind, &key).is_some();
        require(part, is_valid_key, "a key is malformed")?;
    }
    for doc in (0..reader.doc_count()).map(DocId) {
        let stored = reader.stored(doc, &mut cache)?;
        require(
            part,
            is_well_formed(stored),
            "a stored document is malformed",
        )?;
    }
    Ok(())
}

/// Whether a row's spans decode, and name only fields that the schema has.
fn is_valid_row(row: &[u8], schema: &Schema) -> bool {
    let mut greatest_field = 0;
    let values = for_each_span(row, |span| greatest_field = greatest_field.max(span.field));
    values.is_some() && (greatest_field == 0 || schema.fields.get(greatest_field).is_some())
}
