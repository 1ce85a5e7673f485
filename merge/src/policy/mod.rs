//! The geometric merge policy, as a pure function.
//!
//! Only neighbours in age are merged. That keeps ascending keys in order, so that no permutation has to
//! be stored, and it keeps old documents together.

mod backlog;
mod expiry;

use std::ops::Range;

/// A merge must make a segment this many times as large as its largest input, which bounds how often a
/// document is rewritten. It is a little under 4, so that four inputs of nearly one size qualify.
const GROWTH: f64 = 3.5;
const MAX_INPUTS: usize = 16;
/// Above this many segments, the cheapest neighbours are merged even if their sizes differ.
const MAX_SEGMENTS: usize = 24;
const CROWDED_INPUTS: usize = 4;
/// Where old documents expire, no merge makes a segment with more than this share of the index.
const EXPIRING_SHARE: f64 = 0.25;

/// What the policy knows of a segment.
#[derive(Clone, Copy, Debug)]
pub struct SegmentSummary {
    /// Its size.
    pub size_bytes: u64,
    /// Its documents, deleted ones included.
    pub docs: u32,
    /// How many of them a merge would drop.
    pub deleted: u32,
    /// Whether a running merge has it.
    pub is_busy: bool,
}

impl SegmentSummary {
    /// Whether a third or more of its documents are deleted.
    pub fn is_worth_rewriting(&self) -> bool {
        u64::from(self.deleted) * 3 >= self.docs.max(1).into()
    }

    fn live_docs(&self) -> u64 {
        (self.docs - self.deleted).into()
    }

    fn live_bytes(&self) -> f64 {
        self.size_bytes as f64 * self.live_docs() as f64 / f64::from(self.docs.max(1))
    }
}

/// The policy's settings.
#[derive(Clone, Copy, Debug)]
pub struct Policy {
    /// Segments below this size count as this size, so that tiny ones do not pile up in levels.
    pub floor_bytes: u64,
    /// No merge makes a segment with more documents than this.
    pub max_docs: u32,
    /// Whether the oldest documents get deleted, so that it pays to keep them in segments of their own.
    pub expires: bool,
}

impl Policy {
    fn weight(&self, segment: &SegmentSummary) -> f64 {
        segment.live_bytes().max(self.floor_bytes as f64)
    }

    /// About how many rounds of merging it takes to make a segment of this size.
    pub fn level(&self, size_bytes: u64) -> u32 {
        (size_bytes / self.floor_bytes).max(1).ilog(4)
    }

    /// Whether merging has fallen so far behind that writers should wait for it.
    pub fn is_behind(&self, segments: &[SegmentSummary]) -> bool {
        self.unfinished(segments) > MAX_SEGMENTS + 8
    }

    /// How many segments are still small enough to be merged.
    fn unfinished(&self, segments: &[SegmentSummary]) -> usize {
        segments
            .iter()
            .filter(|segment| segment.live_docs() * CROWDED_INPUTS as u64 <= self.max_docs.into())
            .count()
    }

    /// The next merge on the way to as few segments as `max_docs` allows, with nothing deleted.
    pub fn plan_compaction(&self, segments: &[SegmentSummary]) -> Option<Range<usize>> {
        (0..segments.len()).find_map(|start| {
            let mut docs = 0;
            let fits = |segment: &&SegmentSummary| {
                docs += segment.live_docs();
                !segment.is_busy && docs <= self.max_docs.into()
            };
            let len = segments[start..].iter().take_while(fits).count();
            (len > 1 || len == 1 && segments[start].deleted > 0).then_some(start..start + len)
        })
    }

    /// The next merge for `segments`, which are given oldest first.
    pub fn plan(&self, segments: &[SegmentSummary]) -> Option<Range<usize>> {
        let weights =
            |window: &Range<usize>| segments[window.clone()].iter().map(|segment| self.weight(segment));
        let total = |window: &Range<usize>| weights(window).sum::<f64>();
        let largest = |window: &Range<usize>| weights(window).fold(0.0, f64::max);
        let live_bytes =
            |segments: &[SegmentSummary]| segments.iter().map(SegmentSummary::live_bytes).sum::<f64>();
        let most_bytes = match self.expires {
            true => (live_bytes(segments) * EXPIRING_SHARE).max(self.floor_bytes as f64),
            false => f64::INFINITY,
        };
        let windows = || {
            (0..segments.len())
                .flat_map(|start| {
                    (start + 1..=segments.len().min(start + MAX_INPUTS)).map(move |end| start..end)
                })
                .filter(|window| {
                    let inputs = &segments[window.clone()];
                    inputs.iter().all(|segment| !segment.is_busy)
                        && live_bytes(inputs) <= most_bytes
                        && inputs.iter().map(SegmentSummary::live_docs).sum::<u64>() <= self.max_docs.into()
                })
        };

        // The best merge removes the most segments for each byte that it writes.
        let cost = |window: &Range<usize>| total(window) / (window.len() - 1) as f64;
        let cheapest = |a: &Range<usize>, b: &Range<usize>| cost(a).total_cmp(&cost(b));
        let geometric = windows().filter(|window| total(window) >= GROWTH * largest(window)).min_by(cheapest);
        let crowded = || {
            let is_crowded = self.unfinished(segments) > MAX_SEGMENTS;
            windows()
                .filter(|window| is_crowded && (2..=CROWDED_INPUTS).contains(&window.len()))
                .min_by(cheapest)
        };
        let wasteful = || {
            let index = (0..segments.len())
                .find(|&index| !segments[index].is_busy && self.is_wasteful(segments, index))?;
            Some(index..index + 1)
        };
        geometric.or_else(crowded).or_else(wasteful)
    }

