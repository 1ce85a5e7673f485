//! Saves what can be read of a damaged segment.
//!
//! If all fields are stored, the intact documents are indexed again. Otherwise the intact posting
//! lists and columns are copied.

use std::sync::Arc;

use tillite_merge::{Order, Rewriter, SegmentInput, ThisThread};
use tillite_segment_format::{self as format, Deletes, DocId, Rank, SegmentReader, StoredCache};

use super::readable::Readable;
use crate::core::Core;
use crate::core::jobs::Sources;
use crate::core::manifest::{Listed, Manifest, Note};
use crate::core::settings::Settings;
use crate::snapshot::{
    Deleted, OpenSegment, PageChecks, SegmentPart, Storage, create_segment, verify_segment,
};
use crate::{Batch, Document, Error, Key, Result};

/// What became of a damaged segment.
#[derive(Default)]
pub(crate) struct Salvage {
    pub replacements: Vec<Listed>,
    pub lost_documents: u64,
    /// Those of their keys that can be read.
    pub lost_keys: Vec<Key>,
    /// Words that the documents which were kept may no longer be found by.
    pub lost_words: Vec<String>,
    /// Fields in which those documents may have lost their values.
    pub lost_fields: Vec<String>,
    /// The segment's least and greatest key.
    pub key_range: Option<[Key; 2]>,
}

/// Separates damage, which a repair works around, from other errors, which stop it. The outer
/// result has those other errors, and the inner one has the damage.
pub(crate) fn unless_damaged<T>(outcome: Result<T, impl Into<Error>>) -> Result<Result<T>> {
    match outcome.map_err(Into::into) {
        Err(error) if !matches!(error, Error::Damaged { .. }) => Err(error),
        outcome => Ok(outcome),
    }
}

/// The damage in a segment of `manifest` and what could be saved, unless it is intact.
pub(crate) fn salvage<S: Storage>(
    storage: &S,
    settings: &Settings,
    manifest: &Manifest,
    listed: &Listed,
) -> Result<Option<(Error, Salvage)>> {
    let deletes = &listed.deleted.docs;
    let live_docs = u64::from(listed.docs - deletes.len());
    let mut salvage = Salvage {
        lost_documents: live_docs,
        ..Salvage::default()
    };

    let open = || -> Result<_> {
        let segment = OpenSegment::open(storage, listed.id, PageChecks::AtEveryRead)?;
        listed.require_fit(&segment, &manifest.schema)?;
        Ok(SegmentPart {
            segment: Arc::new(segment),
            deleted: Arc::new(listed.deleted.clone()),
        })
    };
    let part = match unless_damaged(open())? {
        Ok(part) => part,
        // Without its footer, nothing in a segment can be found.
        Err(damage) => return Ok(Some((damage, salvage))),
    };
    let Err(damage) = unless_damaged(verify_segment(&part, &manifest.schema))? else {
        return Ok(None);
    };

    let reader = part.segment.reader();
    let [first, last] = reader
        .key_range()
        .map(|key| Key::from_bytes(reader.settings().key_kind, key));
    salvage.key_range = first.zip(last).map(Into::into);
    if manifest.schema.stores_all_fields() {
        index_again(storage, settings, manifest, reader, deletes, &mut salvage)?;
    } else {
        let copied = unless_damaged(copy_readable(
            storage,
            manifest,
            reader,
            deletes,
            &mut salvage,
        ))?;
        if copied.is_err() {
            // A section that every document needs is damaged, so they are all lost.
            salvage.lost_words.clear();
            salvage.lost_keys.clear();
            for rank in (0..listed.docs).map(Rank) {
                salvage.lost_keys.extend(live_key(reader, deletes, rank)?);
            }
        }
    }
    let saved_docs: u64 = salvage
        .replacements
        .iter()
        .map(|listed| u64::from(listed.docs))
        .sum();
    salvage.lost_documents = live_docs.saturating_sub(saved_docs);
    Ok(Some((damage, salvage)))
}

/// `None` after any failure but a lack of memory, which is no reason to give a document up.
fn unless_lost<T>(outcome: Result<T, impl Into<Error>>) -> Result<Option<T>> {
    match outcome.map_err(Into::into) {
        Err(Error::OutOfMemory) => Err(Error::OutOfMemory),
        outcome => Ok(outcome.ok()),
    }
}

fn live_key(reader: SegmentReader<'_>, deletes: &Deletes, rank: Rank) -> Result<Option<Key>> {
    let mut key = Vec::new();
    if unless_lost(reader.key(rank, &mut key))?.is_none() {
        return Ok(None);
    }
    // Without deletions, a damaged permutation does not matter.
    if !deletes.is_empty()
        && unless_lost(reader.doc_at(rank))?.is_none_or(|doc| deletes.contains(doc))
    {
        return Ok(None);
    }
    Ok(Key::from_bytes(reader.settings().key_kind, &key))
}

