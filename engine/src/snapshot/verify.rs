//! Checks what the segment format leaves to the engine.

use std::sync::Arc;

use tillite_segment_format::{DocId, Rank, StoredCache};

use super::Snapshot;
use super::segment_part::{OpenSegment, SegmentPart};
use crate::document::{Schema, for_each_span, for_each_value, is_well_formed};
use crate::search::Part;
use crate::{Key, Result};
use tillite_segment_format::Object;

impl<O: Object> Snapshot<O> {
    /// Reads every byte of the segments again, and checks their checksums and structures.
    pub fn verify(&self) -> Result<()> {
        let mut segments = Vec::new();
        for SegmentPart { segment, deleted } in &self.0.segments {
            let scan = OpenSegment::new(segment.id, segment.reopen_for_scan()?);
            segments.push(SegmentPart {
                segment: Arc::new(scan),
                deleted: Arc::clone(deleted),
            });
        }
        segments
            .iter()
            .try_for_each(|part| verify_segment(part, &self.0.context.schema))?;
        let mut key = Vec::new();
        for (number, part) in segments.iter().enumerate().skip(1) {
            for doc in (0..part.doc_count())
                .map(DocId)
                .filter(|&doc| !part.deletes().contains(doc))
            {
                part.segment.key(doc, &mut key)?;
                for earlier in &segments[..number] {
                    if earlier.segment.find(&key, earlier.deletes())?.is_some() {
                        return Err(
                            part.damaged("one of its keys is live in an earlier segment too")
                        );
                    }
                }
            }
        }
        Ok(())
    }
}

pub(crate) fn verify_segment<O: Object>(part: &SegmentPart<O>, schema: &Schema) -> Result<()> {
    let reader = part.segment.reader();
    reader.verify()?;
    let require = |holds: bool, cause| {
        if holds {
            Ok(())
        } else {
            Err(part.damaged(cause))
        }
    };

    let lengths = reader.lengths()?;
    let deleted_length: u64 = part
        .deletes()
        .iter()
        .map(|doc| u64::from(lengths.get(doc.0)))
        .sum();
    require(
        deleted_length == part.deleted.length,
        "its deleted documents are not as long as the manifest says",
    )?;

    let (fields, mut is_sound) = (schema.fields.len() as u32, true);
    reader.for_each_row(&Vec::from_iter(0..reader.doc_count()), &mut |row| {
        let mut greatest = 0;
        for_each_span(row, |span| greatest = greatest.max(span.field));
        is_sound &= for_each_value(row, |field, _| greatest = greatest.max(field)).is_some();
        is_sound &= row.is_empty() || greatest < fields;
    })?;
    require(is_sound, "a document's row is malformed")?;

    let (mut key, mut cache) = (Vec::new(), StoredCache::default());
    for rank in (0..reader.doc_count()).map(Rank) {
        reader.key(rank, &mut key)?;
        require(
            Key::from_bytes(reader.settings().key_kind, &key).is_some(),
            "a key is malformed",
        )?;
        require(
            is_well_formed(reader.stored(rank, &mut cache)?),
            "a stored document is malformed",
        )?;
    }
    Ok(())
}
