//! Plans flushes and merges, and claims their inputs.

use std::fmt;

use std::ops::Range;
use std::sync::Arc;

use tillite_merge::Order;
use tillite_segment_format::{self as format, Deletes};

use super::shard_input::ShardInput;
use crate::core::Core;
use crate::core::layout::Layout;
use crate::core::shards::ShardState;
use crate::document::{Metadata, Schema};
use crate::snapshot::{OpenSegment, PageChecks};
use tillite_segment_format::Object;

pub(crate) enum Sources<O> {
    /// The frozen shards, oldest first.
    Shards(Vec<ShardInput>),
    /// Neighbours, each with the documents that are dropped from it.
    Segments(Vec<(Arc<OpenSegment<O>>, Deletes)>),
}

/// A flush or merge that is planned. No other job gets its inputs until it is installed or dropped.
#[must_use]
pub struct Job<O> {
    pub(crate) sources: Sources<O>,
    /// The last batch that its inputs hold, and the metadata then.
    pub(crate) sequence: u64,
    pub(crate) metadata: Metadata,
    pub(crate) claim: Arc<()>,
    pub(crate) schema: Arc<Schema>,
    pub(crate) codec: Option<format::Codec>,
    pub(crate) order: Order,
    pub(crate) budget_bytes: u64,
    /// For the new segment, once it is open.
    pub(crate) page_checks: PageChecks,
}

/// With fewer documents than these, a compaction and a merge are not worth reordering unasked.
const LARGE_COMPACTION_DOCS: u32 = 50_000;
const LARGE_MERGE_DOCS: u32 = 1_000_000;

impl<O: Object> Core<O> {
    /// The flush of the frozen shard, if there is one and no job has it.
    pub fn plan_flush(&mut self) -> Option<Job<O>> {
        let shards = &mut self.shards;
        let newest = shards
            .frozen
            .last()
            .filter(|_| shards.flush_claim.strong_count() == 0)?;
        let input =
            |shard: &ShardState| ShardInput::new(shard.part(), shard.tombstones.saved.docs.clone());
        let claim = Arc::new(());
        shards.flush_claim = Arc::downgrade(&claim);
        Some(Job {
            sources: Sources::Shards(shards.frozen.iter().map(input).collect()),
            sequence: newest.sequence,
            metadata: newest.metadata.clone(),
            claim,
            schema: Arc::clone(&self.context.schema),
            codec: self.layout.wanted_codec(),
            order: Order::Unchanged,
            budget_bytes: 0,
            page_checks: self.page_checks,
        })
    }

    /// The next merge that the geometric policy asks for.
    pub fn plan_merge(&mut self) -> Option<Job<O>> {
        self.plan_merge_below(u64::MAX)
    }

    /// The same among the segments of up to `size_bytes`, for a caller who cannot wait for a large merge.
    pub fn plan_merge_below(&mut self, size_bytes: u64) -> Option<Job<O>> {
        let mut summaries = self.summaries();
        summaries
            .iter_mut()
            .for_each(|segment| segment.is_busy |= segment.size_bytes > size_bytes);
        self.policy
            .plan(&summaries)
            .map(|window| self.claim(window, None, LARGE_MERGE_DOCS, 2))
    }

    /// The next merge on the way to a single segment without deleted documents. Flush first, and plan it
    /// while no other merge runs.
    pub fn plan_compaction(&mut self) -> Option<Job<O>> {
        self.policy
            .plan_compaction(&self.summaries())
            .map(|window| self.claim(window, None, LARGE_COMPACTION_DOCS, 4))
    }

    /// The same with another layout than that of the settings. It rewrites even a lone segment, so plan all such
    /// jobs before any is installed.
    pub fn plan_compaction_with(&mut self, layout: &Layout) -> Option<Job<O>> {
        let summaries = self.summaries();
        let lone = || {
            summaries
                .iter()
                .position(|segment| !segment.is_busy)
                .map(|index| index..index + 1)
        };
        let window = self.policy.plan_compaction(&summaries).or_else(lone)?;
        Some(self.claim(window, Some(layout), LARGE_COMPACTION_DOCS, 4))
    }

    /// The rewrite of one segment that has deleted documents and that no job has, so that nothing of them is left.
    /// Flush first.
    pub fn plan_purge(&mut self) -> Option<Job<O>> {
        let index = self
            .summaries()
            .iter()
            .position(|segment| segment.deleted > 0 && !segment.is_busy)?;
        Some(self.claim(index..index + 1, None, LARGE_MERGE_DOCS, 2))
    }

    /// Whether [`plan_merge`](Self::plan_merge) has a job to give.
    pub(crate) fn wants_merge(&self) -> bool {
        self.policy.plan(&self.summaries()).is_some()
    }

    /// The job may take as much memory as `shards` shards.
    fn claim(
        &mut self,
        window: Range<usize>,
        layout: Option<&Layout>,
        large_docs: u32,
        shards: u64,
    ) -> Job<O> {
        let docs: u32 = self.summaries()[window.clone()]
            .iter()
            .map(|segment| segment.docs - segment.deleted)
            .sum();
        let layout = layout.unwrap_or(&self.layout);
        let (codec, order) = (
            layout.wanted_codec(),
            layout.order(&self.context, docs >= large_docs),
        );
        let claim = Arc::new(());
        let inputs = self.segments[window].iter_mut().map(|state| {
            state.claim = Arc::downgrade(&claim);
            (
                Arc::clone(&state.segment),
                state.tombstones.saved.docs.clone(),
            )
        });
        let sources = Sources::Segments(inputs.collect());
        Job {
            sources,
            sequence: self.flushed,
            metadata: self.flushed_metadata.clone(),
            claim,
            schema: Arc::clone(&self.context.schema),
            codec,
            order,
            budget_bytes: shards * self.shard_bytes,
            page_checks: self.page_checks,
        }
    }
}

impl<O> fmt::Debug for Job<O> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Job").finish_non_exhaustive()
    }
}
