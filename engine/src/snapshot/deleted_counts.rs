//! How many of a list's documents are deleted. Scores need that for every word, and counting takes as long
//! as the list or the deletions are, so the answers are kept.
//!
//! They are kept for one base set of deletions. A snapshot with a few more probes for just those, and one
//! with many more becomes the base.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tillite_segment_format::{Buffer, Deletes, Postings, Result};

use super::deleted::Deleted;

/// A list this short is counted each time.
const SHORT_LIST: u32 = 16;
const MAX_EXTRA_DELETIONS: u32 = 256;
const MAX_TERMS: usize = 8192;

#[derive(Default)]
struct Base {
    deleted: Arc<Deleted>,
    counts: Mutex<HashMap<Box<[u8]>, u32, foldhash::fast::RandomState>>,
}

/// For one segment or shard, whose deletions only grow.
#[derive(Default)]
pub(crate) struct DeletedCounts(Mutex<Arc<Base>>);

impl DeletedCounts {
    /// `open` gives the list of `term`, which has `docs` documents.
    pub fn get<'a>(
        &self,
        term: &[u8],
        docs: u32,
        deleted: &Arc<Deleted>,
        open: impl Fn() -> Result<Box<dyn Postings + 'a>>,
    ) -> Result<u32> {
        if deleted.docs.is_empty() {
            return Ok(0);
        }
        let Some(base) = (docs > SHORT_LIST)
            .then(|| self.base_for(deleted))
            .flatten()
        else {
            return count_deleted(&mut *open()?, &deleted.docs);
        };
        let known = base.counts.lock().get(term).copied();
        if let Some(count) = known.filter(|_| base.deleted.docs.len() == deleted.docs.len()) {
            return Ok(count);
        }
        let mut postings = open()?;
        let count = known.map_or_else(|| count_deleted(&mut *postings, &base.deleted.docs), Ok)?;
        if known.is_none() {
            let mut counts = base.counts.lock();
            if counts.len() >= MAX_TERMS {
                counts.clear();
            }
            counts.insert(term.into(), count);
        }
        Ok(count
            + count_present(
                &mut *postings,
                deleted.docs.since(&base.deleted.docs).map(|doc| doc.0),
            )?)
    }

    /// `None` if `deleted` is older than the base.
    fn base_for(&self, deleted: &Arc<Deleted>) -> Option<Arc<Base>> {
        let mut base = self.0.lock();
        let extra = deleted.docs.len().checked_sub(base.deleted.docs.len())?;
        if extra > MAX_EXTRA_DELETIONS || base.deleted.docs.is_empty() {
            *base = Arc::new(Base {
                deleted: Arc::clone(deleted),
                counts: Mutex::default(),
            });
        }
        Some(Arc::clone(&base))
    }
}

fn count_present(postings: &mut dyn Postings, docs: impl Iterator<Item = u32>) -> Result<u32> {
    let mut present = Buffer::default();
    docs.for_each(|doc| present.push(doc));
    postings
        .retain(&mut present, true)
        .map(|()| present.len() as u32)
}

fn count_deleted(postings: &mut dyn Postings, deletes: &Deletes) -> Result<u32> {
    if deletes.len() < postings.doc_count() / 8 {
        return count_present(postings, deletes.iter().map(|doc| doc.0));
    }
    let (mut docs, mut from, mut count) = (Buffer::default(), 0, 0);
    while let Some(end) = postings.window_end(from, 8)? {
        docs.clear();
        postings.collect(std::mem::replace(&mut from, end)..end, &mut docs)?;
        count += docs
            .iter()
            .map(|&doc| (deletes.word(doc as usize / 64) >> (doc % 64) & 1) as u32)
            .sum::<u32>();
    }
    Ok(count)
}
