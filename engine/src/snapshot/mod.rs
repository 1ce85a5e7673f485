//! What a reader sees: an index at one moment.
//!
//! A [`Snapshot`] holds the segments and shards of that moment, each with its deletions. It
//! presents them to search as *parts*: first the segments and then the shards, both oldest first.

mod context;
mod deleted;
mod deleted_counts;
mod field_usage;
mod lookup;
mod matches;
mod open_segment;
mod segment_part;
mod segment_stats;
mod shard_part;
mod shard_views;
mod storage;
mod terms;
mod verify;

use std::fmt;
use std::sync::{Arc, OnceLock};

use tillite_merge::Policy;
use tillite_segment_format::{KeyKind, Object, Reopened};

use crate::document::Metadata;
use crate::search::{CompiledSearch, Corpus, FieldTotals, Part, Searcher};
use crate::{Answer, Explanation, Field, Highlighter, Hit, Key, Result, Search, Statistics};
pub(crate) use context::Context;
pub(crate) use deleted::Deleted;
pub(crate) use deleted_counts::DeletedCounts;
pub use matches::{Matches, Ranked};
pub(crate) use open_segment::{
    OpenSegment, PageChecks, create_segment, open_segment, segment_settings,
};
pub(crate) use segment_part::SegmentPart;
pub use segment_stats::{CodecStats, SegmentStats};
pub(crate) use shard_part::{ShardPart, damaged};
pub(crate) use shard_views::ShardCaches;
pub use storage::{ObjectId, SharedObject, Storage};
pub(crate) use verify::verify_segment;

/// An index at one moment, which can be searched.
///
/// A snapshot is cheap to take and to clone. It never changes or expires, and does not hold up the
/// writer. While it lives, the memory and the disk space of its documents are not freed.
///
/// Its answers depend only on its documents, and not on which of them have been flushed or merged.
#[doc(alias("Searcher", "IndexSearcher"))]
pub struct Snapshot<O = SharedObject>(pub(crate) Arc<Contents<O>>);

