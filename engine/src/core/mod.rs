//! The core: the state of an index, without files or threads.
//!
//! It holds the segments with their deletions, and the shards. [`write`](mod@write) applies batches
//! to it, [`jobs`] turn its shards and segments into new segments, and a [`Manifest`] describes its
//! durable part. A host decides when each of those happens, with the help of [`thresholds`].

mod deletions;
mod field_options;
mod jobs;
mod layout;
mod manifest;
mod repair;
mod settings;
mod shards;
mod thresholds;
mod write;

use std::fmt;
use std::sync::{Arc, Weak};

use tillite_merge::{Policy, SegmentSummary};
use tillite_segment_format::MAX_DOCS;
use tillite_segment_format::Object;

use crate::document::Metadata;
use crate::snapshot::{Context, ObjectId, OpenSegment, PageChecks, SegmentPart, Storage};
use crate::{Result, Snapshot, limits};
use deletions::Tombstones;
pub use field_options::FieldOptions;
pub use jobs::{Job, Rewrite, Rewritten};
pub use layout::{Codec, Layout, Reorder};
pub(crate) use manifest::{Listed, Manifest};
pub(crate) use repair::{Salvage, rebuild_manifest, salvage, unless_damaged};
pub use settings::Settings;
use shards::{ShardState, Shards};
pub use write::Prepared;

/// Segments under this size all count as the lowest level.
const FLOOR_BYTES: u64 = 1 << 20;

pub(crate) struct SegmentState<O> {
    pub segment: Arc<OpenSegment<O>>,
    pub tombstones: Tombstones,
    /// Alive while the segment is the input of a job. Dropping the job frees the segment for
    /// others.
    pub claim: Weak<()>,
}

impl<O: Object> SegmentState<O> {
    fn new(segment: OpenSegment<O>, tombstones: Tombstones) -> Self {
        Self {
            segment: Arc::new(segment),
            tombstones,
            claim: Weak::new(),
        }
    }

    /// As the merge policy sees it, which goes by the saved deletions only.
    pub fn summary(&self) -> SegmentSummary {
        SegmentSummary {
            size_bytes: self.segment.reader().size_bytes(),
            docs: self.segment.reader().doc_count(),
            deleted: self.tombstones.saved.docs.len(),
            is_busy: self.claim.strong_count() > 0,
        }
    }
}

/// An index, whose segments are objects of type `O`. See the [module](crate::embed) for how to host
/// one.
pub struct Core<O> {
    pub(crate) context: Context,
    /// Oldest first.
    pub(crate) segments: Vec<SegmentState<O>>,
    /// The last batch that the segments hold, and the metadata as of that batch.
    pub(crate) flushed: u64,
    pub(crate) flushed_metadata: Metadata,
    pub(crate) shards: Shards,
    pub(crate) policy: Policy,
    /// The size at which a shard is full.
    pub(crate) shard_bytes: u64,
    pub(crate) layout: Layout,
    pub(crate) page_checks: PageChecks,
}

impl<O: Object> Core<O> {
    /// An empty index.
    pub fn create(settings: &Settings) -> Self {
        let (schema, analyzers) = settings.new_schema();
        let context = Context::new(schema, analyzers);
        Self::new(context, Vec::new(), 0, Metadata::default(), settings)
    }

    fn new(
        context: Context,
        segments: Vec<SegmentState<O>>,
        flushed: u64,
        metadata: Metadata,
        settings: &Settings,
    ) -> Self {
        let schema = &context.schema;
        let shards = Shards::new(
            schema.has_positions,
            settings.growth,
            flushed,
            metadata.clone(),
        );
        let policy = Policy {
            floor_bytes: FLOOR_BYTES.min(settings.shard_bytes),
            max_docs: MAX_DOCS,
            expires: schema.expires,
        };
        Self {
            context,
            segments,
            flushed,
            flushed_metadata: metadata,
            shards,
            policy,
            shard_bytes: settings.shard_bytes,
            layout: settings.layout.clone(),
            page_checks: settings.page_checks,
        }
    }

    /// Opens the index that `manifest` describes. Then [`apply`](Self::apply) the logged batches
    /// after [`flushed_sequence`](Self::flushed_sequence).
    pub fn open(
        manifest: &[u8],
        storage: &impl Storage<Object = O>,
        settings: &Settings,
    ) -> Result<Self> {
        Self::from_manifest(decode_for_host(manifest)?, storage, settings, None)
    }

    /// The same, where the segments that this core has open need not be opened again.
    pub fn reopen(
        &self,
        manifest: &[u8],
        storage: &impl Storage<Object = O>,
        settings: &Settings,
    ) -> Result<Self> {
        Self::from_manifest(decode_for_host(manifest)?, storage, settings, Some(self))
    }

