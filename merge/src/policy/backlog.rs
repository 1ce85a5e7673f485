//! What the merges that are due would cost, and what they would gain.

use super::{Policy, SegmentSummary, total_bytes, total_live_bytes, total_live_docs};

/// Merges are overdue once they would remove this many segments. A single merge of the largest
/// level, which may run for long, removes fewer.
const OVERDUE_SEGMENTS: usize = 8;

/// The segments of an index, with merges carried out on paper.
struct Forecast<'a> {
    policy: &'a Policy,
    segments: Vec<SegmentSummary>,
}

impl<'a> Forecast<'a> {
    /// Merges that are running count as not yet started.
    fn new(policy: &'a Policy, segments: &[SegmentSummary]) -> Self {
        let idle = |&segment| SegmentSummary {
            is_busy: false,
            ..segment
        };
        Self {
            policy,
            segments: segments.iter().map(idle).collect(),
        }
    }

    /// Carries out the next merge, and gives the size of its output.
    fn merge_next(&mut self) -> Option<u64> {
        let window = self.policy.plan(&self.segments)?;
        let inputs = &self.segments[window.clone()];
        let size_bytes = total_live_bytes(inputs) as u64;
        let docs = total_live_docs(inputs) as u32;
        let output = SegmentSummary {
            size_bytes,
            docs,
            deleted: 0,
            is_busy: false,
        };
        self.segments.splice(window, (docs > 0).then_some(output));
        Some(size_bytes)
    }
}

impl Policy {
    /// How many bytes merges have to write until none is due, with all of those that are running.
    pub fn debt_bytes(&self, segments: &[SegmentSummary]) -> u64 {
        let mut forecast = Forecast::new(self, segments);
        std::iter::from_fn(|| forecast.merge_next()).sum()
    }

    /// Whether the merges that are due would remove many segments, or free most of the index's disk
    /// space. A program that runs only briefly cancels its merges, so at this point it has to wait
    /// for them.
    pub fn is_overdue(&self, segments: &[SegmentSummary]) -> bool {
        let mut forecast = Forecast::new(self, segments);
        while forecast.merge_next().is_some() {
            if segments.len() - forecast.segments.len() >= OVERDUE_SEGMENTS {
                return true;
            }
        }
        let kept_bytes = total_bytes(&forecast.segments);
        let freed_bytes = total_bytes(segments).saturating_sub(kept_bytes);
        freed_bytes > kept_bytes.max(self.floor_bytes)
    }
}