pub(crate) struct Contents<O> {
    pub context: Context,
    pub segments: Vec<SegmentPart<O>>,
    pub shards: Vec<ShardPart>,
    sequence: u64,
    metadata: Metadata,
    /// The number of live documents, and the sum of their lengths.
    documents: u64,
    total_length: u64,
    /// The same for each text field, once a search has needed them.
    field_totals: OnceLock<Vec<FieldTotals>>,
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
        let mut documents = 0;
        let mut total_length = 0;
        let mut count_live = |docs: u32, length: u64, deleted: &Deleted| {
            documents += u64::from(docs - deleted.docs.len());
            total_length += length.saturating_sub(deleted.length);
        };
        for part in &segments {
            count_live(
                part.doc_count(),
                part.segment.reader().total_length(),
                &part.deleted,
            );
        }
        for part in &shards {
            count_live(part.docs, part.total_length, &part.deleted);
        }
        Self(Arc::new(Contents {
            context,
            segments,
            shards,
            sequence,
            metadata,
            documents,
            total_length,
            field_totals: OnceLock::new(),
            policy,
        }))
    }

    pub(crate) fn is_worth_flushing(&self) -> bool {
        self.0
            .shards
            .last()
            .is_some_and(ShardPart::is_worth_flushing)
    }

    /// The same segments, not mapped into memory, and with every read checked.
    fn reopen_for_scan(&self) -> Result<Vec<SegmentPart<Reopened<O>>>> {
        let mut segments = Vec::new();
        for SegmentPart { segment, deleted } in &self.0.segments {
            let scan = OpenSegment::new(segment.id, segment.reopen_for_scan()?);
            segments.push(SegmentPart {
                segment: Arc::new(scan),
                deleted: Arc::clone(deleted),
            });
        }
        Ok(segments)
    }

    pub(crate) fn corpus(&self) -> Corpus<'_> {
        let contents = &*self.0;
        let segments = contents.segments.iter().map(|part| part as &dyn Part);
        let shards = contents.shards.iter().map(|part| part as &dyn Part);
        Corpus {
            parts: segments.chain(shards).collect(),
            schema: &contents.context.schema,
            field_usage: contents,
            analyzers: &contents.context.analyzers,
            documents: contents.documents,
            total_length: contents.total_length,
            field_totals: &contents.field_totals,
        }
    }

    /// The top hits, best first. Hits with equal scores are in key order.
    pub fn search(&self, search: impl Into<Search>) -> Result<Vec<Hit>> {
        let corpus = self.corpus();
        let compiled = CompiledSearch::for_hits(&corpus, search.into())?;
        let mut hits = Searcher::scored(&corpus, &compiled)?.first_hits(compiled.hits_needed())?;
        hits.drain(..compiled.offset().min(hits.len()));
        Ok(hits)
    }

    /// The hits, and all else that the search asks for: a total, facets, histograms, summaries, and
    /// where the next page starts.
    ///
    /// ```
    /// use tillite::{Document, Search, Value};
    ///
    /// # let index = tillite::Index::in_memory()?;
    /// for (key, rock) in [(1, "granite"), (2, "granite"), (3, "basalt")] {
    ///     index.put(key, Document::new().keyword("rock", rock).integer("grams", key * 100))?;
    /// }
    /// let search = Search::new("*").limit(2).total().facet("rock").summary("grams");
    /// let answer = index.snapshot().answer(&search)?;
    /// assert_eq!(answer.aggregations.total(), Some(3));
    /// assert_eq!(answer.aggregations.facets()[0].top(1), [(Value::Keyword("granite"), 2)]);
    /// assert_eq!(answer.aggregations.summaries()[0].sum(), Some(Value::Integer(600)));
    ///
    /// let rest = index.snapshot().search(search.after(answer.next.unwrap()))?;
    /// assert_eq!(rest.len(), 1);
    /// # Ok::<(), tillite::Error>(())
    /// ```
    #[doc(alias("aggregate", "facets"))]
    pub fn answer(&self, search: impl Into<Search>) -> Result<Answer> {
        let corpus = self.corpus();
        Answer::find(&corpus, &CompiledSearch::for_hits(&corpus, search.into())?)
    }

    /// The score of each of `keys`, or `None` if that document is missing or does not match. With
    /// it, the candidates from a vector index can be ranked by their text too.
    #[doc(alias("rescore", "hybrid"))]
    pub fn scores<K: Into<Key>>(
        &self,
        search: impl Into<Search>,
        keys: impl IntoIterator<Item = K>,
    ) -> Result<Vec<Option<f32>>> {
        let corpus = self.corpus();
        let compiled = CompiledSearch::new(&corpus, search.into())?;
        let addresses = keys.into_iter().map(|key| self.locate(&key.into()));
        let addresses: Vec<_> = addresses.collect::<Result<_>>()?;
        Searcher::scored(&corpus, &compiled)?.scores_at(&addresses)
    }

    /// How many documents match.
    pub fn count(&self, search: impl Into<Search>) -> Result<u64> {
        let corpus = self.corpus();
        Searcher::unscored(&corpus, &CompiledSearch::new(&corpus, search.into())?)?.count()
    }

    /// Explains the score of the document with `key`. It is `None` if that document does not match.
    pub fn explain(
        &self,
        search: impl Into<Search>,
        key: impl Into<Key>,
    ) -> Result<Option<Explanation>> {
        let corpus = self.corpus();
        let mut compiled = CompiledSearch::new(&corpus, search.into())?;
        let Some(address) = self.locate(&key.into())? else {
            return Ok(None);
        };
        compiled.provide_positions(&corpus)?;
        Searcher::scored(&corpus, &compiled)?.explain(address.part, address.doc)
    }

    /// This snapshot's share of the statistics that a search scores with. Adding up those of
    /// several indexes lets them rank as one.
    pub fn statistics(&self, search: impl Into<Search>) -> Result<Statistics> {
        let corpus = self.corpus();
        Searcher::unscored(&corpus, &CompiledSearch::new(&corpus, search.into())?)?.statistics()
    }

    /// A highlighter, which marks the query's matches in any text.
    pub fn highlighter(&self, search: impl Into<Search>) -> Result<Highlighter> {
        Highlighter::new(
            &search.into(),
            &self.0.context.schema,
            &*self.0,
            &self.0.context.analyzers,
        )
    }

    /// The metadata that a batch has last [set](crate::Batch::set_metadata) under `name`.
    pub fn metadata(&self, name: &str) -> Option<&[u8]> {
        self.0.metadata.get(name)
    }

    /// The names that have metadata, in order.
    pub fn metadata_names(&self) -> impl Iterator<Item = &str> {
        self.0.metadata.names()
    }

    /// How many live documents there are.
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

    /// The fields that the index has met, in that order. An [`Index`](crate::Index) forgets those
    /// that no document uses any more when it is compacted, and when it needs room for new ones.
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
