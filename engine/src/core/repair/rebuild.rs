//! Makes a lost manifest again from the segments that are intact.

use tillite_segment_format::{Deletes, DocId, Object};

use super::salvage::unless_damaged;
use crate::core::manifest::{Listed, Manifest, Note};
use crate::core::settings::Settings;
use crate::document::{Metadata, Schema};
use crate::snapshot::{Deleted, ObjectId, OpenSegment, PageChecks, Storage};
use crate::{Error, Result};

struct Found<O> {
    segment: OpenSegment<O>,
    note: Note,
}

impl<O: Object> Found<O> {
    fn open(storage: &impl Storage<Object = O>, id: ObjectId) -> Result<Self> {
        let segment = OpenSegment::open(storage, id, PageChecks::AtEveryRead)?;
        match Note::decode(segment.reader().note()) {
            Some(note) => Ok(Self { segment, note }),
            None => Err(segment
                .reader()
                .damaged("the footer's note is malformed")
                .into()),
        }
    }

    /// Lists the segment, with those documents deleted whose keys are in a `later` segment too.
    /// What cannot be read is left to the salvage that follows.
    fn list(&self, later: &[Self]) -> Listed {
        let reader = self.segment.reader();
        let key_kind = reader.settings().key_kind;
        let has_key = |other: &Self, key: &[u8]| {
            other.segment.reader().settings().key_kind == key_kind
                && matches!(other.segment.find(key, &Deletes::default()), Ok(Some(_)))
        };
        let mut deleted = Deleted::default();
        let mut key = Vec::new();
        for doc in (0..reader.doc_count()).map(DocId) {
            let is_readable = self.segment.key(doc, &mut key).is_ok();
            if is_readable && later.iter().any(|other| has_key(other, &key)) {
                let length = reader.lengths().map_or(0, |lengths| lengths.get(doc.0));
                deleted.insert(doc, length);
            }
        }
        Listed {
            id: self.segment.id,
            docs: reader.doc_count(),
            deleted,
        }
    }
}

/// A manifest of the segments among `ids` that open, and the errors of those that do not.
///
/// Where several segments have a key, the newest wins. All other deletions were known only to the
/// old manifest.
pub(crate) fn rebuild_manifest<S: Storage>(
    storage: &S,
    settings: &Settings,
    ids: &[ObjectId],
) -> Result<(Manifest, Vec<(ObjectId, Error)>)> {
    let mut found = Vec::new();
    let mut unreadable = Vec::new();
    for &id in ids {
        match unless_damaged(Found::open(storage, id))? {
            Ok(segment) => found.push(segment),
            Err(damage) => unreadable.push((id, damage)),
        }
    }
    found.sort_by_key(|found| found.note.flushed);

    // Fields come and go, so only the newest schema is sure to name those of every live document.
    let notes = found.iter().map(|found| &found.note);
    let schema = match notes.max_by_key(|note| (note.flushed, count_types(&note.schema))) {
        Some(note) => note.schema.clone(),
        None => settings.new_schema().0,
    };
    let newest = found.last().map(|found| &found.note);
    let manifest = Manifest {
        flushed: newest.map_or(0, |note| note.flushed),
        synced: 0,
        schema,
        segments: (0..found.len())
            .map(|index| found[index].list(&found[index + 1..]))
            .collect(),
        metadata: newest.map_or_else(Metadata::default, |note| note.metadata.clone()),
    };
    Ok((manifest, unreadable))
}

fn count_types(schema: &Schema) -> usize {
    schema
        .fields
        .iter()
        .map(|(_, field)| field.types().count())
        .sum()
}
