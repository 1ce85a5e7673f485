//! The geometric merge policy, as a pure function of the segments' sizes.
//!
//! Only segments that are neighbours in age are merged. That keeps ascending keys in order, so that
//! no permutation has to be stored, and it keeps old documents together.
//!
//! Segments are always given oldest first. A *window* is a range of neighbours.

mod backlog;
mod expiry;
#[cfg(test)]
mod tests;

use std::ops::Range;

/// A merge must make a segment this many times as large as its largest input, which bounds how
/// often a document is rewritten. It is a little under 4, so that four inputs of nearly the same
/// size qualify.
const MIN_GROWTH: f64 = 3.5;
/// A segment is reported a level higher for each such factor in its size.
const LEVEL_FACTOR: u64 = 4;
const MAX_INPUTS: usize = 16;
/// With more segments than this, the index is *crowded*: the cheapest neighbours are merged even if
/// their sizes differ.
const MAX_SEGMENTS: usize = 24;
const MAX_INPUTS_IF_CROWDED: usize = 4;
/// With more segments than this, writers wait for merges.
const STALL_SEGMENTS: usize = 32;
/// Where old documents expire, no merge makes a segment with more than this share of the index.
const MAX_SHARE_IF_EXPIRING: f64 = 0.25;
/// A segment is rewritten alone once one in so many of its documents is deleted.
const REWRITE_DIVISOR: u64 = 3;
/// The oldest segment is left to expire whole if it has at most one in so many bytes of the index.
const SMALL_SEGMENT_DIVISOR: u64 = 3;

/// What the policy knows of a segment.
#[derive(Clone, Copy, Debug)]
pub struct SegmentSummary {
    /// Its size.
    pub size_bytes: u64,
    /// Its documents, deleted ones included.
    pub docs: u32,
    /// How many of them a merge would drop.
    pub deleted: u32,
    /// Whether it is an input of a running merge.
    pub is_busy: bool,
}

impl SegmentSummary {
    /// Whether a third or more of its documents are deleted.
    pub fn is_worth_rewriting(&self) -> bool {
        u64::from(self.deleted) * REWRITE_DIVISOR >= self.docs.max(1).into()
    }

    fn live_docs(&self) -> u64 {
        (self.docs - self.deleted).into()
    }

    /// About its size after a rewrite.
    fn live_bytes(&self) -> f64 {
        self.size_bytes as f64 * self.live_docs() as f64 / f64::from(self.docs.max(1))
    }
}

fn total_bytes(segments: &[SegmentSummary]) -> u64 {
    segments.iter().map(|segment| segment.size_bytes).sum()
}

fn total_live_bytes(segments: &[SegmentSummary]) -> f64 {
    segments.iter().map(SegmentSummary::live_bytes).sum()
}

fn total_live_docs(segments: &[SegmentSummary]) -> u64 {
    segments.iter().map(SegmentSummary::live_docs).sum()
}

/// The policy's settings.
#[derive(Clone, Copy, Debug)]
pub struct Policy {
    /// Segments below this size count as this size, so that tiny ones do not pile up in levels.
    pub floor_bytes: u64,
    /// No merge makes a segment with more documents than this.
    pub max_docs: u32,
    /// Whether the oldest documents get deleted, so that it pays to keep them in segments of their
    /// own.
    pub expires: bool,
}

impl Policy {
    /// About how many rounds of merging it takes to make a segment of this size.
    pub fn level(&self, size_bytes: u64) -> u32 {
        (size_bytes / self.floor_bytes).max(1).ilog(LEVEL_FACTOR)
    }

    /// Whether merging has fallen so far behind that writers should wait for it.
    pub fn is_behind(&self, segments: &[SegmentSummary]) -> bool {
        self.count_mergeable(segments) > STALL_SEGMENTS
    }

