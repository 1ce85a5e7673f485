//! An index at one moment.

mod context;
mod deleted;
mod deleted_counts;
mod field_usage;
mod matches;
mod segment_part;
mod segment_stats;
mod shard_part;
mod storage;
mod terms;
mod verify;

use std::fmt;
use std::sync::Arc;

use tillite_merge::Policy;
use tillite_segment_format::{DocId, KeyKind, Rank, StoredCache};

use crate::document::{FieldId, FieldUsage, Metadata};
use crate::search::{CompiledSearch, Corpus, Part, Searcher};
use crate::{
    Document, Error, Explanation, Field, FieldType, Highlighter, Hit, Key, Result, Search,
    Statistics,
};
pub(crate) use context::Context;
pub(crate) use deleted::Deleted;
pub(crate) use deleted_counts::DeletedCounts;
pub(crate) use field_usage::FieldWitnesses;
pub use matches::{Matches, Ranked};
pub(crate) use segment_part::{
    OpenSegment, PageChecks, SegmentPart, create_segment, open_segment, segment_settings,
};
pub use segment_stats::{CodecStats, SegmentStats};
pub(crate) use shard_part::{ShardPart, damaged};
pub use storage::{ObjectId, SharedObject, Storage};
use tillite_segment_format::Object;
pub(crate) use verify::verify_segment;

/// An index at one moment. It is cheap to take and to clone, never changes or expires, and does not hold up
/// the writer. While it lives, so do the memory and the disk space of what it sees.
///
/// Its answers depend only on its documents, and not on which of them have been flushed or merged.
pub struct Snapshot<O = SharedObject>(pub(crate) Arc<Contents<O>>);

pub(crate) struct Contents<O> {
    pub context: Context,
    pub segments: Vec<SegmentPart<O>>,
    pub shards: Vec<ShardPart>,
    sequence: u64,
    metadata: Metadata,
    documents: u64,
    total_length: u64,
    pub policy: Policy,
}

impl<O: Object> Snapshot<O> {
    pub(crate) fn new(
        context: Context,
        segments: Vec<SegmentPart<O>>,
        shards: Vec<ShardPart>,
        sequence: u64,
        metadata: Metadata,
        policy: Policy,
    ) -> Self {
        let of_segments = segments.iter().map(|part| {
            (
                part.doc_count(),
                part.segment.reader().total_length(),
                &part.deleted,
            )
        });
        let sizes = of_segments.chain(
            shards
                .iter()
                .map(|part| (part.docs, part.total_length, &part.deleted)),
        );
        let (mut documents, mut total_length) = (0, 0);
        for (docs, length, deleted) in sizes {
            documents += u64::from(docs - deleted.docs.len());
            total_length += length.saturating_sub(deleted.length);
        }
        Self(Arc::new(Contents {
            context,
            segments,
            shards,
            sequence,
            metadata,
            documents,
            total_length,
            policy,
        }))
    }

    pub(crate) fn is_worth_flushing(&self) -> bool {
        self.0
            .shards
            .last()
            .is_some_and(ShardPart::is_worth_flushing)
    }

