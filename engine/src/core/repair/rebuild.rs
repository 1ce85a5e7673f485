//! Makes a lost manifest again from the segments that are intact.

use tillite_segment_format::{Deletes, DocId};

use super::salvage::unless_damaged;
use crate::core::manifest::{Listed, Manifest};
use crate::core::settings::Settings;
use crate::document::Schema;
use crate::snapshot::{Deleted, ObjectId, OpenSegment, PageChecks, Storage};
use crate::{Error, Result};

/// A manifest of the segments among `ids` that open, and the errors of those that do not. Where several have
/// a key, the latest wins. Other deletions were known only to the old manifest.
pub(crate) fn rebuild_manifest<S: Storage>(
    storage: &S,
    settings: &Settings,
    ids: &[ObjectId],
) -> Result<(Manifest, Vec<(ObjectId, Error)>)> {
    let (mut found, mut unreadable) = (Vec::new(), Vec::new());
    for &id in ids {
        let with_note =
            |segment: OpenSegment<S::Object>| match Manifest::read_note(segment.reader().note()) {
                Some((sequence, schema, metadata)) => Ok((sequence, schema, segment, metadata)),
                None => Err(segment
                    .reader()
                    .damaged("the footer's note is malformed")
                    .into()),
            };
        match unless_damaged(
            OpenSegment::open(storage, id, PageChecks::AtEveryRead).and_then(with_note),
        )? {
            Ok(segment) => found.push(segment),
            Err(damage) => unreadable.push((id, damage)),
        }
    }
    found.sort_by_key(|(sequence, ..)| *sequence);
    // Fields come and go, so only the newest schema is sure to name those of every live document.
    let types = |schema: &Schema| {
        schema
            .fields
            .iter()
            .map(|field| field.types().count())
            .sum::<usize>()
    };
    let newest = found
        .iter()
        .max_by_key(|(sequence, schema, ..)| (*sequence, types(schema)));
    let schema = newest.map_or_else(|| settings.new_schema().0, |(_, schema, ..)| schema.clone());

    let (mut segments, mut key) = (Vec::new(), Vec::new());
    for (number, (_, _, segment, _)) in found.iter().enumerate() {
        let (docs, mut deleted) = (segment.reader().doc_count(), Deleted::default());
        let later = found[number + 1..]
            .iter()
            .filter(|s| s.2.reader().settings().key_kind == segment.reader().settings().key_kind);
        for doc in (0..docs).map(DocId) {
            let has_key = |other: &OpenSegment<_>, key: &[u8]| {
                matches!(other.find(key, &Deletes::default()), Ok(Some(_)))
            };
            if segment.key(doc, &mut key).is_ok()
                && later.clone().any(|(_, _, other, _)| has_key(other, &key))
            {
                deleted.insert(
                    doc,
                    segment
                        .reader()
                        .lengths()
                        .map_or(0, |lengths| lengths.get(doc.0)),
                );
            }
        }
        segments.push(Listed {
            id: segment.id,
            docs,
            deleted,
        });
    }
    let (flushed, metadata) = found.pop().map(|last| (last.0, last.3)).unwrap_or_default();
    Ok((
        Manifest {
            flushed,
            synced: 0,
            schema,
            segments,
            metadata,
        },
        unreadable,
    ))
}
