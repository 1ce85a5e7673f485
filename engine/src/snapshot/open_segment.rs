//! Creates and opens segments in a host's storage.

use std::io::ErrorKind;
use std::sync::Arc;

use tillite_segment_format::{
    self as format, Deletes, DocId, KeyKind, Object, Reopened, Segment, SegmentReader,
    SegmentWriter, Stripes,
};

use super::deleted_counts::DeletedCounts;
use super::storage::{ObjectId, Storage};
use crate::document::Schema;
use crate::search::{SharedExpansions, TermSignatures};
use crate::{Error, Result};

/// A segment with its caches.
pub(crate) struct OpenSegment<O> {
    pub id: ObjectId,
    segment: Arc<Segment<O>>,
    pub(super) deleted_counts: DeletedCounts,
    pub(super) expansions: SharedExpansions,
    pub(super) signatures: Arc<TermSignatures>,
}

/// When the pages of a segment are checked against their checksums.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PageChecks {
    AtFirstRead,
    AtEveryRead,
}

pub(crate) fn open_segment<S: Storage>(
    storage: &S,
    id: ObjectId,
    checks: PageChecks,
) -> Result<Segment<S::Object>> {
    let object = storage.open(id).map_err(|cause| match cause.kind() {
        ErrorKind::NotFound => Error::Damaged {
            object: storage.name(id),
            offset: 0,
            cause: "this segment is missing",
        },
        _ => Error::io("open", storage.name(id), cause),
    })?;
    Ok(match checks {
        PageChecks::AtFirstRead => Segment::open(object),
        PageChecks::AtEveryRead => Segment::open_checking_every_read(object),
    }?)
}

pub(crate) fn segment_settings(id: ObjectId, schema: &Schema) -> format::Settings {
    let Schema {
        has_positions,
        has_stored,
        ..
    } = *schema;
    format::Settings {
        id: id.0,
        key_kind: schema.key_kind.unwrap_or(KeyKind::Integer),
        has_positions,
        has_stored,
    }
}

/// Starts an object, and a segment in it.
pub(crate) fn create_segment<S: Storage>(
    storage: &S,
    schema: &Schema,
    codec: Option<format::Codec>,
) -> Result<(ObjectId, SegmentWriter<S::Writer>)> {
    let (id, writer) = storage
        .create()
        .map_err(|cause| Error::io("create", "a segment", cause))?;
    Ok((
        id,
        SegmentWriter::new(
            writer,
            storage.name(id),
            segment_settings(id, schema),
            codec,
        ),
    ))
}

impl<O: Object> OpenSegment<O> {
    pub fn open(
        storage: &impl Storage<Object = O>,
        id: ObjectId,
        checks: PageChecks,
    ) -> Result<Self> {
        Ok(Self::new(id, open_segment(storage, id, checks)?))
    }

    pub fn new(id: ObjectId, segment: Segment<O>) -> Self {
        Self::sharing(id, Arc::new(segment), Arc::default())
    }

    fn sharing(id: ObjectId, segment: Arc<Segment<O>>, signatures: Arc<TermSignatures>) -> Self {
        let deleted_counts = DeletedCounts::default();
        Self {
            id,
            segment,
            deleted_counts,
            expansions: SharedExpansions::default(),
            signatures,
        }
    }

    /// The same segment, not mapped into memory, and with every read checked.
    pub fn reopen_for_scan(&self) -> Result<Segment<Reopened<O>>> {
        Ok(self.segment.reopen_for_scan()?)
    }

    /// The same segment for another core. That core may have other deletions, so it shares no cache
    /// that depends on them.
    pub fn for_another_core(&self) -> Self {
        Self::sharing(
            self.id,
            Arc::clone(&self.segment),
            Arc::clone(&self.signatures),
        )
    }

    #[inline]
    pub fn reader(&self) -> SegmentReader<'_> {
        self.segment.reader()
    }

    pub fn stripes(&self) -> &dyn Stripes {
        &*self.segment
    }

    pub fn key(&self, doc: DocId, out: &mut Vec<u8>) -> Result<()> {
        Ok(self.reader().key(self.reader().rank_of(doc)?, out)?)
    }

    /// The document that has `key`, unless `deletes` has it.
    pub fn find(&self, key: &[u8], deletes: &Deletes) -> Result<Option<DocId>> {
        let Some(rank) = self.reader().seek_key(key)?.found() else {
            return Ok(None);
        };
        let doc = self.reader().doc_at(rank)?;
        Ok((!deletes.contains(doc)).then_some(doc))
    }
}