    /// Whether a segment is to be rewritten for its deletions. An oldest one that will soon go whole is not.
    fn is_wasteful(&self, segments: &[SegmentSummary], index: usize) -> bool {
        let segment = segments[index];
        let SegmentSummary { size_bytes, docs, deleted, .. } = segment;
        let is_small = || size_bytes * 3 <= segments.iter().map(|segment| segment.size_bytes).sum();
        let is_expiring = self.expires && index == 0 && deleted < docs && is_small();
        segment.is_worth_rewriting() && !is_expiring
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const POLICY: Policy = Policy { floor_bytes: 100, max_docs: 1 << 29, expires: false };
    const EXPIRING: Policy = Policy { expires: true, ..POLICY };

    fn segment(size: u32) -> SegmentSummary {
        SegmentSummary { size_bytes: size.into(), docs: size, deleted: 0, is_busy: false }
    }

    /// The most segments at rest, and how often the average byte was rewritten.
    fn simulate(flushes: impl Iterator<Item = u32>) -> (usize, f64) {
        let (mut segments, mut most, mut flushed, mut rewritten) = (Vec::new(), 0, 0.0, 0.0);
        for size in flushes {
            segments.push(segment(size));
            flushed += f64::from(size);
            while let Some(window) = POLICY.plan(&segments) {
                let size = segments[window.clone()].iter().map(|segment| segment.docs).sum();
                segments.splice(window, [segment(size)]);
                rewritten += f64::from(size);
            }
            most = most.max(segments.len());
        }
        (most, rewritten / flushed)
    }

    #[test]
    fn equal_flushes_cost_no_more_than_a_counter_in_base_four() {
        let (most, rewrites) = simulate(std::iter::repeat_n(1000, 1024));
        assert!(most <= 15 && rewrites <= 5.0, "{most} segments, {rewrites} rewrites");
    }

    #[test]
    fn uneven_flushes_keep_segments_few_and_rewrites_logarithmic() {
        let mut rng = fastrand::Rng::with_seed(5);
        let (most, rewrites) = simulate((0..2000).map(|_| 1 << rng.u32(..17)));
        assert!(most <= MAX_SEGMENTS && rewrites < 8.0, "{most} segments, {rewrites} rewrites");
    }

    #[test]
    fn an_index_that_is_kept_to_a_size_loses_whole_segments_and_stays_nearly_full() {
        let (mut segments, room) = (Vec::new(), 200_000);
        for flush in 0..3000 {
            segments.push(segment(1000));
            while let Some(window) = EXPIRING.plan(&segments) {
                let size = segments[window.clone()].iter().map(|segment| segment.docs).sum();
                segments.splice(window, [segment(size)]);
            }
            for docs in EXPIRING.plan_expiry(&segments, room) {
                assert_eq!(segments.remove(0).docs, docs);
            }
            let size: u64 = segments.iter().map(|segment| segment.size_bytes).sum();
            assert!(size <= room && (flush < 200 || size >= room * 7 / 10) && segments.len() <= MAX_SEGMENTS);
        }
    }

    #[test]
    fn a_segment_that_is_most_of_the_index_is_cut_once_and_rewritten() {
        let mut segments = [segment(9000), segment(2000)];
        assert_eq!(EXPIRING.plan_expiry(&segments, 10_000), [3060]);
        segments[0].deleted = 3060;
        assert_eq!((EXPIRING.plan_expiry(&segments, 10_000), EXPIRING.plan(&segments)), (vec![], Some(0..1)));
    }

    #[test]
    fn the_debt_takes_in_the_merges_that_follow_from_others() {
        assert_eq!(POLICY.debt_bytes(&[4000, 4000, 4000, 1000, 1000, 1000].map(segment)), 15_000);
        assert_eq!(POLICY.debt_bytes(&[16_000, 16_000, 16_000, 1000].map(segment)), 0);
    }

    #[test]
    fn merges_are_overdue_when_they_would_remove_many_segments_or_most_bytes() {
        assert!(!POLICY.is_overdue(&[segment(1000); 8]));
        assert!(POLICY.is_overdue(&[segment(1000); 9]));
        let thinned = |deleted| [SegmentSummary { deleted, ..segment(1000) }];
        assert!(!POLICY.is_overdue(&thinned(450)));
        assert!(POLICY.is_overdue(&thinned(550)));
    }

    #[test]
    fn busy_and_oversized_segments_are_left_alone() {
        let mut segments = [segment(1000); 5];
        segments[2].is_busy = true;
        assert_eq!(POLICY.plan(&segments), None);
        assert_eq!(Policy { max_docs: 3999, ..POLICY }.plan(&[segment(1000); 40]), None);
    }

    #[test]
    fn a_segment_that_is_a_third_deleted_is_rewritten_alone() {
        let thinned = |deleted| [segment(90_000), SegmentSummary { deleted, ..segment(900) }];
        assert_eq!(POLICY.plan(&thinned(299)), None);
        assert_eq!(POLICY.plan(&thinned(300)), Some(1..2));
    }
}