/// The ranks of a segment's documents in the order in which they were written, and whether all of
/// that order is known. Where it is not, they are in key order.
fn ranks_by_arrival(reader: SegmentReader<'_>) -> Result<(Vec<Rank>, bool)> {
    let docs = reader.doc_count();
    let read_numbers = || {
        let arrivals = reader.arrivals()?;
        let number = |rank| Ok(arrivals.get(reader.doc_at(Rank(rank))?.0, docs));
        (0..docs).map(number).collect::<format::Result<Vec<u32>>>()
    };
    let numbers = unless_damaged(read_numbers())?.unwrap_or_else(|_| vec![0; docs as usize]);
    let number_of = |rank: &Rank| numbers[rank.0 as usize];
    let mut ranks: Vec<Rank> = (0..docs).map(Rank).collect();
    ranks.sort_by_key(number_of);
    let is_known = ranks.is_sorted_by(|a, b| number_of(a) < number_of(b));
    Ok((ranks, is_known))
}

/// The document at `rank`. A segment has the key order in both directions. If the usual one is
/// damaged, the other is inverted into `inverse_ranks`.
fn doc_at(
    reader: SegmentReader<'_>,
    rank: Rank,
    inverse_ranks: &mut Vec<Option<DocId>>,
) -> Result<Option<DocId>> {
    if inverse_ranks.is_empty() {
        if let Ok(doc) = unless_damaged(reader.doc_at(rank))? {
            return Ok(Some(doc));
        }
        inverse_ranks.resize(reader.doc_count() as usize, None);
        for doc in (0..reader.doc_count()).map(DocId) {
            if let Ok(Rank(rank)) = unless_damaged(reader.rank_of(doc))? {
                inverse_ranks[rank as usize] = Some(doc);
            }
        }
    }
    Ok(inverse_ranks[rank.0 as usize])
}

/// Builds new segments from the stored fields.
fn index_again<S: Storage>(
    storage: &S,
    settings: &Settings,
    manifest: &Manifest,
    reader: SegmentReader<'_>,
    deletes: &Deletes,
    salvage: &mut Salvage,
) -> Result<()> {
    let empty = Manifest {
        segments: Vec::new(),
        ..manifest.clone()
    };
    let mut core = Core::from_manifest(empty, storage, settings, None)?;
    let mut cache = StoredCache::default();
    let mut inverse_ranks = Vec::new();
    let (ranks, is_in_arrival_order) = ranks_by_arrival(reader)?;
    let flush = |core: &mut Core<S::Object>| {
        core.freeze();
        let Some(mut job) = core.plan_flush() else {
            return Ok(());
        };
        // The batches of this core are no batches of the index.
        job.sequence = manifest.flushed;
        if let Sources::Shards(inputs) = &mut job.sources {
            for input in inputs {
                input.is_in_arrival_order = is_in_arrival_order;
            }
        }
        core.install(job.run(storage)?)
    };
    for rank in ranks {
        let Some(key) = live_key(reader, deletes, rank)? else {
            continue;
        };
        let mut stored = None;
        if let Some(doc) = doc_at(reader, rank, &mut inverse_ranks)? {
            stored = unless_damaged(reader.stored(doc, &mut cache))?.ok();
        }
        let document = stored.and_then(|bytes| Document::from_bytes(bytes.into()));
        let mut batch = Batch::new();
        if let Some(document) = document {
            unless_lost(batch.put(&key, document))?;
        }
        if batch.is_empty() {
            salvage.lost_keys.push(key);
        }
        core.apply(batch)?;
        if core.is_full() {
            flush(&mut core)?;
        }
    }
    flush(&mut core)?;
    salvage.lost_keys.sort();
    salvage.replacements = core.describe().segments;
    Ok(())
}

/// Copies the documents and lists that can be read.
fn copy_readable<S: Storage>(
    storage: &S,
    manifest: &Manifest,
    reader: SegmentReader<'_>,
    deletes: &Deletes,
    salvage: &mut Salvage,
) -> Result<()> {
    let mut dropped = deletes.clone();
    let mut cache = StoredCache::default();
    for rank in (0..reader.doc_count()).map(Rank) {
        let doc = reader.doc_at(rank)?;
        let key = live_key(reader, deletes, rank)?;
        let read = reader.for_each_row(&[doc.0], &mut |_| {});
        let read = read.and_then(|()| reader.stored(doc, &mut cache));
        if key.is_none() || unless_damaged(read)?.is_err() {
            dropped.insert(doc);
            salvage.lost_keys.extend(key);
        }
    }
    let deletes = &dropped;
    let input = Readable::new(SegmentInput { reader, deletes }, &manifest.schema)?;
    let (id, writer) = create_segment(storage, &manifest.schema, None)?;
    let mut rewriter = Rewriter::new(&[&input], writer, Order::Unchanged, 0);
    let mut is_written = false;
    while !is_written {
        is_written = rewriter.step(&[&input], u64::MAX, &ThisThread)?;
    }
    let writer = rewriter.finish(Note::encode(
        manifest.flushed,
        &manifest.schema,
        &manifest.metadata,
    ))?;
    storage
        .finish(id, writer)
        .map_err(|cause| Error::io("write", storage.name(id), cause))?;
    salvage.replacements.push(Listed {
        id,
        docs: reader.doc_count() - dropped.len(),
        deleted: Deleted::default(),
    });
    salvage.lost_words = input.lost_words.take();
    salvage.lost_fields = input.lost_fields;
    Ok(())
}