    pub(crate) fn corpus(&self) -> Corpus<'_> {
        let Contents {
            ref context,
            ref segments,
            ref shards,
            documents,
            total_length,
            ..
        } = *self.0;
        let parts = segments
            .iter()
            .map(|part| part as &dyn Part)
            .chain(shards.iter().map(|part| part as _));
        Corpus {
            parts: parts.collect(),
            schema: &context.schema,
            field_usage: &*self.0,
            analyzer: &context.analyzer,
            documents,
            total_length,
        }
    }

    /// The best hits, best first. Equal scores go by key.
    pub fn search(&self, search: impl Into<Search>) -> Result<Vec<Hit>> {
        let corpus = self.corpus();
        let compiled = CompiledSearch::new(&corpus, search.into())?;
        let mut hits = Searcher::scored(&corpus, &compiled)?.first_hits(compiled.hits_needed())?;
        hits.drain(..compiled.offset().min(hits.len()));
        Ok(hits)
    }

    /// How many documents match.
    pub fn count(&self, search: impl Into<Search>) -> Result<u64> {
        let corpus = self.corpus();
        Searcher::unscored(&corpus, &CompiledSearch::new(&corpus, search.into())?)?.count()
    }

    /// How the document with `key` comes by its score, or `None` if it does not match.
    pub fn explain(
        &self,
        search: impl Into<Search>,
        key: impl Into<Key>,
    ) -> Result<Option<Explanation>> {
        let corpus = self.corpus();
        let compiled = CompiledSearch::new(&corpus, search.into())?;
        let Some((part, doc)) = self.locate(&key.into())? else {
            return Ok(None);
        };
        Searcher::scored(&corpus, &compiled)?.explain(part, doc.0)
    }

    /// This snapshot's share of the statistics that a search scores with.
    pub fn statistics(&self, search: impl Into<Search>) -> Result<Statistics> {
        let corpus = self.corpus();
        Searcher::unscored(&corpus, &CompiledSearch::new(&corpus, search.into())?)?.statistics()
    }

    /// What marks a query's matches in text.
    pub fn highlighter(&self, search: impl Into<Search>) -> Result<Highlighter> {
        Highlighter::new(
            &search.into(),
            &self.0.context.schema,
            &*self.0,
            &self.0.context.analyzer,
        )
    }

    /// The document with `key`. In an index without stored fields it is empty.
    pub fn get(&self, key: impl Into<Key>) -> Result<Option<Document>> {
        let found = self.locate(&key.into())?;
        found
            .map(|(part, doc)| self.stored(part, doc, &mut StoredCache::default()))
            .transpose()
    }

    /// Whether there is a document with `key`.
    pub fn contains(&self, key: impl Into<Key>) -> Result<bool> {
        self.locate(&key.into()).map(|found| found.is_some())
    }

    /// What a batch last [set](Batch::set_metadata) under `name`.
    pub fn metadata(&self, name: &str) -> Option<&[u8]> {
        self.0.metadata.get(name)
    }

    /// The names that have metadata, in order.
    pub fn metadata_names(&self) -> impl Iterator<Item = &str> {
        self.0.metadata.names()
    }

    /// The part and number of the live document with `key`.
    pub(crate) fn locate(&self, key: &Key) -> Result<Option<(usize, DocId)>> {
        let Contents {
            segments, shards, ..
        } = &*self.0;
        if self.key_kind() != Some(key.kind()) {
            return Ok(None);
        }
        key.with_bytes(|key| {
            for (number, part) in shards.iter().enumerate().rev() {
                if let Some(doc) = part
                    .shard
                    .documents
                    .find(key, part.docs)
                    .filter(|&doc| !part.deletes().contains(doc))
                {
                    return Ok(Some((segments.len() + number, doc)));
                }
            }
            for (number, part) in segments.iter().enumerate().rev() {
                if let Some((_, doc)) = part.segment.find(key, part.deletes())? {
                    return Ok(Some((number, doc)));
                }
            }
            Ok(None)
        })
    }

    pub(crate) fn stored(
        &self,
        part: usize,
        doc: DocId,
        cache: &mut StoredCache,
    ) -> Result<Document> {
        let Contents {
            segments, shards, ..
        } = &*self.0;
        let (part, bytes): (&dyn Part, _) = match part.checked_sub(segments.len()) {
            Some(number) => (
                &shards[number],
                shards[number].shard.documents.stored(doc.0),
            ),
            None => {
                let reader = segments[part].segment.reader();
                (&segments[part], reader.stored(reader.rank_of(doc)?, cache)?)
            }
        };
        tillite_segment_format::memory::require(bytes.len())?;
        Document::from_bytes(bytes.into())
            .ok_or_else(|| part.damaged("a stored document is malformed"))
    }

    /// The greatest key, if there is a document.
    pub fn last_key(&self) -> Result<Option<Key>> {
        let (corpus, mut last, mut bytes) = (self.corpus(), None, Vec::new());
        for (number, part) in corpus.parts.iter().enumerate() {
            let is_live = |doc: &u32| !part.deletes().contains(DocId(*doc));
            let (order, mut backwards) = (part.key_order()?, (0..part.doc_count()).rev());
            let doc = match self
                .0
                .segments
                .get(number)
                .map(|part| part.segment.reader())
            {
                Some(reader) => (backwards.map(|rank| reader.doc_at(Rank(rank)).map(|doc| doc.0)))
                    .find(|doc| doc.as_ref().map_or(true, is_live))
                    .transpose()
                    .map_err(Error::from)?,
                None if order.is_by_number() => backwards.find(is_live),
                None => backwards
                    .filter(is_live)
                    .max_by(|&a, &b| order.compare(a, b)),
            };
            last = last.max(
                doc.map(|doc| corpus.key(number, doc, &mut bytes))
                    .transpose()?,
            );
        }
        Ok(last)
    }

    /// How many documents there are.
    pub fn documents(&self) -> u64 {
        self.0.documents
    }

    /// How many words they have in all.
    pub fn words(&self) -> u64 {
        self.0.total_length
    }

    /// The number of the last batch that it has, or 0 before the first.
    pub fn sequence(&self) -> u64 {
        self.0.sequence
    }

    /// The kind of the index's keys, once it has had a document.
    pub fn key_kind(&self) -> Option<KeyKind> {
        self.0.context.schema.key_kind
    }

    /// The fields that the index has met, in that order. An [`Index`](crate::Index) forgets those that no document
    /// uses any more when it is compacted, and when it needs room for new ones.
    pub fn fields(&self) -> &[Field] {
        self.0.context.schema.current_fields()
    }

    /// The name of the index's analyzer.
    pub fn analyzer_name(&self) -> &str {
        &self.0.context.schema.analyzer
    }

    /// Whether the index keeps positions.
    pub fn has_positions(&self) -> bool {
        self.0.context.schema.has_positions
    }

    /// Whether the index keeps a copy of each document.
    pub fn has_stored_fields(&self) -> bool {
        self.0.context.schema.has_stored
    }
}

impl<O> Clone for Snapshot<O> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<O> fmt::Debug for Snapshot<O> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Contents {
            sequence,
            documents,
            ..
        } = &*self.0;
        out.debug_struct("Snapshot")
            .field("sequence", sequence)
            .field("documents", documents)
            .finish_non_exhaustive()
    }
}

impl<O: Object> FieldUsage for Contents<O> {
    fn is_used(&self, field: FieldId, field_type: FieldType) -> Result<bool> {
        let segments = self
            .segments
            .iter()
            .map(|part| (part as &dyn Part, &part.segment.field_witnesses));
        let shards = self
            .shards
            .iter()
            .map(|part| (part as &dyn Part, &*part.field_witnesses));
        // The newest are the smallest, and the likeliest to have a field that is in use.
        for (part, witnesses) in segments.chain(shards).rev() {
            if witnesses.is_used(part, (field, field_type))? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
