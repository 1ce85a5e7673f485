//! Flushes and merges, which need nothing of the core while they run.

use std::ops::Range;
use std::sync::Arc;

use tillite_merge::{Input, Order, Rewriter, SegmentInput, ThisThread, Threads};
use tillite_segment_format::{self as format, Deletes, KeyKind, SegmentWriter};

use super::manifest::Manifest;
use super::segment_part::OpenSegment;
use super::shard_input::ShardInput;
use super::{Core, Object, ObjectId, Storage};
use crate::metadata::Metadata;
use crate::schema::Schema;
use crate::{Error, Layout, Result};

pub(super) enum Sources<O> {
    Shard(ShardInput),
    /// Neighbours, each with the documents that are dropped from it.
    Segments(Vec<(Arc<OpenSegment<O>>, Deletes)>),
}

/// A flush or merge that is planned. No other job gets its inputs until it is installed or dropped.
#[must_use]
pub struct Job<O> {
    pub(super) sources: Sources<O>,
    /// The last batch that its inputs hold, and the metadata then.
    pub(super) sequence: u64,
    pub(super) metadata: Metadata,
    pub(super) claim: Arc<()>,
    schema: Arc<Schema>,
    codec: Option<format::Codec>,
    order: Order,
    budget_bytes: u64,
}

/// With fewer documents than these, a compaction and a merge are not worth reordering unasked.
const LARGE_COMPACTION_DOCS: u32 = 50_000;
const LARGE_MERGE_DOCS: u32 = 1_000_000;

impl<O: Object> Core<O> {
    /// The flush of the frozen shard, if there is one and no job has it.
    pub fn plan_flush(&mut self) -> Option<Job<O>> {
        let frozen = self.frozen.as_mut().filter(|frozen| frozen.claim.strong_count() == 0)?;
        let input = ShardInput::new(frozen.part(), frozen.tombstones.saved.docs.clone());
        let (claim, schema) = (Arc::new(()), Arc::clone(&self.context.schema));
        frozen.claim = Arc::downgrade(&claim);
        Some(Job {
            sources: Sources::Shard(input),
            sequence: frozen.sequence,
            metadata: frozen.metadata.clone(),
            claim,
            schema,
            codec: self.layout.wanted_codec(),
            order: Order::Unchanged,
            budget_bytes: 0,
        })
    }

    /// The next merge that the geometric policy asks for.
    pub fn plan_merge(&mut self) -> Option<Job<O>> {
        self.plan_merge_below(u64::MAX)
    }

    /// The same among the segments of up to `size_bytes`, for a caller who cannot wait for a large merge.
    pub fn plan_merge_below(&mut self, size_bytes: u64) -> Option<Job<O>> {
        let mut summaries = self.summaries();
        summaries.iter_mut().for_each(|segment| segment.is_busy |= segment.size_bytes > size_bytes);
        self.policy.plan(&summaries).map(|window| self.claim(window, None, LARGE_MERGE_DOCS, 2))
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
        let lone = || summaries.iter().position(|segment| !segment.is_busy).map(|index| index..index + 1);
        let window = self.policy.plan_compaction(&summaries).or_else(lone)?;
        Some(self.claim(window, Some(layout), LARGE_COMPACTION_DOCS, 4))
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
        let docs: u32 =
            self.summaries()[window.clone()].iter().map(|segment| segment.docs - segment.deleted).sum();
        let layout = layout.unwrap_or(&self.layout);
        let (codec, order) = (layout.wanted_codec(), layout.order(&self.context, docs >= large_docs));
        let claim = Arc::new(());
        let inputs = self.segments[window].iter_mut().map(|state| {
            state.claim = Arc::downgrade(&claim);
            (Arc::clone(&state.segment), state.tombstones.saved.docs.clone())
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
        }
    }
}

pub(super) fn segment_settings(id: ObjectId, schema: &Schema) -> format::Settings {
    let Schema { has_positions, has_stored, .. } = *schema;
    format::Settings {
        id: id.0,
        key_kind: schema.key_kind.unwrap_or(KeyKind::Integer),
        has_positions,
        has_stored,
    }
}

impl<O: Object> Job<O> {
    fn with_inputs<R>(&self, work: impl FnOnce(&[&dyn Input]) -> R) -> R {
        match &self.sources {
            Sources::Shard(input) => work(&[input]),
            Sources::Segments(segments) => {
                let inputs: Vec<_> = segments
                    .iter()
                    .map(|(segment, deletes)| SegmentInput { reader: segment.reader(), deletes })
                    .collect();
                work(&inputs.iter().map(|input| input as &dyn Input).collect::<Vec<_>>())
            }
        }
    }

