//! Which documents go when an index is kept to a size.

use super::{Policy, SegmentSummary};

/// To be spared a rewrite, an index may lose one in so many bytes of its room beyond what it has
/// to.
const SPARE_ROOM_DIVISOR: f64 = 4.0;

/// A cut deletes at least a third of a segment. With less, the segment would not be rewritten, and
/// the cut would free nothing.
const MAX_KEPT_SHARE: f64 = 0.66;

fn is_small_loss(lost_bytes: f64, room_bytes: u64) -> bool {
    lost_bytes * SPARE_ROOM_DIVISOR <= room_bytes as f64
}

impl SegmentSummary {
    /// Whether `docs` more of its documents may go than an index of `room_bytes` needs to lose.
    pub fn may_lose_beyond_need(&self, docs: u32, room_bytes: u64) -> bool {
        is_small_loss(
            self.size_bytes as f64 * f64::from(docs) / f64::from(self.docs),
            room_bytes,
        )
    }
}

impl Policy {
    /// How many live documents to delete from each of the oldest segments, so that the index fits
    /// into `room_bytes` once the merges that this makes due are done.
    ///
    /// A segment is dropped whole, unless that would lose much more than is needed. It is then cut,
    /// and is the last in the plan. A segment that is being merged ends the plan too.
    pub fn plan_expiry(&self, segments: &[SegmentSummary], room_bytes: u64) -> Vec<u32> {
        let size_after_merges = |index: usize| {
            let segment = &segments[index];
            let will_shrink = segment.is_busy || self.needs_rewrite(segments, index);
            if will_shrink {
                segment.live_bytes()
            } else {
                segment.size_bytes as f64
            }
        };
        let sizes: Vec<f64> = (0..segments.len()).map(size_after_merges).collect();
        let mut excess_bytes = sizes.iter().sum::<f64>() - room_bytes as f64;

        let mut plan = Vec::new();
        for (segment, size_bytes) in segments.iter().zip(sizes) {
            if segment.is_busy || excess_bytes <= 0.0 {
                break;
            }
            let live_docs = segment.docs - segment.deleted;
            let kept_bytes =
                (size_bytes - excess_bytes).min(segment.size_bytes as f64 * MAX_KEPT_SHARE);
            if !is_small_loss(kept_bytes, room_bytes) {
                let kept_docs = f64::from(segment.docs) * kept_bytes / segment.size_bytes as f64;
                plan.push(live_docs.saturating_sub(kept_docs as u32));
                break;
            }
            plan.push(live_docs);
            excess_bytes -= size_bytes;
        }
        plan
    }
}
