//! Which documents go when an index is kept to a size.

use super::{Policy, SegmentSummary};

/// To be spared a rewrite, an index may lose one in so many bytes of its room beyond what it has to.
const SPARE_ROOM_DIVISOR: f64 = 4.0;

fn is_small_loss(lost_bytes: f64, room_bytes: u64) -> bool {
    lost_bytes * SPARE_ROOM_DIVISOR <= room_bytes as f64
}

impl SegmentSummary {
    /// Whether `docs` more of its documents may go than an index of `room_bytes` needs to lose.
    pub fn may_lose_beyond_need(&self, docs: u32, room_bytes: u64) -> bool {
        is_small_loss(self.size_bytes as f64 * f64::from(docs) / f64::from(self.docs), room_bytes)
    }
}

impl Policy {
    /// For the oldest segments, how many of their live documents to delete, so that what is left fits into
    /// `room_bytes` once the merges that this makes due are done. A segment goes whole, unless it is a large part
    /// of the room. One that is being merged waits. Only the last in the plan can be cut.
    pub fn plan_expiry(&self, segments: &[SegmentSummary], room_bytes: u64) -> Vec<u32> {
        let lasting_bytes = |(index, segment): (usize, &SegmentSummary)| {
            let will_shrink = segment.is_busy || self.is_wasteful(segments, index);
            if will_shrink { segment.live_bytes() } else { segment.size_bytes as f64 }
        };
        let sizes: Vec<_> = segments.iter().enumerate().map(lasting_bytes).collect();
        let (mut excess, mut plan) = (sizes.iter().sum::<f64>() - room_bytes as f64, Vec::new());
        for (segment, size) in segments.iter().zip(sizes).take_while(|(segment, _)| !segment.is_busy) {
            if excess <= 0.0 {
                break;
            }
            let live = segment.docs - segment.deleted;
            // Less than a third would not get it rewritten.
            let kept_bytes = (size - excess).min(segment.size_bytes as f64 * 0.66);
            let is_cut = !is_small_loss(kept_bytes, room_bytes);
            let kept =
                if is_cut { f64::from(segment.docs) * kept_bytes / segment.size_bytes as f64 } else { 0.0 };
            plan.push(live.saturating_sub(kept as u32));
            if is_cut {
                break;
            }
            excess -= size;
        }
        plan
    }
}
