//! A segment, as search sees it.

use std::io::ErrorKind;
use std::sync::Arc;

use tillite_segment_format::{
    self as format, Block, Deletes, DocId, Isa, KeyKind, List, Postings, Rank, Reopened, Segment,
    SegmentReader, SegmentWriter,
};

use super::deleted::Deleted;
use super::deleted_counts::DeletedCounts;
use super::field_usage::FieldWitnesses;
use super::storage::{ObjectId, Storage};
use crate::document::{Schema, integer_of_bits};
use crate::search::{KeyOrder, Lengths, Part, TermAction, TermList, ZoneCache};
use crate::{Error, Result};
use tillite_segment_format::Object;

/// After passing over this many terms one by one, it is quicker to look up the next that could be taken.
const TERMS_BEFORE_SEEK: u32 = 6;

/// A segment with its caches.
pub(crate) struct OpenSegment<O> {
    pub id: ObjectId,
    segment: Arc<Segment<O>>,
    zones: Arc<ZoneCache>,
    deleted_counts: DeletedCounts,
    pub field_witnesses: FieldWitnesses,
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

    fn sharing(id: ObjectId, segment: Arc<Segment<O>>, zones: Arc<ZoneCache>) -> Self {
        let deleted_counts = DeletedCounts::default();
        Self {
            id,
            segment,
            zones,
            deleted_counts,
            field_witnesses: FieldWitnesses::default(),
        }
    }

    /// The same segment, not mapped into memory, and with every read checked.
    pub fn reopen_for_scan(&self) -> Result<Segment<Reopened<O>>> {
        Ok(self.segment.reopen_for_scan()?)
    }

    /// The same segment for another core, whose deletions may have taken another course.
    pub fn for_another_core(&self) -> Self {
        Self::sharing(self.id, Arc::clone(&self.segment), Arc::clone(&self.zones))
    }

    #[inline]
    pub fn reader(&self) -> SegmentReader<'_> {
        self.segment.reader()
    }

    pub fn key(&self, doc: DocId, out: &mut Vec<u8>) -> Result<()> {
        Ok(self.reader().key(self.reader().rank_of(doc)?, out)?)
    }

    /// The document that has `key`, unless `deletes` has it.
    pub fn find(&self, key: &[u8], deletes: &Deletes) -> Result<Option<(Rank, DocId)>> {
        let Some(rank) = self.reader().seek_key(key)?.found() else {
            return Ok(None);
        };
        let doc = self.reader().doc_at(rank)?;
        Ok((!deletes.contains(doc)).then_some((rank, doc)))
    }
}

pub(crate) struct SegmentPart<O> {
    pub segment: Arc<OpenSegment<O>>,
    pub deleted: Arc<Deleted>,
}

struct SegmentList<'a> {
    list: List<'a>,
    term: &'a [u8],
    deleted: &'a Arc<Deleted>,
    deleted_counts: &'a DeletedCounts,
}

impl TermList for SegmentList<'_> {
    fn live_doc_count(&self) -> Result<u32> {
        let docs = self.list.doc_count();

        Ok(
            docs.saturating_sub(self.deleted_counts.get(self.term, docs, self.deleted, || {
                self.list.cursor(Isa::best())
            })?),
        )
    }

    fn cursor(&self) -> Result<Box<dyn Postings + '_>> {
        Ok(self.list.cursor(Isa::best())?)
    }
}

impl<O: Object> Part for SegmentPart<O> {
    fn doc_count(&self) -> u32 {
        self.segment.reader().doc_count()
    }

    fn deletes(&self) -> &Deletes {
        &self.deleted.docs
    }

    fn bounds_average(&self) -> f32 {
        self.segment.reader().average_length()
    }

    fn list<'a>(&'a self, term: &'a [u8]) -> Result<Option<Box<dyn TermList + 'a>>> {
        let (deleted, deleted_counts) = (&self.deleted, &self.segment.deleted_counts);
        let list = self.segment.reader().list(term)?;
        Ok(list.map(|list| {
            Box::new(SegmentList {
                list,
                term,
                deleted,
                deleted_counts,
            }) as _
        }))
    }

    fn scan_terms(
        &self,
        prefix: &[u8],
        needs_positions: bool,
        action_for: &mut dyn FnMut(&[u8]) -> TermAction,
        visit: &mut dyn FnMut(&mut Block) -> format::Result<()>,
    ) -> Result<()> {
        let mut terms = self.segment.reader().terms_from(prefix)?;
        let (mut block, mut next, mut passed) = (Block::default(), Vec::new(), 0);
        while terms.advance()? && terms.term().starts_with(prefix) {
            if terms.term() < &next[..] {
                passed += 1;
                if passed == TERMS_BEFORE_SEEK {
                    terms = self.segment.reader().terms_from(&next)?;
                }
                continue;
            }
            match action_for(terms.term()) {
                TermAction::Take => {
                    terms
                        .list()
                        .scan(Isa::best(), needs_positions, &mut block, visit)?
                }
                TermAction::Skip => {}
                TermAction::SkipUntil(term) => (next, passed) = (term, 0),
                TermAction::Stop => break,
            }
        }
        Ok(())
    }

    fn lengths(&self) -> Result<Lengths<'_>> {
        Ok(Lengths::Packed(self.segment.reader().lengths()?))
    }

    fn for_each_row(&self, docs: &[u32], visit: &mut dyn FnMut(&[u8])) -> Result<()> {
        Ok(self.segment.reader().for_each_row(docs, visit)?)
    }

    fn zones(&self) -> Option<&ZoneCache> {
        Some(&self.segment.zones)
    }

    fn key(&self, doc: u32, out: &mut Vec<u8>) -> Result<()> {
        self.segment.key(DocId(doc), out)
    }

    fn integer_keys(&self, docs: &[u32], out: &mut Vec<i64>) -> Result<()> {
        Ok(self
            .segment
            .reader()
            .integer_keys(docs, integer_of_bits, out)?)
    }

    fn key_order(&self) -> Result<KeyOrder<'_>> {
        let ranks = self.segment.reader().ranks()?;
        Ok(KeyOrder(ranks.map(|ranks| {
            Box::new(move |a, b| ranks.get(a).cmp(&ranks.get(b))) as _
        })))
    }

    fn count_below(&self, key: &[u8]) -> Result<u32> {
        Ok(self.segment.reader().seek_key(key)?.rank.0)
    }

    fn damaged(&self, cause: &'static str) -> Error {
        self.segment.reader().damaged(cause).into()
    }
}