    /// The segments that `earlier` has open are shared with it, so their pages are not checked
    /// again.
    pub(crate) fn from_manifest(
        manifest: Manifest,
        storage: &impl Storage<Object = O>,
        settings: &Settings,
        earlier: Option<&Self>,
    ) -> Result<Self> {
        let analyzers = settings.analyzers_for(&manifest.schema)?;
        let already_open = earlier.map_or(&[][..], |core| &core.segments);
        let mut segments = Vec::new();
        for listed in manifest.segments {
            let segment = match already_open
                .iter()
                .find(|state| state.segment.id == listed.id)
            {
                Some(state) => state.segment.for_another_core(),
                None => OpenSegment::open(storage, listed.id, settings.page_checks)?,
            };
            listed.require_fit(&segment, &manifest.schema)?;
            segments.push(SegmentState::new(segment, Tombstones::new(listed.deleted)));
        }
        let context = Context::new(manifest.schema, analyzers);
        Ok(Self::new(
            context,
            segments,
            manifest.flushed,
            manifest.metadata,
            settings,
        ))
    }

    /// Makes `name` a text field, which queries may name, before any document has it. Publish the
    /// manifest next.
    ///
    /// After [`open`](Self::open), every text field in the manifest counts as declared.
    pub fn declare_text_field(&mut self, name: &str) -> Result<()> {
        limits::check(
            "a field name's length in bytes",
            name.len(),
            limits::FIELD_NAME_BYTES,
        )?;
        Arc::make_mut(&mut self.context.schema).declare_text_field(name)
    }

    /// The index as it is now.
    pub fn snapshot(&self) -> Snapshot<O> {
        let part = |state: &SegmentState<O>| SegmentPart {
            segment: Arc::clone(&state.segment),
            deleted: Arc::clone(&state.tombstones.all),
        };
        let shards = self
            .shards
            .iter()
            .filter(|state| state.writer.doc_count() > 0)
            .map(ShardState::part)
            .collect();
        Snapshot::new(
            self.context.clone(),
            self.segments.iter().map(part).collect(),
            shards,
            self.sequence(),
            self.shards.active.metadata.clone(),
            self.policy,
        )
    }

    /// The number of the last batch. The first is 1.
    pub fn sequence(&self) -> u64 {
        self.shards.active.sequence
    }

    /// Skips the numbers of batches that are lost.
    pub(crate) fn skip_through(&mut self, sequence: u64) {
        self.shards.active.sequence = sequence;
    }

    /// The number of the last batch that the segments hold. Once the manifest is published, the log
    /// is not needed up to there.
    pub fn flushed_sequence(&self) -> u64 {
        self.flushed
    }

    /// What to publish, atomically, after creating the index and after each
    /// [`install`](Self::install).
    pub fn manifest(&self) -> Vec<u8> {
        self.describe().encode()
    }

    pub(crate) fn describe(&self) -> Manifest {
        let listed = |state: &SegmentState<O>| Listed {
            id: state.segment.id,
            docs: state.segment.reader().doc_count(),
            deleted: state.tombstones.saved.clone(),
        };
        Manifest {
            flushed: self.flushed,
            synced: 0,
            schema: (*self.context.schema).clone(),
            segments: self.segments.iter().map(listed).collect(),
            metadata: self.flushed_metadata.clone(),
        }
    }

    /// The objects that the manifest names.
    pub fn objects(&self) -> impl Iterator<Item = ObjectId> + '_ {
        self.segments.iter().map(|state| state.segment.id)
    }

    /// The most that the manifest can grow by when documents are deleted: a bit for each document.
    pub(crate) fn most_deletion_bytes(&self) -> u64 {
        let in_segments: u64 = self
            .segments
            .iter()
            .map(|state| u64::from(state.summary().docs))
            .sum();
        let in_shards: u64 = self
            .shards
            .iter()
            .map(|state| u64::from(state.writer.doc_count()))
            .sum();
        (in_segments + in_shards).div_ceil(8)
    }

    /// The memory that the shards take.
    pub fn shard_bytes(&self) -> u64 {
        self.shards
            .iter()
            .map(|state| state.writer.size_bytes())
            .sum()
    }

    /// Sets the active shard aside to be flushed, and starts another. Does nothing, and says so, if
    /// there is nothing to flush or the last frozen shard has not been flushed yet.
    #[doc(alias = "memtable")]
    pub fn freeze(&mut self) -> bool {
        let can_freeze = !self.has_frozen() && self.sequence() > self.flushed;
        if can_freeze {
            self.shards.freeze();
        }
        can_freeze
    }

    /// Copies the active shard so that the blocks of each word lie together, which makes it quicker
    /// to search. Snapshots keep the old copy.
    pub fn collate(&mut self) {
        self.shards.active.writer.collate();
    }

    /// Whether a frozen shard is waiting for its flush to be installed.
    pub(crate) fn has_frozen(&self) -> bool {
        !self.shards.frozen.is_empty()
    }

    pub(crate) fn summaries(&self) -> Vec<SegmentSummary> {
        self.segments.iter().map(SegmentState::summary).collect()
    }
}

/// A manifest does not say which fields its host has declared, so any text field may be one.
fn decode_for_host(bytes: &[u8]) -> Result<Manifest> {
    let mut manifest = Manifest::decode(bytes, "the manifest")?;
    manifest.schema.declare_text_fields();
    Ok(manifest)
}

impl<O> fmt::Debug for Core<O> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Core")
            .field("sequence", &self.shards.active.sequence)
            .finish_non_exhaustive()
    }
}
