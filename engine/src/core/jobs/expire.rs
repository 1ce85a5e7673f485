//! Deletes old documents from segments by their numbers, and drops the segments that have no
//! others.
//!
//! Expiry is not logged as a batch, so it is durable only once the manifest is published.
//! Expiring a document cannot bring back an older version of it. The batch that replaced the older
//! version has been flushed to a segment, so that version's deletion is already saved.

use std::sync::Arc;

use tillite_segment_format::DocId;
use tillite_segment_format::Object;

use crate::core::{Core, SegmentState};
use crate::search::{CompiledSearch, Searcher};
use crate::snapshot::ObjectId;
use crate::{Query, Result, Search, Snapshot};

/// The documents of a snapshot that are to expire.
pub(crate) struct Expired {
    /// For each segment that has any.
    segments: Vec<(ObjectId, Vec<u32>)>,
    /// Whether there are more in the shards.
    pub has_unflushed: bool,
}

impl<O: Object> Snapshot<O> {
    pub(crate) fn find_expired(&self, query: &Query) -> Result<Expired> {
        let corpus = self.corpus();
        let compiled = CompiledSearch::new(&corpus, Search::new(query))?;
        let searcher = Searcher::unscored(&corpus, &compiled)?;
        let mut expired = Expired {
            segments: Vec::new(),
            has_unflushed: false,
        };
        for part in 0..corpus.parts.len() {
            let mut docs = Vec::new();
            searcher.for_each_window(part, |window| {
                docs.extend_from_slice(window);
                Ok(())
            })?;
            if docs.is_empty() {
                continue;
            }
            // The segments come first among the parts, and then the shards.
            match self.0.segments.get(part) {
                Some(part) => expired.segments.push((part.segment.id, docs)),
                None => expired.has_unflushed = true,
            }
        }
        Ok(expired)
    }
}

impl<O: Object> Core<O> {
    /// Makes merges keep old and new documents apart, and says whether that is a change.
    pub(crate) fn start_expiring(&mut self) -> bool {
        if self.policy.expires {
            return false;
        }
        self.policy.expires = true;
        Arc::make_mut(&mut self.context.schema).expires = true;
        true
    }

    /// Says whether all the segments were still there.
    pub(crate) fn expire(&mut self, expired: &Expired) -> Result<bool> {
        let mut has_all = true;
        for (id, docs) in &expired.segments {
            match self
                .segments
                .iter_mut()
                .find(|state| state.segment.id == *id)
            {
                Some(state) => state.expire(docs.iter().copied())?,
                None => has_all = false,
            }
        }
        Ok(has_all)
    }

    /// Deletes the oldest documents, so that the segments come to fit into `room_bytes`.
    pub(crate) fn expire_oldest(&mut self, room_bytes: u64) -> Result<()> {
        let summaries = self.summaries();
        let plan = self.policy.plan_expiry(&summaries, room_bytes);
        let whole = plan
            .iter()
            .zip(&summaries)
            .take_while(|(docs, segment)| **docs == segment.docs - segment.deleted);
        let whole_segments = whole.count();
        // A segment that goes whole is not read, so damage in it is no obstacle.
        self.segments.drain(..whole_segments);
        match plan.get(whole_segments) {
            Some(&docs) => self.segments[0].expire_oldest(docs, room_bytes),
            None => Ok(()),
        }
    }

    /// Drops the segments whose documents are all deleted, which takes no merge and so no disk
    /// space. Says whether there were any.
    pub(crate) fn drop_empty_segments(&mut self) -> bool {
        let before = self.segments.len();
        self.segments.retain(|state| {
            let segment = state.summary();
            segment.is_busy || segment.deleted < segment.docs
        });
        self.segments.len() < before
    }
}

impl<O: Object> SegmentState<O> {
    fn expire(&mut self, docs: impl Iterator<Item = u32>) -> Result<()> {
        let lengths = self.segment.reader().lengths()?;
        for doc in docs {
            self.tombstones.expire(DocId(doc), lengths.get(doc));
        }
        Ok(())
    }

    /// Deletes about `wanted` documents, and never one that came later than one that stays.
    fn expire_oldest(&mut self, wanted: u32, room_bytes: u64) -> Result<()> {
        let summary = self.summary();
        let segment = Arc::clone(&self.segment);
        let arrivals = segment.reader().arrivals()?;
        let arrival_of = |doc: u32| arrivals.get(doc, summary.docs);
        let saved = self.tombstones.saved.docs.clone();
        let candidates = || (0..summary.docs).filter(|&doc| !saved.contains(DocId(doc)));

        let mut numbers: Vec<u32> = candidates().map(arrival_of).collect();
        let (_, &mut first_kept, _) = numbers.select_nth_unstable(wanted as usize);
        // Documents that share this arrival number came in an unknown order, so they go or stay
        // together.
        let through_ties = numbers
            .iter()
            .filter(|&&number| number <= first_kept)
            .count() as u32;
        let older = numbers
            .iter()
            .filter(|&&number| number < first_kept)
            .count() as u32;
        let splits_ties = older < wanted;
        let takes_ties =
            splits_ties && summary.may_lose_beyond_need(through_ties - wanted, room_bytes);
        if splits_ties && !takes_ties {
            log::debug!(
                "{} stays too large: the order of its documents is not recorded",
                segment.id
            );
        }
        let end = first_kept + u32::from(takes_ties);
        self.expire(candidates().filter(|&doc| arrival_of(doc) < end))
    }
}
