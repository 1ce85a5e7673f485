//! Plans flushes and merges, and claims their inputs.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use tillite_merge::Order;
use tillite_segment_format::Object;
use tillite_segment_format::{self as format, Deletes};

use super::shard_input::ShardInput;
use crate::core::Core;
use crate::core::layout::Layout;
use crate::core::shards::ShardState;
use crate::document::{Metadata, Schema};
use crate::snapshot::{OpenSegment, PageChecks};

pub(crate) enum Sources<O> {
    /// The frozen shards, oldest first.
    Shards(Vec<ShardInput>),
    /// Neighbouring segments, oldest first.
    Segments(Vec<MergeInput<O>>),
}

pub(crate) struct MergeInput<O> {
    pub segment: Arc<OpenSegment<O>>,
    /// Its saved deletions when the merge was planned.
    pub dropped: Deletes,
}

/// A flush or merge that is planned. No other job gets its inputs until it is installed or dropped.
#[must_use]
pub struct Job<O> {
    pub(crate) sources: Sources<O>,
    /// The last batch that its inputs hold, and the metadata then.
    pub(crate) sequence: u64,
    pub(crate) metadata: Metadata,
    /// The inputs hold weak references to this, by which the core knows that they are taken.
    pub(crate) claim: Arc<()>,
    pub(crate) schema: Arc<Schema>,
    pub(crate) codec: Option<format::Codec>,
    pub(crate) order: Order,
    pub(crate) budget_bytes: u64,
    /// For the new segment, once it is open.
    pub(crate) page_checks: PageChecks,
}

/// What a rewrite of segments may spend on a better order.
#[derive(Clone, Copy)]
struct Effort {
    /// With fewer live documents, it is not worth reordering unless the layout asks for that.
    min_reordered_docs: u32,
    /// A reordering may take as much memory as this many shards.
    memory_in_shards: u64,
}

const MERGE_EFFORT: Effort = Effort {
    min_reordered_docs: 1_000_000,
    memory_in_shards: 2,
};
const COMPACTION_EFFORT: Effort = Effort {
    min_reordered_docs: 50_000,
    memory_in_shards: 4,
};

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

    /// The same among the segments of up to `size_bytes`, for a caller who cannot wait for a large
    /// merge.
    pub fn plan_merge_below(&mut self, size_bytes: u64) -> Option<Job<O>> {
        let mut summaries = self.summaries();
        // The policy leaves busy segments alone.
        for segment in &mut summaries {
            segment.is_busy |= segment.size_bytes > size_bytes;
        }
        let window = self.policy.plan(&summaries)?;
        Some(self.claim(window, None, MERGE_EFFORT))
    }

    /// The next merge on the way to a single segment without deleted documents. Flush first, and
    /// plan it while no other merge runs.
    pub fn plan_compaction(&mut self) -> Option<Job<O>> {
        let window = self.policy.plan_compaction(&self.summaries())?;
        Some(self.claim(window, None, COMPACTION_EFFORT))
    }

    /// The same with another layout than that of the settings. It rewrites even a lone segment, so
    /// plan all such jobs before any is installed.
    pub fn plan_compaction_with(&mut self, layout: &Layout) -> Option<Job<O>> {
        let summaries = self.summaries();
        let window = match self.policy.plan_compaction(&summaries) {
            Some(window) => window,
            None => {
                let index = summaries.iter().position(|segment| !segment.is_busy)?;
                index..index + 1
            }
        };
        Some(self.claim(window, Some(layout), COMPACTION_EFFORT))
    }

    /// The rewrite of one segment that has deleted documents and that no job has, so that nothing
    /// of them is left. Flush first.
    pub fn plan_purge(&mut self) -> Option<Job<O>> {
        let index = self
            .summaries()
            .iter()
            .position(|segment| segment.deleted > 0 && !segment.is_busy)?;
        Some(self.claim(index..index + 1, None, MERGE_EFFORT))
    }

    /// Whether [`plan_merge`](Self::plan_merge) has a job to give.
    pub(crate) fn wants_merge(&self) -> bool {
        self.policy.plan(&self.summaries()).is_some()
    }

    /// Makes a job of the segments in `window`. Without a `layout`, it has that of the settings.
    fn claim(&mut self, window: Range<usize>, layout: Option<&Layout>, effort: Effort) -> Job<O> {
        let claim = Arc::new(());
        let mut inputs = Vec::new();
        let mut live_docs = 0;
        for state in &mut self.segments[window] {
            state.claim = Arc::downgrade(&claim);
            let dropped = state.tombstones.saved.docs.clone();
            live_docs += state.segment.reader().doc_count() - dropped.len();
            inputs.push(MergeInput {
                segment: Arc::clone(&state.segment),
                dropped,
            });
        }
        let layout = layout.unwrap_or(&self.layout);
        let is_large = live_docs >= effort.min_reordered_docs;
        Job {
            sources: Sources::Segments(inputs),
            sequence: self.flushed,
            metadata: self.flushed_metadata.clone(),
            claim,
            schema: Arc::clone(&self.context.schema),
            codec: layout.wanted_codec(),
            order: layout.order(&self.context, is_large),
            budget_bytes: effort.memory_in_shards * self.shard_bytes,
            page_checks: self.page_checks,
        }
    }
}

impl<O> fmt::Debug for Job<O> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Job").finish_non_exhaustive()
    }
}