    /// The next merge on the way to as few segments as `max_docs` allows, with nothing deleted.
    pub fn plan_compaction(&self, segments: &[SegmentSummary]) -> Option<Range<usize>> {
        for start in 0..segments.len() {
            let mut end = start;
            let mut docs = 0;
            for segment in &segments[start..] {
                docs += segment.live_docs();
                if segment.is_busy || docs > self.max_docs.into() {
                    break;
                }
                end += 1;
            }
            let window = start..end;
            if window.len() > 1 || (window.len() == 1 && segments[start].deleted > 0) {
                return Some(window);
            }
        }
        None
    }

    /// The next merge that is due.
    pub fn plan(&self, segments: &[SegmentSummary]) -> Option<Range<usize>> {
        let grows_enough = |inputs: &[SegmentSummary]| {
            let largest = inputs
                .iter()
                .map(|input| self.weight(input))
                .fold(0.0, f64::max);
            self.total_weight(inputs) >= MIN_GROWTH * largest
        };
        if let Some(window) = self.cheapest_window(segments, grows_enough) {
            return Some(window);
        }

        if self.count_mergeable(segments) > MAX_SEGMENTS {
            let has_few_inputs =
                |inputs: &[SegmentSummary]| (2..=MAX_INPUTS_IF_CROWDED).contains(&inputs.len());
            if let Some(window) = self.cheapest_window(segments, has_few_inputs) {
                return Some(window);
            }
        }

        let is_due =
            |&index: &usize| !segments[index].is_busy && self.needs_rewrite(segments, index);
        let index = (0..segments.len()).find(is_due)?;
        Some(index..index + 1)
    }

    /// Among the windows that may be merged and that `qualifies` accepts, the one that writes the
    /// fewest bytes for each segment that it removes.
    fn cheapest_window(
        &self,
        segments: &[SegmentSummary],
        qualifies: impl Fn(&[SegmentSummary]) -> bool,
    ) -> Option<Range<usize>> {
        let max_output_bytes = if self.expires {
            (total_live_bytes(segments) * MAX_SHARE_IF_EXPIRING).max(self.floor_bytes as f64)
        } else {
            f64::INFINITY
        };
        let may_merge = |inputs: &[SegmentSummary]| {
            inputs.iter().all(|input| !input.is_busy)
                && total_live_bytes(inputs) <= max_output_bytes
                && total_live_docs(inputs) <= self.max_docs.into()
        };

        let mut cheapest = None;
        let mut least_cost = f64::INFINITY;
        for start in 0..segments.len() {
            for end in start + 2..=segments.len().min(start + MAX_INPUTS) {
                let inputs = &segments[start..end];
                let cost = self.total_weight(inputs) / (inputs.len() - 1) as f64;
                if cost < least_cost && may_merge(inputs) && qualifies(inputs) {
                    cheapest = Some(start..end);
                    least_cost = cost;
                }
            }
        }
        cheapest
    }

    /// The size that a segment counts as.
    fn weight(&self, segment: &SegmentSummary) -> f64 {
        segment.live_bytes().max(self.floor_bytes as f64)
    }

    fn total_weight(&self, segments: &[SegmentSummary]) -> f64 {
        segments.iter().map(|segment| self.weight(segment)).sum()
    }

    /// How many segments are small enough to be merged again. The others are no sign of a backlog.
    fn count_mergeable(&self, segments: &[SegmentSummary]) -> usize {
        let is_mergeable = |segment: &&SegmentSummary| {
            segment.live_docs() * MAX_INPUTS_IF_CROWDED as u64 <= self.max_docs.into()
        };
        segments.iter().filter(is_mergeable).count()
    }

    /// Whether a segment is to be rewritten for its deletions alone.
    fn needs_rewrite(&self, segments: &[SegmentSummary], index: usize) -> bool {
        let segment = segments[index];
        // The rewrite would be wasted on a segment that will soon be dropped whole.
        let is_about_to_expire = self.expires
            && index == 0
            && segment.deleted < segment.docs
            && segment.size_bytes * SMALL_SEGMENT_DIVISOR <= total_bytes(segments);
        segment.is_worth_rewriting() && !is_about_to_expire
    }
}
