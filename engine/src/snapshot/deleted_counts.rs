//! How many documents of a posting list are deleted.
//!
//! Scores use the document frequency among live documents, so every query word needs this count. It
//! takes time in proportion to the list or to the deletions, so the counts are cached.
//!
//! The deletions of a segment or shard only grow, so their number tells one set from another. The
//! cache lists the latest deletions in the order in which it has met them. A count that is out of
//! date then catches up by probing its posting list for the rest of that list.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tillite_segment_format::{Buffer, Deletes, Isa, Postings, Result};

use super::deleted::Deleted;

/// A list with up to this many documents is counted each time.
const MAX_UNCACHED_DOCS: u32 = 16;
/// The list of recent deletions loses its older half when it grows beyond this.
const MAX_RECENT_DELETIONS: usize = 8192;
/// The cache is emptied when it has this many terms.
const MAX_CACHED_TERMS: usize = 8192;
/// Probing a list for one document takes about as long as decoding this many postings.
const POSTINGS_PER_PROBE: u32 = 16;
/// Probing a dense list for one document takes about as long as intersecting this many bits.
const DENSE_DOCS_PER_PROBE: u32 = 512;
/// A list is decoded this many partitions at a time, and a dense list is read this many words at a
/// time.
const WINDOW_PARTITIONS: usize = 8;
const WINDOW_WORDS: usize = 256;

/// How many of a part's first `deletions` deletions a posting list has.
#[derive(Clone, Copy, Default)]
struct Count {
    deletions: u32,
    in_list: u32,
}

#[derive(Default)]
struct TermCounts {
    /// For a set of deletions that has been [`Cache::newest`].
    latest: Count,
    /// For a snapshot that has been kept while newer ones were searched.
    for_older_snapshot: Count,
}

#[derive(Default)]
struct Cache {
    newest: Arc<Deleted>,
    /// The last deletions of `newest`.
    recent: Vec<u32>,
    terms: HashMap<Box<[u8]>, TermCounts, foldhash::fast::RandomState>,
}

impl Cache {
    fn advance_to(&mut self, deleted: &Arc<Deleted>) {
        let added = deleted.docs.len().saturating_sub(self.newest.docs.len()) as usize;
        if added == 0 {
            return;
        }
        if self.terms.is_empty() || added > MAX_RECENT_DELETIONS / 2 {
            self.recent.clear();
        } else {
            if self.recent.len() + added > MAX_RECENT_DELETIONS {
                self.recent.drain(..MAX_RECENT_DELETIONS / 2);
            }
            let added_docs = deleted.docs.since(&self.newest.docs);
            self.recent.extend(added_docs.map(|doc| doc.0));
        }
        self.newest = Arc::clone(deleted);
    }

    /// The deletions that `count` lacks, if all of them are recent.
    fn deletions_since(&self, count: Count) -> Option<&[u32]> {
        let missing = (self.newest.docs.len() - count.deletions) as usize;
        Some(&self.recent[self.recent.len().checked_sub(missing)?..])
    }

    fn remember(&mut self, term: &[u8], count: Count, was_newest: bool) {
        let store = |counts: &mut TermCounts| match was_newest {
            true => counts.latest = count,
            false => counts.for_older_snapshot = count,
        };
        if let Some(counts) = self.terms.get_mut(term) {
            return store(counts);
        }
        if self.terms.len() >= MAX_CACHED_TERMS {
            self.terms.clear();
        }
        store(self.terms.entry(term.into()).or_default());
    }
}

/// The cache of one segment or shard.
#[derive(Default)]
pub(crate) struct DeletedCounts(Mutex<Cache>);

impl DeletedCounts {
    /// How many of the `doc_count` documents of `term` are `deleted`. `open` gives the term's
    /// postings, in a part of `part_docs` documents.
    pub fn get<'a>(
        &self,
        term: &[u8],
        doc_count: u32,
        part_docs: u32,
        deleted: &Arc<Deleted>,
        open: impl Fn() -> Result<Box<dyn Postings + 'a>>,
    ) -> Result<u32> {
        let deletions = deleted.docs.len();
        if deletions == 0 {
            return Ok(0);
        }
        if doc_count <= MAX_UNCACHED_DOCS {
            return count_by_decoding(&mut *open()?, &deleted.docs);
        }

        let mut cache = self.0.lock();
        cache.advance_to(deleted);
        let is_newest = deletions == cache.newest.docs.len();
        let mut latest = Count::default();
        if let Some(counts) = cache.terms.get(term) {
            for count in [counts.latest, counts.for_older_snapshot] {
                if count.deletions == deletions {
                    return Ok(count.in_list);
                }
            }
            latest = counts.latest;
        }
        let max_probes = (doc_count / POSTINGS_PER_PROBE) as usize;
        let mut missing = Buffer::default();
        if let Some(recent) = cache.deletions_since(latest)
            && is_newest
            && recent.len() <= max_probes
        {
            missing.append(recent);
        }
        drop(cache);

        let postings = &mut *open()?;
        let has_few = |docs: u32| !postings.is_dense() || docs < part_docs / DENSE_DOCS_PER_PROBE;
        let in_list = if !missing.is_empty() && has_few(missing.len() as u32) {
            missing.sort_unstable();
            latest.in_list + count_present(postings, missing)?
        } else if deletions as usize <= max_probes && has_few(deletions) {
            let mut docs = Buffer::default();
            // Unlike a loop, this lets an iterator over nested bitmaps keep its state in registers.
            deleted.docs.iter().for_each(|doc| docs.push(doc.0));
            count_present(postings, docs)?
        } else if postings.is_dense() {
            count_by_intersecting(postings, part_docs, &deleted.docs)?
        } else {
            count_by_decoding(postings, &deleted.docs)?
        };
        let count = Count { deletions, in_list };
        self.0.lock().remember(term, count, is_newest);
        Ok(in_list)
    }
}

/// How many of `docs` the list has.
fn count_present(postings: &mut dyn Postings, mut docs: Buffer<u32>) -> Result<u32> {
    let keeps_present = true;
    postings.retain(&mut docs, keeps_present)?;
    Ok(docs.len() as u32)
}

/// Intersects the list's bitmap with that of the deletions.
fn count_by_intersecting(
    postings: &mut dyn Postings,
    part_docs: u32,
    deletes: &Deletes,
) -> Result<u32> {
    let mut count = 0;
    for base in (0..part_docs).step_by(WINDOW_WORDS * u64::BITS as usize) {
        let mut bits = [0; WINDOW_WORDS];
        postings.mark(base, &mut bits)?;
        count += Isa::best().run(
            #[inline(always)]
            || deletes.count_marked(base, &bits),
        );
    }
    Ok(count)
}

/// Looks each posting up in the deletions.
fn count_by_decoding(postings: &mut dyn Postings, deletes: &Deletes) -> Result<u32> {
    let mut docs = Buffer::default();
    let mut window_start = 0;
    let mut count = 0;
    while let Some(window_end) = postings.window_end(window_start, WINDOW_PARTITIONS)? {
        docs.clear();
        postings.collect(window_start..window_end, &mut docs)?;
        count += Isa::best().run(
            #[inline(always)]
            || deletes.count_among(&docs),
        );
        window_start = window_end;
    }
    Ok(count)
}
