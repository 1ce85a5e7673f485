//! How many documents of a posting list are deleted.
//!
//! Scores use the document frequency among live documents, so every query word needs this count. It
//! takes time in proportion to the list or to the deletions, so the counts are cached.
//!
//! The cache holds counts for one *base* set of deletions. A snapshot with a few more deletions
//! probes the list for just those. A snapshot with many more becomes the new base.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tillite_segment_format::{Buffer, Deletes, Postings, Result};

use super::deleted::Deleted;

/// A list with up to this many documents is counted each time.
const MAX_UNCACHED_DOCS: u32 = 16;
/// With more deletions beyond the base than this, a snapshot becomes the new base.
const MAX_EXTRA_DELETIONS: u32 = 256;
/// The cache is emptied when it has this many terms.
const MAX_CACHED_TERMS: usize = 8192;
/// Probing a list for one document takes about as long as decoding this many postings.
const POSTINGS_PER_PROBE: u32 = 8;
/// A list is decoded this many partitions at a time.
const WINDOW_PARTITIONS: usize = 8;

#[derive(Default)]
struct Base {
    deleted: Arc<Deleted>,
    counts: Mutex<HashMap<Box<[u8]>, u32, foldhash::fast::RandomState>>,
    /// The deletions beyond the base, of the snapshot that has last needed them.
    extra_deletions: Mutex<Arc<[u32]>>,
}

impl Base {
    /// Deletions only grow, so their number tells one set from another.
    fn extra_deletions(&self, deleted: &Deletes) -> Arc<[u32]> {
        let mut extra = self.extra_deletions.lock();
        if extra.len() as u32 != deleted.len() - self.deleted.docs.len() {
            *extra = deleted.since(&self.deleted.docs).map(|doc| doc.0).collect();
        }
        Arc::clone(&extra)
    }

    fn remember(&self, term: &[u8], count: u32) {
        let mut counts = self.counts.lock();
        if counts.len() >= MAX_CACHED_TERMS {
            counts.clear();
        }
        counts.insert(term.into(), count);
    }
}

/// The cache of one segment or shard. Its deletions only grow, so a larger set contains a smaller.
#[derive(Default)]
pub(crate) struct DeletedCounts(Mutex<Arc<Base>>);

impl DeletedCounts {
    /// How many of the `doc_count` documents of `term` are `deleted`. `open` gives the term's
    /// postings.
    pub fn get<'a>(
        &self,
        term: &[u8],
        doc_count: u32,
        deleted: &Arc<Deleted>,
        open: impl Fn() -> Result<Box<dyn Postings + 'a>>,
    ) -> Result<u32> {
        if deleted.docs.is_empty() {
            return Ok(0);
        }
        let base = if doc_count > MAX_UNCACHED_DOCS {
            self.base_for(deleted)
        } else {
            None
        };
        let Some(base) = base else {
            return count_deleted(&mut *open()?, &deleted.docs);
        };

        let cached = base.counts.lock().get(term).copied();
        if let Some(count) = cached
            && base.deleted.docs.len() == deleted.docs.len()
        {
            return Ok(count);
        }
        let mut postings = open()?;
        let base_count = match cached {
            Some(count) => count,
            None => {
                let count = count_deleted(&mut *postings, &base.deleted.docs)?;
                base.remember(term, count);
                count
            }
        };
        let extra_deletions = base.extra_deletions(&deleted.docs);
        Ok(base_count + count_present(&mut *postings, extra_deletions.iter().copied())?)
    }

    /// `None` if `deleted` is older than the base.
    fn base_for(&self, deleted: &Arc<Deleted>) -> Option<Arc<Base>> {
        let mut base = self.0.lock();
        let extra_deletions = deleted.docs.len().checked_sub(base.deleted.docs.len())?;
        if extra_deletions > MAX_EXTRA_DELETIONS || base.deleted.docs.is_empty() {
            *base = Arc::new(Base {
                deleted: Arc::clone(deleted),
                ..Base::default()
            });
        }
        Some(Arc::clone(&base))
    }
}

/// How many of `docs` the list has.
fn count_present(postings: &mut dyn Postings, docs: impl Iterator<Item = u32>) -> Result<u32> {
    let mut present = Buffer::default();
    // Unlike a loop, this lets an iterator over nested bitmaps keep its state in registers.
    docs.for_each(|doc| present.push(doc));
    let keeps_present = true;
    postings.retain(&mut present, keeps_present)?;
    Ok(present.len() as u32)
}

/// Probes the list for each deletion, or looks each posting up in the deletions, whichever is less
/// work.
fn count_deleted(postings: &mut dyn Postings, deletes: &Deletes) -> Result<u32> {
    if deletes.len() < postings.doc_count() / POSTINGS_PER_PROBE {
        return count_present(postings, deletes.iter().map(|doc| doc.0));
    }
    // Adding up the bits themselves avoids a branch for each document.
    let deletion_bit =
        |&doc: &u32| (deletes.word((doc / u64::BITS) as usize) >> (doc % u64::BITS) & 1) as u32;
    let mut docs = Buffer::default();
    let mut window_start = 0;
    let mut count = 0;
    while let Some(window_end) = postings.window_end(window_start, WINDOW_PARTITIONS)? {
        docs.clear();
        postings.collect(window_start..window_end, &mut docs)?;
        count += docs.iter().map(deletion_bit).sum::<u32>();
        window_start = window_end;
    }
    Ok(count)
}