    /// Creates the object to write to, unless no document is left to write.
    pub fn start<S: Storage<Object = O>>(self, storage: &S) -> Result<Rewrite<S>> {
        let output = self.with_inputs(|inputs| {
            if inputs.iter().all(|input| input.doc_count() == input.deletes().len()) {
                return Ok(None);
            }
            let (id, writer) = storage.create().map_err(|cause| Error::io("create", "a segment", cause))?;
            let writer =
                SegmentWriter::new(writer, storage.name(id), segment_settings(id, &self.schema), self.codec);
            Ok::<_, Error>(Some((id, Rewriter::new(inputs, writer, self.order.clone(), self.budget_bytes))))
        })?;
        Ok(Rewrite { job: self, output, failure: None })
    }

    /// Does the whole job at once.
    pub fn run<S: Storage<Object = O>>(self, storage: &S) -> Result<Rewritten<O>> {
        self.start(storage)?.finish(storage)
    }
}

/// A flush or merge in progress. Dropping it cancels it, and leaves its object for the host to remove.
#[must_use]
pub struct Rewrite<S: Storage> {
    job: Job<S::Object>,
    output: Option<(ObjectId, Rewriter<S::Writer>)>,
    failure: Option<Error>,
}

impl<S: Storage> Rewrite<S> {
    /// The object that it writes, if any.
    pub fn object(&self) -> Option<ObjectId> {
        self.output.as_ref().map(|(id, _)| *id)
    }

    /// About how much of a merge is done, from 0 to 1.
    pub(crate) fn progress(&self) -> f32 {
        let (Sources::Segments(segments), Some((_, rewriter))) = (&self.job.sources, &self.output) else {
            return 0.0;
        };
        let live_bytes = |(segment, deletes): &(Arc<OpenSegment<_>>, Deletes)| {
            let reader = segment.reader();
            reader.size_bytes() as f32 * (1.0 - deletes.len() as f32 / reader.doc_count().max(1) as f32)
        };
        rewriter.progress(segments.iter().map(live_bytes).sum())
    }

    /// Does the work of about `postings` postings, and says whether only [`finish`](Self::finish) is left.
    /// A step ends any list that it starts. Once one has failed, all later calls do.
    pub fn step(&mut self, postings: u64) -> Result<bool> {
        self.step_on(postings, &ThisThread)
    }

    /// The same, where each of `threads` may do as much of a reordering. They never touch the storage.
    pub(crate) fn step_on(&mut self, postings: u64, threads: &dyn Threads) -> Result<bool> {
        self.failure.clone().map_or(Ok(()), Err)?;
        let Some((_, rewriter)) = &mut self.output else { return Ok(true) };
        let outcome = self.job.with_inputs(|inputs| rewriter.step(inputs, postings, threads));
        outcome.map_err(|error| self.failure.insert(error.into()).clone())
    }

    /// Does what is left, then ends the object and opens it.
    pub fn finish(mut self, storage: &S) -> Result<Rewritten<S::Object>> {
        while !self.step(u64::MAX)? {}
        let Some((id, rewriter)) = self.output else { return Ok(Rewritten { job: self.job, segment: None }) };
        let writer =
            rewriter.finish(Manifest::note(self.job.sequence, &self.job.schema, &self.job.metadata))?;
        storage.finish(id, writer).map_err(|cause| Error::io("write", storage.name(id), cause))?;
        Ok(Rewritten { job: self.job, segment: Some(OpenSegment::open(storage, id)?) })
    }
}

/// A finished flush or merge, for [`Core::install`].
#[must_use]
pub struct Rewritten<O> {
    pub(super) job: Job<O>,
    pub(super) segment: Option<OpenSegment<O>>,
}
